"""Noticing that what a user's declaration reads from outside its parameters has changed, as it may in a notebook.

From the class's methods, every name in their code is followed: to global and enclosed variables, to other functions,
and to the attributes of classes, modules and objects. Containers and arrays are compared by their contents.
"""

import contextlib
import dis
import functools
import operator
import pickle
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from maint._core.parameters import Parameter

_LIBRARIES = {"maint", "ctmc", "numpy", "scipy", *sys.stdlib_module_names}
_ABSENT = object()


class Surroundings:
    """What the methods of a class can reach, as it is now."""

    def __init__(self, kind: type) -> None:
        self._attributes = {"start", "moves", "measures"}
        self._holders: list[Any] = []  # of attributes
        self._globals: list[tuple[Any, str]] = []
        self._cells: list[Any] = []
        self._containers: list[Any] = []
        self._seen: dict[int, Any] = {}  # by id
        self._visit(kind)
        places: list[tuple[Any, str]] = []
        while len(places) < len(self._holders) * len(self._attributes):  # Each visit may bring more of both.
            places = [(holder, name) for holder in self._holders for name in self._attributes]
            for holder, name in places:
                self._visit(holder.get(name))
        self._look_ups = [functools.partial(holder.get, name, _ABSENT) for holder, name in places + self._globals]
        self._look_ups += [functools.partial(_inside, cell) for cell in self._cells]
        self.refresh()

    def refresh(self) -> None:
        self._objects = list(map(operator.call, self._look_ups))
        self._contents = list(map(_contents, self._containers))

    def have_changed(self) -> bool:
        same = all(map(operator.is_, self._objects, map(operator.call, self._look_ups)))
        return not same or self._contents != list(map(_contents, self._containers))

    def _visit(self, thing: Any) -> None:
        if id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        inner: list[Any] = []
        if isinstance(thing, dict | list | set | tuple | np.ndarray):
            self._containers.append(thing)
        elif isinstance(thing, property | staticmethod | classmethod | functools.cached_property | functools.partial):
            inner = [getattr(thing, name, None) for name in ("fget", "__func__", "func")]
        elif isinstance(thing, type):
            self._holders += [vars(base) for base in thing.__mro__ if _is_users(base.__module__)]
        elif isinstance(thing, FunctionType) and _is_users(thing.__module__):
            variables, attributes = _names_in(thing.__code__)
            self._attributes |= attributes
            self._globals += [(thing.__globals__, name) for name in variables]
            self._cells += thing.__closure__ or ()
            inner = [*map(thing.__globals__.get, variables), *map(_inside, thing.__closure__ or ())]
        elif isinstance(thing, ModuleType):
            self._holders += [vars(thing)] if _is_users(thing.__name__) else []
        elif hasattr(thing, "__dict__") and not callable(thing) and not isinstance(thing, Parameter):
            self._holders.append(vars(thing))
            inner = [type(thing)]
        for each in inner:
            self._visit(each)


def _is_users(module: str | None) -> bool:
    return str(module).partition(".")[0] not in _LIBRARIES


@functools.lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[set[str], set[str]]:
    """The names of the global variables, and of the attributes, that the code reads."""
    variables = {each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"}
    attributes = {each.argval for each in dis.get_instructions(code) if each.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner = _names_in(constant)
            variables, attributes = variables | inner[0], attributes | inner[1]
    return variables, attributes


def _inside(cell: Any) -> Any:
    with contextlib.suppress(ValueError):  # The variable has no value yet.
        return cell.cell_contents
    return _ABSENT


def _contents(container: Any) -> bytes | None:
    with contextlib.suppress(Exception):  # Whatever cannot be pickled is compared by identity alone.
        return pickle.dumps(container)
    return None
