"""Writing that never leaves a damaged file under the final name, and never destroys an earlier one."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from typing import BinaryIO

_MOST_LINKS = 40


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path` only once the block has ended without an error.

    A symbolic link is followed and kept. An earlier file hands on its permissions, and a read-only one is refused.
    What cannot be replaced (a device, a pipe, /dev/stdout) is written to directly.
    """
    name = os.fspath(path)
    descriptor = _descriptor_named(name)
    if descriptor is not None:
        # Opening the name afresh would empty a file that the shell has opened to append to.
        with _blaming(name):
            duplicate = os.dup(descriptor)
        with open(duplicate, "wb") as file:
            yield file
        return

    try:
        earlier = os.stat(name)
    except FileNotFoundError:
        earlier = None
    if not os.path.basename(name) or (earlier and not stat.S_ISREG(earlier.st_mode)):
        with open(name, "wb") as file:
            yield file
        return
    if earlier and not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)

    final = os.path.realpath(name)
    draft = os.path.join(os.path.dirname(final), f".{os.path.basename(final)[:40]}.{os.urandom(6).hex()}.part")
    try:
        with _blaming(name):
            file = open(draft, "xb")  # noqa: SIM115
        with file:
            if earlier:
                _inherit(draft, earlier)
            yield file
            with _blaming(name):
                file.flush()
                os.fsync(file.fileno())
        with _blaming(name):
            os.replace(draft, final)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise


def _descriptor_named(name: str) -> int | None:
    """The open descriptor of this process that a name such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        folder, base = os.path.split(os.path.abspath(name))
        if base.isdecimal() and os.path.realpath(folder) == os.path.realpath("/dev/fd"):
            return int(base)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def _inherit(draft: str, earlier: os.stat_result) -> None:
    """Copy the owner and permissions, as far as the user and the file system allow."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, group)
    with contextlib.suppress(OSError):
        os.chmod(draft, stat.S_IMODE(earlier.st_mode))


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Make an OSError name the file that the user asked for, not the draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
