"""The integrals, derivatives, maxima and profiles, against dense sums of scipy's densities."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, logsumexp

from hetmix import Studies, datasets
from hetmix.core.model_data import prepare
from hetmix.core.quadrature import rules
from hetmix.mle import beta_binomial, glmm
from hetmix.mle.random_effects import fitted, newton
from hetmix.mle.random_effects.likelihood import Likelihood

SPARSE = Studies.from_counts(
    [0, 0, 1, 0, 9, 0, 0, 2],
    [40, 900, 25, 7, 30, 300, 55, 12],
    [0, 1, 0, 0, 2, 0, 6, 5],
    [45, 800, 30, 9, 28, 310, 50, 12],
)
HALF_CHI2 = stats.chi2.ppf(0.95, 1) / 2


def arm_density(kernel, events, size, eta):
    eta = np.clip(eta, -200, 30)
    if kernel == "poisson":
        return (
            stats.poisson.logpmf(events, 1.0)
            + 1
            + events * (np.log(size) + eta)
            - size * np.exp(eta)
        )
    return (
        stats.binom.logpmf(events, size, 0.5)
        + size * (np.log(2) - np.logaddexp(0, eta))
        + events * eta
    )


def normal_grid(points):
    z = np.linspace(-7.5, 7.5, points)
    return z, stats.norm.logpdf(z) + np.log(z[1] - z[0])


def columns(studies):
    return zip(
        studies.events_treat,
        studies.n_treat,
        studies.events_control,
        studies.n_control,
        strict=True,
    )


def dense_two_arms(studies, kernel, effect, mean, sigma, tau, rho=0.0, share=0.0):
    """Each study's log-likelihood and posterior mean effect."""
    z, weight = normal_grid(401)
    deviation = tau * (rho * z[:, None] + np.sqrt(1 - rho**2) * z)
    control = mean + sigma * z[:, None] - share * deviation
    logs, means = [], []
    for a, n1, c, n0 in columns(studies):
        joint = arm_density(kernel, c, n0, control) + arm_density(
            kernel, a, n1, control + effect + deviation
        )
        joint += weight[:, None] + weight
        logs.append(logsumexp(joint))
        means.append(effect + (np.exp(joint - logs[-1]) * deviation).sum())
    return np.array(logs), np.array(means)


def dense_profile(studies, effect, tau, points=601):
    z, weight = normal_grid(points)
    treat, total = (
        studies.events_treat[:, None],
        (studies.events_treat + studies.events_control)[:, None],
    )
    risk = expit(effect + tau * z + np.log(studies.n_treat / studies.n_control)[:, None])
    joint = stats.binom.logpmf(treat, total, risk) + stats.poisson.logpmf(total, total) + weight
    return logsumexp(joint, axis=1).sum()


def likelihood_of(studies, kernel, baseline, formula=None, **options):
    shared = baseline in ("random", "correlated")
    layout = fitted.lay_out(prepare(studies, kernel, None, formula), shared_baselines=shared)
    return Likelihood(layout.sample, baseline, **{"varying": True, **options})


@pytest.mark.parametrize("kernel", ["poisson", "binomial"])
@pytest.mark.parametrize(
    ("sigma", "tau", "rho", "share"),
    [(0.4, 0.2, 0, 0), (5, 6, 0, 0), (4, 3, 0, 0.5), (3, 5, -0.8, 0), (2, 2, 1, 0.5)],
)
def test_integrals_on_sparse_data_with_large_variances(kernel, sigma, tau, rho, share):
    likelihood = likelihood_of(SPARSE, kernel, "correlated", share=share)
    point = likelihood.at(np.array([-1.0, -4.0, sigma, tau, np.arcsin(rho)]), np.zeros(SPARSE.k))
    expected = dense_two_arms(SPARSE, kernel, -1.0, -4.0, sigma, tau, rho, share)[0].sum()
    assert point.value + likelihood.sample.terms.constant.sum() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("tau", [0.05, 3.0, 20.0, 100.0])
def test_one_dimensional_integrals_up_to_the_largest_tau(tau):
    likelihood = likelihood_of(SPARSE, "profile", None)
    point = likelihood.at(np.array([0.3 * tau, 0, 0, tau, 0]), np.zeros(likelihood.sample.k))
    expected = dense_profile(SPARSE, 0.3 * tau, tau, 10_001)
    assert point.value + likelihood.sample.terms.constant.sum() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("nodes", [None, 1, 4])
