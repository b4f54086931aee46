"""How long a user waits: for Ctrl-C to be heard in each long kernel, and for an absurd request to be refused."""

import contextlib
import signal
import time

import bench_on_demand
import bench_spares
import numpy as np
import pytest
from scipy import sparse

import ctmc
import maint

FLEET = bench_on_demand.build(9, 5, 3)
CHANNELS = maint.DedicatedFleet(units=8, crews=3, repair_rate=1, demand=[1, 2, 3], failure_rate=0.3)
NETWORK = bench_spares.build(*bench_spares.CASES["both queues long"][0])
UNIT = maint.MonitoredUnit(drift=0.01, volatility=0.05, lead_rate=1, repair_cost=100, downtime_cost=2000)
WATCH = 3.0  # seconds


def cube(side):
    line = sparse.diags_array([np.full(side - 1, 0.9), np.ones(side - 1)], offsets=[1, -1])
    return ctmc.Chain(sparse.kronsum(sparse.kronsum(line, line), line))


def on(make, ask):
    """The input is made before the clock starts."""
    return make, ask


def solve(make, **options):
    return on(make, lambda model: model.solve(**options))


LONG = {
    "on demand, dissection": solve(lambda: FLEET.replace(units=3000, regions=1500)),
    "on demand, band": solve(lambda: FLEET.replace(units=100_000, regions=40)),
    "on demand, batch": solve(lambda: FLEET.replace(units=40, regions=15, repair_rate=np.ones(10**6))),
    "dedicated": solve(lambda: CHANNELS.replace(units=10**6, demand=10**5)),
    "dedicated, batch": solve(lambda: CHANNELS.replace(units=2000, repair_rate=np.ones(10**6))),
    "spares, auto": solve(lambda: NETWORK.replace(total_failure_rate=1.98)),
    "spares, gauss-seidel": solve(lambda: NETWORK.replace(total_failure_rate=1.9), method="gauss-seidel"),
    "spares, batch": solve(lambda: NETWORK.replace(repair_rate=np.ones(1000))),
    "monitored, batch": solve(lambda: UNIT.replace(repair_cost=np.ones(10**7))),
    "gradient": on(lambda: FLEET.replace(units=2000, regions=800), lambda fleet: fleet.gradient("pei3")),
    "transient": on(lambda: FLEET.replace(units=1000, regions=300), lambda fleet: fleet.transient([100])),
    "simulate": on(lambda: FLEET, lambda fleet: maint.simulate(fleet, 1e8, seed=1)),
    "chain, elimination": on(lambda: cube(50), lambda chain: chain.stationary("gth")),
    "chain, auto": on(lambda: cube(120), lambda chain: chain.stationary()),
    "chain, hitting time": on(lambda: cube(60), lambda chain: chain.hitting_time([0])),
    "chain, transient": on(lambda: cube(100), lambda chain: chain.transient([1000])),
    "chain, stack": on(lambda: np.tile(1 - np.eye(600), (200, 1, 1)), ctmc.stationary),
}


@pytest.mark.parametrize("name", LONG)
def test_ctrl_c(note, name):
    """A timer asks for a signal handler every 20 ms. The longest gap between two is the longest wait for Ctrl-C."""
    make, ask = LONG[name]
    given, heard = make(), []

    def listen(*_):
        heard.append(time.perf_counter())
        if heard[-1] > heard[0] + WATCH:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, listen)
    listen()
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    with contextlib.suppress(KeyboardInterrupt):
        ask(given)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)
    note(f"Ctrl-C, {name}: {np.diff([*heard, time.perf_counter()]).max():.2f} s at most (target 1)")


ABSURD = {
    "2**32 + 9 units": lambda: FLEET.replace(units=2**32 + 9).solve(),
    "a million units, 100,000 regions": lambda: FLEET.replace(units=10**6, regions=10**5).solve(),
    "the chain of 30 channels": lambda: CHANNELS.replace(units=60, demand=[2] * 30, failure_rate=1).chain(),
    "2**32 + 9 spares": lambda: NETWORK.replace(spares=2**32 + 9).solve(),
    "both queues at 99.99% of capacity": lambda: NETWORK.replace(total_failure_rate=1.9998).solve(),
}


@pytest.mark.parametrize("name", ABSURD)
def test_refusal(note, name):
    start = time.perf_counter()
    with pytest.raises(ValueError, match="to raise it"):
        ABSURD[name]()
    note(f"refused, {name}: {time.perf_counter() - start:.3f} s (target 1)")
