"""Letting Ctrl-C stop a sampler at once.

A compiled loop cannot be interrupted, so long work is cut into pieces. Their sizes depend on the
data alone, and never on the clock, so that a seed gives the same draws on any machine.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hetmix._interrupts import raises_on_interrupt

_worker = threading.local()


class _Stopped(BaseException):
    """Not a KeyboardInterrupt, which `pm.sample` would take as the end of one chain."""


def pieces(count: int, step: int) -> Iterator[slice]:
    """Consecutive parts of a range. Between them, a worker of `in_threads` can be stopped."""
    step = max(step, 1)
    for start in range(0, count, step):
        if hasattr(_worker, "stop") and _worker.stop.is_set():
            raise _Stopped
        yield slice(start, min(start + step, count))


def in_threads(function: Callable[[int], Any], count: int) -> list[Any]:
    """function(0), function(1), ... side by side.

    The compiled loops release the interpreter's lock.
    """
    from concurrent.futures import ThreadPoolExecutor

    stop = threading.Event()

    def work(number: int) -> Any:
        _worker.stop = stop
        return function(number)

    with ThreadPoolExecutor(min(count, os.cpu_count() or 1)) as pool:
        try:
            return list(pool.map(work, range(count)))
        finally:
            stop.set()


@contextmanager
def interruptible() -> Iterator[None]:
    """Carry Ctrl-C past code that would swallow it and return part of its work."""
    if not raises_on_interrupt():
        yield
        return

    def stop(*_: object) -> None:
        raise _Stopped

    usual = signal.signal(signal.SIGINT, stop)
    try:
        yield
    except _Stopped:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, usual)
