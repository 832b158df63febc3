"""Every fit has a specification, a distribution, predictions and study effects."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hetmix as hm
from hetmix.analysis.saved.migration import specification_from_name
from hetmix.core.distributions import Continuous, Discrete
from hetmix.core.kernels import term_table
from hetmix.core.separation import recession_of
from hetmix.core.shapes import StudentT
from hetmix.core.specification import name_of

SMOKING = hm.datasets.load("smoking").subset(range(0, 59, 3))
SHORT = {"draws": 200, "tune": 100, "chains": 2}


def bayesian(model, **options):
    return pytest.param(model, options | SHORT, marks=pytest.mark.pymc)


@pytest.mark.parametrize("formula", [None, "patch"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (hm.mle.glmm, {"kernel": "binomial"}),
        (hm.mle.mixture, {"kernel": "poisson", "components": 2}),
        (hm.mle.mixture, {"kernel": "profile", "components": 1}),
        (hm.mle.npmle, {"kernel": "hypergeometric"}),
        (hm.mle.inverse_variance, {"measure": "OR"}),
        (hm.mle.beta_binomial, {}),
        bayesian(hm.models.glmm, kernel="profile", df=4),
        bayesian(hm.models.mixture, kernel="binomial", components=2, sampler="gibbs"),
    ],
)
def test_predictions_and_study_effects(model, options, formula):
    fit = model(SMOKING, formula=formula, **options)
    table, own = fit.predict(), fit.study_effects
    assert fit.name == name_of(fit.specification)
    assert len(table) == len(own) == fit.k
    assert (table["lower"] < table["estimate"]).all() and (table["estimate"] < table["upper"]).all()
    assert (own["lower"] < own["effect"]).all() and (own["effect"] < own["upper"]).all()
    at_zero = fit.predict(pd.DataFrame({"patch": [0]}, index=["gum"])).loc["gum"]
    assert at_zero["estimate"] == pytest.approx(fit.effect)
    if "prediction_lower" in table:
        limits = fit.confint().loc["prediction", ["lower", "upper"]].tolist()
        assert at_zero[["prediction_lower", "prediction_upper"]].tolist() == pytest.approx(limits)


def test_a_pooled_fit_gives_every_study_its_one_effect():
    fit = hm.mle.mantel_haenszel(SMOKING, measure="RR")
    expected = [fit.effect, *fit.confint().loc["effect", ["lower", "upper"]]]
    assert fit.study_effects[["effect", "lower", "upper"]].to_numpy() == pytest.approx(
        np.tile(expected, (fit.k, 1))
    )
    assert (fit.distribution.kind, fit.distribution.quantile(0.3)) == ("point", fit.effect)


def test_one_normal_component_has_the_closed_form_limits():
    studies = hm.Studies.from_effects([0.1, 0.5, -0.2], [0.04, 0.1, 0.2])
    total = (1 / studies.variance).sum()
    expected = stats.norm.interval(
        0.95, (studies.estimate / studies.variance).sum() / total, total**-0.5
    )
    table = hm.mle.mixture(studies, kernel="normal", components=1).study_effects
    assert table[["lower", "upper"]].to_numpy() == pytest.approx(np.tile(expected, (3, 1)))


def test_a_study_that_may_belong_to_an_edge_component_has_no_lower_limit():
    fit = hm.mle.npmle(hm.datasets.load("caesarean"), kernel="poisson")
    assert (np.isneginf(fit.study_effects["lower"]) == (fit.membership[0] > 0.025)).all()


def test_shrunken_estimates_are_those_of_metafor():
    """blup(rma(yi, vi)) in metafor."""
    studies = hm.Studies.from_effects([0.1, 0.9, -0.4, 0.5], [0.04, 0.1, 0.2, 0.05])
    table = hm.mle.inverse_variance(studies).study_effects
    assert table["effect"].tolist() == pytest.approx([0.15276, 0.64757, 0.03959, 0.45037], abs=1e-4)
    assert table["se"].tolist() == pytest.approx([0.18299, 0.25764, 0.31285, 0.20037], abs=1e-4)


def test_a_normal_distribution_is_scipy_s():
    fit = hm.mle.glmm(hm.datasets.load("respiratory"), kernel="profile")
    ours, theirs = fit.distribution, stats.norm(fit.effect, math.sqrt(fit.tau2))
    assert (ours.kind, ours.mean, ours.variance) == ("normal", fit.effect, pytest.approx(fit.tau2))
    assert ours.cdf([-1, 0]) == pytest.approx(theirs.cdf([-1, 0]))
    assert ours.quantile([1e-6, 0.4]) == pytest.approx(theirs.ppf([1e-6, 0.4]))
    assert stats.kstest(ours.draws(2000), theirs.cdf).pvalue > 0.01


def test_a_t_distribution_is_scipy_s():
    ours = Continuous(StudentT(5), np.array([1.0]), np.array([2.0]), np.ones(1))
    theirs = stats.t(5, 1, 2 * math.sqrt(3 / 5))
    assert (ours.kind, ours.variance) == ("t", pytest.approx(theirs.var()))
    assert ours.quantile(0.99) == pytest.approx(theirs.ppf(0.99))
    assert stats.kstest(ours.draws(2000), theirs.cdf).pvalue > 0.01


def test_a_discrete_distribution_leaves_out_what_is_undefined():
    points = Discrete(np.array([2.0, np.nan, -1.0]), np.array([0.2, 0.2, 0.6]))
    assert [points.mean, points.variance] == pytest.approx([-0.25, 0.75 * 0.25 * 9])
    assert points.cdf([-2, -1, 1, 2]) == pytest.approx([0, 0.75, 0.75, 1])
    assert points.quantile([0.7, 0.8]).tolist() == [-1, 2]
    assert (points.draws(4000) == 2).mean() == pytest.approx(0.25, abs=0.03)
    with pytest.raises(hm.InputError, match="between 0 and 1"):
        points.quantile(95)


@pytest.mark.parametrize("formula", [None, "patch"])
def test_the_beta_binomial_model_has_no_distribution_to_draw(formula):
    fit = hm.mle.beta_binomial(SMOKING, formula=formula)
    with pytest.raises(hm.InputError, match="no distribution of effects"):
        hm.reporting.plots.distribution(fit, ax=Figure().subplots())


@pytest.mark.pymc
def test_both_schools_take_components_that_have_nothing_to_differ_in():
    options = {"kernel": "profile", "effect": "common", "components": 2}
    likelihood = hm.mle.mixture(SMOKING, **options)
    posterior = hm.models.mixture(SMOKING, **options, sampler="gibbs")
    assert replace(posterior.specification, school="likelihood") == likelihood.specification
    assert (posterior.effect, posterior.tau2) == (pytest.approx(likelihood.effect, abs=0.01), 0)
    assert set(likelihood.notes) <= set(posterior.notes)


def test_an_unknown_kernel_code_fails():
    with pytest.raises(ValueError, match="No kernel"):
        term_table(99, np.ones((1, 2, 4)), 1, np.zeros((1, 1)))


def test_a_file_saved_without_specifications_gets_them_from_its_names():
    saved = json.loads(
        (Path(__file__).parents[1] / "analysis/saved_version_1.json").read_text("utf-8")
    )
    fits = hm.analyse(hm.datasets.load("respiratory")).fits
    for row in saved["models"]:
        found, expected = specification_from_name(row), fits[row["name"]].specification
        # One component has one effect, whichever was asked for.
        assert (found.varies, replace(found, effect=expected.effect)) == (expected.varies, expected)


def test_recession_finds_each_predictor_that_can_escape():
    # Level a is pinned, b has only falling studies, and c has one of each.
    rows = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1.0]])
    found = recession_of(rows, np.array([0, -1, -1, -1, 1.0]))
    assert found.escaping.tolist() == [False, True, True, False, False]
    assert found.limits(np.eye(3)).tolist() == [0, -np.inf, 0]
