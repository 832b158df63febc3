"""The posterior over mean, τ and shape, as a sum over nodes that adapt to it.

For each shape, τ runs over a lattice that is even in a coordinate which follows the information
about τ. For each such *slice*, the mean runs over an even lattice of its own, with a step that
follows its conditional SD. A very large study, or very many, therefore get short steps.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.kernels import FAR, TREAT, Kernel, Terms, term_table
from hetmix.core.shapes import NormalMixture
from hetmix.models.averaging.convolution import Convolutions, convolutions_of, loglik
from hetmix.models.averaging.grid_sums import GridSums, grid_sums_for
from hetmix.models.averaging.lattice import COARSEST, DEPTH, MOST_NODES, walk
from hetmix.models.averaging.shape_family import SHAPES
from hetmix.models.priors.densities import density_of
from hetmix.models.priors.prior import Prior

MOST_HALVINGS = 8
# The first steps: in the mean, in its guessed SDs; and in τ, at most this share of τ.
MEAN_STEP, TAU_STEP = 0.7, 0.25


def log_sum(values: Floats) -> float:
    """log Σ exp. scipy's costs more than a whole slice."""
    return float(np.logaddexp.reduce(values))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The distinct studies in an order that depends on their values alone, with their counts."""

    studies: Convolutions
    counts: Floats
    places: Ints  # where each of the user's rows stands among them
    constants: Floats
    spare_events: Floats  # (2, studies): how far each one's events could fall, and rise
    grids: GridSums | None

    @classmethod
    def of(cls, kernel: Kernel, terms: Terms) -> "Likelihood":
        keys = np.column_stack([terms.centre[:, TREAT], terms.rows[:, TREAT]])
        _, first, places, counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        distinct = terms.take(first)
        _, score, _ = term_table(
            kernel.code, distinct.rows, TREAT, np.tile([-FAR, FAR], (len(first), 1))
        )
        spare = np.full((2, len(first)), np.inf) if kernel.quadratic else np.abs(score.T)
        studies = convolutions_of(kernel, distinct)
        grids = grid_sums_for(studies)
        return cls(studies, counts.astype(float), places.ravel(), distinct.constant, spare, grids)

    def at(self, shape: NormalMixture, means: Floats, tau: float) -> Floats:
        """The log-likelihood at these means, without its constants."""
        values = self.grids.loglik(self.counts, shape, means, tau) if self.grids else None
        return loglik(self.studies, self.counts, shape, means, tau) if values is None else values

    def without(self, study: int) -> "Likelihood":
        """With one copy fewer of this distinct study. The tables are shared."""
        return replace(self, counts=self.counts - (np.arange(len(self.counts)) == study))

    def weights(self, variance: Floats | float) -> Floats:
        """The studies' rough weights, if their true effects have this variance."""
        information = self.studies.information
        return self.counts * information / (1 + information * variance)

    @cached_property
    def most_precision(self) -> float:
        """With next to no events in one arm, the mean is vague however many studies there are."""
        return 2 * float((self.spare_events @ self.counts).min()) + 2


class TauAxis(NamedTuple):
    """τ as a function of a lattice coordinate, which is n + ½ at node n."""

    coordinate: Floats
    tau: Floats
    slope: Floats  # dτ by the coordinate

    def at(self, coordinate: Floats | float) -> Floats:
        return np.asarray(np.interp(coordinate, self.coordinate, self.tau))

    def halved(self) -> "TauAxis":
        return TauAxis(2 * self.coordinate, self.tau, self.slope / 2)


class Slice(NamedTuple):
    """One shape and one τ. The masses are the posterior's, but for its constant."""

    tau: float
    means: Floats
    step: float
    log_masses: Floats
    settled: bool


class ShapeSum(NamedTuple):
    axis: TauAxis
    slices: Mapping[int, Slice]  # by node of the axis, in order
    settled: bool

    @property
    def log_masses(self) -> Floats:
        return np.array([log_sum(each.log_masses) for each in self.slices.values()])


