from typing import Any

from ctmc._types import Floats
from maint._core.solver import Solver
from maint.dedicated._chain import enumerate_chain as enumerate_chain

solver: Solver

def marginals(*values: Any) -> Floats: ...
def log_weights(*values: Any) -> Floats: ...
