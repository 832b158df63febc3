"""The gradient function d(point) = mean_i f_i(point) / f_i(Q), and its peaks over the whole space.

Each f_i is log-concave, so at a peak of their weighted sum some study lies within about one
standard error of its own maximum on each axis. A grid that is fine within a few standard errors of
every study, and that holds the edges, therefore passes close to every peak. Newton's method then
starts from each local maximum of the grid.
"""

from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.mle.mixtures.axes import WIDEST, axis_table, study_modes, sweep
from hetmix.mle.mixtures.densities import CELLS_AT_ONCE, classify
from hetmix.mle.mixtures.newton import HEAVY_DAMPING, maximise_all
from hetmix.mle.mixtures.problem import (
    BASE,
    BOTH_EDGES,
    EFFECT,
    FIXED,
    NO_EDGE,
    OWN,
    SHARED,
    WEIGHT,
    Problem,
)
from hetmix.mle.mixtures.quantities import GRADIENT, UNCONSTRAINED

# In standard errors: the half-width of a study's window, and the grid's spacing within it.
WINDOW = 2.5
SPACING = 0.3
# An edge stands this far beyond the last window: a rate e^-25 times the smallest that the data
# could show.
TO_EDGE = 25.0
# A peak is at most a few per cent higher than the grid point beside it.
NEAR_TOP = 0.15
# On one axis, so many studies in a row are summed over that stretch of the grid alone on which one
# of them has a log(f_i(point) / f_i(Q)) above NEGLIGIBLE. It is found from every STRIDE-th point.
NEIGHBOURS = 4000
NEGLIGIBLE = -36.0
STRIDE = 12


class Peaks(NamedTuple):
    """These are local maxima of the gradient function d, highest first."""

    points: Floats  # rows of theta
    heights: Floats  # log d at each
    divisors: Floats  # the log f_i(Q) that d divides by

    @property
    def log_supremum(self) -> float:
        return float(self.heights[0])


def peaks(problem: Problem, theta: Floats) -> Peaks:
    """Find the local maxima of the gradient function that are near or above 1.

    The problem must be unpenalised, with common slopes. Shared columns stay as they are in theta.
    """
    fitted = classify(problem, theta).divisors
    axes = [axis for axis in (BASE, EFFECT) if problem.role[axis] == OWN]
    if not axes:
        return Peaks(theta[:1], np.zeros(1), fitted)
    modes, errors = study_modes(problem, theta[0])
    grids = [axis_grid(modes[:, axis], errors[:, axis], problem.edge[axis]) for axis in axes]
    if len(axes) == 1 and problem.k > 2 * NEIGHBOURS:
        surface = log_curve(problem, axes[0], grids[0], theta[0], fitted)
    else:
        surface = log_surface(problem, axes, grids, theta[0], fitted)
    maxima = np.nonzero(local_maxima(surface) & (surface > min(surface.max(), 0.0) - NEAR_TOP))
    starts = np.repeat(theta[:1], len(maxima[0]), axis=0)
    for axis, grid, position in zip(axes, grids, maxima, strict=False):
        starts[:, axis] = grid[position]
    starts = np.concatenate([starts, theta])[:, None, :].copy()
    held = problem.with_roles(SHARED, FIXED)
    held.role[WEIGHT] = FIXED
    goal = UNCONSTRAINED._replace(kind=GRADIENT, vector=fitted)
    heights, _ = maximise_all(held, goal, starts, 1e-11, 100, HEAVY_DAMPING).T
    order = np.argsort(-heights, kind="stable")
    return Peaks(starts[order, 0], heights[order], fitted)


def axis_grid(mode: Floats, error: Floats, edge: int) -> Floats:
    low = mode - WINDOW * error
    high = mode + WINDOW * error
    spacing = SPACING * error
    if edge != NO_EDGE:
        # Counts can be flat over a long range between the windows.
        spacing = np.append(np.minimum(spacing, SPACING), SPACING * WIDEST)
        low = np.append(low, low.min() - 2)
        high = np.append(high, high.max() + 2 * (edge == BOTH_EDGES))
    order = np.argsort(low, kind="stable")
    grid = sweep(low[order], high[order], spacing[order])
    if edge != NO_EDGE:
        grid = np.append(grid[0] - TO_EDGE, grid)
    if edge == BOTH_EDGES:
        grid = np.append(grid, grid[-1] + TO_EDGE)
    return grid


def log_surface(
    problem: Problem, axes: list[int], grids: list[Floats], reference: Floats, fitted: Floats
) -> Floats:
    """Tabulate log(k·d), the logarithm of the summed likelihood ratios, on the grid.

    With two axes it is one matrix product, since f_i factors over the arms.
    """
    total = np.zeros((len(grids[0]), len(grids[-1]) if len(axes) == 2 else 1))
    top = -np.inf
    block = max(CELLS_AT_ONCE // max(total.shape), 64)
    for start in range(0, problem.k, block):
        part = slice(start, start + block)
        tables = [
            axis_table(problem.take(part), axis, reference, grid)
            for axis, grid in zip(axes, grids, strict=True)
        ]
        log_scale = -fitted[part]
        for table in tables:
            highest = table.max(axis=0)
            log_scale = log_scale + highest
            table -= highest
            np.exp(np.maximum(table, -100, out=table), out=table)
        before = top
        top = max(top, log_scale.max())
        scale = np.exp(np.maximum(log_scale - top, -400))
        total *= np.exp(before - top)
        total += tables[0] @ (scale[:, None] * tables[1].T if len(axes) == 2 else scale[:, None])
    # Values at the floor set above say nothing about d.
    return np.where(total > 1e-35, np.log(total) + top, -np.inf)


def log_curve(
    problem: Problem, axis: int, grid: Floats, reference: Floats, fitted: Floats
) -> Floats:
    """Do as `log_surface` on one axis, for sorted studies, skipping negligible densities."""
    curve = np.full((len(grid), 1), -np.inf)
    coarse = np.append(np.arange(0, len(grid) - 1, STRIDE), len(grid) - 1)
    for start in range(0, problem.k, NEIGHBOURS):
        part = slice(start, start + NEIGHBOURS)
        studies = problem.take(part)
        table = axis_table(studies, axis, reference, grid[coarse])
        # Past its highest coarse point and the next, a log-concave density only falls.
        floor = np.minimum(fitted[part] + NEGLIGIBLE, table.max(axis=0))
        first, last = np.flatnonzero((table >= floor).any(axis=1))[[0, -1]]
        stretch = slice(coarse[max(first - 1, 0)], coarse[min(last + 1, len(coarse) - 1)] + 1)
        own = log_surface(studies, [axis], [grid[stretch]], reference, fitted[part])
        curve[stretch] = np.logaddexp(curve[stretch], own)
    return curve


def local_maxima(surface: Floats) -> np.ndarray:
    """Flag the grid points that are as high as their neighbours; of a plateau, the first."""
    rows, columns = surface.shape
    padded = np.full((rows + 2, columns + 2), -np.inf)
    padded[1:-1, 1:-1] = level = np.round(surface, 11)
    highest = np.ones(surface.shape, bool)
    for down, right in ((0, 0), (0, 1), (0, 2), (1, 0)):
        highest &= level > padded[down : down + rows, right : right + columns]
        highest &= level >= padded[2 - down : 2 - down + rows, 2 - right : 2 - right + columns]
    return highest
