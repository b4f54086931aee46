"""What a network's two queues would hold by themselves, which is the least that they hold in the network."""

from typing import Any

import numpy as np

from ctmc._types import Floats


def least_means(network: Any) -> dict[str, Floats]:
    """Lower bounds for a network without `active_units`.

    Each failure needs a replacement crew, so at least as many units are missing as an M/M/k queue holds. Each needs a
    repair too, so at least as many are broken as an M/M/l queue holds, and those beyond the spares are missing.
    """
    rate, spares = network.total_failure_rate, network.spares
    with np.errstate(all="ignore"):
        replacing, repairing = np.divide(rate, network.replacement_rate), np.divide(rate, network.repair_rate)
        queued, crews = _waiting(repairing, network.repair_crews), network.repair_crews
        beyond = queued * (repairing / crews) ** np.maximum(spares - crews, 0)  # The queue's tail is geometric.
        uncovered = np.fmax(beyond, repairing + queued - spares)
        missing = np.fmax(replacing + _waiting(replacing, network.replacement_crews), uncovered)
        return {
            "missing": missing,
            "broken": repairing + queued,
            "awaiting_repair": queued,
            "awaiting_spare": uncovered,
            "mean_downtime": np.fmax(missing / rate, 0),
        }


def _waiting(load: Any, servers: Any) -> Any:
    """The mean number waiting in an M/M/c queue, by Erlang's formulas; 0 if it is overloaded or too large for them."""
    from scipy.special import gammaln, pdtr, xlogy

    busy = load / servers
    blocked = np.exp(xlogy(servers, load) - load - gammaln(servers + 1)) / pdtr(servers, load)
    return np.where((busy < 0.9999) & (servers < 1e5), blocked / (1 - busy + busy * blocked) * busy / (1 - busy), 0)
