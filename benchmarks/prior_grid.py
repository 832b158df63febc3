"""A table's likelihood on one fixed grid of mean, τ and shape, on which any prior is a weighting.

Risk ratios stand on the grid in the units of the headline's priors.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

import hetmix as hm
from hetmix.core.kernels import default_kernels
from hetmix.core.model_data import prepare
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.averaging.shape_model import effects_of

MEAN_EDGES = 0.15 * np.sinh(np.linspace(-4.8, 4.8, 161))
TAU_EDGES = 0.08 * np.sinh(np.linspace(0, 5.2, 27))
MEANS, TAUS = ((edges[1:] + edges[:-1]) / 2 for edges in (MEAN_EDGES, TAU_EDGES))


def log_likelihoods(
    studies: hm.Studies, measure: str, shapes: Sequence[str], scales: tuple[float, float]
) -> np.ndarray:
    """Give an array of shapes by τ by mean, with all constants."""
    data = prepare(studies, default_kernels(studies.kind, measure)[1], measure)
    likelihood = Likelihood.of(data.kernel, data.terms)
    values = []
    for shape in shapes:
        tau, mean = np.meshgrid(scales[1] * TAUS, scales[0] * MEANS, indexing="ij")
        at = {"alternative": np.zeros(tau.size, int), "tau": tau.ravel(), "effect": mean.ravel()}
        values.append(likelihood.at(effects_of({shape: 1.0}, 0)(at)).reshape(tau.shape))
    return np.array(values) + data.terms.constant.sum()


def normal_masses(sd: float) -> np.ndarray:
    return np.diff(special.ndtr(MEAN_EDGES / sd))


def half_normal_masses(scale: float) -> np.ndarray:
    return -2 * np.diff(special.ndtr(-TAU_EDGES / scale))
