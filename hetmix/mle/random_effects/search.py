"""The global maximum: a fit without random effects, then the baselines' σ, then a scan over τ.

For given variances the log-likelihood is concave, but in τ it can have several maxima: a few large
studies that agree favour a small τ, and smaller ones that disagree favour a large one. So the
profile likelihood is scanned on a grid that doubles τ, and Newton's method starts from every peak.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.mle.random_effects.likelihood import ANGLE, MEAN, SIGMA, TAU, Likelihood, Point
from hetmix.mle.random_effects.newton import Ascent, holding, local_maximum, shifted

# The scan goes on until the log-likelihood has fallen this far, which is past the 95% limit.
LEAST_DROP = 2.5
ROUGH = 0.02


@dataclass(frozen=True, eq=False)
class Maxima:
    best: Ascent
    common: Ascent  # the maximum at τ = 0
    others: tuple[Ascent, ...] = ()  # the scan's grid points, and the local maxima
    rival: Ascent | None = None  # the second highest local maximum in τ


def without_random_effects(likelihood: Likelihood, contrast: Floats | None = None) -> Ascent:
    """Maximise the likelihood at σ = τ = 0, with contrast·θ = 0 if one is given."""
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
        levels, weights = _rough_baselines(likelihood, theta)
        if plain.baseline == "fixed":
            baselines = levels
        else:
            theta[MEAN] = levels @ weights / weights.sum()
    return local_maximum(plain, plain.at(theta, baselines), holding(plain.free(), contrast))


def _rough_baselines(likelihood: Likelihood, theta: Floats) -> tuple[Floats, Floats]:
    """Estimate each study's baseline roughly, given the effects, and return its precision too."""
    sample = likelihood.sample
    centre = sample.terms.centre
    weights = sample.information
    shifts = centre[:, TREAT] - sample.design @ theta[:MEAN] - centre[:, CONTROL]
    total = weights.sum(axis=1)
    return centre[:, CONTROL] + shifts * weights[:, TREAT] / total, total


def with_common_effect(
    likelihood: Likelihood, plain: Ascent, contrast: Floats | None = None
) -> Ascent:
    """Maximise at τ = 0 from a wide σ, and fall back on σ = 0 if that is no worse."""
    if not likelihood.random_baseline:
        return plain
    free = holding(likelihood.free(tau=False, angle=False), contrast)
    theta = plain.point.theta.copy()
    baselines = plain.point.baselines
    levels, _ = _rough_baselines(likelihood, theta)
    theta[SIGMA] = max(float(levels.std()), 0.3)
    if not (likelihood.sample.edges.low | likelihood.sample.edges.high).all(axis=0).any():
        theta[MEAN] = levels.mean()
    wide = local_maximum(likelihood, likelihood.at(theta, baselines), free)
    if wide.point.value > plain.point.value + margin(wide.point.theta[SIGMA]):
        return wide
    return local_maximum(likelihood, likelihood.at(plain.point.theta, baselines), free)


def margin(sd: float) -> float:
    """Return the least gain for which an SD is preferred to 0, so that flat likelihoods give 0."""
    return 1e-10 + 3e-6 * min(sd * sd, 1.0)


def over_tau(likelihood: Likelihood, common: Ascent, contrast: Floats | None = None) -> Maxima:
    """Scan the profile in τ for its local maxima, given the maximum at τ = 0."""
    if not likelihood.varying or not likelihood.sample.k:
        return Maxima(common, common)
    grid = _scan(likelihood, common.point, holding(likelihood.free(tau=False), contrast))
    free = holding(likelihood.free(), contrast)
    starts = [node.point for node in _peaks(grid, common.point.value)]
    for start in at_other_correlations(likelihood, common.point):
        scan = _scan(likelihood, start, holding(likelihood.free(tau=False, angle=False), contrast))
        starts += [node.point for node in _peaks(scan, common.point.value)]
    ascents = [
        _with_positive_tau(likelihood, local_maximum(likelihood, start, free)) for start in starts
    ]
    # A search that ends at 0 can seem to gain, by rounding error.
    ascents = [ascent if ascent.tau > 1e-4 * grid[0].tau else common for ascent in ascents]
    gains = [
        ascent.point.value - common.point.value - margin(ascent.tau / likelihood.unit)
        for ascent in ascents
    ]
    best = ascents[int(np.argmax(gains))] if max(gains, default=0.0) > 0 else common
    apart = [s for s in ascents if abs(s.tau - best.tau) > grid[0].tau / 2]
    rivals = [s for s in apart if s.point.value < best.point.value - 1e-4 and s.converged]
    rival = max(rivals, key=lambda s: s.point.value, default=None)
    return Maxima(best, common, (*grid, *ascents), rival)


