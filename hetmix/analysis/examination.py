"""From the standard set of fits to the findings: the comparison, the tests and the sentences."""

import math
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version

from hetmix._version import __version__
from hetmix.analysis.findings import Findings, Headline, ModelResult
from hetmix.analysis.sentences.cautions import cautions
from hetmix.analysis.sentences.summary import answers, not_normal
from hetmix.analysis.settings import Settings
from hetmix.analysis.small_studies import contradiction_of, is_asked, small_studies_of
from hetmix.analysis.standard_set import StandardSet
from hetmix.analysis.subgroups import reviews_subgroups, subgroups_of
from hetmix.comparisons import analytic_tests
from hetmix.comparisons.covariate_tests import formula_test
from hetmix.comparisons.table import Row, comparison_rows
from hetmix.core.exact_limit import exact_limits, reaching
from hetmix.core.fit import Fit, intervals_of
from hetmix.core.formulas import design_for
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.term_labels import term_labels
from hetmix.mle.random_effects import GlmmFit, control_risk
from hetmix.models.averaging.summed_fit import coefficient_table
from hetmix.studies.kinds import TWO_ARMS

WIDENED = (
    "The finite limit of the interval for the effect is at least as far out as the exact "
    "conditional one."
)


def examine(fitted: StandardSet, settings: Settings) -> Findings:
    studies, formula = fitted.studies, settings.formula
    data = prepare(studies, fitted.conditional, settings.measure)
    common = fitted.fits[fitted.roles["conditional_homogeneous"]]
    residuals = analytic_tests.residuals_of(data, common.effect)
    p_values = {"heterogeneity": analytic_tests.heterogeneity_p_value(data, residuals)}
    headline = _headline(fitted, data, settings.level)
    if studies.kind in TWO_ARMS:
        pooled = analytic_tests.baseline_test(studies, residuals)
        p_values["baseline"] = pooled.p_value
        slope, p_values["control_risk"] = _by_control_risk(fitted)
        headline = headline._replace(baseline_slope=pooled.slope, control_risk_slope=slope)
    labels: Mapping[str, str] = {}
    if formula is not None:
        p_values["formula"] = formula_test(studies, settings.measure, formula).p_value
        labels = term_labels(design_for(studies, formula))
    regression = fitted.regression
    subgroups = None
    if by := settings.by or reviews_subgroups(studies):
        subgroups = subgroups_of(studies, by, fitted.headline, settings.level)
        p_values["subgroups"] = subgroups.test.p_value
    small_studies = None
    if is_asked(studies):
        test = analytic_tests.small_study_test(studies, settings.measure, residuals)
        p_values["small_studies"] = test.p_value
        small_studies = small_studies_of(test.slope, fitted.bias_adjusted, settings.level)
    found = Findings(
        studies=studies,
        settings=settings,
        versions=_versions(settings.bayes),
        models=_models(fitted, settings),
        roles=fitted.roles,
        stabilised=fitted.stabilised,
        headline=headline,
        p_values=p_values,
        terms=regression and coefficient_table(regression, settings.level),
        term_labels=labels,
        subgroups=subgroups,
        small_studies=small_studies,
        contradiction=contradiction_of(studies, fitted.headline, residuals, settings.level),
    )
    # These are read off the models' rows, and the sentences off all the rest.
    headline = headline._replace(not_normal=not_normal(found, headline))
    found = replace(
        found, headline=headline, explained=_explained(found), preferred=_preferred(found)
    )
    answered = answers(found, headline)
    return replace(
        found,
        answers=answered,
        summary=tuple(sentence for sentences in answered.values() for sentence in sentences),
        cautions=cautions(found, headline, fitted),
    )


