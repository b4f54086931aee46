"""Optional packages, which are imported only when they are used."""

import importlib
from typing import Any

_EXTRAS = {
    "matplotlib": "plot",
    "distributed": "cluster",
    "pyarrow": "parquet",
    "pandas": "pandas",
    "openpyxl": "excel",
}


def need(module: str) -> Any:
    """The module, or an error that gives the command to install it."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise ModuleNotFoundError(
            f"this needs {package}, which is not installed; "
            f'in your clone of ctmc-maint, run: pip install ".[{_EXTRAS[package]}]"',
            name=package,
        ) from None
    return importlib.import_module(module)
