"""Estimating a wear signal's drift and volatility from readings.

Under Brownian motion the changes x between a unit's successive readings, a time t apart, are independent and normal,
with mean drift · t and variance volatility² · t. The maximum-likelihood estimates from n changes are

    drift = Σ x / Σ t,    volatility² = Σ (x - drift · t)² / t / n.

The error of the drift over its estimated standard error follows Student's t, and n · (estimate / volatility)² follows
χ², both with n - 1 degrees of freedom. So the intervals are exact at any n.
"""

import copy
import math
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctmc._types import Floats, Integers
from maint._core.parameters import as_numbers, tail_of, unknown
from maint._core.table import Table
from maint._core.time_units import SECONDS, time_unit_named
from maint.monitored._forecast import History, forecast, with_dates
from maint.monitored._overhauls import find_overhauls

_SIGNIFICANCE = 0.01
_UNITS_SHOWN = 20


class UnequalWearWarning(UserWarning):
    """The units wear at clearly different speeds, so one drift for all understates the risk of an early failure."""


class OverhaulWarning(UserWarning):
    """A unit's readings step back as they do at an overhaul, and the fit has counted that step as wear."""


@dataclass(frozen=True, repr=False)
class WearFit:
    """What `fit_wear` found.

    Attributes
    ----------
    drift, volatility : float
        The maximum-likelihood estimates.
    drift_error, volatility_error : float
        Their standard errors. With few readings these are too small to make an interval of; use `interval`.
    increments : int
        The number of changes between successive readings that were fitted.
    p_value : float or None
        Of the F test that all units share one drift; None if the readings are too few for it.
    unit_drifts, unit_drift_errors : dict
        By label, the drift of each unit that was read at least twice, and its standard error.
    time_unit : str or None
        What the estimates are per, if the times were dates or durations.
    overhauls : tuple of int
        The position among the readings of the first one after each overhaul, whether the life was split there or not.
    strays : tuple of int
        The positions of single readings that lie so far off that they look like an overhaul and its undoing.
    """

    drift: float
    drift_error: float
    volatility: float
    volatility_error: float
    increments: int
    p_value: float | None
    unit_drifts: dict[Hashable, float]
    unit_drift_errors: dict[Hashable, float]
    time_unit: str | None = None
    overhauls: tuple[int, ...] = ()
    strays: tuple[int, ...] = ()
    _history: Any = field(default=None, compare=False)

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval that has its stated level however few the readings are.

        Parameters
        ----------
        name : {"drift", "volatility"}
            The estimate.
        level : float, optional
            The share of such intervals that hold the true value, if all units wear alike.

        Returns
        -------
        low, high : float

        Examples
        --------
        >>> fit = fit_wear([0, 10, 20, 30, 40], [0.0, 0.13, 0.21, 0.33, 0.4])
        >>> [round(end, 4) for end in fit.interval("drift")]
        [0.0053, 0.0147]
        """
        from scipy.special import chdtri, stdtrit

        if name not in ("drift", "volatility"):
            raise ValueError(unknown("estimate", name, ("drift", "volatility")))
        count, tail = self.increments, tail_of(level)
        if name == "drift":
            reach = -float(stdtrit(count - 1, tail)) * self.drift_error * math.sqrt(count / (count - 1))
            return self.drift - reach, self.drift + reach
        low, high = (self.volatility * math.sqrt(count / chdtri(count - 1, share)) for share in (tail, 1 - tail))
        return low, high

    def forecast(self, model: Any) -> Table:
        """For each unit its own drift and action limit, and when it will reach that limit.

        The units' drifts are taken to scatter normally about the fleet's, so a unit with few readings is taken to be
        much like the others.

        Parameters
        ----------
        model : MonitoredUnit or InspectedUnit
            A single case, in the fit's unit of time. It gives the threshold, the lead time and the costs, and the
            readings replace its drift and volatility. If it has an action limit, that holds for every unit.

        Returns
        -------
        Table
            A row for each unit. `time` and `reading` are its last. `drift` and `drift_error` are the mean and the
            standard deviation of what its drift may be. `earliest`, `likely` and `latest` are the times by which it
            reaches its `action_limit` with a chance of 5%, 50% and 95%: dates, if the times were dates. If the model
            leaves its `inspection_interval` out, a last column has the one that is best for a typical unit.

        Examples
        --------
        >>> import maint
        >>> fit = fit_wear([0, 10, 30, 0, 20, 25], [0.0, 0.13, 0.29, 0.02, 0.19, 0.28], units="aaabbb")
        >>> unit = maint.MonitoredUnit(drift=0.01, volatility=0, lead_rate=0.5, repair_cost=100, downtime_cost=2000)
        >>> fit.forecast(unit)["likely"].round()
        array([80., 76.])
        """
        return with_dates(forecast(self._readings(), model), self._history)

    def _readings(self) -> Any:
        if self._history is None:
            raise ValueError("this fit does not hold its readings; make it again with fit_wear")
        return self._history

    def to_dict(self) -> dict[str, Any]:
        """Each field's name and value."""
        return {each.name: copy.copy(getattr(self, each.name)) for each in fields(self) if each.name != "_history"}

    def __repr__(self) -> str:
        per = f", per {self.time_unit}" if self.time_unit else ""
        lines = [f"Wear fitted to {self.increments} increments{per}, with standard errors"]
        for name in ("drift", "volatility"):
            low, high = self.interval(name)
            estimate = f"{getattr(self, name):.6g} ± {getattr(self, f'{name}_error'):.2g}"
            lines.append(f"  {name:<10}  {estimate}  (95% interval {low:.3g} to {high:.3g})")
        if self.p_value is not None:
            verdict = "differ" if self.p_value < _SIGNIFICANCE else "do not clearly differ"
            lines.append(f"The drifts of the {len(self.unit_drifts)} units {verdict} (p = {self.p_value:.2g})")
            shown = list(self.unit_drifts)[:_UNITS_SHOWN]
            width = max(len(str(unit)) for unit in shown)
            for unit in shown:
                lines.append(f"  {unit!s:<{width}}  {self.unit_drifts[unit]:.6g} ± {self.unit_drift_errors[unit]:.2g}")
            if len(self.unit_drifts) > len(shown):
                lines.append("  ...")
        return "\n".join(lines)


