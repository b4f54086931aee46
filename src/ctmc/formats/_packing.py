"""Packed files: gzip, xz and bzip2, with or without a tar archive inside. Storm packs a file as such an archive."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import tarfile
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from ctmc.formats._errors import FormatError

SUFFIXES = (".gz", ".xz")
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open, b"BZh": bz2.open}
_RECORD = 512  # bytes in a header of a tar archive
_MOST_HEADERS = 16
_LONGEST_HEADER = 1 << 16


@contextlib.contextmanager
def blaming(path: str, line: int) -> Iterator[None]:
    """Turn the errors of damaged packing into FormatErrors."""
    kind = {".xz": "xz", ".bz2": "bzip2", ".tar": "tar"}.get(os.path.splitext(path)[1].lower(), "gzip")
    try:
        yield
    except EOFError:
        raise FormatError(path, line, f"the {kind} data is cut off, at this line or after it") from None
    except (OSError, zlib.error, lzma.LZMAError, tarfile.TarError) as error:
        if getattr(error, "errno", None):  # The fault is the system's.
            raise
        raise FormatError(path, line, f"the {kind} data is damaged, at this line or after it ({error})") from None


class Unpacked(io.RawIOBase):
    """The bytes of a file without its packing. `member` is the name of the first file in an archive, or None."""

    def __init__(self, file: io.BufferedReader, path: str) -> None:
        opening = file.peek(6)
        unpack = next((unpack for mark, unpack in _PACKERS.items() if opening.startswith(mark)), None)
        self._stream, self._path = unpack(file) if unpack else file, path
        self._waiting = self._stream.read(_RECORD)
        self._left: int | None = None  # bytes of the member
        self.member: str | None = None
        if self._waiting[257:262] == b"ustar" and b"\0" in self._waiting[:257]:
            self._left = self._open_member()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._left == 0:
            self._finish()
            return 0
        wanted = min(len(buffer), self._left or len(buffer))
        data, self._waiting = self._waiting[:wanted] or self._stream.read(wanted), self._waiting[wanted:]
        if self._left is not None:
            if not data:
                raise EOFError
            self._left -= len(data)
        buffer[: len(data)] = data
        return len(data)

    def _open_member(self) -> int:
        """Pass over folders and extended headers, and return the size of the first file."""
        record, self._waiting = self._waiting, b""
        for _ in range(_MOST_HEADERS):
            header = tarfile.TarInfo.frombuf(record, "utf-8", "replace")
            if header.size < 0 or (not header.isreg() and header.size > _LONGEST_HEADER):
                break
            if header.isreg():
                self.member = header.name
                return header.size
            self._stream.read(header.size + -header.size % _RECORD)
            record = self._stream.read(_RECORD)
        raise tarfile.ReadError("the archive does not begin with a file")

    def _finish(self) -> None:
        """Read on to the end, where the checksum is."""
        if self._stream.read(_LONGEST_HEADER).strip(b"\0"):
            raise FormatError(self._path, None, "the archive holds more than one file; unpack it, and read one of them")


def write(text: Iterable[str], file: BinaryIO, suffix: str, member: str | None) -> None:
    """Write the text, packed as the suffix says. With a `member` it becomes the one file of an archive."""
    with _packer(file, suffix.lower()) as packed:
        if suffix and member:
            with tempfile.TemporaryFile() as whole, tarfile.open(fileobj=packed, mode="w|") as archive:
                whole.writelines(block.encode() for block in text)  # The header needs the size.
                header = tarfile.TarInfo(member)
                header.size = whole.tell()
                whole.seek(0)
                archive.addfile(header, whole)
        else:
            packed.writelines(block.encode() for block in text)
    file.flush()


def _packer(file: BinaryIO, suffix: str) -> Any:
    if suffix == ".xz":
        return lzma.open(file, "wb", preset=1)
    return gzip.GzipFile("", "wb", 3, file, mtime=0) if suffix else contextlib.nullcontext(file)
