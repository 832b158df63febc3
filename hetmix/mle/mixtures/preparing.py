"""The search's compiled loops in parts, which two processes can compile side by side."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hetmix._runtime.compiling import is_cached
from hetmix.mle.mixtures import starts
from hetmix.mle.mixtures.axes import study_modes, sweep
from hetmix.mle.mixtures.densities import classify
from hetmix.mle.mixtures.problem import NO_COPIES, SLOPES, Problem
from hetmix.mle.mixtures.quantities import MEAN, UNCONSTRAINED, quantities
from hetmix.mle.mixtures.search import local_maximum


def _smallest() -> tuple[Problem, np.ndarray]:
    """Make a problem and a theta that have the types of every other."""
    zeros = np.zeros(SLOPES, np.int64)
    data = np.ones((2, 4, 1)), np.zeros((1, 2)), np.ones((SLOPES, 1))
    problem = Problem(0, 2, *data, zeros, zeros, np.ones(SLOPES), 4.0, 0.0, NO_COPIES, 1.0)
    return problem, np.zeros((1, SLOPES))


def is_compiled() -> bool:
    """Tell whether the cache has the loop that is compiled last."""
    return is_cached(starts.best_additions)


def compile_newton() -> None:
    """Compile Newton's iteration, and the E-step that shares its loops."""
    problem, theta = _smallest()
    local_maximum(problem, theta)
    classify(problem, theta)


def compile_quantities() -> None:
    """Compile the profiled quantities, which Newton's iteration then finds in the cache."""
    problem, theta = _smallest()
    quantities(problem, UNCONSTRAINED._replace(kind=MEAN, vector=theta[0]), theta[None])


def compile_starts(*, backwards: bool = False) -> None:
    """Compile the loops for starting values. Two processes can begin at opposite ends."""
    problem, theta = _smallest()
    one = np.ones(1)
    room = np.zeros((2, 1)), np.zeros((1, 2, SLOPES))
    calls: list[Callable[[], object]] = [
        partial(starts.best_additions, np.zeros((1, 1)), theta, one, theta, *room),
        partial(study_modes, problem, theta[0]),
        partial(starts.splits, problem, theta, np.ones((1, 4))),
        partial(sweep, 0 * one, one, one),
    ]
    for call in reversed(calls) if backwards else calls:
        call()