def fit_wear(
    times: Any,
    readings: ArrayLike,
    units: Iterable[Hashable] | None = None,
    *,
    time_unit: str | None = None,
    split: bool = False,
) -> WearFit:
    """The maximum-likelihood drift and volatility of a wear signal, for a `MonitoredUnit`.

    The first three arguments are the columns of a table with a row for each reading, in any order and at any spacing.

    Parameters
    ----------
    times : array_like
        Numbers, dates or durations. The last two may be those of `datetime`, NumPy or pandas.
    readings : array_like
        The signal at those times.
    units : iterable, optional
        A label for the unit that was read. Left out, all readings are of one unit.
    time_unit : str, optional
        What dates and durations are counted in, from "second" to "year". The default is "day".
    split : bool, optional
        Whether to start a new life at each overhaul, which is a step back that lies over six robust deviations from
        the other steps and undoes over half of that life's wear. The step itself is then left out of the fit.

    Returns
    -------
    WearFit

    Warns
    -----
    OverhaulWarning
        If there is such a step and `split` is false, or if a single stray reading makes one.
    UnequalWearWarning
        If the units' drifts differ at the 1% level.

    Examples
    --------
    >>> fit = fit_wear([0, 10, 30, 0, 20, 25], [0.0, 0.13, 0.29, 0.02, 0.19, 0.28], units="aaabbb")
    >>> round(fit.drift, 4), round(fit.volatility, 4)
    (0.01, 0.0116)
    """
    given, (times, time_unit) = times, _elapsed(times, time_unit)
    clock, signal = _column("times", times), _column("readings", readings)
    if len(signal) != len(clock):
        raise ValueError(f"there are {len(clock)} times but {len(signal)} readings")
    labels, readers = _number_units(units, len(clock))
    with np.errstate(all="ignore"):
        gaps, changes, owners, ends = _increments(clock, signal, readers)
        overhauls, strays = find_overhauls(gaps, changes, owners)
        kept = ~overhauls if split else slice(None)
        fit = _estimate(gaps[kept], changes[kept], owners[kept], labels)
    order, origin = np.lexsort((clock, readers)), _first_date(given) if time_unit else None
    wear = gaps[kept], changes[kept], owners[kept]
    history = History(labels, readers[order], clock[order], signal[order], *wear, origin, time_unit)
    fit = replace(fit, time_unit=time_unit, overhauls=(*ends[overhauls].tolist(),), strays=(*ends[strays].tolist(),))
    fit = replace(fit, _history=history)
    if not np.isfinite([fit.drift, fit.drift_error, fit.volatility, *fit.unit_drifts.values()]).all():
        raise ValueError("the times and readings differ by too many orders of magnitude to fit in double precision")
    if fit.overhauls and not split:
        message = (
            f"the step back to {_some(fit.overhauls)} looks like an overhaul, but is counted as wear; "
            "pass split=True to start a new life there"
        )
        warnings.warn(message, OverhaulWarning, stacklevel=2)
    if fit.strays:
        message = f"{_some(fit.strays)} lies far from the readings around it, but is counted as wear; is it mistyped?"
        warnings.warn(message, OverhaulWarning, stacklevel=2)
    if fit.p_value is not None and fit.p_value < _SIGNIFICANCE:
        warnings.warn(
            f"the units wear at different speeds (p = {fit.p_value:.2g}): their drifts run from "
            f"{min(fit.unit_drifts.values()):.3g} to {max(fit.unit_drifts.values()):.3g}. The common drift of "
            f"{fit.drift:.3g} understates the risk of an early failure; see each unit's own drift",
            UnequalWearWarning,
            stacklevel=2,
        )
    return fit


