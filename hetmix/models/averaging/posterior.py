"""A posterior as the nodes of a lattice, and the quantiles and predictions that they give."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import sici

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.distributions import Continuous, DistributionDraws, quantile_near
from hetmix.core.shapes import Normal
from hetmix.models.averaging.axes import TauAxis
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Axis, Nodes, Points, log_sums, sum_posterior

SUBDIVISIONS = 24


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior over a list of alternatives, such as shapes, and over τ and the mean in each.

    Log-masses leave out the studies' constants.
    """

    tau_axis: TauAxis
    taus: Nodes  # each alternative has one line of them
    means: Nodes  # the nodes of the innermost axis
    effects: Effects  # the distribution of the true effects at each of those
    settled: bool

    @classmethod
    def summed(
        cls,
        log_likelihood: Callable[[Points], Floats],
        effects: Callable[[Points], Effects],
        weights: Sequence[float],
        tau_axis: TauAxis,
        *inner_axes: Axis,
    ) -> "Posterior":
        """Sum over alternatives with these prior weights, and over the axes. The mean's is last."""
        axes = [tau_axis, *inner_axes]
        points: Points = {"alternative": np.arange(len(weights))}
        lattice = sum_posterior(log_likelihood, axes, points, np.log(weights))
        for axis, nodes in zip(axes, lattice.axes, strict=True):
            points = {name: column[nodes.line] for name, column in points.items()}
            points[axis.name] = nodes.value
        return cls(tau_axis, lattice.axes[0], lattice.axes[-1], effects(points), lattice.settled)

    @classmethod
    def joined(cls, parts: Sequence["Posterior"]) -> "Posterior":
        """Put together the alternatives of posteriors that share their axis of τ."""

        def join(nodes: list[Nodes]) -> Nodes:
            starts = np.cumsum([0, *(each.line[-1] + 1 for each in nodes[:-1])])
            moved = [
                each._replace(line=each.line + n) for each, n in zip(nodes, starts, strict=True)
            ]
            return Nodes(*map(np.concatenate, zip(*moved, strict=True)))

        return cls(
            parts[0].tau_axis,
            join([part.taus for part in parts]),
            join([part.means for part in parts]),
            Effects(*map(np.hstack, zip(*(part.effects for part in parts), strict=True))),
            all(part.settled for part in parts),
        )

    @cached_property
    def log_evidence(self) -> float:
        """This is the log marginal likelihood."""
        return float(np.logaddexp.reduce(self.means.log_mass))

    @cached_property
    def log_masses(self) -> Floats:
        return self.means.log_mass - self.log_evidence

    @cached_property
    def masses(self) -> Floats:
        return np.exp(self.log_masses)

    @cached_property
    def weights(self) -> Floats:
        """These are the alternatives' posterior probabilities."""
        log_weights = log_sums(self.taus.log_mass, self.taus.line)
        return np.exp(log_weights - np.logaddexp.reduce(log_weights))

    @cached_property
    def mean_moments(self) -> tuple[float, float]:
        """These are the posterior mean and SD of the mean effect."""
        mean = float(self.masses @ self.means.value)
        return mean, math.sqrt(self.masses @ (self.means.value - mean) ** 2)

    @cached_property
    def _first_means(self) -> Nodes:
        """These are the first nodes of the lines."""
        return self.means.take(np.flatnonzero(np.diff(self.means.line, prepend=-1)))

    def mean_cdf(self, value: float) -> float:
        """Integrate the sinc series through the nodes, which is nearly as exact as their sum."""
        nodes = self.means
        coordinate = self._first_means.coordinate_of(value)[nodes.line]
        sine_integral, _ = sici(np.pi * (coordinate - nodes.coordinate) / nodes.step)
        return min(max(0.5 + float(self.masses @ sine_integral) / np.pi, 0.0), 1.0)

    def mean_quantile(self, share: float) -> float:
        return quantile_near(self.mean_cdf, share, *self.mean_moments)

    @cached_property
    def _tau_cdf(self) -> tuple[Floats, Floats]:
        """This is τ and its cdf on a fine grid. Between nodes the log-likelihood is linear."""
        nodes, log_prior = self.taus, self.tau_axis.prior.log_density
        heights = nodes.log_mass - log_prior(nodes.value) - np.log(nodes.width)
        parts = []
        for line, weight in enumerate(self.weights):
            own = nodes.line == line
            positions, step = nodes.coordinate[own], nodes.step[own][0]
            cells = round((positions[-1] - positions[0]) / step + 1) * SUBDIVISIONS
            grid = np.linspace(positions[0] - step / 2, positions[-1] + step / 2, 2 * cells + 1)
            taus, _ = self.tau_axis.at(grid)
            values = np.interp(grid[1::2], positions, heights[own]) + log_prior(taus[1::2])
            cumulative = np.cumsum(np.exp(values - values.max()) * np.diff(taus[::2]))
            parts.append((taus[::2], np.append(0.0, weight * cumulative / cumulative[-1])))
        taus = np.unique(np.concatenate([edges for edges, _ in parts]))
        return taus, np.sum([np.interp(taus, edges, cdf) for edges, cdf in parts], axis=0)

    def tau_quantile(self, share: Floats | float) -> Floats:
        taus, cdf = self._tau_cdf
        return np.asarray(np.interp(share, cdf, taus))

    def shortest_tau_interval(self, level: float) -> tuple[float, float]:
        """An equal-tailed interval could never hold 0, however well a common effect fits."""
        below = np.linspace(0, 1 - level, 1001)[:-1]
        lower = self.tau_quantile(below)
        lower[0] = self.tau_axis.prior.lower
        upper = self.tau_quantile(below + level)
        best = int(np.argmin(upper - lower))
        return float(lower[best]), float(upper[best])

    @cached_property
    def smoothed(self) -> Effects:
        """These are the nodes' effects, without the lattice's grain.

        A curve narrower than its line's step is widened, and the line shrunk to keep its variance.
        """
        line, value = self.means.line, self.means.value
        shares = np.exp(self.means.log_mass - log_sums(self.means.log_mass, line)[line])

        def line_mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(line, shares * values)[line], np.float64)

        distance = value - line_mean(value)
        variance = line_mean(distance**2)
        added = np.clip((self.means.width / 2) ** 2 - self.effects.sds**2, 0.0, variance)
        lost = np.array([line_mean(each) for each in added]) / np.maximum(variance, 1e-300)
        return self.effects._replace(
            means=self.effects.means + (np.sqrt(np.maximum(1 - lost, 0)) - 1) * distance,
            sds=np.sqrt(self.effects.sds**2 + added),
        )

    @cached_property
    def predictive(self) -> Continuous:
        """This is the distribution of a new study's effect, where every covariate is 0."""
        weights, means, sds, _ = self.smoothed
        used = weights > 0
        return Continuous(Normal(), means[used], sds[used], (weights * self.masses)[used])

    def distribution_draws(self, count: int = 2000) -> DistributionDraws:
        """Take nodes at even steps of their cumulative mass, which needs no random numbers."""
        chosen: Ints = np.searchsorted(np.cumsum(self.masses), (np.arange(count) + 0.5) / count)
        weights, means, sds = (each[:, chosen].T for each in self.smoothed[:3])
        # The golden-ratio sequence moves each within its cell, or a band would show the lattice.
        shifts = self.means.width[chosen] * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)
        return DistributionDraws(weights, means + shifts[:, None], sds, Normal())
