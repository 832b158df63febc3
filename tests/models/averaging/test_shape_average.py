"""The posterior over mean, τ and shape, against dense sums, closed forms and PyMC."""

import subprocess
import sys

import brute_force
import numpy as np
import pytest
from models.scipy_priors import as_scipy
from sample_data import DEGENERATE, random_counts, swapped
from scipy import stats

import hetmix as hm
from hetmix.models import Prior, shape_average
from hetmix.models.averaging.shape_family import PRIOR_WEIGHTS, SHAPES

counts = hm.Studies.from_counts
NORMAL = {"normal": 1}


def quantiles(grid, masses, shares):
    return np.interp(shares, (np.cumsum(masses) - masses / 2) / masses.sum(), grid)


def limits(fit, row):
    return fit.confint().loc[row, ["lower", "upper"]].tolist()


def dense(studies, kernel, priors, reach):
    """Everything on one even grid, with each shape's mass in each cell of it."""
    grid, step = np.linspace(-reach, reach, 1001, retstep=True)
    taus = (np.arange(130) + 0.5) * priors["tau"].parameters["sigma"] / 26
    likelihood = np.exp(brute_force.effect_density(kernel, studies, grid))
    offsets = np.subtract.outer(np.arange(1001), np.arange(1001)) + 1000
    edges = (np.arange(-1000, 1002) - 0.5) * step
    by_tau, by_mean, new, first, evidence = (
        np.zeros(130),
        np.zeros(1001),
        np.zeros(1001),
        np.zeros(1001),
        {},
    )
    for name, shape in SHAPES.items():
        for n, tau in enumerate(taus):
            cells = np.diff(
                stats.norm.cdf(edges[:, None], tau * shape.means, tau * shape.sds) @ shape.weights
            )[offsets]
            each = likelihood @ cells
            prior = (
                PRIOR_WEIGHTS[name]
                * as_scipy(priors["tau"]).pdf(tau)
                * stats.t.pdf(grid, 5, 0, priors["effect"].parameters["sigma"])
            )
            others = prior * each[1:].prod(axis=0)
            by_mean += others * each[0]
            by_tau[n] += others @ each[0]
            new += cells @ (others * each[0])
            first += likelihood[0] * (cells @ others)
            evidence[name] = evidence.get(name, 0) + others @ each[0]
    return grid, taus, by_mean, by_tau, new, first, np.array(list(evidence.values())) / by_tau.sum()


@pytest.mark.parametrize("kernel", ["hypergeometric", "log_binomial"])
def test_it_equals_a_dense_sum(kernel):
    studies = counts([0, 12, 3, 30], [20, 40, 35, 60], [4, 5, 9, 14], [22, 38, 35, 61])
    fit = shape_average(studies, kernel=kernel)
    grid, taus, by_mean, by_tau, new, first, weights = dense(studies, kernel, fit.priors, 16)
    tails = [0.025, 0.975]
    assert [fit.effect, *limits(fit, "effect")] == pytest.approx(
        quantiles(grid, by_mean, [0.5, *tails]), abs=0.004
    )
    assert fit.tau2**0.5 == pytest.approx(quantiles(taus, by_tau, 0.5), abs=0.003)
    assert limits(fit, "prediction") == pytest.approx(quantiles(grid, new, tails), abs=0.01)
    assert fit.prob_new_negative == pytest.approx(
        (new[:500].sum() + new[500] / 2) / new.sum(), abs=0.002
    )
    assert fit.shapes["posterior"].tolist() == pytest.approx(weights, abs=0.002)
    own = fit.study_effects.iloc[0]
    assert [own["effect"], own["lower"], own["upper"]] == pytest.approx(
        [first @ grid / first.sum(), *quantiles(grid, first, tails)], abs=0.015
    )
    lower, upper = limits(fit, "tau")
    assert np.diff(
        np.interp([lower, upper], np.append(0, taus + taus[0]), np.append(0, by_tau.cumsum()))
    ) / by_tau.sum() == pytest.approx(0.95, abs=0.002)


