"""Many kinds of spare part under one budget: Sherbrooke's model of a single site.

Each demand takes a unit from the shelf, or waits for one, and starts a repair or an order for one. With a stock of s
and X in that pipeline, a part's backorders are B(s) = E[max(X - s, 0)] and its fill rate is P(X < s). For N systems
that each hold z of a part,

    availability = Π max(1 - B / (N z), 0) ^ z.

Both the total backorders and -ln availability are sums of convex terms, one for each part. We call either the loss.
"""

import importlib
import math
import warnings
from collections.abc import Hashable, Iterable
from types import ModuleType
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ctmc._backend import choose
from ctmc._limits import limits
from ctmc._types import Floats, Integers
from maint._core.parameters import Count, Parameter, check, first, non_negative, positive, read_only
from maint._core.table import Table
from maint.parts._columns import COLUMNS, checked, column, mean_and_variance_ratio, pipelines_of, refuse_unlike_indexes
from maint.parts._plan import StockPlan
from maint.parts._problem import Pipelines, Problem

_FREE_BACKORDERS = 1e-12
_LONG_LIST, _LONG_LIST_RTOL = 2000, 1e-6
_CURVE_END = 1e-6  # backorders
_CURVE_BYTES = 120  # for each row, while it is made
# A plan may miss its limit by the rounding of its own total, so that three at 0.1 fit a budget of 0.3.
_COST_ROUNDING, _LOSS_ROUNDING = 1e-14, 1e-12

_AMOUNT, _PERIOD, _SYSTEMS = non_negative(), positive(), Count("", least=1, default=None)
_BACKORDERS = Parameter("", "finite and at least 1e-200, since no stock rules them out", 1e-200)
_SHARE = Parameter("", "at least 0 and below 1, as 0.95 is", 0.0, math.nextafter(1, 0))


