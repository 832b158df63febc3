"""The two nested sums of a study's integral."""

import math
from typing import NamedTuple

import numpy as np

from hetmix._runtime.compiling import helper, inlined
from hetmix.core.kernels import roughness
from hetmix.core.kernels.base import Term
from hetmix.core.quadrature.hessian import HessianSums, add_node, finish_sums, start_sums
from hetmix.core.quadrature.modes import (
    Mode,
    Predictor,
    Study,
    at,
    find_mode,
    inlined_term_at,
    term_at,
)
from hetmix.core.quadrature.rules import (
    SINGLE_NODE,
    STRETCH,
    TRAPEZOID,
    Axis,
    Rules,
    axis_for,
    node_of,
    stretched,
    stretched_position,
    trapezoid_step,
)

MOST_STEPS = 200_000
# A mode this many standard deviations from an arm's cut-off does not feel it.
OUT_OF_REACH = 30.0
# Nor does one feel a corner this far away, since the integrand falls at least as a normal curve.
PAST_THE_CORNER = 7.0


class Random(NamedTuple):
    """These flag the standard normal variables that some predictor depends on."""

    z1: bool
    z2: bool


class InnerSums(NamedTuple):
    """These sum over z₂ the integrand, it times each arm's score, and that times z₂."""

    total: float
    control: float
    treat: float
    control_z2: float
    treat_z2: float


class Integral(NamedTuple):
    """A study's log-density, with its derivatives in each predictor's mean and loadings."""

    value: float
    by_control: Predictor
    by_treat: Predictor


class Stretch(NamedTuple):
    """A trapezoidal rule whose steps are short near `focus` alone. It is unused if `fine` is 0."""

    focus: float
    origin: float  # the mode's position among the nodes
    fine: float
    coarse: float


@inlined
def corner_offset(study: Study, treat: Predictor, z1: float, z2: float) -> float:
    """Return the distance along z₂ to the treated term's corner, or NaN if it has none."""
    return (roughness(study.code, study.treat.row).corner - at(treat, z1, z2)) / treat.on_z2


@inlined
def stretch_for(
    study: Study,
    control: Predictor,
    treat: Predictor,
    z1: float,
    z2: float,
    axis: Axis,
    spacing: float,
) -> Stretch:
    """Choose a trapezoidal rule with short steps only at the treated arm's corner or cut-off."""
    corner = corner_offset(study, treat, z1, z2)
    if axis.rule == TRAPEZOID and abs(corner) < PAST_THE_CORNER:
        fine = min(roughness(study.code, study.treat.row).width / abs(treat.on_z2), axis.scale)
        return Stretch(z2 + corner, stretched_position(-corner, fine, axis.scale), fine, axis.scale)
    if not (axis.rule == TRAPEZOID and control.on_z2 == 0 and abs(treat.on_z2) > 4):
        return Stretch(0.0, 0.0, 0.0, 0.0)
    cut_off = (study.treat.centre - at(treat, z1, 0.0)) / treat.on_z2
    focus = min(max(cut_off, z2 - OUT_OF_REACH), z2 + OUT_OF_REACH)
    coarse = 0.7 * spacing
    return Stretch(focus, stretched_position(z2 - focus, axis.scale, coarse), axis.scale, coarse)


@inlined
def inner_sums(
    study: Study,
    control: Predictor,
    treat: Predictor,
    z1: float,
    centre: float,
    axis: Axis,
    rules: Rules,
    log_height: float,
    outer_weight: float,
    hessian: HessianSums | None,
) -> InnerSums:
    """Integrate over z₂ about `centre` at one z₁, relative to exp(log_height)."""
    stretch = stretch_for(study, control, treat, z1, centre, axis, rules.spacing)
    total = control_score = treat_score = control_z2 = treat_z2 = 0.0
    by_control = Term(0.0, 0.0, 0.0)
    known = not study.paired
    for side in (1.0, -1.0):
        for j in range(MOST_STEPS):
            offset, step = node_of(rules, axis, j)
            if step == 0:
                break
            if side < 0 and offset == 0:
                continue
            z2 = centre + side * offset
            if stretch.fine:
                offset, step = stretched(stretch.origin + side * j, stretch.fine, stretch.coarse)
                z2 = stretch.focus + offset
            if not known:
                eta = at(control, z1, z2)
                by_control = term_at(study.code, study.quadratic, study.control.row, eta)
                known = control.on_z2 == 0
            by_treat = inlined_term_at(
                study.code, study.quadratic, study.treat.row, at(treat, z1, z2)
            )
            height = by_control.value + by_treat.value - 0.5 * (z1 * z1 + z2 * z2) - log_height
            weight = step * outer_weight * math.exp(height)
            total += weight
            control_score += weight * by_control.score
            treat_score += weight * by_treat.score
            control_z2 += weight * by_control.score * z2
            treat_z2 += weight * by_treat.score * z2
            if hessian is not None and len(hessian.sums):
                add_node(hessian, weight, by_control, by_treat, z1, z2)
            slope = by_control.score * control.on_z2 + by_treat.score * treat.on_z2 - z2
            if axis.rule == TRAPEZOID and is_last(height, side * step * slope, rules.depth):
                break
    return InnerSums(total, control_score, treat_score, control_z2, treat_z2)


