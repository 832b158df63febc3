"""The continuous axes of a posterior's lattice: τ, the mean effect, and a slope.

Each lays out its lines from the normal approximation to the studies. That need only be rough, since
the lattice then follows the exact posterior.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import FIRST_STEP, Lines, Points
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.priors.densities import GAMMA, LOG_NORMAL, Density

# No first step in τ is longer than this share of τ.
TAU_STEP = 0.25
# The positions about a guessed mode at which its search begins.
ABOUT_MODE = np.array([-1.5, -0.5, 0.5, 1.5])


def _mean_given(weights: Floats, values: Floats, prior: Density) -> tuple[Floats, Floats]:
    """Give the posterior mean and precision of a weighted mean, for each row of weights."""
    of_prior = prior.scale**-2
    precision = weights.sum(axis=1) + of_prior
    return ((weights * values).sum(axis=1) + of_prior * prior.location) / precision, precision


@dataclass(frozen=True, eq=False)
class TauAxis:
    """Steps are even in the root of the information about τ, and never long beside τ itself."""

    likelihood: Likelihood
    prior: Density
    mean_prior: Density
    name = "tau"

    def at(self, position: Floats) -> tuple[Floats, Floats]:
        """Give τ at these positions, and its derivative by them."""
        positions, taus, derivatives = self._table
        return np.interp(position, positions, taus), np.interp(position, positions, derivatives)

    def lines(self, outer: Points) -> Lines:
        count = len(outer["alternative"])
        length = round(self._table[0][-1])
        seeds = np.clip((self._modes[:, None] + ABOUT_MODE).ravel(), 0, length - 1)
        lines = np.arange(count).repeat(len(seeds))
        return Lines(lambda _, position: self.at(position), lines, np.tile(seeds, count), length)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """These are rising positions, with τ and its derivative at each."""
        studies, counts = self.likelihood.studies, self.likelihood.counts
        size = float(self.prior.quantile(0.68))
        noticeable = min(size, (counts @ studies.information**2 + size**-4.0) ** -0.25)
        if self.prior.form == LOG_NORMAL or (self.prior.form == GAMMA and self.prior.shape != 1):
            # These can pile up mass near 0.
            noticeable *= 1e-4
        bounded = math.isfinite(self.prior.upper)
        widest = max(size, np.ptp(studies.centre), abs(studies.centre).max())
        upper = self.prior.upper if bounded else 1e6 * widest
        x = np.linspace(0, math.asinh((upper - self.prior.lower) / noticeable), 4001)
        tau = self.prior.lower + noticeable * np.sinh(x)
        by_x = noticeable * np.cosh(x)
        # The information is smooth, so a few values of it will do.
        few = slice(None, None, 40)
        weights = self.likelihood.weights(tau[few] ** 2) * (tau * by_x)[few, None]
        information = 2 * (weights**2 / np.maximum(counts, 1)).sum(axis=1)
        rate = np.sqrt(TAU_STEP**-2 + np.interp(x, x[few], information) / FIRST_STEP**2)
        position = np.append(0.0, np.cumsum(rate[1:] + rate[:-1]) / 2 * x[1])
        # The last cell ends with the prior's range. Where that cuts the posterior off, the
        # trapezoidal rule needs shorter steps.
        factor = max(math.ceil(position[-1] * (4 if bounded else 1)), 24) / position[-1]
        return position * factor, tau, by_x / (rate * factor)

    @cached_property
    def _modes(self) -> Floats:
        """These are the positions of τ's modes. Large and small studies can each make one."""
        studies, counts = self.likelihood.studies, self.likelihood.counts
        positions, taus, derivatives = (column[10::20] for column in self._table)
        weights = self.likelihood.weights(taus**2)
        mean, precision = _mean_given(weights, studies.centre, self.mean_prior)
        deviance = weights * (studies.centre - mean[:, None]) ** 2
        deviance += counts * np.log1p(studies.information * taus[:, None] ** 2)
        heights = self.prior.log_density(taus) + np.log(derivatives)
        heights -= (deviance.sum(axis=1) + np.log(precision)) / 2
        padded = np.concatenate([[-np.inf], heights, [-np.inf]])
        peaks = (heights > padded[:-2]) & (heights >= padded[2:])
        return positions[peaks & (heights > heights.max() - 40 - counts.sum())]


def _location_lines(centre: Floats, precision: Floats, lines: Ints, modes: Floats) -> Lines:
    """Lay out lines about these centres. `modes` are further values to search, on `lines`."""
    step = FIRST_STEP / np.sqrt(precision)
    return Lines(
        lambda line, position: (centre[line] + step[line] * position, step[line]),
        np.append(np.arange(len(centre)).repeat(len(ABOUT_MODE)), lines),
        np.append(np.tile(ABOUT_MODE, len(centre)), (modes - centre[lines]) / step[lines]),
    )


@dataclass(frozen=True, eq=False)
class MeanAxis:
    """The mean effect, given all the other axes."""

    likelihood: Likelihood
    prior: Density
    effects: Callable[[Points], Effects]
    name = "effect"

    def lines(self, outer: Points) -> Lines:
        studies = self.likelihood.studies
        shares, offsets, sds, slopes = self.effects(outer | {"effect": np.zeros(len(outer["tau"]))})
        spread = np.sqrt((shares * (sds**2 + offsets**2)).sum(axis=0))
        narrowest, reach = sds.min(axis=0), np.abs(offsets).max(axis=0)
        values = studies.centre - (studies.covariates @ slopes).T
        centre, _ = _mean_given(self.likelihood.weights(spread**2), values, self.prior)
        _, precision = _mean_given(self.likelihood.weights(spread * narrowest), values, self.prior)
        # The studies may all lie in any one of a shape's curves, which makes a mode for each.
        apart = np.maximum(narrowest, studies.error.min())
        most = np.ceil(reach / apart)
        multiples = np.arange(-most.max(), most.max() + 1)
        lines, which = np.nonzero((np.abs(multiples) <= most[:, None]) & (multiples != 0))
        modes = centre[lines] + multiples[which] * apart[lines]
        return _location_lines(centre, precision, lines, modes)


@dataclass(frozen=True, eq=False)
class SlopeAxis:
    """The slope of the effects, given τ. Alternative j has it on the studies' covariate j."""

    likelihood: Likelihood
    prior: Density
    mean_prior: Density
    name = "slope"

    def lines(self, outer: Points) -> Lines:
        studies = self.likelihood.studies
        weights = self.likelihood.weights(outer["tau"] ** 2)
        mean, precision = _mean_given(weights, studies.centre, self.mean_prior)
        covariate = studies.covariates.T[outer["alternative"]]
        weighted = weights * covariate
        squares = (weighted * covariate).sum(axis=1) - weighted.sum(axis=1) ** 2 / precision
        products = (weighted * (studies.centre - mean[:, None])).sum(axis=1)
        of_prior = 2 * self.prior.scale**-2
        precision = np.maximum(squares, 0) + of_prior
        centre = (products + of_prior * self.prior.location) / precision
        # Against a heavy-tailed prior, the likelihood can make a mode of its own.
        own = products / np.maximum(squares, 0.01 * of_prior)
        return _location_lines(centre, precision, np.arange(len(own)), own)
