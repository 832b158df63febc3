"""Bayesian counterparts of the models in `hetmix.mle`. PyMC and ArviZ are loaded on first use."""

from hetmix.models.averaging.bias_average import BiasAverageFit, bias_average
from hetmix.models.averaging.shape_average import ShapeAverageFit, shape_average
from hetmix.models.checks import predictive_check, prior_sensitivity
from hetmix.models.fit import BayesianFit
from hetmix.models.fitting import (
    glmm,
    mixture,
    nonparametric,
)
from hetmix.models.priors.evidence import turner_prior
from hetmix.models.priors.prior import Prior
from hetmix.models.pymc.builders import build_glmm, build_mixture, build_nonparametric
from hetmix.models.round_trip.api import from_pymc

__all__ = [
    "BayesianFit",
    "BiasAverageFit",
    "Prior",
    "ShapeAverageFit",
    "bias_average",
    "build_glmm",
    "build_mixture",
    "build_nonparametric",
    "from_pymc",
    "glmm",
    "mixture",
    "nonparametric",
    "predictive_check",
    "prior_sensitivity",
    "shape_average",
    "turner_prior",
]
