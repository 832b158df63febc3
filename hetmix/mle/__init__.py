"""Maximum-likelihood fits: mixtures, the NPMLE, normal random effects and the classical
estimators.
"""

from hetmix.core.fit import Fit
from hetmix.mle.classical import (
    BiasTest,
    InverseVarianceFit,
    PetPeeseFit,
    PooledFit,
    SelectionFit,
    TrimAndFillFit,
    crude,
    inverse_variance,
    mantel_haenszel,
    meta_regression,
    pet_peese,
    peto,
    publication_bias,
    selection_model,
    trim_and_fill,
)
from hetmix.mle.mixtures import MixtureFit, mixture, mixture_path, npmle
from hetmix.mle.random_effects import GlmmFit, beta_binomial, gamma_poisson, glmm
from hetmix.mle.random_effects.control_risk import ControlRiskFit, control_risk_regression

__all__ = [
    "BiasTest",
    "ControlRiskFit",
    "Fit",
    "GlmmFit",
    "InverseVarianceFit",
    "MixtureFit",
    "PetPeeseFit",
    "PooledFit",
    "SelectionFit",
    "TrimAndFillFit",
    "beta_binomial",
    "control_risk_regression",
    "crude",
    "gamma_poisson",
    "glmm",
    "inverse_variance",
    "mantel_haenszel",
    "meta_regression",
    "mixture",
    "mixture_path",
    "npmle",
    "pet_peese",
    "peto",
    "publication_bias",
    "selection_model",
    "trim_and_fill",
]
