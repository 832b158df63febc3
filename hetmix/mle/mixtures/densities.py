"""The studies' densities under a mixture's components."""

import math

import numpy as np

from hetmix._arrays import Floats
from hetmix.core.compiling import compiled, folded, summing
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
# The columns of `component_sums`, after each arm's information.
MEMBERS = 2
LARGEST_MEMBERSHIP = 3


@folded
def fill_cells(problem: Problem, theta: Floats, start: int, n: int, cells: Floats) -> None:
    """log f_is and its derivatives in each arm's predictor, for the n studies from `start`."""
    covariates = problem.loading[SLOPES:]
    for s in range(len(theta)):
        control = theta[s, BASE]
        treat = theta[s, EFFECT] + problem.loading[BASE, 0] * control
        slopes = theta[s, SLOPES:]
        fill_component(
            problem.code,
            problem.arms,
            problem.columns,
            covariates,
            (start, n),
            control,
            treat,
            slopes,
            cells,
            s,
        )


@compiled
def log_table(problem: Problem, points: Floats) -> Floats:
    """log f_i at each of these rows of theta: shape (points, k)."""
    k = len(problem.centre)
    table = np.empty((len(points), k))
    cells = np.zeros((PLANES, 1, min(k, BLOCK)))
    for p in range(len(points)):
        for start in range(0, k, BLOCK):
            n = min(BLOCK, k - start)
            fill_cells(problem, points[p : p + 1], start, n, cells)
            for i in range(n):
                table[p, np.uint64(start + i)] = cells[VALUE, 0, i]
    return table


def study_logliks(problem: Problem, theta: Floats) -> Floats:
    """log f_i(Q) for every study, measured from the kernel's constants."""
    return _classify(problem, theta, True)[0]


def component_sums(problem: Problem, theta: Floats) -> Floats:
    """For each component: its control and its treated arm's information, and the sum and maximum of
    its memberships.
    """
    return _classify(problem, theta, False)[1]


def divisors(problem: Problem, theta: Floats) -> Floats:
    """What the gradient function divides each density by, as logarithms: f_i(Q), with a study that
    stands for several counted as often.
    """
    fitted = study_logliks(problem, theta)
    if len(problem.copies):
        fitted -= np.log(problem.copies * (problem.k / problem.size))
    return fitted


@compiled
def _classify(problem: Problem, theta: Floats, by_study: bool) -> tuple[Floats, Floats]:
    k = len(problem.centre)
    cells = np.zeros((PLANES, len(theta), min(k, BLOCK)))
    fitted = np.empty(k * by_study)
    sums = np.zeros((len(theta), 4))
    total_weight = 0.0
    for s in range(len(theta)):
        total_weight += math.exp(theta[s, WEIGHT])
    for start in range(0, k, BLOCK):
        n = min(BLOCK, k - start)
        fill_cells(problem, theta, start, n, cells)
        expectation(theta[:, WEIGHT], n, cells)
        if by_study:
            for i in range(n):
                fitted[start + i] = study_log_density(cells, i) - math.log(total_weight)
        else:
            _add_members(cells, n, sums)
    return fitted, sums


@summing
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
