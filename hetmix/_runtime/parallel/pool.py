"""Tasks in worker processes, each of which is replaced if it dies or overruns the time limit.

An executor will not do: one death breaks all of it, and it cannot tell which task was the cause.
"""

import time
from collections import Counter, deque
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from multiprocessing.connection import wait
from typing import Any

from hetmix._runtime.parallel.process import Process
from hetmix._runtime.parallel.tasks import POLL_SECONDS, Finished, Stopped, WorkersLost
from hetmix._runtime.parallel.worker import Order, Report

# A step, or the rest of a task, is given up when this many processes have died of it.
ATTEMPTS = 2
# A longer gap between two looks at a worker means that the run was suspended.
LONGEST_TICK_SECONDS = 1.0


@dataclass
class Job:
    """A task, and what its attempts so far have shown."""

    position: int
    task: bytes
    steps: dict[Hashable, Any] | None  # None until there is a reason to follow its steps
    deaths: Counter[Hashable] = field(default_factory=Counter)  # by step; None is outside any


class RemoteTraceback(Exception):
    """This holds the traceback of an exception that was raised in a worker."""


class Died(Exception):
    """A worker's process has ended."""


class Worker:
    """One process, its job, and the clock of the step that it is in."""

    def __init__(self, idle_seconds: float | None) -> None:
        self.process = Process(idle_seconds)
        self.ready = False
        self.job: Job | None = None
        self.step: Hashable = None
        self._function: bytes | None = None
        self._compilers = 0
        self._spent = 0.0
        self._looked = 0.0

    def give(self, function: bytes, job: Job) -> None:
        order = Order(None if function == self._function else function, job.task, job.steps)
        self.job = job
        self._function = function
        # If it has died, the next look will show it.
        with suppress(OSError):
            self.process.connection.send(order)

    def seconds_in_step(self) -> float:
        now = time.monotonic()
        if self.step is not None and not self._compilers:
            self._spent += min(now - self._looked, LONGEST_TICK_SECONDS)
        self._looked = now
        return 0.0 if self.step is None else self._spent

    def listen(self) -> list[tuple[int, Any]]:
        """Take in the worker's reports, and return its result if it has one, or raise `Died`."""
        alive = self.process.is_alive()
        until = time.monotonic() + POLL_SECONDS
        while message := self._next_message():
            report, content = message
            if report is Report.ERROR:
                error, trace = content
                raise error from RemoteTraceback(trace)
            if report is Report.RESULT and self.job:
                position = self.job.position
                self.job = None
                return [(position, content)]
            self._note(report, content)
            if alive and time.monotonic() > until:
                break
        if not alive:
            raise Died
        return []

    def _next_message(self) -> tuple[Report, Any] | None:
        connection = self.process.connection
        try:
            return connection.recv() if connection.poll() else None
        except (EOFError, OSError):
            raise Died from None

    def _note(self, report: Report, content: Any) -> None:
        self.seconds_in_step()
        if report is Report.READY:
            self.ready = True
        elif report is Report.STEP_BEGAN:
            self.step = content
            self._spent = 0.0
        elif report is Report.IMPORTING:
            self._spent = 0.0
        elif report is Report.COMPILING:
            self._compilers += content
        elif self.job and self.job.steps is not None:
            self.job.steps[self.step] = content
            self.step = None


class Pool:
    """A pool has up to `size` workers, which it starts as they are needed."""

    def __init__(self, size: int, idle_seconds: float | None = None) -> None:
        self._size = size
        self._idle_seconds = idle_seconds
        self._workers: list[Worker] = []
        self._waiting: deque[Job] = deque()
        self._false_starts = 0

    def run(
        self, function: bytes, tasks: Iterable[tuple[int, bytes]], time_limit: float | None
    ) -> Finished:
        """Yield each position with its result, which is `Stopped` for a task that was given up."""
        jobs = (Job(position, task, None if time_limit is None else {}) for position, task in tasks)
        while True:
            self._waiting.extend(islice(jobs, max(self._size - len(self._waiting), 0)))
            if not self._waiting and not self._busy():
                return
            self._hand_out(function)
            wait([worker.process.connection for worker in self._workers], POLL_SECONDS)
            for worker in list(self._workers):
                finished = self._look_at(worker, time_limit)
                # The worker need not wait while the caller deals with its result.
                self._hand_out(function)
                yield from finished

    def close(self) -> None:
        for worker in self._workers:
            if worker.job or not worker.ready:
                worker.process.kill()
            worker.process.connection.close()
        while self._workers:
            self._workers.pop().process.close()

    def _busy(self) -> int:
        return sum(worker.job is not None for worker in self._workers)

    def _hand_out(self, function: bytes) -> None:
        while len(self._workers) < min(self._size, self._busy() + len(self._waiting)):
            self._workers.append(Worker(self._idle_seconds))
        for worker in self._workers:
            if self._waiting and worker.ready and worker.job is None:
                worker.give(function, self._waiting.popleft())

    def _look_at(self, worker: Worker, time_limit: float | None) -> list[tuple[int, Any]]:
        try:
            finished = worker.listen()
        except Died:
            return self._dismiss(worker, overdue=False)
        if finished:
            self._false_starts = 0
        elif time_limit is not None and worker.seconds_in_step() > time_limit:
            worker.process.kill()
            return self._dismiss(worker, overdue=True)
        return finished

    def _dismiss(self, worker: Worker, *, overdue: bool) -> list[tuple[int, Any]]:
        """Queue its job again, without the step that is at fault; or give the job up."""
        death = worker.process.close()
        self._workers.remove(worker)
        job = worker.job
        if job is None:
            self._false_starts += not worker.ready
            if self._false_starts > ATTEMPTS * self._size:
                raise WorkersLost(
                    f"Worker processes die as they start ({death}); if memory is short, use fewer "
                    "workers."
                )
            return []
        if job.steps is None:
            # Nothing says where it died. The next attempt will.
            job.steps = {}
        elif overdue:
            job.steps[worker.step] = Stopped()
        else:
            job.deaths[worker.step] += 1
            if job.deaths[worker.step] == ATTEMPTS:
                if worker.step is None:
                    return [(job.position, Stopped(death))]
                job.steps[worker.step] = Stopped(death)
        self._waiting.appendleft(job)
        return []
