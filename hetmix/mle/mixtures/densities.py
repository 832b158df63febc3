"""The studies' densities under a mixture's components."""

import math
from typing import Any, NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import helper, in_place, vectorised
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.core.mixture_likelihood import (
    CONTROL_CURVATURE,
    PLANES,
    TREAT_CURVATURE,
    VALUE,
    expectation,
    fill_component,
    study_log_density,
)
from hetmix.mle.mixtures.problem import BASE, EFFECT, SLOPES, WEIGHT, Problem

BLOCK = 256
# A table is made in parts of this size, which numpy can go over in the cache.
CELLS_AT_ONCE = 100_000
# The columns of `Classes.sums`, after each arm's information.
MEMBERS = 2
LARGEST_MEMBERSHIP = 3
NO_VALUES = np.zeros((0, 0))


class Classes(NamedTuple):
    logliks: Floats  # log f_i(Q) for every study, measured from the kernel's constants
    # For each component: its control and its treated arm's information, and the sum and maximum of
    # its memberships.
    sums: Floats
    # What the gradient function divides each density by, as logarithms: f_i(Q), with a study that
    # stands for several counted as often.
    divisors: Floats


@helper
def fill_cells(problem: Problem, theta: Floats, start: int, n: int, cells: Floats) -> None:
    """Compute log f_is and its derivatives in each predictor, for the n studies from `start`."""
    code, arms, columns = problem.code, problem.arms, problem.columns
    covariates = problem.loading[SLOPES:]
    for s in range(len(theta)):
        control = theta[s, BASE]
        treat = theta[s, EFFECT] + problem.loading[BASE, 0] * control
        slopes = theta[s, SLOPES:]
        fill_component(
            code, arms, columns, covariates, (start, n), control, treat, slopes, cells, s
        )


def log_table(problem: Problem, points: Floats) -> Floats:
    """Tabulate each study's log-density at each row of `points`, in the shape (points, k)."""
    k = len(problem.centre)
    table = np.empty((len(points), k))
    _evaluate(tuple(problem), points, np.zeros((PLANES, 1, min(k, BLOCK))), table, NO_VALUES)
    return table


def classify(problem: Problem, theta: Floats) -> Classes:
    k = len(problem.centre)
    logliks = np.empty((1, k))
    sums = np.zeros((len(theta), 4))
    _evaluate(tuple(problem), theta, np.zeros((PLANES, len(theta), min(k, BLOCK))), logliks, sums)
    divisors = logliks[0]
    if len(problem.copies):
        divisors = divisors - np.log(problem.copies * (k / problem.size))
    return Classes(logliks[0], sums, divisors)


@in_place
def _evaluate(fields: Any, theta: Floats, cells: Floats, values: Floats, sums: Floats) -> None:
    """Fill `values` with each point's log-densities or, given room for `sums`, their mixture's.

    One entry serves both, so that the kernels are compiled once.
    """
    problem = Problem(*fields)
    k = len(problem.centre)
    size = cells.shape[1]
    total_weight = 0.0
    for s in range(len(sums)):
        total_weight += math.exp(theta[s, WEIGHT])
    for row in range(len(values)):
        for start in range(0, k, BLOCK):
            n = min(BLOCK, k - start)
            found = values[row, start : start + n]
            fill_cells(problem, theta[row : row + size], start, n, cells)
            if len(sums):
                expectation(theta[:, WEIGHT], n, cells)
                _add_members(cells, n, sums)
                for i in range(n):
                    found[i] = study_log_density(cells, i) - math.log(total_weight)
            else:
                for i in range(n):
                    found[i] = cells[VALUE, 0, i]


@vectorised
def _add_members(cells: Floats, n: int, sums: Floats) -> None:
    for s in range(len(sums)):
        control = treat = members = largest = 0.0
        for i in range(n):
            share = cells[VALUE, s, i]
            control -= share * cells[CONTROL_CURVATURE, s, i]
            treat -= share * cells[TREAT_CURVATURE, s, i]
            members += share
            largest = max(largest, share)
        sums[s, CONTROL] += control
        sums[s, TREAT] += treat
        sums[s, MEMBERS] += members
        sums[s, LARGEST_MEMBERSHIP] = max(sums[s, LARGEST_MEMBERSHIP], largest)
