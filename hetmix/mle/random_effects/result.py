"""The result of `glmm`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import watched
from hetmix._text.errors import check_choice, check_level
from hetmix._text.numbers import number
from hetmix.core.fit import Fit, Interval, interval_table
from hetmix.core.specification import Specification, basis_of, name_of
from hetmix.core.wald import coefficient_table, critical_value, wald_limits, wald_p_value
from hetmix.mle.random_effects import posterior
from hetmix.mle.random_effects.fitted import FittedGlmm
from hetmix.studies.table import Studies


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GlmmFit(Fit):
    """The result of `glmm`, `beta_binomial` or `gamma_poisson`.

    With a formula, `effect` is the intercept.

    Attributes:
        se: The standard error of `effect`, from the observed information; infinite if `effect` is
            not finite.
        baseline_mean: The mean of random baselines, as a log rate or log odds; None for other
            models.
        baseline_variance: The variance of normal random baselines; None for other models.
        correlation: With correlated baselines, the correlation of baseline and effect. In the
            beta-binomial model, that of two outcomes in the same arm. None for other models.
    """

    se: float
    baseline_mean: float | None = None
    baseline_variance: float | None = None
    correlation: float | None = None
    _fitted: FittedGlmm
    _fitter: Callable[[Studies], "GlmmFit"]

    @property
    def p_value(self) -> float:
        """The two-sided Wald p-value of `effect` against 0."""
        return float(wald_p_value(self.effect, self.se))

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term: `estimate`, `se`, the Wald `p_value` and the likelihood-ratio `lr_p_value`.

        Both tests are two-sided. The second refits the model without each term in turn, on first
        use; it is NaN, with a note, where the terms are too many for that.
        """
        return self._wald_table().assign(lr_p_value=self._lr_p_values)

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's posterior mean `effect`, with its `se` and 95% limits `lower` and `upper`.

        The limits are normal ones. They allow for the uncertainty of the mean effect and of the
        baselines, but take the variances as known.
        """
        mean, sd = self._study_moments()
        lower, upper = wald_limits(mean, sd, 0.95)
        columns = {"effect": mean, "se": sd, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._study_index)

    @watched("Finding the limits")
    def confint(self, level: float = 0.95, *, method: str = "wald") -> pd.DataFrame:
        """Give confidence intervals, with the columns `lower`, `upper` and `method`.

        Args:
            level: The confidence level.
            method: "wald" or "profile", for the effect and the terms. An infinite estimate always
                gets the profile interval, and so does τ². `prediction` bounds the true effect of a
                new study, in models with a varying effect.

        Returns:
            The rows `effect`, `tau2`, `prediction` and each further term.

        Examples:
            >>> import hetmix as hm
            >>> fit = hm.mle.glmm(hm.datasets.load("caesarean"), kernel="profile")
            >>> fit.confint(method="profile")["method"].tolist()
            ['profile', 'profile', 't']
        """
        check_level(level)
        check_choice("method", method, ("wald", "profile"))
        rows = self._intervals(level, method)
        slopes = self._term_intervals(self._contrasts[1:], level, method)
        for term, interval in zip(self._terms[1:], slopes, strict=True):
            rows[f"`{term}`" if term in rows else term] = interval
        return interval_table(rows)

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        mean, se = self._fitted.estimates(self._fitted.layout.contrasts(matrix))
        lower, upper = wald_limits(mean, se, level)
        table = pd.DataFrame({"estimate": mean, "se": se, "lower": lower, "upper": upper})
        if self._fitted.likelihood.varying:
            table["prediction_lower"], table["prediction_upper"] = self._new_study(mean, se, level)
        return table

    @property
    def _terms(self) -> tuple[str, ...]:
        return self._fitted.layout.data.design.terms

    @property
    def _contrasts(self) -> Floats:
        return self._fitted.layout.contrasts(np.eye(len(self._terms)))

    def _wald_table(self) -> pd.DataFrame:
        estimate, se = self._fitted.estimates(self._contrasts)
        return coefficient_table(self._terms, estimate, np.diag(se**2))

    @cached_property
    def _lr_p_values(self) -> tuple[float, ...]:
        return tuple(
            float(chdtrc(1, self._fitted.deviance_at_zero(contrast)))
            for contrast in self._contrasts
        )

    def _study_moments(self) -> tuple[Floats, Floats]:
        return posterior.study_effects(self._fitted)

    def _new_study(self, mean: Any, se: Any, level: float) -> tuple[Any, Any]:
        """Return the prediction interval of Higgins, Thompson & Spiegelhalter (2009)."""
        df = self._fitted.layout.informative - len(self._terms) - 1
        if df < 1 or self._fitted.hides_tau:
            return wald_limits(mean, np.full_like(se, np.inf), level)
        return wald_limits(mean, np.sqrt(se**2 + self.tau2), level, df)

    def _intervals(self, level: float, method: str = "wald") -> dict[str, Interval]:
        (effect,) = self._term_intervals(self._contrasts[:1], level, method)
        return {"effect": effect, **self._heterogeneity_intervals(level)}

    def _term_intervals(self, contrasts: Floats, level: float, method: str) -> list[Interval]:
        if not len(contrasts):
            return []
        z = critical_value(level)
        estimates, errors = self._fitted.estimates(contrasts)
        return [
            Interval(estimate - z * se, estimate + z * se, "Wald")
            if method == "wald" and math.isfinite(estimate)
            else Interval(*self._fitted.profile_limits(contrast, z), "profile")
            for contrast, estimate, se in zip(
                contrasts, estimates.tolist(), errors.tolist(), strict=True
            )
        ]

    def _heterogeneity_intervals(self, level: float) -> Mapping[str, Interval]:
        if not self._fitted.likelihood.varying:
            return {"tau2": Interval(0.0, 0.0, "assumed")}
        low, high = self._new_study(self.effect, self.se, level)
        return {
            "tau2": Interval(*self._fitted.tau2_limits(critical_value(level)), "profile"),
            "prediction": Interval(float(low), float(high), "t"),
        }

    def _refit(self, studies: Studies) -> "GlmmFit":
        return self._fitter(studies)

    def _log_predictive(self, studies: Studies) -> Floats:
        if self._fitted.likelihood.baseline == "fixed":
            return super()._log_predictive(studies)
        return posterior.log_predictive(self._fitted, studies)

    def _simulate(self, rng: np.random.Generator) -> Studies:
        control, treat = posterior.latent_values(self._fitted, rng)
        return self._fitted.layout.data.kernel.draw(self.studies, control, treat, rng)

    def _details(self) -> list[str | pd.DataFrame]:
        named = {
            "mean baseline": self.baseline_mean,
            "baseline variance": self.baseline_variance,
            "correlation": self.correlation,
        }
        facts = [f"SE of the effect {number(self.se)}"]
        facts += [f"{name} {number(value)}" for name, value in named.items() if value is not None]
        return [", ".join(facts), *([] if self.formula is None else [self._wald_table()])]


def shared_fields(fitted: FittedGlmm, specification: Specification) -> dict[str, Any]:
    """Return the fields of a result that every model fills in the same way."""
    layout = fitted.layout
    likelihood = fitted.likelihood
    data = layout.data
    terms = len(layout.transform)
    contrasts = np.eye(terms + 4)[[0, terms]]
    contrasts[0, :terms] = layout.transform[0]
    (effect, mean), (se, _) = (values.tolist() for values in fitted.estimates(contrasts))
    fixed = likelihood.baseline == "fixed"
    return {
        "name": name_of(specification),
        "specification": specification,
        "studies": data.studies,
        "measure": data.measure,
        "effect": effect,
        "se": se,
        "baseline_mean": mean if likelihood.random_baseline else None,
        "kernel": data.kernel.name,
        "basis": basis_of(specification, data.kernel),
        "formula": data.design.formula,
        "loglik": fitted.loglik,
        "n_params": likelihood.free().shape[1] + (data.studies.k if fixed else 0),
        "_fitted": fitted,
        "_left_out": data.left_out,
    }
