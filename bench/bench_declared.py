"""A model of one's own, against the ways to solve it with `ctmc` alone."""

import numpy as np
import pytest

import ctmc
import maint
from maint._core import structure


class Shops(maint.ChainModel):
    """Two kinds of machine, each with a shop of its own. The states are a grid."""

    lathes = maint.Count("lathes")
    mills = maint.Count("mills")
    failure_rate = maint.Rate("failures per running machine")
    repair_rate = maint.Rate("repairs per busy crew")

    def start(self):
        return {"i": 0, "j": 0}

    def moves(self, i, j):
        yield maint.Move("failure_rate", self.lathes - i, i=+1)
        yield maint.Move("failure_rate", self.mills - j, j=+1)
        yield maint.Move("repair_rate", np.minimum(i, 3), i=-1)
        yield maint.Move("repair_rate", np.minimum(j, 2), j=-1)

    def measures(self, i, j):
        return {"down": i + j, "stopped": (i == self.lathes) | (j == self.mills)}


def explore(lathes, mills, failure_rate, repair_rate):
    def moves(state):
        i, j = state
        return (
            ((i + 1, j), (lathes - i) * failure_rate),
            ((i, j + 1), (mills - j) * failure_rate),
            ((i - 1, j), (i if i < 3 else 3) * repair_rate),
            ((i, j - 1), (j if j < 2 else 2) * repair_rate),
        )

    return ctmc.explore((0, 0), moves)


def afresh(run):
    """The structures that the library keeps would otherwise answer every round but the first."""
    structure._kept.clear()
    return run()


@pytest.mark.parametrize("who", ["ours", "explore"])
@pytest.mark.parametrize(("lathes", "mills"), [(399, 399), (159_999, 0)])
def test_building(race, who, lathes, mills):
    title = f"declared, building {lathes + 1:,} x {mills + 1:,} states"
    if who == "ours":
        model = Shops(lathes=lathes, mills=mills, failure_rate=0.01, repair_rate=1)
        chain = race(title, who, lambda: afresh(model.chain), target=10 if mills else None)
    else:
        chain = race(title, who, lambda: explore(lathes, mills, 0.01, 1.0))
    assert len(chain) == 160_000


@pytest.mark.parametrize("who", ["ours, per case in a batch", "ours, one call in a loop", "stationary"])
@pytest.mark.parametrize(("lathes", "mills"), [(9, 4), (49, 0)])
def test_a_batch_over_rates(race, who, lathes, mills):
    title, rates = f"declared, {lathes + 1} x {mills + 1} states", np.linspace(0.01, 0.1, 1000)
    model = Shops(lathes=lathes, mills=mills, failure_rate=rates, repair_rate=1)
    single = model.replace(failure_rate=0.01)
    chains = [explore(lathes, mills, rate, 1.0) for rate in rates]
    down = np.sum(chains[0].states, axis=1)
    runs = {
        "ours, per case in a batch": lambda: afresh(lambda: model.solve(workers=1).down),
        "ours, one call in a loop": lambda: [single.replace(failure_rate=rate).solve().down for rate in rates],
        "stationary": lambda: [chain.stationary().probabilities @ down for chain in chains],
    }
    found = race(title, who, runs[who], cases=len(rates), target=10 if "batch" in who else None)
    np.testing.assert_allclose(found, runs["stationary"](), rtol=1e-12)
