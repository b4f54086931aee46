"""Lengths of time that need not be exponential: constants, phase-type times, distributions and observed times."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctmc._types import Floats, Mask
from maint._core.parameters import check, finite, non_negative, positive, unknown


@dataclass(frozen=True, init=False)
class ExponentialMixture:
    """A time that is exponential at one of several rates, picked at random.

    Parameters
    ----------
    rates, weights : array_like
        The rates, and the weight of each. The weights are scaled to sum to 1.

    Examples
    --------
    >>> ExponentialMixture(rates=[1, 0.2], weights=[0.8, 0.2]).mean()
    1.8
    """

    rates: tuple[float, ...]
    weights: tuple[float, ...]

    def __init__(self, rates: ArrayLike, weights: ArrayLike) -> None:
        speeds = np.atleast_1d(check("rates", rates, positive()))
        shares = np.atleast_1d(check("weights", weights, non_negative()))
        if speeds.ndim != 1 or speeds.shape != shares.shape:
            raise ValueError(
                f"rates and weights must be flat lists of one length, not of shapes {speeds.shape} and {shares.shape}"
            )
        if not shares.any():
            raise ValueError("at least one of the weights must be positive")
        if abs(sum(shares.tolist()) - 1) > 1e-15:
            shares = shares / shares.max()
            shares = shares / shares.sum()
        object.__setattr__(self, "rates", tuple(speeds.tolist()))
        object.__setattr__(self, "weights", tuple(shares.tolist()))

    def mean(self) -> float:
        """The mean time."""
        return sum(weight / rate for rate, weight in zip(self.rates, self.weights, strict=True))


@dataclass(frozen=True, init=False)
class PhaseType:
    """The time that a job takes to pass through phases, each of which lasts an exponential time.

    Parameters
    ----------
    initial : array_like, shape (p,)
        The chance that the job begins in each phase. They sum to 1.
    rates : array_like, shape (p, p)
        The subgenerator. `rates[a, b]` is the rate from phase a to phase b, and `-rates[a, a]` is the whole rate of
        leaving phase a. What a row lacks to sum to 0 is the rate at which the job ends there.

    Examples
    --------
    A diagnosis of half an hour is followed, three times out of four, by two hours of work:

    >>> PhaseType(initial=[1, 0], rates=[[-2, 1.5], [0, -0.5]]).mean()
    2.0
    """

    initial: tuple[float, ...]
    rates: tuple[tuple[float, ...], ...]

    def __init__(self, initial: ArrayLike, rates: ArrayLike) -> None:
        chances = np.atleast_1d(check("initial", initial, non_negative()))
        matrix = np.atleast_2d(check("rates", rates, finite()))
        if chances.ndim != 1 or matrix.shape != 2 * chances.shape:
            raise ValueError(
                "initial must be a flat list, and rates a square matrix with a row for each of its entries, "
                f"but their shapes are {chances.shape} and {matrix.shape}"
            )
        if abs(chances.sum() - 1) > 1e-9:
            raise ValueError(f"the chances in initial must sum to 1, not to {chances.sum():.12g}")
        between = matrix - np.diag(matrix.diagonal())
        if (between < 0).any():
            a, b = np.argwhere(between < 0)[0]
            raise ValueError(f"rates[{a}, {b}] is {matrix[a, b]:g}, but a rate between two phases cannot be negative")
        exits = exit_rates(matrix)
        if (exits < 0).any():
            a = exits.argmin()
            raise ValueError(
                f"row {a} of rates sums to {-exits[a]:g}, but must not sum to more than 0: "
                f"rates[{a}, {a}] is minus the whole rate of leaving that phase"
            )
        if not (can_end := reached(exits > 0, between.T)).all():
            raise ValueError(f"a job in phase {can_end.argmin()} never ends: it leads to no row that sums to below 0")
        object.__setattr__(self, "initial", tuple(chances.tolist()))
        object.__setattr__(self, "rates", tuple(map(tuple, matrix.tolist())))

    def mean(self) -> float:
        """The mean time."""
        return float(np.linalg.solve(np.negative(self.rates), np.ones(len(self.initial))) @ self.initial)


def exit_rates(subgenerator: Floats) -> Floats:
    """The rate of ending in each phase. What is only the rounding of a row's sum counts as 0."""
    exits = -subgenerator.sum(axis=1)
    return np.where(np.abs(exits) > 1e-14 * np.abs(subgenerator.diagonal()), exits, 0)


