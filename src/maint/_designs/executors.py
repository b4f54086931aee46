"""Running chunks here, on a concurrent.futures executor or on a Dask cluster, with the results in order."""

import contextlib
import itertools
import os
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from maint._core.extras import need

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_AHEAD = 3  # tasks under way for each worker


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    if getattr(executor, "asynchronous", False):
        raise TypeError("executor must be a blocking Dask client, not one made with asynchronous=True")


def in_order(run: Callable[[_Task], _Result], tasks: Iterable[_Task], executor: Any) -> Generator[_Result, None, None]:
    """The result of each task in turn. Only a few tasks for each worker are under way, which bounds the memory.

    Closing the generator cancels them. Dask itself runs a task again if its worker dies, and each result is taken
    once, so none is lost or doubled.
    """
    if executor is None:
        yield from map(run, tasks)
        return
    on_dask = hasattr(executor, "nthreads")
    waiting, label = enumerate(tasks), f"sweep-{uuid.uuid4().hex}"
    under_way: deque[Any] = deque()
    try:
        for turn in itertools.count():
            if turn % 16 == 0:  # A cluster may grow while it works.
                window = _AHEAD * max(sum(executor.nthreads().values()) if on_dask else _pool_size(executor), 1)
            for number, task in itertools.islice(waiting, max(window - len(under_way), 0)):
                hints = {"key": f"{label}-{number}", "priority": -number} if on_dask else {}
                under_way.append(executor.submit(run, task, **hints))
            if not under_way:
                return
            result = under_way[0].result()
            under_way.popleft()
            yield result
    except CancelledError as error:
        if not on_dask:
            raise
        raise ConnectionError(f"the Dask cluster dropped the sweep: {error}") from error
    finally:
        for future in under_way:
            with contextlib.suppress(Exception):  # The cluster may be what failed.
                future.cancel()


def _pool_size(executor: Any) -> int:
    """concurrent.futures has no public way to ask."""
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


@contextlib.contextmanager
def connect(address: str, timeout: float = 10) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`."""
    distributed = need("distributed")
    if not address.strip():
        raise ValueError("the scheduler's address is empty; it looks like tcp://HOST:8786")
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answered at {address} within {timeout:g} seconds") from error
    except ValueError as error:
        raise ValueError(f"{address!r} is not a scheduler's address, such as tcp://HOST:8786: {error}") from error
    with client:
        yield client
