"""Scenario files for Python."""

import os
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Scenario:
    """What `read_scenario` found, as plain numbers in one unit of time.

    Attributes
    ----------
    model : Model
        The model with the file's parameters. One that only [vary] gives has its first value there.
    prices, vary, require : dict
        As `optimize` and `sweep` take them.
    durations, simulate : dict
        The `durations` of `simulate`, and such of its `horizon`, `warmup` and `seed` as the file gives.
    time_unit : str or None
        The unit of all of these and of their results, such as "hour". It is None if the file names no unit.
    """

    model: Any
    prices: dict[str, Any]
    vary: dict[str, Any]
    require: dict[str, tuple[float | None, float | None]]
    durations: dict[str, Any]
    simulate: dict[str, Any]
    time_unit: str | None


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file as the `maint` command does.

    Parameters
    ----------
    path : path
        A TOML file, such as one that `maint example` prints.

    Returns
    -------
    Scenario
        Its mean times have become rates, and its units are converted.

    Raises
    ------
    ValueError
        If the file is no valid scenario. The message names the place and the remedy.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = '''
    ... model = "spares-network"
    ... time_unit = "day"
    ... parameters = { active_units = 24, mtbf = "400 h", mttr = "3 days", spares = 4, repair_crews = 6 }
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "trucks.toml").write_text(text)
    ...     scenario = read_scenario(pathlib.Path(folder, "trucks.toml"))
    >>> round(scenario.model.failure_rate, 4), scenario.time_unit
    (0.06, 'day')
    """
    from maint._files.distributions import made  # The readers would add a tenth to the time of `import maint`.
    from maint._files.scenario import open_scenario

    file = open_scenario(os.fspath(path))
    file.settle("vary", "simulate", "durations")
    durations = {name: made(time) for name, time in file.durations.items()}
    model = file.model(varied=True)
    return Scenario(model, file.prices, file.vary, file.require, durations, file.simulate, file.clock.unit)
