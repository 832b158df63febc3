"""One task in a second process, while this one does other work."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait

from hetmix._runtime.parallel.tasks import POLL_SECONDS, Result, in_task, pack


@contextmanager
def in_background(
    function: Callable[[], Result], *, wanted: bool = True
) -> Iterator[Callable[[], Result | None]]:
    """Call the function in a second process, and give a function that waits for its result.

    That is None if there is no core to spare, or if anything went wrong there. The caller then does
    the work itself, and meets any error in the usual way.
    """
    from loky import cpu_count

    from hetmix._runtime.parallel.pool import Job, Worker

    worker = None
    if wanted and not in_task() and cpu_count() > 1:
        with suppress(Exception):
            job = Job(0, pack(function), None)
            worker = Worker(None)
            worker.give(pack(operator.call), job)

    def result() -> Result | None:
        with suppress(Exception):
            while worker and worker.job:
                wait([worker.process.connection], POLL_SECONDS)
                for _, value in worker.listen():
                    return value
        return None

    try:
        yield result
    finally:
        if worker:
            worker.process.kill()
            worker.process.close()
