"""The base classes of models and solutions: compiled if the kernels are there, and else their plain twins."""

import os
from typing import TYPE_CHECKING

from ctmc._backend import HAS_KERNELS

if TYPE_CHECKING or not HAS_KERNELS or os.environ.get("CTMC_BACKEND") == "python":
    from maint._core.plain_front import MeasureBase, ModelBase, ParameterBase, Shortcuts, SolutionBase, shortcut
else:
    from maint._core.compiled_front import MeasureBase, ModelBase, ParameterBase, Shortcuts, SolutionBase, shortcut

__all__ = ["MeasureBase", "ModelBase", "ParameterBase", "Shortcuts", "SolutionBase", "shortcut"]
