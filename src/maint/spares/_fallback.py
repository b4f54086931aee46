"""The spares network in plain Python: a cut that grows until its edges carry no weight in any measure."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ctmc._fallback.lumping import iterate_with_lumping
from ctmc._limits import limits
from ctmc._types import Floats, Integers
from maint._core.enumerate import Enumerated, long_run, rate_matrix, tabulate

_GAUSS_SEIDEL, _CAPACITY = 1, 2


class Network(NamedTuple):
    spares: int
    failure_rate: float
    replacement_crews: int
    replacement_rate: float
    repair_crews: int
    repair_rate: float
    spare_failure_rate: float
    active_units: int | None

    def in_place(self, i: Any) -> Any:
        return (self.active_units - i) / self.active_units if self.active_units else 1 + 0 * i

    def moves(self, i: int, j: int) -> Iterator[tuple[tuple[int, int], float]]:
        serviceable = self.spares + i - j
        installing = min(i, self.replacement_crews, serviceable)
        for (to_i, to_j), rate in [
            ((i - 1, j), installing and installing * self.replacement_rate),
            ((i, j - 1), min(j, self.repair_crews) * self.repair_rate),
            ((i, j + 1), (serviceable - installing) * self.spare_failure_rate),
            ((i + 1, j + 1), self.failure_rate * self.in_place(i)),
        ]:
            yield (max(to_j - self.spares, 0) if math.isinf(self.replacement_rate) else to_i, to_j), rate

    def cut(self, last_i: int, last_j: int, last_s: int) -> Enumerated:
        def broken(i: int) -> range:
            most_serviceable = 0 if i and math.isinf(self.replacement_rate) else last_s
            return range(max(self.spares + i - most_serviceable, 0), min(self.spares + i, last_j) + 1)

        limits.check("states", last_i)
        limits.check("states", sum(len(broken(i)) for i in range(last_i + 1)))
        return tabulate([(i, j) for i in range(last_i + 1) for j in broken(i)], self.moves)

    def amounts(self, i: Integers, j: Integers) -> dict[str, Any]:
        """What each state adds to each mean."""
        serviceable = self.spares + i - j
        installing = np.minimum(np.minimum(i, serviceable), self.replacement_crews)
        in_repair, awaiting_spare = np.minimum(j, self.repair_crews), np.maximum(i - serviceable, 0)
        return {
            "missing": i,
            "broken": j,
            "in_replacement": installing,
            "in_repair": in_repair,
            "awaiting_repair": j - in_repair,
            "in_stock": serviceable - installing,
            "awaiting_spare": awaiting_spare,
            "awaiting_crew": i - installing - awaiting_spare,
            "all_active": i == 0,
            "stockout": serviceable == installing,
            "availability": self.in_place(i),
        }

    def capacity(self) -> float:
        supply, crews = self.repair_crews * self.repair_rate, self.replacement_crews
        if self.active_units:
            return math.inf
        if self.spare_failure_rate == 0 or math.isinf(self.replacement_rate):
            return min(supply, crews * self.replacement_rate)
        size = 64
        while True:
            limits.check("states", size)
            s = np.arange(size)
            leaving = np.minimum(s, crews) * self.replacement_rate + np.maximum(s - crews, 0) * self.spare_failure_rate
            p = softmax(np.append(0, np.cumsum(np.log(supply / leaving[1:]))))
            if p[-1] < 1e-22 or p[:crews].sum() < 1e-17:
                return float(p @ np.minimum(s, crews) * self.replacement_rate)
            size *= 2


def solve_cut(network: Network, method: int, tol: float) -> tuple[Integers, Floats, float]:
    """The states, their probabilities and the estimated error."""
    spares, most_missing = network.spares, network.active_units or math.inf
    ends = np.array([most_missing, spares + most_missing, spares + most_missing])
    crews = min(network.replacement_crews, 300), min(network.repair_crews, 300)
    last = np.array([sum(crews), spares + sum(crews), spares + sum(crews)]) + 12
    all_active = 0.0
    slack = 1 - network.failure_rate / network.capacity()
    while True:
        last = np.minimum(last, ends).astype(int)
        chain = network.cut(*last.tolist())
        i, j = chain[1].T.astype(int)
        coordinates = np.array([i, j, spares + i - j])
        amounts = np.array(list(network.amounts(i, j).values()))
        if method == _GAUSS_SEIDEL and network.failure_rate > 0:
            p, error = iterate_with_lumping(rate_matrix(chain), coordinates, amounts, tol / 2)
        else:
            p, error = long_run(chain), 1e-15 / slack
        terms = amounts * p
        shares = terms / np.maximum(terms.sum(axis=1, keepdims=True), 1e-280)
        # The tail beyond an edge is taken to be a tenth of the cut long, and to weigh as much as the edge throughout.
        beyond = (shares @ (coordinates == last[:, None]).T).max(axis=0) * (2 + last / 10) * (last < ends)
        beyond[0] *= 1 + spares  # The edge can block each of the failures that lead to a shortage.
        beyond[2] /= slack
        if beyond.sum() <= tol / 2 and network.active_units and (last < ends).any():
            # No edge tells whether the cut blocks the rare runs that end an overload, so a wider one must.
            before, all_active = all_active, p[i == 0].sum()
            if all_active < 1e-3 and abs(all_active - before) > tol * all_active:
                last = 2 * last
                continue
        if beyond.sum() <= tol / 2 or not error <= tol:
            return chain[1], p, error + beyond.sum()
        growth = np.clip(np.log(tol / 20) / np.log(np.clip(beyond, 1e-300, 0.5)), 1.1, 2.5)  # as if it were geometric
        last = np.where(beyond > tol / 8, last * growth + 1, last)


def enumerate_chain(*values: Any) -> Enumerated:
    return Network(*values[:-3]).cut(*values[-3:])


def probabilities(*values: Any) -> Floats:
    states, p, _ = solve_cut(Network(*values[:-2]), *values[-2:])
    table = np.zeros(states.max(axis=0) + 1)
    table[tuple(states.T)] = p
    return table


def solve_case(*values: Any) -> dict[str, Any] | None:
    network, (method, tol) = Network(*values[:-2]), values[-2:]
    services = network.replacement_rate, network.repair_rate
    rates = [network.failure_rate, network.spare_failure_rate, *services]
    if min(services) < 1e-100 * max(filter(math.isfinite, rates)):
        return None
    if method == _CAPACITY:
        return defaultdict(network.capacity)
    if network.failure_rate >= (1 - 1e-12) * network.capacity():
        return None
    states, p, error = solve_cut(network, method, tol)
    measures = {name: (p * amount).sum() / p.sum() for name, amount in network.amounts(*states.T.astype(int)).items()}
    if network.failure_rate > 0:
        downtime = measures["missing"] / (network.failure_rate * measures["availability"])
    else:
        first_repair = 1 / (min(network.spares + 1, network.repair_crews) * network.repair_rate)
        downtime = 1 / network.replacement_rate + measures["stockout"] * first_repair
    return {**measures, "mean_downtime": downtime, "error": error}
