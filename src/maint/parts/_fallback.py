"""A parts list in NumPy and SciPy, with the functions of `_kernel.pyx`.

The tails come from SciPy's special functions, and marginal analysis sorts all the units of all the parts. The search
settles the parts one at a time, and keeps the choices that no other beats and that marginal analysis of the rest cannot
rule out.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ctmc._limits import limits
from ctmc._types import Floats, Integers, Mask
from maint.parts._problem import Pipelines, Problem

_NEGLIGIBLE = 1e-14  # as a share of a plan's loss or cost
_DEPTHS = (1e-20, 1e-50, 1e-120, 1e-270)  # of the tails that marginal analysis looks at, in turn
_MOST_CANDIDATES = 2**22  # at one time
_UNIT_BYTES = 100


class _Law(NamedTuple):
    """The number X in one part's pipeline."""

    load: float
    variance_ratio: float
    crews: float

    def above(self, counts: Integers) -> Floats:
        """P(X > count)."""
        load, ratio, crews = self
        if ratio > 1 and load:
            return special.betainc(counts + 1, load / (ratio - 1), (ratio - 1) / ratio)
        if crews == math.inf or not load:
            return special.pdtrc(counts, load)
        # Below c the chances are Poisson's, and from there on they fall geometrically.
        all_busy, total = self._shop()
        between = special.pdtrc(np.minimum(counts, crews - 1), load) - special.pdtrc(crews - 1, load)
        return (between + all_busy * (load / crews) ** np.maximum(counts + 1 - crews, 0)) / total

    def below(self, count: int) -> float:
        """P(X < count), or 1 if X is always 0."""
        load, ratio, crews = self
        if not (load and count):
            return float(not load)
        if ratio > 1:
            return float(special.betaincc(count, load / (ratio - 1), (ratio - 1) / ratio))
        if crews == math.inf:
            return float(special.pdtr(count - 1, load))
        all_busy, total = self._shop()
        queued = -all_busy * math.expm1(max(count - crews, 0) * math.log(load / crews))
        return float((special.pdtr(min(count, crews) - 1, load) + queued) / total)

    def _shop(self) -> tuple[float, float]:
        """The weight of c or more in an M/M/c system and that of all states, where the first are Poisson chances."""
        load, _, crews = self
        at_least, beyond = special.pdtrc([crews - 1, crews], load)
        all_busy = (at_least - beyond) / (1 - load / crews)
        return all_busy, special.pdtr(crews - 1, load) + all_busy

    def table(self, stock: int, depth: float) -> tuple[Floats, Floats]:
        """The tails and backorders from `stock` on. They are accurate there and while the tail is above `depth`."""
        tails = self.above(stock + np.arange(32))
        while tails[-1] > 1e-17 * min(depth, tails[0]):
            tails = np.append(tails, self.above(stock + len(tails) + np.arange(len(tails))))
        tails = np.minimum.accumulate(tails)
        return tails, np.cumsum(tails[::-1])[::-1]


def _laws(pipelines: Pipelines) -> list[_Law]:
    return list(map(_Law, *(values.tolist() for values in pipelines)))


def evaluate(pipelines: Pipelines, stock: Integers) -> tuple[Floats, Floats]:
    """Each part's backorders and fill rate."""
    pairs = list(zip(_laws(pipelines), stock.tolist(), strict=True))
    return np.array([law.table(held, 1)[1][0] for law, held in pairs]), np.array(
        [law.below(held) for law, held in pairs]
    )


def least_stock(pipelines: Pipelines, most_backorders: Floats, least_fill_rate: float) -> Integers:
    """Each part's least stock whose backorders are under its own bound, and whose fill rate is at least that given."""
    stock = []
    for law, most in zip(_laws(pipelines), most_backorders.tolist(), strict=True):
        _, backorders = law.table(0, min(most, 1 - least_fill_rate))
        for_fill_rate = bisect.bisect_left(range(len(backorders)), least_fill_rate, key=law.below)
        stock.append(max(int(np.count_nonzero(backorders >= most)), for_fill_rate))
    return np.array(stock, np.int64)


