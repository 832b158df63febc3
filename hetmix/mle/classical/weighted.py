"""Inverse-variance fits: each study's estimate is normal, with a known variance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.numbers import number
from hetmix._text.words import counted
from hetmix.core.fit import Fit, Interval
from hetmix.core.model_data import prepare
from hetmix.core.specification import METHODS, Specification, name_of
from hetmix.core.two_stage import USUAL, Correction, check_correction
from hetmix.core.wald import coefficient_table, prediction_table, wald_limits, wald_p_value
from hetmix.mle.classical.base import ClassicalFit, chi2_p_value, chosen_measure
from hetmix.mle.classical.heterogeneity import estimate_tau2, q_profile
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.studies.table import Studies, with_columns

# A weighted mean square below this is rounding error: the studies lie exactly on the fitted line.
NO_SCATTER = 1e-18


class Omnibus(NamedTuple):
    """A test of all a formula's terms together."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InverseVarianceFit(ClassicalFit):
    """The result of `inverse_variance` or `meta_regression`.

    With a formula, `effect` is the intercept.

    Attributes:
        method: How τ² was estimated; "common" if it was fixed at 0.
        scale: The factor on the covariance of the coefficients; 1 unless it was estimated.
        df: The degrees of freedom of the t tests; None for z tests.
    """

    method: str
    scale: float
    df: int | None
    _regression: LeastSquares
    _estimate: Floats
    _covariance: Floats
    _given: Studies  # as they were before they became estimates
    _correction: Correction

    @property
    def p_value(self) -> float:
        """The two-sided p-value of `effect` against 0."""
        return float(wald_p_value(self.effect, self.se, self.df))

    @property
    def coefficients(self) -> pd.DataFrame:
        """One row per term: `estimate`, `se` and the two-sided `p_value`."""
        return coefficient_table(self._design.terms, self._estimate, self._covariance, self.df)

    @property
    def omnibus(self) -> Omnibus:
        """The `statistic`, `df` and `p_value` of the test that all terms but the intercept are 0.

        It is Wald's χ², or F where the scale is estimated. Without a formula it is NaN.
        """
        slopes = self._estimate[1:]
        terms = len(slopes)
        if not terms or self.scale < NO_SCATTER:
            return Omnibus(math.nan, terms, math.nan)
        wald = float(slopes @ np.linalg.solve(self._covariance[1:, 1:], slopes))
        if self.df is None:
            return Omnibus(wald, terms, chi2_p_value(wald, terms))
        return Omnibus(wald / terms, terms, float(special.fdtrc(terms, self.df, wald / terms)))

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's best linear unbiased prediction `effect`, with `se` and 95% limits.

        The limits `lower` and `upper` allow for the error of the mean, but take τ² as known.
        """
        return shrunken_effects(self, self.df)

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        table = prediction_table(matrix, self._estimate, self._covariance, level, self.df)
        if self.method != "common":
            limits = self._new_study(table["estimate"].to_numpy(), table["se"].to_numpy(), level)
            table["prediction_lower"], table["prediction_upper"] = limits
        return table

    def _new_study(self, mean: Any, se: Any, level: float) -> tuple[Any, Any]:
        """Return the prediction interval of Higgins et al. (2009), whose t has q_df − 1 df."""
        if self.q_df < 2:
            return mean - math.inf, mean + math.inf
        return wald_limits(mean, np.sqrt(se**2 + self.tau2), level, self.q_df - 1)

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        wald = "Wald" if self.df is None else "t" if self.method == "common" else "Hartung-Knapp"
        se = np.sqrt(self._covariance.diagonal())
        lower, upper = wald_limits(self._estimate, se, level, self.df)
        effect, *slopes = (
            Interval(low, high, wald)
            for low, high in zip(lower.tolist(), upper.tolist(), strict=True)
        )
        rows = {"effect": effect, "tau2": Interval(0.0, 0.0, "assumed")}
        if self.method != "common":
            rows["tau2"] = Interval(*q_profile(self._regression, level), "Q-profile")
            low, high = self._new_study(self.effect, self.se, level)
            rows["prediction"] = Interval(float(low), float(high), "t")
        for term, interval in zip(self._design.terms[1:], slopes, strict=True):
            rows[f"`{term}`" if term in rows else term] = interval
        return rows

    def _refit(self, studies: Studies) -> "InverseVarianceFit":
        return _fit(studies, self.measure, self.specification)

    def _log_predictive(self, studies: Studies) -> Floats:
        mean = self._estimate[0]
        if self.formula is not None:
            mean = self._design.matrix_for(studies.covariates) @ self._estimate
        spread = studies.variance + self.tau2
        return -0.5 * (np.log(2 * np.pi * spread) + (studies.estimate - mean) ** 2 / spread)

    def _simulate(self, rng: np.random.Generator) -> Studies:
        spread = np.sqrt(self.studies.variance + self.tau2)
        mean = self._design.matrix @ self._estimate
        return with_columns(self.studies, estimate=rng.normal(mean, spread))

    def _details(self) -> list[str | pd.DataFrame]:
        parts = super()._details()
        if self.formula is not None:
            parts.append(self.coefficients)
        if not math.isnan((test := self.omnibus).p_value):
            name, df = ("χ²", test.df) if self.df is None else ("F", f"{test.df} and {self.df}")
            parts.append(
                f"All terms: {name} {number(test.statistic)} on {df} df, p {test.p_value:.3g}"
            )
        return parts


def inverse_variance(
    studies: Studies,
    *,
    measure: str | None = None,
    method: str = "REML",
    formula: str | None = None,
    hartung_knapp: bool = False,
    correction: float = 0.5,
    correction_rule: str = "zero",
) -> InverseVarianceFit:
    """Pool the studies' log ratios with weights 1 / (variance + τ²).

    Counts first become estimates: 0.5 is added to the cells of studies with a zero cell, and
    studies without events are left out. `confint` gives the Q-profile interval of τ² and a
    prediction interval for a new study.

    Args:
        studies: Counts, person-time or estimates.
        measure: "RR", "OR" or "RD". Required for counts with sizes. Means take "MD", "SMD" or
            "ROM".
        method: "common" fixes τ² at 0. "DL" (DerSimonian & Laird 1986), "PM" (Paule & Mandel 1982),
            "ML" and "REML" estimate it. Only "common" and "ML" have a log-likelihood that compares
            with other fits.
        formula: Covariates that act on the effect. τ² is then the residual heterogeneity.
        hartung_knapp: Scale the standard errors by the residuals, and use t tests (Hartung & Knapp
            2001).
        correction: What is added to each cell. With 0, a study whose zero cell leaves it no
            estimate is left out.
        correction_rule: Which studies get it: those with a "zero" cell, all if "any" has one, or
            "all". "opposite" is "zero" with each arm's part inversely proportional to the size of
            the other arm (Sweeting et al. 2004).

    Returns:
        An `InverseVarianceFit`, with the mean `effect`, `tau2`, Cochran's `q` and `i2`.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("bibliotherapy")
        >>> fit = hm.mle.inverse_variance(studies, measure="RR", method="DL")
        >>> round(fit.effect, 3), round(fit.tau2, 3)
        (0.505, 0.191)
        >>> fit.confint().round(2)
                    lower  upper     method
        effect      -0.07   1.08       Wald
        tau2         0.00   3.16  Q-profile
        prediction  -0.96   1.97          t

    References:
        DerSimonian & Laird (1986); Paule & Mandel (1982); Viechtbauer (2007) for the interval of
        τ²; Higgins, Thompson & Spiegelhalter (2009) for the prediction interval.
    """
    check_choice("method", method, METHODS)
    if not isinstance(hartung_knapp, bool | np.bool_):
        raise InputError(f"hartung_knapp={hartung_knapp!r} must be True or False.")
    model = two_stage_specification("inverse_variance", method, formula, bool(hartung_knapp))
    return _fit(studies, measure, model, check_correction(correction, correction_rule))


def meta_regression(
    studies: Studies,
    *,
    formula: str,
    measure: str | None = None,
    scale: str = "known",
    correction: float = 0.5,
    correction_rule: str = "zero",
) -> InverseVarianceFit:
    """Regress the studies' estimates on covariates, with weights 1 / variance and no τ².

    For residual heterogeneity as a random effect, pass the formula to `inverse_variance`.

    Args:
        studies: Counts, person-time or estimates, with covariates.
        formula: The covariates. A quality score, or each marker of quality, is a term like any
            other.
        measure: "RR", "OR" or "RD". Required for counts with sizes. Means take "MD", "SMD" or
            "ROM".
        scale: "known" trusts the variances and uses z tests. "estimated" multiplies them by Q / df
            and uses t tests, as the paper's tables do. The log-likelihood takes the variances as
            known either way.
        correction: As in `inverse_variance`.
        correction_rule: As in `inverse_variance`.

    Returns:
        An `InverseVarianceFit`. Its `coefficients` has a row for each term, and `effect` is the
        intercept.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("hrt")
        >>> fit = hm.mle.meta_regression(studies, formula="case_control", scale="estimated")
        >>> fit.coefficients.round(3)
                      estimate     se  p_value
        term
        Intercept        0.145  0.066    0.034
        case_control    -0.147  0.087    0.099

    References:
        Böhning (2005), Table 3.
    """
    check_choice("scale", scale, ("known", "estimated"))
    model = two_stage_specification("meta_regression", "common", formula, scale == "estimated")
    return _fit(studies, measure, model, check_correction(correction, correction_rule))


def first_stage(fit: Fit) -> tuple[Studies, Correction]:
    """Return the studies that a fit was given, if it keeps them, and its continuity correction."""
    if isinstance(fit, InverseVarianceFit):
        return fit._given, fit._correction
    return fit.studies, USUAL


def shrunken_effects(fit: Fit, df: int | None) -> pd.DataFrame:
    """Predict each study's true effect from its estimate and the fitted normal distribution."""
    fitted = fit.predict()
    variance = fit.studies.variance
    shrinkage = variance / (variance + fit.tau2)
    mean = shrinkage * fitted["estimate"] + (1 - shrinkage) * fit.studies.estimate
    se = np.sqrt((1 - shrinkage) * variance + (shrinkage * fitted["se"]) ** 2)
    lower, upper = wald_limits(mean, se, 0.95, df)
    columns = {"effect": mean, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns).set_axis(pd.Index(fit.studies.labels, name="study"))


