"""Every combination of some parameters' values, solved into a table or streamed to a file."""

import contextlib
import errno
import functools
import hashlib
import os
from collections.abc import Callable, Generator, Sequence
from numbers import Integral
from typing import Any, TypeVar, cast

import numpy as np

from ctmc import __version__, limits
from ctmc._backend import choose
from ctmc._output import _descriptor_named, atomic_write
from maint._core.extras import need
from maint._core.model import Model
from maint._designs.executors import check_executor, in_order
from maint._designs.goals import Prices, Require
from maint._designs.grid import Chunk, Grid, Vary, read_axes
from maint._designs.journal import Journal
from maint._designs.progress import progress_bar
from maint._designs.study import Study
from maint._designs.tables import Output, encode, flatten, format_of, join, to_json, write_table

_Result = TypeVar("_Result")
_SHOWN_ROWS = 10


class Table(dict[str, Any]):
    """The result of a sweep: a dict from column names to arrays, with a row for each design.

    A column that is per channel is [row, channel]. In pandas and in files it becomes `NAME_1`, `NAME_2` and so on.
    """

    def to_pandas(self) -> Any:
        """The table as a DataFrame."""
        return need("pandas").DataFrame(flatten(self))

    def write(self, output: Output, format: str | None = None) -> None:
        """Save the table with every digit as "csv", "json" or "parquet". By default, the file's suffix decides."""
        write_table(self, output, format)

    def __repr__(self) -> str:
        columns = flatten(self)
        length = max(map(len, columns.values()), default=0)
        half = _SHOWN_ROWS // 2
        rows = range(length) if length <= _SHOWN_ROWS else [*range(half), None, *range(length - half, length)]
        cells = [
            [str(name), *("..." if row is None else _brief(column[row]) for row in rows)]
            for name, column in columns.items()
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        return "\n".join([*map("  ".join, zip(*padded, strict=True)), f"[{length:,} rows]"])


def _brief(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def sweep(
    model: Model[Any],
    vary: Vary,
    prices: Prices = None,
    require: Require = None,
    *,
    measures: Sequence[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
    backend: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Table:
    """Solve every combination of the values in `vary`. The last parameter changes fastest.

    `vary`, `prices` and `require` are as for `optimize`. The columns are the varied parameters and the `measures` (by
    default all), then the cost if there are prices, `overloaded` for a model that can be, and `feasible` if there are
    requirements.

    The designs are solved in chunks of `chunk_size`: on this machine's cores, or on `executor`, which may be any
    concurrent.futures executor or a Dask client. The rows are the same everywhere. By default long work shows a
    `progress` bar if standard error is a terminal. The other arguments go to `solve()`.

    >>> import maint
    >>> fleet = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1,
    ...                             order_rate=1, order_end_rate=1)
    >>> table = maint.sweep(fleet, vary={"units": [9, 12], "crews": range(1, 4)})
    >>> table["crews"]
    array([1, 2, 3, 1, 2, 3])
    >>> table["pei3"][:3].round(4)
    array([0.3997, 0.7512, 0.9142])
    """
    plan = Plan(model, vary, prices, require, measures, executor, progress, chunk_size, backend, workers, **options)
    size = plan.grid.size
    blank = plan.study.blank_columns(plan.grid)
    try:
        limits.check("memory", size * sum(column.itemsize * np.prod(column.shape[1:]) for column in blank.values()))
    except ValueError as error:
        raise ValueError(f"{size:,} rows are too many to hold, but sweep_to_file can stream them: {error}") from None

    table, start = Table(), 0
    with contextlib.closing(plan.results(_columns_of)) as results:
        for rows, columns in results:
            for name, column in columns.items():
                if not start:
                    table[name] = np.empty((size, *column.shape[1:]), column.dtype)
                table[name][start : start + rows] = column
            start += rows
    return table


def sweep_to_file(
    model: Model[Any],
    vary: Vary,
    output: Output,
    prices: Prices = None,
    require: Require = None,
    *,
    measures: Sequence[str] | None = None,
    format: str | None = None,
    resume: bool | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
    backend: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> int:
    """Write the rows of `sweep` to a path or an open binary file, in bounded memory. Returns their number.

    `format` is "csv", "json" or "parquet"; by default the suffix decides. The file appears, or replaces an earlier
    one, only when it is complete. Until then the finished rows are kept beside it, in `OUTPUT.partial`, and after an
    interruption the same call goes on from there. `resume=False` starts afresh. `resume=True` refuses to discard the
    work of a different sweep, and vouches that a price function or a distribution has not changed.
    """
    format = format_of(output, format)
    plan = Plan(model, vary, prices, require, measures, executor, progress, chunk_size, backend, workers, **options)
    plan.study.blank_columns(plan.grid)  # A misspelt name must not cost the work of an earlier run.
    piece_of = functools.partial(_piece_of, format=format)
    journal = _journal_for(output)
    if journal is None:
        with contextlib.closing(plan.results(piece_of)) as results:
            join((piece for _, piece in results), output, format)
        return plan.grid.size

    keep = bool(journal.fingerprint)
    try:
        _take_up(journal, plan, format, resume)
        try:
            with contextlib.closing(plan.results(piece_of, journal.rows)) as results:
                for rows, piece in results:
                    journal.append(rows, piece)
            with atomic_write(cast(str, output)) as file:
                journal.note_draft(file.name)
                join(journal.pieces(), file, format)
        except BaseException as error:
            keep = journal.rows > 0
            if keep:
                error.add_note(
                    f"{journal.rows:,} of {plan.grid.size:,} designs are kept in {journal.path}; "
                    "run the same sweep again to go on"
                )
            raise
        keep = False
    finally:
        journal.close(keep=keep)
    return plan.grid.size


def chunks(
    model: Model[Any], vary: Vary, prices: Prices = None, require: Require = None, **how: Any
) -> Generator[dict[str, Any], None, None]:
    """The rows of `sweep`, a chunk at a time."""
    with contextlib.closing(Plan(model, vary, prices, require, **how).results(_columns_of)) as results:
        for _, columns in results:
            yield columns


class Plan:
    """A sweep's arguments, checked."""

    def __init__(
        self,
        model: Model[Any],
        vary: Vary,
        prices: Prices,
        require: Require,
        measures: Sequence[str] | None = None,
        executor: Any = None,
        progress: bool | None = None,
        chunk_size: int | None = None,
        backend: str | None = None,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        check_executor(executor)
        if chunk_size is not None and (not isinstance(chunk_size, Integral) or chunk_size < 1):
            raise ValueError(f"chunk_size must be None or a whole number of at least 1, not {chunk_size!r}")
        if executor is not None and workers is None:
            workers = 1  # The executor already fills the cores.
        self.grid = Grid(read_axes(model, vary))
        # The back end is settled here, since a worker's environment may name another.
        self.study = Study(model, prices, require, choose(backend), workers, options, measures)
        self.chunk_size = min(int(chunk_size or self.study.chunk_length(self.grid)), self.grid.size)
        limits.check("batch", self.chunk_size)
        self.executor, self.progress = executor, progress

    def results(
        self, work: Callable[[Study, Chunk], tuple[int, _Result]], start: int = 0
    ) -> Generator[tuple[int, _Result], None, None]:
        """For each chunk from row `start` on, its number of rows and what `work` makes of it."""
        results = in_order(functools.partial(work, self.study), self.grid.chunks(self.chunk_size, start), self.executor)
        with contextlib.closing(results), progress_bar(self.grid.size, self.progress, start) as advance:
            for rows, result in results:
                advance(rows)
                yield rows, result

    def fingerprint(self, format: str) -> tuple[bytes, bool]:
        """A digest of all that decides the rows, and whether it could see into all of that."""
        study = self.study
        parts = [
            (__version__, format, type(study.model).__name__, study.measures),
            *study.model.to_dict().items(),
            study.pricing.function or list(study.pricing.prices.items()),
            [(bound.name, bound.sign, bound.limit) for bound in study.bounds],
            sorted((name, value) for name, value in study.options.items() if name != "workers"),
            [(axis.name, axis.values.shape) for axis in self.grid.axes],
        ]
        digest, complete = hashlib.sha256(), True
        for part in parts:
            try:
                digest.update(to_json(part).encode())
            except TypeError:
                digest.update(b"?")
                complete = False
        for axis in self.grid.axes:
            digest.update(np.ascontiguousarray(axis.values).data)
        return digest.digest(), complete


def _columns_of(study: Study, chunk: Chunk) -> tuple[int, dict[str, Any]]:
    return chunk.size, study.columns(study.judge(chunk.settings()))


def _piece_of(study: Study, chunk: Chunk, format: str) -> tuple[int, bytes]:
    return chunk.size, encode(_columns_of(study, chunk)[1], format, first=chunk.start == 0)


def _journal_for(output: Output) -> Journal | None:
    """None for what cannot be replaced, such as a pipe. A name that cannot be written fails now, not after the work."""
    if not isinstance(output, str | os.PathLike):
        return None
    name = os.fspath(output)
    exists = os.path.exists(name)
    if _descriptor_named(name) is not None or not os.path.basename(name) or (exists and not os.path.isfile(name)):
        return None
    if exists and not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    path = f"{os.path.realpath(name) if os.path.islink(name) else name}.partial"
    try:
        return Journal(path)
    except OSError as error:
        if os.path.lexists(path):
            raise
        raise OSError(error.errno, error.strerror, name) from None


def _take_up(journal: Journal, plan: Plan, format: str, resume: bool | None) -> None:
    """Go on with the journal's work if it is this sweep's, and else empty it."""
    fingerprint, complete = plan.fingerprint(format)
    same = journal.fingerprint == fingerprint
    if resume and journal.fingerprint and not same:
        raise ValueError(f"cannot resume: {journal.path} is the unfinished work of a different sweep or version")
    if resume is None and same and not complete:
        raise ValueError(
            f"{journal.path} may be this sweep's unfinished work, but a price function or a distribution cannot be "
            "compared; ask to resume (resume=True) if it is unchanged, or else delete that file"
        )
    if same and (resume or resume is None):
        journal.recover()
    else:
        journal.restart(fingerprint)
