"""Models in PRISM's language, JANI and UMB, which Storm builds for us. stormpy is imported only when it is needed."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy

from ctmc._limits import limits
from ctmc._types import Floats
from ctmc.chain import Chain
from ctmc.formats._errors import FormatError
from ctmc.formats._parts import unnamed
from ctmc.formats._source import Source
from ctmc.formats._valuations import Valuations

KINDS = {"language": "a model in PRISM's language", "jani": "a JANI model", "umb": "a UMB archive"}
SUFFIXES = {".sm": "language", ".prism": "language", ".pm": "language", ".nm": "language", ".jani": "jani"}
Constants = Mapping[str, Any] | str | None


def from_storm(model: Any, constants: Constants = None) -> Chain:
    """Turn a model from stormpy into a chain. This needs the extra ``ctmc-maint[storm]``.

    Parameters
    ----------
    model : stormpy sparse CTMC, PrismProgram or JaniModel
        A program or a JANI model is built first, with all its labels, rewards and variables.
    constants : mapping or str, optional
        Values for the constants that the model leaves open, as ``{"N": 16}`` or ``"N=16"``.

    Returns
    -------
    Chain
        Its states are the values of the model's variables, in the alphabetical order of `states.variables`. The initial
        states have the label "init". A reward per jump is multiplied by the jump's rate.

    Raises
    ------
    ValueError
        If the model is not a CTMC with plain numbers, or its constants do not fit those given.

    Examples
    --------
    ::

        program = stormpy.parse_prism_program("pumps.sm", prism_compatibility=True)
        chain = ctmc.from_storm(program, {"N": 16})
    """
    with _storm("from_storm") as stormpy:
        if isinstance(model, stormpy.io.PrismProgram | stormpy.io.JaniModel):
            model = _build(stormpy, model, constants)
        elif not getattr(model, "is_sparse_model", False):
            raise TypeError(f"model must be stormpy's sparse model, program or JANI model, not {type(model).__name__}")
        elif constants:
            raise ValueError("the model is already built, so it has no constants left to set")
        _check_type(model)
        if model.supports_parameters or model.supports_uncertainty:
            raise ValueError("the model has parameters or intervals; only plain numbers can be read")
        return _chain(model)


def read(source: Source, kind: str, constants: Constants) -> Chain:
    with _storm(f"{source.path} is {KINDS[kind]}, and reading it") as stormpy, tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, "model")
        if kind == "umb":
            shutil.copyfile(source.path, copy)
        else:  # Storm itself reads neither packed text nor a byte-order mark.
            with open(copy, "w", encoding="utf-8") as file:
                file.writelines(source.lines())
        try:
            if kind == "umb":
                model = stormpy.build_model_from_umb(copy)
            elif kind == "jani":
                model = stormpy.parse_jani_model(copy, property_filter=[])[0]
            else:  # Simplifying would drop a variable that never changes.
                model = stormpy.parse_prism_program(copy, prism_compatibility=True, simplify=False)
            return from_storm(model, constants)
        except (ValueError, RuntimeError, stormpy.exceptions.StormError) as error:
            raise FormatError(source.path, None, " ".join(str(error).replace(copy, source.path).split())) from None


@contextlib.contextmanager
def _storm(purpose: str) -> Iterator[Any]:
    """Give stormpy, without the log that it writes to standard output."""
    try:
        import stormpy
        from stormpy import developer
    except ImportError as error:
        raise ImportError(f"{purpose} needs stormpy 2 or later: pip install 'ctmc-maint[storm]' ({error})") from None
    level = developer.get_log_level()
    developer.set_log_level(developer.LogLevel.OFF)
    try:
        yield stormpy
    finally:
        developer.set_log_level(level)


def _check_type(model: Any) -> None:
    if model.model_type.name != "CTMC":
        raise ValueError(f"the model is of type {model.model_type.name}; only a CTMC can be read")


def _build(stormpy: Any, description: Any, constants: Constants) -> Any:
    _check_type(description)
    given = _definitions(constants)
    unset = [constant.name for constant in description.constants if not constant.defined]
    for name in given.keys() - set(unset):
        raise ValueError(f"the model has no open constant {name!r}; it leaves open {', '.join(unset) or 'none'}")
    if missing := [name for name in unset if name not in given]:
        raise ValueError(f"the model needs values for {', '.join(missing)}; give constants=, or --constants NAME=VALUE")
    options = stormpy.BuilderOptions(build_full=True)
    options.set_build_state_valuations(True)
    options.set_exploration_checks(True)  # Otherwise a variable that leaves its range silently wraps round.
    try:
        if given:
            description, _ = stormpy.instantiate_constants(description, ",".join(map("=".join, given.items())))
        return stormpy.build_model(description, options=options)
    except (RuntimeError, stormpy.exceptions.StormError) as error:
        raise ValueError(f"Storm cannot build the model: {error}") from None


def _definitions(constants: Constants) -> dict[str, str]:
    """Each constant's value, as Storm spells it."""
    if isinstance(constants, str):
        pairs = [item.partition("=")[::2] for item in constants.split(",") if item.strip()]
    elif constants is None or isinstance(constants, Mapping):
        pairs = list((constants or {}).items())
    else:
        raise TypeError(f"constants must be a dict, or text such as 'N=16,rate=0.5', not {constants!r:.60}")
    given = {str(name).strip(): str(value).strip().lower() for name, value in pairs}
    for name, value in given.items():
        if not re.fullmatch(r"true|false|[+-]?(\d+/0*[1-9]\d*|(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?)", value):
            raise ValueError(f"the constant {name} must be set to a number, true or false, not {value!r:.60}")
    if len(given) < len(pairs):
        raise ValueError("a constant is set twice")
    return given


