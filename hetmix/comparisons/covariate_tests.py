"""Whether the effect goes with the terms of a formula, or differs between subgroups."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Flags
from hetmix._text.errors import InputError
from hetmix.comparisons.analytic_tests import slope_test
from hetmix.core.kernels import TREAT, default_kernels, information_of
from hetmix.core.likelihood_ratio import NO_TEST, FTest, as_f_test
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.two_stage import effect_unit
from hetmix.mle.random_effects import glmm
from hetmix.studies.table import Studies, with_covariates

# This is about the median τ of real log odds ratios.
USUAL_TAU = 0.3
# From this share of the variance on, τ² counts as all of it.
LARGE_SHARE = 2 / 3
# From so many degrees of freedom on, F is χ² for any purpose.
MOST_DF = 10_000


def formula_test(studies: Studies, measure: str | None, formula: str) -> FTest:
    """Test that none of the formula's terms bears on the effect."""
    try:
        data = prepare(studies, default_kernels(studies.kind, measure)[1], measure, formula)
        return _of_estimates(data) if data.kernel.quadratic else _of_counts(data)
    except InputError:
        # The studies are too few for these terms.
        return NO_TEST


def subgroup_test(studies: Studies, measure: str | None, groups: Sequence[Flags]) -> FTest:
    """Test that the subgroups which have an informative study share one mean."""
    kernel = default_kernels(studies.kind, measure)[1]
    informative = prepare(studies, kernel, measure).edges.informative
    groups = [members for members in groups if informative[members].any()]
    if len(groups) < 2:
        return NO_TEST
    grouped, formula = as_regression(studies, groups)
    return formula_test(grouped, measure, formula)


def as_regression(studies: Studies, groups: Sequence[Flags]) -> tuple[Studies, str]:
    """Give the groups' members, with an indicator for each group but the first, and the formula."""
    members = np.column_stack(groups)
    names = [f"g{number}" for number in range(1, len(groups))]
    flags = pd.DataFrame(members[:, 1:].astype(float), columns=names)
    return with_covariates(studies, flags).subset(members.any(axis=1)), " + ".join(names) or "1"


def _of_estimates(data: ModelData) -> FTest:
    matrix = data.design.matrix @ data.scaling(uncorrelated=True)
    return slope_test(data.studies.estimate, data.studies.variance, matrix).test


def _of_counts(data: ModelData) -> FTest:
    """Refer the likelihood ratio of the GLMMs with and without the terms to an F distribution.

    Corrected estimates would lose half the power with rare events. F allows for an estimated
    variance, but only τ²'s share of it is estimated, and that cannot fall below 0. So the studies
    count for more where that share is small. A usual τ² is added, since few studies often give 0.
    """
    used = data.edges.informative
    matrix = (data.design.matrix @ data.scaling(uncorrelated=True))[used]
    k, terms = matrix.shape
    if not 1 < terms < k or np.linalg.matrix_rank(matrix) < terms:
        return NO_TEST
    without = glmm(data.studies, kernel=data.kernel.name)
    full = glmm(data.studies, kernel=data.kernel.name, formula=data.design.formula)
    tau2 = without.tau2 + (USUAL_TAU * effect_unit(data.studies, data.measure)) ** 2
    shares = 1 - 1 / (1 + tau2 * information_of(data.kernel, data.terms)[used, TREAT])
    share = math.fsum((shares**2).tolist()) / math.fsum(shares.tolist())
    effective = min(round(k * LARGE_SHARE / share), MOST_DF)
    return as_f_test(full.loglik - without.loglik, max(effective, k), terms)
