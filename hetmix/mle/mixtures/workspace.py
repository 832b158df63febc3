"""The scratch arrays of Newton's method.

They are made in Python, so that the compiled loop makes none and counts no references.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.mixture_likelihood import PLANES
from hetmix.mle.mixtures.densities import BLOCK
from hetmix.mle.mixtures.matrices import EXTRA_ROWS
from hetmix.mle.mixtures.problem import OWN, SHARED, Problem

# For up to so many components, making the arrays would be a good part of a search.
KEPT = 8


class Workspace(NamedTuple):
    position: Ints  # each entry of theta's place among the free parameters; -1 if it is fixed
    cells: Floats  # for one block of studies
    scores: Floats  # by free parameter and study of the block
    # Four matrices with a column for each free parameter. Three are laid out as `sums`: at the
    # current point, at the trial point, and of a quantity. The last is for the Cholesky factor.
    sums: Floats
    trial_sums: Floats
    quantity_sums: Floats
    root: Floats
    trial: Floats  # a theta
    places: Ints  # room for a list of parameters


def workspace(problem: Problem, components: int) -> Workspace:
    # Rows that lie a power of two apart would crowd into a few places of the cache.
    block = min(problem.k, BLOCK + 8)
    make = _kept if components <= KEPT else _new
    return make(problem.role.tobytes(), components, block, problem.arms, threading.get_ident())


def _new(roles: bytes, components: int, block: int, *_: int) -> Workspace:
    """Allocate a workspace. A kept one serves one thread and one number of arms alone."""
    # Planes that a kernel of one arm never fills must stay 0.
    role = np.frombuffer(roles, np.int64)
    index = positions(role, components)
    free = int(index.max()) + 1
    sums, trial_sums, quantity_sums, root = (
        np.zeros((free + rows, free)) for rows in (3, 3, 3, EXTRA_ROWS)
    )
    cells, scores = np.zeros((PLANES, components, block)), np.zeros((free + EXTRA_ROWS, block))
    trial, places = np.zeros(index.shape), np.zeros(free, np.int64)
    return Workspace(index, cells, scores, sums, trial_sums, quantity_sums, root, trial, places)


_kept = lru_cache(maxsize=64)(_new)


def positions(role: Ints, components: int) -> Ints:
    """Number theta's free parameters, with the shared ones last so that they widen no band."""
    own = np.tile(role == OWN, (components, 1))
    index = np.where(own, np.cumsum(own).reshape(own.shape) - 1, -1)
    index[:, role == SHARED] = own.sum() + np.arange(np.count_nonzero(role == SHARED))
    return index.astype(np.int64)