def two_stage_specification(
    estimator: str, method: str, formula: str | None = None, scaled: bool = False
) -> Specification:
    """Specify a model of normal estimates, whose effects are normal unless they are common."""
    return Specification(
        estimator=estimator,
        kernel="normal",
        mixing="point" if method == "common" else "normal",
        effect="common" if method == "common" else "varying",
        method=method,
        formula=formula,
        scaled=scaled,
    )


def _fit(
    studies: Studies, measure: str | None, model: Specification, correction: Correction = USUAL
) -> InverseVarianceFit:
    method = str(model.method)
    formula = model.formula
    scaled = model.scaled
    measure = chosen_measure(studies, measure, difference=True)
    data = prepare(studies, "normal", measure, formula, difference=True, correction=correction)
    regression = LeastSquares(data.studies.estimate, data.studies.variance, data.design.matrix)
    if scaled and regression.df == 0:
        raise InputError(
            "Estimating the scale needs more studies than terms, and there are "
            f"{counted(regression.k)} for {counted(regression.p, 'term', 'terms')}; take the "
            "variances as known."
        )
    tau2 = estimate_tau2(regression, method)
    fitted = regression.solve(tau2)
    scale = fitted.q / regression.df if scaled else 1.0
    covariance = scale * fitted.covariance
    has_likelihood = method in ("common", "ML")
    return InverseVarianceFit(
        name=name_of(model),
        specification=model,
        studies=data.studies,
        _left_out=data.left_out,
        measure=data.measure,
        effect=float(fitted.coefficients[0]),
        tau2=tau2,
        kernel="normal",
        basis=data.kernel.basis if has_likelihood else None,
        formula=formula,
        loglik=regression.loglik(tau2) if has_likelihood else math.nan,
        n_params=regression.p + (method == "ML") if has_likelihood else None,
        notes=(*data.notes, *_notes(regression.df, method, scale)),
        se=math.sqrt(covariance[0, 0]),
        weights=1 / (data.studies.variance + tau2) / (1 / (regression.v + tau2)).sum(),
        q=regression.q(0.0) if tau2 else fitted.q,
        q_df=regression.df,
        method=method,
        scale=scale,
        df=regression.df if scaled else None,
        _regression=regression,
        _estimate=fitted.coefficients,
        _covariance=covariance,
        _given=studies,
        _correction=correction,
    )


def _notes(df: int, method: str, scale: float) -> list[str]:
    notes = []
    if df == 0:
        notes.append(
            "There are no more studies than terms, so homogeneity cannot be tested and I² is "
            "undefined."
        )
    if df == 0 and method != "common":
        notes.append(
            "τ² cannot be estimated and is set to 0; its interval and the prediction interval "
            "are unbounded."
        )
    if df == 1 and method != "common":
        notes.append(
            "τ² rests on one degree of freedom, which leaves the prediction interval unbounded."
        )
    if scale < NO_SCATTER:
        notes.append(
            "The studies agree exactly with the fit, so the estimated scale is 0 and the "
            "intervals have no width. Do not use them; take the variances as known."
        )
    elif scale < 0.995:
        notes.append(
            f"The estimated scale is {scale:.2g}, so the standard errors are smaller than the "
            "studies' variances imply."
        )
    return notes
