"""The time for one event of an on-demand fleet with lognormal repairs, against the same fleet in SimPy.

An event is a failure, a finished repair, or the start or end of an order. There are two SimPy models. One is
written as SimPy teaches, with processes and resources. The other is tuned for speed: it hangs callbacks on bare
timeouts. Each keeps two tallies where ours keeps ten.
"""

import math
import random
from collections import deque
from functools import partial

import pytest
from scipy import stats

import maint

simpy = pytest.importorskip("simpy")

SIZES = [(9, 5, 3), (200, 60, 40)]  # units, regions, crews
SHAPE, SCALE = 0.8, -0.32  # of the logarithm of the repair time, whose mean is 1


class ProcessFleet:
    def __init__(self, units, regions, crews):
        self.env, self.random = simpy.Environment(), random.Random(1)
        self.standby, self.crews = simpy.Store(self.env), simpy.Resource(self.env, crews)
        self.standby.items = [self.random.expovariate(1) for _ in range(units)]  # the life that each has left
        self.events = self.served_time = self.unserved_time = 0
        for _ in range(regions):
            self.env.process(self.region())

    def region(self):
        env = self.env
        while True:
            yield env.timeout(self.random.expovariate(1))
            length = self.random.expovariate(1)
            end, over, served = env.now + length, env.timeout(length), 0
            while True:
                with self.standby.get() as unit:
                    yield unit | over
                if not unit.triggered:
                    break
                life, left = unit.value, end - env.now
                served += min(life, left)
                if life >= left:
                    yield over
                    self.standby.put(life - left)
                    break
                yield env.timeout(life)
                env.process(self.repair())
            self.events += 2
            self.served_time += served
            self.unserved_time += length - served

    def repair(self):
        with self.crews.request() as crew:
            yield crew
            yield self.env.timeout(self.random.lognormvariate(SCALE, SHAPE))
        self.events += 2
        self.standby.put(self.random.expovariate(1))


class CallbackFleet:
    def __init__(self, units, regions, crews):
        self.env, self.random = simpy.Environment(), random.Random(1)
        self.standby = deque(self.random.expovariate(1) for _ in range(units))  # the life that each has left
        self.unserved, self.serving = deque(), {}
        self.crews, self.broken = crews, 0
        self.events = self.since = self.served_time = self.unserved_time = 0
        for _ in range(regions):
            self.after(self.random.expovariate(1), self.order)

    def after(self, delay, callback, value=None):
        timeout = self.env.timeout(delay, value)
        timeout.callbacks.append(callback)
        return timeout

    def tally(self):
        now = self.env.now
        self.served_time += len(self.serving) * (now - self.since)
        self.unserved_time += len(self.unserved) * (now - self.since)
        self.since = now
        self.events += 1

    def match(self):
        if self.standby and self.unserved:
            life, order = self.standby.popleft(), self.unserved.popleft()
            self.serving[order] = self.after(life, self.failure, order), self.since + life

    def order(self, _):
        self.tally()
        self.unserved.append(self.after(self.random.expovariate(1), self.order_end))
        self.match()

    def order_end(self, order):
        self.tally()
        self.after(self.random.expovariate(1), self.order)
        if order in self.serving:
            failure, due = self.serving.pop(order)
            failure.callbacks.clear()
            self.standby.append(due - self.since)
            self.match()
        else:
            self.unserved.remove(order)

    def failure(self, failure):
        self.tally()
        del self.serving[failure.value]
        self.unserved.append(failure.value)
        self.broken += 1
        if self.broken <= self.crews:
            self.after(self.random.lognormvariate(SCALE, SHAPE), self.repair)
        self.match()

    def repair(self, _):
        self.tally()
        self.broken -= 1
        if self.broken >= self.crews:
            self.after(self.random.lognormvariate(SCALE, SHAPE), self.repair)
        self.standby.append(self.random.expovariate(1))
        self.match()


PEERS = {"SimPy, processes": ProcessFleet, "SimPy, tuned callbacks": CallbackFleet}


def in_simpy(model, size, horizon):
    fleet = model(*size)
    fleet.env.run(until=horizon)
    return fleet.events, fleet.served_time / (fleet.served_time + fleet.unserved_time)


def ours(size, horizon):
    units, regions, crews = size
    fleet = maint.OnDemandFleet(
        units=units, regions=regions, crews=crews, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1
    )
    repair = stats.lognorm(SHAPE, scale=math.exp(SCALE))
    run = maint.simulate(fleet, horizon, seed=1, durations={"repair": repair})
    return run.events, run.pei3


@pytest.mark.parametrize("size", SIZES, ids=str)
@pytest.mark.parametrize("who", ["ours", *PEERS])
def test_simulate(race, size, who):
    title = f"simulation, per event, {size[0]} units, {size[1]} regions"
    run, horizon = (ours, 1e6 / size[1]) if who == "ours" else (partial(in_simpy, PEERS[who]), 1.5e4 / size[1])
    events, pei3 = run(size, horizon)
    assert pei3 == pytest.approx(ours(size, 1e6 / size[1])[1], abs=0.02)
    race(title, who, lambda: run(size, horizon), target=50, cases=events, rounds=3 if who == "SimPy, processes" else 5)
