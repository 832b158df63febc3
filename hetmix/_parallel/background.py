"""One task in a second process, while this one does other work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait

from hetmix._parallel.tasks import POLL_SECONDS, Result, Task, in_task, pack
from hetmix._startup import as_command


@contextmanager
def in_background(
    function: Callable[[Task], Result], task: Task, *, wanted: bool = True
) -> Iterator[Callable[[], Result | None]]:
    """Gives a function that waits for the result.

    That is None if there is no core to spare, or if anything went wrong there. The caller then does
    the work itself, and meets any error in the usual way.
    """
    from loky import cpu_count

    from hetmix._parallel.pool import Job, Worker

    worker = None
    if wanted and not in_task() and cpu_count() > 1:
        with suppress(Exception):
            job = Job(0, pack(task), None)
            # A fork has nothing to import. It is safe only where no thread but hetmix's own can
            # hold a lock, and on macOS not even then.
            worker = Worker(None, forked=bool(as_command) and sys.platform == "linux")
            worker.give(pack(function), job)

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
