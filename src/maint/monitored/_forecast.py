"""When each unit of a fleet will reach its own action limit.

Each unit's drift is drawn from a normal law with the mean μ and the variance ρ σ², and all share the volatility σ. A
unit that was watched for a time T shows the slope x, which is normal about its drift with the variance σ² / T. With
the weights w = 1 / (ρ + 1 / T), μ is estimated by Σ w x / Σ w. Restricted maximum likelihood then minimises

    (n - 1) ln(S + Σ w (x - μ)²) - Σ ln w + ln Σ w

over ρ, where n counts the changes between readings, and S is their squared scatter about each unit's own slope. A
unit's drift then has a normal posterior. Its mean lies the share B = 1 / (1 + ρ T) of the way from x to μ, and its
variance is σ² (ρ B + B² / Σ w), whose last term is the doubt about μ.

A small fleet says little about ρ, and its estimate is often 0. So the error of a drift is averaged over all ρ, each
weighted by its restricted likelihood and a half-Cauchy prior on √(ρ T) for a typical T. Student's t allows for the
doubt about σ.
"""

import math
from collections.abc import Hashable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ctmc._types import Floats, Integers, Mask
from maint._core.table import Table
from maint._core.time_units import SECONDS
from maint.monitored._dips import lowest
from maint.monitored._wearing import WearingUnit

_POINTS = {"earliest": 0.05, "likely": 0.5, "latest": 0.95}
_NODES, _WEIGHTS = np.add(np.polynomial.legendre.leggauss(40), [[1], [0]]) / 2


class History(NamedTuple):
    """The readings in order, by unit and then by time, and the changes between them that count as wear."""

    labels: list[Hashable]
    owners: Integers
    times: Floats
    readings: Floats
    gaps: Floats
    changes: Floats
    changed: Integers  # the owner of each change
    origin: datetime | None  # the date of the time 0, if the times were dates
    time_unit: str | None

    def last(self) -> Integers:
        """The position of each unit's last reading."""
        return np.flatnonzero(np.diff(self.owners, append=-1))

    def dated(self, times: Floats) -> Any:
        """Times in the form of the readings' own: numbers, days, or moments. A date that never comes is missing."""
        if self.origin is None:
            return times
        step, midnight = SECONDS[self.time_unit or "day"], self.origin.replace(hour=0, minute=0, second=0)
        room = (datetime(9999, 1, 1, tzinfo=self.origin.tzinfo) - self.origin).total_seconds()
        seconds = np.round(times * step).tolist()
        moments = [self.origin + timedelta(seconds=each) if each < room else None for each in seconds]
        if self.origin.tzinfo:
            return np.array(moments, dtype=object)
        are_days = self.origin == midnight and not (np.round(self.times * step) % SECONDS["day"]).any()
        return np.array(moments, dtype="datetime64[s]").astype("datetime64[D]" if are_days else "datetime64[s]")


class Fleet(NamedTuple):
    drift: float
    volatility: float
    drifts: Floats  # each unit's posterior mean
    errors: Floats  # and how far its drift may be from that, as a root mean square


def fit_fleet(history: History) -> Fleet:
    # On scales where the times and the changes are near 1, no square overflows.
    time, size = history.gaps.mean(), abs(history.changes).max() or 1.0
    gaps, changes, owners = history.gaps / time, history.changes / size, history.changed
    spans, totals = (np.bincount(owners, column, len(history.labels)) for column in (gaps, changes))
    watched, count = np.flatnonzero(spans), len(gaps)
    if count == len(watched):
        raise ValueError("a forecast needs three readings of some unit, to tell its noise from its own drift")
    slopes = totals / np.where(spans, spans, 1)
    within = max(np.sum((changes - slopes[owners] * gaps) ** 2 / gaps), 1e-30)  # Straight lines leave only rounding.

    def given(ratio: Any) -> tuple[Any, Any, Any]:
        """The weights, the mean drift and the volatility's square."""
        weights = 1 / (ratio + 1 / spans[watched])
        mean = weights @ slopes[watched] / weights.sum()
        return weights, mean, (within + weights @ (slopes[watched] - mean) ** 2) / (count - 1)

    def misfit(ratio: float) -> float:
        """The restricted likelihood to the power -2 / (n - 1)."""
        weights, _, variance = given(ratio)
        return float(variance * np.exp((np.log(weights.sum()) - np.log(weights).sum()) / (count - 1)))

    def posterior(ratio: float) -> Floats:
        """The means and the variances of the units' drifts."""
        (weights, mean, variance), shares = given(ratio), 1 / (1 + ratio * spans)
        return np.array([slopes + shares * (mean - slopes), variance * shares * (ratio + shares / weights.sum())])

    def ratios(places: Any) -> Any:
        """A place is -ln B for a typical unit."""
        return np.expm1(places) / np.median(spans[watched])

    def misfits(_: Any, places: Floats) -> Floats:
        return np.array([*map(misfit, ratios(places))])

    best, places, chances = 0.0, np.zeros(1), np.ones(1)
    if len(watched) > 1:
        grid, reach = np.append(0, np.geomspace(0.01, 100, 30)), 20 / math.sqrt(len(watched))
        best, least = (found.item() for found in lowest(misfits, np.zeros(len(grid), int), grid, 1e-10))
        low = max(best - reach, 0)
        places = low + (best + reach - low) * _NODES**2  # Squaring takes the prior's pole at 0 away.
        chances = _WEIGHTS * _NODES / np.sqrt(np.expm1(places)) * (least / misfits(None, places)) ** ((count - 1) / 2)
    drifts, (_, mean, variance), pace = posterior(ratios(best))[0], given(ratios(best)), size / time
    squares = [variances + (means - drifts) ** 2 for means, variances in map(posterior, ratios(places))]
    errors = np.sqrt(chances @ squares / chances.sum())
    return Fleet(float(mean * pace), math.sqrt(variance) * size / math.sqrt(time), drifts * pace, errors * pace)


