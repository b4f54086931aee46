"""The choice between the compiled kernels and their Python fallback."""

import functools
import importlib
import os
import warnings
from types import ModuleType
from typing import Literal, TypeAlias

from ctmc._version import __version__

Backend: TypeAlias = Literal["compiled", "python"]

# The kernels that Python calls, by their folder in `_kernels`. All but `family` have a twin in `_fallback`.
_FOLDERS = {
    "graph": "building",
    "scanner": "building",
    "states": "building",
    "elimination": "elimination",
    "family": "elimination",
    "stack": "elimination",
    "iteration": "iteration",
    "squaring": "time",
    "uniformisation": "time",
}

_runtime: ModuleType | None
try:
    _runtime = importlib.import_module("ctmc._kernels.runtime.work")
except ImportError as error:
    _runtime, _why_missing = None, str(error)
HAS_KERNELS = _runtime is not None


@functools.cache
def _default() -> Backend:
    name = os.environ.get("CTMC_BACKEND", "")
    if name not in ("", "compiled", "python"):
        raise ValueError(f"CTMC_BACKEND must be 'compiled' or 'python', not {name!r}")
    if name == "" and _runtime is None:
        warnings.warn(
            f"the compiled kernels are missing ({_why_missing}), so the much slower Python fallback will run; "
            "install a C compiler and reinstall ctmc-maint",
            RuntimeWarning,
            stacklevel=2,
        )
        return "python"
    return "python" if name == "python" else choose("compiled")


def choose(backend: str | None) -> Backend:
    """The back end that a solver's `backend` argument stands for."""
    if backend is None:
        return _default()
    if backend == "python":
        return "python"
    if backend != "compiled":
        raise ValueError(f"backend must be 'compiled' or 'python', not {backend!r}")
    if _runtime is None:
        raise ImportError(f"the compiled kernels are missing ({_why_missing}); install a C compiler and reinstall")
    return "compiled"


def kernel(name: str, backend: str | None) -> ModuleType:
    """The module of that name in `_kernels` or in `_fallback`."""
    package = f"_kernels.{_FOLDERS[name]}" if choose(backend) == "compiled" else "_fallback"
    return importlib.import_module(f"ctmc.{package}.{name}")


def build_info() -> dict[str, str | None]:
    """Say what is installed and in use.

    Returns
    -------
    dict
        The default "backend", the vector level as "simd" (None without the kernels), and the "version".

    Examples
    --------
    >>> sorted(build_info())
    ['backend', 'simd', 'version']
    """
    return {"backend": choose(None), "simd": _runtime.get_simd() if _runtime else None, "version": __version__}
