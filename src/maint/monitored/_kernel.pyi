from typing import Any, final

from ctmc._types import Floats
from maint._core.solver import Solver

solver: Solver
slopes: Solver

@final
class LeadSolver:
    def __init__(self, rows: Floats, slopes: bool) -> None: ...
    def one(self, values: tuple[Any, ...], height: int) -> list[float]: ...
    def many(self, cases: Floats, _size_columns: Any, out: Floats, start: int) -> None: ...
