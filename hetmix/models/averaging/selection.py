"""What selection on p-values does to the likelihood of the published studies.

A significant result of the favoured sign is published. One of that sign that is not significant is
published with the relative probability ω, and one of the other sign with ω·ρ (Vevea & Hedges 1995).
So each study's likelihood is multiplied by

    w(its own result) / (P(significant) + ω·P(not significant) + ω·ρ·P(other sign)).

The product of these factors is averaged here over the priors of ω and ρ. The logarithm of its
denominator is smooth in log ω and log ρ, however many studies there are. It is therefore computed
at a few Chebyshev nodes, and interpolated to a grid that is fine enough for the posterior.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from hetmix._runtime.arrays import Floats
from hetmix.models.averaging.likelihood import blocks
from hetmix.models.averaging.significance import Boundary
from hetmix.models.priors.densities import Density

# A relative probability below this counts as this.
LEAST = 0.003


class WeightGrid(NamedTuple):
    """The values over which one relative probability of publication is averaged."""

    few: Floats  # the Chebyshev nodes
    interpolation: Floats  # from those to the grid
    log_weights: Floats  # on the grid: the prior mass, times the numerator of the likelihood

    @classmethod
    def of(cls, prior: Density, degree: int, studies_with: float, others: float) -> "WeightGrid":
        """`studies_with` counts the studies whose weight has this factor."""
        ends = np.log(np.clip(prior.quantile(np.array([1e-5, 1 - 1e-5])), LEAST, 1))
        middle, half = ends.mean(), (ends[1] - ends[0]) / 2
        # The posterior SD of the logarithm is at least 1 / √(the smaller count).
        cells = min(max(math.ceil(2.5 * half * math.sqrt(min(studies_with, others) + 1)), 12), 300)
        x, few = -np.cos(np.linspace(0, math.pi, 2 * cells + 1)), chebpts1(degree + 1)
        shares = prior.cdf(np.exp(middle + half * x[2:-1:2]))
        masses = np.maximum(np.diff(shares, prepend=0.0, append=1.0), 1e-300)
        return cls(
            np.exp(middle + half * few),
            chebvander(x[1::2], degree) @ np.linalg.inv(chebvander(few, degree)),
            np.log(masses) + studies_with * (middle + half * x[1::2]),
        )


@dataclass(frozen=True, eq=False)
class Selection:
    """Selection in favour of one sign, at one level of significance."""

    sign: int
    counts: Floats  # of each distinct study
    significant: Boundary
    favoured: Boundary  # that of the sign
    omega: WeightGrid
    rho: WeightGrid

    @classmethod
    def of(
        cls,
        sign: int,
        counts: Floats,
        boundaries: tuple[Boundary, Boundary],
        priors: tuple[Density, Density],
    ) -> "Selection":
        passed = [float(counts @ each.passed) for each in boundaries]
        omega, rho = (
            WeightGrid.of(prior, degree, counts.sum() - count, count)
            for prior, degree, count in zip(priors, (10, 7), passed, strict=True)
        )
        return cls(sign, counts, *boundaries, omega, rho)

    def log_factor(self, means: Floats, taus: Floats) -> Floats:
        """Give the logarithm of the averaged factor, at each mean effect and τ."""
        omega, rho, means = self.omega, self.rho, self.sign * means
        # The weights of the three kinds of result, at each pair of Chebyshev nodes.
        weights = np.array([[1.0, one, one * other] for one in omega.few for other in rho.few])
        log_denominators = np.zeros((len(weights), len(means)))
        for part in blocks(len(self.counts), log_denominators.size):
            significant = self.significant.chances(part, means, taus)
            favoured = np.maximum(self.favoured.chances(part, means, taus), significant)
            kinds = np.stack([significant, favoured - significant, 1 - favoured], axis=1)
            log_denominators += np.einsum("i,iwn->wn", self.counts[part], np.log(weights @ kinds))
        at_few = log_denominators.T.reshape(len(means), len(omega.few), len(rho.few))
        log_weights = omega.log_weights[:, None] + rho.log_weights
        result = np.empty(len(means))
        for part in blocks(len(means), log_weights.size):
            terms = log_weights - omega.interpolation @ at_few[part] @ rho.interpolation.T
            top = terms.max(axis=(1, 2), keepdims=True)
            result[part] = top.ravel() + np.log(np.exp(terms - top).sum(axis=(1, 2)))
        return result
