"""Tests that need no simulation: whether the effect varies, and whether it goes with something.

They work on each study's score at the common effect, under a kernel whose only latent value is the
effect. A score has mean 0 however few the events, which a corrected log ratio does not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.errors import InputError
from hetmix.core.formulas import design_for
from hetmix.core.kernels import TREAT, default_kernels, term_table
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.study_size import smallness
from hetmix.core.two_stage import effect_unit, log_ratios
from hetmix.mle.classical.heterogeneity import estimate_tau2
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.mle.random_effects import glmm
from hetmix.mle.random_effects.result import coefficients_with_covariance
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.table import Studies, arms, with_covariates

MOST_EIGENVALUES = 400
# A study is large if it has this many times the median size, and this part of the largest size.
LARGER = 4


class Residuals(NamedTuple):
    """The informative studies' one-step estimates, less the common effect."""

    value: Floats
    variance: Floats
    used: Flags


class SlopeTest(NamedTuple):
    p_value: float
    statistic: float  # F
    coefficients: Floats  # the intercept first
    covariance: Floats
    df: int

    @property
    def slope(self) -> float:
        """This is the first coefficient after the intercept, or NaN without a test."""
        return float(self.coefficients[1]) if self.df else math.nan


UNTESTED = SlopeTest(math.nan, math.nan, np.zeros(0), np.zeros((0, 0)), 0)


def residuals_of(data: ModelData, common_effect: float) -> Residuals:
    kernel = data.kernel
    effect = np.full(data.studies.k, common_effect if math.isfinite(common_effect) else 0.0)
    _, score, curvature = term_table(kernel.code, data.terms.rows, TREAT, effect[:, None])[..., 0]
    information = (
        kernel.score_variance(data.studies, effect) if kernel.score_variance else -curvature
    )
    # With an infinite common effect every table is the only one that its margins allow.
    used = data.edges.informative & (information > 0) & math.isfinite(common_effect)
    return Residuals(score[used] / information[used], 1 / information[used], used)


def heterogeneity_p_value(data: ModelData, residuals: Residuals) -> float:
    """Test that τ = 0. The p-value is NaN without two informative studies.

    Estimates get Cochran's Q. Counts get Q(0) - Q(τ₁²), the most powerful test against a large
    τ₁ (King 1987). It gives little weight to studies with very few events, whose part in Q is far
    from χ². Its null distribution is a weighted sum of χ², matched in three moments (Imhof 1961).
    """
    k = len(residuals.value)
    if k < 2:
        return math.nan
    regression = LeastSquares(residuals.value, residuals.variance, np.ones((k, 1)))
    if data.kernel.quadratic:
        return float(special.chdtrc(k - 1, regression.q(0.0)))
    tau2 = effect_unit(data.studies, data.measure) ** 2
    statistic = regression.q(0.0) - regression.q(tau2)
    precisions = _contrast_precisions(np.sort(1 / residuals.variance))
    weights = tau2 * precisions / (1 + tau2 * precisions)
    first, second, third = ((weights**power).sum() for power in (1, 2, 3))
    df = second**3 / third**2
    return float(special.chdtrc(df, max((statistic - first) * math.sqrt(df / second) + df, 0.0)))


def _contrast_precisions(weights: Floats) -> Floats:
    """Give the precisions of the k − 1 independent contrasts between the studies.

    They lie between the sorted weights.
    """
    if len(weights) > MOST_EIGENVALUES:
        return weights[:-1]
    centring = np.diag(weights) - np.outer(weights, weights) / weights.sum()
    return np.clip(np.linalg.eigvalsh(centring)[1:], weights[:-1], weights[1:])


def slope_test(estimate: Floats, variance: Floats, matrix: Floats) -> SlopeTest:
    """Test that every term but the intercept is 0, in a regression with τ² by REML.

    It is the F test of Knapp & Hartung (2003), with their scale held at 1 or more.
    """
    k, terms = matrix.shape
    if terms < 2 or k <= terms or np.linalg.matrix_rank(matrix) < terms:
        return UNTESTED
    regression = LeastSquares(estimate, variance, matrix)
    fitted = regression.solve(estimate_tau2(regression, "REML"))
    slopes = fitted.coefficients[1:]
    covariance = fitted.covariance * max(fitted.q / regression.df, 1.0)
    statistic = float(slopes @ np.linalg.solve(covariance[1:, 1:], slopes)) / (terms - 1)
    p_value = float(special.fdtrc(terms - 1, regression.df, statistic))
    return SlopeTest(p_value, statistic, fitted.coefficients, covariance, regression.df)


