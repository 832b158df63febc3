"""Tasks on a Dask cluster, which may lose its workers or its scheduler at any time."""

import logging
import math
import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from hetmix._runtime.parallel.pool import Pool
from hetmix._runtime.parallel.tasks import (
    POLL_SECONDS,
    Finished,
    WorkersLost,
    call_packed,
    pack,
)
from hetmix._text.errors import InputError

# How long an interrupted run waits for its thread to tidy up.
LEAVE_SECONDS = 0.7
CONNECT_SECONDS = 10
# How long a cluster may be without workers, or its scheduler silent.
GRACE_SECONDS = 60.0
# After this long, the user is told what the wait is for.
NOTICE_SECONDS = 2.0
CENSUS_SECONDS = 0.5
# How long a Dask worker keeps a spare process for its next task.
IDLE_SECONDS = 30.0

SCHEDULER_LOST = "The Dask scheduler has stopped, or has dropped the work; start it again."

_spare_pools: queue.SimpleQueue[Pool] = queue.SimpleQueue()


def on_dask(
    function: Callable[..., Any], tasks: Sequence[Any], client: Any, time_limit: float | None
) -> Finished:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError(
            'Running on a cluster needs Dask; in the source folder, run pip install ".[dask]".'
        ) from None
    if not tasks:
        return
    session = _Session(pack(function), list(map(pack, tasks)), time_limit)
    driver = threading.Thread(target=session.drive, args=(client,), daemon=True)
    driver.start()
    try:
        for _ in tasks:
            yield session.next_result()
    finally:
        session.over.set()
        driver.join(LEAVE_SECONDS)


class _Session:
    """Any call to Dask can block for ever, so threads make them all and the caller only watches."""

    def __init__(self, function: bytes, tasks: list[bytes], time_limit: float | None) -> None:
        self.over = threading.Event()
        self._function = function
        self._tasks = tasks
        self._time_limit = time_limit
        self._results: queue.SimpleQueue[tuple[int, Any] | BaseException] = queue.SimpleQueue()
        self._client: Any = None
        self._answered = threading.Event()
        self._workers: int | None = None
        self._silence = _Wait("an answer from the Dask scheduler", GRACE_SECONDS)
        self._vacancy = _Wait("a Dask worker", _grace_for_workers())

    def next_result(self) -> tuple[int, Any]:
        while True:
            try:
                result = self._results.get(timeout=POLL_SECONDS)
            except queue.Empty:
                self._check_cluster()
                continue
            if isinstance(result, BaseException):
                raise result
            self._silence.end()
            self._vacancy.end()
            return result

    def _check_cluster(self) -> None:
        if self._client is None:
            return
        if self._client.status != "running":
            raise WorkersLost(SCHEDULER_LOST)
        if self._answered.is_set():
            self._answered.clear()
            self._silence.end()
        elif self._silence.has_timed_out():
            raise WorkersLost(
                f"The Dask scheduler has not answered for {self._silence.limit:g} s; check the "
                "network, or start it again."
            )
        if self._workers != 0:
            self._vacancy.end()
        elif self._vacancy.has_timed_out():
            raise WorkersLost(
                f"The Dask cluster has had no worker for {self._vacancy.limit:g} s; start some."
            )

    def drive(self, client: Any) -> None:
        try:
            with _connected(client) as self._client:
                threading.Thread(target=self._count_workers, daemon=True).start()
                self._collect()
        except BaseException as error:
            self._results.put(error)

    def _count_workers(self) -> None:
        while not self.over.wait(CENSUS_SECONDS):
            # A failure here is silence, which the caller notices.
            with suppress(Exception):
                self._workers = len(self._client.nthreads())
                self._answered.set()

    def _collect(self) -> None:
        from distributed import KilledWorker

        client = self._client
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, tuple[int, Any]] = {}

        def submit(positions: Sequence[int], time_limit: float | None) -> None:
            tasks = [self._tasks[position] for position in positions]
            futures = client.map(
                _on_worker, [shared] * len(tasks), tasks, time_limit=time_limit, pure=False
            )
            for position, future in zip(positions, futures, strict=True):
                running[future.key] = position, future
                future.add_done_callback(done.put)

        try:
            # The function is the result of a task, since scattered data would be lost with the
            # worker that held it.
            shared = client.submit(bytes, self._function, pure=False)
            submit(range(len(self._tasks)), self._time_limit)
            suspects = set()
            while running and not self.over.is_set():
                try:
                    position, future = running.pop(done.get(timeout=POLL_SECONDS).key)
                except queue.Empty:
                    continue
                try:
                    self._results.put((position, future.result()))
                except KilledWorker:
                    if position in suspects:
                        raise WorkersLost(
                            "The Dask workers keep dying; see their logs, and check their memory."
                        ) from None
                    suspects.add(position)
                    submit([position], self._time_limit or math.inf)
                future.release()
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise WorkersLost(SCHEDULER_LOST) from None
            raise
        finally:
            # Dask drops a task that no one wants. Unlike cancelling, this awaits no answer.
            for _, future in running.values():
                future.release()


class _Wait:
    """The time for which something has been missing."""

    def __init__(self, subject: str, limit: float) -> None:
        self.limit = limit
        self._subject = subject
        self.end()

    def end(self) -> None:
        self._seconds = 0.0
        self._announced = False

    def has_timed_out(self) -> bool:
        """Count one more poll. Time for which the run was suspended thus does not count."""
        self._seconds += POLL_SECONDS
        if self._seconds >= NOTICE_SECONDS and not self._announced:
            self._announced = True
            print(f"Waiting up to {self.limit:g} s for {self._subject}.", file=sys.stderr)
        return self._seconds > self.limit


def _grace_for_workers() -> float:
    import dask

    stated = dask.config.get("distributed.scheduler.no-workers-timeout", None)
    try:
        return dask.utils.parse_timedelta(stated) or GRACE_SECONDS
    except (KeyError, ValueError, IndexError):
        raise InputError(
            f"Dask's no-workers-timeout is {stated!r}; give a time such as '30m'."
        ) from None


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    if not isinstance(client, str):
        yield client
        return
    from distributed import Client

    try:
        own = Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at '{client}'; start one, or correct the address."
        ) from None

    def still_connected(_: logging.LogRecord) -> bool:
        """Dask logs a lost scheduler with tracebacks; the caller is told in one line."""
        return own.status == "running"

    logger = logging.getLogger("distributed.client")
    logger.addFilter(still_connected)
    try:
        yield own
    finally:
        with suppress(OSError):
            own.close()
        logger.removeFilter(still_connected)


def _on_worker(function: bytes, task: bytes, time_limit: float | None) -> Any:
    """Run a task on a Dask worker. One with a time limit gets a process that can be killed."""
    if time_limit is None:
        return call_packed(function, task)
    try:
        pool = _spare_pools.get_nowait()
    except queue.Empty:
        pool = Pool(1, IDLE_SECONDS)
    try:
        [(_, result)] = pool.run(function, [(0, task)], time_limit)
    except BaseException:
        pool.close()
        raise
    _spare_pools.put(pool)
    return result
