"""Estimators of τ² in the normal model, and the Q-profile interval.

Every search runs on s = log(1 + τ² / smallest variance). On that scale no weight changes faster
than exp(-s), so one step size and one tolerance serve any data.
"""

import math

import numpy as np
from scipy import special

from hetmix.core.roots import falling_root
from hetmix.mle.classical.least_squares import LeastSquares

GRID_STEP = 0.1
CELLS_AT_ONCE = 1_000_000


def estimate_tau2(regression: LeastSquares, method: str) -> float:
    """Estimate the variance between studies by one of the methods of `inverse_variance`."""
    if method == "common" or regression.df == 0:
        return 0.0
    if method == "DL":
        return max(0.0, (regression.q(0.0) - regression.df) / float(regression.trace(0.0)))
    if method == "PM":
        return tau2_where_q_is(regression, regression.df)
    return most_likely_tau2(regression, restricted=method == "REML")


def q_profile(regression: LeastSquares, level: float) -> tuple[float, float]:
    """Find the Q-profile interval, in which Q(τ²) lies between χ² quantiles (Viechtbauer 2007).

    An empty set is given as (0, 0).
    """
    if regression.df == 0:
        return 0.0, math.inf
    tail = (1 - level) / 2
    shape = regression.df / 2
    high = 2 * special.gammainccinv(shape, tail)
    low = 2 * special.gammaincinv(shape, tail)
    return tau2_where_q_is(regression, float(high)), tau2_where_q_is(regression, float(low))


def tau2_where_q_is(regression: LeastSquares, target: float) -> float:
    """Solve Q(τ²) = target for the generalised Q statistic. The answer is 0 if Q(0) is smaller."""
    at_zero = regression.q(0.0)
    unit = float(regression.v[0])
    if at_zero <= target:
        return 0.0

    def excess(s: float) -> float:
        return math.log(regression.q(unit * math.expm1(s)) / target)

    # Q is at most the unweighted sum of squares times the largest weight.
    end = math.log(2 * regression.unweighted_squares() / (target * unit))
    root = falling_root(excess, 0.0, end, math.log(at_zero / target), excess(end))
    return unit * math.expm1(root)


def most_likely_tau2(regression: LeastSquares, restricted: bool) -> float:
    """Find the τ² that maximises the likelihood, or the restricted likelihood (REML).

    The likelihood can have several peaks, so a grid brackets each and the highest wins.
    """
    unit = float(regression.v[0])
    mean_square = regression.unweighted_squares() / regression.df
    # Where u = τ² + unit has u² > mean_square·(u + range of the variances), both likelihoods fall.
    bound = mean_square + math.sqrt(mean_square * (regression.v[-1] - unit))
    if bound <= unit:
        return 0.0
    grid = GRID_STEP * np.arange(math.ceil(math.log(bound / unit) / GRID_STEP) + 2)
    column = unit * np.expm1(grid)[:, None]
    rows = max(1, CELLS_AT_ONCE // regression.matrix.size)
    slopes = np.concatenate(
        [regression.slope(column[i : i + rows], restricted) for i in range(0, len(grid), rows)]
    )

    def slope(s: float) -> float:
        return float(regression.slope(unit * math.expm1(s), restricted))

    peaks = [] if slopes[0] > 0 else [0.0]
    for i in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0)):
        root = falling_root(slope, grid[i], grid[i + 1], slopes[i], slopes[i + 1])
        peaks.append(unit * math.expm1(root))
    if len(peaks) == 1:
        return peaks[0]
    return max(peaks, key=lambda tau2: regression.loglik(tau2, restricted))
