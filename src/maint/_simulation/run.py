"""Simulating any model, with durations that need not be exponential."""

import importlib
import secrets
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ctmc._backend import choose
from ctmc._limits import limits
from ctmc._types import Floats
from maint._core.durations import by_name
from maint._core.events import Sampler
from maint._core.model import Model
from maint._core.parameters import Parameter, check, non_negative, positive
from maint._simulation.estimates import SLICES, Simulation

_BYTES_PER_CLOCK = {"compiled": 200, "python": 300}
_BYTES_PER_TALLY = 24_000
_LONGEST_BLOCK = 32768


def simulate(
    model: Model[Any],
    horizon: float,
    *,
    seed: int | np.random.Generator | None = None,
    durations: Mapping[str, Any] | None = None,
    warmup: float | None = None,
    backend: str | None = None,
) -> Simulation:
    """Estimate a model's measures from one long run.

    Parameters
    ----------
    model : Model
        A single case of one of the models in the table below.
    horizon : float
        The time over which the run is measured.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same run.
    durations : dict, optional
        Replaces exponential times, by name, with a constant, a frozen SciPy distribution, an `ExponentialMixture`, a
        `PhaseType` or a list of observed times. Each is used as it is: the rate that it replaces no longer counts.
    warmup : float, optional
        The time to run first, by default a tenth of the horizon.
    backend : {"compiled", "python"}, optional
        As for the model's `solve`.

    Returns
    -------
    Simulation
        The estimates as attributes, with their confidence intervals.

    Notes
    -----
    | model          | durations                                    |
    | -------------- | -------------------------------------------- |
    | OnDemandFleet  | failure, repair, order, order_end            |
    | DedicatedFleet | failure (one, or a list by channel), repair  |
    | SparesNetwork  | failure, replacement, repair, spare_failure  |
    | MonitoredUnit  | lead                                         |
    | InspectedUnit  | lead                                         |

    Examples
    --------
    >>> import maint
    >>> fleet = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1,
    ...                             order_rate=1, order_end_rate=1)
    >>> run = simulate(fleet, horizon=1e5, seed=1, durations={"repair": 1.0})
    >>> round(run.pei3, 2), round(fleet.solve().pei3, 2)
    (0.94, 0.91)
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as an OnDemandFleet, not a {type(model).__name__}")
    if not model._simulation:
        raise TypeError(f"a {type(model).__name__} cannot be simulated; solve gives its measures for exponential times")
    model._require_one_case("simulate()")
    horizon = _length(positive(), "horizon", horizon)
    warmup = horizon / 10 if warmup is None else _length(non_negative(), "warmup", warmup)
    if not (1e-300 < horizon < 1e300 and warmup < 1e9 * horizon):
        raise ValueError(f"a horizon of {horizon:g} after a warmup of {warmup:g} cannot be timed in double precision")
    seed, backend = _whole_seed(seed), choose(backend)

    rules = importlib.import_module(model._simulation)
    plan = rules.plan(model, by_name(durations, rules.DURATIONS))
    limits.check("memory", _BYTES_PER_CLOCK[backend] * plan.clocks + _BYTES_PER_TALLY * plan.tallies)
    streams = [_blocks(sampler, seed, stream) for stream, sampler in enumerate(plan.streams)]
    ends = warmup + np.linspace(0, horizon, SLICES + 1)
    totals = np.empty((len(ends), plan.tallies))
    events = rules.EVENTS.load(backend).run(plan.sizes, model._channels, streams, ends, totals)
    means = totals[1:] / np.diff(ends)[:, None]
    return Simulation(
        model, means, plan, exponential=not durations, horizon=horizon, warmup=warmup, seed=seed, events=events
    )


def _length(parameter: Parameter, name: str, value: Any) -> float:
    length = check(name, value, parameter)
    if type(length) is not float:
        raise ValueError(f"{name} must be a single number, not {value!r}")
    return length


def _whole_seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(53)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a whole number that is not negative, a NumPy Generator or None, not {seed!r}")
    return int(seed)


def _blocks(sampler: Sampler, seed: int, stream: int) -> Iterator[Floats]:
    """Draws without end. Each stream has its own generator, so two designs with one seed share most of their luck."""
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream,))))
    count = 128
    while True:
        yield sampler(rng, count)
        count = min(4 * count, _LONGEST_BLOCK)
