"""Few studies that stand for very many, and whose NPMLE is nearly the same.

A study's log-density is smooth in its data. So studies that are alike are put into one cell, and a
cell of d dimensions is replaced by 2d made-up studies with its mean and covariance, as in the
unscented transform (Julier & Uhlmann 1997). The error is of the third order in the cell's width.
A sample of the studies would be off by sampling error, and the way from its maximum to the true one
follows long, flat ridges.
"""

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.kernels import CONTROL, KERNELS, TREAT, term_table
from hetmix.mle.mixtures.axes import study_modes
from hetmix.mle.mixtures.problem import EFFECT, OWN, SLOPES, Problem

# Of a cell, in standard errors of an estimate and in logarithms of a count or a precision.
WIDTHS = (0.5, 0.75, 1.1)
# Wider cells are tried while more studies than this are left.
FEW = 2500
FINE_WIDTH = 0.37


def condensed(problem: Problem, widths: tuple[float, ...] = WIDTHS) -> Problem | None:
    """Replace the studies by weighted sigma points, or return None if that cannot halve them.

    A kernel that needs whole counts always gets None.
    """
    kernel = next(each for each in KERNELS.values() if each.code == problem.code)
    if not kernel.smooth_entries:
        return None
    arms = [CONTROL, TREAT][2 - problem.arms :]
    rows = problem.rows
    information = [
        -term_table(problem.code, rows, arm, problem.centre[:, arm, None].copy())[2, :, 0]
        for arm in arms
    ]
    smooth = problem.columns[arms, : kernel.smooth_entries].reshape(-1, problem.k)
    sizes = np.log(np.maximum(information if kernel.quadratic else smooth, 1e-300))
    values = np.vstack([smooth, problem.loading[SLOPES:]])
    for width in widths:
        cells = _cells(np.vstack([sizes, problem.loading[SLOPES:]]) / width)
        most = np.zeros((len(arms), cells.max() + 1))
        for arm in range(len(arms)):
            np.maximum.at(most[arm], cells, information[arm])
        standardised = problem.centre.T[arms] * np.sqrt(most[:, cells])
        cells = _cells(np.vstack([cells, standardised / width]))
        sources, points, copies = _sigma_points(values, cells)
        if len(sources) < FEW:
            break
    if 2 * len(sources) > problem.k:
        return None
    # The other entries of a row only move its log-density by a constant.
    few = problem.take(sources, copies)
    made = points[: len(smooth)] if kernel.quadratic else np.maximum(points[: len(smooth)], 0.0)
    few.columns[arms, : kernel.smooth_entries] = made.reshape(len(arms), -1, few.k)
    few.loading[SLOPES:] = points[len(smooth) :]
    return few


def _cells(coordinates: Floats) -> Ints:
    """Number the cells of a unit lattice from 0, and return the cell of each column."""
    key = np.zeros(coordinates.shape[1])
    for row in np.rint(coordinates):
        row -= row.min()
        if (key.max() + 1) * (row.max() + 1) > 2**52:
            key[:], row[:] = (np.unique(each, return_inverse=True)[1] for each in (key, row))
        key[:] = key * (row.max() + 1.0) + row
    return np.unique(key, return_inverse=True)[1]


def _sigma_points(values: Floats, cells: Ints) -> tuple[Ints, Floats, Floats]:
    """Return each sigma point's source study, its values, and its frequency weight.

    A cell that would not shrink keeps its own studies.
    """
    counts = np.bincount(cells)
    member = np.empty(len(counts), np.int64)
    member[cells] = np.arange(len(cells))

    def mean(of: Floats) -> Floats:
        return np.bincount(cells, of) / counts

    # Measured from a member, a value that is the same throughout a cell is exactly 0.
    residuals = values - values[:, member][:, cells]
    offsets = np.array([mean(row) for row in residuals])
    residuals -= offsets[:, cells]
    variances = [mean(row * row) for row in residuals]
    # The covariance's Cholesky factor, by Gram and Schmidt's method in all cells at once.
    factor = np.zeros((len(values), len(values), len(counts)))
    for j, row in enumerate(residuals):
        left = mean(row * row)
        scale = np.divide(
            1, np.sqrt(left), out=np.zeros_like(left), where=left > 1e-9 * variances[j]
        )
        unit = row * scale[cells]
        for m in range(j, len(values)):
            factor[j, m] = mean(residuals[m] * unit)
            residuals[m] -= factor[j, m][cells] * unit
    spans = np.array([factor[j, j] > 0 for j in range(len(values))])
    spans[0] |= ~spans.any(axis=0)
    dimensions = spans.sum(axis=0)
    shrinks = counts > 2 * dimensions
    axis, cell = np.nonzero(spans & shrinks)
    middles = (values[:, member] + offsets)[:, cell]
    steps = factor[axis, :, cell].T * np.sqrt(dimensions[cell])
    kept = np.flatnonzero(~shrinks[cells])
    copies = counts[cell] / (2 * dimensions[cell])
    return (
        np.concatenate([kept, member[cell], member[cell]]),
        np.hstack([values[:, kept], middles - steps, middles + steps]),
        np.concatenate([np.ones(len(kept)), copies, copies]),
    )


def thinned(problem: Problem) -> Problem:
    """Take a systematic sample: every fifth study by estimate, within strata of precision."""
    if problem.role[EFFECT] == OWN:
        points, errors = study_modes(problem, np.zeros(len(problem.role)))
        mode, error = points[:, EFFECT], errors[:, EFFECT]
    else:
        mode, error = problem.centre.T
    bands = np.empty(problem.k, np.int64)
    bands[np.argsort(error, kind="stable")] = np.arange(problem.k) * 12 // problem.k
    return problem.take(np.lexsort((mode, bands))[2::5])
