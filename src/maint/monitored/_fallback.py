"""The monitored unit in plain Python, on the scale from start = 0 to threshold = 1.

Every formula here also takes complex numbers. A derivative is the imaginary part of the answer to a parameter with a
tiny imaginary part, which is exact to rounding because nothing is subtracted.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyder, polyval
from scipy.optimize import brentq
from scipy.special import erfcx, wrightomega

from ctmc._types import Floats
from maint.monitored import _survival as table

_NODES, _WEIGHTS = leggauss(16)
_STEP = 1e-30


class _Race(NamedTuple):
    """Of the lead time R against the passage time T over a distance. Times are in mean lead times."""

    down: Any  # E[max(R - T, 0)]
    late: Any  # P(R > T)
    up: Any  # E[min(R, T)]
    saving: Any  # how fast `down` falls as the distance grows


class _Unit(NamedTuple):
    drift: Any
    volatility: Any
    mean_lead: Any
    repair_cost: Any
    downtime_cost: Any
    lead: Floats  # as RandomLead.rows

    def race(self, distance: Any) -> _Race:
        return race(self.lead, distance, self.drift * self.mean_lead, self.volatility * np.sqrt(self.mean_lead))

    def measures(self, limit: Any, distance: Any) -> dict[str, Any]:
        race, wearing = self.race(distance), limit / self.drift
        cycle_time, downtime = wearing + self.mean_lead, race.down * self.mean_lead
        uptime = wearing + race.up * self.mean_lead
        return {
            "cost": (self.repair_cost + self.downtime_cost * downtime) / cycle_time,
            "cycle_time": cycle_time,
            "downtime": downtime,
            "late_probability": race.late,
            "availability": 1 - downtime / cycle_time if race.down.real < 0.5 else uptime / cycle_time,
        }

    def gain(self, distance: Any) -> Any:
        """Positive where a longer distance would lower the cost."""
        race, price = self.race(distance), self.downtime_cost * self.mean_lead
        return price * (race.saving * (1 - distance + self.drift * self.mean_lead) - race.down) - self.repair_cost

    def best(self) -> tuple[float, float]:
        """The best limit, and its distance from the threshold."""
        if self.downtime_cost == 0:
            return 1.0, 0.0
        if self.lead.shape == (1, 2):
            return self._best_for_exponential()
        if self.repair_cost and self.repair_cost / self.downtime_cost < 1e-260 * (self.mean_lead + 1 / self.drift):
            return np.nan, 1.0  # The downtime that balances so cheap a repair underflows.
        if self.gain(1.0) >= 0:
            return 0.0, 1.0
        scale = min(self.drift * self.mean_lead + self.volatility * np.sqrt(self.mean_lead), 1)
        low, high = (scale, 1) if self.gain(scale) > 0 else (1e-18 * scale, scale)
        if self.gain(low) <= 0:
            return 1.0, 0.0
        distance = brentq(self.gain, low, high, xtol=1e-300, maxiter=2000)
        while self.volatility == 0 and self.gain(distance) > 0:  # The gain may jump, and the best is just past that.
            distance = np.nextafter(distance, 2)
        return 1 - distance, distance

    def _best_for_exponential(self) -> tuple[float, float]:
        wear, scatter = self.drift * self.mean_lead, self.volatility * np.sqrt(2 * self.mean_lead)
        theta = 2 / (np.hypot(wear, scatter) + wear)
        head_start = scatter * (scatter * theta) / 4  # 1 / θ - μ / λ, without the subtraction
        log_ratio = np.log(self.repair_cost) - np.log(self.mean_lead) - np.log(self.downtime_cost)
        u = wrightomega(log_ratio + theta * (1 - head_start)).real if self.repair_cost else 0.0
        limit = min(u / theta + head_start, 1.0)
        # At the optimum u + ln u is known, which gives the distance even where the limit rounds to 1.
        return limit, max((np.log(u) - log_ratio) / theta, 0.0) if u > 1 and limit else 1 - limit


def race(lead: Floats, distance: Any, drift: Any, volatility: Any) -> _Race:
    """The drift and the volatility are over one mean lead time."""
    return (_race_exponentials if lead.shape[1] == 2 else _race_table)(lead, distance, drift, volatility)


def _race_exponentials(phases: Floats, distance: Any, drift: Any, volatility: Any) -> _Race:
    rates, weights = phases.T
    size = max(drift.real, volatility.real)  # keeps the squares in range
    theta = 2 * rates / (size * np.sqrt((drift / size) ** 2 + 2 * rates * (volatility / size) ** 2) + drift)
    late = weights * np.exp(-distance * theta)
    up = -(weights * np.expm1(-distance * theta) / rates).sum()
    return _Race((late / rates).sum(), late.sum(), up, (late * theta / rates).sum())


def _race_table(pieces: Floats, distance: Any, drift: Any, volatility: Any) -> _Race:
    """Means over a = (drift T - distance) / (volatility √T), of density φ(a) 2 distance / (drift T + distance)."""
    if distance.real == 0:
        return _race_from_threshold(pieces, distance, drift.real, volatility.real)
    if volatility.real == 0:
        times, weights, mills = np.array([distance / drift]), np.ones(1), 0.5
        places = np.searchsorted(pieces[:, table.LEFT], times.real, side="right") - 1
    else:
        a, weights, places = _quadrature(pieces[1:, table.LEFT], distance, drift, volatility)
        times = _passage_time(a, distance, drift, volatility)
        root = volatility * np.sqrt(times)
        mills = drift * times / root * np.sqrt(np.pi / 2) * erfcx((drift * times + distance) / (root * np.sqrt(2)))
    rows = pieces[places].T[..., None]
    since, until = times - rows[table.LEFT], rows[table.RIGHT] - times
    u = 2 * since / (rows[table.RIGHT] - rows[table.LEFT]) - 1
    u = np.where(abs(u.real) > 1, np.sign(u.real), u)
    parts = (table.SURVIVAL, table.MEAN_BEFORE, table.MEAN_AFTER)
    survival, before, after = (polyval(u, rows[part], tensor=False) for part in parts)
    chances = weights * 2 * distance / (drift * times + distance)
    return _Race(
        (chances * (rows[table.TAIL] + until * after)).sum(),
        (chances * survival).sum(),
        (chances * (rows[table.HEAD] + since * before)).sum(),
        (weights * survival * 4 * times * (1 - mills) / (drift * times + distance)).sum(),
    )


def _race_from_threshold(pieces: Floats, distance: Any, drift: float, volatility: float) -> _Race:
    """To first order in a distance whose real part is 0, where T has no density to integrate."""
    saving, easing = _race_table(pieces, 1e-60 * drift, drift, volatility).saving, 0.0
    if distance.imag:  # The chance of being late falls as the downtime would if S were R's density.
        densities = pieces.copy()
        heights = polyder(pieces[:, table.SURVIVAL], axis=1) * -2 / np.diff(pieces[:, [table.LEFT, table.RIGHT]])
        densities[:, table.SURVIVAL] = np.pad(heights, [(0, 0), (0, 1)])
        easing = _race_table(densities, 1e-60 * drift, drift, volatility).saving
        if volatility:
            scatter = volatility * np.sqrt(pieces[1:, table.LEFT])
            a = drift * pieces[1:, table.LEFT] / scatter
            bracket = np.sqrt(2 / np.pi) - a * erfcx(a / np.sqrt(2))
            easing += pieces[1:, table.JUMP] @ (np.exp(-a * a / 2) * bracket / scatter)
    return _Race(1 - saving * distance, 1 - pieces[0, table.JUMP] - easing * distance, saving * distance, saving)


def _quadrature(edges: Floats, distance: Any, drift: Any, volatility: Any) -> tuple[Any, Any, Any]:
    """a and φ(a) da as [step, node], and each step's piece. No step crosses an edge or spans many doublings of T."""
    corners = (drift * edges - distance) / (volatility * np.sqrt(edges))
    knee = min(np.sqrt(drift.real) * np.sqrt(distance.real) / volatility.real, 1)
    near = 2.0 ** -np.arange(1, 2 - np.log2(max(knee, 1e-300)))
    cuts = np.sort(np.concatenate([np.arange(-38.0, 10), near, -near, corners[abs(corners.real + 14.5) < 23.5]]))
    middles, halves = (cuts[1:] + cuts[:-1])[:, None] / 2, np.diff(cuts)[:, None] / 2
    a = middles + halves * _NODES
    weights = halves * _WEIGHTS * np.exp(-a * a / 2) / np.sqrt(2 * np.pi)
    return a, weights, np.searchsorted(corners.real, middles.real.ravel())


