"""What a declaration makes of one set of counts: its states, moves and amounts, kept for the next case that needs them.

A declaration should read no rate, so that all rates share one structure. It is shown a stand-in for the model that
notes which rates it does read, and those then count among the values that a structure is kept by.
"""

import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from ctmc._backend import choose
from ctmc._limits import limits
from ctmc._types import Floats
from maint._core.front import ModelBase
from maint._core.moves import find_family, read_amounts
from maint._core.parameters import Parameter, Wrapped
from maint._core.surroundings import Surroundings

_MOST_KEPT = 512
_MOST_MOVES_KEPT = 1e7

_kept: OrderedDict[Any, "Structure"] = OrderedDict()  # with the most recently used last
_lock = threading.Lock()


class _Watched(Wrapped):
    def __init__(self, value: Any, reads: list[set[str]]) -> None:
        self.value, self.reads = value, reads

    def shown(self, parameter: Parameter) -> Any:
        for names in self.reads:
            names.add(parameter.name)
        return parameter._shown(self.value)


def stand_in(case: Any, *reads: set[str]) -> Any:
    """The case with nothing but its parameters. Reading a rate adds its name to each of the sets."""
    given = [_Watched(value, [*reads]) if name in case._rates else value for name, value in case._values.items()]
    model = ModelBase.__new__(type(case))
    model._assign(tuple(given), (), case._channels)
    return model


class Structure:
    """The `family` of a case, and the rates that are read: `shaped_by` by its moves, `weighed_by` by its measures."""

    def __init__(self, case: Any, backend: str | None) -> None:
        size = min(case._count_states(), 1e301)
        limits.check("states", size)
        limits.check("memory", 100 * size * (case._channels + 1))
        self.shaped_by: set[str] = set()
        self.weighed_by: set[str] = set()
        model = stand_in(case, self.shaped_by, case._shaping)
        self.family = find_family(model, case._move_rates(), backend, case._list_all_states())
        self.surroundings = Surroundings(type(model))
        self._amounts: tuple[dict[str, Any], tuple[str, ...], Floats] | None = None

    def amounts(self, case: Any) -> tuple[tuple[str, ...], Floats]:
        """The names of what `measures` returns, and their amounts as [state, name]."""
        known = self._amounts
        if known is None or any(case._values[name] != value for name, value in known[0].items()):
            reads: set[str] = set()
            named = read_amounts(stand_in(case, reads, self.weighed_by), self.family.variables, self.family.states)
            read = {name: case._values[name] for name in reads}
            known = self._amounts = read, tuple(named), np.column_stack(list(named.values()))
            self.surroundings.refresh()  # What a declaration itself changes, such as a log, is no change to it.
        return known[1:]


def structure_of(case: Any, backend: str | None) -> Structure:
    with _lock:
        structure = _kept.get(key := _key(case, backend))
        if structure is not None:
            _kept.move_to_end(key)
    if structure is None or structure.surroundings.have_changed():
        structure = Structure(case, backend)
        with _lock:
            _kept[_key(case, backend)] = structure
            moves = sum(len(each.family.counts) for each in _kept.values())
            while len(_kept) > _MOST_KEPT or moves > _MOST_MOVES_KEPT:
                moves -= len(_kept.popitem(last=False)[1].family.counts)
    limits.check("states", len(structure.family.states))  # The limits may have been lowered since it was made.
    limits.check("transitions", len(structure.family.counts))
    return structure


def _key(case: Any, backend: str | None) -> tuple[Any, ...]:
    shaping = case._shaping
    return type(case), choose(backend), *[item for item in case._values.items() if item[0] in shaping]
