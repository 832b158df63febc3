"""The classical estimators: pooled tables, inverse-variance fits, meta-regression, and tests of and
adjustments for publication bias.
"""

from hetmix.mle.classical.bias import BiasTest, publication_bias
from hetmix.mle.classical.pet_and_peese import PetPeeseFit, pet_peese
from hetmix.mle.classical.pooled import PooledFit, crude, mantel_haenszel, peto
from hetmix.mle.classical.selection import SelectionFit, selection_model
from hetmix.mle.classical.trim_fill import TrimAndFillFit, trim_and_fill
from hetmix.mle.classical.weighted import InverseVarianceFit, inverse_variance, meta_regression

__all__ = [
    "BiasTest",
    "InverseVarianceFit",
    "PetPeeseFit",
    "PooledFit",
    "SelectionFit",
    "TrimAndFillFit",
    "crude",
    "inverse_variance",
    "mantel_haenszel",
    "meta_regression",
    "pet_peese",
    "peto",
    "publication_bias",
    "selection_model",
    "trim_and_fill",
]
