"""A scenario's [durations] in the commands: whether they are used, and what is said of them."""

import warnings
from typing import Any

from maint._core.phases.times import job_times
from maint._files.distributions import Distribution, made
from maint._files.scenario import ScenarioFile


def options_of_solve(scenario: ScenarioFile, is_wanted: bool) -> dict[str, Any]:
    """What --durations adds to each call of `solve`. Without that flag, a scenario that has any gets a warning."""
    if not is_wanted:
        if scenario.durations:
            can_solve = scenario.durations.keys() <= scenario.kind._jobs.keys()
            remedy = "pass --durations to use them" if can_solve else "maint simulate uses them"
            warnings.warn(f"the times under [durations] were left out; {remedy}", stacklevel=1)
        return {}
    if not scenario.durations:
        raise ValueError(f"{scenario.name} has no times for --durations; add a section [durations], as in repair = 1.0")
    durations = {name: made(time) for name, time in scenario.durations.items()}
    try:
        job_times(scenario.kind, durations)
    except ValueError as error:
        raise ValueError(f"{scenario.name}: [durations] {error}") from None
    warn_of_overridden(scenario)
    return {"durations": durations}


def warn_of_overridden(scenario: ScenarioFile) -> None:
    """A duration takes the place of the rate or the time that has its name."""
    for name in scenario.settings:
        stems = [own.rpartition("_")[0] for own in (name, scenario.kind._rivals.get(name, "")) if own.endswith("_rate")]
        for stem in (stem for stem in stems if stem in scenario.durations):
            warnings.warn(
                f"the run takes its {stem} times from [durations], which overrides the {name} that --set gave; "
                f"pass --set durations.{stem}= to use yours",
                stacklevel=1,
            )


def as_written(scenario: ScenarioFile) -> dict[str, Any]:
    """The durations for JSON."""
    return {name: time.table if isinstance(time, Distribution) else time for name, time in scenario.durations.items()}
