"""Monte Carlo replications, each with its own stream of random numbers."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hetmix._runtime.parallel.running import run_tasks
from hetmix._runtime.parallel.tasks import Result
from hetmix._text.errors import check_whole


def replicate(
    function_of_rng: Callable[[np.random.Generator], Result],
    replications: int,
    *,
    seed: int | None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    description: str = "",
) -> list[Result]:
    """Call the function once per replication.

    Its generator depends on the seed and the replication's number alone.
    """
    replications = check_whole("replications", replications, 1)
    seed = resolve_seed(seed)
    size = min(max(replications // 100, 1), 100)
    chunks = [
        range(start, min(start + size, replications)) for start in range(0, replications, size)
    ]
    run = partial(_replicate_chunk, function_of_rng, seed)
    done = dict(
        run_tasks(
            run,
            chunks,
            workers=workers,
            client=client,
            progress=progress,
            description=description,
            name_of=name_replications,
        )
    )
    return [result for index in range(len(chunks)) for result in done[index]]


def name_replications(numbers: range) -> str:
    first, last = numbers[0], numbers[-1]
    return f"replication {first}" if first == last else f"replications {first} to {last}"


def stream(seed: int, *key: int) -> np.random.Generator:
    """Return a random generator that is independent of those with any other key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or draw a fresh one for None."""
    return int.from_bytes(os.urandom(4)) if seed is None else check_whole("seed", seed, 0)


def _replicate_chunk(
    function: Callable[[np.random.Generator], Result], seed: int, numbers: range
) -> list[Result]:
    return [function(stream(seed, number)) for number in numbers]
