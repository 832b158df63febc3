"""The shape average with effects that go with the pooled risk."""

import brute_force
import numpy as np
import pytest
from sample_data import DEGENERATE, random_counts, swapped
from scipy import stats
from scipy.interpolate import RegularGridInterpolator
from scipy.special import expit, logit

import hetmix as hm
from hetmix.models import Prior, shape_average

counts = hm.Studies.from_counts


def linked(studies, kernel="hypergeometric", **options):
    return shape_average(studies, kernel=kernel, baseline="correlated", **options)


def test_it_equals_an_average_over_draws_from_the_prior():
    studies = counts([3, 9, 14, 20, 41], [100] * 5, [2, 8, 18, 33, 66], [100] * 5)
    priors = {"effect": Prior("Normal", sigma=0.5), "tau": Prior("HalfNormal", sigma=0.5)}
    fit = linked(studies, priors=priors, shapes={"normal": 1})
    rng, n, k = np.random.default_rng(0), 600_000, studies.k
    level = logit((studies.events_treat + studies.events_control + 0.5) / 201)
    x = (level - level.mean()) / level.std()
    rho = np.where(rng.random(n) < 0.3, np.sin(rng.uniform(-np.pi / 2, np.pi / 2, n)), 0)
    tau, mean = abs(rng.normal(0, 0.5, n)), rng.normal(0, 0.5, n)
    sigma = np.sqrt(k / rng.chisquare(k - 1, n))
    grid, sds = np.linspace(-7, 7, 701), np.linspace(0, 2.8, 57)
    cells = stats.norm.pdf(grid[:, None], grid, np.maximum(sds, 1e-4)[:, None, None])
    cells /= cells.sum(axis=1, keepdims=True)
    weights = np.ones(n)
    for own, values in zip(
        x, np.exp(brute_force.effect_density("hypergeometric", studies, grid)), strict=True
    ):
        convolved = RegularGridInterpolator(
            (sds, grid), values @ cells, bounds_error=False, fill_value=0
        )
        weights *= convolved((tau * np.sqrt(1 - rho**2), mean + tau * rho * own / sigma))
    mean += tau * rho * rng.normal(size=n) / np.sqrt(k)
    new = mean + tau * rng.normal(size=n)

    def quantiles(values, shares):
        order = np.argsort(values)
        return np.interp(shares, np.cumsum(weights[order]) / weights.sum(), values[order])

    assert fit._posterior.weights[1] == pytest.approx(
        weights[rho != 0].sum() / weights.sum(), abs=0.01
    )
    limits = fit.confint()[["lower", "upper"]]
    found = [fit.effect, *limits.loc["effect"], *limits.loc["prediction"], fit.tau2**0.5]
    tails = [0.025, 0.975]
    expected = [*quantiles(mean, [0.5, *tails]), *quantiles(new, tails), quantiles(tau, 0.5)]
    assert found == pytest.approx(expected, abs=0.025)
    lower, upper = limits.loc["tau"]
    assert weights[(lower <= tau) & (tau <= upper)].sum() / weights.sum() == pytest.approx(
        0.95, abs=0.01
    )


def test_it_finds_the_mean_where_the_studies_with_many_events_have_other_effects():
    rng = np.random.default_rng(1)
    covered = []
    for _ in range(20):
        high = rng.random(50) < 0.4
        control = np.where(high, -1.9, -3.2)
        events = rng.binomial(600, expit([control + np.where(high, 0.85, 0.45), control]))
        fit = linked(counts(events[0], [600] * 50, events[1], [600] * 50))
        lower, upper = fit.confint().loc["effect", ["lower", "upper"]]
        covered.append(lower < 0.4 * 0.85 + 0.6 * 0.45 < upper)
    assert sum(covered) >= 17


def test_a_perfect_link_leaves_the_mean_and_tau_as_uncertain_as_a_sample_of_effects_does():
    effects = np.linspace(-0.5, 0.5, 8)
    fit = linked(
        counts(np.round(1e4 * np.exp(effects)), [1e5] * 8, [1e4] * 8, [1e5] * 8), "log_binomial"
    )
    limits = fit.confint()[["lower", "upper"]]
    reach = stats.t.ppf(0.975, 7) * effects.std(ddof=1) / np.sqrt(8)
    assert limits.loc["effect"].tolist() == pytest.approx([-reach, reach], rel=0.15)
    assert limits.loc["tau", "upper"] > 1.6 * effects.std(ddof=1)


@pytest.mark.parametrize("kernel", ["hypergeometric", "log_binomial"])
@pytest.mark.parametrize("seed", range(3))
def test_neither_row_order_nor_the_arms_order_matters(kernel, seed):
    studies = random_counts(seed)
    fit, mirror = (
        linked(studies, kernel),
        linked(swapped(studies.subset(np.arange(studies.k)[::-1])), kernel),
    )
    assert (fit.effect, fit.tau2) == pytest.approx((-mirror.effect, mirror.tau2), abs=1e-4)


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_tables_settle(name):
    studies = DEGENERATE[name]
    if studies.kind in ("counts", "person_time"):
        fit = linked(studies, "profile")
        assert fit.converged and np.isfinite(fit.confint()[["lower", "upper"]].to_numpy()).all()
    else:
        with pytest.raises(hm.InputError, match="two arms"):
            linked(studies, "normal")


def test_equal_pooled_risks_leave_no_link():
    studies = counts([5, 9, 12], [90] * 3, [15, 11, 8], [90] * 3)
    assert linked(studies).effect == shape_average(studies, kernel="hypergeometric").effect
