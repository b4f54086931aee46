"""The tuned kernels as C functions, for optimisation loops that are compiled themselves."""

import ctypes
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from maint._core.model import Model

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int, _DOUBLES, ctypes.c_int, _DOUBLES)


@dataclass(frozen=True)
class EntryPoint:
    """A model's kernel as `int function(const double *parameters, int channels, double *measures)`.

    Attributes
    ----------
    parameters, measures : tuple of str
        The names of the numbers that go in and come out, in order. A name that is per channel takes `channels` places.
    per_channel : frozenset of str
        The names among them that are per channel.
    function : ctypes function
        It can be called from Numba, and from Python.
    capsule : PyCapsule
        The same pointer, for C and Cython.
    """

    parameters: tuple[str, ...]
    measures: tuple[str, ...]
    per_channel: frozenset[str]
    function: Any
    capsule: object


def entry_point(model: type[Model[Any]]) -> EntryPoint:
    """The C function that solves one case of a model, for callers in Numba, Cython or C.

    The function needs no GIL, checks its input, and takes NaN for a parameter that is left out. A model without
    channels ignores `channels`. It returns 0 for a case that is solved. Otherwise the measures are NaN, and it returns
    1 for overloaded, 2 for past a limit, 3 for out of range, 4 for not converged, or 5 for bad input. A spares
    network without `active_units` gets an `availability` of 1, which its solution would leave out.

    Parameters
    ----------
    model : type
        `OnDemandFleet`, `DedicatedFleet`, `SparesNetwork`, `MonitoredUnit` or `InspectedUnit`. For the last, a limit
        or an interval that is left out is bad input.

    Returns
    -------
    EntryPoint
        The function, and the order of its parameters and measures.

    Raises
    ------
    TypeError
        If the model has no kernel of its own.
    ImportError
        If the kernels were not compiled.

    See Also
    --------
    get_include : The folder with the header.
    """
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise TypeError(f"entry_point takes the class of a model, such as maint.OnDemandFleet, not {model!r:.60}")
    if model._solver is None:
        raise TypeError(f"{model.__name__} has no kernel of its own, and so no entry point; solve its cases as a batch")
    solver, measures = model._bound_solver("compiled"), model._measures
    declared = [*model._parameters.items(), *measures.items()]
    wide = frozenset(name for name, each in declared if each.per_channel)
    return EntryPoint(tuple(model._parameters), tuple(measures), wide, _FUNCTION(solver.address), solver.capsule)


def get_include() -> str:
    """The folder with `maint.h` and `maint_entry.pxd`, which declare the entry points for C and for Cython.

    Returns
    -------
    str
        A path to add to the include paths of the compiler and of Cython.

    Examples
    --------
    >>> Path(get_include(), "maint.h").exists()
    True
    """
    return str(Path(__file__).parents[1] / "include")
