"""A worker process as its parent sees it: starting it, and ending it."""

import multiprocessing
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe, current_process, resource_tracker
from typing import Any

import psutil
from loky.backend import get_context
from loky.backend import resource_tracker as loky_tracker

from hetmix._parallel.tasks import WorkersLost

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
EXIT_SECONDS = 1.0
# Ctrl-C is the parent's business. A function as the target would import hetmix before it could
# say so.
START = """
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
from hetmix._parallel.worker import serve
serve(connection, lifeline, idle_seconds)
"""


def _serve_in_fork(parents_ends: list[Any], names: dict[str, Any]) -> None:
    for end in parents_ends:
        end.close()
    try:
        exec(START, names)
    finally:
        # What the parent does at its exit is not for its copy to do.
        os._exit(0)


class Process:
    """Unless it is forked, loky starts it, so that a script needs no `__main__` guard."""

    def __init__(self, idle_seconds: float | None, *, forked: bool = False) -> None:
        self.connection, theirs = Pipe()
        lifeline, self._lifeline = Pipe(duplex=False)
        names = {"connection": theirs, "lifeline": lifeline, "idle_seconds": idle_seconds}
        self._forked = forked
        self._process: Any
        if forked:
            self._process = multiprocessing.get_context("fork").Process(
                target=_serve_in_fork, args=([self.connection, self._lifeline], names), daemon=True
            )
        else:
            self._process = get_context("loky").Process(
                target=exec, args=(START, names), env=ONE_THREAD, daemon=True
            )
        # Dask's workers are daemons, which may not have children lest they be orphaned. The
        # lifeline sees to that.
        if current_process().daemon:
            current_process().daemon = False
        try:
            # Ctrl-C cannot cut another thread short, and so leave a child half started.
            with theirs, lifeline, ThreadPoolExecutor(1) as thread:
                thread.submit(self._start).result()
        except OSError as error:
            raise WorkersLost(
                f"Cannot start a worker process ({error.strerror}); use fewer workers."
            ) from None
        except KeyboardInterrupt:
            self.kill()
            raise

    def _start(self) -> None:
        if hasattr(signal, "pthread_sigmask"):
            # The child inherits the mask, which covers it while Python starts. Starting either
            # tracker would lift the mask.
            if not self._forked:
                resource_tracker.ensure_running()
                loky_tracker.ensure_running()
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        self._process.start()

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def kill(self) -> None:
        """Whatever it has started goes with it."""
        family = []
        with suppress(psutil.Error):
            if self.is_alive():
                family.append(psutil.Process(self._process.pid))
                family += family[0].children(recursive=True)
        for member in family:
            with suppress(psutil.Error):
                member.kill()

    def close(self) -> str:
        """Let it exit, or else kill it, and say how it ended."""
        self.connection.close()
        self._process.join(EXIT_SECONDS)
        self.kill()
        self._process.join()
        self._lifeline.close()
        code = self._process.exitcode
        with suppress(ValueError, TypeError):
            return signal.Signals(-code).name
        return f"exit code {code}"
