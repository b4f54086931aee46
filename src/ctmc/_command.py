"""How both commands end: with a status, at most one message, and never a traceback."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from ctmc._errors import ConvergenceError

_UNEXPECTED, _BAD_INPUT = 1, 2
_INTERRUPTED, _PIPE_CLOSED, _TERMINATED = 130, 141, 143  # as a shell reports SIGINT, SIGPIPE and SIGTERM
_EXPECTED = (ValueError, TypeError, OSError, ImportError, MemoryError, ConvergenceError)


class _Terminated(KeyboardInterrupt):
    """A job scheduler's SIGTERM, which must leave files as Ctrl-C does."""


def run_command(program: str, work: Callable[[], object]) -> int:
    """Call `work`, print its warnings and its error as a line each on standard error, and return the exit status."""
    said = set()

    def say(text: str) -> None:
        if text not in said and sys.stderr is not None:
            said.add(text)
            with contextlib.suppress(OSError):
                print(f"{program}: {printable(text)}", file=sys.stderr, flush=True)

    try:
        with warnings.catch_warnings(), _catching_sigterm():
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = lambda message, *details: say(f"warning: {message}")
            try:
                work()
            finally:
                _flush()
    except SystemExit as stop:  # from argparse, which has said why
        return int(stop.code or 0)
    except BrokenPipeError:
        return _PIPE_CLOSED
    except KeyboardInterrupt as error:
        say(_with_notes("interrupted", error))
        return _TERMINATED if isinstance(error, _Terminated) else _INTERRUPTED
    except _EXPECTED as error:
        say(_with_notes(f"error: {_cause(error)}", error))
        return _BAD_INPUT
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        say(_with_notes(f"unexpected {type(error).__name__}: {error}; PYTHONDEVMODE=1 shows where", error))
        return _UNEXPECTED
    return 0


def printable(text: str) -> str:
    """Text on one line, without the codes that would steer a terminal."""
    return text if text.isprintable() else "".join(" " if c < " " or "\x7f" <= c <= "\x9f" else c for c in text)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or ("out of memory" if isinstance(error, MemoryError) else type(error).__name__)


def _with_notes(text: str, error: BaseException) -> str:
    return "; ".join([text, *getattr(error, "__notes__", ())])


def _flush() -> None:
    """If standard output has failed, point it at nothing, or Python would try again on its way out and complain."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nothing:
            os.dup2(nothing.fileno(), sys.stdout.fileno())
        raise


@contextlib.contextmanager
def _catching_sigterm() -> Iterator[None]:
    def terminate(*details: Any) -> NoReturn:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
