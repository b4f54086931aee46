import errno
import signal
import warnings

import pytest

from ctmc._command import run_command


def raising(error):
    def work():
        raise error

    return work


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ValueError("two\nlines \x1b[31m"), 2, "tool: error: two lines  [31m\n"),
        (OSError(errno.ENOSPC, "No space left", "out.csv"), 2, "tool: error: out.csv: No space left\n"),
        (MemoryError(), 2, "tool: error: out of memory\n"),
        (BrokenPipeError(), 141, ""),
        (KeyboardInterrupt(), 130, "tool: interrupted\n"),
        (SystemExit(0), 0, ""),
        (KeyError("x"), 1, "tool: unexpected KeyError: 'x'; PYTHONDEVMODE=1 shows where\n"),
    ],
)
def test_every_ending_is_a_status_and_at_most_one_line(error, status, message, capsys):
    assert run_command("tool", raising(error)) == status
    assert capsys.readouterr().err == message


def test_the_notes_of_an_error_are_shown(capsys):
    error = KeyboardInterrupt()
    error.add_note("run it again to go on")
    run_command("tool", raising(error))
    assert capsys.readouterr().err == "tool: interrupted; run it again to go on\n"


def test_a_warning_is_one_line_and_said_once(capsys):
    assert run_command("tool", lambda: [warnings.warn("look out", stacklevel=1) for _ in range(2)]) == 0
    assert capsys.readouterr().err == "tool: warning: look out\n"


def test_sigterm_unwinds_like_ctrl_c_and_its_handler_is_put_back():
    before = signal.getsignal(signal.SIGTERM)
    assert run_command("tool", lambda: signal.raise_signal(signal.SIGTERM)) == 143
    assert signal.getsignal(signal.SIGTERM) is before
