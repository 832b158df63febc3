"""Each prior as scipy has it, for expected values."""

import math
from types import SimpleNamespace

from scipy import stats

FAMILIES = {
    "Normal": stats.norm,
    "StudentT": stats.t,
    "HalfNormal": lambda sigma: stats.halfnorm(0, sigma),
    "HalfStudentT": lambda nu, sigma: folded(stats.t(nu, 0, sigma)),
    "HalfCauchy": lambda beta: stats.halfcauchy(0, beta),
    "Exponential": lambda lam: stats.expon(0, 1 / lam),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, 0, math.exp(mu)),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta),
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "Beta": stats.beta,
    "Dirichlet": stats.gamma,  # one of its masses
}


def folded(whole):
    return SimpleNamespace(cdf=lambda x: 2 * whole.cdf(x) - 1, pdf=lambda x: 2 * whole.pdf(x))


def as_scipy(prior):
    return FAMILIES[prior.family](*prior.parameters.values())
