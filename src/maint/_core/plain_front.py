"""What `compiled_front.pyx` is without its shortcuts. Every call then takes the general path, which is in Python."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

_Method = TypeVar("_Method", bound=Callable[..., Any])


class ModelBase:
    """Holds the checked values in their declared order, the shape of the batch and the number of channels."""

    __slots__ = ("_channels", "_given", "_shape")
    _initialise: Any
    _positions: ClassVar[dict[str, int]]

    def __init__(self, /, *positional: Any, **parameters: Any) -> None:
        self._initialise(positional, parameters)

    def _assign(self, given: tuple[Any, ...], shape: tuple[int, ...], channels: int) -> None:
        self._given, self._shape, self._channels = given, shape, channels

    @property
    def _values(self) -> dict[str, Any]:
        """The checked values by name."""
        return dict(zip(self._positions, self._given, strict=True))


class SolutionBase:
    """Holds the measures as rows: a list for one case, and else an array with the batch's axes after the first."""

    __slots__ = ("_backend", "_model", "_rows", "_statuses")

    def __init__(self, model: Any, rows: Any, backend: str | None, statuses: Any = 0) -> None:
        self._model, self._rows, self._backend, self._statuses = model, rows, backend, statuses


class ParameterBase:
    name: str
    _shown: Any

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self if model is None else self._shown(model._given[model._positions[self.name]])


class MeasureBase:
    needs: str | None
    per_channel: bool
    overall_before: int
    per_channel_before: int
    _read: Any

    def __get__(self, solution: Any, owner: type | None = None) -> Any:
        return self if solution is None else self._read(solution)


class Shortcuts:
    """The tables by which the compiled front builds, solves and prices single cases of one class of model."""

    def __init__(self, kind: type, parameters: dict[str, Any], validates: bool) -> None:
        self.attached: set[str | None] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        """A class that is sent to a cluster is pickled whole, and finds its solver anew there."""
        return Shortcuts, (object, {}, False)

    def attach(self, solver: Any, backend: str | None) -> None:
        """Let the shortcuts use this bound solver for calls with this `backend` argument."""
        self.attached.add(backend)


def shortcut(method: _Method) -> _Method:
    """Mark `solve`, `replace` or `priced` as a method whose commonest calls the compiled front answers itself."""
    return method
