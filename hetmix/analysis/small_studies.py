"""The findings on whether small studies tell another story than large ones."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hetmix import models
from hetmix.analysis.estimate import Estimate, is_significant
from hetmix.comparisons.analytic_tests import Residuals, large_study_test
from hetmix.core.fit import mean_effect
from hetmix.mle.random_effects import glmm
from hetmix.models.averaging.accounts import NO_BIAS
from hetmix.models.averaging.bias_average import account_rows
from hetmix.models.averaging.shape_average import on_subset
from hetmix.studies.measures import is_one_arm
from hetmix.studies.table import Studies

# The question is asked from so many studies on (Sterne et al. 2011).
FEWEST = 10
# Beyond so many, the bias average would take longer than all the other fits.
MOST_ADJUSTED = 1000


class Account(NamedTuple):
    prior: float
    posterior: float
    effect: Estimate


class SmallStudies(NamedTuple):
    """What the summary's fifth question rests on, beside its p-value and the adjusted fit."""

    slope: float  # above 0 if smaller studies show larger values
    accounts: Mapping[str, Account]  # empty where the bias average is not fitted
    priors: Mapping[str, str]

    @property
    def prob_bias(self) -> float:
        return 1 - self.accounts[NO_BIAS].posterior if self.accounts else math.nan


class Contradiction(NamedTuple):
    """The largest studies, where they differ from the rest by more than chance."""

    labels: tuple[str, ...]
    largest: Estimate  # as a common effect
    rest: Estimate  # by the headline's model
    p_value: float


def is_asked(studies: Studies) -> bool:
    """One arm's results have no significance to be selected on, and its sizes follow its risks."""
    return studies.k >= FEWEST and not is_one_arm(studies.measure)


def small_studies_of(
    slope: float, adjusted: models.BiasAverageFit | None, level: float
) -> SmallStudies:
    if adjusted is None:
        return SmallStudies(slope, {}, {})
    accounts = {
        name: Account(prior, posterior, Estimate(*effect))
        for name, (prior, posterior, *effect) in account_rows(adjusted, level).items()
    }
    return SmallStudies(slope, accounts, {name: repr(p) for name, p in adjusted.priors.items()})


def contradiction_of(
    studies: Studies, headline: models.ShapeAverageFit, residuals: Residuals, level: float
) -> Contradiction | None:
    if is_one_arm(headline.measure):
        return None
    large, p_value = large_study_test(studies, headline.measure, residuals)
    if not is_significant(p_value):
        return None
    kernel, measure = str(headline.kernel), headline.measure
    fits = (
        glmm(studies.subset(large), kernel=kernel, measure=measure, effect="common"),
        on_subset(headline, studies.subset(~large)),
    )
    largest, rest = (Estimate(*mean_effect(fit, level)) for fit in fits)
    labels = tuple(studies.labels[row] for row in np.flatnonzero(large))
    return Contradiction(labels, largest, rest, p_value)
