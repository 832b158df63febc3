"""The global maximum: a fit without random effects, then the baselines' variance, then a scan over
τ.

For given variances the log-likelihood is concave, but in τ it can have several maxima: a few large
studies that agree favour a small τ, and smaller ones that disagree favour a large one. So τ is
doubled from rung to rung of a ladder, with the other parameters following, and Newton's method
starts from every peak on it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.mle.random_effects.likelihood import ANGLE, MEAN, SIGMA, TAU, Likelihood, Point
from hetmix.mle.random_effects.newton import Ascent, climb, holding, shifted

# The ladder goes on until the log-likelihood has fallen this far, which is past the 95% limit.
FALL = 2.5
ROUGH = 0.02


@dataclass(frozen=True, eq=False)
class Maxima:
    best: Ascent
    common: Ascent  # the maximum at τ = 0
    others: tuple[Ascent, ...] = ()  # the rungs, and the local maxima
    rival: Ascent | None = None  # the second highest local maximum in τ


def without_random_effects(likelihood: Likelihood, contrast: Floats | None = None) -> Ascent:
    """The maximum at σ = τ = 0, with contrast·θ = 0 if one is given."""
    baseline = "shared" if likelihood.random_baseline else likelihood.baseline
    plain = replace(likelihood, varying=False, baseline=baseline)
    sample = plain.sample
    effect, variance = sample.rough_effects()
    theta = np.zeros(sample.design.shape[1] + 4)
    baselines = np.zeros(sample.k)
    theta[0] = (effect / variance).sum() / (1 / variance).sum() if sample.k else 0.0
    if contrast is not None:
        theta -= contrast * (contrast @ theta) / (contrast @ contrast)
    if sample.kernel.paired:
        levels, weights = _levels(likelihood, theta)
        if plain.baseline == "fixed":
            baselines = levels
        else:
            theta[MEAN] = levels @ weights / weights.sum()
    return climb(plain, plain.at(theta, baselines), holding(plain.free(), contrast))


def _levels(likelihood: Likelihood, theta: Floats) -> tuple[Floats, Floats]:
    """Each study's baseline given the effects, roughly, and its precision."""
    sample = likelihood.sample
    centre = sample.terms.centre
    weights = sample.information
    shifts = centre[:, TREAT] - sample.design @ theta[:MEAN] - centre[:, CONTROL]
    total = weights.sum(axis=1)
    return centre[:, CONTROL] + shifts * weights[:, TREAT] / total, total


def with_common_effect(
    likelihood: Likelihood, plain: Ascent, contrast: Floats | None = None
) -> Ascent:
    """The maximum at τ = 0, climbing from a wide σ. That at σ = 0 is the other candidate."""
    if not likelihood.random_baseline:
        return plain
    free = holding(likelihood.free(tau=False, angle=False), contrast)
    theta = plain.point.theta.copy()
    baselines = plain.point.baselines
    levels, _ = _levels(likelihood, theta)
    theta[SIGMA] = max(float(levels.std()), 0.3)
    if not (likelihood.sample.edges.low | likelihood.sample.edges.high).all(axis=0).any():
        theta[MEAN] = levels.mean()
    wide = climb(likelihood, likelihood.at(theta, baselines), free)
    if wide.point.value > plain.point.value + margin(wide.point.theta[SIGMA]):
        return wide
    return climb(likelihood, likelihood.at(plain.point.theta, baselines), free)


def margin(sd: float) -> float:
    """The gain that a standard deviation must bring to be preferred to 0.

    A flat likelihood must not choose one.
    """
    return 1e-10 + 3e-6 * min(sd * sd, 1.0)


def over_tau(likelihood: Likelihood, common: Ascent, contrast: Floats | None = None) -> Maxima:
    """The highest of the maxima in τ, given that at τ = 0."""
    if not likelihood.varying or not likelihood.sample.k:
        return Maxima(common, common)
    rungs = _ladder(likelihood, common.point, holding(likelihood.free(tau=False), contrast))
    free = holding(likelihood.free(), contrast)
    starts = [rung.point for rung in _peaks(rungs, common.point.value)]
    for start in at_other_correlations(likelihood, common.point):
        ladder = _ladder(
            likelihood, start, holding(likelihood.free(tau=False, angle=False), contrast)
        )
        starts += [rung.point for rung in _peaks(ladder, common.point.value)]
    ascents = [_with_positive_tau(likelihood, climb(likelihood, start, free)) for start in starts]
    # A climb that ends at 0 can seem to gain, by rounding error.
    ascents = [ascent if ascent.tau > 1e-4 * rungs[0].tau else common for ascent in ascents]
    gains = [
        ascent.point.value - common.point.value - margin(ascent.tau / likelihood.unit)
        for ascent in ascents
    ]
    best = ascents[int(np.argmax(gains))] if max(gains, default=0.0) > 0 else common
    apart = [s for s in ascents if abs(s.tau - best.tau) > rungs[0].tau / 2]
    rivals = [s for s in apart if s.point.value < best.point.value - 1e-4 and s.converged]
    rival = max(rivals, key=lambda s: s.point.value, default=None)
    return Maxima(best, common, (*rungs, *ascents), rival)


