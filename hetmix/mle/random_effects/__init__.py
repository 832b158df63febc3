"""Maximum likelihood with parametric random effects: the GLMMs and the conjugate models."""

from hetmix.mle.random_effects.beta_binomial_model import beta_binomial
from hetmix.mle.random_effects.conjugate import gamma_poisson
from hetmix.mle.random_effects.model import glmm
from hetmix.mle.random_effects.result import GlmmFit

__all__ = ["GlmmFit", "beta_binomial", "gamma_poisson", "glmm"]
