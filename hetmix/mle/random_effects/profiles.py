"""The profile likelihood of a GLMM, along a coefficient or along τ."""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.profile import ProfilePoint, floor_below, profile_limit
from hetmix.mle.random_effects.likelihood import ANGLE, SIGMA, TAU, Likelihood, Point
from hetmix.mle.random_effects.newton import Ascent, holding, local_maximum, shifted
from hetmix.mle.random_effects.search import Maxima, at_other_correlations, over_tau, tau_axis

CLOSE = 1e-6
RESTARTS = 5
# A limit for τ beyond this says "anything" already, and integrals there are too costly to try
# other correlations.
HUGE_TAU = 10.0


def tau_limits(likelihood: Likelihood, maxima: Maxima, z: float) -> tuple[float, float]:
    """Find the smallest and largest τ whose profile lies within z²/2 of the maximum."""
    top = maxima.best.point
    floor = floor_below(top.value, z * z / 2)
    within = [maxima.best, *(ascent for ascent in maxima.others if ascent.point.value > floor)]
    within.sort(key=lambda ascent: ascent.tau)
    stride = 0.3 * max(top.theta[TAU], maxima.others[0].tau)
    upper = _tau_limit(likelihood, within[-1], top, floor, 1, stride)
    if maxima.common.point.value >= floor:
        return 0.0, upper
    return _tau_limit(likelihood, within[0], top, floor, -1, stride), upper


def _tau_limit(
    likelihood: Likelihood, inside: Ascent, top: Point, floor: float, side: int, stride: float
) -> float:
    free = likelihood.free(tau=False)
    end = likelihood.largest_sd if side > 0 else 0.0
    for _ in range(RESTARTS):
        limit = _limit(likelihood, inside, top, floor, side * tau_axis(top), free, stride, end)
        if abs(limit.at) > HUGE_TAU * likelihood.unit:
            break
        starts = at_other_correlations(likelihood, limit.state.point)
        others = [local_maximum(likelihood, start, free, CLOSE) for start in starts]
        inside = max(others, key=lambda ascent: ascent.height, default=limit.state)
        if inside.height < limit.value + 1e-4:
            break
    return abs(limit.at)


def upper_limit(
    likelihood: Likelihood, maxima: Maxima, contrast: Floats, z: float, se: float
) -> float:
    """Find the largest contrast·θ whose profile lies within z²/2 of the maximum."""
    size = float(np.linalg.norm(contrast))
    axis = contrast / size
    top = maxima.best.point
    free = holding(likelihood.free(), axis)
    floor = floor_below(top.value, z * z / 2)
    inside = maxima.best
    stride = z * se / size if math.isfinite(se) else 4.0
    for _ in range(RESTARTS):
        end = float(axis @ inside.point.theta) + 1e4 * likelihood.unit
        limit = _limit(likelihood, inside, top, floor, axis, free, stride, end)
        if _unbounded(likelihood, limit.state.point):
            return math.inf
        if not likelihood.varying or math.isinf(limit.at):
            break
        # The path followed one maximum in τ, and another may be higher by now.
        inside = over_tau(likelihood, _at_no_tau(likelihood, limit.state.point, axis), axis).best
        if inside.point.value < limit.value + 1e-4:
            break
    return limit.at * size


def _at_no_tau(likelihood: Likelihood, point: Point, axis: Floats) -> Ascent:
    theta = point.theta.copy()
    theta[[TAU, ANGLE]] = 0.0
    free = holding(likelihood.free(tau=False, angle=False), axis)
    return local_maximum(likelihood, likelihood.at(theta, point.baselines), free, CLOSE)


def _unbounded(likelihood: Likelihood, point: Point) -> bool:
    return max(abs(point.theta[SIGMA]), abs(point.theta[TAU])) >= likelihood.largest_sd


def _limit(
    likelihood: Likelihood,
    start: Ascent,
    top: Point,
    floor: float,
    axis: Floats,
    free: Floats,
    stride: float,
    end: float,
) -> ProfilePoint:
    """Follow the profile along the axis to the floor. For a falling τ, `end` brackets the limit."""

    def on_profile(ascent: Ascent) -> ProfilePoint:
        at = float(axis @ ascent.point.theta)
        # A spread without limit lets a coefficient be anything.
        if axis[TAU] == 0 and ascent.height > floor and _unbounded(likelihood, ascent.point):
            at = math.inf
        return ProfilePoint(ascent, at, ascent.height, ascent.slope(axis))

    def maximise(wanted: float, _: ProfilePoint, latest: ProfilePoint) -> ProfilePoint:
        moved = shifted(likelihood, latest.state.point, (min(wanted, end) - latest.at) * axis, free)
        return on_profile(local_maximum(likelihood, moved, free, CLOSE))

    first = on_profile(start)._replace(slope=0.0)
    if math.isinf(first.at):
        return first
    falling = axis[TAU] < 0
    return profile_limit(
        maximise,
        first,
        first._replace(value=top.value),
        floor,
        side=1,
        first_step=stride,
        boundless=math.inf if falling else end * (1 - 1e-12),
        outside=end if falling else None,
        tolerance=0.003,
    )
