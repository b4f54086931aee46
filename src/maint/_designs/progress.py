"""A progress bar that stays out of the way."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_PATIENCE = 1.0  # seconds


@contextlib.contextmanager
def progress_bar(total: int, wanted: bool | None, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function that counts designs. With `wanted=None`, a bar appears for long work on a terminal."""
    began = time.monotonic()
    delay = 0 if wanted else _PATIENCE
    if wanted is None:
        wanted = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    bar = None

    def advance(count: int) -> None:
        nonlocal bar, done
        done += count
        if bar is not None:
            bar.update(count)
        elif wanted and time.monotonic() - began >= delay:
            from tqdm import tqdm  # Importing it takes longer than most sweeps.

            bar = tqdm(total=total, initial=done, unit=" designs", unit_scale=True, leave=False, dynamic_ncols=True)

    try:
        advance(0)
        yield advance
    finally:
        if bar is not None:
            bar.close()
