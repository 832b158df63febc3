"""Selection models agree with metafor 3.8-1 and with the density as it is written down."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import hetmix as hm
from hetmix.core.fit import log_predictive
from hetmix.mle import selection_model
from hetmix.mle.classical.selection_likelihood import SelectionLikelihood

load = hm.datasets.load
HRT = load("hrt")


def plain_loglik(fit, mean, tau2, weight):
    """The log-likelihood with one step at a one-sided p of 0.025, from scipy's distributions."""
    sign = 1 if fit.direction == "positive" else -1
    y, v = sign * fit.studies.estimate, fit.studies.variance
    law, cut = stats.norm(sign * mean, np.sqrt(v + tau2)), stats.norm.isf(0.025) * np.sqrt(v)
    published = law.sf(cut) + weight * law.cdf(cut)
    return np.log(np.where(y > cut, 1, weight) * law.pdf(y) / published).sum()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        # Each call is selmodel(rma(yi, vi, method = "ML"), "stepfun", control = list(reltol =
        # 1e-14), ...) on the log odds ratios. Expected are beta, se, tau2, logLik, LRT and delta.
        # steps = 0.025, alternative = "less"
        ("respiratory", {}, [-0.822699, 0.2732358, 0.3576769, -27.29186, 6.019115, 0.1772689]),
        # steps = c(0.025, 0.5), alternative = "less"
        (
            "caesarean",
            {"steps": [0.025, 0.5]},
            [-1.2158, 0.2559595, 0.2494128, -81.4572, 4.513933, 2.638069, 1.938003],
        ),
        # steps = 0.05, alternative = "two.sided"
        (
            "hrt",
            {"direction": "both"},
            [0.03063791, 0.05191673, 0.0674105, -18.34758, 0.2826935, 0.7129885],
        ),
        # steps = c(0.025, 0.5), with method = "FE"
        (
            "smoking",
            {"steps": [0.025, 0.5], "method": "common"},
            [0.4616835, 0.06818171, 0, -40.59164, 3.565998, 0.5498123, 0.2667885],
        ),
        # steps = c(0.025, 0.5, 1), delta = c(1, 0.6, 0.3)
        (
            "hrt",
            {"steps": [0.025, 0.5, 1], "weights": [1, 0.6, 0.3]},
            [-0.1032146, 0.06199526, 0.07946286, -18.53246, math.nan, 0.6, 0.3],
        ),
        # steps = 0.025, with mods = ~ case_control
        (
            "hrt",
            {"formula": "case_control"},
            [0.0754264, 0.1114984, 0.06918736, -17.86395, 0.3483347, 0.6433252],
        ),
    ],
)
def test_estimates_are_those_of_metafor(name, options, expected):
    fit = selection_model(load(name), measure="OR", **options)
    weights = fit.selection["weight"].iloc[1:]
    found = [fit.effect, fit.se, fit.tau2, fit.loglik, fit.test.statistic, *weights]
    assert found == pytest.approx(expected, rel=1e-4, nan_ok=True)
    assert fit.converged and not fit.at_edge


def test_limits_and_criteria_are_those_of_metafor():
    """confint(), AIC() and BIC() of the first fit above."""
    fit = selection_model(load("respiratory"), measure="OR")
    found = [*fit.confint().loc["tau2"][:2], *fit.selection.iloc[1, 2:], fit.aic, fit.bic]
    expected = [0.063385, 1.167932, 0.040668, 0.708759, 60.58373, 63.85685]
    assert found == pytest.approx(expected, rel=1e-4)


def test_the_higher_of_two_peaks_is_found():
    """metafor stops at an effect of -0.3828, and finds the other peak only with method = "FE"."""
    fit = selection_model(load("magnesium"), measure="OR")
    assert [fit.effect, fit.tau2, fit.loglik] == pytest.approx([0.03767355, 0, -17.30121], rel=1e-4)
    assert plain_loglik(fit, -0.3828044, 0.1091707, 0.2433141) == pytest.approx(-18.84398)