@dataclass(frozen=True, eq=False)
class Posterior:
    likelihood: Likelihood
    priors: Mapping[str, Prior]
    shapes: Mapping[str, float]  # their prior weights

    @cached_property
    def sums(self) -> dict[str, ShapeSum]:
        sums: dict[str, ShapeSum] = {}
        top = -math.inf
        axis = self._tau_axis()
        seeds = self._likely_taus(axis)
        for name, weight in self.shapes.items():
            sums[name] = self._sum_over_tau(SHAPES[name], math.log(weight), axis, seeds, top)
            top = max(top, sums[name].log_masses.max())
        if self.likelihood.grids:
            self.likelihood.grids.forget()
        return sums

    @cached_property
    def log_evidence(self) -> float:
        """The log marginal likelihood, without the studies' constants."""
        return log_sum(np.concatenate([each.log_masses for each in self.sums.values()]))

    @property
    def settled(self) -> bool:
        return math.isfinite(self.log_evidence) and all(each.settled for each in self.sums.values())

    def _tau_axis(self) -> TauAxis:
        """Steps are even in the root of the information about τ, and never long beside τ itself."""
        prior = self.priors["tau"]
        studies = self.likelihood.studies
        size = float(density_of(prior).quantile(0.68))
        counts = self.likelihood.counts
        noticeable = min(size, (counts @ studies.information**2 + size**-4.0) ** -0.25)
        if prior.family in ("Gamma", "LogNormal"):
            # These can pile up mass near 0.
            noticeable *= 1e-4
        lower = prior.parameters.get("lower", 0.0)
        widest = max(size, np.ptp(studies.centre), abs(studies.centre).max())
        upper = prior.parameters.get("upper", 1e6 * widest)
        x = np.linspace(0, math.asinh((upper - lower) / noticeable), 4001)
        tau = lower + noticeable * np.sinh(x)
        by_x = noticeable * np.cosh(x)
        # The information is smooth, so a few values of it will do.
        few = tau[::40]
        information = [
            2 * t**2 * self.likelihood.weights(t**2) ** 2 @ (1 / np.maximum(counts, 1)) for t in few
        ]
        per_x = np.interp(x, x[::40], np.array(information) * by_x[::40] ** 2)
        rate = np.sqrt(TAU_STEP**-2 + per_x / MEAN_STEP**2)
        coordinate = np.append(0.0, np.cumsum(rate[1:] + rate[:-1]) / 2 * x[1])
        # The last cell ends with the prior's range. Where that cuts the posterior off, the
        # trapezoidal rule needs shorter steps.
        cells = max(math.ceil(coordinate[-1] * (4 if "upper" in prior.parameters else 1)), 24)
        stretch = cells / coordinate[-1]
        return TauAxis(coordinate * stretch, tau, by_x / (rate * stretch))

    def _likely_taus(self, axis: TauAxis) -> Floats:
        """The peaks in τ under the normal approximation.

        Large and small studies can each make one.
        """
        studies = self.likelihood.studies
        taus = axis.tau[10::20]
        heights = density_of(self.priors["tau"]).log_density(taus) + np.log(axis.slope[10::20])
        for n, tau in enumerate(taus):
            weights = self.likelihood.weights(tau**2)
            mean, error = self._rough_mean(weights)
            heights[n] += math.log(error) - weights @ (studies.centre - mean) ** 2 / 2
            heights[n] -= self.likelihood.counts @ np.log1p(studies.information * tau**2) / 2
        padded = np.concatenate([[-np.inf], heights, [-np.inf]])
        peaks = (heights > padded[:-2]) & (heights >= padded[2:])
        return taus[peaks & (heights > heights.max() - 40 - self.likelihood.counts.sum())]

    def _rough_mean(self, weights: Floats) -> tuple[float, float]:
        prior = self.priors["effect"].parameters
        of_prior = prior["sigma"] ** -2
        mean = (weights @ self.likelihood.studies.centre + of_prior * prior["mu"]) / (
            weights.sum() + of_prior
        )
        return float(mean), (min(weights.sum(), self.likelihood.most_precision) + of_prior) ** -0.5

    def _sum_over_tau(
        self, shape: NormalMixture, log_weight: float, axis: TauAxis, seeds: Floats, top: float
    ) -> ShapeSum:
        for _ in range(MOST_HALVINGS):
            slices, coarseness = self._walk_tau(shape, log_weight, axis, seeds, top)
            found = ShapeSum(axis, slices, all(each.settled for each in slices.values()))
            if coarseness <= COARSEST or found.log_masses.max() < top - DEPTH:
                return found
            axis = axis.halved()
        return found._replace(settled=False)

    def _walk_tau(
        self, shape: NormalMixture, log_weight: float, axis: TauAxis, seeds: Floats, top: float
    ) -> tuple[dict[int, Slice], float]:
        slices: dict[int, Slice] = {}

        def log_mass(node: int) -> float:
            nonlocal top
            tau = float(axis.at(node + 0.5))
            width = np.interp(node + 0.5, axis.coordinate, axis.slope)
            log_prior = (
                log_weight
                + float(density_of(self.priors["tau"]).log_density(tau))
                + math.log(width)
            )
            nearest = slices[min(slices, key=lambda other: abs(other - node))] if slices else None
            slices[node] = self._slice(shape, tau, log_prior, top - DEPTH - 2, nearest)
            total = log_sum(slices[node].log_masses)
            top = max(top, total)
            return total

        last = round(axis.coordinate[-1]) - 1
        starts = {min(int(at), last) for at in np.interp(seeds, axis.tau, axis.coordinate)}
        # A gap between the seeds makes each a local maximum among them.
        spaced = [node for start in sorted(starts) for node in (start, -1)]
        path = walk(lambda nodes: map(log_mass, nodes), spaced, top - DEPTH, ends=(0, last))
        return {node: slices[node] for node in path.nodes.tolist()}, path.coarseness

    def _slice(
        self,
        shape: NormalMixture,
        tau: float,
        log_prior: float,
        floor: float,
        nearest: Slice | None,
    ) -> Slice:
        likelihood = self.likelihood
        narrowest = float(shape.sds.min())
        centre, _ = self._rough_mean(likelihood.weights(tau**2))
        weights = likelihood.weights(tau**2 * narrowest)
        step = MEAN_STEP * self._rough_mean(weights)[1]
        # The studies may all lie in any one of the shape's curves, which makes a mode for each.
        reach = tau * float(np.abs(shape.means).max())
        apart = max(tau * narrowest, likelihood.studies.error.min())
        many = likelihood.counts.sum() >= 300
        for _ in range(MOST_HALVINGS):

            def log_masses(nodes: list[int], step: float = step) -> list[float]:
                means = centre + step * np.array(nodes, float)
                values = likelihood.at(shape, means, tau)
                values += density_of(self.priors["effect"]).log_density(means)
                return (values + (log_prior + math.log(step))).tolist()

            stride = max(int(apart / step), 1)
            far = [stride * n for n in range(1, math.ceil(reach / (stride * step)) + 1)]
            side = {*range(2 if many else 8), *far}
            nodes = side | {-node for node in side}
            if many and nearest:
                # The rough mean is then many steps from the peak.
                nodes.add(round((nearest.means[nearest.log_masses.argmax()] - centre) / step))
            seeds = sorted(nodes)
            path = walk(log_masses, seeds, floor, block=5)
            found = Slice(
                tau, centre + step * path.nodes, step, path.values, len(path.nodes) < MOST_NODES / 2
            )
            if path.values.max() < floor or path.coarseness <= COARSEST:
                return found
            step *= min(0.7, MEAN_STEP / math.sqrt(path.coarseness))
        return found._replace(settled=False)
