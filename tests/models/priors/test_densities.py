"""The priors' densities, distribution functions and quantiles, against scipy's."""

import numpy as np
import pytest
from models.scipy_priors import as_scipy

from hetmix.models import Prior
from hetmix.models.priors.densities import density_of


@pytest.mark.parametrize(
    "prior",
    [
        Prior("HalfStudentT", nu=3, sigma=0.4),
        Prior("HalfCauchy", beta=0.4),
        Prior("Exponential", lam=3),
        Prior("LogNormal", mu=-1, sigma=0.7),
        Prior("Gamma", alpha=2, beta=5),
        Prior("Uniform", lower=0.1, upper=2),
        Prior("StudentT", nu=4, mu=1, sigma=2),
        Prior("Normal", mu=1, sigma=2),
        Prior("HalfNormal", sigma=2),
        Prior("Beta", alpha=0.5, beta=3),
        Prior("Dirichlet", a=0.2),
    ],
    ids=repr,
)
def test_the_priors_are_scipy_s(prior):
    values = np.array([0.15, 0.3, 0.9])
    ours, scipys = density_of(prior), as_scipy(prior)
    np.testing.assert_allclose(np.exp(ours.log_density(values)), scipys.pdf(values), rtol=1e-12)
    np.testing.assert_allclose(ours.cdf(values), scipys.cdf(values), rtol=1e-12)
    np.testing.assert_allclose(ours.quantile(scipys.cdf(values)), values, rtol=1e-8)
