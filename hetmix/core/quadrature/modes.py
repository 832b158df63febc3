"""A study's integrand, and where it peaks."""

import math
from typing import NamedTuple

from hetmix._runtime.compiling import helper, inlined
from hetmix.core.kernels import FAR, link, term
from hetmix.core.kernels.base import Row, Term


class Arm(NamedTuple):
    row: Row
    centre: float  # a predictor near the maximum of its term
    information: float  # minus the term's curvature there


class Study(NamedTuple):
    code: int  # the kernel's
    paired: bool  # whether the control arm has a term
    quadratic: bool
    control: Arm
    treat: Arm


class Predictor(NamedTuple):
    """A linear predictor is mean + on_z1·z₁ + on_z2·z₂."""

    mean: float
    on_z1: float
    on_z2: float


class Mode(NamedTuple):
    z1: float
    z2: float
    log_height: float
    outer_precision: float  # of z₁, with z₂ following it
    inner_precision: float  # of z₂, given z₁
    regression: float  # of z₂ on z₁
    control_information: float
    treat_information: float


@inlined
def inlined_term_at(code: int, quadratic: bool, row: Row, eta: float) -> Term:
    """Evaluate a term. Beyond ±FAR, that of counts goes on in a line, so as to stay concave."""
    value, score, curvature = term(code, row, link(code, eta))
    if abs(eta) > FAR and not quadratic:
        value += score * (eta - math.copysign(FAR, eta))
    return Term(value, score, curvature)


@helper
def term_at(code: int, quadratic: bool, row: Row, eta: float) -> Term:
    """Evaluate a term out of line, since each inlined copy holds the code of every kernel."""
    return inlined_term_at(code, quadratic, row, eta)


@inlined
def at(predictor: Predictor, z1: float, z2: float) -> float:
    return predictor.mean + predictor.on_z1 * z1 + predictor.on_z2 * z2


@helper
def normal_mode(
    control: Predictor,
    treat: Predictor,
    information: tuple[float, float],
    residual: tuple[float, float],
) -> tuple[float, float]:
    """Find the posterior mode of (z₁, z₂) for normal likelihoods with these residuals."""
    w_c, w_t = information
    r_c, r_t = residual
    variance_c = control.on_z1**2 + control.on_z2**2
    variance_t = treat.on_z1**2 + treat.on_z2**2
    covariance = control.on_z1 * treat.on_z1 + control.on_z2 * treat.on_z2
    cross = control.on_z1 * treat.on_z2 - control.on_z2 * treat.on_z1
    determinant = 1 + w_c * variance_c + w_t * variance_t + w_c * w_t * cross**2
    score_c = w_c * (r_c * (1 + w_t * variance_t) - w_t * covariance * r_t) / determinant
    score_t = w_t * (r_t * (1 + w_c * variance_c) - w_c * covariance * r_c) / determinant
    return (
        score_c * control.on_z1 + score_t * treat.on_z1,
        score_c * control.on_z2 + score_t * treat.on_z2,
    )


@inlined
def rough_mode(study: Study, control: Predictor, treat: Predictor) -> tuple[float, float]:
    """Return a start for `find_mode`, from the normal approximation to each arm."""
    information = study.control.information, study.treat.information
    residual = study.control.centre - control.mean, study.treat.centre - treat.mean
    return normal_mode(control, treat, information, residual)


@helper
def find_mode(
    study: Study,
    control: Predictor,
    treat: Predictor,
    z1: float,
    z2: float,
    joint: bool,
    tolerance: float,
) -> Mode:
    """Find the mode in z₂, and in z₁ if `joint`, by Newton's method with scores g, curvatures h.

    Where the third derivative does not exceed the second, a step of δ in the predictor that is cut
    to log(1 + δ) ascends. For rougher kernels, which have z₂ alone, bisection backs that up.
    """
    _, c1, c2 = control
    _, t1, t2 = treat
    cross = c1 * t2 - c2 * t1
    f_c = g_c = h_c = 0.0
    low = -math.inf
    high = math.inf
    for step in range(400):
        if study.paired and (step == 0 or joint or c2 != 0):
            eta = at(control, z1, z2)
            f_c, g_c, h_c = term_at(study.code, study.quadratic, study.control.row, eta)
        f_t, g_t, h_t = term_at(study.code, study.quadratic, study.treat.row, at(treat, z1, z2))
        slope2 = g_c * c2 + g_t * t2 - z2
        inner = 1 - h_c * c2 * c2 - h_t * t2 * t2
        outer = 1 + (h_c * h_t * cross * cross - h_c * c1 * c1 - h_t * t1 * t1) / inner
        regression = (h_c * c1 * c2 + h_t * t1 * t2) / inner
        # The slope in z₁ with z₂ following, in a form that does not cancel where an arm is steep.
        slope1 = (g_c * (c1 - h_t * t2 * cross) + g_t * (t1 + h_c * c2 * cross)) / inner
        slope1 -= z1 + regression * z2
        step1 = slope1 / outer if joint else 0.0
        step2 = slope2 / inner + regression * step1
        decrement = slope1 * step1 + slope2 * slope2 / inner
        log_height = f_c + f_t + 0.5 * (decrement - z1 * z1 - z2 * z2)
        move = max(abs(c1 * step1 + c2 * step2), abs(t1 * step1 + t2 * step2))
        move = 0.0 if study.quadratic else move
        cut = math.log1p(move) / move if move > 1 else 1.0
        if not joint:
            low, high = (z2, high) if slope2 > 0 else (low, z2)
            # Far out a term is straight, so a search that has gone on for long takes longer steps.
            cut = max(cut, min(2.0 ** (step - 20) / move, 1.0)) if move > 1 else cut
        z1 += cut * step1
        z2 += cut * step2
        if not move > 1e-12 or (move < tolerance and decrement < tolerance * tolerance):
            break
        # A step that nearly spans the bracket may be bouncing from side to side.
        if cut * abs(step2) > 0.75 * (high - low):
            z2 = (low + high) / 2
    return Mode(z1, z2, log_height, outer, inner, regression, -h_c, -h_t)
