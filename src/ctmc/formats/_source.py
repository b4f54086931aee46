"""The one place where files are opened to be read: packing, encodings, line ends and the limit on size."""

import codecs
import contextlib
import io
import os
import re
import warnings
from collections.abc import Callable, Iterator
from typing import TextIO

from ctmc import _progress
from ctmc._backend import kernel
from ctmc._limits import limits
from ctmc.formats import _packing
from ctmc.formats._errors import FormatError, quoted
from ctmc.formats._lines import Lines

_BLOCK = 1 << 18  # characters
_IDLE_SHARE = 400  # One line, or a run of comments and blank lines, may take the limit on size divided by this.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UMB = "a UMB archive\n"  # This stands for the text of such a file, which has none.
NEVER = r"(?!)"  # the comment mark of a format that has none


@contextlib.contextmanager
def open_source(path: str, backend: str | None) -> Iterator["Source"]:
    with open(path, "rb") as file:
        with _packing.blaming(path, 1):
            unpacked = _packing.Unpacked(file, path)
            stream = io.BufferedReader(unpacked, _BLOCK)
            opening = stream.peek(4)
        if opening.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise FormatError(path, None, "this is a zip archive or a workbook; unpack it, or save its table as CSV")
        if (unpacked.member or "").endswith(("index.json", ".bin")):
            yield Source(path, io.StringIO(UMB), os.fstat(file.fileno()).st_size, backend)
            return
        encoding = next((name for mark, name in _MARKS.items() if opening.startswith(mark)), "utf-8-sig")
        # What is not UTF-8 does no harm in a comment, and is refused elsewhere.
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield Source(path, text, os.fstat(file.fileno()).st_size, backend)


class Source:
    """A text file that is read once: its header line by line, and then its body in blocks."""

    def __init__(self, path: str, stream: TextIO, bytes_on_disk: int, backend: str | None) -> None:
        self.path = path
        self.line = 0  # how many lines have been taken
        self._ends_in_mid_line = False
        self._stream, self._scan = stream, kernel("scanner", backend).scan
        self._size = self._idle = 0  # characters read: in all, and since the last data
        self._text = ""  # whole lines that have been read but not taken
        self._taken = ""  # the last line of the header
        self.check_limit("file_size", bytes_on_disk)
        self._fill()
        self.opening = self._text[:4096]  # where formats name themselves, often in a comment

    def error(self, cause: str) -> FormatError:
        """An error at the last line that was taken."""
        return FormatError(self.path, self.line or None, cause)

    def unexpected(self, what: str, take: bool = False) -> FormatError:
        """An error that quotes the last line that was taken, or with `take` the one that was peeked at."""
        if take:
            self.take(what)
        return self.error(f"expected {what}: {quoted(self._taken)}")

    def check_limit(self, name: str, needed: float, line: int | None = None) -> None:
        try:
            limits.check(name, needed)
        except ValueError as error:
            raise FormatError(self.path, line or self.line or None, str(error)) from None

    def check_count(self, found: int, declared: int | None, what: str) -> None:
        """Check that the file was not cut off. If no count is `declared`, only a missing line end can show that."""
        if declared is None:
            if not self._size:
                warnings.warn(str(self.error("the file is empty")), stacklevel=2)
            elif self._ends_in_mid_line:
                warnings.warn(str(self.error("the last line has no line end; the file may be cut off")), stacklevel=2)
        elif found < declared:
            raise self.error(f"the file ends after {found:,} of its {declared:,} {what}; it may be cut off")

    def check_name(self, name: str, line: int | None = None) -> str:
        if "\ufffd" in name:
            cause = f"the name {quoted(name)} is not UTF-8; save the file in that encoding"
            raise FormatError(self.path, line or self.line or None, cause)
        return name

    def peek(self, comment: str = NEVER) -> str | None:
        """The next line that is neither blank nor a comment, which is left to be taken."""
        data = re.compile(rf"^[ \t]*(?!{comment})[^ \t\n].*", re.MULTILINE)
        while self._fill():
            self._skip(len(self._text) - len(self._text.lstrip(" \t\n")))
            found = data.search(self._text)
            self._skip(found.start() if found else len(self._text))
            if found:
                return found[0].strip(" \t")
        return None

    def take(self, what: str, comment: str = NEVER) -> str:
        """The next line that is neither blank nor a comment. `what` says what it should hold."""
        line = self.peek(comment)
        if line is None:
            raise self.error(f"the file ends before {what}; it may be cut off" if self._size else "the file is empty")
        self._skip(self._text.index("\n") + 1)
        self._taken = line
        return line

    def lines(self) -> Iterator[str]:
        """The rest of the file, with its blank lines and line ends."""
        while self._fill():
            text = self._text
            self._skip(len(text))
            self._idle *= text.isspace()
            yield from (line + "\n" for line in text[:-1].split("\n"))

    def take_counts(self, pattern: str, what: str, comment: str = NEVER) -> list[int]:
        """The whole numbers of the next line. In `pattern`, N stands for one and a blank for any blanks."""
        found = re.fullmatch(pattern.replace("N", "([0-9]{1,99})").replace(" ", r"[ \t]+"), self.take(what, comment))
        if not found:
            raise self.unexpected(what)
        return [int(count) for count in found.groups()]

    def body(self, comment: str = NEVER, edit: Callable[[str], str] = str) -> Iterator[Lines]:
        """The rest of the file, without comments and blank lines. `edit` rewrites the text but keeps its lines."""
        while self._fill():
            lines = Lines(self.path, self._text, self.line + 1, *self._scan(edit(self._text)))
            self._skip(len(self._text))
            lines = lines[~lines.match(f"(?:{comment}).*")]
            if len(lines):
                self._idle = 0
                yield lines

    def _skip(self, length: int) -> None:
        self.line += self._text.count("\n", 0, length)
        self._text = self._text[length:]

    def _fill(self) -> bool:
        """Read more text if it is needed, and return whether any lines are left."""
        if self._text:
            return True
        _progress.report(f"line {self.line:,}")
        longest = max(limits.file_size // _IDLE_SHARE, 3 * _BLOCK)
        with _packing.blaming(self.path, self.line + 1):
            text = self._stream.read(_BLOCK)
            if "\0" not in text:
                text += self._stream.readline(longest)
        self._size += len(text)
        self._idle += len(text)
        self.check_limit("file_size", self._size)
        if "\0" in text:
            line = self.line + 1 + text.count("\n", 0, text.index("\0"))
            raise FormatError(self.path, line, "this is not text, or it is UTF-16 without a byte-order mark")
        if self._idle > longest:
            raise FormatError(
                self.path,
                self.line + 1,
                f"one line, or a run of lines without data, passes the {longest:,} bytes that the limit on file_size "
                "allows; to raise it, set ctmc.limits.file_size or the environment variable CTMC_MAX_FILE_SIZE",
            )
        if text and not text.endswith("\n"):
            self._ends_in_mid_line = text[-1] not in " \t"
            text += "\n"
        self._text = text
        return bool(text)
