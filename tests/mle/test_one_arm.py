import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import hetmix as hm
from hetmix.core.fit import log_predictive, simulate_from

R = json.loads((Path(__file__).parents[1] / "reference" / "one_arm.json").read_text("utf-8"))
CAESAREAN = hm.datasets.load("caesarean")
SIDS = hm.datasets.load("sids")
CONTROLS = hm.Studies.from_proportions(CAESAREAN.events_control, CAESAREAN.n_control)
CASES = [("PLO", CONTROLS, "binomial"), ("IRLN", SIDS, "poisson")]
CONJUGATE = [(CONTROLS, hm.mle.beta_binomial), (SIDS, hm.mle.gamma_poisson)]


def densities(studies, eta):
    if studies.kind == "rates":
        return stats.poisson.pmf(studies.events[:, None], np.outer(studies.time, np.exp(eta)))
    return stats.binom.pmf(studies.events[:, None], studies.n[:, None], special.expit(eta))


def drawn(kind, seed):
    rng = np.random.default_rng(seed)
    k = rng.integers(2, 25)
    sizes = np.ceil(rng.lognormal(3.5, 1.3, k)).astype(int)
    effects = rng.normal(-2.5, 1.5) + rng.choice([0, 0.5, 2]) * rng.normal(size=k)
    if kind == "rates":
        return hm.Studies.from_rates(rng.poisson(sizes * np.exp(effects)), sizes), "poisson"
    events = rng.binomial(sizes, special.expit(effects))
    return hm.Studies.from_proportions(events, sizes), "binomial"


@pytest.mark.parametrize(("measure", "studies", "kernel"), CASES)
def test_the_fits_are_metafor_s_and_mixsqp_s(measure, studies, kernel):
    fit = hm.mle.inverse_variance(studies)
    assert [fit.effect, fit.se, fit.tau2] == pytest.approx(R[f"REML {measure}"], abs=1e-7)
    fit = hm.mle.glmm(studies, kernel=kernel)
    assert [fit.effect, fit.se, fit.tau2] == pytest.approx(R[f"GLMM {measure}"], abs=2e-4)
    (on_a_grid,) = R[f"NPMLE {measure}"]
    assert 0 < hm.mle.npmle(studies, kernel=kernel).loglik - on_a_grid < 0.01


def test_regressions_are_lme4_s_and_glm_nb_s():
    fit = hm.mle.glmm(SIDS, kernel="poisson", formula="nonwhite_share")
    assert [*fit.coefficients["estimate"], fit.tau2] == pytest.approx(R["glmer share"], abs=2e-4)
    for terms, formula in (("1", None), ("share", "nonwhite_share")):
        fit = hm.mle.gamma_poisson(SIDS, formula=formula)
        found = [*fit.coefficients["estimate"], fit.tau2, fit.loglik]
        assert found == pytest.approx(R[f"glm.nb {terms}"], abs=1e-5)


def test_the_npmle_of_the_thai_cohort_is_the_published_one():
    """Illness spells of 602 children (Schelp et al. 1990), as Wang (2007) fitted them."""
    children = [120, 64, 69, 72, 54, 35, 36, 25, 25, 19, 18, 18, 13, 4, 3, 6, 6, 5, 1, 3, 1, 2]
    spells = np.repeat(range(25), [*children, 0, 1, 2])
    fit = hm.mle.npmle(hm.Studies.from_rates(spells, np.ones(602)), kernel="poisson")
    points = np.exp(fit.support["effect"])
    assert points.tolist() == pytest.approx([0.1434, 2.8173, 8.1642, 16.1558], abs=5e-5)
    weights = fit.support["weight"].tolist()
    assert weights == pytest.approx([0.1969, 0.4800, 0.2693, 0.0538], abs=5e-5)


def test_the_beta_binomial_maximises_scipy_s_density():
    def loss(point):
        return -stats.betabinom.logpmf(CONTROLS.events, CONTROLS.n, *np.exp(point)).sum()

    best = optimize.minimize(loss, [0, 2], method="Nelder-Mead", tol=1e-9)
    a, b = np.exp(best.x)
    fit = hm.mle.beta_binomial(CONTROLS)
    expected = [-best.fun, math.log(a / b), 1 / (1 + a + b), special.polygamma(1, [a, b]).sum()]
    assert [fit.loglik, fit.effect, fit.correlation, fit.tau2] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("studies", "model"), CONJUGATE)
