"""What `simulate` returns: estimates and their confidence intervals.

The horizon is cut into 20 batches. Most measures are ratios of means, so their errors come from the jackknife: each
measure is worked out again with one batch left out. The same on 160 shorter slices shows whether to trust that.
"""

import warnings
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ctmc import ConvergenceError
from ctmc._types import Floats
from maint._core.events import Plan
from maint._core.model import Model
from maint._core.parameters import unknown
from maint._core.solution import brief

_BATCHES = 20
SLICES = 8 * _BATCHES

# Past this correlation between neighbouring slices, neighbouring batches are alike too and intervals come out narrow.
_MOST_CORRELATION = 0.6
_FEWEST_EPISODES = 3.5
# A run in which a heavily loaded queue happened to stay short looks calm, so there the load must decide, not the run.
_FEWEST_MEMORIES = 400
_UNSEEN_EVENTS = 30  # for how many events' time a measure may be 1 in a run, on average, and yet be missed by one


class Simulation:
    """The estimated measures of a simulated model, as attributes with the names that they have in its solution.

    Attributes
    ----------
    model, horizon, warmup, seed
        What was run.
    events : int
        The number of events, those of the warm-up included.
    """

    def __init__(
        self,
        model: Model[Any],
        means: Floats,
        plan: Plan,
        *,
        exponential: bool,
        horizon: float,
        warmup: float,
        seed: int,
        events: int,
    ) -> None:
        self.model, self.horizon, self.warmup, self.seed, self.events = model, horizon, warmup, seed, events
        self._memory, self._exponential = plan.memory, exponential
        batches = means.reshape(_BATCHES, -1, means.shape[1]).mean(axis=1)
        with np.errstate(all="ignore"):
            found = plan.measures(np.vstack([means.mean(axis=0), _leave_one_out(batches), _leave_one_out(means)]).T)
        # [sample] or [sample, channel]: the whole run, then without each batch, then without each slice.
        self._samples = {name: values.T for name, values in found.items() if not np.isnan(values.T[0]).any()}
        self._unseen = [name for name in found if name not in self._samples]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _plain(self._samples_of(name, AttributeError)[0])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._samples]

    def _samples_of(self, name: str, error: type[Exception] = ValueError) -> Floats:
        if name in self._unseen:
            raise error(f"this run has no estimate of {name}: what it is a mean over never happened")
        if name not in self._samples:
            raise error(unknown("simulated measure", name, self._samples))
        return self._samples[name]

    def to_dict(self) -> dict[str, Any]:
        """Each measure's name and estimate.

        Returns
        -------
        dict
            It leaves out a mean over something that never happened in the run.
        """
        return {name: getattr(self, name) for name in self._samples}

    def priced(self, **prices: Any) -> Any:
        """The sum of price × estimate over the named measures and parameters.

        Parameters
        ----------
        **prices : float or array_like
            As for `Solution.priced`.

        Returns
        -------
        float or ndarray
            The estimated sum.
        """
        return self._price(prices, 0)

    def _price(self, prices: Mapping[str, Any], samples: int | slice) -> Any:
        """The model's own solution class does the pricing, with the samples as its batch."""
        solution, rows = self.model._solution, []
        for name, measure in solution._measures.items():
            values = self._samples_of(name) if name in prices else self._samples.get(name)
            height = self.model._channels if measure.per_channel else 1
            rows.append(np.zeros((height, 1 + _BATCHES + SLICES)) if values is None else values.T)
        return solution(self.model, np.vstack(rows)[:, samples], None).priced(**prices)

    def interval(self, measure: str | Mapping[str, Any], confidence: float = 0.95) -> tuple[Any, Any]:
        """A confidence interval for a measure, or for a priced sum.

        Parameters
        ----------
        measure : str or dict
            A measure's name, or prices as for `priced`.
        confidence : float, optional
            The share of such intervals that are to hold the true value.

        Returns
        -------
        low, high : float or ndarray
            The ends, with an entry for each channel if the measure has them.

        Warns
        -----
        RuntimeWarning
            If the run is too short for the interval to be trusted, as when an event is too rare to have been seen.
        """
        if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
            raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}")
        if isinstance(measure, str):
            samples, what = self._samples_of(measure), measure
        elif not isinstance(measure, Mapping):
            raise TypeError(f"interval() takes the name of a measure or a dict of prices, not {measure!r}")
        elif np.ndim(self._price(measure, 0)):
            raise ValueError("an interval needs one price for each measure or channel, not arrays of prices")
        else:
            samples, what = self._price(measure, slice(None)), "the priced sum"
        margin = _margin(samples, float(confidence))
        doubt = self._doubt(measure, samples) or self._doubt_of_parts(measure, samples)
        if doubt:
            warnings.warn(
                f"the interval for {what} may be too narrow: {doubt}; use a longer horizon",
                RuntimeWarning,
                stacklevel=2,
            )
        return _plain(samples[0] - margin), _plain(samples[0] + margin)

    def _doubt(self, measure: str | Mapping[str, Any], samples: Floats) -> str | None:
        """Why the batches may not be independent and near normal, if there is a reason."""
        deviations = _deviations(samples, slice(-SLICES, None))
        squares = (deviations**2).sum(axis=0)
        if ((deviations[1:] * deviations[:-1]).sum(axis=0) > _MOST_CORRELATION * squares).any():
            return "it changes slowly for a run of this length"
        if self.horizon < _FEWEST_MEMORIES * self._memory and squares.any():
            return "it changes slowly for a run of this length, since the load is close to the capacity"
        if (squares**2 < _FEWEST_EPISODES * (deviations**4).sum(axis=0)).any():
            return "it rests on a few rare episodes"
        if (squares == 0).any() and ((squares == 0) & ~self._is_exact(measure, samples[0])).any():
            return "it never varied, but may do so rarely"
        return None

    def _doubt_of_parts(self, prices: str | Mapping[str, Any], samples: Floats) -> str | None:
        """A sum can look well behaved while a part of it that was hardly seen, at a high price, matters most."""
        if isinstance(prices, str):
            return None
        for name in filter(self._samples.__contains__, prices):
            own = self._samples[name].reshape(len(samples), -1)
            for channel, price in enumerate(np.broadcast_to(np.ravel(prices[name]), own.shape[1])):
                part = own[:, channel]
                if price and _is_hardly_seen(part):
                    missed = abs(price) * self._rare_amount(name, channel, part)
                    if missed > 0.7 * _margin(samples, 0.95):
                        return f"{name} was hardly seen, and at its price it may matter"
        return None

    def _rare_amount(self, name: str, channel: int, samples: Floats) -> float:
        """How much rare episodes may add to a measure that is nearly always one whole number."""
        if not self._exponential or self._solution is None:
            return max(_UNSEEN_EVENTS / max(self.events, 1), float(_margin(samples, 0.95)))
        exact = np.ravel(getattr(self._solution, name))[channel]
        return 0.0 if np.isclose(samples[0], exact, rtol=1e-12, atol=0) else 3 * abs(exact - np.round(samples[0]))

    def _is_exact(self, measure: str | Mapping[str, Any], estimate: Any) -> Any:
        """Whether the model's own solution has this value, as it does for a measure that cannot vary."""
        if self._solution is None:
            return np.False_
        exact = getattr(self._solution, measure) if isinstance(measure, str) else self._solution.priced(**measure)
        return np.isclose(estimate, exact, rtol=1e-12, atol=0)

    @cached_property
    def _solution(self) -> Any:
        """None if it is not to be had quickly."""
        try:
            return self.model.solve() if self.model._effort() < 1e8 else None
        except (ValueError, ConvergenceError):
            return None

    def __repr__(self) -> str:
        width = max(map(len, self._samples))
        lines = [f"{type(self.model).__name__} simulation, {self.events:,} events, with 95% intervals"]
        for name, samples in self._samples.items():
            margins = ", ".join(f"{margin:.2g}" for margin in np.atleast_1d(_margin(samples, 0.95))[:8])
            errors = margins if samples.ndim == 1 else f"[{margins}{', ...' if samples.shape[1] > 8 else ''}]"
            remark = "  (run too short)" if self._doubt(name, samples) else ""
            lines.append(f"  {name:<{width}}  {brief(samples[0])} ± {errors}{remark}")
        return "\n".join(lines)


