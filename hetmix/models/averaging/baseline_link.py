"""Effects that go with how common the event is.

Study i's effect is μ + τ·(ρ·xᵢ + √(1 − ρ²)·zᵢ), where xᵢ is its standardised pooled risk and zᵢ is
normal. Without that link, the studies with many events would pull μ towards their own effects.
xᵢ depends on the table's margins alone, so the conditional kernels stand and the arms stay
symmetric. But it contains the effect, so ρ says how to average and is no finding about patients.

The pooled risks are a normal sample, whose own mean and SD are not the population's. The likelihood
needs only the sample's, so the lattice holds the τ and ρ of the sample. The ratio σ of the two SDs
is integrated out at each node, and the error of the sample's mean is added to that of μ.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, log_softmax, ndtr, softmax

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.two_stage import pooled_risks
from hetmix.models.averaging.axes import MeanAxis, TauAxis
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Lines, Points, log_sums
from hetmix.models.averaging.lattice_posterior import LatticePosterior
from hetmix.models.averaging.posterior import TauMarginal
from hetmix.models.priors.densities import UNIFORM, Density
from hetmix.studies.table import Studies

# The prior probability that ρ is not 0.
PRIOR_WEIGHT = 0.3
FIRST_CELLS = 6
# σ is summed over these normal scores.
SCORES = np.linspace(-4, 4, 17)
SCORE_LOG_WEIGHTS = log_softmax(-(SCORES**2) / 2)


class PooledRisk(NamedTuple):
    """The mean and SD of the studies' pooled risks, as logits; for person-time, of log rates."""

    mean: float
    sd: float

    @classmethod
    def of(cls, studies: Studies) -> "PooledRisk | None":
        """Give None if all are the same, since no effect can then go with them."""
        levels = np.sort(pooled_risks(studies))
        return cls(float(levels.mean()), float(levels.std())) if np.ptp(levels) > 1e-9 else None

    def standardised(self, studies: Studies) -> Floats:
        """Give these studies' x, as one column."""
        return ((pooled_risks(studies) - self.mean) / self.sd)[:, None]


class AngleAxis:
    """ρ is the sine of a uniform angle. The density is then periodic, which suits the lattice."""

    name = "angle"
    prior = Density(UNIFORM, lower=-math.pi / 2, upper=math.pi / 2)

    def lines(self, outer: Points) -> Lines:
        count, step = len(outer["tau"]), math.pi / FIRST_CELLS
        return Lines(
            lambda _, position: (step * position - math.pi / 2, np.full(len(position), step)),
            np.arange(count).repeat(FIRST_CELLS),
            np.tile(np.arange(FIRST_CELLS) + 0.5, count),
            FIRST_CELLS,
        )


def _effects(at: Points) -> Effects:
    tau, angle = at["tau"][None], at["angle"]
    return Effects(np.ones(tau.shape), at["effect"][None], tau * np.cos(angle), tau * np.sin(angle))


class Population(NamedTuple):
    """For some nodes, by σ: the population's τ, the variance that x explains, and σ's weight."""

    taus: Floats
    explained: Floats
    log_weights: Floats  # the weights sum to the node's prior density, over that of the axes

    @classmethod
    def of(cls, effects: Effects, prior: Density, ratios: Floats) -> "Population":
        """`ratios` are the values of σ at the `SCORES`."""
        residual, slope = effects.sds[0, :, None], effects.slopes[0, :, None]
        own, taus = np.hypot(residual, slope), np.hypot(residual, slope * ratios)
        of_prior = prior.log_density(taus) - prior.log_density(own)
        of_prior[(taus <= prior.lower) | (taus >= prior.upper)] = -1e3
        # This is the Jacobian from the population's τ and angle to the sample's.
        log_jacobian = np.log(ratios * own / taus)
        return cls(taus, (slope * ratios) ** 2, of_prior + log_jacobian + SCORE_LOG_WEIGHTS)


@dataclass(frozen=True, eq=False)
class PopulationTau(TauMarginal):
    """The nodes are of the sample's τ. Each mass is spread evenly over its stretched cell."""

    own: Floats  # the sample's τ, at each node of the angle
    taus: Floats  # the population's, by node and σ
    masses: Floats  # the same shape

    def cdf(self) -> tuple[Floats, Floats]:
        relative = np.interp(self.own, self.nodes.value, self.nodes.width) / self.own
        halves = self.taus * np.minimum(relative / 2, 1)[:, None]
        edges = np.concatenate([self.taus - halves, self.taus + halves]).ravel()
        steps = np.concatenate([self.masses / halves, -self.masses / halves]).ravel()
        used = np.flatnonzero(np.tile(self.masses.ravel() > 1e-10, 2))
        order = used[np.argsort(edges[used])]
        densities = np.maximum(np.cumsum(steps[order])[:-1], 0)
        cumulative = np.append(0.0, np.cumsum(densities * np.diff(edges[order])))
        prior = self.axis.prior
        return np.clip(edges[order], prior.lower, prior.upper), cumulative / cumulative[-1]


def _runs(effects: Effects) -> tuple[Ints, Ints]:
    """Give the first node of each run with one τ and angle, and the run of each node."""
    starts = np.append(True, (np.diff(effects.sds[0]) != 0) | (np.diff(effects.slopes[0]) != 0))
    return np.flatnonzero(starts), np.cumsum(starts) - 1


def linked_posterior(tau_axis: TauAxis, weight: float) -> LatticePosterior:
    """Sum over τ, ρ and μ. The studies' one covariate must be their x."""
    likelihood, prior = tau_axis.likelihood, tau_axis.prior
    k = float(likelihood.counts.sum())
    # σ has Jeffreys's prior, which leaves the evidence of the unlinked shapes as it is.
    ratios = np.sqrt(k / chdtri(max(k - 1, 1), ndtr(SCORES)))

    def log_likelihood(at: Points) -> Floats:
        effects = _effects(at)
        first, run = _runs(effects)
        log_weights = Population.of(effects.take(first), prior, ratios).log_weights
        return np.asarray(likelihood.at(effects) + np.logaddexp.reduce(log_weights, axis=1)[run])

    means = MeanAxis(likelihood, tau_axis.mean_prior, _effects)
    posterior = LatticePosterior.summed(
        log_likelihood, _effects, [weight], tau_axis, AngleAxis(), means
    )
    first, run = _runs(posterior.effects)
    effects = posterior.effects.take(first)
    population = Population.of(effects, prior, ratios)
    shares = softmax(population.log_weights, axis=1)
    masses = np.exp(log_sums(posterior.log_masses, run))[:, None] * shares
    own = np.hypot(effects.sds[0], effects.slopes[0])
    tau = PopulationTau(tau_axis, posterior.taus[0].nodes, own, population.taus, masses)
    explained = (shares * population.explained).sum(axis=1)[run]
    return replace(posterior, taus=[tau], explained=explained, error_of_centre=explained / k)