def test_a_conjugate_fit_agrees_with_a_dense_sum_over_its_distribution(studies, model):
    fit = model(studies)
    grid = np.linspace(-25, 6, 6001)
    prior = fit.distribution.density(grid)
    joint = densities(studies, grid) * prior
    marginal = integrate.trapezoid(joint, grid)
    assert np.log(marginal) == pytest.approx(log_predictive(fit, studies), abs=1e-6)
    means = integrate.trapezoid(joint * grid, grid) / marginal
    assert fit.study_effects["effect"].to_numpy() == pytest.approx(means, abs=1e-6)
    cumulative = integrate.cumulative_simpson(prior, x=grid, initial=0)
    assert fit.distribution.cdf(grid) == pytest.approx(cumulative, abs=1e-6)
    assert stats.kstest(fit.distribution.draws(2000), fit.distribution.cdf).pvalue > 0.01
    lower, upper, _ = fit.confint().loc["prediction"]
    assert 0.95 < fit.distribution.cdf(upper) - fit.distribution.cdf(lower) < 0.97
    rng = np.random.default_rng(0)
    totals = [simulate_from(fit, rng).events.sum() for _ in range(400)]
    expected = (studies.time if studies.kind == "rates" else studies.n).sum()
    expected *= math.exp(fit.effect) if studies.kind == "rates" else special.expit(fit.effect)
    assert np.mean(totals) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("kind", ["proportions", "rates"])
@pytest.mark.parametrize("seed", range(12))
def test_the_npmle_is_certified_and_no_model_beats_it(kind, seed):
    studies, kernel = drawn(kind, seed)
    fit = hm.mle.npmle(studies, kernel=kernel)
    support = fit.support
    fitted = densities(studies, support["effect"].to_numpy()) @ support["weight"].to_numpy()
    assert np.log(fitted).sum() == pytest.approx(fit.loglik, abs=1e-7)
    grid = np.append(np.linspace(-14, 8, 4000), -np.inf)
    assert (densities(studies, grid) / fitted[:, None]).mean(axis=0).max() < 1 + 1e-5
    conjugate = hm.mle.gamma_poisson if kind == "rates" else hm.mle.beta_binomial
    common = hm.mle.mixture(studies, kernel=kernel, components=1)
    for other in (hm.mle.glmm(studies, kernel=kernel), conjugate(studies)):
        assert other.converged and other.basis == fit.basis
        assert common.loglik - 1e-6 <= other.loglik <= fit.loglik + 1e-5


def test_points_at_both_edges_are_reported_as_such():
    studies = hm.Studies.from_proportions([0, 0, 20, 21, 50, 60], [40, 70, 40, 45, 50, 60])
    fit = hm.mle.npmle(studies, kernel="binomial")
    assert sorted(fit.support["effect"])[::2] == [-math.inf, math.inf]
    assert fit.tau2 == math.inf and "cannot occur" in " ".join(fit.notes)


def test_the_unit_of_time_only_shifts_the_answer():
    years, kernel = drawn("rates", 3)
    days = hm.Studies.from_rates(years.events, 365 * years.time)
    for model in (hm.mle.glmm, hm.mle.npmle, hm.models.shape_average):
        first, second = (model(each, kernel=kernel).confint() for each in (years, days))
        limits = ["lower", "upper"]
        shifted = second.loc["effect", limits].to_numpy(float) + math.log(365)
        assert shifted == pytest.approx(first.loc["effect", limits].to_numpy(float), abs=2e-3)


def test_counting_the_non_events_mirrors_the_headline():
    others = hm.Studies.from_proportions(CONTROLS.n - CONTROLS.events, CONTROLS.n)
    first, second = (hm.models.shape_average(s, kernel="binomial") for s in (CONTROLS, others))
    assert (first.effect, first.tau2) == pytest.approx((-second.effect, second.tau2), abs=1e-5)


