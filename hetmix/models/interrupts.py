"""Letting Ctrl-C stop a sampler at once.

A compiled loop cannot be interrupted, so long work is cut into pieces. Their sizes depend on the
data alone, and never on the clock, so that a seed gives the same draws on any machine.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from hetmix._interrupts import raises_on_interrupt
from hetmix._progress import hushed

_worker = threading.local()


class _Stopped(BaseException):
    """Not a KeyboardInterrupt, which `pm.sample` would take as the end of one chain."""


def pieces(count: int, step: int) -> Iterator[slice]:
    """Consecutive parts of a range. Between them, a thread that was started here can be stopped."""
    step = max(step, 1)
    for start in range(0, count, step):
        if any(stop.is_set() for stop in getattr(_worker, "stops", ())):
            raise _Stopped
        yield slice(start, min(start + step, count))


def in_threads(function: Callable[[int], Any], count: int) -> list[Any]:
    """function(0), function(1), ... side by side.

    The compiled loops release the interpreter's lock.
    """
    with _threads(min(count, os.cpu_count() or 1)) as pool:
        return list(pool.map(function, range(count)))


@contextmanager
def meanwhile(function: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
    """Call it in another thread, without a bar. Gives a function that waits for the result."""
    with _threads(1) as pool:
        yield pool.submit(hushed()(function)).result


@contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """They are stopped when this block is left, or when the thread that starts them is stopped."""
    stop = threading.Event()
    stops = (*getattr(_worker, "stops", ()), stop)
    with ThreadPoolExecutor(count, initializer=setattr, initargs=(_worker, "stops", stops)) as pool:
        try:
            yield pool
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
