"""A posterior as weighted points, each of which is one distribution of the true effects."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from hetmix._runtime.arrays import Flags, Floats, Ints
from hetmix.core.distributions import Continuous, DistributionDraws
from hetmix.core.shapes import Normal
from hetmix.models.averaging.axes import TauAxis
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Nodes

SUBDIVISIONS = 24
NO_COVARIATES = np.zeros(0)


class Marginal(Protocol):
    """The posterior of one quantity."""

    @property
    def moments(self) -> tuple[float, float]:
        """These are its mean and SD."""

    def cdf(self, value: float) -> float: ...

    def quantile(self, share: float) -> float: ...


def mean_and_sd(values: Floats, masses: Floats) -> tuple[float, float]:
    mean = float(masses @ values)
    return mean, math.sqrt(masses @ (values - mean) ** 2)


@dataclass(frozen=True, eq=False)
class TauMarginal:
    """The posterior of τ under one alternative, from its line of nodes."""

    axis: TauAxis
    nodes: Nodes

    @classmethod
    def of_each(cls, axis: TauAxis, nodes: Nodes) -> list["TauMarginal"]:
        lines = range(nodes.line[-1] + 1)
        return [cls(axis, nodes.take(np.flatnonzero(nodes.line == line))) for line in lines]

    @property
    def log_mass(self) -> float:
        return float(np.logaddexp.reduce(self.nodes.log_mass))

    def cdf(self) -> tuple[Floats, Floats]:
        """Give τ and its cdf on a fine grid. Between nodes the log-likelihood is linear."""
        nodes, log_prior = self.nodes, self.axis.prior.log_density
        heights = nodes.log_mass - log_prior(nodes.value) - np.log(nodes.width)
        positions, step = nodes.coordinate, nodes.step[0]
        cells = round((positions[-1] - positions[0]) / step + 1) * SUBDIVISIONS
        grid = np.linspace(positions[0] - step / 2, positions[-1] + step / 2, 2 * cells + 1)
        taus, _ = self.axis.at(grid)
        values = np.interp(grid[1::2], positions, heights) + log_prior(taus[1::2])
        cumulative = np.cumsum(np.exp(values - values.max()) * np.diff(taus[::2]))
        return taus[::2], np.append(0.0, cumulative / cumulative[-1])


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior(ABC):
    """The posterior over a list of alternatives, such as shapes, and over τ and the rest in each.

    Log-masses leave out the studies' constants.
    """

    taus: Sequence[TauMarginal]  # one for each alternative
    log_mass: Floats  # prior times likelihood times volume, at each point
    effects: Effects  # the distribution of the studies' true effects at each point
    settled: bool

    @abstractmethod
    def mean_at(self, covariates: Floats = NO_COVARIATES) -> Marginal:
        """Give the mean effect where a formula's terms have these values, by default 0."""

    @abstractmethod
    def new_study(self, covariates: Floats = NO_COVARIATES) -> Effects:
        """Give the distribution of the effect of a new study with these terms, at each point."""

    @abstractmethod
    def can_carry(self, log_masses: Floats) -> Flags:
        """Tell, for each row of normalised log-masses, whether the points still cover it."""

    def slopes(self) -> Sequence[Marginal]:
        """Give the coefficients of a formula's terms, after the intercept."""
        return []

    @property
    def smoothed(self) -> Effects:
        """These are the studies' effects, without any grain that the points' spacing gives."""
        return self.effects

    @cached_property
    def log_evidence(self) -> float:
        """This is the log marginal likelihood."""
        return float(np.logaddexp.reduce(self.log_mass))

    @cached_property
    def log_masses(self) -> Floats:
        return self.log_mass - self.log_evidence

    @cached_property
    def masses(self) -> Floats:
        return np.exp(self.log_masses)

    @cached_property
    def weights(self) -> Floats:
        """These are the alternatives' posterior probabilities."""
        log_weights = np.array([each.log_mass for each in self.taus])
        return np.exp(log_weights - np.logaddexp.reduce(log_weights))

    @cached_property
    def _tau_cdf(self) -> tuple[Floats, Floats]:
        parts = [each.cdf() for each in self.taus]
        taus = np.unique(np.concatenate([edges for edges, _ in parts]))
        return taus, self.weights @ np.array([np.interp(taus, *part) for part in parts])

    def tau_quantile(self, share: Floats | float) -> Floats:
        taus, cdf = self._tau_cdf
        return np.asarray(np.interp(share, cdf, taus))

    def shortest_tau_interval(self, level: float) -> tuple[float, float]:
        """An equal-tailed interval could never hold 0, however well a common effect fits."""
        below = np.linspace(0, 1 - level, 1001)[:-1]
        lower = self.tau_quantile(below)
        lower[0] = min(each.axis.prior.lower for each in self.taus)
        upper = self.tau_quantile(below + level)
        best = int(np.argmin(upper - lower))
        return float(lower[best]), float(upper[best])

    def predictive(self, covariates: Floats = NO_COVARIATES) -> Continuous:
        """Give the distribution of a new study's effect, averaged over the points."""
        weights, means, sds, _ = self.new_study(covariates)
        used = weights > 0
        return Continuous(Normal(), means[used], sds[used], (weights * self.masses)[used])

    def typical_points(self, count: int) -> Ints:
        """Take points at even steps of their cumulative mass, which needs no random numbers."""
        return np.searchsorted(np.cumsum(self.masses), (np.arange(count) + 0.5) / count)

    def distribution_draws(self, count: int = 2000) -> DistributionDraws:
        chosen = self.typical_points(count)
        weights, means, sds = (each[:, chosen].T for each in self.new_study()[:3])
        return DistributionDraws(weights, means, sds, Normal())


def joined_fields(parts: Sequence[Posterior]) -> dict[str, Any]:
    """Give the fields of a posterior that has the alternatives of all these."""
    curves = max(len(part.effects.weights) for part in parts)
    effects = (part.effects.padded(curves) for part in parts)
    return {
        "taus": [each for part in parts for each in part.taus],
        "log_mass": np.concatenate([part.log_mass for part in parts]),
        "effects": Effects(*map(np.hstack, zip(*effects, strict=True))),
        "settled": all(part.settled for part in parts),
    }
