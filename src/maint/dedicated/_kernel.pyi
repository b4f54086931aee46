from typing import Any

from ctmc._types import Floats
from maint._core.solver import Solver

solver: Solver

def marginals(model: Any) -> Floats: ...
def log_weights(model: Any) -> Floats: ...