@pytest.mark.parametrize(
    ("kernel", "baseline", "share"),
    [
        ("poisson", "random", 0.0),
        ("binomial", "correlated", 0.5),
        ("hypergeometric", None, 0.0),
        ("normal", None, 0.0),
    ],
)
def test_derivatives_match_differences(kernel, baseline, share, nodes):
    studies = datasets.load("smoking").subset(np.arange(0, 59, 6))
    likelihood = likelihood_of(studies, kernel, baseline, "patch", share=share, nodes=nodes)
    free, zeros = likelihood.free(), np.zeros(likelihood.sample.k)
    theta = free @ free.T @ [0.3, 0.1, -2.0, 0.7, 0.4, 0.5]
    point = likelihood.at(theta, zeros)
    for axis in free.T:
        up, down = (
            likelihood.at(theta + 1e-3 * axis, zeros),
            likelihood.at(theta - 1e-3 * axis, zeros),
        )
        assert point.gradient @ axis == pytest.approx((up.value - down.value) / 2e-3, abs=2e-3)
        assert axis @ point.hessian @ free == pytest.approx(
            (up.gradient - down.gradient) @ free / 2e-3, abs=1e-2
        )


@pytest.mark.parametrize(
    ("baseline", "coding"), [("random", "treatment"), ("correlated", "centred")]
)
def test_reported_values_on_sparse_data(baseline, coding):
    fit = glmm(SPARSE, kernel="binomial", baseline=baseline, coding=coding)
    scales = (
        fit.baseline_variance**0.5,
        fit.tau2**0.5,
        fit.correlation or 0.0,
        0.5 * (coding == "centred"),
    )
    logs, means = dense_two_arms(SPARSE, "binomial", fit.effect, fit.baseline_mean, *scales)
    assert fit.tau2 > 1
    assert fit.loglik == pytest.approx(logs.sum(), abs=1e-5)
    assert fit._log_predictive(SPARSE) == pytest.approx(logs, abs=1e-5)
    assert fit.study_effects["effect"].to_numpy() == pytest.approx(means, abs=1e-4)


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_fixed_baselines_are_each_at_their_maximum(share):
    fit = glmm(
        SPARSE, kernel="poisson", baseline="fixed", coding="centred" if share else "treatment"
    )
    z, weight = normal_grid(601)

    def loglik(effect, tau):
        def loss(baseline, a, n1, c, n0):
            control = baseline - share * tau * z
            treat = control + effect + tau * z
            return -logsumexp(
                arm_density("poisson", c, n0, control)
                + arm_density("poisson", a, n1, treat)
                + weight
            )

        return -sum(
            optimize.minimize_scalar(loss, bounds=(-40, 2), args=row).fun for row in columns(SPARSE)
        )

    tau = fit.tau2**0.5
    assert fit.n_params == SPARSE.k + 2
    assert fit.loglik == pytest.approx(loglik(fit.effect, tau), abs=1e-5)
    for effect_step, tau_step in ((0.03, 0), (-0.03, 0), (0, 0.03), (0, -0.03)):
        assert loglik(fit.effect + effect_step, tau + tau_step) < fit.loglik


def test_profile_limits_lie_at_the_chi_squared_cut():
    studies = datasets.load("respiratory")
    fit = glmm(studies, kernel="profile")
    limits = fit.confint(method="profile")
    assert limits["method"].tolist() == ["profile", "profile", "t"]
    for side in ("lower", "upper"):
        effect, tau = limits.loc["effect", side], limits.loc["tau2", side] ** 0.5
        over_tau = optimize.minimize_scalar(
            lambda t, e=effect: -dense_profile(studies, e, t, 101), bounds=(0, 2)
        )
        over_effect = optimize.minimize_scalar(
            lambda e, t=tau: -dense_profile(studies, e, t, 101), bounds=(-2, 0)
        )
        assert [fit.loglik + over_tau.fun, fit.loglik + over_effect.fun] == pytest.approx(
            [HALF_CHI2] * 2, abs=1e-4
        )


