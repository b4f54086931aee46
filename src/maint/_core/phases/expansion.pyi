from collections.abc import Sequence

from ctmc._types import Floats, Integers
from maint._core.phases.times import Phases

def expand(
    starts: Integers,
    targets: Integers,
    rates: Floats,
    ends: Integers,
    busy: Integers,
    blocked: Floats,
    firsts: Integers,
    jobs: Sequence[Phases],
) -> tuple[Floats, Integers, Integers]: ...
