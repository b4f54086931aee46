"""Chain: the front door."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

from scipy import sparse

from ctmc import _arguments, _stationary, _transient
from ctmc._matrix import off_diagonal_rates
from ctmc._types import Floats

__all__ = ["Chain"]


class Chain:
    """A continuous-time Markov chain, from its generator or only its off-diagonal rates.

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
        if states is not None and len(states) != size:
            raise ValueError(f"states has {len(states)} entries, but the matrix has {size} rows")
        self.states = range(size) if states is None else states
        self.labels = {
            name: _arguments.state_mask(marked, size, {}, f"labels[{name!r}]")
            for name, marked in (labels or {}).items()
        }
        self.rewards = {
            name: _arguments.reward_rates(rates, size, {}, f"rewards[{name!r}]")
            for name, rates in (rewards or {}).items()
        }

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<Chain with {len(self):,} states and {self._rates.nnz:,} transitions>"

    @cached_property
    def generator(self) -> sparse.csr_array:
        """The generator Q: the rates, with minus their row sums on the diagonal."""
        return sparse.csr_array(self._rates - sparse.diags_array(self._rates.sum(axis=1)))

    def stationary(
        self, method: str = "auto", tol: float = 1e-10, *, backend: str | None = None
    ) -> _stationary.StationaryResult:
        """The long-run distribution, by "gth" elimination or "gauss-seidel" iteration."""
        return _stationary.solve(self._rates, method, tol, backend)

    def transient(
        self, times: Any, start: Any = 0, *, backend: str | None = None, workers: int | None = None
    ) -> Floats:
        """The distribution at each time, as [time, state]; for a single number, as [state].

        `start` is a state's index or a distribution. The times may come in any order, and share one pass.

        >>> Chain([[0, 1], [3, 0]]).transient([0, 0.5]).round(4)
        array([[1.    , 0.    ],
               [0.7838, 0.2162]])
        """
        return _transient.forward(
            self._rates, _arguments.distribution(start, len(self)), times, False, backend, workers
        )

    def occupancy(
        self, times: Any, start: Any = 0, *, backend: str | None = None, workers: int | None = None
    ) -> Floats:
        """The mean time spent in each state up to each time: the integral of `transient`, in the same shape.

        >>> Chain([[0, 1], [3, 0]]).occupancy(100)
        array([75.0625, 24.9375])
        """
        return _transient.forward(self._rates, _arguments.distribution(start, len(self)), times, True, backend, workers)