def _gains(problem: Problem, part: int, tails: Floats, backorders: Floats) -> Floats:
    """What each further unit takes off the loss."""
    each = problem.per_system[part]
    return each * np.log1p(tails / (problem.systems * each - backorders)) if problem.systems else tails


def units(problem: Problem, stock: Integers) -> tuple[Floats, Floats, Floats]:
    """For each unit from `least` up to `stock`, part by part: its gain in loss, in backorders and in fill rate."""
    rows = []
    for part, law in enumerate(_laws(problem.pipelines)):
        counts = np.arange(problem.least[part], stock[part] + 1)
        tails = law.above(counts[:-1])
        backorders = np.cumsum(np.append(law.table(stock[part], 1)[1][0], tails[::-1]))[:0:-1]
        rows.append([_gains(problem, part, tails, backorders), tails, np.diff(list(map(law.below, counts.tolist())))])
    gains, tails, chances = np.concatenate(rows, axis=1)
    return gains, tails, chances


class _Analysis(NamedTuple):
    """Units by falling gain over price. The first `bought` are the most within a budget, or the fewest for a target.

    `cost[j]` and `loss[j]` are those of the plan that buys the first j.
    """

    parts: Integers
    gains: Floats
    cost: Floats
    loss: Floats
    bought: int

    def stock(self, problem: Problem, count: int) -> Integers:
        return problem.least + np.bincount(self.parts[:count], minlength=len(problem.least))


def _marginal_analysis(problem: Problem) -> _Analysis:
    for depth in _DEPTHS:
        own, left, size = [], 0.0, 0
        for part, law in enumerate(_laws(problem.pipelines)):
            gains = _gains(problem, part, *law.table(problem.least[part], depth if problem.price[part] else 1))
            useful = int(np.count_nonzero(gains > depth)) if problem.price[part] else 0
            own.append(gains[:useful].copy())
            left, size = left + gains[useful:].sum(), size + useful
            limits.check("memory", _UNIT_BYTES * size)
        parts, gains = np.repeat(np.arange(len(own)), list(map(len, own))), np.concatenate(own)
        order = np.argsort(-gains / problem.price[parts], kind="stable")
        parts, gains = parts[order], gains[order]
        cost = np.cumsum(np.append(problem.spent, problem.price[parts]), dtype=np.longdouble).astype(float)
        loss = np.cumsum(np.append(left, gains[::-1]))[::-1]
        count = int(np.count_nonzero(cost[1:] <= problem.limit if problem.has_budget else loss[:-1] > problem.limit))
        if depth <= _NEGLIGIBLE * loss[min(count + 1, size)] and count < size:
            break
    return _Analysis(parts, gains, cost, loss, count)


def past_limit(problem: Problem) -> Integers:
    """The stocks of an efficient plan at which marginal analysis has reached the limit, or has just passed it."""
    analysis = _marginal_analysis(problem)
    return analysis.stock(problem, analysis.bought + 1)


def best(problem: Problem, rtol: float, max_work: float) -> tuple[Integers, float, tuple[Floats, Floats]]:
    """The best stocks that the search finds, their gap, and what `evaluate` gives for them."""
    stock, gap = _best_stock(problem, rtol, max_work)
    return stock, gap, evaluate(problem.pipelines, stock)


def _best_stock(problem: Problem, rtol: float, max_work: float) -> tuple[Integers, float]:
    analysis = _marginal_analysis(problem)
    parts, gains, cost, loss, count = analysis
    stock, prices = analysis.stock(problem, count), problem.price[parts]
    if count == (len(parts) if problem.has_budget else 0) or (not problem.has_budget and loss[count] > problem.limit):
        return stock, 0.0
    useful = (gains > _NEGLIGIBLE * loss[count + problem.has_budget]) | (np.arange(len(parts)) <= count)
    parts, gains, prices = parts[useful], gains[useful], prices[useful]
    if problem.has_budget:
        steps = _Steps(parts, prices, gains, np.arange(len(parts)) < count)
        changes, gap = _search(steps, problem.price, problem.limit - cost[count], loss[count], rtol, max_work)
        return stock + changes, gap
    # For a target, a step gives up a unit: it uses some of the loss that is allowed, and saves money.
    steps = _Steps(parts[::-1], gains[::-1], prices[::-1], np.arange(len(parts))[::-1] >= count)
    changes, gap = _search(steps, problem.price, problem.limit - loss[count], cost[count], rtol, max_work)
    return stock - changes, gap


