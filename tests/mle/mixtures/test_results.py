"""What a mixture reports: its members, its edges, its notes and its refusals."""

import dataclasses
import pickle

import brute_force
import numpy as np
import pytest
from sample_data import DEGENERATE, counts
from scipy.special import logsumexp, softmax

import hetmix as hm
from hetmix.core.kernels import KERNELS
from hetmix.mle import mixture, npmle

BIBLIOTHERAPY = hm.datasets.load("bibliotherapy")


def test_summaries_follow_from_the_support():
    fit = mixture(BIBLIOTHERAPY, kernel="binomial", components=3)
    support, membership = fit.support, softmax(brute_force.log_joint(fit), axis=1)
    weight, effect = support["weight"], support["effect"]
    np.testing.assert_allclose(effect, support["treat"] - support["control"])
    np.testing.assert_allclose(fit.membership, membership, atol=1e-12)
    np.testing.assert_allclose(fit.study_effects["effect"], membership @ effect)
    assert fit.classification.tolist() == membership.argmax(axis=1).tolist()
    assert (fit.effect, fit.tau2) == pytest.approx(
        (weight @ effect, weight @ (effect - weight @ effect) ** 2)
    )
    assert fit.baseline_variance == pytest.approx(
        np.cov(support["control"], aweights=weight, ddof=0)
    )
    assert (fit.n_params, fit.bic) == (8, pytest.approx(-2 * fit.loglik + 8 * np.log(8)))


def test_the_gradient_function_is_its_definition():
    fit, control, effect = (
        mixture(BIBLIOTHERAPY, kernel="poisson", components=2),
        np.array([-np.inf, -3, -1]),
        0.4,
    )
    fitted = logsumexp(brute_force.log_joint(fit), axis=1, keepdims=True)
    expected = np.exp(
        brute_force.density("poisson", BIBLIOTHERAPY, control, control + effect) - fitted
    ).mean(axis=0)
    np.testing.assert_allclose(fit.gradient(effect, control=control), expected)
    np.testing.assert_allclose(
        fit.gradient(control=fit.support["control"], treat=fit.support["treat"]), 1
    )
    with pytest.raises(hm.InputError, match="give control"):
        fit.gradient(0.4)


def test_one_arm_at_the_edge_makes_tau2_infinite_and_the_penalty_mends_it():
    fit, mended = (
        npmle(hm.datasets.load("caesarean"), kernel="poisson", penalty=sd) for sd in (None, 1)
    )
    assert (fit.effect, fit.tau2, fit.support["treat"].min(), fit.at_edge) == (
        -np.inf,
        np.inf,
        -np.inf,
        True,
    )
    assert "τ² is infinite" in " ".join(fit.notes)
    assert 0 < mended.tau2 < 1
    assert "stabilised" in mended.name


def test_both_arms_at_the_edge_leave_that_component_out_of_the_moments():
    fit = npmle(BIBLIOTHERAPY, kernel="binomial")
    edge, rest = fit.support.iloc[-1], fit.support.iloc[:-1]
    assert (edge["control"], edge["treat"], np.isnan(edge["effect"])) == (-np.inf, -np.inf, True)
    assert fit.effect == pytest.approx(np.average(rest["effect"], weights=rest["weight"]))
    assert "over the other components" in " ".join(fit.notes)


def test_fewer_distinct_points_are_said():
    fit = mixture(hm.datasets.load("lidocaine"), kernel="profile", components=3)
    assert (len(fit.support), fit.components, fit.n_params, fit.tau2) == (1, 3, 5, 0)
    assert "only 1 distinct point" in fit.notes[0]


def test_a_tau2_that_rests_on_one_study_names_it():
    studies = counts(
        [20, 22, 19, 21, 90], [200] * 5, [20, 21, 22, 19, 20], [200] * 5, labels=list("ABCDE")
    )
    assert "rests on one study (E)" in " ".join(
        mixture(studies, kernel="profile", components=2).notes
    )


