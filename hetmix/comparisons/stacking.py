"""Stacking: the weighted average of fits that predicts best."""

import numpy as np

from hetmix._runtime.arrays import Floats


def stacking_weights(pointwise: Floats) -> Floats:
    """Find the weights under which the fits predict left-out studies best (Yao et al. 2018).

    `pointwise` has a row per fit and a column per study. A score of -inf is a density of 0. A fit
    with a missing score gets NaN, and the others share the weight. A study that every fit rules out
    cannot tell them apart, and is ignored. Fits with the same scores share their weight equally.
    """
    scores = np.asarray(pointwise, dtype=np.float64)
    weights = np.full(len(scores), np.nan)
    usable = ~np.isnan(scores).any(axis=1)
    if not usable.any():
        return weights
    scores = scores[usable][:, np.isfinite(scores[usable]).any(axis=0)]
    if scores.size == 0:
        weights[usable] = 1 / usable.sum()
    else:
        weights[usable] = _optimal_weights(np.exp(scores - scores.max(axis=0)))
    return weights


def _optimal_weights(densities: Floats) -> Floats:
    """Maximise Σ log(w·densities) on the simplex, by Newton's method with a log barrier."""
    count, k = densities.shape
    weights = np.full(count, 1 / count)
    for barrier in np.geomspace(1.0, 1e-9, 10):
        for _ in range(200):
            shares = weights[:, None] * densities / (weights @ densities)
            # With the penalty k·Σw in place of the constraint, the weights sum to 1 at the maximum.
            gradient = shares.sum(axis=1) + barrier - k * weights
            step = np.linalg.solve(shares @ shares.T + barrier * np.eye(count), gradient)
            weights = weights * (1 + step / max(1.0, 2 * np.abs(step).max()))
            if step @ gradient < 1e-6 * barrier:
                break
    weights = np.where(weights < 1e-7, 0.0, weights)
    return weights / weights.sum()