@pytest.mark.parametrize(("measure", "studies", "kernel"), CASES)
def test_the_normal_shape_equals_a_dense_sum(measure, studies, kernel):
    studies = studies.subset(range(12))
    fit = hm.models.shape_average(studies, kernel=kernel, shapes={"normal": 1})
    grid = np.linspace(-14, 8, 1101)
    table = densities(studies, grid)
    means = fit.effect + np.linspace(-2.5, 2.5, 201)
    taus = np.arange(0.015, 4.5, 0.03)
    centre = fit.priors["effect"].parameters["mu"]
    of_mean, of_tau = (1.5, 0.5) if studies.measure == "SIR" else (2.5, 2)
    likelihood = [(table @ stats.norm.pdf(grid[:, None], means, tau)).prod(axis=0) for tau in taus]
    prior = np.outer(stats.t.pdf(taus / of_tau, 4), stats.t.pdf(means, 5, centre, of_mean))
    masses = np.array(likelihood) * prior
    cumulative = integrate.cumulative_simpson(masses.sum(axis=0), x=means, initial=0)
    expected = np.interp([0.025, 0.975], cumulative / cumulative[-1], means)
    assert fit.confint().loc["effect"].tolist()[:2] == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("measure", ["MD", "SMD", "ROM"])
def test_means_give_escalc_s_estimates(measure):
    studies = hm.Studies.from_means(*np.reshape(R["means"], (6, 5)))
    used = hm.mle.glmm(studies, kernel="normal", measure=measure).studies
    assert [*used.estimate, *used.variance] == pytest.approx(R[measure], rel=1e-9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hm.Studies.from_proportions([3, 9], [5, 8]), "Row 2.*'events'.*exceed"),
        (lambda: hm.Studies.from_proportions([0.3], [5]), "Row 1.*whole number"),
        (lambda: hm.Studies.from_rates([1, 2], [3, 0]), "Row 2.*person-time of 0"),
        (lambda: hm.Studies.from_means([1], [-1], [9], [1], [1], [9]), "Row 1.*'sd_treat'"),
        (lambda: hm.Studies.from_means([1], [0], [9], [2], [0], [9]), "no variance"),
        (
            lambda: hm.analyse(hm.Studies.from_means([1], [1], [9], [-2], [1], [9]), measure="ROM"),
            "Row 1.*'mean_control'.*not positive",
        ),
        (lambda: hm.analyse(CONTROLS, measure="OR"), "one arm"),
        (lambda: hm.analyse(CONTROLS, baseline_risk=0.1), "risk or odds ratio"),
        (lambda: hm.analyse(CAESAREAN, measure="SMD"), "'RR', 'OR'"),
        (lambda: hm.mle.glmm(CONTROLS, kernel="profile"), "choose from 'binomial', 'normal'"),
        (lambda: hm.mle.glmm(SIDS, kernel="binomial"), "choose from 'poisson', 'normal'"),
        (lambda: hm.mle.mantel_haenszel(SIDS, measure="RR"), "two arms"),
        (lambda: hm.mle.gamma_poisson(CONTROLS), "from_rates"),
        (lambda: hm.reporting.plots.labbe(SIDS), "two arms"),
    ],
)
def test_what_does_not_suit_is_refused(call, words):
    with pytest.raises(hm.InputError, match=words):
        call()


@pytest.mark.parametrize("events", [0, 1, 30])
def test_one_poisson_count_equals_a_dense_sum(events):
    """Its likelihood falls doubly exponentially, and with one study every τ is in play."""
    studies = hm.Studies.from_rates([events], [5])
    priors = {"tau": hm.models.Prior("HalfNormal", sigma=2)}
    fit = hm.models.shape_average(studies, kernel="poisson", priors=priors, shapes={"normal": 1})
    grid = np.linspace(-70, 40, 2201)
    means = np.linspace(-45, 25, 701)
    taus = np.arange(0.1, 10, 0.2)
    new_study = sum(
        stats.norm.pdf(grid[:, None], means, tau) * stats.norm.pdf(tau, 0, 2) for tau in taus
    )
    masses = densities(studies, grid)[0] @ new_study
    masses *= stats.t.pdf(means, 5, fit.priors["effect"].parameters["mu"], 2.5)
    cumulative = integrate.cumulative_simpson(masses, x=means, initial=0)
    expected = np.interp([0.025, 0.975], cumulative / cumulative[-1], means)
    assert fit.confint().loc["effect"].tolist()[:2] == pytest.approx(expected, abs=0.01)
    assert abs(hm.models.shape_average(studies, kernel="poisson").effect - fit.effect) < 0.3
