"""The search finds the global maximum, and the NPMLE's certificate is true."""

import brute_force
import numpy as np
import pytest
from sample_data import counts, random_counts, swapped
from scipy import optimize
from scipy.special import expit, logsumexp

import hetmix as hm
from hetmix.core.kernels import KERNELS
from hetmix.mle import mixture, mixture_path, npmle

TWO_ARMS = ("poisson", "binomial")


@pytest.mark.parametrize("seed", range(6))
def test_no_worse_than_many_runs_of_em(seed):
    studies, kernel, components = random_counts(seed), TWO_ARMS[seed % 2], 2 + seed % 3
    best = brute_force.em(kernel, studies, components, np.random.default_rng(seed), starts=25)
    assert mixture(studies, kernel=kernel, components=components).loglik >= best - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_no_worse_than_em_where_precise_studies_make_many_maxima(seed):
    rng = np.random.default_rng(seed)
    sizes = np.ceil(2000 * rng.lognormal(0, 1, 15))
    baseline = rng.standard_t(4, 15) - 2
    events = rng.binomial(sizes.astype(int), expit([baseline + rng.normal(0, 0.6, 15), baseline]))
    studies = hm.Studies.from_counts(events[0], sizes, events[1], sizes)
    components = 2 + seed % 2
    best = brute_force.em("binomial", studies, components, rng, starts=60, steps=100)
    assert mixture(studies, kernel="binomial", components=components).loglik >= best - 1e-6


@pytest.mark.parametrize("kernel", ["poisson", "profile"])
def test_a_fit_that_finds_no_use_for_a_component_is_the_npmle(kernel):
    rng = np.random.default_rng(12)
    short = 0
    for _ in range(150):
        events = rng.poisson(rng.gamma(2, 3, 5), (2, 5))
        studies = hm.Studies.from_counts(events[0], [80] * 5, events[1], [80] * 5)
        fit = mixture(studies, kernel=kernel, components=3)
        if len(fit.support) < 3:
            short += 1
            assert fit.loglik == pytest.approx(npmle(studies, kernel=kernel).loglik, abs=1e-5)
    assert short > 30


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("seed", range(8))
def test_the_certificate_holds_under_a_dense_search(kernel, seed):
    fit = npmle(random_counts(seed), kernel=kernel)
    assert fit.converged
    assert fit.loglik == pytest.approx(
        logsumexp(brute_force.log_joint(fit), axis=1).sum(), abs=1e-6
    )
    assert fit.max_gradient <= 1 + 1e-6
    assert brute_force.max_gradient(fit) <= 1 + 1e-6


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("seed", range(4))
def test_the_supremum_of_a_poorer_fit_is_that_of_a_dense_search(kernel, seed):
    studies = random_counts(seed)
    fit = mixture(studies, kernel=kernel, components=1)
    assert np.log(fit.max_gradient) == pytest.approx(
        np.log(brute_force.max_gradient(fit)), abs=1e-4
    )
    assert (
        npmle(studies, kernel=kernel).loglik - fit.loglik <= fit.k * np.log(fit.max_gradient) + 1e-6
    )


@pytest.mark.parametrize("kernel", TWO_ARMS)
@pytest.mark.parametrize("effect", ["varying", "common"])
@pytest.mark.parametrize("seed", range(4))
def test_the_path_rises_to_the_npmle_which_beats_the_glmm(kernel, effect, seed):
    studies = random_counts(seed)
    path, fit = (
        mixture_path(studies, kernel=kernel, effect=effect),
        npmle(studies, kernel=kernel, effect=effect),
    )
    assert path["components"].tolist() == list(range(1, fit.components + 1))
    assert (np.diff(path["loglik"]) > 0).all()
    assert path["loglik"].iloc[-1] == pytest.approx(fit.loglik, abs=1e-6)
    assert fit.loglik >= hm.mle.glmm(studies, kernel=kernel, effect=effect).loglik
    assert brute_force.max_gradient(fit, common=effect == "common") <= 1 + 1e-6


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("options", [{}, {"penalty": 1}, {"formula": "x"}])
def test_row_order_changes_nothing(kernel, options):
    studies = random_counts(11)
    order = np.random.default_rng(0).permutation(studies.k)
    first, second = (
        mixture(each, kernel=kernel, components=3, **options)
        for each in (studies, studies.subset(order))
    )
    assert first.loglik == second.loglik
    assert first.support.equals(second.support)
    assert first._intervals(0.95)["effect"][:2] == pytest.approx(
        second._intervals(0.95)["effect"][:2], abs=1e-9
    )


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("penalty", [None, 1])
@pytest.mark.parametrize("seed", range(4))
def test_swapping_the_arms_negates_the_effect(kernel, penalty, seed):
    studies = random_counts(seed)
    fit, mirror = (
        npmle(each, kernel=kernel, penalty=penalty) for each in (studies, swapped(studies))
    )
    assert (mirror.loglik, -mirror.effect, mirror.tau2) == pytest.approx(
        (fit.loglik, fit.effect, fit.tau2), abs=1e-5, nan_ok=True
    )


