"""A mixture's density of each study, f_i = Σ_s q_s·f_is, and the posterior memberships.

The maximum-likelihood search and both samplers build their derivatives and moves on these two
steps. They work in `cells`, of shape (PLANES, components, studies).
"""

import math
from typing import Any

import numpy as np

from hetmix._arrays import Floats
from hetmix.core.compiling import helper, inlined
from hetmix.core.exponential import share_of
from hetmix.core.kernels import CONTROL, TREAT, link, row_of, term

# log f_is, which `expectation` turns into memberships; and its derivatives in each predictor.
VALUE, CONTROL_SCORE, CONTROL_CURVATURE, TREAT_SCORE, TREAT_CURVATURE = range(5)
# For each study, under component 0: the largest log(q_s·f_is), and f_i relative to that.
LARGEST = 5
RELATIVE = 6
# Room for one number for each study, within a step.
SPARE = 7
PLANES = 8


@inlined
def fill_component(
    code: int,
    paired: bool,
    rows: Floats,
    design: Floats,
    members: Any,
    control: float,
    treat: float,
    slopes: Floats,
    cells: Floats,
    s: int,
) -> float:
    """Fill component s's cells for these studies (a range or an array), and return Σ log f_is.

    `control` and `treat` are its predictors; `design @ slopes` adds to the second.
    """
    total = 0.0
    linked = link(code, treat)
    for place, study in enumerate(members):
        if len(slopes):
            eta = treat
            for j in range(len(slopes)):
                eta += slopes[j] * design[study, j]
            linked = link(code, eta)
        arm = term(code, row_of(rows, study, TREAT), linked)
        cells[VALUE, s, place] = arm.value
        cells[TREAT_SCORE, s, place] = arm.score
        cells[TREAT_CURVATURE, s, place] = arm.curvature
        total += arm.value
    if paired:
        linked = link(code, control)
        for place, study in enumerate(members):
            arm = term(code, row_of(rows, study, CONTROL), linked)
            cells[VALUE, s, place] += arm.value
            cells[CONTROL_SCORE, s, place] = arm.score
            cells[CONTROL_CURVATURE, s, place] = arm.curvature
            total += arm.value
    return total


@helper
def expectation(log_weights: Floats, studies: int, cells: Floats) -> float:
    """Turn the VALUE plane into posterior memberships, and return Σ log f_i."""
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
            share = share_of(cells[VALUE, s, i] + log_weight - largest[i])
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
    """log f_i of one study, after `expectation`."""
    return cells[LARGEST, 0, place] + math.log(cells[RELATIVE, 0, place])
