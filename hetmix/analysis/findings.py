"""The standard set with everything that is computed from it: its rows, and its tests."""

import math
from collections.abc import Mapping
from functools import cached_property

from hetmix._text.errors import InputError
from hetmix.analysis.absolute import Absolute, absolute_effect
from hetmix.analysis.estimate import Estimate
from hetmix.analysis.exact_limit import exact_limits, widen
from hetmix.analysis.report import ModelResult
from hetmix.analysis.standard_set import Settings, StandardSet
from hetmix.analysis.subgroups import reviews_subgroups, subgroups_record
from hetmix.comparisons import analytic_tests
from hetmix.comparisons.table import Row, comparison_rows
from hetmix.core.fit import intervals_of
from hetmix.core.formulas import design_for
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.wald import coefficient_table, wald_limits
from hetmix.mle import InverseVarianceFit
from hetmix.models import ShapeAverageFit
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.measures import scale_for

SIGNIFICANT = 0.05


class Findings:
    def __init__(self, fitted: StandardSet, settings: Settings) -> None:
        self.fitted = fitted
        self.settings = settings
        self.studies = fitted.studies
        self.measure = settings.measure
        self.scale = scale_for(self.measure)
        self.one_arm = self.studies.kind in ONE_ARM
        self.two_arms = self.studies.kind in TWO_ARMS  # of counts
        self.level = settings.level
        named = list(fitted.fits.items())
        self.rows = comparison_rows(named, "studies", self.level, None if settings.bayes else False)
        self.exact = exact_limits(self.studies, self.measure, self.level)
        if self.exact:
            for row in self.rows:
                widen(row, fitted.fits[row["name"]], self.exact)
        self.models: Mapping[str, ModelResult] = {
            row["name"]: ModelResult.of(row, fitted.fits[row["name"]].specification)
            for row in self.rows
        }

    def role(self, role: str) -> ModelResult | None:
        return self.models.get(self.fitted.roles.get(role, ""))

    @property
    def headline(self) -> ShapeAverageFit:
        fit = self.fitted.fits[self.fitted.roles["headline"]]
        assert isinstance(fit, ShapeAverageFit)
        return fit

    @cached_property
    def answer(self) -> Row:
        """What the summary quotes of the headline, beyond its row of the comparison."""
        intervals = intervals_of(self.headline, self.level)
        return {
            "name": self.headline.name,
            "informative_studies": self.informative,
            "i2": self.i2,
            "tau": math.sqrt(self.headline.tau2),
            "tau_lower": intervals["tau"].lower,
            "tau_upper": intervals["tau"].upper,
            "prediction_lower": intervals["prediction"].lower,
            "prediction_upper": intervals["prediction"].upper,
            "prob_new_negative": self.headline.prob_new_negative,
            "priors": {name: repr(prior) for name, prior in self.headline.priors.items()},
            "shapes": self.headline.shapes["posterior"].to_dict(),
        }

    @property
    def tau(self) -> Estimate:
        return Estimate(self.answer["tau"], self.answer["tau_lower"], self.answer["tau_upper"])

    @property
    def absolute(self) -> Absolute | None:
        effect = self.models[self.headline.name].effect
        return absolute_effect(self.studies, self.measure, effect, self.settings.baseline_risk)

    @cached_property
    def subgroups(self) -> Row | None:
        by = self.settings.by or reviews_subgroups(self.studies)
        return None if by is None else subgroups_record(self.studies, by, self.headline, self.level)

    @cached_property
    def data(self) -> ModelData:
        return prepare(self.studies, self.fitted.conditional, self.measure)

    @property
    def informative(self) -> int:
        return int(self.data.edges.informative.sum())

    @property
    def i2(self) -> float:
        """From Cochran's Q, as other programs give it."""
        fit = self.fitted.fits.get(self.fitted.roles.get("two_stage", ""))
        return fit.i2 if isinstance(fit, InverseVarianceFit) else math.nan

    @cached_property
    def _residuals(self) -> analytic_tests.Residuals:
        common = self.models[self.fitted.roles["conditional_homogeneous"]]
        return analytic_tests.residuals_of(self.data, common.effect.value)

    @cached_property
    def baseline_test(self) -> analytic_tests.SlopeTest:
        return analytic_tests.baseline_test(self.data, self._residuals)

    @cached_property
    def p_values(self) -> dict[str, float]:
        found = {"heterogeneity": analytic_tests.heterogeneity_p_value(self.data, self._residuals)}
        if self.two_arms:
            found["baseline"] = self.baseline_test.p_value
        if self.settings.formula is not None:
            found["formula"] = self._formula_test.p_value
        if self.subgroups:
            found["subgroups"] = self.subgroups["test"]["p_value"]
        return found

    @cached_property
    def _formula_test(self) -> analytic_tests.SlopeTest:
        if self.one_arm:
            return analytic_tests.counts_slope_test(self.studies, str(self.settings.formula))
        try:
            data = prepare(self.studies, "normal", self.measure, self.settings.formula)
        except InputError:
            # The studies that have an estimate are too few for these terms.
            return analytic_tests.UNTESTED
        if data.design.terms != design_for(self.studies, self.settings.formula).terms:
            # A whole level has no estimate, so the test would be of another formula.
            return analytic_tests.UNTESTED
        scaling = data.scaling(uncorrelated=True)
        matrix = data.design.matrix @ scaling
        test = analytic_tests.slope_test(data.studies.estimate, data.studies.variance, matrix)
        if not test.df:
            return test
        covariance = scaling @ test.covariance @ scaling.T
        return test._replace(coefficients=scaling @ test.coefficients, covariance=covariance)

    def terms(self) -> list[Row]:
        """The coefficients of the regression that the formula's test is of."""
        if self.settings.formula is None or not self._formula_test.df:
            return []
        test = self._formula_test
        names = design_for(self.studies, self.settings.formula).terms
        table = coefficient_table(names, test.coefficients, test.covariance, test.df)
        table["lower"], table["upper"] = wald_limits(
            table["estimate"], table["se"], self.level, test.df
        )
        return table.reset_index().to_dict("records")

    def ranked(self, role: str, criterion: str) -> list[ModelResult]:
        """The fits without a formula on this role's basis: best first, and of equals
        the simplest.
        """
        anchor = self.role(role)

        def loss(model: ModelResult) -> float:
            return (
                -model.scores[criterion] if criterion == "elpd_loo" else getattr(model, criterion)
            )

        rivals = [
            model
            for model in self.models.values()
            if anchor and model.basis == anchor.basis and math.isfinite(loss(model))
            if model.specification.formula is None
            if criterion == "elpd_loo" or model.specification.penalty is None
        ]
        return sorted(rivals, key=lambda model: round(loss(model), 6))

    def preferred(self) -> dict[str, str]:
        """The best model without covariates on the main basis, by each criterion with rivals."""
        criteria = ("aic", "bic", "elpd_loo")
        rankings = {name: self.ranked("normal", name) for name in criteria}
        return {name: models[0].name for name, models in rankings.items() if len(models) > 1}

    def explained(self) -> dict[str, float] | None:
        """The covariates' share of τ², and of the NPMLE's gain in log-likelihood."""
        roles = (
            "conditional_homogeneous",
            "conditional_npmle",
            "regression",
            "conditional_normal",
            "residual",
        )
        models = [model for role in roles if (model := self.role(role))]
        if len(models) < len(roles):
            return None
        homogeneous, npmle, regression, normal, residual = models
        total = normal.tau2.value
        share = max(1 - residual.tau2.value / total, 0.0) if 0 < total < math.inf else math.nan
        return {
            "loglik_gain_npmle": npmle.loglik - homogeneous.loglik,
            "loglik_gain_regression": regression.loglik - homogeneous.loglik,
            "tau2_total": total,
            "tau2_residual": residual.tau2.value,
            "tau2_share": share,
        }


def is_significant(p_value: float) -> bool:
    """As it is printed: a reader must never see p = 0.050 beside a claim."""
    return float(f"{p_value:.2g}") < SIGNIFICANT