def maximise(likelihood: Likelihood, contrast: Floats | None = None) -> Maxima:
    """Find the global maximum, with contrast·θ = 0 if one is given."""
    plain = without_random_effects(likelihood, contrast)
    return over_tau(likelihood, with_common_effect(likelihood, plain, contrast), contrast)


def nearby_maximum(likelihood: Likelihood, maxima: Maxima, axis: Floats) -> Ascent:
    """Maximise with axis·θ = 0, starting from the unconstrained maxima. The axis has length 1."""
    free = holding(likelihood.free(), axis)
    points = [each.point for each in (maxima.best, maxima.rival) if each is not None]
    starts = [shifted(likelihood, point, -(axis @ point.theta) * axis, free) for point in points]
    ascents = [local_maximum(likelihood, start, free, 1e-10) for start in starts]
    return max(ascents, key=lambda ascent: ascent.point.value)


def at_other_correlations(likelihood: Likelihood, point: Point) -> list[Point]:
    """Make starts at correlations near -1, 0 and 1, each of which often has a local maximum."""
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


def _scan(likelihood: Likelihood, point: Point, free: Floats) -> list[Ascent]:
    tau, widest = _scan_range(likelihood)
    axis = tau_axis(point)
    top = point.value
    grid = []
    while True:
        start = shifted(likelihood, point, (tau - point.theta[TAU]) * axis, free)
        node = local_maximum(likelihood, start, free, ROUGH)
        grid.append(node)
        point = node.point
        top = max(top, node.height)
        fallen = tau >= widest and node.slope(axis) < 0 and node.height < top - LEAST_DROP
        if fallen or tau >= likelihood.largest_sd or len(grid) > 200:
            return grid
        tau = min(2 * tau, likelihood.largest_sd)


def _scan_range(likelihood: Likelihood) -> tuple[float, float]:
    """Return the scan's range: a τ below every SE, and the largest SD among precise studies."""
    effect, variance = likelihood.sample.rough_effects()
    order = np.argsort(variance, kind="stable")
    ordered = effect[order] - effect[order[0]]
    count = np.arange(1, len(order) + 1)
    spread = np.cumsum(ordered**2) / count - (np.cumsum(ordered) / count) ** 2
    return 0.5 * math.sqrt(variance[order[0]]), math.sqrt(max(spread.max(), 0.0))


def _peaks(grid: list[Ascent], at_zero: float) -> list[Ascent]:
    """Choose the grid points next to a local maximum, by their heights or by their slopes."""
    axis = tau_axis(grid[0].point)
    heights = [-math.inf, *(node.height for node in grid), -math.inf]
    slopes = [1.0, *(node.slope(axis) * node.tau for node in grid), -1.0]
    chosen = {j for j in range(1, len(grid) + 1) if heights[j - 1] < heights[j] >= heights[j + 1]}
    for j in range(len(grid) + 1):
        if slopes[j] > 0 >= slopes[j + 1]:
            chosen.add(j if heights[j] >= heights[j + 1] else j + 1)
    level = {j for j in chosen if abs(slopes[j]) < 1e-6 and abs(heights[j] - at_zero) < 1e-6}
    return [grid[j - 1] for j in sorted(chosen - level)]


def _with_positive_tau(likelihood: Likelihood, ascent: Ascent) -> Ascent:
    """Reflect a maximum to τ ≥ 0, which leaves the likelihood as it is."""
    theta = ascent.point.theta.copy()
    if theta[TAU] >= 0:
        return ascent
    theta[[TAU, ANGLE]] *= -1
    return Ascent(likelihood.at(theta, ascent.point.baselines), ascent.converged, 0 * theta, 0.0)
