"""Every kernel against scipy's densities and against finite differences."""

import brute_force
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gammaln, logsumexp

import hetmix as hm
from hetmix.core.kernels import KERNELS, log_density, term_table
from hetmix.core.model_data import prepare

A, N1, C, N2 = np.array(
    [
        [3, 0, 0, 12, 7, 410],
        [15, 20, 9, 12, 7, 5000],
        [5, 0, 4, 3, 5, 530],
        [15, 12, 30, 9, 5, 5100],
    ]
)
STUDIES = hm.Studies.from_counts(A, N1, C, N2)


def exact_hypergeometric(a, n1, c, n2, eta):
    u = np.arange(max(0, a + c - n2), min(n1, a + c) + 1)
    log_w = (
        u * eta
        - gammaln(u + 1)
        - gammaln(n1 - u + 1)
        - gammaln(a + c - u + 1)
        - gammaln(n2 - a - c + u + 1)
    )
    p = np.exp(log_w - logsumexp(log_w))
    mean = p @ (u - a)
    return log_w[u == a][0] - logsumexp(log_w), -mean, -(p @ (u - a - mean) ** 2)


def reference(name, data, control, treat):
    if name == "poisson":
        return stats.poisson.logpmf(A, N1 * np.exp(treat)) + stats.poisson.logpmf(
            C, N2 * np.exp(control)
        )
    if name == "binomial":
        return stats.binom.logpmf(A, N1, expit(treat)) + stats.binom.logpmf(C, N2, expit(control))
    if name == "profile":
        rate = (A + C) / (N1 * np.exp(treat) + N2)
        return stats.poisson.logpmf(A, N1 * rate * np.exp(treat)) + stats.poisson.logpmf(
            C, N2 * rate
        )
    if name == "log_binomial":
        return brute_force.effect_density(name, STUDIES, [treat])[:, 0]
    if name == "hypergeometric":
        return [exact_hypergeometric(*table, treat)[0] for table in zip(A, N1, C, N2, strict=True)]
    return stats.norm.logpdf(data.studies.estimate, treat, np.sqrt(data.studies.variance))


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("control", "treat"), [(-2.0, -1.5), (0.3, 0.0), (-9.0, 4.0)])
def test_log_density_keeps_all_constants(name, control, treat):
    data = prepare(STUDIES, name)
    ours = log_density(data.kernel, data.terms, control, np.array([treat]))[:, 0]
    np.testing.assert_allclose(ours, reference(name, data, control, treat), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("name", KERNELS)
def test_derivatives_match_finite_differences(name):
    data, step = prepare(STUDIES, name), 1e-5
    eta = np.random.default_rng(1).normal(0, 2, (data.studies.k, 9))
    below, at, above = (
        term_table(data.kernel.code, data.terms.rows, 1, eta + h) for h in (-step, 0, step)
    )
    np.testing.assert_allclose((above - below)[:2] / (2 * step), at[1:], rtol=1e-6, atol=1e-6)


def test_an_infinite_predictor_gives_the_limit():
    data = prepare(STUDIES, "binomial")
    both_zero, both_one = log_density(data.kernel, data.terms, *[np.array([-np.inf, np.inf])] * 2).T
    assert np.exp(both_zero).tolist() == [0, 1, 0, 0, 0, 0]
    assert np.exp(both_one).tolist() == [0, 0, 0, 0, 1, 0]
    assert np.isneginf(both_zero[0])


@pytest.mark.parametrize(
    "table", [(150_000, 350_000, 149_000, 351_000), (1900, 4000, 2100, 4100), (2, 10**6, 0, 10**6)]
)
@pytest.mark.parametrize("eta", [-40.0, -1.0, 0.0, 0.017, 6.0])
def test_hypergeometric_is_accurate_for_huge_arms(table, eta):
    data = prepare(hm.Studies.from_counts(*table), "hypergeometric")
    ours = term_table(data.kernel.code, data.terms.rows, 1, np.array([[eta]]))[:, 0, 0]
    np.testing.assert_allclose(ours, exact_hypergeometric(*table, eta), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("name", KERNELS)
def test_draws_have_the_mean_and_variance_of_the_kernel(name):
    k = 20_000
    data = prepare(hm.Studies.from_counts(*np.repeat([[9], [40], [5], [30]], k, axis=1)), name)
    drawn = data.kernel.draw(
        data.studies, np.full(k, -1.0), np.full(k, -0.5), np.random.default_rng(2)
    )
    _, score, curvature = term_table(
        data.kernel.code, data.kernel.terms(drawn).rows, 1, np.full((k, 1), -0.5)
    )
    assert abs(score.mean()) < 4 * np.sqrt(-curvature.mean() / k)
    assert score.var() == pytest.approx(-curvature.mean(), rel=0.04)


def test_an_unsuitable_kernel_is_refused_with_those_that_suit():
    with pytest.raises(hm.InputError, match="'poisson', 'profile', 'normal'"):
        prepare(hm.datasets.load("cholesterol"), "binomial")
    with pytest.raises(hm.InputError, match="binomial, hypergeometric and normal"):
        prepare(STUDIES, "poisson", measure="OR")
