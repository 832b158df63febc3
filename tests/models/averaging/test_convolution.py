"""Each study's likelihood under normal and mixed effects, against dense sums and scipy."""

import brute_force
import numpy as np
import pytest
from scipy import integrate, special, stats

import hetmix as hm
from hetmix.core.model_data import prepare
from hetmix.models.averaging.convolution import Effects, convolutions_of, log_likelihoods
from hetmix.models.averaging.shape_family import SHAPES

EVENTS = np.array([0, 1, 4, 30, 250])
EXPECTED = np.array([2.0, 0.3, 5.0, 6.0, 240.0])


def found(studies, kernel, effects, covariate=None):
    data = prepare(studies, kernel)
    values = log_likelihoods(convolutions_of(data.kernel, data.terms, covariate), effects)
    return values + data.terms.constant[:, None]


@pytest.mark.parametrize("shape", ["normal", "a few outliers", "skewed up"])
@pytest.mark.parametrize("tau", [0.15, 0.6])
def test_mixed_effects_against_adaptive_quadrature(shape, tau):
    weights, offsets, sds = SHAPES[shape]

    def integrand(effect):
        prior = weights @ stats.norm.pdf(effect, 0.2 + tau * offsets, tau * sds)
        return prior * stats.poisson.pmf(EVENTS, EXPECTED * np.exp(effect)) / rough

    rough = 1.0
    rough = np.max([integrand(point) for point in np.linspace(-16, 5, 400)], axis=0)
    totals, _ = integrate.quad_vec(integrand, -16, 5, points=[0.0, 0.3, 1.5], epsrel=1e-10)
    effects = Effects(
        *np.array([weights, 0.2 + tau * offsets, tau * sds])[..., None], np.zeros((0, 1))
    )
    areas = hm.Studies.from_rates(EVENTS, EXPECTED, expected=True)
    assert found(areas, "poisson", effects)[:, 0] == pytest.approx(np.log(totals * rough), rel=1e-4)


@pytest.mark.parametrize("kernel", ["hypergeometric", "log_binomial", "profile"])
def test_normal_effects_with_a_slope_against_a_dense_sum(kernel):
    """The tables have no events in an arm, nothing but events, and very unequal arms."""
    studies = hm.Studies.from_counts(
        [0, 12, 20, 1, 9, 150],
        [20, 40, 20, 900, 9, 400],
        [4, 5, 15, 2, 7, 90],
        [22, 38, 21, 12, 7, 410],
    )
    rng = np.random.default_rng(1)
    means, slopes, sds = rng.normal(0, 1.2, 60), rng.normal(0, 1, 60), np.geomspace(0.04, 2.5, 60)
    covariate = rng.random(6)
    grid, step = np.linspace(-22, 22, 44_001, retstep=True)
    densities = brute_force.effect_density(kernel, studies, grid)
    expected = np.log(step) + np.array(
        [
            special.logsumexp(
                densities + stats.norm.logpdf(grid, mean + slope * covariate[:, None], sd), axis=1
            )
            for mean, slope, sd in zip(means, slopes, sds, strict=True)
        ]
    )
    effects = Effects(np.ones((1, 60)), means[None], sds[None], slopes[None])
    values = found(studies, kernel, effects, covariate[:, None])
    assert values == pytest.approx(expected.T, rel=5e-4, abs=5e-4)


@pytest.mark.parametrize(
    "table",
    [(14, 15, 9_000_000, 20_000_000), (15, 15, 60_000, 90_000), (8_000_000, 8_000_000, 12, 12)],
)
@pytest.mark.parametrize("sd", [0.002, 0.1, 1.5])
def test_risk_ratios_of_a_tiny_arm_beside_a_huge_one(table, sd):
    """The likelihood falls off a cliff where the tiny arm's risk would reach 1."""
    studies = hm.Studies.from_counts(*np.array(table)[:, None])
    x_treat, n_treat, x_control, n_control = table
    cliff = np.log((x_treat + n_control) / (x_control + n_treat))
    means = cliff + sd * np.array([-9.0, -2.0, 0.0, 3.0])
    distances = np.geomspace(1e-12, 20 * sd, 20_001)
    grid = cliff + np.concatenate([-distances[::-1], distances])
    densities = np.exp(brute_force.effect_density("log_binomial", studies, grid))
    expected = integrate.trapezoid(densities * stats.norm.pdf(grid, means[:, None], sd), grid)
    effects = Effects(np.ones((1, 4)), means[None], np.full((1, 4), sd), np.zeros((0, 4)))
    values = found(studies, "log_binomial", effects)[0]
    assert values == pytest.approx(np.log(expected), rel=5e-4, abs=5e-4)


@pytest.mark.parametrize("kernel", ["hypergeometric", "log_binomial", "profile"])
def test_far_out_the_likelihood_is_flat_or_falls_by_the_number_of_events(kernel):
    """A slope on a tiny study's error can ask for any effect at all."""
    studies = hm.Studies.from_counts([129, 4], [69_981, 50], [0, 3], [12, 50])
    means = np.array([[40.7, 60.0, 4000.0, 9000.0]])
    effects = Effects(np.ones((1, 4)), means, np.full((1, 4), 0.316), np.zeros((0, 4)))
    flat, falling = found(studies, kernel, effects)
    assert flat == pytest.approx(flat[0], abs=1e-6)
    assert np.diff(falling) / np.diff(means[0]) == pytest.approx(-3, rel=1e-3)