def formula_test(studies: Studies, measure: str | None, formula: str) -> SlopeTest:
    """Test that none of the formula's terms bears on the effect."""
    if studies.kind in ONE_ARM:
        return counts_slope_test(studies, formula)
    try:
        data = prepare(studies, "normal", measure, formula)
    except InputError:
        # The studies that have an estimate are too few for these terms.
        return UNTESTED
    if data.design.terms != design_for(studies, formula).terms:
        # A whole level has no estimate, so the test would be of another formula.
        return UNTESTED
    scaling = data.scaling(uncorrelated=True)
    test = slope_test(data.studies.estimate, data.studies.variance, data.design.matrix @ scaling)
    if not test.df:
        return test
    covariance = scaling @ test.covariance @ scaling.T
    return test._replace(coefficients=scaling @ test.coefficients, covariance=covariance)


def counts_slope_test(studies: Studies, formula: str) -> SlopeTest:
    """Test the slopes of one arm's counts, in their GLMM.

    The corrected estimate of a study without events is a function of its size, so two stages would
    find an effect of any covariate that goes with size. The statistic is scaled to be exactly F
    where τ² outweighs the studies' own errors; elsewhere it errs on the safe side. It is Wald's,
    or from the likelihood ratio if a coefficient is infinite.
    """
    kernel, _ = default_kernels(studies.kind, None)
    try:
        fit = glmm(studies, kernel=kernel, formula=formula)
    except InputError:
        # The studies are too few for these terms.
        return UNTESTED
    coefficients, covariance = coefficients_with_covariance(fit)
    slopes = coefficients[1:]
    df = fit.k - len(coefficients)
    if df < 1 or not len(slopes):
        return UNTESTED
    covariance = covariance * fit.k / df
    if np.isfinite(coefficients).all():
        statistic = float(slopes @ np.linalg.solve(covariance[1:, 1:], slopes)) / len(slopes)
    else:
        gain = max(fit.loglik - glmm(fit.studies, kernel=kernel).loglik, 0.0)
        statistic = math.expm1(min(2 * gain / fit.k, 700)) * df / len(slopes)
    p_value = float(special.fdtrc(len(slopes), df, statistic))
    return SlopeTest(p_value, statistic, coefficients, covariance, df)


def subgroup_test(studies: Studies, measure: str | None, groups: Sequence[Flags]) -> SlopeTest:
    """Test that the subgroups share one mean, among the studies with an estimate and a subgroup."""
    members = np.column_stack(groups)
    if studies.kind in ONE_ARM:
        names = [f"g{number}" for number in range(1, len(groups))]
        flags = pd.DataFrame(members[:, 1:].astype(float), columns=names)
        grouped = with_covariates(studies, flags).subset(members.any(axis=1))
        return counts_slope_test(grouped, " + ".join(names)) if names else UNTESTED
    estimate, variance, _, estimable = log_ratios(studies, measure)
    used = estimable & members.any(axis=1)
    matrix = members[used][:, members[used].any(axis=0)].astype(float)
    matrix[:, :1] = 1.0
    return slope_test(estimate[used], variance[used], matrix)


def baseline_test(data: ModelData, residuals: Residuals) -> SlopeTest:
    """Test whether the effect goes with how common the event is in a study, over both its arms.

    The control arm's own risk would not do: its chance error is also in the study's estimate.
    """
    if data.studies.kind not in TWO_ARMS:
        return UNTESTED
    y_treat, n_treat, y_control, n_control = arms(data.studies)
    events = y_treat + y_control + 0.5
    exposure = n_treat + n_control
    level = np.log(events / (exposure + 1 - events if data.studies.kind == "counts" else exposure))
    matrix = np.column_stack([np.ones(data.studies.k), level])[residuals.used]
    return slope_test(residuals.value, residuals.variance, matrix)


def small_study_test(studies: Studies, measure: str | None, residuals: Residuals) -> SlopeTest:
    """Test whether the effect goes with the standard error that a study's size implies."""
    matrix = np.column_stack([np.ones(studies.k), smallness(studies, measure)])[residuals.used]
    matrix[:, 1] /= matrix[:, 1].max(initial=0.0)
    return slope_test(residuals.value, residuals.variance, matrix)


def large_study_test(
    studies: Studies, measure: str | None, residuals: Residuals
) -> tuple[Flags, float]:
    """Pick the studies that dwarf the rest, and test whether the two groups share one mean.

    The statistic is referred to χ², since with a handful of studies F would miss even a plain
    contradiction. The p-value is NaN if no study stands out.
    """
    sizes = smallness(studies, measure) ** -2
    large = sizes >= max(LARGER * np.median(sizes), sizes.max() / LARGER)
    matrix = np.column_stack([np.ones(studies.k), large])[residuals.used]
    statistic = slope_test(residuals.value, residuals.variance, matrix).statistic
    return large, float(special.chdtrc(1, statistic))
