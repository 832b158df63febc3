"""Closed forms, brute-force searches and invariances."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, stats

import hetmix as hm
from hetmix.mle import (
    crude,
    inverse_variance,
    mantel_haenszel,
    meta_regression,
    peto,
    publication_bias,
)
from hetmix.mle.classical import risk_ratio
from hetmix.studies.table import arms

METHODS = ["common", "DL", "PM", "ML", "REML"]
ESTIMATORS = {
    **{
        f"{estimator.__name__} {measure}": lambda s, f=estimator, m=measure: f(s, measure=m)
        for estimator in (crude, mantel_haenszel)
        for measure in ("RR", "OR")
    },
    "peto": peto,
    **{
        method: lambda s, m=method: inverse_variance(s, measure="OR", method=m)
        for method in METHODS
    },
    "hartung-knapp": lambda s: inverse_variance(s, measure="RR", hartung_knapp=True),
}
CAESAREAN, CHOLESTEROL = hm.datasets.load("caesarean"), hm.datasets.load("cholesterol")


def limits(fit):
    return fit.confint()[["lower", "upper"]].to_numpy()


def test_crude_ratios_are_those_of_the_summed_table():
    studies = hm.Studies.from_counts([4, 6], [40, 60], [15, 5], [30, 20])
    risk, odds = crude(studies, measure="RR"), crude(studies, measure="OR")
    assert (np.exp(risk.effect), risk.se**2) == pytest.approx(
        (0.25, 1 / 10 - 1 / 100 + 1 / 20 - 1 / 50)
    )
    assert (np.exp(odds.effect), odds.se**2) == pytest.approx(
        (1 / 6, 1 / 10 + 1 / 90 + 1 / 20 + 1 / 30)
    )
    rate = crude(hm.Studies.from_person_time(*arms(studies)), measure="RR")
    assert (np.exp(rate.effect), rate.se**2) == pytest.approx((0.25, 1 / 10 + 1 / 20))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_row_order_changes_nothing_and_swapping_arms_negates(name):
    fit = ESTIMATORS[name](CAESAREAN)
    shuffled = ESTIMATORS[name](CAESAREAN.subset(np.random.default_rng(1).permutation(61)))
    assert (shuffled.effect, shuffled.se, shuffled.tau2, shuffled.q) == (
        fit.effect,
        fit.se,
        fit.tau2,
        fit.q,
    )
    a, n_treat, c, n_control = arms(CAESAREAN)
    swapped = ESTIMATORS[name](hm.Studies.from_counts(c, n_control, a, n_treat))
    assert (-swapped.effect, swapped.se, swapped.tau2, swapped.q) == pytest.approx(
        (fit.effect, fit.se, fit.tau2, fit.q)
    )
    assert fit.weights.sum() == pytest.approx(1)
    again = fit._refit(fit.studies)
    assert (again.name, again.effect, again.se) == (fit.name, fit.effect, fit.se)
    assert fit.name in repr(fit)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("estimator", [crude, mantel_haenszel, inverse_variance])
def test_the_unit_of_person_time_does_not_matter(estimator, factor):
    a, time_treat, c, time_control = arms(CHOLESTEROL)
    rescaled = hm.Studies.from_person_time(a, time_treat * factor, c, time_control * factor)
    assert limits(estimator(rescaled, measure="RR")) == pytest.approx(
        limits(estimator(CHOLESTEROL, measure="RR"))
    )


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("method", METHODS)
def test_the_unit_of_estimates_does_not_matter(method, unit):
    hrt = hm.datasets.load("hrt")
    fit = inverse_variance(hrt, method=method)
    other = inverse_variance(
        hm.Studies.from_effects(hrt.estimate * unit, hrt.variance * unit**2), method=method
    )
    assert limits(other)[0] / unit == pytest.approx(limits(fit)[0])
    assert limits(other)[1] / unit**2 == pytest.approx(limits(fit)[1])


def profile_loglik(y, v, matrix, tau2, restricted):
    weight = 1 / (v + tau2[:, None])
    information = np.einsum("nk,ki,kj->nij", weight, matrix, matrix)
    beta = np.linalg.solve(information, ((weight * y) @ matrix)[..., None])[..., 0]
    loglik = stats.norm.logpdf(y, beta @ matrix.T, weight**-0.5).sum(axis=1)
    return loglik - restricted * np.linalg.slogdet(information)[1] / 2


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("formula", [None, "x"])
def test_the_highest_of_several_peaks_is_found(method, formula):
    rng, grid, several = np.random.default_rng(5), np.append(0, np.geomspace(1e-7, 1e5, 1200)), 0
    for _ in range(60):
        k = rng.integers(4, 9)
        v, x = 10 ** rng.uniform(-4, 2, k), rng.normal(size=k)
        y = rng.normal(0, np.sqrt(v) * rng.choice([1, 4], k))
        fit = inverse_variance(
            hm.Studies.from_effects(y, v, covariates={"x": x}), method=method, formula=formula
        )
        matrix = np.column_stack([np.ones(k), x][: 2 if formula else 1])
        found, *searched = profile_loglik(y, v, matrix, np.append(fit.tau2, grid), method == "REML")
        assert found >= max(searched) - 1e-8
        rising = np.append(True, np.diff(searched) > 0)
        several += (rising[:-1] & ~rising[1:]).sum() > 1
    assert several >= 3


@pytest.mark.parametrize("formula", [None, "x"])
def test_dersimonian_laird_is_exact_beside_one_huge_study(formula):
    y, v, x = [0.25, 2, -1, 1.5, -2], [2.0**-50, 0.5, 0.25, 1, 0.5], [1, 2, 3, 5, 4]
    weight, estimate = (
        np.array([1 / Fraction(value) for value in v]),
        np.array([Fraction(value) for value in y]),
    )
    projector = np.diag(weight)
    for column in np.array([[1] * 5, x], dtype=object)[: 2 if formula else 1]:
        image = projector @ column
        projector = projector - np.outer(image, image) / (column @ image)
    expected = (estimate @ projector @ estimate - (3 if formula else 4)) / projector.trace()
    fit = inverse_variance(
        hm.Studies.from_effects(y, v, covariates={"x": x}), method="DL", formula=formula
    )
    assert fit.tau2 == pytest.approx(float(expected), rel=1e-7)


def test_only_likelihood_fits_have_a_basis():
    fits = {method: inverse_variance(CAESAREAN, measure="RR", method=method) for method in METHODS}
    assert [(fit.basis, fit.n_params) for fit in fits.values()] == [
        ("normal", 1), (None, None), (None, None), ("normal", 2), (None, None),
    ]  # fmt: skip
    assert np.isnan([fits[method].loglik for method in ("DL", "PM", "REML")]).all()
    assert fits["common"].loglik == pytest.approx(
        hm.mle.mixture(CAESAREAN, kernel="normal", components=1).loglik
    )


def test_predictive_density_and_simulation_follow_the_fitted_model():
    fit = inverse_variance(hm.datasets.load("hrt"), method="ML", formula="case_control")
    assert fit._log_predictive(fit.studies).sum() == pytest.approx(fit.loglik)
    rng = np.random.default_rng(2)
    draws = np.array([fit._simulate(rng).estimate for _ in range(500)])
    standard = (draws - fit.predict()["estimate"].to_numpy()) / np.sqrt(
        fit.studies.variance + fit.tau2
    )
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.01


def test_a_covariate_may_share_its_name_with_a_row_of_confint():
    studies = hm.Studies.from_effects([0, 1, 3, 2], [1] * 4, covariates={"effect": [1, 2, 3, 4]})
    assert list(meta_regression(studies, formula="effect").confint().index) == [
        "effect",
        "tau2",
        "`effect`",
    ]


def test_breslow_day_for_rates_is_pearson_s_statistic():
    fit = mantel_haenszel(CHOLESTEROL, measure="RR")
    a, time_treat, c, time_control = arms(CHOLESTEROL)
    treated = (a + c) / (1 + time_control / time_treat / np.exp(fit.effect))
    expected = stats.chisquare(np.append(a, c), np.append(treated, a + c - treated)).statistic
    assert fit.homogeneity().loc["Breslow-Day", ["statistic", "df"]].tolist() == pytest.approx(
        [expected, 32]
    )


@pytest.mark.parametrize(
    "studies", [hm.datasets.load("betablocker"), CHOLESTEROL], ids=["risks", "rates"]
)
def test_harbord_uses_the_efficient_score_of_the_log_ratio(studies):
    a, n_treat, c, n_control = arms(studies)
    risk = (a + c) / (n_treat + n_control)
    # A log link: each arm's score is (events - mean) / dispersion, and its information mean /
    # dispersion.
    dispersion = 1 - risk if studies.kind == "counts" else 1
    score, variance = (
        (a - n_treat * risk) / dispersion,
        risk / dispersion / (1 / n_treat + 1 / n_control),
    )
    line = stats.linregress(np.sqrt(variance), score / np.sqrt(variance))
    result = publication_bias(studies, test="harbord", measure="RR")
    assert (result.slope, result.se) == pytest.approx((line.intercept, line.intercept_stderr))


def test_the_report_s_formulas_on_a_batch_of_sparse_trials():
    rng = np.random.default_rng(3)
    n_treat, n_control = rng.poisson(3, (40, 12)), rng.poisson(6, (40, 12))
    batch = rng.poisson(0.6 * n_treat), n_treat, rng.poisson(0.3 * n_control), n_control
    ratio, pooled = risk_ratio.profile_ratio(*batch), risk_ratio.mantel_haenszel_ratio(*batch)
    variance, greenland = (
        risk_ratio.profile_variance(*batch, ratio),
        risk_ratio.greenland_robins_variance(*batch),
    )
    for i in range(40):
        a, nt, c, nc = (column[i][(n_treat[i] > 0) & (n_control[i] > 0)] for column in batch)
        x, n = a + c, nt + nc
        root = optimize.brentq(
            lambda t, a, x, nt, nc: sum(a / t - x * nt / (nc + t * nt)), 1e-3, 1e3, (a, x, nt, nc)
        )
        alpha, above, below = root * nt / (nc + root * nt), sum(a * nc / n), sum(c * nt / n)
        assert (ratio[i], variance[i]) == pytest.approx((root, 1 / sum(x * alpha * (1 - alpha))))
        assert pooled[i] == pytest.approx(above / below)
        assert greenland[i] == pytest.approx(
            sum((nt * nc * x - a * c * n) / n**2) / (above * below)
        )


def test_fits_without_a_formula_import_nothing_slow():
    code = (
        "import sys, hetmix as hm; s = hm.datasets.load('lidocaine');hm.mle.inverse_variance(s, "
        "measure='RR').confint(); hm.mle.mantel_haenszel(s, "
        "measure='OR').homogeneity();hm.mle.publication_bias(s, "
        "measure='OR');print(sorted({'scipy.stats', 'scipy.optimize', 'formulaic'} & "
        "set(sys.modules)))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, encoding="utf-8"
        ).stdout.strip()
        == "[]"
    )
