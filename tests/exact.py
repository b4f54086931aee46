"""The chain models' measures in 400 digits, straight from their moves. At that precision differences are exact."""

import functools
import itertools
import math
from decimal import Decimal, localcontext

import numpy as np

_ONE, _STEP = Decimal(1), Decimal("1e-120")


def _long_run(states, moves):
    """GTH elimination on dicts. The first state must be reachable from all others."""
    into, out = {state: {} for state in states}, {state: {} for state in states}

    def link(source, target, rate):
        if rate and target != source and target in out:
            out[source][target] = into[target][source] = out[source].get(target, 0) + rate

    for state in states:
        for target, rate in moves(*state):
            link(state, target, rate)
    for state in states[:0:-1]:
        leaving = sum(out[state].values())
        for target in out[state]:
            del into[target][state]
        for source in into[state]:
            into[state][source] = out[source].pop(state) / leaving
            for target, rate in out[state].items():
                link(source, target, into[state][source] * rate)
    mass = {states[0]: _ONE}
    for state in states[1:]:
        mass[state] = sum(mass[source] * share for source, share in into[state].items())
    total = sum(mass.values())
    return lambda amount: sum(weight * amount(*state) for state, weight in mass.items()) / total


def on_demand(units, regions, crews, failure_rate, repair_rate, order_rate, order_end_rate):
    def moves(n, m):
        yield (n, m + 1), (regions - m) * order_rate
        yield (n, m - 1), m * order_end_rate
        yield (n + 1, m), min(crews, units - n) * repair_rate
        yield (n - 1, m), min(m, n) * failure_rate

    mean = _long_run(list(itertools.product(range(units, -1, -1), range(regions + 1))), moves)
    serviceable, orders, operating = mean(lambda n, m: n), mean(lambda n, m: m), mean(min)
    in_repair, served = mean(lambda n, m: min(crews, units - n)), mean(lambda n, m: m and _ONE * min(m, n) / m)
    return {
        "pei1": served / mean(lambda n, m: m > 0),
        "pei2": served + mean(lambda n, m: m == 0),
        "pei3": operating / orders,
        "serviceable": serviceable,
        "operating": operating,
        "standby": serviceable - operating,
        "broken": units - serviceable,
        "in_repair": in_repair,
        "awaiting_repair": units - serviceable - in_repair,
        "idle_crews": crews - in_repair,
        "orders": orders,
        "unserved": orders - operating,
        "quiet_regions": regions - orders,
    }


def dedicated(units, crews, repair_rate, demand, failure_rate, routing=None):
    demand = np.array(demand.tolist(), dtype=object)
    shares = demand * failure_rate if routing is None else routing
    shares, steps = shares / sum(shares), np.eye(len(demand), dtype=int)

    def moves(*held):
        for k, step in enumerate(steps):
            yield tuple((held + step).tolist()), min(crews, units - sum(held)) * repair_rate * shares[k]
            yield tuple((held - step).tolist()), min(held[k], demand[k]) * failure_rate[k]

    states = [held for held in itertools.product(range(units + 1), repeat=len(demand)) if sum(held) <= units]
    mean = _long_run(states, moves)
    serviceable = np.array([mean(lambda *held, k=k: held[k]) for k in range(len(demand))])
    operating = np.array([mean(lambda *held, k=k: min(held[k], demand[k])) for k in range(len(demand))])
    in_repair = mean(lambda *held: min(crews, units - sum(held)))
    standby_time = (serviceable - operating) / (shares * repair_rate * in_repair)
    return {
        "availability": sum(operating) / sum(demand),
        "broken": units - sum(serviceable),
        "in_repair": in_repair,
        "awaiting_repair": units - sum(serviceable) - in_repair,
        "idle_crews": crews - in_repair,
        "throughput": repair_rate * in_repair,
        "log_normalizer": -mean(lambda *held: sum(held) == 0).ln(),
        "serviceable": serviceable,
        "operating": operating,
        "standby": serviceable - operating,
        "unserved": demand - operating,
        "channel_availability": operating / demand,
        "in_repair_for": shares * in_repair,
        "channel_throughput": shares * in_repair * repair_rate,
        "standby_time": standby_time,
        "serviceable_time": standby_time + 1 / failure_rate,
    }


def spares(
    spares,
    total_failure_rate,
    replacement_crews,
    replacement_rate,
    repair_crews,
    repair_rate,
    spare_failure_rate,
    active_units=None,
    depth=None,
):
    """An infinite network is cut at `depth`."""
    instant = replacement_rate == math.inf

    def in_place(i, j):
        return 1 - _ONE * i / active_units if active_units else 1

    def installing(i, j):
        return min(i, replacement_crews, spares + i - j)

    def moves(i, j):
        for (to_i, to_j), rate in [
            ((i + 1, j + 1), total_failure_rate * in_place(i, j)),
            ((i, j + 1), spare_failure_rate * (spares + i - j - installing(i, j))),
            ((i - 1, j), 0 if instant else replacement_rate * installing(i, j)),
            ((i, j - 1), repair_rate * min(j, repair_crews)),
        ]:
            yield (max(to_j - spares, 0) if instant else to_i, to_j), rate

    states = [(i, j) for i in range((active_units or depth) + 1) for j in range(spares + i + 1)]
    mean = _long_run([(i, j) for i, j in states if not instant or i == max(j - spares, 0)], moves)
    missing, broken, in_replacement = mean(lambda i, j: i), mean(lambda i, j: j), mean(installing)
    in_repair, awaiting_spare = mean(lambda i, j: min(j, repair_crews)), mean(lambda i, j: max(j - spares, 0))
    return {
        "missing": missing,
        "broken": broken,
        "in_replacement": in_replacement,
        "in_repair": in_repair,
        "awaiting_repair": broken - in_repair,
        "in_stock": spares + missing - broken - in_replacement,
        "awaiting_spare": awaiting_spare,
        "awaiting_crew": missing - in_replacement - awaiting_spare,
        "all_active": mean(lambda i, j: i == 0),
        "stockout": mean(lambda i, j: spares + i - j == installing(i, j)),
        "mean_downtime": missing / (total_failure_rate * mean(in_place)),
    } | ({"availability": mean(in_place)} if active_units else {})


@functools.cache
def gradients(measures, model, **options):
    """{measure: {rate: derivative}}, laid out as `gradient` does. A rate of 0 is approached from above."""
    with localcontext(prec=400):
        return _differences(measures, model, options)


def _differences(measures, model, options):
    parameters = model.to_dict()
    rates = [name for name in model._rates if name in parameters]
    for name in rates:
        parameters[name] = np.vectorize(lambda x: Decimal(float(x)) or _STEP / 10**20, otypes=[object])(
            parameters[name]
        )

    def at(parameters):
        return measures(**{name: x[()] if name in rates else x for name, x in parameters.items()}, **options)

    base = at(parameters)
    found = {measure: {} for measure in base}
    for name in rates:
        moved = []
        for index in np.ndindex(parameters[name].shape):
            changed = parameters[name].copy()
            changed[index] += _STEP
            moved.append(at(parameters | {name: changed}))
        for measure, value in base.items():
            slopes = np.array([(each[measure] - value) / _STEP for each in moved], dtype=float)
            slopes = np.moveaxis(slopes, 0, -1).reshape(np.shape(value) + parameters[name].shape)
            found[measure][name] = slopes
    return found