class PartsList:
    """Kinds of spare part that compete for one budget.

    Each argument but `systems` and `names` is a number for each part, or one for all. They are kept as attributes.

    Parameters
    ----------
    demand_rate : array_like
        Demands per unit of time, from all systems together.
    lead_time : array_like
        The mean time to repair a unit or to buy another. Its distribution does not matter.
    price : array_like
        The price of one unit. A free part gets the least stock that leaves its backorders under 1e-12.
    variance_ratio : array_like, optional
        The variance of the number in the pipeline over its mean: 1 for Poisson demand, and more for lumpy demand, which
        is taken to be negative binomial. `from_history` estimates it.
    repair_crews : array_like, optional
        For a part with a shop of its own, the repairs that can run at once, each for an exponential `lead_time`. The
        default of `math.inf` means that no repair waits.
    owned : array_like, optional
        Units that are there already and cost nothing, be they on the shelf or in the pipeline.
    systems : int, optional
        The size of the fleet, which gives plans an `availability`.
    per_system : array_like, optional
        How many of the part each system holds.
    names : iterable, optional
        A name for each part, for tables and messages.

    References
    ----------
    C. C. Sherbrooke, Optimal Inventory Modeling of Systems, 2nd edition, Kluwer, 2004, chapter 2.

    Examples
    --------
    >>> parts = PartsList(demand_rate=[15, 5, 1], lead_time=1 / 6, price=[1000, 3000, 20000])
    >>> plan = parts.best(budget=32_000)
    >>> plan.stock, round(plan.backorders, 4)
    (array([6, 2, 1]), 0.0978)
    """

    demand_rate: Floats
    lead_time: Floats
    price: Floats
    variance_ratio: Floats
    repair_crews: Any
    owned: Integers
    per_system: Integers
    systems: int | None
    names: Any
    _pipelines: Pipelines

    def __init__(
        self,
        *,
        demand_rate: ArrayLike,
        lead_time: ArrayLike,
        price: ArrayLike,
        variance_ratio: ArrayLike = 1.0,
        repair_crews: ArrayLike = math.inf,
        owned: ArrayLike = 0,
        systems: int | None = None,
        per_system: ArrayLike = 1,
        names: Iterable[Hashable] | None = None,
    ) -> None:
        given = (demand_rate, lead_time, price, variance_ratio, repair_crews, owned, per_system)
        columns = checked(dict(zip(COLUMNS, given, strict=True)), names)
        systems = _single("systems", systems, _SYSTEMS)
        vars(self).update({"names": None} | columns, systems=systems, _pipelines=pipelines_of(columns))

    @classmethod
    def from_history(cls, history: ArrayLike, *, period: float = 1.0, **others: Any) -> Self:
        """A list whose `demand_rate` and `variance_ratio` are estimated from past demand.

        The ratio is the sample variance of a part's demands over their mean, or 1 if that is less.

        Parameters
        ----------
        history : array_like
            The units that were demanded, as [part, period]. NaN marks a period in which a part was not in use.
        period : float, optional
            The length of one period, in the unit of `lead_time`.
        **others
            The other arguments of `PartsList`.

        Returns
        -------
        PartsList

        Examples
        --------
        >>> parts = PartsList.from_history([[2, 3, 2, 1], [0, 0, 8, 0]], lead_time=3, price=[40, 25])
        >>> parts.demand_rate, parts.variance_ratio
        (array([2., 2.]), array([1., 8.]))
        """
        if estimated := {"demand_rate", "variance_ratio"} & others.keys():
            raise TypeError(f"{estimated.pop()} is estimated from the history, so it cannot be given too")
        refuse_unlike_indexes({"history": history, **others})
        mean, ratio = mean_and_variance_ratio(history)
        return cls(demand_rate=mean / _single("period", period, _PERIOD), variance_ratio=ratio, **others)

    def replace(self, **changes: Any) -> Self:
        """A list that differs from this one in the arguments given.

        Examples
        --------
        >>> PartsList(demand_rate=[15, 5], lead_time=2, price=10).replace(lead_time=[1, 3]).lead_time
        array([1., 3.])
        """
        return type(self)(**{name: value for name, value in vars(self).items() if name != "_pipelines"} | changes)

    def best(
        self,
        *,
        budget: float | None = None,
        backorders: float | None = None,
        availability: float | None = None,
        rtol: float | None = None,
        max_work: float = 2e8,
        backend: str | None = None,
    ) -> StockPlan:
        """The best plan within a budget, or the cheapest that meets a target. Give one of the three.

        Parameters
        ----------
        budget : float, optional
            The most to spend. The plan has the highest availability if the list has `systems`, and otherwise the fewest
            backorders.
        backorders : float, optional
            The most backorders to allow.
        availability : float, optional
            The least availability to allow.
        rtol : float, optional
            The search ends once its `gap` is this small. The default is 0 for up to 2,000 parts, and 1e-6 for more.
        max_work : float, optional
            It also ends after about so many operations. The default is a second or two of compiled code.
        backend : {"compiled", "python"}, optional
            The compiled kernel, which is the default, or its fallback.

        Returns
        -------
        StockPlan
            Its `gap` is 0 if it is proven to be the optimum.

        Warns
        -----
        UserWarning
            If the budget cannot lift the availability above 0. The plan then has the fewest backorders.

        Examples
        --------
        >>> parts = PartsList(demand_rate=[15, 5, 1], lead_time=1 / 6, price=[1000, 3000, 20000], systems=4)
        >>> parts.best(availability=0.95)
        StockPlan(3 parts, cost=15000, backorders=0.198956, fill_rate=0.909905, availability=0.950612, gap=0)
        """
        if [budget is None, backorders is None, availability is None].count(False) != 1:
            raise TypeError("best needs exactly one of budget, backorders and availability")
        if rtol is None:
            rtol = 0.0 if len(self) <= _LONG_LIST else _LONG_LIST_RTOL
        kernel, effort = _kernel(backend), (_single("rtol", rtol, _AMOUNT), _single("max_work", max_work, _AMOUNT))
        if budget is not None:
            return self._within(_single("budget", budget, _AMOUNT), kernel, effort)
        if backorders is not None:
            return self._cheapest(
                self._problem(kernel, 0), _single("backorders", backorders, _BACKORDERS), kernel, effort
            )
        if self.systems is None:
            raise ValueError("availability needs the size of the fleet; give the list its systems")
        if not (share := _single("availability", availability, _SHARE)):
            return self._evaluated(self.owned, kernel, 0.0)
        # An availability is itself rounded, by far more than its small logarithm is.
        return self._cheapest(self._problem(kernel, self.systems), 6e-17 - math.log(share), kernel, effort)

    def evaluate(self, stock: ArrayLike, *, backend: str | None = None) -> StockPlan:
        """What a given stock costs and achieves.

        Parameters
        ----------
        stock : array_like
            The units of each part, or one number for all. Those that are `owned` count.
        backend : {"compiled", "python"}, optional
            As for `best`.

        Returns
        -------
        StockPlan

        Examples
        --------
        >>> PartsList(demand_rate=[15, 5, 1], lead_time=1 / 6, price=[1000, 3000, 20000]).evaluate([7, 3, 1])
        StockPlan(3 parts, cost=36000, backorders=0.0312503, fill_rate=0.970095)
        """
        if hasattr(stock, "iloc") and self.names is not None:
            labels = stock.index.tolist()  # type: ignore[union-attr]
            if labels != self.names.tolist() and set(labels) == set(self.names):
                raise ValueError("the index of stock has the names of the parts in another order; put it in theirs")
        stock = column("stock", stock, COLUMNS["owned"])
        if np.ndim(stock) and np.size(stock) != len(self):
            raise ValueError(f"stock has {np.size(stock):,} entries, but the list has {len(self):,} parts")
        return self._evaluated(np.full(len(self), stock), _kernel(backend))

    def for_fill_rate(self, fill_rate: float, *, backend: str | None = None) -> StockPlan:
        """The plan of the usual rule, which gives every part the same fill rate whatever its price.

        Parameters
        ----------
        fill_rate : float
            Each part gets the least stock that has at least this fill rate, or what is owned if that is more.
        backend : {"compiled", "python"}, optional
            As for `best`.

        Returns
        -------
        StockPlan

        Examples
        --------
        >>> PartsList(demand_rate=[15, 5, 1], lead_time=1 / 6, price=[1000, 3000, 20000]).for_fill_rate(0.95).stock
        array([6, 4, 2])
        """
        kernel, unbounded = _kernel(backend), np.full(len(self), math.inf)
        stock = kernel.least_stock(self._pipelines, unbounded, _single("fill_rate", fill_rate, _SHARE))
        return self._evaluated(np.maximum(stock, self.owned), kernel)

    def curve(self, budget: float | None = None, *, backend: str | None = None) -> Table:
        """The efficient plans by rising cost, from marginal analysis.

        Each row adds the unit that gains most for its price, in availability if the list has `systems` and otherwise in
        backorders. Each is the best plan for its own cost. Between two rows, `best` may improve on the first.

        Parameters
        ----------
        budget : float, optional
            The last row is the first that costs at least this. By default it is the first with about 1e-6 backorders.
        backend : {"compiled", "python"}, optional
            As for `best`.

        Returns
        -------
        Table
            `part` is the name or position of the part that is added, and `stock` its new stock. `cost`, `backorders`,
            `fill_rate` and perhaps `availability` are for the whole plan. The first row adds nothing, and has None
            and 0 there. It holds what is owned, the free parts, and what lifts the availability above 0.

        Examples
        --------
        >>> PartsList(demand_rate=[15, 5], lead_time=1 / 6, price=[1000, 3000], names=["seal", "pump"]).curve(5000)
        part  stock  cost  backorders  fill_rate
        None      0     0     3.33333          0
        seal      1  1000     2.41542  0.0615637
        seal      2  2000     1.70272   0.215473
        seal      3  3000     1.24653    0.40786
        seal      4  4000     1.00411   0.568182
        pump      1  7000    0.438703   0.676832
        [6 rows]
        """
        kernel = _kernel(backend)
        problem = self._problem(kernel, self.systems or 0)
        if budget is None:
            free = np.count_nonzero(self.price == 0) * _FREE_BACKORDERS
            problem = problem._replace(has_budget=False, limit=(_CURVE_END + free) / (self.systems or 1))
        else:
            problem = problem._replace(limit=max(_single("budget", budget, _AMOUNT), problem.spent))
        top = kernel.past_limit(problem)
        counts = top - problem.least
        limits.check("memory", _CURVE_BYTES * counts.sum(dtype=float))
        gains, tails, chances = kernel.units(problem, top)
        parts = np.repeat(np.arange(len(self)), counts)
        stock = np.arange(1, len(parts) + 1) + (top - np.cumsum(counts))[parts]
        order = np.argsort(-gains / self.price[parts], kind="stable")
        parts = parts[order]

        # Each total is summed from the end at which it is small.
        start, end = self._evaluated(problem.least, kernel), self._evaluated(top, kernel)
        losses = np.cumsum(np.append(self._loss(end._backorders, problem.systems), gains[order][::-1]))[::-1]
        table = Table(
            part=np.append(np.array([None]), self._labels()[parts]),
            stock=np.append(0, stock[order]),
            cost=np.cumsum(np.append(start.cost, self.price[parts])),
            backorders=np.cumsum(np.append(end.backorders, tails[order][::-1]))[::-1],
            fill_rate=np.minimum(np.cumsum(np.append(start.fill_rate, chances[order] * self._shares()[parts])), 1),
        )
        if self.systems:
            table["availability"] = np.exp(-losses)
        short_of_end = table["cost"] < problem.limit if problem.has_budget else losses > problem.limit
        return Table({name: values[: np.count_nonzero(short_of_end) + 1] for name, values in table.items()})

    def __len__(self) -> int:
        return len(self.price)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a parts list cannot be changed; make another with replace({name}=...)")

    def __repr__(self) -> str:
        return f"PartsList({len(self):,} parts{f', systems={self.systems}' if self.systems else ''})"

    def _within(self, budget: float, kernel: ModuleType, effort: tuple[float, float]) -> StockPlan:
        problem, limit = self._problem(kernel, self.systems or 0), min(budget, 1e300) * (1 + _COST_ROUNDING)
        if problem.spent > limit:
            warnings.warn(
                f"the availability stays 0 for any budget under {problem.spent:,.15g}, because some part has more "
                "backorders than the systems hold of it; so this plan has the fewest backorders instead",
                stacklevel=3,
            )
            problem = self._problem(kernel, 0)
        return self._plan(*kernel.best(problem._replace(limit=limit), *effort))

    def _cheapest(self, problem: Problem, loss: float, kernel: ModuleType, effort: tuple[float, float]) -> StockPlan:
        limit = loss * (1 + _LOSS_ROUNDING)
        plan = self._plan(*kernel.best(problem._replace(has_budget=False, limit=limit), *effort))
        reached = self._loss(plan._backorders, problem.systems)
        if reached > limit * (1 + _LOSS_ROUNDING):
            (at,) = first(plan._backorders == plan._backorders.max())
            raise ValueError(
                f"the target cannot be met, because a free part such as {self._labels().tolist()[at]!r} is stocked "
                f"only until its backorders are under {_FREE_BACKORDERS:g}; give it a price"
            )
        if plan.gap or not plan.cost:
            return plan
        # Several plans may meet the target at this cost, and the user would want the best of them.
        stock, _, measures = kernel.best(problem._replace(limit=plan.cost * (1 + _COST_ROUNDING)), *effort)
        other = self._plan(stock, 0.0, measures)
        return other if self._loss(other._backorders, problem.systems) < reached else plan

    def _problem(self, kernel: ModuleType, systems: int) -> Problem:
        """With the least stocks: what is owned, what is free, and with `systems` what makes the loss finite."""
        per_system = self.per_system.astype(float)
        most = np.where(self.price > 0, (1 - 1e-9) * systems * per_system if systems else math.inf, _FREE_BACKORDERS)
        load, _, crews = self._pipelines
        least = self.owned.copy()
        if len(bound := np.flatnonzero((load >= most) | ((crews < math.inf) & (most < math.inf)))):
            some = Pipelines(*(values[bound] for values in self._pipelines))
            least[bound] = np.maximum(least[bound], kernel.least_stock(some, most[bound], 0.0))
        spent = float(np.sum((least - self.owned) * self.price))
        return Problem(self._pipelines, self.price, per_system, systems, least, spent, True, spent)

    def _evaluated(self, stock: Integers, kernel: ModuleType, gap: float | None = None) -> StockPlan:
        return self._plan(stock, gap, kernel.evaluate(self._pipelines, stock))

    def _plan(self, stock: Integers, gap: float | None, measures: tuple[Floats, Floats]) -> StockPlan:
        backorders, fill_rates = measures
        bought = np.maximum(stock - self.owned, 0)
        costs = bought * self.price
        return StockPlan(
            stock=read_only(stock),
            cost=float(f"{costs.sum():.15g}"),  # Prices are decimals, and their sum should be one.
            backorders=float(backorders.sum()),
            fill_rate=min(float(np.sum(self._shares() * fill_rates)), 1.0),
            availability=math.exp(-self._loss(backorders, self.systems)) if self.systems else None,
            gap=gap,
            _names=self._labels(),
            _bought=read_only(bought),
            _costs=read_only(costs),
            _backorders=read_only(backorders),
            _fill_rates=read_only(fill_rates),
        )

    def _loss(self, backorders: Floats, systems: float) -> float:
        if not systems:
            return float(backorders.sum())
        missing = backorders / self.per_system / systems
        return -float(np.sum(self.per_system * np.log1p(-missing))) if missing.max() < 1 else math.inf

    def _shares(self) -> Floats:
        """Each part's share of all demand. Where there is none, all fill rates are 1 and any shares will do."""
        most = self.demand_rate.max()
        weights = self.demand_rate / most if most else np.ones(len(self))
        return weights / weights.sum()

    def _labels(self) -> Any:
        return np.arange(len(self)) if self.names is None else self.names


def _kernel(backend: str | None) -> ModuleType:
    if choose(backend) == "compiled":
        return importlib.import_module("maint.parts._kernel")
    return importlib.import_module("maint.parts._fallback")


def _single(name: str, value: Any, parameter: Parameter) -> Any:
    number = check(name, value, parameter)
    if isinstance(number, np.ndarray):
        raise ValueError(f"{name} must be a single number, but its shape is {number.shape}")
    return number
