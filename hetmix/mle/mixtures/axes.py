"""Each study's likelihood along the one or two axes on which a new component can be placed.

The BASE axis carries the control arm, and the treated arm too where the effect is shared. The
EFFECT axis carries the treated arm's predictor. A study's likelihood is the product of its
likelihoods on the axes.
"""

import math

import numpy as np

from hetmix._arrays import Floats
from hetmix.core.compiling import compiled
from hetmix.core.kernels import CONTROL, TREAT, link, term
from hetmix.mle.mixtures.densities import log_table
from hetmix.mle.mixtures.problem import BASE, EFFECT, OWN, SLOPES, Problem

# The standard error given to an arm with no events, whose likelihood has no peak.
WIDEST = 1.5


@compiled
def treated_shifts(problem: Problem, anchor: Floats) -> Floats:
    """What the columns off the axes, at their values in `anchor`, add to each study's treated
    predictor.
    """
    shift = np.zeros(len(problem.centre))
    for column in range(SLOPES if problem.role[EFFECT] == OWN else EFFECT, len(anchor)):
        for i in range(len(shift)):
            shift[i] += anchor[column] * problem.loading[column, i]
    return shift


def axis_table(problem: Problem, axis: int, anchor: Floats, grid: Floats) -> Floats:
    """Each study's log-likelihood at each point of an axis: shape (grid, k)."""
    points = np.tile(anchor, (len(grid), 1))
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


@compiled
def axis_modes(problem: Problem, axis: int, shift: Floats) -> Floats:
    """Near where each study's likelihood peaks on an axis, and its standard error there: shape (2,
    k).
    """
    code = problem.code
    rows = problem.columns
    modes = np.empty((2, len(shift)))
    for i in range(len(shift)):
        at = problem.centre[i, CONTROL] if axis == BASE else problem.centre[i, TREAT] - shift[i]
        longest = problem.reach / 4
        information = 0.0
        for _ in range(40):
            slope = 0.0
            information = 0.0
            for arm in range(2):
                if (arm == CONTROL) == (axis == BASE) or (
                    axis == BASE and problem.role[EFFECT] != OWN
                ):
                    row = rows[arm, 0, i], rows[arm, 1, i], rows[arm, 2, i], rows[arm, 3, i]
                    _, first, second = term(code, row, link(code, at + arm * shift[i]))
                    slope = slope + first
                    information = information - second
            if slope * slope <= 0.1 * information or (abs(slope) < 0.3 and problem.reach < np.inf):
                break
            step = min(max(slope / information, -longest), longest)
            at += step
        error = 1 / math.sqrt(information) if information > 0 else np.inf
        modes[0, i] = at
        modes[1, i] = min(error, WIDEST) if problem.reach < np.inf else error
    return modes


@compiled
def sweep(low: Floats, high: Floats, spacing: Floats) -> Floats:
    """A grid over windows sorted by `low`, as fine in each window as its spacing asks."""
    grid = np.empty(64)
    size = 0
    open_windows = np.empty(len(low), np.int64)
    n_open = 0
    following = 0
    at = low[0]
    while True:
        if size == len(grid):
            longer = np.empty(2 * size)
            for g in range(size):
                longer[g] = grid[g]
            grid = longer
        grid[size] = at
        size = size + 1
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
            return grid[:size]
        at = max(ahead, at + 4e-16 * abs(at))
