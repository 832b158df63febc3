"""Tests without simulation: whether the effect varies, and whether it goes with size or risk.

They work on each study's score at the common effect, under a kernel whose only latent value is the
effect. A score has mean 0 however few the events, which a corrected log ratio does not.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from hetmix._runtime.arrays import Flags, Floats
from hetmix.core.kernels import TREAT, term_table
from hetmix.core.likelihood_ratio import NO_TEST, FTest
from hetmix.core.model_data import ModelData
from hetmix.core.study_size import smallness
from hetmix.core.two_stage import effect_unit, pooled_risks
from hetmix.mle.classical.heterogeneity import estimate_tau2
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.studies.table import Studies

MOST_EIGENVALUES = 400
# A study is large if it has this many times the median size, and this part of the largest size.
LARGER = 4


class Residuals(NamedTuple):
    """The informative studies' one-step estimates, less the common effect."""

    value: Floats
    variance: Floats
    used: Flags


class SlopeTest(NamedTuple):
    test: FTest
    slope: float  # the first coefficient after the intercept

    @property
    def p_value(self) -> float:
        return self.test.p_value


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
        return SlopeTest(NO_TEST, math.nan)
    regression = LeastSquares(estimate, variance, matrix)
    fitted = regression.solve(estimate_tau2(regression, "REML"))
    slopes = fitted.coefficients[1:]
    covariance = fitted.covariance * max(fitted.q / regression.df, 1.0)
    statistic = float(slopes @ np.linalg.solve(covariance[1:, 1:], slopes)) / (terms - 1)
    p_value = float(special.fdtrc(terms - 1, regression.df, statistic))
    return SlopeTest(FTest(statistic, terms - 1, regression.df, p_value), float(slopes[0]))


def baseline_test(studies: Studies, residuals: Residuals) -> SlopeTest:
    """Test whether the effect goes with a study's risk over both its arms.

    That risk contains the effect, so this says nothing of the patients' own risk.
    """
    matrix = np.column_stack([np.ones(studies.k), pooled_risks(studies)])[residuals.used]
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
    statistic = slope_test(residuals.value, residuals.variance, matrix).test.statistic
    return large, float(special.chdtrc(1, statistic))