def _passage_time(a: Any, distance: Any, drift: Any, volatility: Any) -> Any:
    root = np.sqrt((volatility * a) ** 2 + 4 * drift * distance)
    return np.where(a.real > 0, (root + volatility * a) / (2 * drift), 2 * distance / (root - volatility * a)) ** 2


def _prepare(model: Any) -> tuple[_Unit, float, float]:
    """The unit on the scale from 0 to 1, its limit, and the limit's distance from the threshold."""
    lead_time, action_limit = model._values["lead_time"], model.action_limit
    start, threshold = model.start, model.threshold
    span = np.float64(threshold - start)
    if lead_time is None:
        mean_lead, lead = 1 / model.lead_rate, np.ones((1, 2))
    else:
        mean_lead, lead = float(lead_time), getattr(lead_time, "rows", table.FIXED)
    drift, volatility = model.drift / span, model.volatility / abs(span)
    unit = _Unit(drift, volatility, np.float64(mean_lead), model.repair_cost, model.downtime_cost, lead)
    if action_limit is not None:
        return unit, (action_limit - start) / span, (threshold - action_limit) / span
    return unit, *(unit.best() if mean_lead else (1.0, 0.0))


def solve_case(model: Any) -> dict[str, Any]:
    unit, limit, distance = _prepare(model)
    reading, start, threshold = model.action_limit, model.start, model.threshold
    if reading is None:
        reading = start + limit * (threshold - start) if limit < 0.5 else threshold - distance * (threshold - start)
    if unit.mean_lead == 0:
        never_late = {"downtime": 0, "late_probability": 0, "availability": 1}
        cycle_time = limit / unit.drift
        return {"action_limit": reading, "cost": unit.repair_cost / cycle_time, "cycle_time": cycle_time, **never_late}
    measures = {name: max(value, 0.0) for name, value in unit.measures(limit, distance).items()}
    shares = {name: min(measures[name], 1.0) for name in ("late_probability", "availability")}
    return {"action_limit": reading, **measures, **shares}


