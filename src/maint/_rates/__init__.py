"""Failure and repair rates from a log of work orders."""

from maint._rates.fit import fit_rates
from maint._rates.result import RatesFit

__all__ = ["RatesFit", "fit_rates"]
