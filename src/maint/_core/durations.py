"""Lengths of time that need not be exponential: constants, mixtures of exponentials and SciPy's distributions."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctmc._types import Floats
from maint._core.parameters import check, non_negative, positive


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
    if is_random(value):
        return Distribution(name, value)
    if not isinstance(value, Real | Decimal):
        raise TypeError(f"{name} must be a number, a frozen SciPy distribution or an ExponentialMixture, not {value!r}")
    return Constant(check(name, value, non_negative()))
