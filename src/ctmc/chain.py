"""The class `Chain`, whose methods check their arguments and pass each question on to its own module."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
import scipy

from ctmc import _arguments, _classes, _hitting, _labelled, _progress, _sensitivity, _stationary, _transient
from ctmc._matrix import exit_rates, off_diagonal_rates
from ctmc._types import Floats, Mask

__all__ = ["Chain"]


class Chain:
    """A continuous-time Markov chain with a finite number of states.

    Parameters
    ----------
    matrix : array_like, sparse array or DataFrame, shape (n, n)
        Entry [i, j] is the rate from state i to state j. Give the generator, or the rates with a diagonal of zeros.
        A frame's rows and columns are matched by name, and a masked entry is no move. The matrix is copied.
    states : sequence of hashable, optional
        A name for each state. Methods take a state's name or its index, but a whole number is always an index.
    labels : mapping, optional
        Named sets of states, each given as a state, several states or a boolean mask.
    rewards : mapping, optional
        Named reward rates, each given as an array, or as a dict or a series by state.

    Attributes
    ----------
    states, labels, rewards
        As given, with each label as a mask and each reward as an array. The default states are ``range(n)``.

    Raises
    ------
    ValueError
        If a rate is negative or not finite, a generator's row does not sum to 0, or `ctmc.limits` is passed.

    Examples
    --------
    >>> Chain([[0, 1], [3, 0]], states=["up", "down"]).stationary().probabilities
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
        matrix, states = _labelled.matrix_and_states(matrix, states)
        self._rates = off_diagonal_rates(matrix)
        self.states = _arguments.state_names(states, len(self))
        self.labels: dict[str, Mask] = {}
        self.rewards: dict[str, Floats] = {}
        for name, marked in () if labels is None else labels.items():
            self.labels[name] = self._mask(marked, f"labels[{name!r}]", {})
        for name, rates in () if rewards is None else rewards.items():
            self.rewards[name] = _arguments.reward_rates(rates, len(self), {}, f"rewards[{name!r}]", self.states)

    @classmethod
    def from_moves(
        cls,
        moves: Any,
        states: Sequence[Hashable] | None = None,
        *,
        labels: Mapping[str, Any] | None = None,
        rewards: Mapping[str, Any] | None = None,
    ) -> Chain:
        """Build a chain from its moves. Repeated moves add up, and a move to the same state is ignored.

        Parameters
        ----------
        moves : iterable, DataFrame or mapping
            Triples (from, to, rate), a frame with those columns, or a dict of dicts ``moves[from][to]``.
        states, labels, rewards : optional
            As for `Chain`. By default the states are in the order in which they first appear.

        Returns
        -------
        Chain

        Examples
        --------
        >>> Chain.from_moves([("up", "down", 0.1), ("down", "up", 2)]).hitting_time("down")
        array([10.,  0.])
        """
        return cls(*_labelled.from_moves(moves, states), labels=labels, rewards=rewards)

    def __len__(self) -> int:
        return self._rates.shape[0]

    def __repr__(self) -> str:
        return f"<Chain with {len(self):,} states and {self._rates.nnz:,} transitions>"

    @cached_property
    def generator(self) -> scipy.sparse.csr_array:
        """The generator Q as a CSR array: the rates, with minus their row sums on the diagonal."""
        return scipy.sparse.csr_array(self._rates - scipy.sparse.diags_array(exit_rates(self._rates)))

    def classes(self) -> _classes.Classes:
        """Find the closed classes, which the chain never leaves, and the transient states.

        Returns
        -------
        Classes
            The indices of the states in each closed class, and those of all other states.

        Examples
        --------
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
        rtol: float | None = _stationary.RTOL,
        backend: str | None = None,
    ) -> _stationary.StationaryResult:
        """Find the long-run distribution p, which solves p Q = 0.

        Parameters
        ----------
        method : {"auto", "gth", "gauss-seidel", "aggregation"}
            "gth" is elimination without subtraction [1]_, which gets even the smallest probabilities right.
            "gauss-seidel" iterates, which suits chains that are too wide to eliminate. "aggregation" iterates on
            several levels, which suits wide chains that are stiff or have wells. "auto" chooses by the cost.
        tol : float
            The error that is allowed, in the 1-norm.
        guess : StationaryResult or array_like, optional
            Where iteration begins, such as the result for a similar chain. Only "gauss-seidel" uses it.
        start : int, array_like or str, optional
            The start of the chain, as for `transient`. It is needed only if there are several closed classes.
        rtol : float or None
            The error that is allowed in each probability above 1e-280, as a share of that probability. None checks
            only `tol`, which is quicker, but may leave a rare state wrong by orders of magnitude.
        backend : {"compiled", "python"}, optional
            The compiled kernels, which are the default, or their Python fallback.

        Returns
        -------
        StationaryResult
            The `probabilities`, with the method that found them and their `error` and `relative_error`.

        Raises
        ------
        ConvergenceError
            If the error cannot be brought within `tol`.
        ValueError
            If the chain has several closed classes and `start` is not given.

        Warns
        -----
        RuntimeWarning
            If some probabilities cannot be shown to be within `rtol`. The message says how many.

        References
        ----------
        .. [1] W. K. Grassmann, M. I. Taksar and D. P. Heyman, "Regenerative analysis and steady state distributions
           for Markov chains", Operations Research 33, 1107-1116, 1985.

        Examples
        --------
        >>> Chain([[0, 1, 3], [0, 0, 0], [0, 0, 0]]).stationary(start=0).probabilities
        array([0.  , 0.25, 0.75])
        """
        if method not in _stationary.METHODS:
            raise ValueError(f"method must be one of {', '.join(map(repr, _stationary.METHODS))}, not {method!r}")
        if guess is not None:
            guess = _arguments.weights(getattr(guess, "probabilities", guess), len(self), "guess", self.states)
        if start is not None:
            start = self._start(start)
        if rtol is not None:
            rtol = _arguments.tolerance(rtol, "rtol")
        request = _stationary.Request(method, _arguments.tolerance(tol), guess, backend, rtol=rtol)
        with _progress.Task("long run"):
            result = _stationary.solve(self._rates, start, request)
        _stationary.check_rounding(result, request.tol)
        return result

    @overload
    def sensitivity(
        self, reward: Any, generator_derivative: Mapping[str, Any], *, backend: str | None = None
    ) -> dict[str, float]: ...

    @overload
    def sensitivity(self, reward: Any, generator_derivative: object, *, backend: str | None = None) -> float: ...

    def sensitivity(self, reward: Any, generator_derivative: Any, *, backend: str | None = None) -> Any:
        """Find the derivative of a long-run mean reward with respect to a parameter of the rates [1]_.

        Parameters
        ----------
        reward : array_like or str
            A rate for each state, the name of a reward, or the name of a label, which earns 1 in its states.
        generator_derivative : array_like, sparse array or mapping
            The derivative of the generator, or only of its off-diagonal rates. A dict of them shares one solve.
        backend : {"compiled", "python"}, optional
            The compiled kernels, which are the default, or their Python fallback.

        Returns
        -------
        float or dict
            The derivative, or a dict of derivatives with the same keys.

        Raises
        ------
        ConvergenceError
            If the rates are too far apart, or parts of the chain too weakly linked, for an accurate answer.
        ValueError
            If the chain has several closed classes.

        References
        ----------
        .. [1] P. J. Schweitzer, "Perturbation theory and finite Markov chains", Journal of Applied Probability 5,
           401-413, 1968.

        Examples
        --------
        >>> Chain([[0, 1], [3, 0]]).sensitivity([1, 0], [[0, 1], [0, 0]])
        -0.1875
        """
        several = isinstance(generator_derivative, Mapping) and not scipy.sparse.issparse(generator_derivative)
        changes = []
        for key, matrix in generator_derivative.items() if several else [(None, generator_derivative)]:
            name = f"generator_derivative[{key!r}]" if several else "generator_derivative"
            aligned, _ = _labelled.matrix_and_states(matrix, self.states, name, signed=True)
            changes.append(off_diagonal_rates(aligned, name, signed=True))
            if changes[-1].shape != self._rates.shape:
                raise ValueError(f"{name} has the shape {changes[-1].shape}, but the chain has {len(self)} states")
        with _progress.Task("sensitivity"):
            derivatives = _sensitivity.derivatives(self._rates, self._reward(reward), changes, backend)
        return dict(zip(generator_derivative, derivatives, strict=True)) if several else derivatives[0]

    def hitting_time(self, targets: Any, reward: Any = None, *, backend: str | None = None) -> Floats:
        """Find the mean time, or the mean reward earned, until a set of states is entered.

        Parameters
        ----------
        targets : int, array_like or str
            One or several indices, labels or names of states; or a boolean mask.
        reward : array_like or str, optional
            A rate for each state, or the name of a reward or a label. The default rate of 1 measures time.
        backend : {"compiled", "python"}, optional
            The compiled kernels, which are the default, or their Python fallback.

        Returns
        -------
        ndarray, shape (n,)
            The mean from each starting state. It is inf where the targets may never be entered.

        Raises
        ------
        ConvergenceError
            If iteration fails and the chain is too large to eliminate.
        OverflowError
            If a finite mean is beyond the range of a double.

        Examples
        --------
        >>> Chain([[0, 2, 0], [10, 0, 1], [0, 0, 0]]).hitting_time(2)
        array([6.5, 6. , 0. ])
        """
        rates = np.ones(len(self)) if reward is None else self._reward(reward)
        with _progress.Task("hitting time"):
            return _hitting.mean_reward(self._rates, self._mask(targets, "targets", self.labels), rates, backend)

    def hitting_probability(
        self,
        targets: Any,
        within: Any = None,
        avoid: Any = None,
        *,
        backend: str | None = None,
        workers: int | None = None,
    ) -> Floats:
        """Find the probability that a set of states is entered.

        Parameters
        ----------
        targets : int, array_like or str
            One or several indices, labels or names of states; or a boolean mask.
        within : float or array_like, optional
            The time allowed, or several such times. By default there is no limit.
        avoid : int, array_like or str, optional
            States that must not be visited first, given like `targets`. A state in both sets is a target.
        backend, workers : optional
            As for `transient`.

        Returns
        -------
        ndarray, shape (..., n)
            The probability from each starting state. The leading axes are those of `within`.

        Raises
        ------
        ConvergenceError
            As for `hitting_time` or, with `within`, as for `transient`.

        Examples
        --------
        >>> Chain([[0, 1, 3], [1, 0, 0], [1, 0, 0]]).hitting_probability(1, avoid=2)
        array([0.25, 1.  , 0.  ])
        """
        targets = self._mask(targets, "targets", self.labels)
        avoid = self._mask([] if avoid is None else avoid, "avoid", self.labels)
        with _progress.Task("hitting probability"):
            if within is None or (isinstance(within, float) and within == math.inf):
                return _hitting.probability(self._rates, targets, avoid, backend)
            return _transient.backward(self._rates, targets, avoid, within, backend, workers)

    def transient(
        self, times: Any, start: Any = 0, *, backend: str | None = None, workers: int | None = None
    ) -> Floats:
        """Find the distribution at each time t, which is start exp(Q t).

        The method is uniformisation [1]_, or scaling and squaring where a stiff chain makes that quicker.

        Parameters
        ----------
        times : float or array_like
            Finite times from 0 on, in any order. Ask for all of them in one call, since they share one pass.
        start : int, array_like or str
            A state's index or name, a distribution, or a label, whose states are then equally likely.
        backend : {"compiled", "python"}, optional
            The compiled kernels, which are the default, or their Python fallback.
        workers : int, optional
            The most threads that squaring may use; by default, one for each core. The answer does not depend on it.

        Returns
        -------
        ndarray, shape (..., n)
            The probability of each state. The leading axes are those of `times`.

        Raises
        ------
        ConvergenceError
            If the chain is so large and stiff that the answer would take more than a day.

        References
        ----------
        .. [1] A. Jensen, "Markoff chains as an aid in the study of Markoff processes", Skandinavisk
           Aktuarietidskrift 36, 87-91, 1953.

        Examples
        --------
        >>> Chain([[0, 1], [3, 0]]).transient([0, 0.5]).round(4)
        array([[1.    , 0.    ],
               [0.7838, 0.2162]])
        """
        with _progress.Task("transient"):
            return _transient.forward(self._rates, self._start(start), times, False, backend, workers)

    def occupancy(
        self, times: Any, start: Any = 0, *, backend: str | None = None, workers: int | None = None
    ) -> Floats:
        """Find the mean time spent in each state up to each time, which is the integral of `transient`.

        Parameters
        ----------
        times, start, backend, workers
            As for `transient`.

        Returns
        -------
        ndarray, shape (..., n)
            The mean time in each state. The leading axes are those of `times`.

        Examples
        --------
        >>> Chain([[0, 1], [3, 0]]).occupancy(100)
        array([75.0625, 24.9375])
        """
        with _progress.Task("occupancy"):
            return _transient.forward(self._rates, self._start(start), times, True, backend, workers)

    def _mask(self, states: Any, name: str, labels: Mapping[str, Mask]) -> Mask:
        return _arguments.state_mask(states, len(self), labels, name, self.states)

    def _reward(self, reward: Any) -> Floats:
        return _arguments.reward_rates(reward, len(self), self.labels | self.rewards, "reward", self.states)

    def _start(self, start: Any) -> Floats:
        return _arguments.start(start, self.labels, self.states)