@pytest.mark.parametrize("outlier", [2.2, 2.7, 2.9, 3.1, 4.0])
def test_the_higher_of_two_maxima_in_tau_is_found(outlier):
    """Two precise studies agree and three others do not.

    The best τ² jumps from 0 as they move apart.
    """
    estimate, variance = (
        np.array([0, 0, outlier, -outlier, outlier]),
        np.array([1e-3, 1e-3, 1, 1, 1]),
    )
    grid = np.linspace(0, 8, 8001)[:, None] ** 2
    weights = 1 / (variance + grid)
    means = (weights @ estimate / weights.sum(axis=1))[:, None]
    curve = stats.norm.logpdf(estimate, means, weights**-0.5).sum(axis=1)
    fit = glmm(Studies.from_effects(estimate, variance), kernel="normal")
    assert fit.loglik == pytest.approx(curve.max(), abs=1e-5)
    assert fit.tau2 == pytest.approx(grid[curve.argmax(), 0], abs=0.01)
    inside = grid[curve > curve.max() - HALF_CHI2, 0]
    assert fit.confint().loc["tau2"].iloc[:2].tolist() == pytest.approx(
        [inside.min(), inside.max()], rel=0.01, abs=1e-4
    )
    peaks = curve[np.diff(np.sign(np.diff([-np.inf, *curve, -np.inf]))) < 0]
    assert any("second maximum" in note for note in fit.notes) == (
        len(peaks) == 2 and np.ptp(peaks) < HALF_CHI2
    )


def test_lower_bound_step_rescues_newton():
    """Far from the maximum the curvature all but vanishes, and an unguarded Newton step would be
    enormous.
    """
    studies = datasets.load("smoking")
    likelihood = likelihood_of(studies, "profile", None, "patch", varying=False)
    free, zeros = likelihood.free(), np.zeros(likelihood.sample.k)
    for far in (-9.0, 0.0, 6.0):
        point = likelihood.at(np.array([far, 1.0, 0, 0, 0, 0]), zeros)
        assert (
            np.linalg.eigvalsh(free.T @ (likelihood.curvature_bound + point.hessian) @ free).min()
            >= 0
        )
        useless = -np.sign(point.gradient) * free.sum(axis=1)
        assert newton._safeguarded(likelihood, point, free, useless, 2.0).value > point.value
        summit = newton.local_maximum(likelihood, point, free)
        assert summit.converged
        assert abs(summit.point.theta[1]) / studies.covariates["patch"].std(
            ddof=0
        ) == pytest.approx(0.2301, abs=1e-4)


def test_nodes_are_added_until_the_result_settles(monkeypatch):
    exact = glmm(SPARSE, kernel="binomial")
    monkeypatch.setattr(rules, "SPACING", 2.4)
    monkeypatch.setattr(
        "hetmix.mle.random_effects.likelihood.accurate_rules", rules.accurate_rules.__wrapped__
    )
    refined = glmm(SPARSE, kernel="binomial")
    assert refined._fitted.likelihood.refinement > 0
    assert refined.converged
    assert refined.loglik == pytest.approx(exact.loglik, abs=2e-5)
    monkeypatch.setattr(fitted, "MOST_REFINEMENTS", 0)
    coarse = glmm(SPARSE, kernel="binomial")
    assert not coarse.converged
    assert any("quadrature did not settle" in note for note in coarse.notes)


def test_a_poor_laplace_approximation_is_pointed_out():
    assert any(
        "too low" in note
        for note in glmm(datasets.load("caesarean"), kernel="binomial", quadrature=1).notes
    )


@pytest.mark.parametrize("scale", [1, 1000])
def test_beta_binomial_density(scale):
    studies = Studies.from_counts(*(scale * np.array(list(columns(SPARSE))).T))
    fit = beta_binomial(studies)
    precision, expected = 1 / fit.correlation - 1, 0
    for events, size, eta in (
        (studies.events_control, studies.n_control, fit.baseline_mean),
        (studies.events_treat, studies.n_treat, fit.baseline_mean + fit.effect),
    ):
        expected += stats.betabinom.logpmf(
            events, size, precision * expit(eta), precision * expit(-eta)
        )
    assert fit.converged
    assert fit._log_predictive(studies) == pytest.approx(expected, abs=1e-7)
    assert fit.loglik == pytest.approx(expected.sum(), abs=1e-7)
