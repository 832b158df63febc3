"""The engine for sums, on densities whose integrals are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import hetmix as hm
from hetmix.models.averaging.lattice import Lines, sum_posterior
from hetmix.models.priors.densities import density_of


@dataclass
class Even:
    """An axis with a standard normal prior that knows nothing of the likelihood."""

    name: str
    step: float
    seeds: tuple = (0.0,)
    prior = density_of(hm.models.Prior("Normal", sigma=1))

    def lines(self, outer):
        count = len(outer["alternative"])
        return Lines(
            lambda _, position: (self.step * position, np.full(len(position), self.step)),
            np.arange(count).repeat(len(self.seeds)),
            np.tile(self.seeds, count) / self.step,
        )


def log_evidence(log_likelihood, *axes):
    lattice = sum_posterior(log_likelihood, axes, {"alternative": np.arange(1)}, np.zeros(1))
    assert lattice.settled
    return np.logaddexp.reduce(lattice.axes[-1].log_mass)


@pytest.mark.parametrize("step", [0.02, 0.3, 5.0])
@pytest.mark.parametrize("seed", range(3))
def test_three_correlated_axes_from_any_first_step(step, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(0, 0.05, (3, 3))
    covariance, observed = root @ root.T + 0.03**2 * np.eye(3), rng.normal(0, 2, 3)
    density = stats.multivariate_normal(observed, covariance)

    def log_likelihood(at):
        return np.atleast_1d(density.logpdf(np.column_stack([at[name] for name in "abc"])))

    expected = stats.multivariate_normal(cov=covariance + np.eye(3)).logpdf(observed)
    found = log_evidence(log_likelihood, *(Even(name, step) for name in "abc"))
    assert found == pytest.approx(expected, abs=1e-4)


def test_every_seeded_mode_is_summed():
    def log_likelihood(at):
        return np.logaddexp(*(stats.norm.logpdf(at["a"], mode, 0.01) for mode in (-1, 2)))

    expected = np.log(stats.norm.pdf([-1, 2], 0, np.hypot(1, 0.01)).sum())
    found = log_evidence(log_likelihood, Even("a", 0.007, (-1.3, 0.4, 1.6)))
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_likelihood_that_is_not_a_number_is_not_called_settled():
    def log_likelihood(at):
        return np.where(at["a"] > 1, np.nan, 0.0)

    outer = {"alternative": np.arange(1)}
    assert not sum_posterior(log_likelihood, [Even("a", 0.5)], outer, np.zeros(1)).settled


@pytest.mark.parametrize(
    ("events", "sizes"), [([2, 1], [187, 99_943]), ([2351, 64, 187_451_830, 38],) * 2]
)
def test_the_work_does_not_grow_with_the_ratio_of_the_sizes(events, sizes):
    fit = hm.models.shape_average(hm.Studies.from_proportions(events, sizes), kernel="binomial")
    assert fit.converged and len(fit._posterior.masses) < 20_000