def _chain(model: Any) -> Chain:
    limits.check("states", model.nr_states)
    limits.check("transitions", model.nr_transitions)
    rates = _matrix(model.transition_matrix)
    labels = {name: _mask(model.labeling.get_states(name)) for name in sorted(model.labeling.get_labels())}
    rewards = {}
    for name, reward in sorted(model.reward_models.items()):
        rewards[name or unnamed(model.reward_models)] = _reward_rates(reward, rates)
    states = _states(model.state_valuations) if model.has_state_valuations() else None
    rates.data[np.repeat(np.arange(model.nr_states), np.diff(rates.indptr)) == rates.indices] = 0
    return Chain(rates, states, labels=labels, rewards=rewards)


def _matrix(matrix: Any) -> Any:
    starts = np.cumsum([0, *(len(matrix.get_row(row)) for row in range(matrix.nr_rows))])
    entries = np.fromiter(((entry.column, float(entry.value)) for entry in matrix), "i4,f8", starts[-1])
    return scipy.sparse.csr_array((entries["f1"].copy(), entries["f0"].copy(), starts), shape=(matrix.nr_rows,) * 2)


def _mask(bits: Any) -> Any:
    mask = np.zeros(bits.size(), dtype=bool)
    mask[list(bits)] = True
    return mask


def _reward_rates(reward: Any, rates: Any) -> Floats:
    """A reward for a jump is earned at the jump's rate, even on a self-loop."""
    ones, total = np.ones(rates.shape[0]), np.zeros(rates.shape[0])
    if reward.has_state_rewards:
        total += list(map(float, reward.state_rewards))
    if reward.has_state_action_rewards:
        total += rates @ ones * list(map(float, reward.state_action_rewards))
    if reward.has_transition_rewards:
        total += rates.multiply(_matrix(reward.transition_rewards)) @ ones
    return total


def _states(valuations: Any) -> Valuations | None:
    variables = sorted(valuations.get_all_variables(), key=lambda variable: variable.name)
    variables = [variable for variable in variables if variable.has_boolean_type() or variable.has_integer_type()]
    if not variables:
        return None
    is_boolean = [variable.has_boolean_type() for variable in variables]
    columns = [
        _mask(valuations.get_boolean_values(variable)) if boolean else valuations.get_int64_values(variable)
        for variable, boolean in zip(variables, is_boolean, strict=True)
    ]
    return Valuations(np.array(columns, dtype=np.int64).T.copy(), [variable.name for variable in variables], is_boolean)
