from ctmc._types import Floats
from maint._core.enumerate import Enumerated
from maint._core.solver import Solver

solver: Solver

def probabilities(*values: float) -> Floats: ...
def enumerate_chain(*values: float) -> Enumerated: ...
