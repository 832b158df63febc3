"""An NPMLE that starts from few studies which stand for very many."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import hetmix as hm
from hetmix.core.model_data import prepare
from hetmix.mle.mixtures import gradient, unrestricted
from hetmix.mle.mixtures.condensing import condensed
from hetmix.mle.mixtures.densities import log_table
from hetmix.mle.mixtures.fitting import solver_for
from hetmix.mle.mixtures.problem import EFFECT


def estimates(k, seed):
    rng = np.random.default_rng(seed)
    variance = rng.uniform(0.1, 0.4, k)
    x = rng.integers(2, size=k)
    estimate = rng.normal(0.5 * rng.standard_t(3, k) + 0.3 * x, np.sqrt(variance))
    return hm.Studies.from_effects(estimate, variance, covariates={"x": x})


def counts(k, seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(25, 36, (2, k))
    events = rng.binomial(sizes, expit(rng.normal(-3, 0.6, k) + np.array([[0.5], [0.0]])))
    return hm.Studies.from_counts(events[0], sizes[0], events[1], sizes[1])


@pytest.mark.parametrize("seed", range(3))
def test_the_few_have_the_moments_of_the_many(seed):
    problem = solver_for(estimates(6000, seed), "normal", formula="x").problem
    few = condensed(problem)
    assert few.k < problem.k / 3
    many, made = (np.vstack([each.columns[1, :2], each.loading[3:]]) for each in (problem, few))
    assert few.copies.sum() == pytest.approx(problem.k)
    np.testing.assert_allclose(made @ few.copies, many.sum(axis=1), atol=1e-7)
    np.testing.assert_allclose((made * few.copies) @ made.T, many @ many.T, atol=1e-6)


def test_the_certificate_holds_on_all_the_studies():
    studies = estimates(8000, 5)
    fit = hm.mle.npmle(studies, kernel="normal")

    def densities(points):
        return stats.norm.pdf(studies.estimate, points[:, None], np.sqrt(studies.variance))

    fitted = fit.support["weight"].to_numpy() @ densities(fit.support["effect"].to_numpy())
    assert fit.loglik == pytest.approx(np.log(fitted).sum(), abs=1e-7)
    grid = np.linspace(studies.estimate.min(), studies.estimate.max(), 1200)
    assert (densities(grid) / fitted).mean(axis=1).max() < 1 + 1e-6


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (estimates, {"kernel": "normal", "formula": "x"}),
        (counts, {"kernel": "poisson"}),
        (counts, {"kernel": "binomial", "effect": "common"}),
        (counts, {"kernel": "profile"}),
        (counts, {"kernel": "log_binomial"}),
    ],
)
def test_it_reaches_the_maximum_of_the_direct_search(monkeypatch, make, options):
    studies = make(3000, 7)
    assert condensed(solver_for(studies, **options).problem) is not None
    fit = hm.mle.npmle(studies, **options)
    monkeypatch.setattr(unrestricted, "MANY", 10**9)
    assert fit.converged
    assert fit.loglik == pytest.approx(hm.mle.npmle(studies, **options).loglik, abs=3000 * 1e-6)


def test_a_kernel_of_whole_counts_is_not_condensed():
    assert condensed(solver_for(counts(3000, 7), "hypergeometric").problem) is None


def test_two_arms_pass_through_finer_cells_to_the_same_maximum(monkeypatch):
    studies = counts(16_000, 8)
    sizes = []

    def noting(problem, *widths):
        sizes.append((few := condensed(problem, *widths)).k)
        return few

    monkeypatch.setattr(unrestricted, "condensed", noting)
    fit = hm.mle.npmle(studies, kernel="poisson")
    assert len(sizes) == 2 and sizes[0] < sizes[1]
    monkeypatch.setattr(unrestricted, "MANY", 10**9)
    assert fit.loglik == pytest.approx(hm.mle.npmle(studies, kernel="poisson").loglik, abs=0.016)


@pytest.mark.parametrize("kernel", ["normal", "profile", "hypergeometric"])
def test_short_stretches_of_the_grid_give_the_whole_sum(monkeypatch, kernel):
    """Large studies fall between the posts, and those without events never fall off."""
    monkeypatch.setattr(gradient, "NEIGHBOURS", 20)
    rng = np.random.default_rng(0)
    sizes = rng.choice([10, 300, 1_000_000], 200, p=[0.05, 0.45, 0.5])
    risks = expit([rng.standard_t(3, 200) - 3, np.full(200, -3)])
    events = rng.binomial(sizes, risks)
    problem = solver_for(hm.Studies.from_counts(events[0], sizes, events[1], sizes), kernel).problem
    grid = np.linspace(-12, 12, 700)
    points = np.outer(grid, np.eye(3)[EFFECT])
    table = log_table(problem, points)
    fitted = logsumexp(table, axis=0) - np.log(len(grid))
    found = gradient.log_curve(problem, EFFECT, grid, points[0], fitted)
    assert np.exp(found[:, 0]) == pytest.approx(np.exp(table - fitted).sum(axis=1), 1e-10, 1e-12)


@pytest.mark.parametrize("digits", [0, 12])
def test_estimates_have_one_order_with_or_without_ties(digits):
    rng = np.random.default_rng(0)
    estimate, variance = rng.normal(size=50).round(digits), rng.uniform(0.1, 1, 50)
    order = prepare(hm.Studies.from_effects(estimate, variance), "normal").canonical_order()
    assert order.tolist() == sorted(range(50), key=lambda i: (estimate[i], -variance[i]))