def _models(fitted: StandardSet, settings: Settings) -> dict[str, ModelResult]:
    scored = None if settings.bayes else False
    rows = comparison_rows(list(fitted.fits.items()), "studies", settings.level, scored)
    exact = exact_limits(fitted.studies, settings.measure, settings.level)
    models = {}
    for row, fit in zip(rows, fitted.fits.values(), strict=True):
        if exact:
            _widen(row, fit, exact)
        model = fit.specification
        is_npmle = (model.school, model.mixing, model.penalty) == (
            "likelihood",
            "nonparametric",
            None,
        )
        models[row["name"]] = ModelResult.of(
            row,
            model,
            support=getattr(fit, "support", None),
            max_gradient=getattr(fit, "max_gradient", None) if is_npmle else None,
            coefficients=None if fit.formula is None else getattr(fit, "coefficients", None),
        )
    return models


def _widen(row: Row, fit: Fit, limits: tuple[float, float]) -> None:
    """Give a likelihood fit of the counts, without a formula, an interval that holds this one."""
    model = fit.specification
    if model.school != "likelihood" or model.formula or fit.studies.kind == "effects":
        return
    own = row["effect_lower"], row["effect_upper"]
    row["effect_lower"], row["effect_upper"] = reaching(*own, limits)
    row["notes"] = (*row["notes"], WIDENED)


def _headline(fitted: StandardSet, data: ModelData, level: float) -> Headline:
    fit = fitted.headline
    intervals = intervals_of(fit, level)
    two_stage = fitted.fits.get(fitted.roles.get("two_stage", ""))
    return Headline(
        name=fit.name,
        informative_studies=int(data.edges.informative.sum()),
        i2=getattr(two_stage, "i2", math.nan),
        tau=math.sqrt(fit.tau2),
        tau_lower=intervals["tau"].lower,
        tau_upper=intervals["tau"].upper,
        prediction_lower=intervals["prediction"].lower,
        prediction_upper=intervals["prediction"].upper,
        prob_new_negative=fit.prob_new_negative,
        priors={name: repr(prior) for name, prior in fit.priors.items()},
        shapes=fit.shapes["posterior"].to_dict(),
    )


def _by_control_risk(fitted: StandardSet) -> tuple[float, float]:
    """Give the slope of the effect on the control arm's true risk, and its p-value."""
    independent = fitted.fits.get(fitted.roles.get("normal", ""))
    if not isinstance(independent, GlmmFit) or fitted.studies.k < 3:
        return math.nan, math.nan
    fit = control_risk.against(independent)
    return fit.slope - 1, fit.slope_p_value if fit.converged else math.nan


def _preferred(findings: Findings) -> dict[str, str]:
    """Name the best model without covariates on the main basis, by each criterion with rivals."""
    rankings = {name: findings.ranked("normal", name) for name in ("aic", "bic", "elpd_loo")}
    return {name: models[0].name for name, models in rankings.items() if len(models) > 1}


def _explained(findings: Findings) -> dict[str, float] | None:
    """Give the covariates' share of τ², and of the NPMLE's gain in log-likelihood."""
    homogeneous, npmle, normal = (
        findings.role(f"conditional_{role}") for role in ("homogeneous", "npmle", "normal")
    )
    regression, residual = findings.role("regression"), findings.role("residual")
    if not (homogeneous and npmle and normal and regression and residual):
        return None
    total = normal.tau2.value
    share = max(1 - residual.tau2.value / total, 0.0) if 0 < total < math.inf else math.nan
    return {
        "loglik_gain_npmle": npmle.loglik - homogeneous.loglik,
        "loglik_gain_regression": regression.loglik - homogeneous.loglik,
        "tau2_total": total,
        "tau2_residual": residual.tau2.value,
        "tau2_share": share,
    }


def _versions(bayes: bool) -> dict[str, str]:
    found = {"hetmix": __version__, "python": platform.python_version()}
    samplers = ("pymc", "nutpie", "arviz") if bayes else ()
    for name in ("numpy", "scipy", "pandas", "numba", *samplers):
        with suppress(PackageNotFoundError):
            found[name] = sys.modules[name].__version__ if name in sys.modules else version(name)
    return found
