"""A worker process as its parent sees it: starting it, and ending it."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe, current_process, resource_tracker

import psutil
from loky.backend import get_context
from loky.backend import resource_tracker as loky_tracker

from hetmix._runtime.interrupts import IGNORING_SOURCE, shield_children
from hetmix._runtime.parallel.tasks import WorkersLost

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
EXIT_SECONDS = 1.0
# A function as the target would import hetmix before it could ignore Ctrl-C.
START = f"""
{IGNORING_SOURCE}
from hetmix._runtime.parallel.worker import serve
serve(connection, lifeline, idle_seconds)
"""

_starting = threading.Lock()


class Process:
    """A worker is a fresh interpreter, which is safe beside threads and needs no main guard."""

    def __init__(self, idle_seconds: float | None) -> None:
        self.connection, theirs = Pipe()
        lifeline, self._lifeline = Pipe(duplex=False)
        names = {"connection": theirs, "lifeline": lifeline, "idle_seconds": idle_seconds}
        self._process = get_context("loky").Process(
            target=exec, args=(START, names), env=ONE_THREAD, daemon=True
        )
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
        if os.name == "posix":
            # Starting either tracker would lift the shield.
            resource_tracker.ensure_running()
            loky_tracker.ensure_running()
        shield_children()
        # Dask's workers are daemons, which may not have children lest they be orphaned. The
        # lifeline sees to that.
        with _starting:
            parent = current_process()
            is_daemon = parent.daemon
            try:
                parent.daemon = False
                self._process.start()
            finally:
                parent.daemon = is_daemon

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def kill(self) -> None:
        """Kill the process, and all that it has started."""
        family = []
        with suppress(psutil.Error):
            if self.is_alive():
                family.append(psutil.Process(self._process.pid))
                family += family[0].children(recursive=True)
        for member in family:
            with suppress(psutil.Error):
                member.kill()

    def close(self) -> str:
        """Let the process exit, or else kill it, and say how it ended."""
        self.connection.close()
        self._process.join(EXIT_SECONDS)
        self.kill()
        self._process.join()
        self._lifeline.close()
        code = self._process.exitcode
        with suppress(ValueError, TypeError):
            return signal.Signals(-code).name
        return f"exit code {code}"
