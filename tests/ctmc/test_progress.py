import io
import sys

import pytest
from chain_families import stiff_units

from ctmc import Chain, _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "choice", "delay", "is_shown"),
    [
        (Terminal, "", 0, True),
        (Terminal, "", 60, False),
        (Terminal, "0", 0, False),
        (io.StringIO, "", 0, False),
        (io.StringIO, "1", 0, True),
    ],
)
def test_long_work_shows_its_steps_on_a_terminal_or_on_request(stream, choice, delay, is_shown, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", delay)
    monkeypatch.setenv("CTMC_PROGRESS", choice)
    monkeypatch.setattr(sys, "stderr", stream())
    Chain(stiff_units(8, 3)[0]).stationary("aggregation")
    text = sys.stderr.getvalue()
    assert ("long run: " in text and "aggregation, cycle 2," in text) if is_shown else not text
    assert not text.rstrip("\r").rpartition("\r")[2].strip()  # The line is cleared at the end.
