"""The likelihood of a step-function selection model, its maximum and its profiles.

An estimate y ~ Normal(xβ, v + τ²) is published with a probability in proportion to ωⱼ, where j is
the interval that holds its p-value. A published estimate so has the density

    ωⱼ·f(y) / Σₗ ωₗ·P(the p-value falls in interval l).

At a fixed τ² that is an exponential family in β and log ω, so the log-likelihood is concave in
them. Only τ² can give it several peaks, and a scan along τ² finds the highest. The parameters are
kept in one vector: θ = (β, log ω, τ²).
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from hetmix._runtime.arrays import Flags, Floats
from hetmix.core.profile import ProfilePoint, profile_limit
from hetmix.core.roots import falling_root

TAU2 = -1  # its place in θ
# The scan runs on s = log(1 + τ² / smallest variance), as in the model without selection.
GRID_STEP = 0.3
# τ² counts as infinite at this multiple of the data's own spread.
BOUNDLESS_TAU2 = 1e3
MOST_ITERATIONS = 200


class Point(NamedTuple):
    """The log-likelihood at θ, with its first two derivatives."""

    theta: Floats
    value: float
    gradient: Floats
    hessian: Floats
    converged: bool = True


class SelectionLikelihood:
    """The likelihood of estimates whose high values are favoured, or whose both tails are.

    The steps cut the line of estimates into pieces. An interval of p-values is one piece, or if the
    p-values are two-sided, one on each side of 0.
    """

    def __init__(
        self, y: Floats, v: Floats, matrix: Floats, steps: Sequence[float], two_sided: bool
    ) -> None:
        self.y, self.v, self.matrix = y, v, matrix
        self.p = matrix.shape[1]
        z = y / np.sqrt(v)
        cuts = special.ndtri(np.array(steps) / (1 + two_sided))
        self.interval = cuts.searchsorted(-np.abs(z) if two_sided else -z)
        self.counts = np.bincount(self.interval, minlength=len(steps) + 1)
        self.owner = np.arange(len(steps), -1, -1)  # each piece's interval, from the lowest piece
        edges = -cuts[::-1]
        if two_sided:
            self.owner = np.append(self.owner[:0:-1], self.owner)
            edges = np.append(cuts, edges)
        self.edges = np.r_[-np.inf, edges, np.inf][:, None] * np.sqrt(v)  # (pieces + 1, k)
        self.members = (self.owner == np.arange(len(steps) + 1)[:, None]).astype(float)
        self.unit = float(v.min())
        self.spread = float(np.ptp(y) ** 2 + v.max())

    def log_densities(self, theta: Floats) -> Floats:
        """Return each study's log-density, given that it was published."""
        return self._parts(theta)[0]

    def log_expected(self, theta: Floats, interval: int) -> float:
        """Return the log of the number of studies expected in an interval, per unit of weight."""
        *_, log_mass, log_total = self._parts(theta)
        return float(special.logsumexp(log_mass[self.owner == interval] - log_total))

    def _parts(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return the log-densities, the standardised estimates and edges, each piece's log
        probability before selection, and the log of the density's denominator.
        """
        mean, variance = self.matrix @ theta[: self.p], self.v + theta[TAU2]
        log_weights = theta[self.p : TAU2]
        sd = np.sqrt(variance)
        z, edges = (self.y - mean) / sd, (self.edges - mean) / sd
        log_mass = _log_normal_mass(edges[:-1], edges[1:])
        log_total = np.logaddexp.reduce(log_mass + log_weights[self.owner, None])
        log_normal = -0.5 * (z * z + np.log(2 * np.pi * variance))
        return log_weights[self.interval] + log_normal - log_total, z, edges, log_mass, log_total

    def at(self, theta: Floats) -> Point:
        """Evaluate the log-likelihood and its derivatives.

        With z the standardised estimate, the scores are x·z / sd, the indicators of the intervals
        and z² / 2sd², each less its mean among published studies. The information is their
        covariance, with two more terms for τ².
        """
        densities, z, edges, log_mass, log_total = self._parts(theta)
        shares = np.exp(log_mass + theta[self.p : TAU2][self.owner, None] - log_total)
        # The moments of z⁰ to z⁴ within each interval have the shape (5, intervals, k).
        within = self.members @ (shares * _truncated_moments(edges, log_mass))
        _, m1, m2, m3, m4 = within.sum(axis=1)
        chance = within[0]
        precision = 1 / (self.v + theta[TAU2])
        x, half = self.matrix.T * np.sqrt(precision), precision / 2
        expected = chance.sum(axis=1)
        gradient = np.concatenate([x @ (z - m1), self.counts - expected, [half @ (z * z - m2)]])
        beta, omega = slice(self.p), slice(self.p, TAU2)
        upper = np.zeros((len(theta), len(theta)))
        upper[beta, beta] = x * (m2 - m1 * m1) @ x.T
        upper[beta, omega] = x @ (within[1] - chance * m1).T
        upper[beta, TAU2] = x @ (half * (m3 - m1 * m2 + 2 * (z - m1)))
        upper[omega, omega] = np.diag(expected) - chance @ chance.T
        upper[omega, TAU2] = (within[2] - chance * m2) @ half
        upper[TAU2, TAU2] = (half * half) @ (m4 - m2 * m2 + 4 * (z * z - m2))
        information = np.triu(upper) + np.triu(upper, 1).T
        return Point(theta, float(densities.sum()), gradient, -information)

    def maximise(self, theta: Floats, free: Flags) -> Point:
        """Find the global maximum over the free parameters.

        It has not converged if the likelihood still rises where τ² counts as infinite.
        """
        if not free[TAU2]:
            return self._newton(theta, free)
        scan = list(self._scan(theta, free))
        peaks = [scan[0]] if scan[0].gradient[TAU2] <= 0 else []
        for low, high in pairwise(scan):
            if low.gradient[TAU2] > 0 >= high.gradient[TAU2]:
                peaks.append(self._crossing(low, high, free, None))
        if self._position(scan[-1]) >= self._last_position:
            peaks.append(scan[-1]._replace(converged=False))
        return max(peaks, key=lambda point: point.value)

    def limits(
        self, peak: Point, free: Flags, place: int, drop: float, se: float
    ) -> tuple[float, float]:
        """Find where the profile of one coefficient or log weight falls `drop` below the peak."""
        held = free.copy()
        held[place] = False

        def profile(wanted: float, inside: ProfilePoint, latest: ProfilePoint) -> ProfilePoint:
            theta = inside.state.copy()
            theta[place] = wanted
            point = self.maximise(theta, held)
            return ProfilePoint(point.theta, wanted, point.value, point.gradient[place])

        top = ProfilePoint(peak.theta, peak.theta[place], peak.value)
        # A limit counts as infinite a hundred of these units from the estimate.
        unit = 1.0
        if place < self.p:
            unit = math.sqrt(self.spread) / (np.ptp(self.matrix[:, place]) or 1.0)
        if empty := math.isinf(top.at):
            # A weight of 0 has no logarithm, so start from one that expects almost no study.
            top = top._replace(at=math.log(1e-3) - self.log_expected(peak.theta, place - self.p))
        reach = 100 * max(unit, se if math.isfinite(se) else 0.0)
        step = math.sqrt(2 * drop) * (se if 0 < se < math.inf else unit)
        lower, upper = (
            -math.inf
            if empty and side < 0
            else profile_limit(
                profile,
                top,
                top,
                peak.value - drop,
                side=side,
                first_step=step,
                boundless=side * top.at + reach,
                tolerance=1e-3,
            ).at
            for side in (-1, 1)
        )
        return float(lower), float(upper)

    def tau2_limits(self, peak: Point, free: Flags, drop: float) -> tuple[float, float]:
        """Find the least and the greatest τ² whose profile is within `drop` of the peak."""
        floor = peak.value - drop
        scan = sorted([peak, *self._scan(peak.theta, free, floor)], key=self._position)
        first, last = np.flatnonzero([point.value >= floor for point in scan])[[0, -1]]
        lower, upper = 0.0, math.inf
        if first > 0:
            lower = self._crossing(scan[first - 1], scan[first], free, floor).theta[TAU2]
        if last + 1 < len(scan):
            upper = self._crossing(scan[last], scan[last + 1], free, floor).theta[TAU2]
        return float(lower), float(upper)

    @property
    def _last_position(self) -> float:
        return math.log1p(BOUNDLESS_TAU2 * self.spread / self.unit)

    def _position(self, point: Point) -> float:
        return math.log1p(point.theta[TAU2] / self.unit)

    def _best_at(self, position: float, theta: Floats, free: Flags) -> Point:
        """Maximise over the other free parameters, at one position on the scale of τ²."""
        tau2 = self.unit * math.expm1(position)
        return self._newton(np.append(theta[:TAU2], tau2), np.append(free[:TAU2], False))

    def _scan(self, theta: Floats, free: Flags, floor: float = math.inf) -> Iterator[Point]:
        """Follow the profile of τ² from 0, until it is past the data, falling and below `floor`."""
        for position in np.arange(0, self._last_position + 2 * GRID_STEP, GRID_STEP):
            point = self._best_at(position, theta, free)
            yield point
            theta = point.theta
            if theta[TAU2] > self.spread and point.gradient[TAU2] <= 0 and point.value < floor:
                return

    def _crossing(self, low: Point, high: Point, free: Flags, floor: float | None) -> Point:
        """Find where the profile of τ² meets the floor, or without one, where its slope is 0."""
        latest = low

        def excess(point: Point) -> float:
            if floor is None:
                return point.gradient[TAU2] * (point.theta[TAU2] + self.unit)
            return (point.value - floor) * (1 if low.value > floor else -1)

        def excess_at(position: float) -> float:
            nonlocal latest
            latest = self._best_at(position, latest.theta, free)
            return excess(latest)

        ends = self._position(low), self._position(high)
        excess_at(falling_root(excess_at, *ends, excess(low), excess(high)))
        return latest

    def _newton(self, theta: Floats, free: Flags) -> Point:
        """Maximise over coefficients and log weights, in which the log-likelihood is concave."""
        point = self.at(theta)
        # A log weight has almost no curvature far from its maximum, so its steps are limited.
        reach = 2.0
        is_weight = np.arange(len(theta))[free] >= self.p
        for _ in range(MOST_ITERATIONS):
            information = np.diag(1e-10 * is_weight) - point.hessian[np.ix_(free, free)]
            step = np.zeros(len(theta))
            step[free] = inverse(information) @ point.gradient[free]
            rise = float(step @ point.gradient)
            if rise < 1e-16:
                return point
            fraction = reach / max(np.abs(step[self.p :]).max(), reach)
            reach *= 2
            trial = self.at(point.theta + fraction * step)
            if rise < 1e-7 and trial.value > point.value - 1e-7:
                # So close to the top, one full step leaves only rounding error.
                return trial
            while not trial.value > point.value:
                fraction /= 4
                reach = max(reach / 4, 2.0)
                if fraction * rise < 1e-13:
                    return point._replace(converged=rise < 1e-4)
                trial = self.at(point.theta + fraction * step)
            point = trial
        return point._replace(converged=False)


def inverse(information: Floats) -> Floats:
    """Invert a matrix of information whatever its units, taking every curvature as positive."""
    scale = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-300))
    curvatures, axes = np.linalg.eigh(information / scale / scale[:, None])
    axes = axes / scale[:, None]
    return axes / np.maximum(np.abs(curvatures), 1e-14) @ axes.T


def _log_normal_mass(low: Floats, high: Floats) -> Floats:
    """Return log(Φ(high) − Φ(low)), from whichever tail keeps its digits."""
    larger = special.log_ndtr(np.minimum(high, -low))
    smaller = special.log_ndtr(np.minimum(low, -high))
    return larger + np.log(-np.expm1(np.minimum(smaller - larger, -1e-300)))


def _truncated_moments(edges: Floats, log_mass: Floats) -> Floats:
    """Return the means of z⁰ to z⁴ for a standard normal z within each piece (a, b).

    They follow from E zʳ = (r − 1)·E zʳ⁻² + (aʳ⁻¹·φ(a) − bʳ⁻¹·φ(b)) / P(a < z < b).
    """
    log_phi = -0.5 * (edges * edges + math.log(2 * math.pi))
    low, high = (np.exp(np.minimum(end - log_mass, 50)) for end in (log_phi[:-1], log_phi[1:]))
    finite = np.where(np.isinf(edges), 0.0, edges)
    moments = [np.zeros_like(low), np.ones_like(low)]
    for r in range(1, 5):
        moments.append((r - 1) * moments[-2] + low - high)
        low, high = low * finite[:-1], high * finite[1:]
    return np.array(moments[1:])