def reached(phases: Mask, rates: Floats) -> Mask:
    """These phases, and all that they lead to."""
    found = frontier = phases
    while frontier.any():
        frontier = (rates[frontier] > 0).any(axis=0) & ~found
        found = found | frontier
    return found


class Duration:
    """A checked time, as a model or a simulation uses it. `given` is what the user passed."""

    given: Any
    mean: float

    @property
    def rate(self) -> float:
        """One over the mean."""
        return 1 / self.mean if self.mean else math.inf

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Up to `count` independent lengths."""
        raise NotImplementedError

    def _identity(self) -> Any:
        return self.given

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Duration) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return repr(self.given)


class Constant(Duration):
    def __init__(self, length: float) -> None:
        self.given = self.mean = length

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.full(count, self.mean)


class Exponential(Duration):
    def __init__(self, mean: float) -> None:
        self.given, self.mean = ("exponential", mean), mean

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        lengths = rng.standard_exponential(min(count, 4096))  # Asking is cheap, and so few stay in the cache.
        lengths *= self.mean
        return lengths


def at_rate(rate: float) -> Duration:
    """The exponential time. At a rate of 0 it never ends."""
    return Exponential(1 / rate) if rate > 1e-300 else Constant(math.inf)


class Mixture(Duration):
    def __init__(self, mixture: ExponentialMixture) -> None:
        self.given, self.mean = mixture, mixture.mean()

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_exponential(count) / rng.choice(self.given.rates, count, p=self.given.weights)


class Phased(Duration):
    def __init__(self, time: PhaseType) -> None:
        self.given, self.mean = time, time.mean()

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        rates, order = np.array(self.given.rates), len(self.given.initial)
        leaving = -rates.diagonal()
        # The chances of the next phase, summed along each row. The rest is the chance of ending.
        bounds = np.cumsum(rates + np.diag(leaving), axis=1) / leaving[:, None]
        lengths, running = np.zeros(count), np.arange(count)
        phases = rng.choice(order, count, p=self.given.initial)
        while running.size:
            lengths[running] += rng.standard_exponential(running.size) / leaving[phases]
            phases = (rng.random((running.size, 1)) >= bounds[phases]).sum(axis=1)
            running, phases = running[phases < order], phases[phases < order]
        return lengths


class Observed(Duration):
    """Each of a list of times is equally likely."""

    def __init__(self, name: str, times: ArrayLike) -> None:
        self.given = check(name, times, non_negative())
        if np.ndim(self.given) != 1 or not len(self.given):
            raise ValueError(f"{name} must be a flat list of observed times, not one of shape {np.shape(self.given)}")
        self.mean = float(self.given.mean())

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(self.given, count)

    def _identity(self) -> Any:
        return self.given.tobytes()

    def __repr__(self) -> str:
        return f"<{len(self.given):,} observed times with mean {self.mean:.15g}>"


class Distribution(Duration):
    """One of SciPy's, continuous or discrete: a frozen distribution, or a random variable such as `stats.Uniform`."""

    def __init__(self, name: str, given: Any) -> None:
        self.name, self.given = name, given
        self.frozen = hasattr(given, "rvs")
        try:
            with np.errstate(all="ignore"):
                mean, (low, high) = given.mean(), given.support()
        except TypeError as error:
            raise TypeError(f"{name} lacks parameters; freeze the distribution, as in stats.gamma(3)") from error
        if np.ndim(mean):
            raise ValueError(f"{name} must be one distribution, but its parameters are arrays of shape {mean.shape}")
        self.mean, self.low, self.high = float(mean), float(low), float(high)
        if math.isnan(self.low):
            raise ValueError(f"{name} is {self!r}, whose parameters are not valid")
        if self.low < 0:
            raise ValueError(
                f"{name} is {self!r}, which can be negative; "
                "use a distribution that starts at 0 or later, such as gamma, lognorm or truncnorm"
            )
        if not math.isfinite(self.mean):
            raise ValueError(f"{name} is {self!r}, which has no finite mean")

    @property
    def is_discrete(self) -> bool:
        """A random variable has a `pmf` even if it is continuous, and calling that may never end."""
        if self.frozen:
            return hasattr(self.given, "pmf")
        return any(base.__name__ == "DiscreteDistribution" for base in type(self.given).__mro__)

    def survival(self, times: Floats) -> Floats:
        """The chance that the duration is longer than each time."""
        with np.errstate(all="ignore"):
            chances = np.array(self.given.sf(times) if self.frozen else self.given.ccdf(times), dtype=float)
            if not self.frozen and np.isnan(chances).any():  # SciPy's quadrature fails on a range of one rounding step.
                return np.where(np.isnan(chances), 1 - self.given.cdf(times), chances)
        return chances

    @cached_property
    def variance(self) -> float:
        """It may be infinite, or NaN where SciPy means the same."""
        with np.errstate(all="ignore"):
            return float(self.given.var() if self.frozen else self.given.variance())

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        drawn = self.given.rvs(size=count, random_state=rng) if self.frozen else self.given.sample(count, rng=rng)
        lengths = np.ascontiguousarray(drawn, dtype=float)
        if lengths.shape != (count,) or not lengths.min() >= 0:
            raise ValueError(f"{self.name} is {self!r}, which drew something other than {count} lengths of time")
        return lengths

    @cached_property
    def _fingerprint(self) -> tuple[float, ...]:
        return (self.mean, self.low, self.high, *self.survival(self.mean * np.geomspace(1e-3, 1e3, 201)).tolist())

    def _identity(self) -> Any:
        """SciPy compares distributions by address, which a copy or a pickle does not keep."""
        return np.array(self._fingerprint).tobytes()

    def __repr__(self) -> str:
        if not hasattr(self.given, "dist"):
            return f"<{type(self.given).__name__} with mean {self.mean:.15g}>" if self.frozen else str(self.given)
        arguments = [*map(str, self.given.args), *(f"{key}={value}" for key, value in self.given.kwds.items())]
        return f"{self.given.dist.name}({', '.join(arguments)})"


def is_random(value: Any) -> bool:
    """Whether a value is meant as a distribution rather than as numbers."""
    return isinstance(value, ExponentialMixture | Duration) or hasattr(type(value), "support")


def duration(name: str, value: Any) -> Duration:
    """The checked form of a number or a distribution, or an error that names `name`."""
    if isinstance(value, Duration):
        return value
    if isinstance(value, ExponentialMixture):
        return Mixture(value)
    if isinstance(value, PhaseType):
        return Phased(value)
    if is_random(value):
        return Distribution(name, value)
    if isinstance(value, list | tuple) or np.ndim(value):
        return Observed(name, value)
    if not isinstance(value, Real | Decimal):
        raise TypeError(
            f"{name} must be a number, a frozen SciPy distribution, an ExponentialMixture, a PhaseType or a list of "
            f"observed times, not {value!r}"
        )
    return Constant(check(name, value, non_negative()))


def by_name(durations: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """A `durations` argument, with its names checked."""
    if durations is not None and not isinstance(durations, Mapping):
        raise TypeError(f"durations must be a dict such as {{{names[0]!r}: 1.5}}, not {durations!r}")
    for name in durations or ():
        if name not in names:
            raise ValueError(unknown("duration", name, names))
    return dict(durations or {})
