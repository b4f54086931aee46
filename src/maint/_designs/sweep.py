"""Every combination of some parameters' values, solved into a table or streamed to a file."""

import contextlib
import errno
import functools
import hashlib
import os
import warnings
from collections.abc import Callable, Generator, Sequence
from numbers import Integral
from typing import Any, TypeVar, cast

import numpy as np

from ctmc import __version__, limits
from ctmc._backend import choose
from ctmc._output import _descriptor_named, atomic_write
from maint._core.model import Model
from maint._core.status import OVERLOADED, WORDS
from maint._core.table import Table
from maint._core.table_files import Output, encode, format_of, join, to_json
from maint._core.workbook_files import check_size
from maint._designs.executors import check_executor, in_order
from maint._designs.goals import Prices, Require
from maint._designs.grid import Chunk, Grid, Vary, describe, design_of, read_axes
from maint._designs.journal import Journal
from maint._designs.notes import Notes
from maint._designs.progress import progress_bar
from maint._designs.study import Study

_Result = TypeVar("_Result")
_Unsolved = dict[int, tuple[int, str]]  # for each status, how many designs have it, and the first of them in words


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

    Parameters
    ----------
    model, vary, prices, require
        As for `optimize`.
    measures : list of str, optional
        The measures to give, by default all. "status" may be among them.
    executor : concurrent.futures executor or Dask client, optional
        Where to solve the designs, by default on this machine's cores. The rows are the same everywhere.
    progress : bool, optional
        Whether to show a bar. By default long work does, if standard error is a terminal.
    chunk_size : int, optional
        The designs to solve at a time.
    backend, workers, **options
        These go to the model's `solve`. With `errors="raise"`, the first design that has no answer ends the sweep.

    Returns
    -------
    Table
        The varied parameters and the measures; then the cost if there are prices, `overloaded` for a model that can be,
        `feasible` if there are requirements, and `status` if a design has no answer for another reason than overload.
        With `durations`, `relative_error` follows the measures. It covers those that are given, priced or required.

    Warns
    -----
    RuntimeWarning
        If there are such designs. Their rows hold NaN.

    Examples
    --------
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

    table, start, statuses = Table(), 0, np.empty(size, np.uint8)
    with contextlib.closing(plan.results(_judged)) as results:
        for rows, (columns, own) in results:
            statuses[start : start + rows] = own
            for name, column in columns.items():
                if not start:
                    table[name] = np.empty((size, *column.shape[1:]), column.dtype)
                table[name][start : start + rows] = column
            start += rows
    if (statuses > OVERLOADED).any():
        table["status"] = np.array(WORDS)[statuses]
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
    """Write the rows of `sweep` to a file, in bounded memory.

    The file appears, or replaces an earlier one, only when it is complete. Until then the finished rows are kept beside
    it, in `OUTPUT.partial`, and after an interruption the same call goes on from there.

    Parameters
    ----------
    model, vary, prices, require, measures, executor, progress, chunk_size, backend, workers, **options
        As for `sweep`. The file has a `status` column only if that is among the `measures`.
    output : path or binary file
        Where the rows go.
    format : {"csv", "json", "parquet", "xlsx"}, optional
        By default the path's suffix decides.
    resume : bool, optional
        False starts afresh. True refuses to discard the work of a different sweep, and vouches that a price function
        or a distribution has not changed.

    Returns
    -------
    int
        The number of rows.
    """
    format = format_of(output, format)
    plan = Plan(model, vary, prices, require, measures, executor, progress, chunk_size, backend, workers, **options)
    return write_sweep(plan, output, format, resume)


