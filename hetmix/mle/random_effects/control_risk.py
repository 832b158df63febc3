"""Whether the effect goes with the control arm's true risk.

The observed control risk would not do. Its chance error is also in the study's estimate, so a
regression on it finds a slope where there is none (Senn 1994).
"""

import math
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pandas as pd

from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix._text.numbers import number, p_value
from hetmix.core.fit import Interval
from hetmix.core.kernels import default_kernels
from hetmix.core.likelihood_ratio import as_f_test
from hetmix.core.two_stage import resolve_measure
from hetmix.core.wald import wald_limits
from hetmix.mle.random_effects.likelihood import ANGLE, SIGMA, TAU
from hetmix.mle.random_effects.model import glmm
from hetmix.mle.random_effects.result import GlmmFit
from hetmix.studies.kinds import TWO_ARMS
from hetmix.studies.table import Studies, require_studies


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ControlRiskFit(GlmmFit):
    """The result of `control_risk_regression`. `confint` has the further row `slope`.

    Attributes:
        slope: That of the treated arm's true log odds, or log rate, on the control arm's. It is 1
            if the effect does not go with the control risk, and NaN if that risk does not vary.
        slope_p_value: The test of a slope of 1. It is NaN with under three informative studies.
    """

    slope: float
    slope_p_value: float

    def _intervals(self, level: float, method: str = "wald") -> dict[str, Interval]:
        return super()._intervals(level, method) | {"slope": self._slope_interval(level)}

    def _slope_interval(self, level: float) -> Interval:
        """The slope is 1 + τ·sin(angle) / σ, and the delta method gives its standard error."""
        k, theta = self._fitted.layout.informative, self._fitted.point.theta
        if k < 3 or math.isnan(self.slope) or not self.tau2:
            return Interval(-math.inf, math.inf, "none")
        gradient = np.zeros(len(theta))
        sine, cosine = math.sin(theta[ANGLE]), math.cos(theta[ANGLE])
        gradient[[SIGMA, TAU, ANGLE]] = 1 - self.slope, sine, theta[TAU] * cosine
        variance = gradient @ self._fitted.covariance @ gradient / theta[SIGMA] ** 2
        lower, upper = wald_limits(self.slope, math.sqrt(variance * k / (k - 2)), level, k - 2)
        return Interval(float(lower), float(upper), "t")

    def _details(self) -> list[str | pd.DataFrame]:
        test = "untested" if math.isnan(self.slope_p_value) else p_value(self.slope_p_value)
        return [
            *super()._details(),
            f"slope of treated on control {number(self.slope)} (against 1: {test})",
        ]


@watched("Fitting the GLMM")
def control_risk_regression(studies: Studies, measure: str | None = None) -> ControlRiskFit:
    """Regress the treated arm's true risk on the control arm's, allowing for chance in both.

    The two arms' true log odds, or log rates, are bivariate normal, and the counts keep their own
    distribution. This is `glmm` with `baseline="correlated"`. `reporting.plots.labbe` draws it. The
    slope compares studies, and need not hold for the patients within one.

    Args:
        studies: The counts of two arms.
        measure: "RR", the default, or "OR".

    Returns:
        A `GlmmFit` that also has the `slope` and its `slope_p_value`. That is from the likelihood
        ratio, referred to an F distribution so that it holds its size with few studies.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.control_risk_regression(hm.datasets.load("cholesterol"))
        >>> round(fit.slope, 2)
        0.89

    References:
        Van Houwelingen, Arends & Stijnen (2002); Arends et al. (2000).
    """
    require_studies(studies)
    if studies.kind not in TWO_ARMS:
        raise InputError(
            "A regression on the control risk needs the counts of two arms; give each arm's events "
            "and size."
        )
    kernel, _ = default_kernels(studies.kind, resolve_measure(studies, measure))
    return against(glmm(studies, kernel=kernel))


def against(independent: GlmmFit) -> ControlRiskFit:
    """Fit the regression, and test it against this GLMM, whose baselines are independent."""
    fit = glmm(independent.studies, kernel=str(independent.kernel), baseline="correlated")
    theta, k = fit._fitted.point.theta, fit._fitted.layout.informative
    slope = math.nan
    if fit.baseline_variance and math.isfinite(fit.baseline_variance + fit.tau2 + fit.effect):
        slope = 1 + float(theta[TAU] * math.sin(theta[ANGLE]) / theta[SIGMA])
    # Without a slope, the correlation has nothing to describe.
    gain = 0.0 if math.isnan(slope) else fit.loglik - independent.loglik
    own = {field.name: getattr(fit, field.name) for field in fields(fit)}
    own["_fitter"] = partial(control_risk_regression, measure=fit.measure)
    return ControlRiskFit(
        **own,
        slope=slope,
        slope_p_value=as_f_test(gain, k, terms=2).p_value,
    )
