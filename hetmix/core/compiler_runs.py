"""Around a run of the compiler: noticing it, forbidding it, and giving it room."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from numba.core import event

Result = TypeVar("Result")


class MustCompile(Exception):
    """A loop that is not in the cache was called inside `without_compiling`."""


@contextmanager
def without_compiling() -> Iterator[None]:
    thread = threading.get_ident()

    def refuse() -> None:
        if threading.get_ident() == thread:
            raise MustCompile

    with _on_compile(refuse):
        yield


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if any loop of hetmix has to be compiled inside the block."""
    pending = [announce]
    with _on_compile(lambda: pending.pop()() if pending else None):
        yield


def _on_compile(react: Callable[[], None]) -> AbstractContextManager[Any]:
    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            # PyTensor compiles small pieces in every run.
            if str(started.data["dispatcher"].py_func.__module__).startswith("hetmix."):
                react()

        def on_end(self, _: object) -> None:
            """Only the start is of interest."""

    return event.install_listener("numba:compile", Listener())


def with_room(work: Callable[[], Result]) -> Result:
    """Call it with a megabyte of stack in hand, and few collections of garbage.

    CPython takes its frames from the system in small chunks, and gives one back as soon as it is
    empty. numba's compiler crosses such a border over and over.
    """
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], 200_000) if usual[0] else 0)
    try:
        return work()
    finally:
        gc.set_threshold(*usual)


with_room.__code__ = with_room.__code__.replace(co_stacksize=2**17)