def write_sweep(plan: "Plan", output: Output, format: str, resume: bool | None, notes: Notes | None = None) -> int:
    """The work of `sweep_to_file`."""
    plan.study.blank_columns(plan.grid)  # A misspelt name must not cost the work of an earlier run.
    if format == "xlsx":
        check_size(plan.grid.size)
    piece_of = functools.partial(_piece_of, format=format)
    if notes:
        piece_of = functools.partial(piece_of, notes=notes)
    journal = _journal_for(output)
    if journal is None:
        with contextlib.closing(plan.results(piece_of)) as results:
            join((piece for _, piece in results), output, format)
        return plan.grid.size

    keep = bool(journal.fingerprint)
    try:
        _take_up(journal, plan, f"{format}{notes or ''}", resume)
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
    with contextlib.closing(Plan(model, vary, prices, require, **how).results(_judged)) as results:
        for _, (columns, _) in results:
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
        self.study = Study(model, prices, require, choose(backend), workers, {"errors": "nan", **options}, measures)
        self.chunk_size = min(int(chunk_size or self.study.chunk_length(self.grid)), self.grid.size)
        limits.check("batch", self.chunk_size)
        self.executor, self.progress = executor, progress

    def results(
        self, work: Callable[[Study, Chunk], tuple[_Result, _Unsolved]], start: int = 0
    ) -> Generator[tuple[int, _Result], None, None]:
        """For each chunk from row `start` on, its number of rows and what `work` makes of it.

        At the end there is one warning for all designs that have no answer.
        """
        results = in_order(functools.partial(work, self.study), self.grid.chunks(self.chunk_size, start), self.executor)
        unsolved: _Unsolved = {}
        with contextlib.closing(results), progress_bar(self.grid.size, self.progress, start) as advance:
            for result, own in results:
                rows = min(self.chunk_size, self.grid.size - start)
                start += rows
                for status, (count, design) in own.items():
                    before, example = unsolved.get(status, (0, design))
                    unsolved[status] = before + count, example
                advance(rows)
                yield rows, result
        if unsolved:
            reasons = [
                f"{count:,} {'is' if count == 1 else 'are'} {WORDS[status]}, {'at' if count == 1 else 'first'} {design}"
                for status, (count, design) in sorted(unsolved.items())
            ]
            warnings.warn(
                f"some of the {self.grid.size:,} designs have no answer, and their rows are empty: "
                f"{'; '.join(reasons)}. Solve one alone to see why",
                RuntimeWarning,
                stacklevel=3,
            )

    def fingerprint(self, format: str) -> tuple[bytes, bool]:
        """A digest of all that decides the rows, and whether it could see into all of that."""
        study = self.study
        parts = [
            (__version__, format, type(study.model).__name__, study.measures),
            *study.model.to_dict().items(),
            study.pricing.function or list(study.pricing.prices.items()),
            [(bound.name, bound.sign, bound.limit) for bound in study.bounds],
            sorted((name, value) for name, value in study.options.items() if name not in ("workers", "errors")),
            [(axis.name, axis.values.shape) for axis in self.grid.axes],
        ]
        digest, complete = hashlib.sha256(), study.model._declaration.__module__.startswith("maint.")
        for part in parts:
            try:
                digest.update(to_json(part).encode())
            except TypeError:
                digest.update(b"?")
                complete = False
        for axis in self.grid.axes:
            digest.update(np.ascontiguousarray(axis.values).data)
        return digest.digest(), complete


def _judged(study: Study, chunk: Chunk) -> tuple[tuple[dict[str, Any], Any], _Unsolved]:
    """The columns and statuses of a chunk. Overloaded designs have a column of their own, and count as answered."""
    outcome, unsolved = study.judge(chunk.settings()), {}
    for status in {*outcome.statuses[outcome.statuses > OVERLOADED].tolist()}:
        rows = np.flatnonzero(outcome.statuses == status)
        unsolved[status] = len(rows), describe(design_of(outcome.settings, rows[0]))
    return (study.columns(outcome), outcome.statuses), unsolved


def _piece_of(study: Study, chunk: Chunk, format: str, notes: Notes | None = None) -> tuple[bytes, _Unsolved]:
    (columns, _), unsolved = _judged(study, chunk)
    return encode(notes.added_to(columns) if notes else columns, format, first=chunk.start == 0), unsolved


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
            f"{journal.path} may be this sweep's unfinished work, but a price function, a distribution or a model of "
            "your own cannot be compared; ask to resume (resume=True) if it is unchanged, or else delete that file"
        )
    if same and (resume or resume is None):
        journal.recover()
    else:
        journal.restart(fingerprint)
