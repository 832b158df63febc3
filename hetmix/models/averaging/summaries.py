"""Quantiles and predictions from the nodes of a `shape_posterior.Posterior`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import sici

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.distributions import Continuous, DistributionDraws, quantile_near
from hetmix.core.kernels import TREAT, term_table
from hetmix.core.shapes import Normal, NormalMixture
from hetmix.models.averaging.convolution import Convolutions, pointwise
from hetmix.models.averaging.posterior import Posterior, Slice, log_sum
from hetmix.models.averaging.shape_family import SHAPES
from hetmix.models.priors.densities import density_of

SUBDIVISIONS = 24
# If leaving a study out puts more than this share on the faintest nodes, the sum is done anew.
FAINT, MOST_ON_FAINT = 9.0, 2e-3
CELLS_AT_ONCE = 4_000_000


class Curves(NamedTuple):
    """Every normal curve of every node: together, the distribution of a new study's effect."""

    node: Ints
    share: Floats  # of its node's mass
    mean: Floats
    sd: Floats


@dataclass(frozen=True, eq=False)
class Summaries:
    posterior: Posterior

    def _slices(self) -> Iterator[tuple[NormalMixture, Slice]]:
        for name, shape_sum in self.posterior.sums.items():
            for each in shape_sum.slices.values():
                yield SHAPES[name], each

    @cached_property
    def log_masses(self) -> Floats:
        masses = np.concatenate([each.log_masses for _, each in self._slices()])
        return masses - self.posterior.log_evidence

    @cached_property
    def masses(self) -> Floats:
        return np.exp(self.log_masses)

    @cached_property
    def means(self) -> Floats:
        return np.concatenate([each.means for _, each in self._slices()])

    @cached_property
    def steps(self) -> Floats:
        return np.concatenate([np.full(len(each.means), each.step) for _, each in self._slices()])

    def shape_weights(self) -> dict[str, float]:
        return {
            name: math.exp(log_sum(each.log_masses) - self.posterior.log_evidence)
            for name, each in self.posterior.sums.items()
        }

    @cached_property
    def mean_moments(self) -> tuple[float, float]:
        """The posterior mean and SD of the mean effect."""
        mean = float(self.masses @ self.means)
        return mean, math.sqrt(self.masses @ (self.means - mean) ** 2)

    def mean_cdf(self, value: float) -> float:
        """The integral of the sinc series through the nodes, which is as exact as their sum."""
        sine_integral, _ = sici(np.pi * (value - self.means) / self.steps)
        return min(max(0.5 + float(self.masses @ sine_integral) / np.pi, 0.0), 1.0)

    def mean_quantile(self, share: float) -> float:
        return quantile_near(self.mean_cdf, share, *self.mean_moments)

    @cached_property
    def _tau_cdf(self) -> tuple[Floats, Floats]:
        """τ and its cdf on a fine grid. Between nodes the log-likelihood is taken to be linear."""
        prior = self.posterior.priors["tau"]
        weights = self.shape_weights()
        parts = []
        for name, shape_sum in self.posterior.sums.items():
            axis = shape_sum.axis
            nodes = np.array(list(shape_sum.slices)) + 0.5
            heights = shape_sum.log_masses - density_of(prior).log_density(axis.at(nodes))
            heights -= np.log(np.interp(nodes, axis.coordinate, axis.slope))
            cells = round(nodes[-1] - nodes[0] + 1) * SUBDIVISIONS
            edges = np.linspace(nodes[0] - 0.5, nodes[-1] + 0.5, cells + 1)
            middles = (edges[1:] + edges[:-1]) / 2
            values = np.interp(middles, nodes, heights) + density_of(prior).log_density(
                axis.at(middles)
            )
            cumulative = np.cumsum(np.exp(values - values.max()) * np.diff(axis.at(edges)))
            parts.append(
                (axis.at(edges), np.append(0.0, weights[name] * cumulative / cumulative[-1]))
            )
        grid = np.unique(np.concatenate([taus for taus, _ in parts]))
        return grid, np.sum([np.interp(grid, taus, cdf) for taus, cdf in parts], axis=0)

    def tau_quantile(self, share: Floats | float) -> Floats:
        grid, cdf = self._tau_cdf
        return np.asarray(np.interp(share, cdf, grid))

    def shortest_tau_interval(self, level: float) -> tuple[float, float]:
        """An equal-tailed interval could never hold 0, however well a common effect fits."""
        below = np.linspace(0, 1 - level, 1001)[:-1]
        lower = self.tau_quantile(below)
        lower[0] = self.posterior.priors["tau"].parameters.get("lower", 0.0)
        upper = self.tau_quantile(below + level)
        best = int(np.argmin(upper - lower))
        return float(lower[best]), float(upper[best])

    @cached_property
    def curves(self) -> Curves:
        """A curve narrower than its slice's step is widened, and the slice drawn in to make up."""
        parts = []
        first = 0
        for shape, each in self._slices():
            masses = np.exp(each.log_masses - log_sum(each.log_masses))
            centre = masses @ each.means
            variance = masses @ (each.means - centre) ** 2
            nodes = first + np.arange(len(masses))
            first += len(masses)
            for share, offset, sd in zip(*shape, strict=True):
                added = min(max((each.step / 2) ** 2 - (each.tau * sd) ** 2, 0.0), variance)
                shrinkage = math.sqrt(1 - added / variance) if added else 1.0
                means = centre + shrinkage * (each.means - centre) + each.tau * offset
                width = math.sqrt((each.tau * sd) ** 2 + added)
                parts.append((nodes, np.full(len(nodes), share), means, np.full(len(nodes), width)))
        return Curves(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @cached_property
    def predictive(self) -> Continuous:
        node, share, mean, sd = self.curves
        return Continuous(Normal(), mean, sd, self.masses[node] * share)

    def distribution_draws(self, count: int = 2000) -> DistributionDraws:
        """Nodes taken at even steps of their cumulative mass, which needs no random numbers."""
        chosen = np.searchsorted(np.cumsum(self.masses), (np.arange(count) + 0.5) / count)
        curves = self.curves
        order = np.argsort(curves.node, kind="stable")
        sizes = np.bincount(curves.node)
        places = np.arange(sizes.max())
        rows = order[
            (np.cumsum(sizes) - sizes)[chosen, None] + np.minimum(places, sizes[chosen, None] - 1)
        ]
        weights = np.where(places < sizes[chosen, None], curves.share[rows], 0.0)
        # Each is moved within its cell by the golden-ratio sequence, or a band would show the
        # lattice.
        shifts = self.steps[chosen] * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)
        return DistributionDraws(
            weights, curves.mean[rows] + shifts[:, None], curves.sd[rows], Normal()
        )

    def log_likelihoods(self, studies: Convolutions) -> Floats:
        """Of each of these studies at each node, without its constant."""
        parts = [pointwise(studies, shape, each.means, each.tau) for shape, each in self._slices()]
        return np.hstack(parts)

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        """For the distinct studies, a few at a time: the nodes' log masses without each."""
        studies = self.posterior.likelihood.studies
        size = max(CELLS_AT_ONCE // len(self.curves.node), 1)
        by_study = ("rows", "centre", "information", "error", "slot")
        for start in range(0, len(studies.centre), size):
            part = slice(start, start + size)
            block = studies._replace(**{name: getattr(studies, name)[part] for name in by_study})
            yield part, self.log_masses - self.log_likelihoods(block)

    def leave_one_out(self) -> tuple[Floats, bool]:
        """Each study's log predictive density given the others, and whether every sum settled."""
        posterior = self.posterior
        likelihood = posterior.likelihood
        scores = np.empty(len(likelihood.counts))
        faint = self.log_masses < self.log_masses.max() - FAINT
        settled = True
        for part, others in self._blocks():
            scores[part] = -np.logaddexp.reduce(others, axis=1)
            on_faint = np.exp(others[:, faint] + scores[part, None]).sum(axis=1)
            for study in part.start + np.flatnonzero(on_faint > MOST_ON_FAINT):
                without = Posterior(likelihood.without(study), posterior.priors, posterior.shapes)
                scores[study] = posterior.log_evidence - without.log_evidence
                settled &= without.settled
        return (scores + likelihood.constants)[likelihood.places], settled

    def study_effects(self, level: float = 0.95, threshold: float = 0.0) -> dict[str, Floats]:
        """Each study's own likelihood times the distribution that the others predict for it."""
        likelihood = self.posterior.likelihood
        studies = likelihood.studies
        grid = self._effect_grid()
        node, share, mean, sd = self.curves
        densities = (
            share[:, None] * Normal().density((grid - mean[:, None]) / sd[:, None]) / sd[:, None]
        )
        rows = []
        for part, others in self._blocks():
            weights = np.exp(others - others.max(axis=1, keepdims=True))
            for i, prior in enumerate(weights[:, node] @ densities, part.start):
                own = studies.centre[i] + studies.error[i] * np.sinh(np.linspace(-3.5, 3.5, 401))
                points = np.union1d(grid, own[(own > grid[0]) & (own < grid[-1])])
                values = term_table(studies.code, studies.rows[i : i + 1], TREAT, points[None])[
                    0, 0
                ]
                values += np.interp(points, grid, np.log(prior + 1e-300))
                rows.append(_summary(points, values, level, threshold))
        columns = np.array(rows)[likelihood.places].T
        return dict(zip(("effect", "sd", "lower", "upper", "above"), columns, strict=True))

    def _effect_grid(self) -> Floats:
        """Fine where the predictive distribution is narrow, and wide enough for every study."""
        studies = self.posterior.likelihood.studies
        centre, error = self.mean_moments
        reach = max(np.abs(studies.centre - centre).max(), 0.0) + 12 * math.sqrt(
            self.predictive.variance
        )
        finest = min(error, float(self.steps @ self.masses))
        end = math.asinh(reach / finest)
        return centre + finest * np.sinh(np.linspace(-end, end, 801))


def _summary(points: Floats, log_densities: Floats, level: float, threshold: float) -> list[float]:
    """The mean, SD, equal-tailed limits and mass above the threshold, of a density at
    these points.
    """
    density = np.exp(log_densities - log_densities.max())
    masses = (density[1:] + density[:-1]) * np.diff(points)
    masses /= masses.sum()
    middles = (points[1:] + points[:-1]) / 2
    mean = masses @ middles
    cumulative = np.append(0.0, np.cumsum(masses))
    limits = np.interp([(1 - level) / 2, (1 + level) / 2], cumulative, points)
    above = max(1 - float(np.interp(threshold, points, cumulative)), 0.0)
    return [mean, math.sqrt(masses @ (middles - mean) ** 2), *limits, above]
