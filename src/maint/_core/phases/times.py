"""The times of jobs: which of them `solve` takes, and the phases of those that have any."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats
from maint._core.durations import Distribution, Duration, Mixture, Phased, by_name, duration, exit_rates, reached


class Phases(NamedTuple):
    """The chances of the first phase, and the subgenerator. In a fit, some chances and rates may be negative."""

    initial: Floats
    rates: Floats

    @property
    def order(self) -> int:
        return len(self.initial)

    @property
    def between(self) -> Floats:
        """The rates from each phase to the others."""
        return self.rates - np.diag(self.rates.diagonal())

    @property
    def exits(self) -> Floats:
        return exit_rates(self.rates)

    @property
    def is_signed(self) -> bool:
        return bool(self.initial.min() < 0 or self.between.min() < 0)


def job_times(model: Any, durations: Any) -> dict[str, Duration]:
    """The `durations` of `solve`, checked. A job called "repair" replaces `repair_rate`."""
    for name in durations if isinstance(durations, Mapping) else ():
        if name not in model._jobs and (not model._jobs or f"{name}_rate" in model._parameters):
            raise ValueError(_not_a_job(model, name))
    times = {name: duration(name, given) for name, given in by_name(durations, (*model._jobs,) or ("repair",)).items()}
    for name, time in times.items():
        if not model._parameters[f"{name}_rate"].low <= time.rate <= model._parameters[f"{name}_rate"].high:
            raise ValueError(f"{name} is {time!r}, but must have a positive mean")
    return times


def _not_a_job(model: Any, name: str) -> str:
    kind = model._declaration.__name__
    if model._jobs:
        return (
            f"solve cannot treat the duration {name!r} exactly: of a {kind} it takes only {' and '.join(model._jobs)}, "
            "as a crew sees such a job through to its end. Use maint.simulate, which takes any duration"
        )
    if getattr(model._parameters.get(f"{name}_time"), "may_be_random", False):
        return f"give the duration {name!r} to the {kind} as {name}_time, which is exact; or use maint.simulate"
    if model._simulation:
        return f"solve cannot treat the duration {name!r} of a {kind} exactly; use maint.simulate"
    return (
        f"solve cannot treat the duration {name!r} of a {kind} exactly, since its jobs may be interrupted. To see how "
        "much that time matters, use maint.simulate on the nearest of the two fleets and the spares network"
    )


def is_phase_type(time: Duration) -> bool:
    return isinstance(time, Phased | Mixture) or (isinstance(time, Distribution) and _erlang_stages(time) > 0)


def exact_phases(time: Duration) -> Phases | None:
    """The phases that a job can be in, if the time is phase-type."""
    if isinstance(time, Phased):
        initial, rates = np.array(time.given.initial), np.array(time.given.rates)
    elif isinstance(time, Mixture):
        initial, rates = np.array(time.given.weights), -np.diag(time.given.rates)
    elif isinstance(time, Distribution) and (stages := _erlang_stages(time)):
        limits.check("memory", 32.0 * stages**2)
        return Phases(np.eye(1, stages)[0], (np.eye(stages, k=1) - np.eye(stages)) * (stages / time.mean))
    else:
        return None
    used = reached(initial > 0, rates)
    return Phases(initial[used] / initial.sum(), rates[used][:, used])


def _erlang_stages(time: Distribution) -> int:
    """The shape of a gamma distribution that starts at 0, if that is whole; and else 0."""
    if time.low or getattr(getattr(time.given, "dist", None), "name", "") not in ("gamma", "erlang", "expon"):
        return 0
    shape = time.mean**2 / time.variance
    return round(shape) if abs(shape - round(shape)) < 1e-12 * shape else 0
