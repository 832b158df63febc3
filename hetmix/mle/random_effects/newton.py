"""Newton's method with safeguards, within a given set of directions."""

import math
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.mle.random_effects.likelihood import MEAN, SIGMA, TAU, Likelihood, Point

MOST_ITERATIONS = 200
# A rise below this can be lost in the rounding and quadrature error of the log-likelihood.
ROUNDING_RISE = 1e-5


class Ascent(NamedTuple):
    """This records where Newton's method ended."""

    point: Point
    converged: bool
    step: Floats  # the next Newton step
    rise: float  # the directional derivative along it: twice the gain that it promises

    @property
    def tau(self) -> float:
        return self.point.theta[TAU]

    @property
    def height(self) -> float:
        """The maximum, as the quadratic approximation has it."""
        return self.point.value + self.rise / 2

    def slope(self, direction: Floats) -> float:
        """Return the profile log-likelihood's derivative along a direction that was held."""
        return float(direction @ (self.point.gradient + self.point.hessian @ self.step))


def local_maximum(
    likelihood: Likelihood, point: Point, free: Floats, tolerance: float = 1e-14
) -> Ascent:
    """Maximise along the columns of `free`, until the rise that is left is below the tolerance."""
    for _ in range(MOST_ITERATIONS):
        radius = trust_radius(likelihood, point)
        inside = _inside(likelihood, point, free)
        step, rise = newton_step(point.gradient, point.hessian, inside, radius)
        rise += point.own_rise
        if rise < tolerance:
            return Ascent(point, math.isfinite(point.value), step, rise)
        trial = moved(likelihood, point, step, 1.0, radius)
        if rise < ROUNDING_RISE and not trial.value > point.value + 1e-11:
            # So close to the top, the gradient is a better guide than the value.
            best = trial if trial.value > point.value - ROUNDING_RISE / 100 else point
            return Ascent(best, True, 0 * step, 0.0)
        if not trial.value > point.value:
            trial = _safeguarded(likelihood, point, free, step, radius)
        if not trial.value > point.value:
            break
        point = trial
    return Ascent(point, rise < 10 * ROUNDING_RISE, 0 * step, 0.0)


def shifted(likelihood: Likelihood, point: Point, shift: Floats, free: Floats) -> Point:
    """Move θ by `shift`, with the free parameters following by the quadratic approximation."""
    radius = trust_radius(likelihood, point) + 2 * float(np.abs(shift).max())
    gradient = point.gradient + point.hessian @ shift
    step, _ = newton_step(gradient, point.hessian, _inside(likelihood, point, free), radius)
    return moved(likelihood, point, shift + step, 1.0, radius)


def trust_radius(likelihood: Likelihood, point: Point) -> float:
    """Return the radius of the trust region, the longest step to take from this point."""
    return 2 * likelihood.unit + 0.5 * max(abs(point.theta[SIGMA]), abs(point.theta[TAU]))


def newton_step(
    gradient: Floats, hessian: Floats, free: Floats, radius: float
) -> tuple[Floats, float]:
    """Return a modified Newton step, which ascends at any curvature, and its rise."""
    curvatures, axes = np.linalg.eigh(-free.T @ hessian @ free)
    axes = free @ axes
    floor = 1e-14 * float(np.abs(curvatures).max(initial=0.0)) + 1e-14 / radius**2
    lengths = []
    rise = 0.0
    for curvature, slope in zip(curvatures.tolist(), (gradient @ axes).tolist(), strict=True):
        length = min(abs(slope) / max(abs(curvature), floor), radius)
        if -curvature > floor + 1e-6 / radius**2:
            # A standard deviation at 0 has no slope even where it is a minimum, so it needs a push.
            length = max(length, min(0.5 / math.sqrt(-curvature), radius / 8))
            rise -= curvature * length**2
        lengths.append(math.copysign(length, slope))
        rise += abs(slope) * length
    return axes @ lengths, rise


def moved(
    likelihood: Likelihood, point: Point, step: Floats, fraction: float, radius: float
) -> Point:
    theta = point.theta + fraction * step
    baselines = point.baselines
    largest = likelihood.largest_sd
    for scale in (SIGMA, TAU):
        theta[scale] = min(max(theta[scale], -largest), largest)
    if likelihood.baseline == "fixed":
        own, with_effect, with_tau = point.follow.T
        following = with_effect * (likelihood.sample.design @ step[:MEAN]) + with_tau * step[TAU]
        baselines = baselines + fraction * (
            np.minimum(np.maximum(own, -radius), radius) + following
        )
    return likelihood.at(theta, baselines)


def _safeguarded(
    likelihood: Likelihood, point: Point, free: Floats, step: Floats, radius: float
) -> Point:
    """Replace a Newton step that fails to ascend by the lower-bound step or a shorter one.

    The lower-bound step (Böhning & Lindsay 1988) maximises a quadratic that lies below the
    log-likelihood everywhere, so it cannot descend.
    """
    trials = [point]
    if likelihood.curvature_bound is not None:
        bounded, _ = newton_step(point.gradient, -likelihood.curvature_bound, free, radius)
        trials.append(moved(likelihood, point, bounded, 1.0, radius))
    # The bound is loose where risks are extreme, so a shorter Newton step competes with it.
    for cuts in range(1, 20):
        trials.append(moved(likelihood, point, step, 3.0**-cuts, radius))
        best = max(trials, key=lambda trial: trial.value)
        if best is not point:
            break
        del trials[1:]
    return best


def _inside(likelihood: Likelihood, point: Point, free: Floats) -> Floats:
    """Drop from the free directions any standard deviation that presses against its bound."""
    for scale in (SIGMA, TAU):
        sd = point.theta[scale]
        if abs(sd) >= likelihood.largest_sd and sd * point.gradient[scale] >= 0:
            free = free[:, free[scale] == 0]
    return free


def holding(free: Floats, contrast: Floats | None) -> Floats:
    """Restrict the free directions to those that leave contrast·θ as it is."""
    if contrast is None:
        return free
    touched = contrast @ free != 0
    if not touched.any():
        return free
    others = np.linalg.svd((contrast @ free[:, touched])[None])[2][1:].T
    return np.hstack([free[:, touched] @ others, free[:, ~touched]])
