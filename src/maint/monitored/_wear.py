"""Estimating a wear signal's drift and volatility from readings.

Under Brownian motion the changes x between a unit's successive readings, a time t apart, are independent and normal,
with mean drift · t and variance volatility² · t. The maximum-likelihood estimates from n changes are

    drift = Σ x / Σ t,    volatility² = Σ (x - drift · t)² / t / n.
"""

import math
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctmc._types import Floats, Integers
from maint._core.parameters import as_numbers

_SIGNIFICANCE = 0.01
_UNITS_SHOWN = 20


class UnequalWearWarning(UserWarning):
    """The units wear at clearly different speeds, so one drift for all understates the risk of an early failure."""


@dataclass(frozen=True, repr=False)
class WearFit:
    """What `fit_wear` found. Each `_error` is a standard error.

    `increments` counts the changes between successive readings. `unit_drifts` and `unit_drift_errors` give, by label,
    the drift of each unit that was read at least twice. `p_value` is from the F test that all units share one drift,
    and is None if the readings are too few for it.
    """

    drift: float
    drift_error: float
    volatility: float
    volatility_error: float
    increments: int
    p_value: float | None
    unit_drifts: dict[Hashable, float]
    unit_drift_errors: dict[Hashable, float]

    def to_dict(self) -> dict[str, Any]:
        """Each field's name and value."""
        return asdict(self)

    def __repr__(self) -> str:
        lines = [
            f"Wear fitted to {self.increments} increments, with standard errors",
            f"  drift       {self.drift:.6g} ± {self.drift_error:.2g}",
            f"  volatility  {self.volatility:.6g} ± {self.volatility_error:.2g}",
        ]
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


def fit_wear(times: ArrayLike, readings: ArrayLike, units: Iterable[Hashable] | None = None) -> WearFit:
    """The maximum-likelihood drift and volatility of a wear signal, for a `MonitoredUnit`.

    The arguments are the columns of a table with a row for each reading, in any order and at any spacing. `units`
    labels the unit that was read; left out, all readings are of one unit. A repair starts a new life, which needs a new
    label. Warns with `UnequalWearWarning` if the units' drifts differ at the 1% level.

    >>> fit = fit_wear([0, 10, 30, 0, 20, 25], [0.0, 0.13, 0.29, 0.02, 0.19, 0.28], units="aaabbb")
    >>> round(fit.drift, 4), round(fit.volatility, 4)
    (0.01, 0.0116)
    """
    clock, signal = _column("times", times), _column("readings", readings)
    if len(signal) != len(clock):
        raise ValueError(f"there are {len(clock)} times but {len(signal)} readings")
    labels, owners = _number_units(units, len(clock))
    with np.errstate(all="ignore"):
        gaps, changes, owners = _increments(clock, signal, owners)
        fit = _estimate(gaps, changes, owners, labels)
    if not np.isfinite([fit.drift, fit.drift_error, fit.volatility, *fit.unit_drifts.values()]).all():
        raise ValueError("the times and readings differ by too many orders of magnitude to fit in double precision")
    if fit.p_value is not None and fit.p_value < _SIGNIFICANCE:
        warnings.warn(
            f"the units wear at different speeds (p = {fit.p_value:.2g}): their drifts run from "
            f"{min(fit.unit_drifts.values()):.3g} to {max(fit.unit_drifts.values()):.3g}. The common drift of "
            f"{fit.drift:.3g} understates the risk of an early failure; see each unit's own drift",
            UnequalWearWarning,
            stacklevel=2,
        )
    return fit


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


def _increments(times: Floats, readings: Floats, owners: Integers) -> tuple[Floats, Floats, Integers]:
    """The time and the change from each reading to the same unit's next, and that unit. Repeated rows count once."""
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
    return gaps[kept], changes[kept], owners[order][1:][kept]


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