def explanation(fit):
    """Return the words that a note must have if the effect or τ² is not finite."""
    if np.isinf(fit.tau2):
        return "τ² is infinite"
    if np.isinf(fit.effect):
        return f"The effect is {fit.effect:+}"
    return "The data say nothing about the effect" if np.isnan(fit.effect + fit.tau2) else ""


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_input_gets_an_answer_with_a_note(name):
    studies = DEGENERATE[name]
    for kernel in (kernel for kernel, record in KERNELS.items() if studies.kind in record.kinds):
        if (name, kernel) == ("no events", "normal"):
            continue
        for options in ({}, {"penalty": 1}, {"effect": "common"}):
            for fit in (
                mixture(studies, kernel=kernel, components=2, **options),
                npmle(studies, kernel=kernel, **options),
            ):
                assert fit.converged, fit
                assert np.isfinite(fit.loglik)
                assert explanation(fit) in " ".join(fit.notes), fit
                assert not (
                    np.abs(fit.support["effect"]).between(15, 1e300).any()
                    and studies.kind != "effects"
                ), fit
                limits = fit.confint()
                assert (limits["lower"] <= limits["upper"]).all(), (fit, limits)
                assert not limits.loc["effect", "lower"] > fit.effect
                assert not limits.loc["effect", "upper"] < fit.effect
        assert npmle(studies, kernel=kernel).max_gradient <= 1 + 1e-6


@pytest.mark.parametrize("kernel", ["poisson", "binomial", "profile", "hypergeometric"])
def test_one_sided_and_empty_data(kernel):
    effects = [
        mixture(DEGENERATE[name], kernel=kernel, components=1).effect
        for name in ("none treated", "none in control", "no events")
    ]
    np.testing.assert_equal(effects, [-np.inf, np.inf, np.nan])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 0}, "from 1 to 50"),
        ({"components": 51}, "from 1 to 50"),
        ({"components": 2.5}, "whole number"),
        ({"effect": "random"}, "'varying', 'common'"),
        ({"penalty": 0}, "positive"),
        ({"kernel": "gamma"}, "'poisson', 'binomial'"),
        ({"kernel": "profile", "level": "arm"}, "no separate arms"),
        ({"slopes": "varying"}, "needs a formula"),
    ],
)
def test_bad_arguments_name_the_fix(options, message):
    with pytest.raises(hm.InputError, match=message):
        mixture(BIBLIOTHERAPY, **{"kernel": "poisson", "components": 2, **options})


def test_a_fit_is_immutable_and_survives_pickling():
    fit = mixture(BIBLIOTHERAPY, kernel="poisson", components=2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.effect = 0
    table = fit.support
    table.iloc[0, 0] = 9
    assert fit.support["weight"].sum() == pytest.approx(1)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    assert "<table" in fit._repr_html_()


def test_coefficients_with_one_component_are_weighted_least_squares():
    hrt = hm.datasets.load("hrt")
    fit = mixture(hrt, kernel="normal", components=1, formula="case_control")
    x = np.column_stack([np.ones(36), hrt.covariates["case_control"]])
    covariance = np.linalg.inv(x.T @ (x / hrt.variance[:, None]))
    estimate = covariance @ x.T @ (hrt.estimate / hrt.variance)
    np.testing.assert_allclose(
        fit.coefficients[["estimate", "se"]].T, [estimate, np.sqrt(np.diag(covariance))]
    )
    assert fit.predict({"case_control": 1})["estimate"].item() == pytest.approx(estimate.sum())


def test_simulated_studies_have_the_fitted_mean():
    fit, rng = mixture(BIBLIOTHERAPY, kernel="poisson", components=2), np.random.default_rng(0)
    rate = np.mean([fit._simulate(rng).events_treat / BIBLIOTHERAPY.n_treat for _ in range(2000)])
    assert rate == pytest.approx(fit.support["weight"] @ np.exp(fit.support["treat"]), rel=0.03)
