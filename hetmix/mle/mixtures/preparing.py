"""The search's compiled loops in two halves, which two processes can compile side by side."""

from functools import cache

import numpy as np

from hetmix.mle.mixtures import starts
from hetmix.mle.mixtures.axes import study_modes, sweep
from hetmix.mle.mixtures.densities import classify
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
    classify(problem, theta)


def compile_starts() -> None:
    problem, theta = _smallest()
    points, _ = study_modes(problem, theta[0])
    starts.best_additions(
        np.zeros((1, 1)), theta, np.zeros(1), points, np.zeros((2, 1)), np.zeros((1, 2, SLOPES))
    )
    starts.splits(problem, theta, np.ones((1, 4)))
    sweep(np.zeros(1), np.ones(1), np.ones(1))
