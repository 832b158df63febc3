"""The choice of where tasks run: in this process, on local cores or on a Dask cluster."""

import time
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from typing import Any

from hetmix._runtime.parallel.tasks import (
    Finished,
    Result,
    Stopped,
    Task,
    WorkersLost,
    call,
    in_task,
    pack,
)
from hetmix._runtime.progress import Progress
from hetmix._text.errors import InputError, check_whole
from hetmix._text.words import listing

# A worker takes a second or two to import its libraries, so less work than this is done sooner
# without any.
WORTH_PROCESSES_SECONDS = 4.0
# If this many tasks are given up before any succeeds, the rest would fare no better.
MOST_FATAL_TASKS = 8


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    description: str = "",
    time_limit: float | None = None,
    name_of: Callable[[Task], str] | None = None,
    if_fatal: Callable[[Task], Result] | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each task's position and result, in the order in which they finish.

    A worker that dies is replaced, and its task run again. A task that kills every worker is given
    up, and reported once the others are done.

    Args:
        function: Called once on each task. Lambdas and closures will do. Its exceptions reach the
            caller.
        tasks: The arguments.
        workers: The number of processes; 1 means this one. None uses every core once the job proves
            long enough.
        client: A Dask client, or the address of a scheduler, to use in place of local processes.
        progress: Whether to show a bar. None shows one in a terminal or notebook, if the job is not
            over at once.
        description: The words beside the bar.
        time_limit: The seconds that each `step` of a task may take. With any limit, even an
            infinite one, the tasks run outside this process.
        name_of: What an error calls a task; by default, its number.
        if_fatal: Gives the result of a task that was given up, in place of the error.

    Raises:
        WorkersLost: If a task was given up, or no worker or scheduler is left.
    """
    check_execution(workers, client, progress)
    work = list(tasks)
    if in_task():
        # A bootstrap inside a simulation must not start its own processes.
        workers = 1
        client = None
    if client is not None:
        from hetmix._runtime.parallel.cluster import on_dask

        finished = on_dask(function, work, client, time_limit)
    elif time_limit is not None:
        finished = _in_processes(pack(function), work, 0, workers, time_limit)
    elif workers is None:
        finished = _here_or_in_processes(function, work)
    elif workers == 1 or len(work) < 2:
        finished = _here(function, work)
    else:
        finished = _in_processes(pack(function), work, 0, workers)
    finished = _with_bar(finished, len(work), progress, description)
    return _without_fatal(finished, work, name_of, if_fatal)


def check_execution(workers: int | None, client: Any, progress: bool | None) -> None:
    """Refuse options that say nothing usable about where to run."""
    if workers is not None:
        check_whole("workers", workers, 1, 1024)
    if client is not None and not isinstance(client, str) and not hasattr(client, "submit"):
        raise InputError(
            f"client={client!r} is neither a Dask client nor an address such as "
            "'tcp://127.0.0.1:8786'."
        )
    if client is not None and workers is not None:
        raise InputError(
            "Give either workers or a Dask scheduler, not both: a cluster brings its own workers."
        )
    if progress not in (None, True, False):
        raise InputError(f"progress={progress!r} must be True, False or None.")


def _here(function: Callable[..., Any], tasks: Sequence[Any], start: int = 0) -> Finished:
    for index in range(start, len(tasks)):
        yield index, call(function, tasks[index])


def _here_or_in_processes(function: Callable[..., Any], tasks: Sequence[Any]) -> Finished:
    """Run the first tasks here, which fills the compile cache, and any long rest in workers."""
    seconds = 0.0
    for index, task in enumerate(tasks):
        began = time.perf_counter()
        result = call(function, task)
        # The first task pays for loading compiled code, so it says little about the others.
        seconds += time.perf_counter() - began if index else 0.0
        yield index, result
        left = len(tasks) - index - 1
        if left > 1 and seconds > 0.2 and seconds / index * left > WORTH_PROCESSES_SECONDS:
            break
    else:
        return
    from loky import cpu_count

    try:
        pack(tasks)
        packed = pack(function) if cpu_count() > 1 else None
    except InputError:
        # Nobody asked for processes, so work that cannot travel is finished here.
        packed = None
    yield from (
        _in_processes(packed, tasks, index + 1, cpu_count())
        if packed
        else _here(function, tasks, index + 1)
    )


def _in_processes(
    packed: bytes,
    tasks: Sequence[Any],
    start: int,
    workers: int | None,
    time_limit: float | None = None,
) -> Finished:
    from loky import cpu_count

    from hetmix._runtime.parallel.pool import Pool

    numbered = ((index, pack(tasks[index])) for index in range(start, len(tasks)))
    with closing(Pool(workers or cpu_count())) as pool:
        yield from pool.run(packed, numbered, time_limit)


def _with_bar(finished: Finished, total: int, progress: bool | None, description: str) -> Finished:
    with closing(finished), Progress(progress, description or "Working", total) as bar:
        for item in finished:
            bar.advance()
            yield item


def _without_fatal(
    finished: Finished,
    tasks: Sequence[Any],
    name_of: Callable[[Any], str] | None,
    if_fatal: Callable[[Any], Any] | None,
) -> Finished:
    deaths: dict[int, str | None] = {}
    with closing(finished):
        for count, (index, result) in enumerate(finished, 1):
            if not isinstance(result, Stopped):
                yield index, result
            elif if_fatal is not None:
                yield index, if_fatal(tasks[index])
            else:
                deaths[index] = result.death
                if len(deaths) == count == MOST_FATAL_TASKS:
                    break
    if deaths:
        names = (
            name_of(tasks[index]) if name_of else f"task {index + 1} of {len(tasks)}"
            for index in sorted(deaths)
        )
        raise WorkersLost(
            f"A worker process died ({listing(dict.fromkeys(deaths.values()))}) at every attempt "
            f"at {listing(names)}; if memory ran out, use fewer workers, and otherwise run with "
            "one worker and PYTHONFAULTHANDLER=1 to see where it crashes."
        )
