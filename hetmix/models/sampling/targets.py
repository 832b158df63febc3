"""What NUTS samples: blocks of parameters with their priors, and a compiled likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.models.priors.densities import density_of
from hetmix.models.priors.pymc_priors import PymcPrior
from hetmix.models.sampling.study_arrays import Arrays


@dataclass(frozen=True)
class Block:
    """A stretch of the parameter vector with one prior.

    With `around`, that prior is centred on the first parameter.
    """

    name: str
    prior: Any  # a `Prior`; or a `PymcPrior`, which can be drawn from and not compiled
    size: int
    around: bool = False


@dataclass(frozen=True, eq=False)
class Standardisation:
    """NUTS moves a mean in standard errors from its inverse-variance estimate, given the SD.

    A very large study pins the mean to within that SD, so the posterior is a funnel. This change of
    variables, a kind of non-centred parameterisation, removes it and leaves the posterior exact.
    """

    mean: int  # the numbers of the two blocks
    sd: int
    table: Floats  # rows: estimates, their precisions, and 1 for a study or 0 for the prior


def pooled_mean(table: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the inverse-variance mean and its standard error. `variance` ends in an axis of 1."""
    estimates, precisions, is_study = table
    weights = precisions / (1 + precisions * is_study * variance)
    total = weights.sum(axis=-1, keepdims=True)
    return (weights * estimates).sum(axis=-1, keepdims=True) / total, total**-0.5


@dataclass(frozen=True, eq=False)
class Target:
    """NUTS samples blocks with priors. The likelihood is in theta = matrix · blocks + shift."""

    is_mixture: bool
    blocks: list[Block]
    matrix: Floats
    shift: Floats
    layout: Ints
    settings: Floats
    arrays: Arrays
    standardised: tuple[Standardisation, ...] = ()


def block_draws(
    blocks: list[Block], count: int, rng: np.random.Generator, low: float = 0.0
) -> Floats:
    """Draw from the priors, with the share `low` cut off each tail."""
    parts: list[Floats] = []
    for block in blocks:
        if not isinstance(block.prior, PymcPrior):
            values = density_of(block.prior).quantile(
                rng.uniform(low, 1 - low, (count, block.size))
            )
        elif block.name == "weights":
            values = block.prior.draws((count,), rng)
        else:
            values = block.prior.draws((count, block.size), rng)
        parts.append(values + parts[0] if block.around else values)
    return np.hstack(parts)
