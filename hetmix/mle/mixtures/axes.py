"""Each study's likelihood along the one or two axes on which a new component can be placed.

The BASE axis carries the control arm, and the treated arm too where the effect is shared. The
EFFECT axis carries the treated arm's predictor. A study's likelihood is the product of its
likelihoods on the axes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import in_place, inlined
from hetmix.core.kernels import CONTROL, TREAT, link, term
from hetmix.mle.mixtures.densities import log_table
from hetmix.mle.mixtures.problem import BASE, EFFECT, OWN, SLOPES, Problem

# The standard error given to an arm with no events, whose likelihood has no peak.
WIDEST = 1.5


class Modes(NamedTuple):
    """These are the studies' own maxima, with a row per study and theta's columns."""

    points: Floats  # a row of theta that suits each study
    errors: Floats  # on an axis, the standard error there


def study_modes(problem: Problem, reference: Floats) -> Modes:
    """Find each study's approximate mode on the axes, and copy other columns from `reference`."""
    shape = len(problem.centre), len(reference)
    modes = Modes(np.empty(shape), np.empty(shape))
    _find_modes(tuple(problem), reference, *modes)
    return modes


@in_place
def _find_modes(fields: Any, reference: Floats, points: Floats, errors: Floats) -> None:
    problem = Problem(*fields)
    for i in range(len(points)):
        # What the columns off the axes add to the treated predictor.
        shift = 0.0
        for column in range(SLOPES if problem.role[EFFECT] == OWN else EFFECT, len(reference)):
            shift += reference[column] * problem.loading[column, i]
        for column in range(len(reference)):
            at, error = reference[column], 0.0
            if problem.role[column] == OWN and BASE <= column <= EFFECT:
                at, error = _mode_on_axis(problem, i, column, shift)
                if column == EFFECT:
                    at -= problem.loading[BASE, 0] * points[i, BASE]
            points[i, column] = at
            errors[i, column] = error


@inlined
def _mode_on_axis(problem: Problem, i: int, axis: int, shift: float) -> tuple[float, float]:
    code = problem.code
    rows = problem.columns
    at = problem.centre[i, CONTROL] if axis == BASE else problem.centre[i, TREAT] - shift
    longest = problem.max_step / 4
    information = 0.0
    for _ in range(40):
        slope = 0.0
        information = 0.0
        for arm in range(2):
            if (arm == CONTROL) == (axis == BASE) or (axis == BASE and problem.role[EFFECT] != OWN):
                row = rows[arm, 0, i], rows[arm, 1, i], rows[arm, 2, i], rows[arm, 3, i]
                _, first, second = term(code, row, link(code, at + arm * shift))
                slope = slope + first
                information = information - second
        if slope * slope <= 0.1 * information or (abs(slope) < 0.3 and problem.max_step < np.inf):
            break
        at += min(max(slope / information, -longest), longest)
    error = 1 / math.sqrt(information) if information > 0 else np.inf
    return at, min(error, WIDEST) if problem.max_step < np.inf else error


def axis_table(problem: Problem, axis: int, reference: Floats, grid: Floats) -> Floats:
    """Tabulate each study's log-likelihood at each point of an axis, in the shape (grid, k)."""
    points = np.tile(reference, (len(grid), 1))
    points[:, axis] = grid
    if problem.arms == 1 or problem.role[EFFECT] != OWN:
        return log_table(problem, points)
    # Either arm alone is a problem of one arm; the control arm's has no covariates.
    if axis == BASE:
        points = np.zeros((len(grid), SLOPES))
        points[:, EFFECT] = grid
        problem = problem._replace(
            columns=problem.columns[::-1].copy(), loading=problem.loading[:SLOPES]
        )
    return log_table(problem._replace(arms=1), points)


def sweep(low: Floats, high: Floats, spacing: Floats) -> Floats:
    """Lay a grid over windows that are sorted by `low`, with each window's own spacing in it."""
    grid = np.empty(1024)
    open_windows = np.empty(len(low), np.int64)
    while (size := _sweep(low, high, spacing, open_windows, grid)) < 0:
        grid = np.empty(8 * len(grid))
    return grid[:size]


@in_place
def _sweep(low: Floats, high: Floats, spacing: Floats, open_windows: Ints, grid: Floats) -> int:
    """Fill the grid from left to right, and return its size, or -1 if it needs more room."""
    n_open = 0
    following = 0
    at = low[0]
    for place in range(len(grid)):
        grid[place] = at
        while following < len(low) and low[following] <= at:
            open_windows[n_open] = following
            n_open = n_open + 1
            following = following + 1
        kept = 0
        ahead = np.inf
        for w in range(n_open):
            if high[open_windows[w]] > at:
                ahead = min(ahead, at + spacing[open_windows[w]])
                open_windows[kept] = open_windows[w]
                kept = kept + 1
        n_open = kept
        for w in range(following, len(low)):
            if low[w] >= ahead:
                break
            ahead = min(ahead, low[w] + spacing[w])
        if ahead == np.inf:
            return place + 1
        at = max(ahead, at + 4e-16 * abs(at))
    return -1
