from typing import Any

from ctmc._types import Floats
from maint._core.solver import Solver

solver: Solver
capacity_solver: Solver

def probabilities(model: Any, **options: Any) -> Floats: ...