def _some(positions: tuple[int, ...]) -> str:
    return f"readings[{positions[0]}]" + (f" (and {len(positions) - 1:,} more)" if len(positions) > 1 else "")


def _elapsed(times: Any, time_unit: str | None) -> tuple[Any, str | None]:
    """Dates or durations as numbers, with their unit. Anything else is returned as it is."""
    name = "day" if time_unit is None else time_unit_named(str(time_unit))
    if name is None:
        raise ValueError(unknown("time_unit", time_unit, SECONDS))
    try:
        array = np.asarray(times)
    except ValueError:
        return times, None
    seconds = _seconds(array) if array.ndim == 1 and array.size and not np.ma.is_masked(times) else None
    if seconds is None and time_unit is not None:
        raise ValueError("time_unit is for dates and durations; times that are numbers keep the unit that they have")
    return (times, None) if seconds is None else (seconds / SECONDS[name], name)


def _seconds(times: Any) -> Any:
    """The seconds since the first of some dates, or in some durations. None if the times are neither."""
    if times.dtype.kind not in "mMO":
        return None
    if times.dtype.kind == "O":
        items = [_moment(item) for item in times.tolist()]
        if not any(isinstance(item, datetime | timedelta) for item in items):
            return None
        missing = np.array([str(item) in ("None", "NaT", "nan", "<NA>") for item in items])
    else:
        missing = np.isnat(times)
    if missing.any():
        raise ValueError(f"times[{missing.argmax()}] is missing; leave out the rows that lack a value")
    if times.dtype.kind == "O":
        try:
            return np.array([(item - items[0]).total_seconds() for item in items])
        except (TypeError, AttributeError):
            raise TypeError("times must be all dates or all durations, and all or none with a time zone") from None
    if np.datetime_data(times.dtype)[0] in ("Y", "M"):  # NumPy gives these no length in seconds.
        if times.dtype.kind == "m":
            return times.astype("m8[M]").astype(float) * SECONDS["month"]
        times = times.astype("M8[D]")
    return (times - times[0]) / np.timedelta64(1, "s")


def _first_date(times: Any) -> datetime | None:
    """The date from which `_seconds` counts, or None for durations."""
    first = np.asarray(times)[0]
    moment = _moment(first.astype("datetime64[us]").item() if isinstance(first, np.datetime64) else first)
    return moment if isinstance(moment, datetime) else None


def _moment(item: Any) -> Any:
    """A date as a `datetime`. One with a time zone goes to UTC, since Python ignores daylight saving within a zone."""
    item = getattr(item, "start_time", item)  # of a pandas period
    if isinstance(item, datetime):
        return item.astimezone(UTC) if item.tzinfo else item
    return datetime.combine(item, time()) if isinstance(item, date) else item


