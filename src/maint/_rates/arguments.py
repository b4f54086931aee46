"""From the columns that `fit_rates` is given, be they numbers, dates or durations, to a `Log`."""

import contextlib
from collections.abc import Hashable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ctmc._types import Floats, Integers
from maint._core.parameters import unknown
from maint._core.time_units import SECONDS, time_unit_named
from maint._rates.log import Log

_NUMBERS, _DURATIONS, _DATES, _ZONED = "numbers", "durations", "dates", "dates with a time zone"
_EPOCHS = {_DATES: datetime(1970, 1, 1), _ZONED: datetime(1970, 1, 1, tzinfo=UTC)}
_MISSING = ("None", "NaT", "nan", "NaN", "<NA>", "")


def as_log(
    columns: Mapping[str, Any], ends: Mapping[str, Any], unit_ids: Any, time_unit: str | None
) -> tuple[Log, list[float | None]]:
    """The log, and the `ends` of its window on the same clock. Both mappings have the names of the arguments."""
    unit = None if time_unit is None else time_unit_named(str(time_unit))
    if time_unit is not None and unit is None:
        raise ValueError(unknown("time_unit", time_unit, SECONDS))
    given = {name: column for name, column in columns.items() if column is not None or name != "began_at"}
    given |= {name: [end] for name, end in ends.items() if end is not None}
    kinds: dict[str, str] = {}  # each with the first argument that holds it
    times = {name: _column(name, column, kinds, is_single=name in ends) for name, column in given.items()}
    if len(kinds) > 1:
        (one, first), (other, second), *_ = kinds.items()
        raise TypeError(f"all times must be of one kind, but there are {one} in {first} and {other} in {second}")

    kind, origin = next(iter(kinds), _NUMBERS), None
    if kind == _NUMBERS and unit:
        raise ValueError("time_unit is for dates and durations; times that are numbers keep the unit that they have")
    _check_columns(times, ends)
    if kind != _NUMBERS:
        unit, zero = unit or "day", 0.0
        if kind in _EPOCHS:
            zero = float(np.floor(np.nanmin(np.concatenate(list(times.values())))))
            origin = _EPOCHS[kind] + timedelta(seconds=zero)
        times = {name: (seconds - zero) / SECONDS[unit] for name, seconds in times.items()}
    failed = times["failed_at"]
    owners = None if unit_ids is None else _owners(unit_ids, len(failed))
    log = Log(failed, times["repaired_at"], times.get("began_at"), owners, unit, origin, "row {}".format)
    return log, [times[name].item() if name in times else None for name in ends]


def _check_columns(times: Mapping[str, Floats], ends: Mapping[str, Any]) -> None:
    size = len(times["failed_at"])
    for name, column in times.items():
        if name not in ends and len(column) != size:
            raise ValueError(f"failed_at has {size} entries, but {name} has {len(column)}")
        is_needed = name == "failed_at" or name in ends
        if (bad := ~np.isfinite(column) if is_needed else np.isinf(column)).any():
            entry = name if name in ends else f"{name}[{bad.argmax()}]"
            advice = "" if is_needed else "; give None or NaN for what has not happened yet"
            raise ValueError(f"{entry} must be a finite time, not {column[bad.argmax()]}{advice}")


def _column(name: str, values: Any, kinds: dict[str, str], is_single: bool) -> Floats:
    """Numbers as they are, and dates and durations in seconds, with NaN for what is missing. It adds to `kinds`."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1:
        raise ValueError(f"{name} must be {'one time' if is_single else 'a flat list with an entry for each fault'}")
    if np.ma.is_masked(values):
        masks = np.ma.getmaskarray(values)
        array = np.array([None if masked else item for item, masked in zip(array, masks, strict=True)], dtype=object)
    if array.dtype.kind in "iufmM":
        kind, times = _of_array(array)
        if not np.isnan(times).all():
            kinds.setdefault(kind, name)
        return times
    times = np.full(len(array), np.nan)
    for row, item in enumerate(array.tolist()):
        if str(item) not in _MISSING:
            kind, times[row] = _of_item(name if is_single else f"{name}[{row}]", item)
            kinds.setdefault(kind, name)
    return times


def _of_array(array: Any) -> tuple[str, Floats]:
    if array.dtype.kind not in "mM":
        return _NUMBERS, array.astype(float)
    kind, tick = (_DATES, "M8[us]") if array.dtype.kind == "M" else (_DURATIONS, "m8[us]")
    return kind, np.where(np.isnat(array), np.nan, array.astype(tick).astype(np.int64) / 1e6)


def _of_item(name: str, item: Any) -> tuple[str, float]:
    if isinstance(item, np.datetime64 | np.timedelta64):
        kind, times = _of_array(np.array([item]))
        return kind, times.item()
    if isinstance(item, str) and "-" in item:
        with contextlib.suppress(ValueError):
            item = datetime.fromisoformat(item)
    if isinstance(item, date):
        moment = item if isinstance(item, datetime) else datetime.combine(item, time())
        kind = _ZONED if moment.tzinfo else _DATES
        return kind, (moment - _EPOCHS[kind]).total_seconds()
    if isinstance(item, timedelta):
        return _DURATIONS, item.total_seconds()
    if isinstance(item, bool) or not isinstance(item, Real | Decimal):
        raise TypeError(f"{name} must be a number, a duration, or a date such as '2026-03-31', not {item!r}")
    return _NUMBERS, float(item)


def _owners(unit_ids: Any, size: int) -> Integers:
    numbers: dict[Hashable, int] = {}
    try:
        labels = unit_ids.tolist() if hasattr(unit_ids, "tolist") else unit_ids
        owners = np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=np.int64)
    except TypeError:
        raise TypeError("unit_ids must list a label, such as a name or a number, for each fault") from None
    if len(owners) != size:
        raise ValueError(f"failed_at has {size} entries, but unit_ids has {len(owners)}")
    for label, number in numbers.items():
        if str(label) in _MISSING:
            raise ValueError(f"unit_ids[{np.argmax(owners == number)}] is {label!r}, but every fault needs a unit")
    return owners
