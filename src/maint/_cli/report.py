"""What the commands that take a scenario say about a model and its solution."""

import argparse
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from maint._cli.durations import as_written, options_of_solve
from maint._cli.layout import listing, spell
from maint._cli.output import Output
from maint._core.parameters import unknown
from maint._core.phases.solve import ROUGH, error_in_words
from maint._designs.goals import Pricing
from maint._designs.grid import split_channel
from maint._designs.notes import Notes, mean_time
from maint._designs.study import Study
from maint._files.distributions import Distribution
from maint._files.scenario import ScenarioFile, open_scenario
from maint._files.text import key
from maint._files.units import in_words

_DERIVED = {
    "cost": "cost per unit of time at the scenario's prices",
    "total_cost": "cost per unit of time with the scenario's prices",
    "overloaded": "whether units fail faster than they can be replaced, so that there is no long run",
    "feasible": "whether the scenario's requirements are met",
    "relative_error": "how far the least certain measure may be off, as a share of itself",
    "status": "whether the design was solved, or why not",
}
_POWERS = {"cost": -1, "total_cost": -1}  # of time


class Report:
    """A scenario, the measures that are wanted of it, and where they go."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.output = Output(options)
        self.scenario: ScenarioFile = open_scenario(options.scenario, options.set)
        self._declared = self.scenario.kind._measures
        self.wanted: list[str] | None = None
        self.wants_status = False
        self.solving: dict[str, Any] = {}  # what each call of `solve` is given
        if options.measures is not None:
            names = dict.fromkeys(map(key, options.measures.split(",")))
            if strangers := [name for name in names if name not in self._declared and name not in _DERIVED]:
                raise ValueError(unknown("measure", strangers[0], self._declared))
            self.wanted, self.wants_status = [name for name in names if name in self._declared], "status" in names

    def choose_durations(self, is_wanted: bool) -> tuple[str, ...]:
        """Heed --durations. Returns the sections of the scenario that this puts in use."""
        self.solving = options_of_solve(self.scenario, is_wanted)
        return tuple(self.solving)

    @property
    def time_unit(self) -> str | None:
        return self.scenario.clock.unit

    def length_of_time(self, flag: str, text: str, may_be_zero: bool = False) -> float:
        """The value of an option, in the scenario's unit."""
        time = self.scenario.option(flag, text)
        if not (0 < time < math.inf or (may_be_zero and time == 0)):
            raise ValueError(f"{flag} must be {'0 or ' * may_be_zero}a positive number, not {text!r}")
        return time

    def unit(self, name: str) -> str:
        """The unit of a parameter, a measure or a derived column, in words. It is empty if there is none to name."""
        parameters = self.scenario.kind._parameters
        declared = self._declared.get(name) or parameters.get((split_channel(parameters, name) or (name,))[0])
        is_time = name == "time" or name in self.scenario.mean_times["vary"].values()
        return in_words(self.time_unit, declared._time_power if declared else 1 if is_time else _POWERS.get(name, 0))

    def figure(self, name: str, value: Any) -> str:
        """A value with its unit. That of a distribution is the unit of its times."""
        if isinstance(value, str | Distribution) and self.time_unit:
            return f"{value} in {self.unit(name)}"
        text, unit = spell(value), self.unit(name)
        return f"{text} {unit.removesuffix('s') if text == '1' else unit}".rstrip()

    def as_given(self, section: str, name: str, value: Any) -> str:
        """Where a rate was given as a mean time, words that show that time."""
        written = self.scenario.mean_times[section].get(name)
        return f" ({written} = {self.figure('time', mean_time(value))})" if written else ""

    def write_columns(self, columns: Mapping[str, Any]) -> None:
        self.output.write_columns(Notes(self.time_unit, {}).added_to(columns))

    def study(self, model: Any) -> Study:
        return Study(model, self.scenario.prices, self.scenario.require, options=self.solving)

    def measures(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The wanted measures among `values`."""
        if self.wanted is None:
            return {name: values[name] for name in self._declared if name in values}
        if absent := [name for name in self.wanted if name not in values]:
            raise ValueError(f"with these parameters the model has no {absent[0]}")
        return {name: values[name] for name in self.wanted}

    def cost(self, solution: Any) -> dict[str, Any]:
        """The cost by its name, if the scenario has prices."""
        pricing = Pricing(solution.model, self.scenario.prices)
        return {pricing.name: pricing.of(solution)} if self.scenario.prices else {}

    def misses(self, solution: Any, cost: float) -> list[str]:
        """In words and with their units, the requirements that a single case does not meet."""
        misses = self.study(solution.model).misses(solution, cost)
        return [f"{miss} {self.unit(miss.partition(' ')[0])}".rstrip() for miss in misses]

    def meanings(self, names: Iterable[str]) -> dict[str, str]:
        """Plain words for the measures and derived columns among `names`, and the unit of any that has one."""
        words = _DERIVED | {name: measure.meaning for name, measure in self._declared.items()}
        meanings = {}
        for name in names:
            unit = self.unit(name)
            unit = f"in {unit}" if unit and not unit.startswith("per ") else unit
            meaning = self._in_our_unit(words.get(name, ""))
            if meaning or unit:
                meanings[name] = meaning if unit in meaning else ", ".join(filter(None, (meaning, unit)))
        return meanings

    def _in_our_unit(self, words: str) -> str:
        return words.replace("unit of time", self.time_unit or "unit of time")

    def parameters(self, model: Any, *, as_text: bool = False) -> dict[str, Any]:
        """A distribution is given as the scenario has it: as a table, or `as_text`."""
        values: dict[str, Any] = model.to_dict()
        for name, written in self.scenario.parameters.items():
            if isinstance(written, Distribution) and not isinstance(values.get(name, 0.0), float | np.ndarray):
                values[name] = str(written) if as_text else written.table
        return values

    def record(self, model: Any, measures: Mapping[str, Any], cost: Mapping[str, Any]) -> dict[str, Any]:
        """The JSON form."""
        record = {"model": model._name, "parameters": self.parameters(model), "measures": self.measures(measures)}
        record |= dict(zip(["cost"], cost.values(), strict=False))
        record |= {"durations": as_written(self.scenario)} if self.solving else {}
        return record | ({"time_unit": self.time_unit} if self.time_unit else {})

    def heading(self, model: Any) -> Iterator[str]:
        """The model's name and parameters."""
        yield f"Parameters of the {model._title}"
        values = self.parameters(model, as_text=True)
        rows = []
        for name, value in values.items():
            meaning = self._in_our_unit(model._parameters[name].meaning) + self.as_given("parameters", name, value)
            rows.append((name, self.figure(name, value), meaning))
        yield from listing(rows, self.output.width)
        if self.solving:
            yield from ("", "These times take the place of their rates")
            times = [(name, self._time(time)) for name, time in self.scenario.durations.items()]
            yield from listing(times, None)

    def _time(self, time: Any) -> str:
        if isinstance(time, list):
            return f"{len(time):,} observed times with a mean of {self.figure('time', np.mean(time))}"
        return self.figure("time", time)

    def _error(self, solution: Any) -> dict[str, float]:
        """With durations, the relative error of the measures that are shown or priced."""
        if not self.solving:
            return {}
        names = [*self.measures(solution.to_dict()), *self.scenario.prices, *self.scenario.require]
        return {"relative_error": solution._error_among(name for name in names if name in solution._names())}

    def _accuracy(self, solution: Any, names: Iterable[str]) -> Iterator[str]:
        """With durations, how sure the measures are. A rough one is named, lest it hide how sure the others are."""
        errors = {name: solution._error_among([name]) for name in names} if self.solving else {}
        rough = {name: error for name, error in errors.items() if error > ROUGH}
        if sure := [error for name, error in errors.items() if name not in rough]:
            words = "exact" if max(sure) < 1e-8 else f"right to about {100 * max(sure):.1g}%"
            yield from ("", f"For these times the measures are {words}{', but for these:' if rough else '.'}")
        elif rough:
            yield from ("", "For these times the measures are rough:")
        yield from listing([(name, f"may be off by {error_in_words(error)}") for name, error in rough.items()], None)

    def write(self, solution: Any, lead: Iterable[str] = ()) -> None:
        """Write one case's solution. A readable report opens with the lines of `lead`."""
        model, cost = solution.model, self.cost(solution)
        misses = self.misses(solution, Pricing(model, self.scenario.prices).of(solution))
        if self.output.format == "json":
            self.output.write_json(self.record(model, solution.to_dict(), cost) | self._error(solution))
        elif self.output.format == "table":
            self.output.write_lines([*lead, *self._readable(solution, cost, misses)])
        else:
            row = self.parameters(model, as_text=True) | self.measures(solution.to_dict()) | cost
            row |= self._error(solution)
            self.write_columns({name: [value] for name, value in row.items()})

    def _readable(self, solution: Any, cost: dict[str, Any], misses: list[str]) -> Iterator[str]:
        yield from self.heading(solution.model)
        values = self.measures(solution.to_dict())
        words, width = self.meanings([*values, *cost]), self.output.width
        by_channel = {name: value for name, value in values.items() if np.ndim(value)}
        overall = {name: value for name, value in values.items() if name not in by_channel}
        if overall:
            yield from ("", "In the long run, on average")
            yield from listing(
                [(name, self.figure(name, value), words[name]) for name, value in overall.items()], width
            )
        if by_channel:
            yield from ("", "By channel")
            numbers = ("", *map(str, range(1, solution.model._channels + 1)), "")
            rows = [(name, *map(spell, value), words[name]) for name, value in by_channel.items()]
            yield from listing([numbers, *rows], width)
        yield from self._accuracy(solution, values)
        for total in cost.values():
            yield from ("", self._in_our_unit(f"Cost per unit of time: {spell(total)}"))
            prices = Pricing(solution.model, self.scenario.prices).prices
            shares = [
                (name, spell(solution.priced(**{name: price})), f"at a price of {spell(price)}{self._price_unit(name)}")
                for name, price in prices.items()
            ]
            yield from listing(shares, width)
        if self.scenario.require:
            yield from ("", f"Not as required: {'; '.join(misses)}." if misses else "The requirements are met.")

    def _price_unit(self, name: str) -> str:
        declared = self._declared.get(name) or self.scenario.kind._parameters[name]
        return f" {in_words(self.time_unit, -1 - declared._time_power)}".rstrip()
