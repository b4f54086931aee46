"""Chain: the front door."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
import scipy

from ctmc import _arguments, _classes, _hitting, _sensitivity, _stationary, _transient
from ctmc._matrix import exit_rates, off_diagonal_rates
from ctmc._types import Floats, Mask

__all__ = ["Chain"]


class Chain:
    """A continuous-time Markov chain, from its generator or only its off-diagonal rates.

    Entry [i, j] of `matrix` is the rate from state i to state j. It may be dense, sparse or lists, and is copied.
    `states` names the states. `labels` names sets of states, and `rewards` names arrays with a rate for each state.

    >>> Chain([[0, 1], [3, 0]]).stationary().probabilities
    array([0.75, 0.25])
    """

    def __init__(
        self,
        matrix: Any,
        states: Sequence[Hashable] | None = None,
        *,
        labels: Mapping[str, Any] | None = None,
        rewards: Mapping[str, Any] | None = None,
    ) -> None:
        self._rates = off_diagonal_rates(matrix)
        size = self._rates.shape[0]
        self.states = _arguments.state_names(states, size)
        self.labels = {
            name: _arguments.state_mask(marked, size, {}, f"labels[{name!r}]")
            for name, marked in (labels or {}).items()
        }
        self.rewards = {
            name: _arguments.reward_rates(rates, size, {}, f"rewards[{name!r}]")
            for name, rates in (rewards or {}).items()
        }

    def __len__(self) -> int:
        return self._rates.shape[0]

    def __repr__(self) -> str:
        return f"<Chain with {len(self):,} states and {self._rates.nnz:,} transitions>"

    @cached_property
    def generator(self) -> scipy.sparse.csr_array:
        """The generator Q: the rates, with minus their row sums on the diagonal."""
        return scipy.sparse.csr_array(self._rates - scipy.sparse.diags_array(exit_rates(self._rates)))

    def classes(self) -> _classes.Classes:
        """The closed classes, which the chain never leaves, and the transient states.

        >>> Chain([[0, 1, 1], [0, 0, 0], [0, 0, 0]]).classes()
        Classes(closed=[array([1]), array([2])], transient=array([0]))
        """
        return _classes.classes(self._rates)

    def stationary(
        self,
        method: str = "auto",
        tol: float = 1e-10,
        guess: Any = None,
        start: Any = None,
        *,
        backend: str | None = None,
    ) -> _stationary.StationaryResult:
        """The long-run distribution, within `tol` in the 1-norm, or else a ConvergenceError.

        "gth" is elimination without subtraction, which gets even the smallest probabilities right. "gauss-seidel"
        iterates, from `guess` (an earlier result, or its probabilities) if there is one. "auto" chooses.
        A chain with several closed classes needs `start`, a state's index, a distribution or a label's name.

        >>> Chain([[0, 1, 3], [0, 0, 0], [0, 0, 0]]).stationary(start=0).probabilities
        array([0.  , 0.25, 0.75])
        """
        if method not in _stationary.METHODS:
            raise ValueError(f"method must be one of {', '.join(map(repr, _stationary.METHODS))}, not {method!r}")
        if guess is not None:
            guess = _arguments.weights(getattr(guess, "probabilities", guess), len(self), "guess")
        if start is not None:
            start = self._start(start)
        request = _stationary.Request(method, _arguments.tolerance(tol), guess, backend)
        return _stationary.solve(self._rates, start, request)

    @overload
    def sensitivity(
        self, reward: Any, generator_derivative: Mapping[str, Any], *, backend: str | None = None
    ) -> dict[str, float]: ...

    @overload
    def sensitivity(self, reward: Any, generator_derivative: object, *, backend: str | None = None) -> float: ...

    def sensitivity(self, reward: Any, generator_derivative: Any, *, backend: str | None = None) -> Any:
        """The derivative of the long-run mean of `reward`, given that of the generator or only of its rates.

        A dict of such matrices gives a dict of derivatives, for the cost of one.

        >>> Chain([[0, 1], [3, 0]]).sensitivity([1, 0], [[0, 1], [0, 0]])
        -0.1875
        """
        several = isinstance(generator_derivative, Mapping) and not scipy.sparse.issparse(generator_derivative)
        changes = []
        for key, matrix in generator_derivative.items() if several else [(None, generator_derivative)]:
            name = f"generator_derivative[{key!r}]" if several else "generator_derivative"
            changes.append(off_diagonal_rates(matrix, name, signed=True))
            if changes[-1].shape != self._rates.shape:
                raise ValueError(f"{name} has the shape {changes[-1].shape}, but the chain has {len(self)} states")
        slopes = _sensitivity.derivatives(self._rates, self._reward(reward), changes, backend)
        return dict(zip(generator_derivative, slopes, strict=True)) if several else slopes[0]

    def hitting_time(self, targets: Any, reward: Any = None, *, backend: str | None = None) -> Floats:
        """From each state, the mean time until `targets` is entered; inf where it may be missed.

        `targets` is an index, several, a boolean mask or a label's name. With `reward`, a rate for each state or a
        reward's name, the answer is the mean reward earned in that time.

        >>> Chain([[0, 2, 0], [10, 0, 1], [0, 0, 0]]).hitting_time(2)
        array([6.5, 6. , 0. ])
        """
        rates = np.ones(len(self)) if reward is None else self._reward(reward)
        return _hitting.mean_reward(self._rates, self._mask(targets, "targets"), rates, backend)

    def hitting_probability(
        self,
        targets: Any,
        within: Any = None,
        avoid: Any = None,
        *,
        backend: str | None = None,
        workers: int | None = None,
    ) -> Floats:
        """From each state, the chance of entering `targets`: ever, or `within` a time; and before `avoid`.

        Both sets are given as for `hitting_time`, and a state in both is a target. Several times give [time, state].

        >>> Chain([[0, 1, 3], [1, 0, 0], [1, 0, 0]]).hitting_probability(1, avoid=2)
        array([0.25, 1.  , 0.  ])
        """
        targets, avoid = self._mask(targets, "targets"), self._mask([] if avoid is None else avoid, "avoid")
        if within is None or (isinstance(within, float) and within == math.inf):
            return _hitting.probability(self._rates, targets, avoid, backend)
        return _transient.backward(self._rates, targets, avoid, within, backend, workers)

    def transient(
        self, times: Any, start: Any = 0, *, backend: str | None = None, workers: int | None = None
    ) -> Floats:
        """The distribution at each time, as [time, state]; for a single number, as [state].

        `start` is a state's index, a distribution or a label's name. The times, in any order, share one pass.

        >>> Chain([[0, 1], [3, 0]]).transient([0, 0.5]).round(4)
        array([[1.    , 0.    ],
               [0.7838, 0.2162]])
        """
        return _transient.forward(self._rates, self._start(start), times, False, backend, workers)

    def occupancy(
        self, times: Any, start: Any = 0, *, backend: str | None = None, workers: int | None = None
    ) -> Floats:
        """The mean time spent in each state up to each time: the integral of `transient`, in the same shape.

        >>> Chain([[0, 1], [3, 0]]).occupancy(100)
        array([75.0625, 24.9375])
        """
        return _transient.forward(self._rates, self._start(start), times, True, backend, workers)

    def _mask(self, states: Any, name: str) -> Mask:
        return _arguments.state_mask(states, len(self), self.labels, name)

    def _reward(self, reward: Any) -> Floats:
        return _arguments.reward_rates(reward, len(self), self.labels | self.rewards)

    def _start(self, start: Any) -> Floats:
        if not isinstance(start, str):
            return _arguments.distribution(start, len(self))
        marked = self._mask(start, "start")
        if not marked.any():
            raise ValueError(f"start is the label {start!r}, which no state has")
        return marked / marked.sum()
