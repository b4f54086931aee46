"""Fitted rates as the lines of a scenario."""

import math

import numpy as np

from ctmc._types import Floats
from maint._rates.checks import is_coarse
from maint._rates.result import RatesFit

_FEWEST = 3  # finished repairs from which a standard deviation is taken


def scenario_lines(fit: RatesFit, lengths: Floats) -> list[str]:
    """`lengths` are those of the finished repairs. Figures carry their unit, so that they suit a scenario in any."""

    def figure(value: float, per: str = "") -> str:
        unit = f"per {fit.time_unit}" if per else f"{fit.time_unit}s"
        return f'"{value:.6g} {unit}"' if fit.time_unit else f"{value:.6g}"

    lines = [
        "[parameters]",
        f"failure_rate = {figure(fit.failure_rate, 'per')}  # per unit that is up; too low if many of those stand by",
        f"# total_failure_rate = {figure(fit.units * fit.failure_rate, 'per')}  # for a network without active_units",
    ]
    if not 0 < fit.repair_rate < math.inf:
        return lines
    mean = figure(fit.mttr)
    if len(lengths) < _FEWEST or is_coarse(lengths):
        repair = f'{{ distribution = "exponential", mean = {mean} }}'
    elif fit.repair_cv < 1e-6:
        repair = mean
    else:
        repair = f'{{ distribution = "{_family(lengths)}", mean = {mean}, sd = {figure(fit.repair_cv * fit.mttr)} }}'
    return [*lines, f"repair_rate = {figure(fit.repair_rate, 'per')}", "", "[durations]", f"repair = {repair}"]


def _family(lengths: Floats) -> str:
    """Of the gamma and the lognormal distribution with the lengths' mean and variance, the one that is likelier."""
    scaled = lengths / lengths.mean()
    variance, positive = float(scaled.var(ddof=1)), scaled[scaled > 0]
    shape, log_variance, logs = 1 / variance, math.log1p(variance), np.log(positive)
    # Both are the logarithm of the density of ln(length).
    gamma = shape * (math.log(shape) + logs - positive) - math.lgamma(shape)
    lognormal = -((logs + log_variance / 2) ** 2 / log_variance + math.log(2 * math.pi * log_variance)) / 2
    return "gamma" if gamma.sum() > lognormal.sum() else "lognormal"