@pytest.mark.parametrize("kernel", ["poisson", "profile", "normal"])
@pytest.mark.parametrize("factor", [1e-5, 1e6])
def test_the_unit_of_time_does_not_matter(kernel, factor):
    a, t1, c, t2 = brute_force.counts(hm.datasets.load("cholesterol"))
    fit, other = (
        mixture(hm.Studies.from_person_time(a, t1 * f, c, t2 * f), kernel=kernel, components=3)
        for f in (1, factor)
    )
    assert (other.loglik, other.effect, other.tau2) == pytest.approx(
        (fit.loglik, fit.effect, fit.tau2), abs=1e-7
    )


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_estimates_does_not_matter(factor):
    hrt = hm.datasets.load("hrt")
    fit, other = (
        npmle(hm.Studies.from_effects(hrt.estimate * f, hrt.variance * f * f), kernel="normal")
        for f in (1, factor)
    )
    assert (other.effect / factor, other.tau2 / factor**2) == pytest.approx(
        (fit.effect, fit.tau2), rel=1e-5
    )
    np.testing.assert_allclose(
        other.confint().iloc[0, :2].astype(float) / factor,
        fit.confint().iloc[0, :2].astype(float),
        rtol=1e-3,
    )


def test_many_studies_are_certified_too():
    rng = np.random.default_rng(3)
    variance = rng.uniform(0.05, 0.3, 9000)
    fit = npmle(
        hm.Studies.from_effects(
            rng.normal(rng.choice([-1.0, 1.0], 9000), np.sqrt(variance)), variance
        ),
        kernel="normal",
    )
    assert fit.gradient(np.linspace(-4, 4, 800)).max() <= 1 + 1e-6
    assert fit.tau2 == pytest.approx(1, abs=0.04)


def test_the_penalised_fit_maximises_its_stated_objective():
    studies = hm.datasets.load("respiratory")
    fit, plain = (
        mixture(studies, kernel="poisson", components=3, penalty=sd) for sd in (0.5, None)
    )

    def loss(x):
        log_weight, control, effect = x.reshape(3, 3)
        joint = (
            log_weight
            - logsumexp(log_weight)
            + brute_force.density("poisson", studies, control, control + effect)
        )
        return -logsumexp(joint, axis=1).sum() + ((effect - effect.mean()) ** 2).sum() / (
            2 * 0.5**2
        )

    ours = np.concatenate(
        [np.log(fit.support["weight"]), fit.support["control"], fit.support["effect"]]
    )
    starts = np.random.default_rng(0).normal(np.repeat([0, -1.3, -0.8], 3), 0.5, (3, 9))
    assert loss(ours) <= min(optimize.minimize(loss, start).fun for start in [ours, *starts]) + 1e-7
    assert (fit.loglik, fit.aic, fit.bic) == (plain.loglik, plain.aic, plain.bic)
    assert fit.tau2 < plain.tau2


@pytest.mark.parametrize("slopes", ["common", "varying"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_slopes_against_a_general_optimiser(kernel, slopes):
    studies = random_counts(4, k=14)
    fit = mixture(studies, kernel=kernel, components=2, formula="x", slopes=slopes)
    x, support = fit.studies.covariates["x"].to_numpy()[:, None], fit.support

    def loss(p):
        treat = (
            p[3:5]
            + x * (p[5:7] if slopes == "varying" else p[5])
            + (p[1:3] if kernel in TWO_ARMS else 0)
        )
        joint = -np.logaddexp(0, [-p[0], p[0]]) + brute_force.density(
            kernel, fit.studies, p[1:3], treat
        )
        return -logsumexp(joint, axis=1).sum()

    slope = support["x"] if slopes == "varying" else [fit.coefficients.loc["x", "estimate"]] * 2
    weight = support["weight"]
    ours = np.array(
        [np.log(weight[0] / weight[1]), *support.get("control", [0, 0]), *support["effect"], *slope]
    )
    assert -loss(ours) == pytest.approx(fit.loglik, abs=1e-7)
    start = ours + np.random.default_rng(1).normal(0, 0.5, 7)
    assert fit.loglik >= -optimize.minimize(loss, start, tol=1e-3).fun - 1e-6


def test_the_semiparametric_npmle_beats_every_other_slope():
    hrt = hm.datasets.load("hrt")
    fit, x = (
        npmle(hrt, kernel="normal", formula="case_control"),
        hrt.covariates["case_control"].to_numpy(),
    )
    given = [
        npmle(hm.Studies.from_effects(hrt.estimate - b * x, hrt.variance), kernel="normal").loglik
        for b in np.linspace(-1, 1, 101)
    ]
    assert max(given) <= fit.loglik + 1e-7
    assert fit.max_gradient <= 1 + 1e-6


def test_far_apart_studies_each_get_their_own_point():
    events = np.array([100, 1000, 10_000, 100_000])
    fit = npmle(counts(events, [10**6] * 4, [5000] * 4, [10**6] * 4), kernel="poisson")
    np.testing.assert_allclose(
        fit.support[["weight", "effect"]].T, [[0.25] * 4, np.log(events / 5000)], atol=1e-7
    )