@pytest.mark.parametrize("name", ["magnesium", "respiratory"])
def test_the_effects_limits_lie_where_the_profile_has_fallen(name):
    fit = selection_model(load(name), measure="OR")

    def profile(mean):
        def loss(x):
            return -plain_loglik(fit, mean, x[0] ** 2, np.exp(x[1]))

        return -min(optimize.minimize(loss, [tau, -1]).fun for tau in (0.01, 0.6))

    for limit in fit.confint(0.9).loc["effect"][:2]:
        assert 2 * (fit.loglik - profile(limit)) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


@pytest.mark.parametrize("two_sided", [False, True])
def test_derivatives_match_finite_differences(two_sided):
    matrix = np.column_stack([np.ones(HRT.k), HRT.covariates["case_control"]])
    likelihood = SelectionLikelihood(HRT.estimate, HRT.variance, matrix, [0.05, 0.4], two_sided)
    theta = np.array([0.1, -0.2, 0.0, -0.5, -1.0, 0.08])
    point = likelihood.at(theta)
    for place, step in enumerate(1e-6 * np.eye(6)):
        up, down = likelihood.at(theta + step), likelihood.at(theta - step)
        assert (up.value - down.value) / 2e-6 == pytest.approx(point.gradient[place], rel=1e-6)
        assert (up.gradient - down.gradient) / 2e-6 == pytest.approx(point.hessian[place], rel=1e-5)


def test_equal_weights_give_the_fit_without_selection():
    fit, plain = selection_model(HRT, weights=[1, 1]), hm.mle.inverse_variance(HRT, method="ML")
    assert [fit.effect, fit.tau2, fit.aic] == pytest.approx([plain.effect, plain.tau2, plain.aic])
    assert fit.study_effects["effect"].tolist() == pytest.approx(plain.study_effects["effect"])
    assert math.isnan(fit.test.p_value) and "assumed" in fit.notes[-1]


def test_the_studies_densities_add_up_to_the_likelihood():
    fit = selection_model(load("respiratory"), measure="OR")
    assert log_predictive(fit, fit.studies).sum() == pytest.approx(fit.loglik)


@pytest.mark.parametrize(
    ("estimate", "weights", "empty"),
    [
        ([2.5, 3.3, 3.0, 2.9, 2.2, 4.0], [1, 0], "0.025 to 1"),
        ([0.1, 0.5, -1.0, 1.2, 0.3, 0.0], [0, 1], "0 to 0.025"),
    ],
)
def test_an_empty_interval_has_a_weight_of_0_and_a_note(estimate, weights, empty):
    fit = selection_model(hm.Studies.from_effects(estimate, [1, 1.1, 0.9, 1, 0.8, 1]))
    assert fit.at_edge and fit.converged and fit.selection["weight"].tolist() == weights
    assert fit.selection.loc[empty, "lower"] == 0 < fit.selection.loc[empty, "upper"] < math.inf
    assert any(f"No study has a p-value from {empty}" in note for note in fit.notes)


def test_a_likelihood_without_a_maximum_says_so():
    studies = hm.Studies.from_effects([2.1, 2.3, 2.0, 2.9, 2.2, 4], [1, 1.1, 0.9, 1, 0.8, 1])
    fit = selection_model(studies)
    assert not fit.converged and "Do not use the estimates" in fit.notes[-1]
    assert fit.confint().loc["effect"][:2].tolist() == [-math.inf, math.inf]


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"steps": [0.5, 0.025]}, "rising p-values"),
        ({"steps": []}, "rising p-values"),
        ({"steps": "0.05"}, "rising p-values"),
        ({"steps": 5}, "between 0 and 1"),
        ({"weights": [1, 0.5, 0.2]}, "must be 2 numbers"),
        ({"weights": [1, 0]}, "above 0"),
        ({"direction": "less"}, "'positive', 'negative', 'both'"),
        ({"method": "REML"}, "'ML', 'common'"),
    ],
)
def test_a_bad_option_names_the_fix(options, fix):
    with pytest.raises(hm.InputError, match=fix):
        selection_model(HRT, **options)
