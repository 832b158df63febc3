"""Values from exact integration, and the GLMM and profile-regression tables of the papers."""

import numpy as np
import pytest
from reference import exact_glmm
from scipy import stats

from hetmix import datasets
from hetmix.mle import glmm


@pytest.mark.parametrize(("name", "kernel", "expected"), exact_glmm.stored())
def test_exact_integration(name, kernel, expected):
    fit = glmm(datasets.load(name), kernel=kernel)
    assert fit.converged
    assert (fit.loglik, fit.effect, fit.tau2) == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize(("name", "kernel", "expected"), exact_glmm.stored())
def test_the_stored_values_are_what_their_script_computes(name, kernel, expected):
    assert exact_glmm.maximum(name, kernel) == expected


@pytest.mark.parametrize(
    ("kernel", "loglik", "ratios", "aic"),
    [
        ("poisson", -25.6115, (1.8391, 1.2197, 2.7733), 69.22),
        ("binomial", -25.4507, (2.0854, 1.3315, 3.2661), 68.90),
    ],
)
@pytest.mark.parametrize("effect", ["common", "varying"])
def test_fixed_baselines_of_holling_tables_2_and_3(kernel, loglik, ratios, aic, effect):
    fit = glmm(
        datasets.load("bibliotherapy"), kernel=kernel, baseline="fixed", effect=effect, quadrature=1
    )
    assert fit.tau2 == 0
    assert fit.basis == "fixed baselines"
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert np.exp([fit.effect, *fit.confint().loc["effect"].iloc[:2]]) == pytest.approx(
        ratios, abs=1e-4
    )
    assert fit.aic == pytest.approx(aic + 2 * (effect == "varying"), abs=0.005)


@pytest.mark.parametrize(
    ("kernel", "tau2", "upper"), [("poisson", 0.0660, 1.205), ("binomial", 0.1699, 1.772)]
)
def test_profile_interval_of_tau2_is_that_of_lme4(kernel, tau2, upper):
    fit = glmm(datasets.load("bibliotherapy"), kernel=kernel, quadrature=1)
    assert fit.tau2 == pytest.approx(tau2, abs=1e-4)
    assert fit.confint().loc["tau2"].tolist() == [0, pytest.approx(upper, abs=1e-3), "profile"]


# Böhning (2006), Table 7: the log-likelihood without its constants, the estimates and their
# standard errors.
TABLE_7 = {
    None: (-17218.814, [0.4483], [0.0392]),
    "high_support": (-17218.725, [0.4700, -0.0343], [0.0647, 0.0813]),
    "patch": (-17215.405, [0.3850, 0.2301], [0.0459, 0.0887]),
    "patch + high_support": (-17214.837, [0.4356, 0.2526, -0.0893], [0.0661, 0.0912, 0.0838]),
    "patch * high_support": (
        -17214.655,
        [0.4222, 0.3558, -0.0657, -0.1328],
        [0.0697, 0.1950, 0.0926, 0.2207],
    ),
}


@pytest.mark.parametrize("formula", TABLE_7)
def test_profile_regression(formula):
    studies, (loglik, estimates, errors) = datasets.load("smoking"), TABLE_7[formula]
    fit = glmm(studies, kernel="profile", effect="common", formula=formula)
    table, eta = fit.coefficients, fit.predict()["estimate"].to_numpy()
    total = studies.events_treat + studies.events_control
    bare = studies.events_treat @ eta - total @ np.log(
        studies.n_control + studies.n_treat * np.exp(eta)
    )
    assert bare == pytest.approx(loglik, abs=1e-3)
    assert table["estimate"].tolist() == pytest.approx(estimates, abs=6e-5)
    assert table["se"].tolist() == pytest.approx(errors, abs=6e-5)
    assert table["p_value"].tolist() == pytest.approx(
        2 * stats.norm.sf(np.abs(estimates) / errors), abs=1e-3
    )


def test_likelihood_ratio_tests_follow_from_table_7():
    fit = glmm(
        datasets.load("smoking"), kernel="profile", effect="common", formula="patch + high_support"
    )
    full = TABLE_7["patch + high_support"][0]
    for term, other in (("patch", "high_support"), ("high_support", "patch")):
        expected = stats.chi2.sf(2 * (full - TABLE_7[other][0]), 1)
        assert fit.coefficients.loc[term, "lr_p_value"] == pytest.approx(expected, rel=2e-3)
