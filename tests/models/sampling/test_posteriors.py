"""The draws agree with posteriors worked out by direct integration."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

import hetmix as hm
from hetmix.core.kernels import log_density
from hetmix.core.model_data import prepare
from hetmix.models import Prior
from hetmix.models.sampling import mixture_sampling
from hetmix.models.sampling.tempering import Ladder
from hetmix.models.versions import bulk_ess

pytestmark = pytest.mark.pymc


def assert_mean(draws, expected):
    """Within four Monte Carlo standard errors."""
    draws = np.asarray(draws, dtype=float)
    assert draws.mean() == pytest.approx(expected, abs=4 * draws.std() / np.sqrt(bulk_ess(draws)))


def assert_distribution(draws, values, mass):
    order = np.argsort(values, axis=None)
    values, below = values.ravel()[order], np.cumsum(mass.ravel()[order])
    for share in (0.05, 0.5, 0.95):
        # A cut halfway between two grid values has a known mass below it.
        place = np.searchsorted(values, values[np.searchsorted(below, share)], side="right")
        assert_mean(draws < (values[place - 1] + values[place]) / 2, below[place - 1])


@pytest.mark.parametrize("kernel", ["profile", "hypergeometric", "normal"])
def test_glmm_equals_numerical_integration(kernel):
    studies = hm.datasets.load("bibliotherapy")
    fit, data = hm.models.glmm(studies, kernel=kernel, seed=1), prepare(studies, kernel)
    effect, tau = np.meshgrid(np.linspace(-2, 3, 126), np.arange(0.01, 2.5, 0.02))
    z = np.linspace(-6, 6, 61)
    own, grid = effect[..., None] + tau[..., None] * z, np.linspace(-18, 18, 7201)
    tables = log_density(data.kernel, data.terms, 0.0, grid)
    integrands = np.array(
        [np.exp(np.interp(own, grid, table)) * stats.norm.pdf(z) for table in tables]
    )
    mass = (
        integrands.sum(axis=-1).prod(axis=0)
        * stats.norm.pdf(effect, 0, 2.5)
        * stats.norm.pdf(tau, 0, 0.5)
    )
    mass /= mass.sum()
    posterior = fit.idata.posterior
    assert fit.converged
    assert_distribution(posterior["effect"], effect, mass)
    assert_distribution(posterior["tau2"], tau**2, mass)
    for power in (1, 2):
        moments = (mass * (integrands * own**power).sum(axis=-1) / integrands.sum(axis=-1)).sum(
            axis=(1, 2)
        )
        for study, moment in enumerate(moments):
            assert_mean(posterior["study_effect"][..., study] ** power, moment)
    lower, upper = fit.confint().loc["prediction", ["lower", "upper"]]
    tails = [(mass * stats.norm.cdf(limit, effect, tau)).sum() for limit in (lower, upper)]
    assert tails == pytest.approx([0.025, 0.975], abs=0.006)
    assert fit.prob_negative == (posterior["effect"] < 0).mean()


@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_mixture_equals_numerical_integration(sampler):
    studies = hm.datasets.load("respiratory")
    fit, data = (
        hm.models.mixture(studies, kernel="profile", components=2, sampler=sampler),
        prepare(studies, "profile"),
    )
    grid = np.linspace(-6, 4, 201)
    first, second, weight = np.meshgrid(grid, grid, np.arange(0.01, 1, 0.02), indexing="ij")
    # The centre, N(0, 2.5²), is integrated out of the prior.
    log_mass = stats.multivariate_normal([0, 0], 2.5**2 + np.eye(2)).logpdf(
        np.stack([first, second], axis=-1)
    )
    for row in np.exp(log_density(data.kernel, data.terms, 0.0, grid)):
        log_mass += np.log(weight * row[:, None, None] + (1 - weight) * row[:, None])
    mass = np.exp(log_mass - logsumexp(log_mass))
    assert (fit.sampler, fit.converged) == (sampler, True)
    assert_distribution(fit.idata.posterior["effect"], weight * first + (1 - weight) * second, mass)
    assert_distribution(
        fit.idata.posterior["tau2"], weight * (1 - weight) * (first - second) ** 2, mass
    )


def exact_classes(estimate, variance, components, mass):
    """Every allocation of normal estimates with its posterior probability, for the default priors
    of the effects.
    """
    classes = np.array(list(itertools.product(range(components), repeat=len(estimate))))
    covariance = 2.5**2 + (classes[:, :, None] == classes[:, None, :]) + np.diag(variance)
    log_mass = -0.5 * (
        np.linalg.slogdet(covariance)[1] + np.linalg.inv(covariance) @ estimate @ estimate
    )
    log_mass += gammaln(mass + (classes[:, :, None] == np.arange(components)).sum(axis=1)).sum(
        axis=1
    )
    own = estimate - variance * (np.linalg.inv(covariance) @ estimate)
    return classes, np.exp(log_mass - logsumexp(log_mass)), own


def test_occupied_components_equal_a_sum_over_allocations():
    estimate, variance = (
        np.array([-1.2, -1.0, 0.1, 0.3, 1.4]),
        np.array([0.05, 0.2, 0.02, 0.1, 0.1]),
    )
    fit = hm.models.nonparametric(
        hm.Studies.from_effects(estimate, variance), kernel="normal", max_components=7
    )
    classes, mass, own = exact_classes(estimate, variance, 7, 1 / 7)
    occupied = np.array([len(set(row)) for row in classes])
    for count in (2, 3, 4):
        assert_mean(fit.idata.posterior["occupied"] == count, mass[occupied == count].sum())
    for study, expected in enumerate(mass @ own):
        assert_mean(fit.idata.posterior["study_effect"][..., study], expected)
    assert fit.components == fit.occupied.idxmax() == np.bincount(occupied, mass).argmax()


def test_separate_modes_are_noticed_and_then_weighed_rightly():
    """Two components cover three tight groups in two ways, and NUTS cannot get from one to the
    other.
    """
    estimate, variance = np.array([-1.0, -1.0, 0.001, 0.001, 1.0, 1.0]), np.full(6, 0.003)
    studies = hm.Studies.from_effects(estimate, variance)
    alone = hm.models.mixture(studies, kernel="normal", components=2, sampler="nuts", draws=300)
    assert not alone.converged
    assert "R-hat" in alone.notes[0] and "Try" in alone.notes[0]
    fit = hm.models.mixture(studies, kernel="normal", components=2)
    classes, mass, _ = exact_classes(estimate, variance, 2, 1.0)
    assert (fit.sampler, fit.converged) == ("gibbs", True)
    assert any("Under NUTS" in note for note in fit.notes)
    assert_mean(
        fit.idata.posterior["study_effect"][..., 2] > 0, mass[classes[:, 2] == classes[:, 4]].sum()
    )


@pytest.mark.parametrize(("repeats", "sweeps"), [(1, 2), (3, 4)])
def test_the_shortest_gibbs_run_is_kept_only_if_its_draws_are_nearly_independent(
    monkeypatch, repeats, sweeps
):
    """Draws that come in threes pass the checks, with an ESS of a third of their number."""
    rng = np.random.default_rng(0)
    spent = []

    def draw(ladder, count, thin):
        spent.append(count * thin)
        return np.repeat(rng.uniform(1, 2, (count, 7)), repeats, axis=0)[:count]

    monkeypatch.setattr(Ladder, "draw", draw)
    monkeypatch.setattr(mixture_sampling, "in_threads", lambda work, n: [*map(work, range(n))])
    studies = hm.Studies.from_effects([1.2, 1.8], [0.1, 0.1])
    fit = hm.models.mixture(studies, kernel="normal", components=2, sampler="gibbs")
    assert fit.converged
    assert sum(spent) == 4 * 1000 * sweeps


@pytest.mark.parametrize("options", [{"effect": "common"}, {"slopes": "varying"}])
def test_both_samplers_agree_on_two_arms_with_a_covariate(options):
    source = hm.datasets.load("bibliotherapy")
    columns = source.events_treat, source.n_treat, source.events_control, source.n_control
    studies = hm.Studies.from_counts(*columns, covariates={"x": [1, 3, 2, 5, 4, 2, 1, 3]})
    options = {**options, "kernel": "binomial", "components": 2, "formula": "x"}
    options["priors"] = {
        "baseline": Prior("Normal", mu=-2, sigma=1),
        "weights": Prior("Dirichlet", a=2),
    }
    fits = [
        hm.models.mixture(studies, **options, sampler=sampler).idata.posterior
        for sampler in ("nuts", "gibbs")
    ]
    for name in ("effect", "tau2", "baseline", "baseline_sd"):
        assert_mean(fits[0][name] - fits[1][name], 0)
    assert_mean(fits[0]["coefficients"][..., 1] - fits[1]["coefficients"][..., 1], 0)


def test_student_priors_reach_the_gibbs_sampler():
    """A study without information leaves the prior as it is."""
    priors = {
        "effect": Prior("StudentT", nu=4, mu=1, sigma=0.5),
        "spread": Prior("StudentT", nu=3, sigma=0.3),
    }
    studies = hm.Studies.from_counts([0], [10], [0], [10])
    fit = hm.models.mixture(studies, kernel="profile", components=2, sampler="gibbs", priors=priors)
    rng = np.random.default_rng(0)
    expected = 1 + 0.5 * rng.standard_t(4, 10**6) + 0.3 * rng.standard_t(3, 10**6)
    for cut in (-0.5, 1, 2):
        assert_mean(fit.idata.posterior["study_effect"][..., 0] < cut, (expected < cut).mean())


def test_regression_equals_the_conjugate_posterior():
    studies = hm.datasets.load("hrt")
    fit = hm.models.glmm(studies, kernel="normal", effect="common", formula="year + case_control")
    x, used = fit.studies.covariates[["year", "case_control"]].to_numpy(float), fit.studies
    scaled = np.column_stack([np.ones(used.k), (x - x.mean(0)) / x.std(0)])
    precision = scaled.T / used.variance @ scaled + np.diag([1 / 2.5**2, 1, 1])
    mean = np.linalg.solve(precision, scaled.T @ (used.estimate / used.variance))
    slopes = mean[1:] / x.std(0)
    for term, expected in enumerate([mean[0] - slopes @ x.mean(0), *slopes]):
        assert_mean(fit.idata.posterior["coefficients"][..., term], expected)
    assert fit.effect == pytest.approx(fit.coefficients.loc["Intercept", "estimate"])
    errors = np.sqrt(np.diag(np.linalg.inv(precision))[1:]) / x.std(0)
    assert fit.coefficients["se"].iloc[1:].to_numpy() == pytest.approx(errors, rel=0.08)
    assert fit.tau2 == 0


def test_membership_survives_label_switching():
    studies = hm.Studies.from_effects([-1.1, 1.0, -0.9, 1.1, -1.0, 0.9, -1.0], [0.02] * 7)
    fit = hm.models.mixture(studies, kernel="normal", components=2, sampler="gibbs", draws=300)
    switched = fit._distribution_draws().locations
    assert 0.1 < (switched[:, 0] < switched[:, 1]).mean() < 0.9
    assert fit.membership[1].to_numpy() == pytest.approx([0, 1, 0, 1, 0, 1, 0], abs=1e-3)
    assert fit.support["effect"].to_numpy() == pytest.approx([-1, 1], abs=0.03)
    assert fit.support["weight"].to_numpy() == pytest.approx([5 / 9, 4 / 9], abs=0.02)
