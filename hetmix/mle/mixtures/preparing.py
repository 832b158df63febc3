"""The search's compiled loops in parts, which two processes can compile side by side."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hetmix._runtime.compiling import is_cached
from hetmix.mle.mixtures import starts
from hetmix.mle.mixtures.axes import study_modes, sweep
from hetmix.mle.mixtures.densities import classify
from hetmix.mle.mixtures.problem import NO_COPIES, SLOPES, Problem
from hetmix.mle.mixtures.quantities import MEAN, PLAIN, quantities
from hetmix.mle.mixtures.search import climb


def _smallest() -> tuple[Problem, np.ndarray]:
    """A problem and a theta that have the types of every other."""
    zeros = np.zeros(SLOPES, np.int64)
    data = np.ones((2, 4, 1)), np.zeros((1, 2)), np.ones((SLOPES, 1))
    problem = Problem(0, 2, *data, zeros, zeros, np.ones(SLOPES), 4.0, 0.0, NO_COPIES, 1.0)
    return problem, np.zeros((1, SLOPES))


def is_compiled() -> bool:
    """Tell whether the cache has the loop that is compiled last."""
    return is_cached(starts.best_additions)


def compile_climbing() -> None:
    """With the loops that share its steps."""
    problem, theta = _smallest()
    climb(problem, theta)
    classify(problem, theta)


def compile_quantities() -> None:
    """A part of the climb, which takes it from the cache if it is there in time."""
    problem, theta = _smallest()
    quantities(problem, PLAIN._replace(kind=MEAN, vector=theta[0]), theta[None])


def compile_starts(*, backwards: bool = False) -> None:
    """Two processes that begin at either end each find the other's part in the cache."""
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