def _column(name: str, values: ArrayLike) -> Floats:
    numbers = as_numbers(name, values)
    if numbers.ndim != 1:
        raise ValueError(f"{name} must be a flat list with an entry for each reading, but its shape is {numbers.shape}")
    if not np.isfinite(numbers).all():
        row = np.isfinite(numbers).argmin()
        raise ValueError(f"{name}[{row}] must be finite, not {numbers[row]}; leave out the rows that lack a value")
    return numbers


def _number_units(units: Any, size: int) -> tuple[list[Hashable], Integers]:
    """The labels in order of first appearance, and each reading's place among them."""
    if units is None:
        return [0], np.zeros(size, dtype=int)
    places: dict[Hashable, int] = {}
    try:
        column = units.tolist() if hasattr(units, "tolist") else units
        owners = np.array([places.setdefault(label, len(places)) for label in column], dtype=int)
    except TypeError:
        raise TypeError("units must list a label, such as a name or a number, for each reading") from None
    if len(owners) != size:
        raise ValueError(f"there are {size} readings but {len(owners)} labels in units")
    for label, place in places.items():
        if label is None or str(label) in ("nan", "<NA>"):
            raise ValueError(f"units[{np.argmax(owners == place)}] is {label}, but every reading needs a unit")
    return list(places), owners


def _increments(times: Floats, readings: Floats, owners: Integers) -> tuple[Floats, Floats, Integers, Integers]:
    """For each step from a reading to the same unit's next: the time, the change, the unit, and that next reading.

    Repeated rows count once.
    """
    order = np.lexsort((times, owners))
    gaps, changes, same_unit = np.diff(times[order]), np.diff(readings[order]), np.diff(owners[order]) == 0
    clashes = same_unit & (gaps == 0) & (changes != 0)
    if clashes.any():
        one, other = order[clashes.argmax() :][:2]
        raise ValueError(
            f"readings[{one}] and readings[{other}] differ, but are of one unit at one time, {times[one]:.15g}; "
            "average them, or tell their units apart with units="
        )
    kept = same_unit & (gaps > 0)
    if kept.sum() < 2:
        raise ValueError(
            f"a fit needs at least 2 changes between successive readings of a unit, but there are {kept.sum()}"
        )
    return gaps[kept], changes[kept], owners[order][1:][kept], order[1:][kept]


def _estimate(gaps: Floats, changes: Floats, owners: Integers, labels: list[Hashable]) -> WearFit:
    from scipy.linalg import norm  # It scales its argument, so no square overflows.
    from scipy.special import fdtrc

    def scatter(misses: Any, times: Any) -> float:
        return float(norm(misses / np.sqrt(times), check_finite=False))

    present, owners = np.unique(owners, return_inverse=True)
    count, units = len(gaps), len(present)
    spans, totals = np.bincount(owners, gaps), np.bincount(owners, changes)
    drift, drifts = float(totals.sum() / spans.sum()), totals / spans
    volatility = scatter(changes - drift * gaps, gaps) / math.sqrt(count)

    p_value, own_volatility = None, volatility
    if 1 < units < count:
        own_volatility = scatter(changes - drifts[owners] * gaps, gaps) / math.sqrt(count - units)
        between = scatter(totals - drift * spans, spans) / math.sqrt(units - 1)
        rounding = 1e-10 * scatter(changes, gaps)  # Readings on exact straight lines leave only this much.
        ratio = between / max(own_volatility, rounding) if between else 0.0
        p_value = float(fdtrc(units - 1, count - units, ratio * ratio))
    names = [labels[unit] for unit in present]
    return WearFit(
        drift=drift,
        drift_error=volatility / math.sqrt(spans.sum()),
        volatility=volatility,
        volatility_error=volatility / math.sqrt(2 * count),
        increments=count,
        p_value=p_value,
        unit_drifts=dict(zip(names, drifts.tolist(), strict=True)),
        unit_drift_errors=dict(zip(names, (own_volatility / np.sqrt(spans)).tolist(), strict=True)),
    )