@inlined
def is_last(height: float, rise: float, depth: float) -> bool:
    """Tell whether the next node is negligible, as the log-integrand's tangent bounds it."""
    return not (rise > 0 or height + rise > -depth) or not height > -3 * depth


@inlined
def inner_axis(
    study: Study, control: Predictor, treat: Predictor, mode: Mode, rules: Rules
) -> Axis:
    loading = 0.0 if study.quadratic else max(abs(control.on_z2), abs(treat.on_z2))
    rough = roughness(study.code, study.treat.row)
    to_corner = abs(corner_offset(study, treat, mode.z1, mode.z2))
    if rules.spacing and to_corner < PAST_THE_CORNER:
        step = trapezoid_step(rules, mode.inner_precision, loading)
        # If the short steps about the corner resolve the peak, the others need only suit the prior.
        if math.hypot(rough.width / loading, to_corner / STRETCH) < step / 2:
            step = trapezoid_step(rules, 1.0, loading)
        return Axis(TRAPEZOID, step)
    # A term is rough only near its corner, if it has one.
    rate = rough.rate * loading
    if to_corner >= PAST_THE_CORNER:
        rate = min(rate, max(loading, math.pi / to_corner))
    return axis_for(rules, mode.inner_precision, rate)


@inlined
def outer_axis(
    study: Study, control: Predictor, treat: Predictor, mode: Mode, rules: Rules
) -> Axis:
    # With z₂ following z₁, a predictor can move faster than it does with z₂ held.
    loading = max(
        abs(control.on_z1),
        abs(control.on_z1 + mode.regression * control.on_z2),
        abs(treat.on_z1) if rules.refits_mode else 0.0,
        abs(treat.on_z1 + mode.regression * treat.on_z2),
    )
    return axis_for(rules, mode.outer_precision, 0.0 if study.quadratic else loading)


@helper
def integrate(
    study: Study,
    control: Predictor,
    treat: Predictor,
    mode: Mode,
    random: Random,
    rules: Rules,
    hessian: HessianSums | None,
) -> Integral:
    """Return one study's marginal log-density, without its constant.

    `hessian` receives the second derivatives, if it has room for them. With None the code for them
    is left out, but the function is compiled a second time.
    """
    single = Axis(SINGLE_NODE, 1.0)
    outer = outer_axis(study, control, treat, mode, rules) if random.z1 else single
    central = inner_axis(study, control, treat, mode, rules) if random.z2 else single
    if hessian is not None and len(hessian.sums):
        start_sums(hessian, control, treat, mode)
    # A literal False would have numba compile the search for the mode a second time.
    joint = bool(np.False_)
    total = 0.0
    by_control = by_treat = Predictor(0.0, 0.0, 0.0)
    for side in (1.0, -1.0):
        nearest = mode
        inner = central
        for j in range(MOST_STEPS):
            offset, step = node_of(rules, outer, j)
            if step == 0:
                break
            if side < 0 and offset == 0:
                continue
            z1 = mode.z1 + side * offset
            z2 = nearest.z2 + nearest.regression * (z1 - nearest.z1) if random.z2 else 0.0
            if rules.refits_mode and random.z2 and offset != 0:
                nearest = find_mode(study, control, treat, z1, z2, joint, rules.tolerance)
                z2 = nearest.z2
                inner = inner_axis(study, control, treat, nearest, rules)
            sums = inner_sums(
                study, control, treat, z1, z2, inner, rules, mode.log_height, step, hessian
            )
            total += sums.total
            by_control = _added(by_control, sums.control, z1, sums.control_z2)
            by_treat = _added(by_treat, sums.treat, z1, sums.treat_z2)
            if outer.rule == TRAPEZOID:
                height = math.log(sums.total * math.sqrt(nearest.inner_precision) / step)
                score = (sums.control * control.on_z1 + sums.treat * treat.on_z1) / sums.total
                if is_last(height, side * step * (score - z1), rules.depth):
                    break
    if hessian is not None and len(hessian.sums):
        finish_sums(hessian, total)
    value = mode.log_height + math.log(total / (2 * math.pi))
    return Integral(value, _divided(by_control, total), _divided(by_treat, total))


@inlined
def _added(sums: Predictor, score: float, z1: float, score_z2: float) -> Predictor:
    return Predictor(sums.mean + score, sums.on_z1 + score * z1, sums.on_z2 + score_z2)


@inlined
def _divided(sums: Predictor, total: float) -> Predictor:
    return Predictor(sums.mean / total, sums.on_z1 / total, sums.on_z2 / total)
