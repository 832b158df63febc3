"""Compiled work in threads, which stop when their caller does.

Only the main thread receives Ctrl-C, so long work is cut into pieces. Their sizes depend on the
data alone, and never on the clock, so that a seed gives the same draws on any machine.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from hetmix._runtime.progress import hushed

_worker = threading.local()


class _Stopped(BaseException):
    """This ends a thread whose result is no longer wanted."""


def pieces(count: int, step: int) -> Iterator[slice]:
    """Yield consecutive parts of a range. Between them, a thread started here can be stopped."""
    step = max(step, 1)
    for start in range(0, count, step):
        if any(stop.is_set() for stop in getattr(_worker, "stops", ())):
            raise _Stopped
        yield slice(start, min(start + step, count))


def in_threads(function: Callable[[int], Any], count: int) -> list[Any]:
    """Call function(0), function(1), ... side by side, as compiled loops can."""
    with _threads(min(count, os.cpu_count() or 1)) as pool:
        return list(pool.map(hushed()(function), range(count)))


@contextmanager
def meanwhile(function: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
    """Call the function in another thread, and give a function that waits for its result."""
    with _threads(1) as pool:
        yield pool.submit(hushed()(function)).result


@contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Give a pool of threads that stop when this block is left or their parent is stopped."""
    stop = threading.Event()
    stops = (*getattr(_worker, "stops", ()), stop)
    with ThreadPoolExecutor(count, initializer=setattr, initargs=(_worker, "stops", stops)) as pool:
        try:
            yield pool
        finally:
            stop.set()
