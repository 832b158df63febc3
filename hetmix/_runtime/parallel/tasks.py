"""One task, wherever it runs: how it travels, how it is called, and its steps."""

import pickle
import threading
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from hetmix._runtime.interrupts import interruptible, raise_if_interrupted
from hetmix._runtime.progress import hushed
from hetmix._text.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
Finished = Generator[tuple[int, Any], None, None]
Stepper = Callable[[Hashable, Callable[[], Any]], Any]

# No wait is longer, because on Windows Ctrl-C does not end one.
POLL_SECONDS = 0.1

_thread = threading.local()


@dataclass(frozen=True)
class Stopped:
    """This stands for the result of a step or a task that ended with its process."""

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
    raise_if_interrupted()
    return result


def in_task() -> bool:
    return getattr(_thread, "in_task", False)


def call(function: Callable[[Task], Result], task: Task, stepper: Stepper | None = None) -> Result:
    outer = in_task(), getattr(_thread, "stepper", None)
    _thread.in_task = True
    _thread.stepper = stepper
    try:
        with interruptible(), hushed():
            return function(task)
    finally:
        _thread.in_task, _thread.stepper = outer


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
