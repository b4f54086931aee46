"""Where results go, and in which format. It is checked before any work is done."""

import argparse
import contextlib
import errno
import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from maint import plot
from maint._core import table_files
from maint._files.document import is_scenario
from maint._files.text import decode

FORMATS = ("table", *table_files.FORMATS)
_LONGEST_SCENARIO = 1 << 20  # bytes that are searched
_WORKBOOKS = (".xlsm", ".xls", ".ods")


class Output:
    """The file or stream that --output and --format ask for."""

    def __init__(self, options: argparse.Namespace) -> None:
        given = vars(options)
        self.path: str | None = None if options.output == "-" else options.output
        ending = os.path.splitext(self.path or "")[1].lower()
        if ending in _WORKBOOKS:
            raise ValueError(f"{self.path}: this kind of workbook cannot be written; end the name in .xlsx or .csv")
        self.format: str = given.get("format") or (ending[1:] if ending[1:] in FORMATS else "table")
        if self.format != "table":
            table_files.format_of("", self.format)
        if self.path is None and sys.stdout is None:
            raise OSError("standard output is closed")
        on_screen = self.path is None and sys.stdout.isatty()
        if on_screen and self.format in ("parquet", "xlsx"):
            raise ValueError(
                f"{'Parquet' if self.format == 'parquet' else 'a workbook'} is not for the screen; pass --output"
            )
        self.width = shutil.get_terminal_size().columns if on_screen else None

        in_use = [given[name] for name in ("scenario", "cases", "readings", "parts", "log") if given.get(name)]
        if in_use.count("-") > 1:
            raise ValueError("only one file can come from standard input")
        for flag, path in (("--output", self.path), ("--plot", given.get("plot"))):
            if path is not None:
                _check_place(flag, path, in_use)
                in_use.append(path)
                if "model" not in given and _holds_a_scenario(path):  # `example` has a stricter rule of its own.
                    raise ValueError(f"{flag} would overwrite the scenario {path}; choose another name")
        if given.get("plot"):
            plot._check_output(options.plot)

    @contextlib.contextmanager
    def target(self) -> Iterator[str | BinaryIO]:
        """A path or a stream, as the table writers take them. A write that fails is blamed on it by name."""
        try:
            with _standard_output() if self.path is None else contextlib.nullcontext(self.path) as target:
                yield target
        except OSError as error:
            if error.errno and not error.filename and not isinstance(error, ConnectionError):
                error.filename = self.path or "standard output"
            raise

    def write_lines(self, lines: Iterable[str]) -> None:
        """Only a readable table on standard output takes the terminal's encoding. All else is UTF-8."""
        encoding = sys.stdout.encoding if self.path is None and self.format == "table" else "utf-8"
        with self.target() as target, table_files._opened(target) as file:
            for line in lines:
                file.write(f"{line}\n".encode(encoding, "replace"))

    def write_json(self, value: Any) -> None:
        self.write_lines([table_files.to_json(value)])

    def write_columns(self, columns: table_files.Columns) -> None:
        with self.target() as target:
            table_files.write_table(columns, target, self.format)


def _standard_output() -> contextlib.AbstractContextManager[BinaryIO]:
    """Under PYTHONUNBUFFERED the stream is raw, and would lose the rest of a partial write without a word."""
    stream = sys.stdout.buffer
    return (
        open(stream.fileno(), "wb", closefd=False) if isinstance(stream, io.FileIO) else contextlib.nullcontext(stream)
    )


def _check_place(flag: str, path: str, in_use: list[str]) -> None:
    if not path:
        raise ValueError(f"{flag} needs the name of a file")
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, f"is a folder, but {flag} needs the name of a file", path)
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", path)
    for other in in_use:
        if os.path.isfile(path) and os.path.isfile(other):
            same = os.path.samefile(path, other)
        else:
            same = not os.path.exists(path) and os.path.realpath(path) == os.path.realpath(other)
        if same:
            raise ValueError(f"{flag} would overwrite {other}, which this command also uses")


def _holds_a_scenario(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            start = file.read(_LONGEST_SCENARIO)
        return is_scenario(decode(start, path, encoding_matters=False))
    except (OSError, ValueError):
        return False
