"""The file in which a sweep keeps its finished pieces, so that it can go on after an interruption.

    MAGIC, the sweep's fingerprint, the name of the finished file's draft,
    and then for each piece: its rows, length and CRC-32, and the piece itself

Records are only ever appended, and each vouches for itself. Whatever a crash leaves at the end is cut off on opening.
"""

import contextlib
import errno
import os
import stat
import struct
import sys
import zlib
from collections.abc import Iterator

_MAGIC = b"ctmc-maint unfinished sweep 1\n"
_HEAD = struct.Struct("<QQI")
_FINGERPRINT, _DRAFT = 32, 256  # bytes
_START = len(_MAGIC) + _FINGERPRINT + _DRAFT


class Journal:
    """An open journal, which no other sweep can open. `rows` counts the rows that it holds."""

    def __init__(self, path: str) -> None:
        self.path, self.rows = path, 0
        # It is private because the finished file may be.
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        self._file = open(os.open(path, flags, 0o600), "r+b", buffering=0)  # noqa: SIM115
        try:
            self._lock()
            is_regular = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
            if not (is_regular and _MAGIC.startswith(self._file.read(len(_MAGIC)))):
                raise FileExistsError(errno.EEXIST, "The sweep needs this name for its unfinished work", path)
            fingerprint, draft = self._file.read(_FINGERPRINT), self._file.read(_DRAFT)
            self.fingerprint = fingerprint if len(draft) == _DRAFT else b""
            self._remove_draft(draft.rstrip(b"\0"))
        except BaseException:
            self._file.close()
            raise

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError(errno.EBUSY, "Another sweep is writing to this file", self.path) from None
            except OSError:  # Some network file systems have no locks.
                pass

    def _remove_draft(self, name: bytes) -> None:
        """A process that was killed while it copied the pieces has left a large hidden file."""
        if name.startswith(b".") and name.endswith(b".part") and name == os.path.basename(name):
            with contextlib.suppress(OSError, ValueError):
                os.unlink(os.path.join(os.path.dirname(self.path), os.fsdecode(name)))

    def note_draft(self, path: str) -> None:
        self._file.seek(_START - _DRAFT)
        self._write(os.fsencode(os.path.basename(path)).ljust(_DRAFT, b"\0")[:_DRAFT])

    def restart(self, fingerprint: bytes) -> None:
        self._file.seek(0)
        self._file.truncate()
        self._write(_MAGIC + fingerprint + bytes(_DRAFT))
        self.fingerprint, self.rows = fingerprint, 0

    def recover(self) -> None:
        """Keep the records that are whole."""
        end = _START
        for rows, _ in self._records():
            self.rows, end = self.rows + rows, self._file.tell()
        self._file.seek(end)
        self._file.truncate()

    def append(self, rows: int, piece: bytes) -> None:
        self._write(_HEAD.pack(rows, len(piece), _checksum(rows, piece)))
        self._write(piece)
        self.rows += rows

    def pieces(self) -> Iterator[bytes]:
        found = 0
        for rows, piece in self._records():
            found += rows
            yield piece
        if found != self.rows:
            raise OSError(errno.EIO, "The unfinished work was damaged while the sweep ran", self.path)

    def close(self, *, keep: bool) -> None:
        if sys.platform == "win32":  # Elsewhere the lock is held until the name is gone.
            self._file.close()
        try:
            if not keep:
                os.unlink(self.path)
        except FileNotFoundError:
            pass
        finally:
            self._file.close()

    def _records(self) -> Iterator[tuple[int, bytes]]:
        size = os.fstat(self._file.fileno()).st_size
        self._file.seek(_START)
        while len(head := self._file.read(_HEAD.size)) == _HEAD.size:
            rows, length, checksum = _HEAD.unpack(head)
            if not rows or length > size - self._file.tell():
                return
            piece = self._file.read(length)
            while len(piece) < length and (more := self._file.read(length - len(piece))):
                piece += more
            if _checksum(rows, piece) != checksum:
                return
            yield rows, piece

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.path) from None


def _checksum(rows: int, piece: bytes) -> int:
    return zlib.crc32(piece, zlib.crc32(rows.to_bytes(8, "little")))
