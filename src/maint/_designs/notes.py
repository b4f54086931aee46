"""Columns that say of a table's figures how they were given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Notes:
    """The unit of time, and for each rate that was given as a mean time, the name of that. It travels to workers."""

    time_unit: str | None
    mean_times: Mapping[str, str]

    def __bool__(self) -> bool:
        return bool(self.time_unit or self.mean_times)

    def added_to(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The columns with each mean time before its rate, and with the unit of time at the end."""
        noted = {}
        for name, column in columns.items():
            if name in self.mean_times:
                noted[self.mean_times[name]] = mean_time(column)
            noted[name] = column
        if self.time_unit and columns:
            noted["time_unit"] = np.full(len(next(iter(columns.values()))), self.time_unit)
        return noted


def mean_time(rates: Any) -> Any:
    """One over each rate, to 15 digits, so that the time that made a rate comes back as it was."""
    distinct, places = np.unique(np.ravel(rates), return_inverse=True)
    with np.errstate(divide="ignore", over="ignore"):
        return np.array([float(f"{time:.15g}") for time in 1 / distinct.astype(float)])[places].reshape(np.shape(rates))
