"""Chains in files: a module for each format, over one way to read text and one way to print it."""

from ctmc.formats._errors import FormatError
from ctmc.formats._reading import read
from ctmc.formats._stormpy import from_storm
from ctmc.formats._writing import write

__all__ = ["FormatError", "from_storm", "read", "write"]
