"""The search's compiled loops in two halves, which two processes can compile side by side."""

from functools import cache

import numpy as np

from hetmix.mle.mixtures import starts
from hetmix.mle.mixtures.axes import sweep
from hetmix.mle.mixtures.densities import divisors, log_table
from hetmix.mle.mixtures.problem import NO_COPIES, SLOPES, Problem
from hetmix.mle.mixtures.search import climb


def _smallest() -> tuple[Problem, np.ndarray]:
    """A problem and a theta that have the types of every other."""
    zeros = np.zeros(SLOPES, np.int64)
    arrays = (
        np.ones((2, 4, 1)),
        np.zeros((1, 2)),
        np.ones((SLOPES, 1)),
        zeros,
        zeros,
        np.ones(SLOPES),
    )
    return Problem(0, 2, *arrays, 4.0, 0.0, NO_COPIES, 1.0), np.zeros((1, SLOPES))


@cache
def compile_climbing() -> None:
    """With the loops that share its steps."""
    problem, theta = _smallest()
    climb(problem, theta)
    divisors(problem, theta)
    log_table(problem, theta)


def compile_starts() -> None:
    problem, theta = _smallest()
    points = starts.study_points(problem, theta[0])
    starts.scattered(problem, points, theta[None], 1.0)
    starts.best_additions(np.zeros((1, 1)), theta, np.zeros(1), points, 1)
    starts.halved(problem, theta, np.ones((1, 4)))
    starts.removals(np.zeros((2, SLOPES)))
    sweep(np.zeros(1), np.ones(1), np.ones(1))
