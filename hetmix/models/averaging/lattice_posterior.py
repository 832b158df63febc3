"""A posterior whose points are the nodes of a lattice, with the mean effect innermost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import sici

from hetmix._runtime.arrays import Flags, Floats, Ints
from hetmix.core.distributions import DistributionDraws, quantile_near
from hetmix.models.averaging.axes import TauAxis
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Axis, Nodes, Points, log_sums, sum_posterior
from hetmix.models.averaging.posterior import (
    NO_COVARIATES,
    Posterior,
    TauMarginal,
    joined_fields,
    mean_and_sd,
)

# Other masses may put at most this share on the nodes so far below the posterior's largest.
MOST_ON_FAINT, FAINT = 2e-3, 9.0


@dataclass(frozen=True, eq=False)
class OnLines:
    """The posterior of a quantity, from its masses on even lines."""

    nodes: Nodes
    masses: Floats

    @cached_property
    def moments(self) -> tuple[float, float]:
        return mean_and_sd(self.nodes.value, self.masses)

    @cached_property
    def _first(self) -> Nodes:
        """These are the first nodes of the lines."""
        return self.nodes.take(np.flatnonzero(np.diff(self.nodes.line, prepend=-1)))

    def cdf(self, value: float) -> float:
        """Integrate the sinc series through the nodes, which is nearly as exact as their sum."""
        coordinate = self._first.coordinate_of(value)[self.nodes.line]
        sine_integral, _ = sici(np.pi * (coordinate - self.nodes.coordinate) / self.nodes.step)
        return min(max(0.5 + float(self.masses @ sine_integral) / np.pi, 0.0), 1.0)

    def quantile(self, share: float) -> float:
        return quantile_near(self.cdf, share, *self.moments)


@dataclass(frozen=True, kw_only=True, eq=False)
class LatticePosterior(Posterior):
    """A new study has its covariates at 0, unless it draws them as the studies did."""

    means: Nodes  # the nodes of the innermost axis
    alternative: Ints  # that of each of those
    # Drawn covariates add these to the variances of a new study's effect and of the mean effect.
    explained: Floats
    error_of_centre: Floats

    @classmethod
    def summed(
        cls,
        log_likelihood: Callable[[Points], Floats],
        effects: Callable[[Points], Effects],
        weights: Sequence[float],
        tau_axis: TauAxis,
        *inner_axes: Axis,
    ) -> "LatticePosterior":
        """Sum over alternatives with these prior weights, and over the axes. The mean's is last."""
        axes = [tau_axis, *inner_axes]
        points: Points = {"alternative": np.arange(len(weights))}
        lattice = sum_posterior(log_likelihood, axes, points, np.log(weights))
        for axis, nodes in zip(axes, lattice.axes, strict=True):
            points = {name: column[nodes.line] for name, column in points.items()}
            points[axis.name] = nodes.value
        means = lattice.axes[-1]
        return cls(
            taus=TauMarginal.of_each(tau_axis, lattice.axes[0]),
            log_mass=means.log_mass,
            effects=effects(points),
            settled=lattice.settled,
            means=means,
            alternative=points["alternative"],
            explained=np.zeros(len(means.value)),
            error_of_centre=np.zeros(len(means.value)),
        )

    @classmethod
    def joined(cls, parts: Sequence["LatticePosterior"]) -> "LatticePosterior":
        """Put together the alternatives of several posteriors."""
        starts = np.cumsum([0, *(len(part.taus) for part in parts[:-1])])
        return cls(
            **joined_fields(parts),
            means=_joined_lines([part.means for part in parts]),
            alternative=np.hstack([p.alternative + n for p, n in zip(parts, starts, strict=True)]),
            explained=np.hstack([part.explained for part in parts]),
            error_of_centre=np.hstack([part.error_of_centre for part in parts]),
        )

    def first(self, count: int) -> "LatticePosterior":
        """Keep only so many alternatives."""
        kept = np.flatnonzero(self.alternative < count)
        return replace(
            self,
            taus=self.taus[:count],
            log_mass=self.log_mass[kept],
            effects=self.effects.take(kept),
            means=self.means.take(kept),
            alternative=self.alternative[kept],
            explained=self.explained[kept],
            error_of_centre=self.error_of_centre[kept],
        )

    def mean_at(self, covariates: Floats = NO_COVARIATES) -> OnLines:
        return self._mean

    def new_study(self, covariates: Floats = NO_COVARIATES) -> Effects:
        variances = self.smoothed.sds**2 + self.explained + self.error_of_centre
        return self.smoothed._replace(sds=np.sqrt(variances))

    def can_carry(self, log_masses: Floats) -> Flags:
        faint = self.log_masses < self.log_masses.max() - FAINT
        return np.asarray(np.exp(log_masses[:, faint]).sum(axis=1) <= MOST_ON_FAINT)

    @cached_property
    def _mean(self) -> OnLines:
        """Each line is stretched about its mean, until it has gained the error of the centre."""
        distance, variance = self._about_line_means
        stretch = np.sqrt(1 + self.error_of_centre / np.maximum(variance, self.means.width**2))
        value = self.means.value + (stretch - 1) * distance
        return OnLines(
            self.means._replace(value=value, width=self.means.width * stretch), self.masses
        )

    @cached_property
    def _shares_of_line(self) -> Floats:
        line = self.means.line
        return np.exp(self.log_mass - log_sums(self.log_mass, line)[line])

    def _line_mean(self, values: Floats) -> Floats:
        line = self.means.line
        return np.asarray(np.bincount(line, self._shares_of_line * values)[line], np.float64)

    @cached_property
    def _about_line_means(self) -> tuple[Floats, Floats]:
        """These are each node's distance from the mean of its line, and that line's variance."""
        distance = self.means.value - self._line_mean(self.means.value)
        return distance, self._line_mean(distance**2)

    @cached_property
    def smoothed(self) -> Effects:
        """A curve narrower than its line's step is widened, and the line shrunk to make up."""
        distance, variance = self._about_line_means
        added = np.clip((self.means.width / 2) ** 2 - self.effects.sds**2, 0.0, variance)
        lost = np.array([self._line_mean(each) for each in added]) / np.maximum(variance, 1e-300)
        return self.effects._replace(
            means=self.effects.means + (np.sqrt(np.maximum(1 - lost, 0)) - 1) * distance,
            sds=np.sqrt(self.effects.sds**2 + added),
        )

    def distribution_draws(self, count: int = 2000) -> DistributionDraws:
        """The golden-ratio sequence moves each within its cell, or a band would show the grain."""
        draws = super().distribution_draws(count)
        widths = self.means.width[self.typical_points(count)]
        shifts = widths * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)
        return replace(draws, locations=draws.locations + shifts[:, None])


def _joined_lines(parts: Sequence[Nodes]) -> Nodes:
    """Put lines of nodes one after another, and number them anew."""
    starts = np.cumsum([0, *(each.line[-1] + 1 for each in parts[:-1])])
    moved = [each._replace(line=each.line + n) for each, n in zip(parts, starts, strict=True)]
    return Nodes(*map(np.concatenate, zip(*moved, strict=True)))
