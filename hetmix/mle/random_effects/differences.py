"""Derivatives of every study's log-likelihood by central differences."""

from functools import cache
from itertools import combinations

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.quadrature.hessian import LOCALS

RELATIVE_STEP = 1e-3


@cache
def stencil_for(active: tuple[bool, ...]) -> tuple[Floats, Floats]:
    """Return the points of the central differences, centre first, and their weights."""
    units = np.eye(LOCALS)
    axes = np.flatnonzero(active).tolist()
    pairs = list(combinations(axes, 2))
    directions = [units[j] for j in axes] + [units[j] + units[n] for j, n in pairs]
    points = np.array(
        [np.zeros(LOCALS)] + [sign * direction for direction in directions for sign in (1, -1)]
    )
    weights = np.zeros((len(points), LOCALS + 1, LOCALS))
    for place, j in enumerate(axes):
        weights[[2 * place + 1, 2 * place + 2], LOCALS, j] = 0.5, -0.5
        weights[[2 * place + 1, 2 * place + 2], j, j] = 1.0
    for place, (j, n) in enumerate(pairs, len(axes)):
        weights[[2 * place + 1, 2 * place + 2], j, n] = 0.5
        weights[:, j, n] -= (weights[:, j, j] + weights[:, n, n]) / 2
        weights[:, n, j] = weights[:, j, n]
    return points, weights.reshape(len(points), -1)


def differentiate(values: Floats, weights: Floats, steps: Floats) -> Floats:
    """Return each study's Hessian with its gradient below it, from its values on the stencil."""
    derivatives = ((values - values[:, :1]) @ weights).reshape(-1, LOCALS + 1, LOCALS)
    derivatives /= steps[:, None, :]
    derivatives[:, :LOCALS] /= steps[:, :, None]
    return derivatives