def normal_posterior(estimate, variance, priors, taus):
    """With normal effects and a normal prior, the mean given τ is normal."""
    weights = 1 / (variance + taus[:, None] ** 2)
    precision = weights.sum(axis=1) + priors["effect"].parameters["sigma"] ** -2
    mean = weights @ estimate / precision
    logs = (
        np.log(weights).sum(axis=1)
        - np.log(precision)
        - weights @ estimate**2
        + precision * mean**2
    ) / 2
    masses = np.exp(logs - logs.max()) * as_scipy(priors["tau"]).pdf(taus)
    return masses / masses.sum(), mean, precision**-0.5


@pytest.mark.parametrize(
    ("k", "errors", "tau", "prior"),
    [
        (1, (0.3, 0.3), 0, Prior("HalfNormal", sigma=0.5)),
        (5, (0.003, 0.5), 0.02, Prior("HalfCauchy", beta=0.5)),
        (4, (0.002, 0.004), 0.5, Prior("Uniform", upper=0.6)),
        (7, (0.1, 0.5), 0.3, Prior("LogNormal", mu=-1, sigma=0.9)),
        (7, (0.1, 0.5), 0.3, Prior("Exponential", lam=3)),
        (10_000, (0.1, 0.8), 0.3, Prior("HalfNormal", sigma=0.5)),
        (10_000, (0.1, 0.8), 0.0, Prior("HalfNormal", sigma=0.5)),
    ],
)
def test_normal_effects_have_their_closed_form(k, errors, tau, prior):
    rng = np.random.default_rng(k)
    variance = np.geomspace(*errors, k) ** 2
    estimate = rng.normal(0.4, np.sqrt(variance + tau**2))
    priors = {"effect": Prior("Normal", sigma=2), "tau": prior}
    fit = shape_average(
        hm.Studies.from_effects(estimate, variance), kernel="normal", priors=priors, shapes=NORMAL
    )
    taus = np.linspace(0, 0.4 if k > 100 else 8, 1601 if k > 100 else 80_001)
    taus = (taus[1:] + taus[:-1]) / 2
    masses, mean, sd = normal_posterior(estimate, variance, priors, taus)
    found = [
        masses @ stats.norm.cdf(value, mean, sd) for value in (fit.effect, *limits(fit, "effect"))
    ]
    assert fit.converged and found == pytest.approx([0.5, 0.025, 0.975], abs=0.002)
    assert np.interp(fit.tau2**0.5, taus, masses.cumsum() - masses / 2) == pytest.approx(
        0.5, abs=0.005
    )
    found = [
        masses @ stats.norm.cdf(value, mean, np.hypot(sd, taus))
        for value in limits(fit, "prediction")
    ]
    assert found == pytest.approx([0.025, 0.975], abs=0.002)


@pytest.mark.parametrize(("kernel", "measure"), [("hypergeometric", "OR"), ("log_binomial", "RR")])
def test_huge_studies_behave_as_their_normal_approximation(kernel, measure):
    studies = counts(
        [100_000, 52_000, 260_000], [1e6, 5e5, 2e6], [110_000, 57_500, 288_000], [1e6, 5e5, 2e6]
    )
    exact, approximate = (
        shape_average(studies, kernel=name, measure=measure) for name in (kernel, "normal")
    )
    assert exact.confint().iloc[:, :2].to_numpy() == pytest.approx(
        approximate.confint().iloc[:, :2].to_numpy(), abs=2e-4
    )


def test_thousands_of_studies_without_a_treated_event_leave_the_lower_limit_to_the_prior():
    k = 3000
    fit = shape_average(
        counts([0] * k, [50] * k, [2] * k, [50] * k), kernel="profile", shapes=NORMAL
    )
    grid, z = np.linspace(-150, -3, 6000), np.linspace(-8, 8, 161)
    masses = sum(
        stats.halfnorm.pdf(tau, 0, fit.priors["tau"].parameters["sigma"])
        * (
            (1 + np.exp(grid[:, None] + tau * z)) ** -2
            @ (stats.norm.pdf(z) / stats.norm.pdf(z).sum())
        )
        ** k
        for tau in np.arange(0.05, 4, 0.1)
    ) * stats.t.pdf(grid, 5, 0, fit.priors["effect"].parameters["sigma"])
    assert limits(fit, "effect") == pytest.approx(
        quantiles(grid, masses, [0.025, 0.975]), rel=0.003
    )


