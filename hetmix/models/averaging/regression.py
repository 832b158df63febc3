"""The posterior of a formula's coefficients, which are too many for a lattice.

Only τ and the alternatives stand on the lattice. At each of its nodes the coefficients' posterior
is approximated by the product of its slices through the centre, along axes that penalised
quasi-likelihood makes uncorrelated (Breslow & Clayton 1993). For subgroups that product is exact.
A fixed quasi-random sample from it is then weighted by the exact posterior.

The prior is of the conditional-means kind (Bedrick, Christensen & Johnson 1996). With p terms and m
distinct rows of the design, it is the product of the mean effect's prior at each row, to the power
p / m. So each subgroup's mean has that prior, and no coding of the terms changes anything.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from hetmix._runtime.arrays import Flags, Floats, Ints
from hetmix.core.kernels import TREAT, term_table
from hetmix.models.averaging.axes import TauAxis
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Lattice, Points, log_sums, sum_posterior
from hetmix.models.averaging.likelihood import Likelihood, blocks
from hetmix.models.averaging.posterior import (
    NO_COVARIATES,
    Posterior,
    TauMarginal,
    joined_fields,
    mean_and_sd,
)

# A larger sample is drawn if the effective size of the first falls below the least.
SAMPLE_SIZES, LEAST_EFFECTIVE = (8192, 65536), 1000
# Where a slice is evaluated, in its own standard deviations, and the cells that it is drawn from.
STATIONS = 1.3 * np.sinh(np.linspace(-2.7, 2.7, 15))
EDGES = np.interp(np.linspace(0, 14, 85), np.arange(15), STATIONS)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
TO_MIDDLES = np.array([np.interp(MIDDLES, STATIONS, each) for each in np.eye(len(STATIONS))])
# The slices are raised to this power, so that the sample has heavier tails than the posterior.
TEMPERING = 0.85
MOST_MOVES = 12


class Slices(NamedTuple):
    """The approximation at each of n nodes of τ."""

    centres: Floats  # (n, terms)
    axes: Floats  # (n, terms, terms): each column is one standard deviation long
    heights: Floats  # (n, terms, stations): the log-posterior, less that at the centre


@dataclass(frozen=True, eq=False)
class Regression:
    """One prior's alternatives. The likelihood's covariates are the terms after the intercept."""

    tau_axis: TauAxis
    effects: Callable[[Points], Effects]  # their slopes are left to this class
    weights: Sequence[float]
    _found: dict[tuple[int, float], Slices] = field(default_factory=dict)

    @cached_property
    def lattice(self) -> Lattice:
        """This is the lattice of τ, with approximate masses."""
        outer = {"alternative": np.arange(len(self.weights))}
        return sum_posterior(self._approximated, [self.tau_axis], outer, np.log(self.weights))

    @property
    def _likelihood(self) -> Likelihood:
        return self.tau_axis.likelihood

    @cached_property
    def _design(self) -> Floats:
        covariates = self._likelihood.studies.covariates
        return np.column_stack([np.ones(len(covariates)), covariates])

    @cached_property
    def _rows(self) -> Floats:
        return np.unique(self._design, axis=0)

    @cached_property
    def _basis(self) -> Floats:
        """Its columns each move the mean at one of p far-apart rows, such as one subgroup's."""
        # This is slow to import, and few analyses need it.
        from scipy.linalg import qr

        _, pivots = qr(np.linalg.qr(self._rows)[0].T, mode="r", pivoting=True)
        return np.linalg.inv(self._rows[np.sort(pivots[: self._rows.shape[1]])])

    def _with(self, at: Points, coefficients: Floats) -> Effects:
        effects = self.effects(at | {"effect": coefficients[:, 0]})
        return effects._replace(slopes=np.ascontiguousarray(coefficients[:, 1:].T))

    def _log_density(self, at: Points, coefficients: Floats, along: Floats | None = None) -> Floats:
        """Give the log of likelihood times prior, less what stays constant `along` some axes."""
        likelihood, rows = self._likelihood, self._rows
        if along is not None:
            likelihood = likelihood.part(_is_moved(self._design, along))
            rows = rows[_is_moved(rows, along)]
        values = likelihood.at(self._with(at, coefficients))
        power = self._rows.shape[1] / len(self._rows)
        for part in blocks(len(rows), len(coefficients)):
            means = coefficients @ rows[part].T
            values += power * self.tau_axis.mean_prior.log_density(means).sum(axis=1)
        return values

    def _start(self, taus: Floats) -> tuple[Floats, Floats]:
        """Give centres and axes, from the joint mode of coefficients and normal effects."""
        studies, prior = self._likelihood.studies, self.tau_axis.mean_prior
        design, rows = self._design @ self._basis, self._rows @ self._basis
        of_prior = rows.shape[1] / len(rows) / prior.scale**2
        own = np.repeat(studies.centre[:, None], len(taus), axis=1)
        for _ in range(1 if studies.quadratic else 6):
            _, score, curvature = term_table(studies.code, studies.rows, TREAT, own)
            information = np.maximum(-curvature, 0.01 * studies.information[:, None])
            shrinkage = 1 / (1 + information * taus**2)
            weights = (self._likelihood.counts[:, None] * information * shrinkage).T
            working = own + np.clip(score / np.maximum(information, 1e-300), -2, 2)
            precision = np.array([(design.T * each) @ design for each in weights])
            covariance = np.linalg.inv(precision + of_prior * rows.T @ rows)
            pull = (weights * working.T) @ design + of_prior * prior.location * rows.sum(axis=0)
            centres = np.einsum("nab,nb->na", covariance, pull)
            own = working + shrinkage * (design @ centres.T - working)
        return centres @ self._basis.T, self._basis @ np.linalg.cholesky(covariance)

    def _sliced(self, at: Points) -> Slices:
        """Move and rescale each axis in turn, until every slice is about standard."""
        centres, axes = self._start(at["tau"])
        heights = np.empty((*centres.shape, len(STATIONS)))
        active = np.arange(len(centres))
        for remaining in reversed(range(MOST_MOVES)):
            stations = {name: each[active].repeat(len(STATIONS)) for name, each in at.items()}
            moved = np.zeros(len(active), bool)
            for n in range(centres.shape[1]):
                axis = axes[active, :, n]
                points = centres[active, None] + STATIONS[:, None] * axis[:, None]
                values = self._log_density(stations, points.reshape(-1, axis.shape[1]), axis)
                values = np.fmax(values, -1e100).reshape(len(active), -1)
                heights[active, n] = values - values[:, [len(STATIONS) // 2]]
                shares = np.exp(_log_shares(heights[active, n])[0])
                mean = shares @ MIDDLES
                sd = np.sqrt(np.maximum(shares @ MIDDLES**2 - mean**2, 0.0))
                off = ((abs(mean) > 0.7) | (sd < 0.6) | (sd > 1.4)) & (remaining > 0)
                centres[active[off]] += mean[off, None] * axis[off]
                axes[active[off], :, n] *= np.clip(sd[off, None], 0.5, 3)
                moved |= off
            if not len(active := active[moved]):
                break
        return Slices(centres, axes, heights)

    def _approximated(self, at: Points) -> Floats:
        """Give the log marginal likelihood that the slices imply, and keep them."""
        slices = self._sliced(at)
        for n, key in enumerate(zip(at["alternative"], at["tau"], strict=True)):
            self._found[key] = Slices(*(each[n] for each in slices))
        areas = _log_shares(slices.heights)[1].sum(axis=1)
        return np.asarray(self._log_density(at, slices.centres) + areas + self._log_volume(slices))

    def _log_volume(self, slices: Slices) -> Floats:
        return np.asarray(np.linalg.slogdet(slices.axes)[1] - np.linalg.slogdet(self._basis)[1])

    def sampled(self, log_mass_of_point: float) -> "SampledPosterior":
        """Draw a point for about so much of the approximate mass, and weigh it exactly."""
        (taus,) = self.lattice.axes
        keys = zip(taus.line, taus.value, strict=True)
        slices = Slices(*map(np.array, zip(*(self._found[key] for key in keys), strict=True)))
        pairs = np.ceil(np.exp(np.maximum(taus.log_mass - log_mass_of_point, -1)) / 2).astype(int)
        node = np.arange(len(pairs)).repeat(2 * pairs)
        # Mirror-image shapes share their points, so swapping the arms changes only the signs.
        unit = self.effects({"alternative": taus.line, "tau": np.ones(len(pairs)), "effect": 0.0})
        starts = np.floor(
            997 * taus.coordinate + 9973 * (unit.weights * unit.sds).sum(axis=0) + 0.3
        )
        shares = _antithetic_points(starts, pairs, slices.centres.shape[1])
        steps, log_proposal = _drawn(TEMPERING * slices.heights, node, shares)
        coefficients = slices.centres[node]
        for n in range(steps.shape[1]):
            coefficients += steps[:, [n]] * slices.axes[node, :, n]
        at = {"alternative": taus.line[node], "tau": taus.value[node]}
        of_node = np.log(np.take(self.weights, taus.line) * taus.width / (2 * pairs))
        of_node += self.tau_axis.prior.log_density(taus.value) + self._log_volume(slices)
        log_mass = self._log_density(at, coefficients) + of_node[node] - log_proposal
        return SampledPosterior(
            taus=TauMarginal.of_each(
                self.tau_axis, taus._replace(log_mass=log_sums(log_mass, node))
            ),
            log_mass=log_mass,
            effects=self._with(at, coefficients),
            settled=self.lattice.settled,
            intercepts=coefficients[:, 0],
        )


def _is_moved(rows: Floats, axes: Floats) -> Flags:
    """Tell at which rows of a design the mean changes along any of these axes."""
    changes = np.abs(rows @ axes.T)
    return np.asarray((changes > 1e-9 * changes.max(axis=0)).any(axis=1))


def _log_shares(heights: Floats) -> tuple[Floats, Floats]:
    """Give the log share of each cell in its slice, and the log of the slice's area."""
    cells = heights @ TO_MIDDLES + np.log(np.diff(EDGES))
    area = logsumexp(cells, axis=-1)
    return cells - area[..., None], area


def _antithetic_points(starts: Floats, pairs: Ints, dimensions: int) -> Floats:
    """Give runs of Richtmyer's sequence in the unit cube, each point beside its mirror image."""
    primes = [n for n in range(2, 8 * dimensions) if all(n % d for d in range(2, n))][:dimensions]
    index = np.arange(pairs.sum()) + (starts - np.cumsum(pairs) + pairs).repeat(pairs)
    points = index[:, None] * np.sqrt(primes) % 1
    return np.stack([points, 1 - points], axis=1).reshape(-1, dimensions)


def _drawn(heights: Floats, node: Ints, shares: Floats) -> tuple[Floats, Floats]:
    """Invert each slice's cdf at these shares. Also give the log-density of each whole point."""
    masses = np.exp(_log_shares(heights)[0]) + 1e-9
    masses /= masses.sum(axis=-1, keepdims=True)
    # The slices' cdfs stand in one rising sequence, in which slice number n runs from n to n + 1.
    cumulative = np.append(0.0, np.cumsum(masses))
    targets = node[:, None] * shares.shape[1] + np.arange(shares.shape[1]) + shares
    place = np.clip(np.searchsorted(cumulative, targets) - 1, 0, masses.size - 1)
    mass, cell = masses.ravel()[place], place % len(MIDDLES)
    width = np.diff(EDGES)[cell]
    within = np.clip((targets - cumulative[place]) / mass, 0, 1)
    return EDGES[cell] + within * width, np.log(mass / width).sum(axis=1)


def regression_posterior(parts: Sequence[Regression]) -> "SampledPosterior":
    """Sample the alternatives of all these parts together."""
    log_evidence = logsumexp(np.concatenate([part.lattice.axes[0].log_mass for part in parts]))
    for size in SAMPLE_SIZES:
        drawn = [part.sampled(log_evidence - math.log(size)) for part in parts]
        fields = joined_fields(drawn)
        enough = _effective_size(fields["log_mass"]) >= LEAST_EFFECTIVE
        if enough:
            break
    fields["settled"] &= bool(enough)
    return SampledPosterior(**fields, intercepts=np.hstack([each.intercepts for each in drawn]))


def _effective_size(log_masses: Floats) -> Floats:
    return np.exp(2 * logsumexp(log_masses, axis=-1) - logsumexp(2 * log_masses, axis=-1))


@dataclass(frozen=True, eq=False)
class Weighted:
    """The posterior of a quantity, from its values at weighted points."""

    values: Floats
    masses: Floats

    @cached_property
    def moments(self) -> tuple[float, float]:
        return mean_and_sd(self.values, self.masses)

    @cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.values)
        return self.values[order], np.cumsum(self.masses[order]) - self.masses[order] / 2

    def cdf(self, value: float) -> float:
        """A sample cannot tell a chance smaller than that of one point."""
        least = 1 / len(self.values)
        return float(np.clip(np.interp(value, *self._cumulative), least, 1 - least))

    def quantile(self, share: float) -> float:
        values, shares = self._cumulative
        return float(np.interp(share, shares, values))


@dataclass(frozen=True, kw_only=True, eq=False)
class SampledPosterior(Posterior):
    intercepts: Floats

    def slopes(self) -> list[Weighted]:
        return [Weighted(each, self.masses) for each in self.effects.slopes]

    def mean_at(self, covariates: Floats = NO_COVARIATES) -> Weighted:
        return Weighted(self.intercepts + self._shift(covariates), self.masses)

    def new_study(self, covariates: Floats = NO_COVARIATES) -> Effects:
        return self.effects._replace(means=self.effects.means + self._shift(covariates))

    def _shift(self, covariates: Floats) -> Floats:
        return covariates @ self.effects.slopes[: len(covariates)]

    def can_carry(self, log_masses: Floats) -> Flags:
        return _effective_size(log_masses) >= LEAST_EFFECTIVE / 4
