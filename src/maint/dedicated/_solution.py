"""The measures of a dedicated fleet, under random routing or under a dispatcher's rule."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ctmc._types import Floats
from maint._core.cases import Routine
from maint._core.chain_solution import ChainSolution, Course
from maint._core.parameters import Count, check, per_channel, read_only
from maint._core.phases.solution import PhaseSolution
from maint._core.solution import Measure

_MARGINALS = Routine(compiled="maint.dedicated._kernel:marginals", python="maint.dedicated._fallback:marginals")
_LOG_WEIGHTS = Routine(compiled="maint.dedicated._kernel:log_weights", python="maint.dedicated._fallback:log_weights")


class DedicatedSolution(ChainSolution):
    """The measures of a `DedicatedFleet`. Those per channel have the channel as their last axis."""

    availability = Measure("share of all demand that is served")
    broken = Measure("units in repair or waiting for it")
    in_repair = Measure("units in repair")
    awaiting_repair = Measure("broken units waiting for a crew")
    idle_crews = Measure("crews with nothing to repair")
    throughput = Measure("repairs per unit of time", time_power=-1)
    log_normalizer = Measure("minus the logarithm of the chance that all units are broken")
    serviceable = Measure("units in working order", per_channel=True)
    operating = Measure("units at work", per_channel=True)
    standby = Measure("working units beyond the demand", per_channel=True)
    unserved = Measure("demand with no unit", per_channel=True)
    channel_availability = Measure("share of the channel's demand that is served", per_channel=True)
    in_repair_for = Measure("units in repair that will go to the channel", per_channel=True)
    channel_throughput = Measure("units received per unit of time", per_channel=True, time_power=-1)
    standby_time = Measure("time that a repaired unit stands by before it works", per_channel=True, time_power=1)
    serviceable_time = Measure("time from a unit's repair to its next failure", per_channel=True, time_power=1)

    @cached_property
    def marginals(self) -> Floats:
        """[k, n] is the chance that channel k has n serviceable units, after any times. Worked out on first use."""
        return self._tabulate(_MARGINALS.load(self._backend), _marginals_over_time, axes=2)

    def probability(self, state: ArrayLike) -> Any:
        """The chance that the channels hold exactly these numbers of serviceable units.

        Parameters
        ----------
        state : array_like
            The serviceable units in each channel.

        Returns
        -------
        float or ndarray
            The chance, in the shape of a measure.
        """
        held = read_state(self._model, state)
        chance = self._long_run_chance(held) if self._times is None else self._chance_over_time(held)
        return chance if chance.shape else float(chance)

    def _chance_over_time(self, held: tuple[int, ...]) -> Floats:
        return self._over_time(partial(_chance_of, held), axes=0)

    def _long_run_chance(self, held: tuple[int, ...]) -> Floats:
        weights, solved = self._weights, np.equal(self._statuses, 0)
        broken = np.where(solved, np.asarray(self.model.units) - sum(held), np.full(self._model.shape, -1))
        if (broken < 0).all():
            return np.where(solved, np.zeros(broken.shape), np.nan)
        in_shop = np.take_along_axis(weights[..., -1, :], np.maximum(broken, 0)[..., None], axis=-1)[..., 0]
        chance = np.exp(weights[..., range(len(held)), held].sum(axis=-1) + in_shop)
        return np.where(solved, np.where(broken < 0, 0, chance), np.nan)

    @cached_property
    def _weights(self) -> Floats:
        """[station, n]: logarithms that sum to a state's log probability. The shop is the last station."""
        return self._in_the_long_run(_LOG_WEIGHTS.load(self._backend), axes=2)


class DedicatedPhaseSolution(PhaseSolution, DedicatedSolution):
    """The measures of a `DedicatedFleet` whose repair times are given."""

    _exact_only = ("log_normalizer",)

    @property
    def log_normalizer(self) -> Any:
        """Minus the logarithm of the chance that all units are broken."""
        if "log_normalizer" not in self._names():
            raise AttributeError("log_normalizer needs a phase-type repair time: no fit comes close to so rare a state")
        return self._measures["log_normalizer"]._read(self)

    def _long_run_chance(self, held: tuple[int, ...]) -> Floats:
        return self._tabulate(
            lambda case: np.array(case.solve(self._backend).probability(held)), partial(_chance_of, held), axes=0
        )


def _chance_of(held: tuple[int, ...], course: Course) -> Floats:
    return course.chances @ (course.states == held).all(axis=1)


def _marginals_over_time(course: Course) -> Floats:
    size = int(course.states.max()) + 1
    chances = [[np.bincount(held, p, size) for held in course.states.T] for p in course.chances]
    return np.reshape(chances, (len(course.chances), course.states.shape[1], size))


def read_state(model: Any, state: ArrayLike) -> tuple[int, ...]:
    held = check("state", state, per_channel(Count("")))
    if type(held) is not tuple or len(held) != model._channels:
        raise ValueError(f"state must list the units in each of the {model._channels} channels, not {state!r}")
    return held


class RuledSolution(DedicatedSolution):
    """The measures of a `DedicatedFleet` under a `Rule`. Its model's `routing` plays no part in them."""

    _course: Course

    @classmethod
    def _of(cls, model: Any, course: Course, backend: str | None) -> Self:
        """From the long-run distribution. Each channel gets the share of the repairs that its failures have."""
        failures = course.chances[0] @ np.minimum(course.states, model.demand) * model.failure_rate
        found = model.replace(routing=failures)._measure(course)
        solution = cls(model, np.hstack([found[name][0] for name in cls._measures]).tolist(), backend)
        solution._course = course
        return solution

    @cached_property
    def marginals(self) -> Floats:
        """[k, n] is the chance that channel k has n serviceable units."""
        chances = _marginals_over_time(self._course)[0]
        return read_only(np.pad(chances, [(0, 0), (0, self.model.units + 1 - chances.shape[1])]))

    def _long_run_chance(self, held: tuple[int, ...]) -> Floats:
        return _chance_of(held, self._course)[0]
