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
class Anchor:
    """Rough estimates that tell where a mean lies, and how closely, given the SD about it.

    A very large study pins the mean to within that SD, so the posterior is a funnel. NUTS therefore
    moves the mean in standard errors from its weighted estimate. That is only a change of
    variables: the posterior stays exact.
    """

    mean: int  # the numbers of the two blocks
    sd: int
    table: Floats  # rows: estimates, their precisions, and 1 for a study or 0 for the prior


def located(table: Any, variance: Any) -> tuple[Any, Any]:
    """An anchor's weighted mean and its standard error.

    `variance` ends in an axis of 1.
    """
    estimates, precisions, is_study = (table[row] for row in range(3))
    weights = precisions / (1 + precisions * is_study * variance)
    total = weights.sum(axis=-1, keepdims=True)
    return (weights * estimates).sum(axis=-1, keepdims=True) / total, total**-0.5


@dataclass(frozen=True, eq=False)
class Target:
    """What NUTS samples: blocks with priors, and a GLMM's or a mixture's likelihood in theta =
    matrix · blocks + shift.
    """

    is_mixture: bool
    blocks: list[Block]
    matrix: Floats
    shift: Floats
    layout: Ints
    settings: Floats
    arrays: Arrays
    anchors: tuple[Anchor, ...] = ()


def block_draws(
    blocks: list[Block], count: int, rng: np.random.Generator, low: float = 0.0
) -> Floats:
    """Draws from the priors, or from their middle if `low` cuts off that much of each tail."""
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