def differentiate_case(model: Any, prices: dict[str, float]) -> dict[str, Any]:
    unit, limit, distance = _prepare(model)
    limit_price, cost_price = prices["action_limit"], prices["cost"]
    span, follows = model.threshold - model.start, model.action_limit is None and limit > 0 and distance > 0

    def derivatives(changed: _Unit, shift: complex, step: float) -> Floats:
        """Of the cost, of the other measures' priced sum, and of the gain."""
        measures = changed.measures(limit + shift, distance - shift)
        cost, others = measures.pop("cost"), sum(prices[name] * value for name, value in measures.items())
        return np.imag([cost, others, changed.gain(distance - shift)]) / step

    step = _STEP * (distance or unit.drift * unit.mean_lead)
    cost_by_limit, rest_by_limit, gain_by_limit = derivatives(unit, 1j * step, step)
    rest_by_limit += limit_price * span
    found = {}
    for name in unit._fields[:-1]:
        step = _STEP * (getattr(unit, name) or 1)
        cost, rest, gain = derivatives(unit._replace(**{name: getattr(unit, name) + 1j * step}), 0, step)
        # The best limit moves so as to keep the gain at 0, which does not change the cost.
        moved = -rest_by_limit * gain / gain_by_limit if follows and rest_by_limit else 0
        found[name] = cost_price * cost + rest + moved
    return {
        "drift": found["drift"] / span,
        "volatility": found["volatility"] / abs(span),
        "lead_rate": -found["mean_lead"] * unit.mean_lead**2,
        "lead_time": found["mean_lead"],
        "repair_cost": found["repair_cost"],
        "downtime_cost": found["downtime_cost"],
        "action_limit": (cost_price * cost_by_limit + rest_by_limit) / span,
    }