class _Steps(NamedTuple):
    """Steps by falling saving over resource, of which the base plan has `taken` the first few."""

    parts: Integers
    resource: Floats
    saving: Floats
    taken: Mask

    def only(self, kept: Mask) -> "_Steps":
        return _Steps(*(values[kept] for values in self))  # type: ignore[arg-type]

    def totals(self) -> tuple[Floats, Floats]:
        """For each j, the resource and the saving of taking the first j steps, less those of the base plan."""
        resource, saving = (
            np.concatenate([-np.cumsum(values[self.taken][::-1])[::-1], [0], np.cumsum(values[~self.taken])])
            for values in (self.resource, self.saving)
        )
        return resource, saving


def _search(
    steps: _Steps, price: Floats, slack: float, objective: float, rtol: float, max_work: float
) -> tuple[Integers, float]:
    """Each part's steps beyond the base plan in the plan that saves most within `slack`, and the gap."""
    critical = np.count_nonzero(steps.taken)
    rate = steps.saving[critical] / steps.resource[critical]
    bound = lagrangian = rate * slack
    floor = _NEGLIGIBLE * objective
    rounding = _NEGLIGIBLE * max(objective - bound, floor)

    changes, saved, room = np.zeros(len(price), np.int64), 0.0, slack
    for part, resource, saving in zip(*(values[critical:].tolist() for values in steps[:3]), strict=True):
        if resource <= room:
            changes[part], saved, room = changes[part] + 1, saved + saving, room - resource

    used, savings = np.zeros(1), np.zeros(1)
    trail: list[
        tuple[int, Integers, Integers]
    ] = []  # for each settled part: each state's earlier state, and its change
    while bound - saved > max(rtol * (objective - bound), rounding):
        steps = steps.only(np.abs(steps.saving - rate * steps.resource) < lagrangian - saved)
        if not len(steps.parts):
            return changes, 0.0
        part = int(steps.parts[np.argmax(price[steps.parts])])
        own, steps = steps.only(steps.parts == part), steps.only(steps.parts != part)
        own_resource, own_saving = own.totals()
        options = np.flatnonzero(rate * own_resource - own_saving < lagrangian - saved)
        max_work -= len(used) * len(options) + len(steps.parts)
        if max_work < 0 or len(used) * len(options) > _MOST_CANDIDATES:
            break
        earlier, option = np.repeat(np.arange(len(used)), len(options)), np.tile(options, len(used))
        used, savings = used[earlier] + own_resource[option], savings[earlier] + own_saving[option]
        change = option - np.count_nonzero(own.taken)

        # Marginal analysis of the other parts gives each state a plan, and with a fraction of one more step a bound.
        resource, saving = steps.totals()
        whole = np.searchsorted(resource, slack - used, "right") - 1
        plans = np.where(whole >= 0, savings + saving[whole], -math.inf)
        bounds = savings + np.interp(slack - used, resource, saving, left=-math.inf)
        if plans.max() > saved + rounding:
            state = int(plans.argmax())
            saved = plans[state]
            changes = np.bincount(steps.parts[: whole[state]], minlength=len(price))
            changes -= np.bincount(steps.parts[steps.taken], minlength=len(price))
            for settled, before, own_change in [(part, earlier, change), *trail[::-1]]:
                changes[settled], state = own_change[state], before[state]

        kept = np.flatnonzero(bounds > saved + rounding)
        kept = kept[np.lexsort((-savings[kept], used[kept]))]
        kept = kept[savings[kept] > np.append(-math.inf, np.maximum.accumulate(savings[kept])[:-1] + rounding / 16)]
        used, savings, bound = used[kept], savings[kept], min(bound, bounds[kept].max(initial=saved))
        trail.append((part, earlier[kept].astype(np.int32), change[kept].astype(np.int32)))
    return changes, float((bound - saved) / max(objective - bound, floor)) if bound - saved > rounding else 0.0
