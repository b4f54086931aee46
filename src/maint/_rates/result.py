"""The rates that a log shows, with their intervals."""

import math
from dataclasses import dataclass, fields
from datetime import datetime
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ctmc._limits import limits
from maint._core.parameters import tail_of, unknown
from maint._core.table import Table
from maint._rates.checks import Check
from maint._rates.log import spell_moment


class Estimate(NamedTuple):
    """A count of `events` over a `time`, both of which are fields of a fit. With a `power` of 1 it is the inverse."""

    events: str
    time: str
    power: int
    meaning: str


ESTIMATES = {
    "failure_rate": Estimate("failures", "time_up", -1, "failures per unit that is up"),
    "mtbf": Estimate("failures", "time_up", 1, "mean time up between a unit's failures"),
    "repair_rate": Estimate("repairs", "time_in_repair", -1, "repairs per unit in repair"),
    "mttr": Estimate("repairs", "time_in_repair", 1, "mean time to repair"),
}


def quotient(above: float, below: float) -> float:
    """Infinite if only `below` is 0, and NaN if both are."""
    return above / below if below else math.inf if above else math.nan


@dataclass(frozen=True, repr=False)
class RatesFit:
    """What `fit_rates` found.

    Attributes
    ----------
    failure_rate, mtbf : float
        `failures` over `time_up`, and its inverse.
    repair_rate, mttr : float
        `repairs` over `time_in_repair`, and its inverse. They are NaN if nothing was in repair.
    failures, repairs, open_repairs : int
        The failures within the window, the repairs that ended within it, and those that were open at its end.
    overlaps : int
        The faults that were no new failures, because their unit was down already.
    time_up, time_down, time_in_repair : float
        Sums over all units. The last is the time down, less any that was spent waiting for the work to begin.
    units : int
        The size of the fleet.
    start, end : float or datetime
        The window.
    time_unit : str or None
        The unit of all times and rates, if it is known.
    repair_cv : float
        The standard deviation of the finished repairs' lengths over their mean. It is 1 for exponential times.
    checks : dict
        The tests of the exponential models: "repair_times", "clustering", "trend", and with `unit_ids` "units_alike".
        Each has a `figure` that is about 1 if the models hold, a `p_value`, its finding in `words`, and `fits`, which
        is None if the log cannot tell.
    """

    failure_rate: float
    mtbf: float
    repair_rate: float
    mttr: float
    failures: int
    repairs: int
    open_repairs: int
    overlaps: int
    time_up: float
    time_down: float
    time_in_repair: float
    units: int
    start: float | datetime
    end: float | datetime
    time_unit: str | None
    repair_cv: float
    checks: dict[str, Check]

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval that has at least its stated level, if the times are exponential.

        For n events in a time T, that of a rate runs from a quantile of χ²(2n) to one of χ²(2n + 2), over 2T.

        Parameters
        ----------
        name : {"failure_rate", "repair_rate", "mtbf", "mttr"}
            The estimate.
        level : float, optional
            The share of such intervals that hold the true value.

        Returns
        -------
        low, high : float

        Examples
        --------
        >>> import maint
        >>> fit = maint.fit_rates([10, 30, 70], [12, 36, 72], units=5, start=0, end=100)
        >>> [round(end) for end in fit.interval("mtbf")]
        [56, 792]
        """
        from scipy.special import gammainccinv, gammaincinv

        if name not in ESTIMATES:
            raise ValueError(unknown("estimate", name, ESTIMATES))
        (events, time), tail = self._evidence(name), tail_of(level)
        if not (events or time):
            return 0.0, math.inf
        fewest, most = float(gammaincinv(events, tail)) if events else 0.0, float(gammainccinv(events + 1, tail))
        if ESTIMATES[name].power > 0:
            return quotient(time, most), quotient(time, fewest)
        return quotient(fewest, time), quotient(most, time)

    def draws(self, count: int, seed: int | np.random.Generator | None = None) -> Table:
        """Rates that are plausible given the log. A batch of them shows how sure a model's answer is.

        For n events in a time T, a rate is drawn from the gamma distribution of shape n + ½ and rate T.

        Parameters
        ----------
        count : int
            How many pairs of rates to draw.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        Table
            The arrays `failure_rate` and `repair_rate`, which a model takes as keywords.

        Examples
        --------
        >>> import maint
        >>> fit = maint.fit_rates([10, 30, 70], [12, 36, 72], units=5, start=0, end=100)
        >>> maint.SparesNetwork(active_units=5, spares=1, repair_crews=1, **fit.draws(1000, seed=1)).shape
        (1000,)
        """
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
            raise ValueError(f"count must be a whole number that is not negative, not {count!r}")
        limits.check("batch", int(count))
        rng, table = np.random.default_rng(seed), Table()
        for name in (name for name, estimate in ESTIMATES.items() if estimate.power < 0):
            events, time = self._evidence(name)
            if not time:
                raise ValueError(f"no {name} can be drawn, because {ESTIMATES[name].time} is 0")
            table[name] = rng.standard_gamma(events + 0.5, int(count)) / time
        return table

    def _evidence(self, name: str) -> tuple[int, float]:
        return getattr(self, ESTIMATES[name].events), getattr(self, ESTIMATES[name].time)

    def to_dict(self) -> dict[str, Any]:
        """Each field's name and value, in the forms that JSON has: dates are text, and each check is a dict."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {name: value.isoformat() for name, value in values.items() if isinstance(value, datetime)}
        return values | {"checks": {name: check._asdict() for name, check in self.checks.items()}}

    def __repr__(self) -> str:
        unit = f"; the unit of time is the {self.time_unit}" if self.time_unit else ""
        window = f"from {spell_moment(self.start)} to {spell_moment(self.end)}"
        lines = [f"Rates of a fleet of {self.units:,} {window} (failures: {self.failures:,}){unit}"]
        for name in ESTIMATES:
            low, high = self.interval(name)
            lines.append(f"  {name:<12}  {getattr(self, name):.6g}  (95% interval {low:.3g} to {high:.3g})")
        return "\n".join([*lines, *(check.words for check in self.checks.values() if check.fits is False)])
