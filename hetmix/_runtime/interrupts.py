"""Ctrl-C. No other module sets a signal's handler, and a program's own handler is left alone.

Python raises KeyboardInterrupt in whatever code is running, and some libraries lose it there. LLVM
prints it and carries on, numba turns it into a SystemError, and PyMC takes it as the end of one
chain. So long work runs inside `interruptible`, which remembers that the key was pressed.
"""

import _thread
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = "Interrupted."
INTERRUPTED_STATUS = 130
# A worker leaves Ctrl-C to its parent. It runs this source before it imports anything else.
IGNORING_SOURCE = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"

# These modules are called back from machine code, which an exception would leave half done.
UNSAFE = ("llvmlite.binding", "numba.core.serialize")
DELAY_SECONDS = 0.02


class _Handler:
    """This raises KeyboardInterrupt as soon as that is safe, and remembers having done so."""

    pressed = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.pressed = True
        while frame and not frame.f_globals.get("__name__", "").startswith(UNSAFE):
            frame = frame.f_back
        if frame is None:
            raise KeyboardInterrupt
        threading.Timer(DELAY_SECONDS, self._try_again).start()

    def _try_again(self) -> None:
        if signal.getsignal(signal.SIGINT) is self:
            _thread.interrupt_main()


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C end this block in a KeyboardInterrupt, even if code within it swallows that."""
    outermost = _handler_here() is signal.default_int_handler
    if outermost:
        signal.signal(signal.SIGINT, _Handler())
    try:
        yield
    except Exception:
        raise_if_interrupted()
        raise
    else:
        raise_if_interrupted()
    finally:
        if outermost:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def raise_if_interrupted() -> None:
    """Raise KeyboardInterrupt if Ctrl-C has been pressed in the surrounding `interruptible`."""
    handler = _handler_here()
    if isinstance(handler, _Handler) and handler.pressed:
        raise KeyboardInterrupt from None


def _handler_here() -> object:
    """Return the handler of Ctrl-C, or None outside the main thread, which gets no signals."""
    is_main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if is_main else None


def exit_on_interrupt() -> None:
    """Make Ctrl-C end the process at once, as it should while the command imports its libraries.

    A KeyboardInterrupt would end in a traceback there, or be turned into an ImportError.
    """
    if _handler_here() is signal.default_int_handler:
        signal.signal(signal.SIGINT, _exit)


def raise_on_interrupt() -> None:
    """Undo `exit_on_interrupt`. Once the work begins, there are files and workers to tidy up."""
    if _handler_here() is _exit:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _exit(*_: object) -> None:
    try:
        os.write(2, f"{INTERRUPTED}\n".encode())
    finally:
        os._exit(INTERRUPTED_STATUS)


def shield_children() -> None:
    """Block Ctrl-C in this thread, and so in the processes that it starts, where the system can."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
