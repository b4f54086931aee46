"""`maint fit --scenario`: which unit to order a repair for, and when."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import maint
from maint._cli.layout import grid, legend, spell
from maint._files.document import blaming
from maint._files.readings import Readings
from maint._files.scenario import ScenarioFile, open_scenario
from maint._files.units import Unit, factor, plural
from maint.monitored._forecast import by_urgency, is_due
from maint.monitored._wearing import WearingUnit

_FITTED = ("drift", "volatility")
_MEANINGS = {
    "time, reading": "the unit's last reading",
    "drift": "its own, drawn toward the fleet's where it has few readings, with its standard error",
    "action_limit": "order its repair at the first reading that is at or past this",
    "likely": "when it reaches that limit, with an even chance; by `earliest` the chance is 5%, and by `latest` 95%",
}


def scenario_of(options: argparse.Namespace) -> ScenarioFile | None:
    if options.scenario is None:
        if options.set or options.plot:
            raise ValueError(f"{'--set' if options.set else '--plot'} has no use without --scenario")
        return None
    scenario = open_scenario(options.scenario, options.set)
    if not issubclass(scenario.kind, WearingUnit):
        raise ValueError(
            f"{scenario.name} is for the model {scenario.kind._name}, but a forecast needs a monitored-unit or an "
            "inspected-unit; `maint example inspected-unit` prints one"
        )
    scenario.refuse_lists(but=_FITTED)
    scenario.settle(overridden=_FITTED)
    if options.time_unit and scenario.clock.unit not in (None, options.time_unit):
        raise ValueError(f"--time-unit is {options.time_unit}, but {scenario.name} is in {plural(scenario.clock.unit)}")
    return scenario


def in_unit_of(scenario: ScenarioFile, data: Readings, is_named: bool) -> Readings:
    """The readings in the scenario's unit of time. `is_named` says that the user gave one for both."""
    ours, theirs = data.time_unit, scenario.clock.unit
    if ours and theirs:
        with blaming(f"{data.sheet.name} and {scenario.name}"):
            above, below = factor(Unit(ours, 1), theirs)
        return replace(data, times=data.times * above / below, time_unit=theirs)
    if ours and not is_named:
        message = (
            f"{scenario.name}: its times and costs are taken to be in {plural(ours)} and per {ours}, as the fit is"
        )
        warnings.warn(f'{message}; confirm it with time_unit = "{ours}" at its top, or name their own', stacklevel=1)
    elif theirs:
        message = f"{data.sheet.name}: its times are taken to be in {plural(theirs)}, as those of {scenario.name} are"
        warnings.warn(f"{message}; put their unit in their heading, as in 'Time (h)'", stacklevel=1)
    return replace(data, time_unit=ours or theirs)


def forecast(scenario: ScenarioFile, data: Readings, wear: maint.WearFit, picture: str | None) -> maint.Table:
    """The forecast, with the unit that may be due first at the top. The scenario need not have what is fitted."""
    given, declared = scenario.parameters, scenario.kind._parameters
    start, threshold = (given.get(name, declared[name].default) for name in ("start", "threshold"))
    wear = replace(wear, _history=wear._history._replace(origin=data.origin, time_unit=data.time_unit))
    with blaming(scenario.name):
        model = scenario.build({"drift": 1.0 if threshold > start else -1.0, "volatility": wear.volatility})
        table = wear.forecast(model)
    if (down := np.count_nonzero((table["reading"] - threshold) * model.drift >= 0)) > len(table["unit"]) / 2:
        message = f"{down} of the {len(table['unit'])} last readings are past the threshold of {threshold:g}"
        warnings.warn(f"{message}; is that of {scenario.name} on the scale of the readings?", stacklevel=1)
    _warn_of_spacing(wear, table.get("inspection_interval", [model.to_dict().get("inspection_interval")])[0])
    if picture:
        labels = {"reading": data.headings["reading"][0]} if len(data.headings["reading"]) == 1 else {}
        maint.plot.save(maint.plot.forecast(wear, model, labels=labels), picture)
    order = by_urgency(table)
    table["unit"] = table["unit"] if data.units else np.array([""])
    return maint.Table({name: column[order] for name, column in table.items()})


def _warn_of_spacing(wear: maint.WearFit, interval: float | None) -> None:
    """A limit is low enough to last until the next reading, so it is wrong for readings that come at another pace."""
    spacing = float(np.median(wear._history.gaps))
    if interval is not None and not 1 / 1.5 < spacing / interval < 1.5:
        message = (
            f"the limits are for a reading every {spell(interval, 3)}, but these lie about {spell(spacing, 3)} apart"
        )
        warnings.warn(f"{message}; if that goes on, pass --set inspection_interval={spell(spacing, 3)}", stacklevel=1)


def readable(table: maint.Table, data: Readings, width: int | None) -> Iterator[str]:
    due = table["unit"][is_due(table)].tolist()
    if due:
        yield "Order a repair now" + f" for {spell(due[:10])}" * bool(data.units) + ", ..." * (len(due) > 10)
    else:
        yield "No unit is at its action limit yet"
    unit = f" {plural(data.time_unit)}" if data.time_unit else ""
    if "inspection_interval" in table:
        yield f"Inspect every {spell(table['inspection_interval'][0], 3)}{unit}, which is best for a typical unit"
    yield ""
    columns = {name: table[name] for name in ("unit", "time", "reading")[not data.units :]}
    for name, digits in (("drift", 4), ("drift_error", 2), ("action_limit", 4)):
        columns[name] = np.array([float(f"{value:.{digits}g}") for value in table[name]])
    for name in ("earliest", "likely", "latest"):
        columns[name] = np.where(is_due(table), "now", [_when(time) for time in table[name].tolist()])
    yield from grid(columns, 1, width)
    yield from legend(_MEANINGS, width)


def _when(time: Any) -> str:
    return "never" if time is None or time == np.inf else spell(time, 5)
