"""The headline's sum on a common grid: for many studies, and before anything is compiled."""

import numpy as np
import pytest
from scipy import integrate, stats

import hetmix as hm
from hetmix.core.model_data import prepare
from hetmix.models.averaging import grid_sums
from hetmix.models.averaging.posterior import Likelihood
from hetmix.models.averaging.shape_family import SHAPES

EVENTS = np.array([0, 1, 4, 30, 250])
EXPECTED = np.array([2.0, 0.3, 5.0, 6.0, 240.0])


def likelihood_of(monkeypatch, events, expected):
    monkeypatch.setattr(grid_sums, "MANY", 1)
    data = prepare(hm.Studies.from_rates(events, expected, expected=True), "poisson")
    return Likelihood.of(data.kernel, data.terms), data.terms.constant.sum()


@pytest.mark.parametrize("shape", ["normal", "a few outliers", "skewed up"])
@pytest.mark.parametrize("tau", [0.15, 0.6])
def test_against_adaptive_quadrature(monkeypatch, shape, tau):
    likelihood, constant = likelihood_of(monkeypatch, EVENTS, EXPECTED)
    weights, offsets, sds = SHAPES[shape]

    def integrand(effect):
        prior = weights @ stats.norm.pdf(effect, 0.2 + tau * offsets, tau * sds)
        return prior * stats.poisson.pmf(EVENTS, EXPECTED * np.exp(effect)) / rough

    rough = 1.0
    grid = np.linspace(-16, 5, 400)
    rough = np.max([integrand(point) for point in grid], axis=0)
    totals, _ = integrate.quad_vec(integrand, -16, 5, points=[0.0, 0.3, 1.5], epsrel=1e-10)
    found = likelihood.grids.loglik(likelihood.counts, SHAPES[shape], np.array([0.2]), tau)
    assert found + constant == pytest.approx(np.log(totals * rough).sum(), abs=1e-6)


def test_a_density_too_small_for_the_grid_goes_the_other_way(monkeypatch):
    likelihood, _ = likelihood_of(monkeypatch, [100, 3000], [100, 100])
    arguments = SHAPES["normal"], np.zeros(1), 0.05
    assert likelihood.grids.loglik(likelihood.counts, *arguments) is None
    assert -3000 < likelihood.at(*arguments)[0] < -1000


def test_many_areas_get_the_same_posterior_either_way(monkeypatch):
    rng = np.random.default_rng(1)
    expected = rng.lognormal(1.5, 1, 450)
    observed = rng.poisson(expected * np.exp(0.25 * rng.standard_t(4, 450)))
    areas = hm.Studies.from_rates(observed, expected, expected=True)
    on_grid = hm.models.shape_average(areas, kernel="poisson")
    monkeypatch.setattr(grid_sums, "MANY", 10**9)
    tabulated = hm.models.shape_average(areas, kernel="poisson")
    limits = [fit.confint()[["lower", "upper"]] for fit in (on_grid, tabulated)]
    np.testing.assert_allclose(*limits, atol=1e-3)
