"""A mixture's density of each study, f_i = Σ_s q_s·f_is, and the posterior memberships.

The maximum-likelihood search and both samplers build their derivatives and moves on these two
steps. They work in `cells`, of shape (PLANES, components, studies).
"""

import math
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import helper, inlined, vectorised
from hetmix.core.exponential import vector_exp
from hetmix.core.kernels import TREAT, add_terms

# log f_is, which `expectation` turns into memberships; and its derivatives in each predictor.
VALUE, CONTROL_SCORE, CONTROL_CURVATURE, TREAT_SCORE, TREAT_CURVATURE = range(5)
# For each study, under component 0: the largest log(q_s·f_is), and f_i relative to that.
LARGEST, RELATIVE = 5, 6
# Room for one number for each study, within a step.
SPARE = 7
PLANES = 8


@helper
def fill_component(
    code: int,
    arms: int,
    columns: Floats,
    covariates: Floats,
    studies: tuple[Any, int],
    control: float,
    treat: float,
    slopes: Floats,
    cells: Floats,
    s: int,
) -> None:
    """Fill component s's cells for the studies that have this first place and this count.

    `control` and `treat` are its predictors; `slopes @ covariates` adds to the second. `columns`
    are the kernel's rows, with the studies on the last axis.
    """
    start, n = studies
    values = cells[VALUE, s, :n]
    shifts = cells[SPARE, 0, : n if len(slopes) else 0]
    for i in range(n):
        values[i] = 0.0
    for i in range(len(shifts)):
        shifts[i] = 0.0
    for j in range(len(slopes)):
        slope = slopes[j]
        for i in range(n):
            shifts[i] += slope * covariates[j, np.uint64(start + i)]
    eta = treat
    for arm in range(TREAT, TREAT - arms, -1):
        scores = cells[TREAT_SCORE if arm == TREAT else CONTROL_SCORE, s]
        curvatures = cells[TREAT_CURVATURE if arm == TREAT else CONTROL_CURVATURE, s]
        add_terms(code, columns[arm], start, eta, shifts, values, scores, curvatures)
        eta = control
        shifts = shifts[:0]


@vectorised
def expectation(log_weights: Floats, studies: int, cells: Floats) -> float:
    """Take the E-step: turn the VALUE plane into posterior memberships, and return Σ log f_i."""
    largest = cells[LARGEST, 0]
    relative = cells[RELATIVE, 0]
    scales = cells[SPARE, 0]
    for i in range(studies):
        largest[i] = -np.inf
        relative[i] = 0.0
    for s in range(len(log_weights)):
        log_weight = log_weights[s]
        for i in range(studies):
            largest[i] = max(largest[i], cells[VALUE, s, i] + log_weight)
    for s in range(len(log_weights)):
        log_weight = log_weights[s]
        for i in range(studies):
            share = vector_exp(cells[VALUE, s, i] + log_weight - largest[i])
            cells[VALUE, s, i] = share
            relative[i] += share
    loglik = 0.0
    product = 1.0
    for i in range(studies):
        scales[i] = 1 / relative[i]
        loglik += largest[i]
        # One logarithm for many studies is much quicker than one for each.
        product *= relative[i]
        if product > 1e250:
            loglik += math.log(product)
            product = 1.0
    for s in range(len(log_weights)):
        for i in range(studies):
            cells[VALUE, s, i] *= scales[i]
    return loglik + math.log(product)


@inlined
def study_log_density(cells: Floats, place: int) -> float:
    """Return one study's log-density under the mixture, after `expectation`."""
    return cells[LARGEST, 0, place] + math.log(cells[RELATIVE, 0, place])
