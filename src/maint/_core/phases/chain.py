"""The size and the long run of a declared chain once its states also count the jobs in each phase."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ctmc._family import Family, long_run
from ctmc._limits import limits
from ctmc._types import Floats, Integers, Rates
from maint._core.cases import Routine
from maint._core.chain_solution import Course
from maint._core.durations import Duration
from maint._core.moves import read_amounts
from maint._core.phases.signed import signed_long_run, too_slow
from maint._core.phases.times import Phases
from maint._core.structure import structure_of

_EXPAND = Routine(compiled="maint._core.phases.expansion:expand", python="maint._core.phases.expansion_fallback:expand")
_MANY = 10_000  # So many declared states are counted before they are listed.
_BYTES_PER_MOVE = 100  # with the copies that the solvers make
_MOVES_PER_SECOND = 3e5  # A fit with more moves than its time allows at this pace is not even tried.


class Settled(NamedTuple):
    """The long run over the declared states[state, variable].

    Each of the `chances` may be off by its entry in `doubts`, and each measure by a share of `error` beyond that.
    """

    states: Integers
    chances: Floats
    doubts: Floats
    error: float


class Expansion:
    """Solves one case, whose rates are those of the jobs' mean times, for any phases of those jobs.

    A model whose chain has to be cut derives its own.
    """

    def __init__(self, case: Any, times: dict[str, Duration], backend: str | None, options: dict[str, Any]) -> None:
        self.case, self.backend, self.options = case, backend, options

    def settle(self, jobs: dict[str, Phases], seconds: float) -> Settled:
        """The long run. If `seconds` is finite, a chain that would take longer is past a limit."""
        case = self.case._nearby()
        if (declared := case._count_states()) > _MANY:
            limits.check("states", min(declared, 1e301))
            (name, phases), *_ = jobs.items()
            by_busy = case._count_by_busy(name)
            with np.errstate(over="ignore"):
                size = by_busy @ _spreads(len(by_busy) - 1, phases.order)
            _check_size(size, 4 * size, seconds)
        family = structure_of(case, self.backend).family
        amounts = read_amounts(case, family.variables, family.states)
        return settle(case, family, amounts, jobs, seconds, self.backend)

    def measures(self, settled: Settled) -> dict[str, Floats]:
        """Each measure for the chances, and then for the chances with their doubts added."""
        return self.case._measure(Course(settled.states, np.array([settled.chances, settled.chances + settled.doubts])))


def settle(
    case: Any, family: Family, amounts: dict[str, Any], jobs: dict[str, Phases], seconds: float, backend: str | None
) -> Settled:
    """The long run of the case's chain, or of a cut of it. `amounts` is what its `measures` gives for those states."""
    busy = np.column_stack([amounts[case._jobs[name]] for name in jobs]).astype(np.intc)
    firsts = _count_first(family, busy, list(jobs.values()), seconds)
    rates = _expanded_rates(case, family, busy, firsts, jobs, backend)
    if any(phases.is_signed for phases in jobs.values()) or seconds < math.inf:
        values = case._rates_of(family)
        exponential, stiffness = family.long_run(values, backend), values.max() / values[values > 0].min()
        chances, doubts = signed_long_run(rates, firsts, exponential, stiffness, seconds, backend)
    else:
        result = long_run(rates, int(firsts[family.start]), backend)
        errors = result.probabilities * np.minimum(result.relative_error, 1e6)
        chances, doubts = np.add.reduceat([result.probabilities, errors], firsts[:-1], axis=1)
    return Settled(family.states, chances, doubts, 2 * float(doubts.sum()))


def _count_first(family: Family, busy: Integers, jobs: list[Phases], seconds: float) -> Integers:
    """The number of each declared state's first expanded state, and then their count; or a refusal of too many."""
    sizes, moves = np.ones(len(busy)), np.diff(family.starts).astype(float)
    for counts, phases in zip(busy.T, jobs, strict=True):
        with np.errstate(over="ignore"):
            sizes *= _spreads(counts.max(), phases.order)[counts]
        # Of the ways to spread c jobs over p phases, a share c / (c + p - 1) use a given phase.
        ways_out = np.count_nonzero(phases.between) + np.count_nonzero(phases.exits) * np.count_nonzero(phases.initial)
        moves += ways_out * counts / np.maximum(counts + phases.order - 1, 1)
    _check_size(sizes.sum(), sizes @ moves, seconds)
    return np.append(0, sizes.cumsum()).astype(np.intc)


def _spreads(most: int, order: int) -> Floats:
    """C(c + p - 1, c), the ways to spread c jobs over p phases, for each c up to `most`."""
    c = np.arange(1, most + 1)
    return np.append(1, np.cumprod((c + order - 1) / c)).round()


def _check_size(states: float, moves: float, seconds: float) -> None:
    limits.check("states", states)
    limits.check("transitions", moves)
    limits.check("memory", _BYTES_PER_MOVE * moves)
    if moves > _MOVES_PER_SECOND * seconds:
        raise too_slow(states)


def _expanded_rates(
    case: Any, family: Family, busy: Integers, firsts: Integers, jobs: dict[str, Phases], backend: str | None
) -> Rates:
    """A move at `repair_rate`, or at one of its parts such as `repair_rate_1`, ends a job called "repair"."""
    values = case._rates_of(family)
    sources = np.repeat(np.arange(len(busy)), np.diff(family.starts))
    rates, ends = family.counts * values[family.kinds], np.full(len(sources), -1, np.intc)
    blocked = np.zeros(busy.shape)
    for job, name in enumerate(jobs):
        own = np.array([kind.startswith(f"{name}_rate") for kind in family.names])[family.kinds]
        ends[own] = job
        rates[own] /= busy[sources[own], job] * getattr(case, f"{name}_rate")
        blocked[:, job] = (busy[:, job] > 0) & (np.bincount(sources[own], rates[own], len(busy)) == 0)
    if (busy[family.targets] < busy[sources] - (ends[:, None] == np.arange(len(jobs)))).any():
        raise ValueError(f"a move of {type(case).__name__} interrupts a job in progress; use maint.simulate")
    arrays = _EXPAND.load(backend)(family.starts, family.targets, rates, ends, busy, blocked, firsts, [*jobs.values()])
    matrix = scipy.sparse.csr_array(arrays, shape=(firsts[-1], firsts[-1]))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    matrix.data /= matrix.data.max(initial=0)
    return matrix
