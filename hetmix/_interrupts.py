"""Keeping Ctrl-C from being lost while machine code is made or loaded.

LLVM calls back into Python, and an exception raised there is printed and then ignored. numba turns
one into a SystemError as it returns an array. So in those places the interrupt is put off for a
moment.
"""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

DELAY_SECONDS = 0.02
UNSAFE = ("llvmlite.binding", "numba.core.serialize")


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """A program's own handler is left alone."""
    if not is_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _raise_where_safe)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def raises_on_interrupt() -> bool:
    """Whether Ctrl-C would raise KeyboardInterrupt in this thread."""
    usual = (signal.default_int_handler, _raise_where_safe)
    return is_main_thread() and signal.getsignal(signal.SIGINT) in usual


def _raise_where_safe(_: int, frame: FrameType | None) -> None:
    while frame and not frame.f_globals.get("__name__", "").startswith(UNSAFE):
        frame = frame.f_back
    if frame is None:
        raise KeyboardInterrupt
    threading.Timer(DELAY_SECONDS, _thread.interrupt_main).start()
