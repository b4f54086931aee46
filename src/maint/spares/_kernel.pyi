from ctmc._types import Floats
from maint._base.enumerate import Enumerated
from maint._base.solver import Solver

solver: Solver

def probabilities(*values: float | None) -> Floats: ...
def enumerate_chain(*values: float | None) -> Enumerated: ...