def maximise(likelihood: Likelihood, contrast: Floats | None = None) -> Maxima:
    """The global maximum, with contrast·θ = 0 if one is given."""
    plain = without_random_effects(likelihood, contrast)
    return over_tau(likelihood, with_common_effect(likelihood, plain, contrast), contrast)


def nearby_maximum(likelihood: Likelihood, maxima: Maxima, axis: Floats) -> Ascent:
    """Maximise with axis·θ = 0, starting from the unconstrained maxima. The axis has length 1."""
    free = holding(likelihood.free(), axis)
    points = [each.point for each in (maxima.best, maxima.rival) if each is not None]
    starts = [shifted(likelihood, point, -(axis @ point.theta) * axis, free) for point in points]
    ascents = [climb(likelihood, start, free, 1e-10) for start in starts]
    return max(ascents, key=lambda ascent: ascent.point.value)


def at_other_correlations(likelihood: Likelihood, point: Point) -> list[Point]:
    """The point at other correlations.

    There are often maxima near -1 and +1 as well as between them.
    """
    if likelihood.baseline != "correlated":
        return []
    return [
        likelihood.at(np.append(point.theta[:ANGLE], angle), point.baselines)
        for angle in (-1.4, 0.0, 1.4)
    ]


def tau_axis(point: Point) -> Floats:
    axis = np.zeros_like(point.theta)
    axis[TAU] = 1.0
    return axis


def _ladder(likelihood: Likelihood, point: Point, free: Floats) -> list[Ascent]:
    tau, widest = _span(likelihood)
    axis = tau_axis(point)
    top = point.value
    rungs = []
    while True:
        start = shifted(likelihood, point, (tau - point.theta[TAU]) * axis, free)
        rung = climb(likelihood, start, free, ROUGH)
        rungs.append(rung)
        point = rung.point
        top = max(top, rung.height)
        fallen = tau >= widest and rung.slope(axis) < 0 and rung.height < top - FALL
        if fallen or tau >= likelihood.largest_sd or len(rungs) > 200:
            return rungs
        tau = min(2 * tau, likelihood.largest_sd)


def _span(likelihood: Likelihood) -> tuple[float, float]:
    """A τ too small for any study to notice, and the largest spread among any number of the most
    precise studies.
    """
    effect, variance = likelihood.sample.rough_effects()
    order = np.argsort(variance, kind="stable")
    ordered = effect[order] - effect[order[0]]
    count = np.arange(1, len(order) + 1)
    spread = np.cumsum(ordered**2) / count - (np.cumsum(ordered) / count) ** 2
    return 0.5 * math.sqrt(variance[order[0]]), math.sqrt(max(spread.max(), 0.0))


def _peaks(rungs: list[Ascent], at_zero: float) -> list[Ascent]:
    """The rungs next to a local maximum, by their heights or by their slopes."""
    axis = tau_axis(rungs[0].point)
    heights = [-math.inf, *(rung.height for rung in rungs), -math.inf]
    slopes = [1.0, *(rung.slope(axis) * rung.tau for rung in rungs), -1.0]
    chosen = {j for j in range(1, len(rungs) + 1) if heights[j - 1] < heights[j] >= heights[j + 1]}
    for j in range(len(rungs) + 1):
        if slopes[j] > 0 >= slopes[j + 1]:
            chosen.add(j if heights[j] >= heights[j + 1] else j + 1)
    level = {j for j in chosen if abs(slopes[j]) < 1e-6 and abs(heights[j] - at_zero) < 1e-6}
    return [rungs[j - 1] for j in sorted(chosen - level)]


def _with_positive_tau(likelihood: Likelihood, ascent: Ascent) -> Ascent:
    """The same maximum with τ ≥ 0."""
    theta = ascent.point.theta.copy()
    if theta[TAU] >= 0:
        return ascent
    theta[[TAU, ANGLE]] *= -1
    return Ascent(likelihood.at(theta, ascent.point.baselines), ascent.converged, 0 * theta, 0.0)
