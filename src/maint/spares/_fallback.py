"""The spares network in plain Python: a cut that grows until its edges carry no weight in any measure."""

import math
from typing import Any

import numpy as np
from scipy.special import softmax

from ctmc._fallback.lumping import iterate_with_lumping
from ctmc._family import Family
from ctmc._limits import limits
from ctmc._types import Floats
from maint._core.chain_solution import Course, as_grid
from maint._core.status import NOT_CONVERGED, OUT_OF_RANGE, OVERLOADED, SOLVED
from maint.spares import _cuts


def capacity(network: Any) -> float:
    """The rate of replacements when the backlog never ends, so that s alone is a birth-death chain."""
    supply, crews = network.repair_crews * network.repair_rate, network.replacement_crews
    if network.active_units:
        return math.inf
    if network.spare_failure_rate == 0 or math.isinf(supply + crews * network.replacement_rate):
        return min(supply, crews * network.replacement_rate)
    size = 64
    while True:
        limits.check("states", size)
        s = np.arange(size)
        leaving = (
            np.minimum(s, crews) * network.replacement_rate + np.maximum(s - crews, 0) * network.spare_failure_rate
        )
        p = softmax(np.append(0, np.cumsum(np.log(supply / leaving[1:]))))
        if p[-1] < 1e-22 or p[:crews].sum() < 1e-17:
            return float(p @ np.minimum(s, crews) * network.replacement_rate)
        size *= 2


def in_range(network: Any) -> bool:
    services = network.replacement_rate, network.repair_rate
    rates = network._total_rate, network.spare_failure_rate, *services
    return min(services) >= 1e-100 * max(filter(math.isfinite, rates))


def check_queues(network: Any, tol: float) -> None:
    """Refuse at once a network whose two queues alone would take its cut past a limit."""
    if network.active_units or network.spare_failure_rate or network._total_rate == 0:
        return
    services = network.replacement_crews * network.replacement_rate, network.repair_crews * network.repair_rate
    states = math.prod(math.log(tol) / math.log(network._total_rate / service or 1e-300) for service in services) / 2
    limits.check("states", states)
    limits.check("memory", 250 * states)


def solve_cut(network: Any, iterate: bool, tol: float) -> tuple[Family, Floats, float]:
    """The final cut, the probabilities of its states and the estimated error."""
    spares, most_missing = network.spares, network.active_units or math.inf
    ends = np.array([most_missing, spares + most_missing, spares + most_missing])
    crews = _cuts.queues_begin(network)
    last = np.array([sum(crews), spares + sum(crews), spares + sum(crews)]) + 12
    before = None
    check_queues(network, tol)
    slack = 1 - network._total_rate / capacity(network)
    while True:
        last = np.minimum(last, ends).astype(int)
        family = _cuts.cut_chain(network, int(last[0]), int(last[1]), int(last[2]), "python")
        rates, coordinates = network._rates_of(family), _cuts.coordinates(network, family.states).T
        amounts = np.array(list(_cuts.amounts(network, family).values()))
        if iterate and network._total_rate > 0:
            p, error = iterate_with_lumping(family.matrix(rates), coordinates, amounts, max(tol / 40, 5e-15))
            error = max(10 * error if error > 1e-14 else error, tol / 4)
        else:
            p, error = family.long_run(rates, "python", "gth"), 1e-15 / slack
        terms, edges = amounts * p, (coordinates == last[:, None]).T
        means = terms.sum(axis=1)
        shares = terms / np.maximum(means, 1e-280)[:, None]
        # The tail beyond an edge is taken to be a tenth of the cut long, and to weigh as much as the edge throughout.
        tails = (2 + last / 10) * (last < ends)
        beyond = (shares @ edges).max(axis=0) * tails
        beyond[0] *= 1 + spares  # The edge can block each of the failures that lead to a shortage.
        beyond[2] /= slack
        # The way to a rare event may cross an edge that holds no share of it. Only a wider cut can tell.
        rarest = means[means > 1e-280].min()
        hidden = (p @ edges) * tails / rarest
        error -= 1e-16 * math.log(rarest)  # A tiny chance is a long product, and each factor rounds.
        doubt = hidden.sum()
        if before is not None:
            doubt = min(doubt, 4 * max(_cuts.largest_change(means, before) - 1e-14, 0) + tol / 20)
        if beyond.sum() + doubt <= tol / 2 or not error <= tol:
            return family, p, error + beyond.sum() + doubt
        growth = np.clip(np.log(tol / 20) / np.log(np.clip(beyond, 1e-300, 0.5)), 1.1, 2.5)  # as if it were geometric
        last, before = np.where(np.maximum(beyond, hidden) > tol / 60, last * growth + 2, last), means


def capacity_of_case(network: Any, **_options: Any) -> dict[str, Any]:
    return {"capacity": capacity(network)} if in_range(network) else {"status": OUT_OF_RANGE}


def probabilities(network: Any, iterate: bool, tol: float) -> Floats:
    family, p, _ = solve_cut(network, iterate, tol)
    return as_grid(Course(family.states, p[None]))[0]


def solve_case(network: Any, iterate: bool, tol: float) -> dict[str, Any]:
    if not in_range(network):
        return {"status": OUT_OF_RANGE}
    if network._total_rate >= _cuts.FULL * capacity(network):
        return {"status": OVERLOADED}
    family, p, error = solve_cut(network, iterate, tol)
    measures = network._measure(Course(family.states, p[None], error))
    if network._total_rate == 0:  # A lone failure waits for one repair if it finds the stock empty.
        first_repair = 1 / (min(network.spares + 1, network.repair_crews) * network.repair_rate)
        measures["mean_downtime"] = 1 / network.replacement_rate + measures["stockout"] * first_repair
    return measures | {"status": NOT_CONVERGED if error > tol else SOLVED}
