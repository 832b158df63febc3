"""Running a design."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hetmix._runtime.parallel import check_execution, name_replications, run_tasks
from hetmix._runtime.parallel.tasks import WorkersLost, call
from hetmix._runtime.progress import waiting
from hetmix._text.errors import InputError, check_whole
from hetmix.comparisons.simulation.checkpoint import Checkpoint, open_checkpoint
from hetmix.comparisons.simulation.chunks import Chunk, Columns, dry_run, run_chunk
from hetmix.comparisons.simulation.design import Design, as_design
from hetmix.comparisons.simulation.result import Simulation, assemble
from hetmix.comparisons.simulation.settings import as_number
from hetmix.studies.table import Studies


def simulate(
    design: str | os.PathLike[str] | Mapping[str, Any],
    *,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool | None = None,
    estimators: Mapping[str, Callable[..., Any]] | None = None,
    studies: Studies | None = None,
    time_limit: float | None = None,
) -> Simulation:
    """Run a simulation study.

    The results depend on the design and the seed, and not on where or how it runs.

    Args:
        design: A TOML file, the name of a shipped design such as "holling-1", or a dictionary with
            the same keys.
        replications: Data sets for each condition, in place of the design's number.
        seed: In place of the design's seed.
        workers: The number of processes; 1 means this one. By default a long run uses every core.
        chunk_size: Replications in one unit of work, and so the most that a kill can cost each
            worker.
        checkpoint: A folder for finished chunks. Run again with the same folder to resume. One run
            at a time can use it.
        client: A Dask client, or the address of a scheduler, to run on a cluster.
        progress: Whether to show a bar. By default one appears in a terminal or notebook.
        estimators: Your own estimators by name. Each takes the studies, and `rng` if it has such an
            argument. It returns a number, a hetmix fit, or a dictionary of numbers with the key
            `effect`, and if it likes `tau2`, `effect_lower`, `effect_upper`, `tau2_lower`,
            `tau2_upper`, `converged` and further columns.
        studies: For the design "replay", your own table: its sizes and risks are kept, and new
            outcomes are drawn from known effects.
        time_limit: The seconds that one fit may take, with its intervals. A fit that takes longer
            is stopped and counts as failed, so the results then depend on the machine too. With a
            limit, even one worker is another process.

    Returns:
        Every fit in `table`, with `summary()` and `selection()`.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("hrt")
        >>> result = hm.comparisons.simulate("replay", studies=studies, replications=2, workers=1)
        >>> "coverage" in result.summary()
        True

    References:
        Morris, White & Crowther (2019) for the measures and their Monte Carlo errors.
    """
    check_execution(workers, client, progress)
    checked = as_design(design, replications, seed, estimators, studies)
    size = (
        _default_size(checked) if chunk_size is None else check_whole("chunk_size", chunk_size, 1)
    )
    if time_limit is not None:
        checked = replace(checked, time_limit=as_number("time_limit", time_limit, above=0))
    execution = {"workers": workers, "client": client, "progress": progress}
    try:
        with waiting(progress, "Checking the design"):
            call(dry_run, checked)
        with ExitStack() as stack:
            saved = None
            if checkpoint is not None:
                with waiting(progress, "Reading the checkpoint"):
                    saved = stack.enter_context(open_checkpoint(checkpoint, checked))
            finished = _run(checked, size, saved, execution)
        with waiting(progress, "Collecting the results"):
            return assemble(checked, finished, saved.notes if saved else [])
    except WorkersLost as error:
        raise InputError(f"{error} {how_to_resume(checkpoint)}") from None
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(how_to_resume(checkpoint))
        raise


def how_to_resume(checkpoint: str | os.PathLike[str] | None) -> str:
    if checkpoint is None:
        return "Nothing was saved; with a checkpoint folder, a run can be resumed."
    return f"Finished work is kept; to resume, run again with the checkpoint '{checkpoint}'."


def _run(
    design: Design, size: int, saved: Checkpoint | None, execution: dict[str, Any]
) -> dict[Chunk, Columns]:
    finished = dict(saved.finished) if saved else {}
    chunks = _missing_chunks(design, finished, size)
    time_limit = design.time_limit
    if saved and saved.to_retry:
        chunks += saved.to_retry
        # A fit that crashed before must not get the chance to take this process with it.
        time_limit = time_limit or math.inf
    if saved and chunks:
        saved.expect_more()
    run = partial(run_chunk, design)
    results = run_tasks(
        run,
        chunks,
        description=design.name,
        time_limit=time_limit,
        name_of=partial(_name_of, design),
        **execution,
    )
    with closing(results):
        for index, columns in results:
            finished[chunks[index]] = columns
            if saved:
                saved.save(chunks[index], columns)
    return finished


def _name_of(design: Design, chunk: Chunk) -> str:
    numbers = name_replications(range(chunk.start, chunk.stop))
    return f"{numbers} of '{design.conditions[chunk.condition].name}'"


def _default_size(design: Design) -> int:
    return min(max(len(design.conditions) * design.replications // 200, 1), 200)


def _missing_chunks(design: Design, finished: Iterable[Chunk], size: int) -> list[Chunk]:
    """List the unfinished chunks. Conditions take turns, so the pace predicts the time left."""
    missing = np.ones((len(design.conditions), design.replications), dtype=np.int8)
    for chunk in finished:
        missing[chunk.condition, chunk.start : chunk.stop] = 0
    chunks = []
    for condition, flags in enumerate(missing):
        gaps = np.flatnonzero(np.diff(flags, prepend=0, append=0)).reshape(-1, 2).tolist()
        chunks += [
            Chunk(condition, at, min(at + size, stop))
            for start, stop in gaps
            for at in range(start, stop, size)
        ]
    return sorted(chunks, key=lambda chunk: chunk.start)
