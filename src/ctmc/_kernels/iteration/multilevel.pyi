from scipy.sparse import csr_array

from ctmc._types import Floats, Integers

def smooth(inflow: csr_array, flow: Floats, floor: float, judged: float) -> float: ...

class Grouping:
    groups: Integers
    count: int
    def __init__(self, inflow: csr_array, flow: Floats) -> None: ...
    def restrict(self, inflow: csr_array, flow: Floats) -> tuple[csr_array, Floats]: ...