def forecast(history: History, model: Any) -> Table:
    """The table of `WearFit.forecast`, with all times as numbers."""
    from scipy.special import ndtri, stdtrit

    if not isinstance(model, WearingUnit):
        raise TypeError(f"forecast() takes a MonitoredUnit or an InspectedUnit, not a {type(model).__name__}")
    model._require_one_case("forecast()")
    fleet, last, toward = fit_fleet(history), history.last(), math.copysign(1, model.drift)
    if not fleet.drift * toward > 0:
        raise ValueError(
            f"the readings have a drift of {fleet.drift:.3g}, which does not lead from the start of {model.start:g} "
            f"toward the threshold of {model.threshold:g}"
        )
    typical = model.replace(drift=fleet.drift, volatility=fleet.volatility)
    # Whatever else the model leaves open, such as the interval of a round of inspections, is one for the whole fleet.
    left_open = [name for name in model._chosen if name != "action_limit" and getattr(model, name) is None]
    shared = {name: getattr(typical.solve(), name) for name in left_open}
    if model.action_limit is None:
        drifts = np.where(fleet.drifts * toward > 0, fleet.drifts, fleet.drift)
        limits = np.array(typical.replace(drift=drifts, **shared).solve().action_limit)
    else:
        limits = np.full(len(last), model.action_limit)

    times, readings = history.times[last], history.readings[last]
    widening = stdtrit(len(history.gaps) - 1, _POINTS["latest"]) / ndtri(_POINTS["latest"])
    distances, drifts = (limits - readings) * toward, fleet.drifts * toward
    left = passage_points(distances, drifts, widening * fleet.errors, widening * fleet.volatility)
    are_alike = len({*map(type, history.labels)}) == 1 and isinstance(history.labels[0], str | int | float)
    return Table(
        unit=np.array(history.labels) if are_alike else np.fromiter(history.labels, object),
        time=times,
        reading=readings,
        drift=fleet.drifts,
        drift_error=fleet.errors,
        action_limit=limits,
        **dict(zip(_POINTS, times + left, strict=True)),
        **{name: np.full(len(last), value) for name, value in shared.items()},
    )


def with_dates(table: Table, history: History) -> Table:
    return Table(table | {name: history.dated(table[name]) for name in ("time", *_POINTS)})


def is_due(table: Table) -> Mask:
    """Which units are at their limit already or, in a table of days, will be on the day of their last reading."""
    return table["latest"] == table["time"]


def by_urgency(table: Table) -> Integers:
    """The rows of the units that are due, and then the others by their earliest time."""
    return np.lexsort((table["earliest"], ~is_due(table)))


def passage_points(distances: Floats, drifts: Floats, errors: Floats, volatility: float) -> Floats:
    """[point, unit]: the times by which the distances are covered with the chances of _POINTS, or ∞ for never.

    Over a distance a, with a drift that has the mean μ and the variance v, and with V = σ² t + v t²,

        P(T ≤ t) = Φ((μ t - a) / √V) + exp(2 a μ / σ² + 2 a² v / σ⁴) Φ(-(2 a v t / σ² + μ t + a) / √V).
    """
    from scipy.special import erfcx, log_ndtr, ndtr

    chances = np.array([*_POINTS.values()])[:, None]
    with np.errstate(all="ignore"):
        # The unit of length is the distance, and that of time is about what the passage takes.
        unit = 1 / ((abs(drifts) + errors) / distances + (volatility / distances) ** 2)
        mean, doubt, noise = (
            drifts * unit / distances,
            (errors * unit / distances) ** 2,
            unit * (volatility / distances) ** 2,
        )

        def chance(t: Floats) -> Floats:
            deviation = np.sqrt(t * (noise + doubt * t))
            ahead, mirrored = (mean * t - 1) / deviation, (2 * doubt * t / noise + mean * t + 1) / deviation
            stable = np.exp(-ahead * ahead / 2) * erfcx(mirrored / math.sqrt(2)) / 2
            plain = np.exp(2 * (mean + doubt / noise) / noise + log_ndtr(-mirrored))
            return ndtr(ahead) + np.where(mirrored > 0, stable, plain)

        low, high = np.full((2, len(chances), len(distances)), [[[1e-3]], [[1e15]]])
        never = ~(chance(high) >= chances)
        for _ in range(60):
            middle = np.sqrt(low * high)
            reached = chance(middle) >= chances
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(distances <= 0, 0, np.where(never, np.inf, high * unit))
