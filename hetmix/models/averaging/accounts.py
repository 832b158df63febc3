"""The three accounts of how the published studies came about, and the posterior under each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from hetmix._runtime.arrays import Floats
from hetmix.core.model_data import ModelData
from hetmix.models.averaging.axes import MeanAxis, SlopeAxis, TauAxis
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Axis, Points
from hetmix.models.averaging.lattice_posterior import LatticePosterior
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.averaging.selection import Selection
from hetmix.models.averaging.significance import boundary
from hetmix.models.priors.densities import Density

NO_BIAS, SELECTION, SLOPE = "no bias", "selection", "slope"
# A bias may favour either sign, so no bias is as likely as some bias in a given direction.
PRIOR_WEIGHTS = {NO_BIAS: 1 / 3, SELECTION: 1 / 3, SLOPE: 1 / 3}
# The one-sided p-value below which a result counts as significant, with its prior weight.
LEVELS = {0.025: 2 / 3, 0.05: 1 / 3}
# Effects are linear in the standard error or in the variance, with equal weight.
POWERS = np.array([1, 2])
# No standard error counts as more than this multiple of the median, or a study of a few people
# would be given a bias without bound.
LARGEST_ERROR = 5.0


def _normal_effects(at: Points) -> Effects:
    slopes = at.get("slope", 0.0) * (at["alternative"] == np.arange(len(POWERS))[:, None])
    return Effects(np.ones((1, len(at["tau"]))), at["effect"][None], at["tau"][None], slopes)


@dataclass(frozen=True, eq=False)
class Accounts:
    """Every account has normal effects, and the same kernel and priors, so that they compare."""

    data: ModelData
    errors: Floats  # the standard errors that the studies' sizes imply
    priors: Mapping[str, Density]

    @cached_property
    def likelihood(self) -> Likelihood:
        """Under either power, the slope is a typical study's bias in its standard errors."""
        typical = np.median(self.errors)
        covariates = typical * np.minimum(self.errors[:, None] / typical, LARGEST_ERROR) ** POWERS
        return Likelihood.of(self.data.kernel, self.data.terms, covariates)

    def posterior(self, account: str, weight: float) -> LatticePosterior:
        """Sum one account's posterior. Its masses include this prior weight."""
        sums = {NO_BIAS: self._without_bias, SELECTION: self._selected, SLOPE: self._with_slope}
        return sums[account](weight)

    @cached_property
    def _tau_axis(self) -> TauAxis:
        return TauAxis(self.likelihood, self.priors["tau"], self.priors["effect"])

    def _summed(
        self, log_likelihood: Callable[[Points], Floats], weights: list[float], *further: Axis
    ) -> LatticePosterior:
        means = MeanAxis(self.likelihood, self.priors["effect"], _normal_effects)
        return LatticePosterior.summed(
            log_likelihood, _normal_effects, weights, self._tau_axis, *further, means
        )

    def _all_published(self, at: Points) -> Floats:
        return self.likelihood.at(_normal_effects(at))

    def _without_bias(self, weight: float) -> LatticePosterior:
        return self._summed(self._all_published, [weight])

    def _with_slope(self, weight: float) -> LatticePosterior:
        slopes = SlopeAxis(self.likelihood, self.priors["slope"], self.priors["effect"])
        return self._summed(self._all_published, [weight / len(POWERS)] * len(POWERS), slopes)

    def _selected(self, weight: float) -> LatticePosterior:
        """Either sign may be the favoured one, so swapping the arms changes nothing else."""
        distinct = self.data.studies.subset(self.likelihood.rows)
        priors = self.priors["not_significant"], self.priors["other_sign"]
        selections, weights = [], []
        for sign in (1, -1):
            at_z = partial(boundary, distinct, self.data.measure, sign)
            favoured = at_z(0.0)
            for level, share in LEVELS.items():
                boundaries = at_z(-float(ndtri(level))), favoured
                selections.append(Selection.of(sign, self.likelihood.counts, boundaries, priors))
                weights.append(weight * share / 2)

        def log_likelihood(at: Points) -> Floats:
            values = self._all_published(at)
            for number in np.unique(at["alternative"]):
                own = at["alternative"] == number
                values[own] += selections[number].log_factor(at["effect"][own], at["tau"][own])
            return values

        return self._summed(log_likelihood, weights)
