"""What a good programmer would write for each model in twenty lines, with Numba, NumPy or SciPy."""

import math

import numba
import numpy as np
from scipy.special import wrightomega

compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def banded_pei3(units, regions, crews, failure_rate, repair_rate, order_rate, order_end_rate):
    """Build the on-demand fleet's rates as a band, and eliminate the states from the last without subtraction."""
    width = regions + 1
    size = (units + 1) * width
    band = np.zeros((size, 2 * width + 1))  # The rate from i to j is band[i, width + j - i].
    for serviceable in range(units + 1):
        for orders in range(width):
            row = band[serviceable * width + orders]
            row[0], row[2 * width] = (
                min(orders, serviceable) * failure_rate,
                min(units - serviceable, crews) * repair_rate,
            )
            row[width - 1], row[width + 1] = orders * order_end_rate, (regions - orders) * order_rate
    for last in range(size - 1, 0, -1):
        reach = min(last, width)
        pivot = band[last, width - reach : width]
        stay = 1 / pivot.sum()
        for step in range(1, reach + 1):
            row = band[last - step, width + step - reach :]
            share = row[reach] = row[reach] * stay
            if share:
                for column in range(reach):
                    row[column] += share * pivot[column]
    mass, served, ordered = np.ones(size), 0.0, 0.0
    for state in range(1, size):
        inflow = 0.0
        for step in range(1, min(state, width) + 1):
            inflow += mass[state - step] * band[state - step, width + step]
        mass[state] = inflow
        served, ordered = served + inflow * min(state % width, state // width), ordered + inflow * (state % width)
        if inflow > 1e200:
            mass[max(state - width, 0) : state + 1] /= inflow
            served, ordered = served / inflow, ordered / inflow
    return served / ordered


@compiled
def banded_pei3_of_each(units, regions, crews, repair_rates):
    return np.array([banded_pei3(units, regions, crews, 1.0, rate, 1.0, 1.0) for rate in repair_rates])


@compiled
def _convolve(first, second, product):
    size, backward = len(first), second[::-1].copy()  # Both factors then run forward, which vectorises.
    for held in range(size):
        total, rest = 0.0, backward[size - 1 - held :]
        for own in range(held + 1):
            total += first[own] * rest[own]
        product[held] = total
    product /= product.max()


@compiled
def convolved_means(units, crews, repair_rate, demand, failure_rate, routing):
    """The mean number of units at each channel of a dedicated fleet, by convolving forward and backward."""
    channels, loads = len(demand), repair_rate * routing / failure_rate
    scale = max(1 / crews, (loads / demand).max())
    weights, later = np.ones((channels, units + 1)), np.ones((channels, units + 1))
    for held in range(1, units + 1):
        later[-1, held] = later[-1, held - 1] / (scale * min(held, crews))
        for channel in range(channels):
            weights[channel, held] = weights[channel, held - 1] * loads[channel] / (scale * min(held, demand[channel]))
    for channel in range(channels - 1, 0, -1):
        _convolve(later[channel], weights[channel], later[channel - 1])
    means, earlier, others = np.empty(channels), weights[0].copy(), later[0].copy()
    for channel in range(channels):
        if channel:
            _convolve(earlier, later[channel], others)
        total = moment = 0.0
        for held in range(units + 1):
            chance = weights[channel, held] * others[units - held]
            total, moment = total + chance, moment + held * chance
        means[channel] = moment / total
        if 0 < channel < channels - 1:
            _convolve(weights[channel], earlier, earlier)
    return means


@compiled
def convolved_means_of_each(units, crews, repair_rate, demand, failure_rate, routing):
    means = np.empty((len(repair_rate), len(demand)))
    for case, rate in enumerate(repair_rate):
        means[case] = convolved_means(units, crews, rate, demand, failure_rate, routing)
    return means


def matrix_geometric(spares, failures, replacement_crews, replacement_rate, repair_crews, repair_rate, losses, cap):
    """The mean of the units missing from a spares network, by cyclic reduction.

    The level is the number of broken units, and the phase is that of the serviceable ones, up to `cap`.
    """
    serviceable, same, fewer, more = np.arange(cap + 1), np.eye(cap + 1), np.eye(cap + 1, k=-1), np.eye(cap + 1, k=1)
    more[-1, -1] = 1

    def blocks(broken):
        busy = np.minimum(np.maximum(serviceable + broken - spares, 0), np.minimum(serviceable, replacement_crews))
        lost, fitted, repaired = (
            losses * (serviceable - busy),
            replacement_rate * busy,
            repair_rate * min(broken, repair_crews),
        )
        within = fitted[:, None] * fewer - np.diag(failures + lost + fitted + repaired)
        return repaired * more, within, failures * same + lost[:, None] * fewer

    repeating = max(spares + replacement_crews, repair_crews)
    down, within, up = falls, censored, rises = blocks(repeating)
    while True:
        stay = np.linalg.inv(-within)
        sinks, climbs = stay @ down, stay @ up
        returns = up @ sinks
        censored = censored + returns
        if returns.max() < 1e-12:
            break
        down, within, up = down @ sinks, within + returns + down @ climbs, up @ climbs
    ratio = rises @ np.linalg.inv(-censored)
    series = np.linalg.inv(same - ratio)
    mass = series.sum(axis=1)  # These two are what a unit of mass in each phase brings, from its level upward.
    missing = series @ (serviceable + repeating - spares + ratio @ mass)
    for broken in reversed(range(repeating)):
        down, within, up = blocks(broken)
        ratio = up @ np.linalg.inv(-censored)
        censored, falls = within + ratio @ falls, down
        mass, missing = 1 + ratio @ mass, serviceable + broken - spares + ratio @ missing
    censored[:, 0] = mass
    return np.linalg.solve(censored, missing)[0]


def wright_limit(drift, volatility, lead_rate, repair_cost, downtime_cost):
    """The best action limit of a monitored unit and its cost, in closed form."""
    theta = 2 * lead_rate / (math.sqrt(drift * drift + 2 * volatility * volatility * lead_rate) + drift)
    lag = drift / lead_rate
    omega = float(wrightomega(math.log(repair_cost * lead_rate / downtime_cost) + theta * (1 + lag) - 1))
    limit = min(max((1 + omega) / theta - lag, 0.0), 1.0)
    return limit, (repair_cost + downtime_cost * math.exp((limit - 1) * theta) / lead_rate) * drift / (limit + lag)


def wright_limits(drift, volatility, lead_rate, repair_cost, downtime_cost):
    """The same for arrays."""
    theta = 2 * lead_rate / (np.sqrt(drift * drift + 2 * volatility * volatility * lead_rate) + drift)
    lag = drift / lead_rate
    omega = wrightomega(np.log(repair_cost / downtime_cost * lead_rate) + theta * (1 + lag) - 1)
    limit = np.clip((1 + omega) / theta - lag, 0, 1)
    return limit, (repair_cost + downtime_cost * np.exp((limit - 1) * theta) / lead_rate) * drift / (limit + lag)
