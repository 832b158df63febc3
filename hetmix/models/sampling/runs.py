"""A run of a sampler: its settings, and its draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_whole


@dataclass(frozen=True)
class Run:
    """These are the settings of one run of a sampler."""

    seed: int
    draws: int
    tune: int
    chains: int
    target_accept: float
    progress: bool | None
    sampler: str = "auto"

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])


def check_run(
    seed: Any, draws: Any, tune: Any, chains: Any, target_accept: Any, progress: bool | None
) -> Run:
    if not isinstance(target_accept, float) or not 0 < target_accept < 1:
        raise InputError(f"target_accept={target_accept!r} must lie between 0 and 1; try 0.95.")
    seed = (
        int(np.random.default_rng().integers(2**32))
        if seed is None
        else check_whole("seed", seed, 0)
    )
    counts = (
        check_whole("draws", draws, 10),
        check_whole("tune", tune, 20),
        check_whole("chains", chains, 1),
    )
    return Run(seed, *counts, target_accept, progress)


@dataclass(frozen=True, eq=False)
class Draws:
    """A sampler's output."""

    theta: Floats  # (chains, draws, parameters)
    sampler: str  # "nuts", "gibbs" or "pymc"
    stats: Mapping[str, np.ndarray]  # each (chains, draws)
    notes: tuple[str, ...] = ()
    # Its diagnosis, once made. A copy with other fields starts without.
    checked: list[Any] = field(default_factory=list, init=False)

    @property
    def flat(self) -> Floats:
        return self.theta.reshape(-1, self.theta.shape[-1])
