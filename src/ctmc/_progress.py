"""A line on standard error that shows what a long solve is doing. It appears only on a terminal, unless asked for."""

import os
import sys
import time
from typing import Any

_DELAY = 2.0  # seconds
_shown: "Task | None" = None


class Task:
    """A context for work that may take long. Of tasks that are nested or in several threads, the first is shown."""

    def __init__(self, title: str) -> None:
        self._title, self._step, self._began = title, "", time.monotonic()
        self._line: Any = None

    def __enter__(self) -> None:
        global _shown
        _shown = _shown or self

    def __exit__(self, *details: object) -> None:
        global _shown
        if _shown is self:
            _shown = None
        if self._line is not None:
            self._line.close()

    def refresh(self, step: str | None) -> None:
        self._step, seconds = step or self._step, time.monotonic() - self._began
        if seconds < _DELAY or not _is_wanted():
            return
        text = ", ".join(filter(None, [f"{self._title}: {seconds:.0f} s", self._step]))
        if self._line is None:
            from tqdm import tqdm  # Importing it takes longer than most solves.

            self._line = tqdm(desc=text, bar_format="{desc}", leave=False, dynamic_ncols=True)
        elif text != self._line.desc:
            self._line.set_description_str(text)


def report(step: str | None = None) -> None:
    """Bring the line up to date, and name the step that is under way if that has changed."""
    if (task := _shown) is not None:
        task.refresh(step)


def _is_wanted() -> bool:
    if choice := os.environ.get("CTMC_PROGRESS"):
        return choice != "0" and sys.stderr is not None
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
