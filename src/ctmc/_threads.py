"""Python threads over kernels that release the GIL. No pool outlives its call, so a fork is safe."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

from ctmc import _progress

_Task = TypeVar("_Task")
_this_thread = threading.local()


def count_workers(workers: int | None) -> int:
    """How many threads `workers` stands for. None means the available cores, capped by OMP_NUM_THREADS."""
    if workers is not None:
        if not isinstance(workers, Integral) or workers < 1:
            raise ValueError(f"workers must be None or a whole number of at least 1, not {workers!r}")
        return int(workers)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, int(cap)) if cap.isdecimal() and int(cap) > 0 else cores


def checkpoint() -> None:
    """Long kernels call this. Entering it runs the main thread's signal handlers, and stops an abandoned worker."""
    abandoned = getattr(_this_thread, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise CancelledError
    _progress.report()


def run_all(run: Callable[[_Task], object], tasks: Sequence[_Task], workers: int | None) -> None:
    """Run every task. The first error, or Ctrl-C, stops the rest."""
    threads = min(count_workers(workers), len(tasks))
    if threads <= 1:
        for task in tasks:
            run(task)
        return

    abandoned = threading.Event()
    waiting = iter(tasks)
    turn = threading.Lock()

    def serve() -> None:
        _this_thread.abandoned = abandoned
        try:
            while not abandoned.is_set():
                with turn:
                    task = next(waiting, None)
                if task is None:
                    return
                run(task)
        except CancelledError:
            return
        except BaseException:
            abandoned.set()
            raise

    with ThreadPoolExecutor(threads) as pool:
        try:
            for future in [pool.submit(serve) for _ in range(threads)]:
                future.result()
        finally:
            abandoned.set()
