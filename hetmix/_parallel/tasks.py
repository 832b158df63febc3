"""One task, wherever it runs: how it travels, how it is called, and its steps."""

import pickle
import signal
import threading
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from hetmix._errors import InputError
from hetmix._interrupts import is_main_thread
from hetmix._progress import hushed

Task = TypeVar("Task")
Result = TypeVar("Result")
Finished = Generator[tuple[int, Any], None, None]
Stepper = Callable[[Hashable, Callable[[], Any]], Any]

# No wait is longer, because on Windows Ctrl-C does not end one.
POLL_SECONDS = 0.1

_thread = threading.local()


@dataclass(frozen=True)
class Stopped:
    """Stands for the result of a step or a task that ended with its process."""

    death: str | None = None  # how the process died; None if it was stopped at the time limit


class WorkersLost(InputError):
    """The run cannot go on, but what it has yielded is sound."""


def step(key: Hashable, work: Callable[[], Result]) -> Result | Stopped:
    """Do a part of a task that can be given up without giving up the task.

    After a stop, the task starts again in a new process. Steps that were finished then return their
    results at once, so the key must name the same work each time.
    """
    stepper: Stepper | None = getattr(_thread, "stepper", None)
    result = work() if stepper is None else stepper(key, work)
    _raise_lost_interrupt()
    return result


def in_task() -> bool:
    return getattr(_thread, "in_task", False)


def call(function: Callable[[Task], Result], task: Task, stepper: Stepper | None = None) -> Result:
    outer = in_task(), getattr(_thread, "stepper", None)
    _thread.in_task = True
    _thread.stepper = stepper
    try:
        with _noting_interrupts(), hushed():
            return function(task)
    finally:
        _thread.in_task, _thread.stepper = outer


def _receives_interrupts() -> bool:
    return is_main_thread() and callable(signal.getsignal(signal.SIGINT))


@contextmanager
def _noting_interrupts() -> Iterator[None]:
    """Ctrl-C must end the task even if the task swallows it.

    numba can turn it into a SystemError, which would otherwise pass for a failed fit.
    """
    if not _receives_interrupts():
        yield
        return
    usual: Any = signal.getsignal(signal.SIGINT)

    def note(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            _thread.interrupted = True
            raise

    try:
        signal.signal(signal.SIGINT, note)
        try:
            yield
        except Exception:
            _raise_lost_interrupt()
            raise
        _raise_lost_interrupt()
    finally:
        signal.signal(signal.SIGINT, usual)
        _thread.interrupted = False


def _raise_lost_interrupt() -> None:
    if getattr(_thread, "interrupted", False):
        raise KeyboardInterrupt from None


def pack(work: object) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise InputError(
            f"This work cannot be sent to another process ({error}); use workers=1, without a "
            "time limit."
        ) from None


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Callable[..., Any]:
    return pickle.loads(packed)


def call_packed(function: bytes, task: bytes, stepper: Stepper | None = None) -> Any:
    return call(_unpacked(function), pickle.loads(task), stepper)