def _is_hardly_seen(samples: Floats) -> bool:
    """Whether one measure never varied, or did so in too few slices for its mean to be near normal."""
    deviations = _deviations(samples, slice(-SLICES, None))
    return bool((deviations**2).sum() ** 2 <= 2 * _FEWEST_EPISODES * (deviations**4).sum())


def _plain(value: Any) -> Any:
    return value.copy() if np.ndim(value) else float(value)


def _leave_one_out(means: Floats) -> Floats:
    return (means.sum(axis=0) - means) / (len(means) - 1)


def _deviations(samples: Floats, part: slice) -> Floats:
    """From their mean, as a share of the estimate. 0 where only rounding varies or the estimate is infinite."""
    with np.errstate(all="ignore"):
        deviations = (samples[part] - samples[part].mean(axis=0)) / _scale(samples)
    return np.where(np.isinf(samples[0]) | (np.abs(deviations).max(axis=0) < 1e-13), 0, deviations)


def _scale(samples: Floats) -> Floats:
    return np.where(np.isfinite(samples[0]) & (samples[0] != 0), np.abs(samples[0]), 1)


def _margin(samples: Floats, confidence: float) -> Floats:
    """Half the interval. It is infinite if the estimate rests on a single batch."""
    from scipy.special import stdtrit

    deviations = _deviations(samples, slice(1, 1 + _BATCHES))
    error = _scale(samples) * np.sqrt((_BATCHES - 1) * (deviations**2).mean(axis=0))
    return np.where(np.isnan(error), np.inf, -stdtrit(_BATCHES - 1, (1 - confidence) / 2) * error)
