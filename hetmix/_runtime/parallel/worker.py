"""The inside of a worker process: it runs the tasks that it is sent, and reports on their steps."""

import gc
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Hashable
from contextlib import suppress
from enum import Enum, auto
from multiprocessing import current_process
from typing import Any, NamedTuple

import cloudpickle
from numba.core import event

from hetmix._runtime.command import OBJECTS_BETWEEN_COLLECTIONS
from hetmix._runtime.parallel.tasks import call_packed


class Order(NamedTuple):
    function: bytes | None  # None for that of the last order
    task: bytes
    steps: dict[Hashable, Any] | None  # the results so far; None if steps are not to be reported


class Report(Enum):
    READY = auto()
    STEP_BEGAN = auto()
    STEP_ENDED = auto()
    IMPORTING = auto()
    COMPILING = auto()
    RESULT = auto()
    ERROR = auto()


def serve(connection: Any, lifeline: Any, idle_seconds: float | None) -> None:
    """Take orders until the connection closes, or none has come for this long."""
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # A task may start processes of its own.
    current_process().daemon = False
    reporter = _Reporter(connection)
    event.register("numba:compiler_lock", reporter)
    sys.meta_path.insert(0, reporter)
    function = b""
    with suppress(EOFError, OSError):
        reporter.send(Report.READY)
        while connection.poll(idle_seconds):
            order = connection.recv()
            function = order.function or function
            _carry_out(function, order, reporter)


def _exit_with_parent(lifeline: Any) -> None:
    """Exit once the parent's end of the pipe closes, as it does however the parent dies."""
    try:
        lifeline.recv_bytes()
    finally:
        os._exit(1)


def _carry_out(function: bytes, order: Order, reporter: "_Reporter") -> None:
    reporter.known = order.steps or {}
    try:
        result = call_packed(function, order.task, None if order.steps is None else reporter.step)
        # The process may be killed during its next task.
        if sys.stdout:
            sys.stdout.flush()
        reporter.send(Report.RESULT, result)
    except BaseException as error:
        reporter.send(Report.ERROR, (_portable(error), traceback.format_exc()))


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


class _Reporter(event.Listener):
    """This tells the parent what it needs to time a step.

    Importing and compiling are reported so that they can be left out. Every new process repeats
    them, so one step past the limit would otherwise take all later steps past it too.
    """

    def __init__(self, connection: Any) -> None:
        self.known: dict[Hashable, Any] = {}
        self._connection = connection
        self._stepping: int | None = None  # the thread that is inside a step
        self._imported: set[str] = set()

    def send(self, report: Report, content: Any = None) -> None:
        self._connection.send_bytes(cloudpickle.dumps((report, content)))

    def step(self, key: Hashable, work: Callable[[], Any]) -> Any:
        if key in self.known:
            return self.known[key]
        self.send(Report.STEP_BEGAN, key)
        self._stepping = threading.get_ident()
        try:
            result = work()
        finally:
            self._stepping = None
        self.send(Report.STEP_ENDED, result)
        return result

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        """Report an import. Python calls this before it loads any module."""
        if self._stepping == threading.get_ident() and name not in self._imported:
            self._imported.add(name)
            self.send(Report.IMPORTING)

    def on_start(self, _: object) -> None:
        if self._stepping == threading.get_ident():
            self.send(Report.COMPILING, +1)

    def on_end(self, _: object) -> None:
        if self._stepping == threading.get_ident():
            self.send(Report.COMPILING, -1)
