"""Every study's marginal log-likelihood and its derivatives, by adaptive quadrature."""

import math
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import INTEGRALS_BETWEEN_CHECKS, heed_interrupt_at, in_place
from hetmix.core.kernels import CONTROL, TREAT, row_of
from hetmix.core.quadrature.hessian import DRIFT_ROWS, LOCALS, HessianSums, predictors
from hetmix.core.quadrature.integrals import Random, integrate
from hetmix.core.quadrature.modes import Arm, Study, find_mode, rough_mode
from hetmix.core.quadrature.rules import Rules


def room_for(k: int, points: int) -> tuple[Floats, ...]:
    """Allocate the values, each study's Hessian with its gradient below it, and scratch space."""
    values, derivatives = np.empty((k, points)), np.empty((k, LOCALS + 1, LOCALS))
    return values, derivatives, np.empty(LOCALS), np.empty((DRIFT_ROWS, LOCALS))


@in_place
def integrate_studies(
    studies: Any,
    local: Floats,
    share: float,
    random: Random,
    rules: Rules,
    stencil: Floats,
    steps: Floats,
    laplace: bool,
    room: Any,
) -> None:
    """Fill in the log-likelihoods at local + stencil·steps, and the derivatives at the last point.

    `studies` is a sample's `arrays`, and `room` comes from `room_for`. The derivatives are accurate
    only if the rules are, and the Laplace approximation does not compute them.
    """
    code, paired, quadratic, rows, centre, information = studies
    values, derivatives, point, drift = room
    for i in range(len(rows)):
        heed_interrupt_at(i, INTEGRALS_BETWEEN_CHECKS)
        study = Study(
            code,
            paired,
            quadratic,
            Arm(row_of(rows, i, CONTROL), centre[i, CONTROL], information[i, CONTROL]),
            Arm(row_of(rows, i, TREAT), centre[i, TREAT], information[i, TREAT]),
        )
        z1 = z2 = middle_z1 = middle_z2 = 0.0
        for s in range(len(stencil)):
            for j in range(LOCALS):
                point[j] = local[i, j] + stencil[s, j] * steps[i, j]
            control, treat = predictors(point, share)
            if s == 0:
                z1, z2 = rough_mode(study, control, treat)
            mode = find_mode(study, control, treat, z1, z2, random.z1, rules.tolerance)
            if s == 0:
                middle_z1, middle_z2 = mode.z1, mode.z2
            # After the centre the stencil's points come in opposite pairs, and so do their modes.
            z1 = 2 * middle_z1 - mode.z1 if s % 2 else middle_z1
            z2 = 2 * middle_z2 - mode.z2 if s % 2 else middle_z2
            if laplace:
                determinant = mode.outer_precision * mode.inner_precision
                values[i, s] = mode.log_height - 0.5 * math.log(determinant)
            else:
                hessian = HessianSums(derivatives[i], drift, share)
                values[i, s] = integrate(study, control, treat, mode, random, rules, hessian).value