@pytest.mark.parametrize("kernel", ["hypergeometric", "log_binomial", "profile"])
@pytest.mark.parametrize("seed", range(4))
def test_neither_row_order_nor_the_arms_order_matters(kernel, seed):
    studies = random_counts(seed)
    fit, reverse, mirror = (
        shape_average(each, kernel=kernel)
        for each in (studies, studies.subset(np.arange(studies.k)[::-1]), swapped(studies))
    )
    assert fit.confint().equals(reverse.confint())
    assert [-mirror.effect, mirror.tau2, *-np.flip(limits(mirror, "prediction"))] == pytest.approx(
        [fit.effect, fit.tau2, *limits(fit, "prediction")], abs=1e-4
    )


@pytest.mark.parametrize("factor", [1e-6, 1e5])
def test_rescaling_unknown_estimates_rescales_the_answer(factor):
    estimate, variance = np.array([0.3, 1.9, -0.4, 0.8]), np.array([0.1, 0.3, 0.2, 0.05])
    plain, scaled = (
        shape_average(hm.Studies.from_effects(c * estimate, c * c * variance), kernel="normal")
        for c in (1, factor)
    )
    for row in ("effect", "prediction", "tau"):
        assert np.divide(limits(scaled, row), factor) == pytest.approx(limits(plain, row), rel=1e-6)


@pytest.mark.parametrize("name", ["two studies", "one giant", "one arm or the other", "identical"])
def test_leaving_one_out_is_exact(name):
    studies = DEGENERATE[name]
    fit = shape_average(studies, kernel="hypergeometric")
    rows = np.arange(studies.k)
    refits = [
        fit._refit(studies.subset(rows != row))._log_predictive(studies.subset([row]))[0]
        for row in rows
    ]
    assert hm.comparisons.loo(fit).pointwise == pytest.approx(refits, abs=0.01)


def test_clear_groups_win_the_weight():
    estimate = np.repeat([-0.5, 1.0], [40, 10]) + np.random.default_rng(1).normal(0, 0.2, 50)
    fit = shape_average(
        hm.Studies.from_effects(estimate, np.full(50, 0.01), measure="OR"), kernel="normal"
    )
    assert fit.shapes.loc["a small group above", "posterior"] > 0.95


def test_prior_sensitivity_starts_from_the_fit_s_own_prior():
    fit = shape_average(hm.datasets.load("bibliotherapy"), kernel="hypergeometric")
    table = hm.models.prior_sensitivity(fit)
    assert (
        table["tau2"].iloc[0] == fit.tau2 and table["tau2_upper"].iloc[1:].is_monotonic_increasing
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kernel": "binomial"}, "has baselines"),
        ({"shapes": {"gamma": 1}}, "'heavy tails'"),
        ({"shapes": {"normal": 0}}, "above 0"),
        ({"priors": {"spread": Prior("Normal", sigma=1)}}, "no prior 'spread'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(hm.InputError, match=words):
        shape_average(DEGENERATE["two studies"], **{"kernel": "profile", **options})


def test_an_analysis_loads_no_sampler():
    code = (
        "import sys, hetmix as hm; hm.analyse(hm.datasets.load('calgb')); print({'pymc', "
        "'pytensor', 'scipy.stats'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, encoding="utf-8"
        ).stdout
        == "set()\n"
    )


@pytest.mark.pymc
@pytest.mark.parametrize("kernel", ["hypergeometric", "log_binomial"])
def test_its_normal_shape_is_the_sampled_glmm(kernel):
    studies = hm.datasets.load("respiratory")
    summed = shape_average(studies, kernel=kernel, shapes=NORMAL)
    draws = hm.models.glmm(studies, kernel=kernel, priors=summed.priors, draws=2500).idata.posterior
    effect, tau2 = (draws[name].to_numpy().ravel() for name in ("effect", "tau2"))
    shares = [(effect < value).mean() for value in (summed.effect, *limits(summed, "effect"))]
    assert [*shares, (tau2 < summed.tau2).mean()] == pytest.approx(
        [0.5, 0.025, 0.975, 0.5], abs=0.025
    )
    assert shares[1:] == pytest.approx([0.025, 0.975], abs=0.008)
