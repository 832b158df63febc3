"""The studies of a Bayesian model, as its compiled loops read them."""

import math
from dataclasses import dataclass

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.kernels import CONTROL, TREAT, Kernel, Terms, information_of
from hetmix.core.model_data import ModelData
from hetmix.core.two_stage import pooled_level
from hetmix.mle.mixtures.scale import scale_of
from hetmix.models.priors.prior import Prior, default_priors
from hetmix.studies.measures import has_unit, is_one_arm
from hetmix.studies.table import Studies

# Two columns follow a term's row: a predictor near its maximum, and its curvature there.
CENTRE = 4
INFORMATION = 5


@dataclass(frozen=True, eq=False)
class Arrays:
    """Studies as the compiled loops read them."""

    rows: Floats  # (k, 2, 6): each arm's row, and then CENTRE and INFORMATION
    constant: Floats
    design: Floats  # (k, slopes): the terms, centred and scaled

    @property
    def by_study_last(self) -> tuple[Floats, Floats]:
        """Copies of the rows and the design, as a mixture's loops take them."""
        return self.rows.transpose(1, 2, 0).copy(), self.design.T.copy()

    def take(self, index: np.ndarray) -> "Arrays":
        return Arrays(self.rows[index], self.constant[index], self.design[index])

    def pooled(self, arm: int) -> float:
        """Average one arm's predictors over the studies, weighted by their information."""
        weights = self.rows[:, arm, INFORMATION]
        return float(weights @ self.rows[:, arm, CENTRE] / weights.sum()) if weights.any() else 0.0


def as_arrays(kernel: Kernel, terms: Terms, design: Floats) -> Arrays:
    rows = np.zeros((len(design), 2, 6))
    rows[:, :, :CENTRE] = terms.rows
    rows[:, :, CENTRE] = terms.centre
    rows[:, :, INFORMATION] = information_of(kernel, terms)
    return Arrays(rows, terms.constant, np.ascontiguousarray(design))


@dataclass(frozen=True, eq=False)
class OrderedStudies:
    """The studies of a model, in an order that depends on their values alone."""

    data: ModelData
    order: Ints
    arrays: Arrays
    scaling: Floats  # centres each term, and gives it an SD of 1

    @classmethod
    def of(cls, data: ModelData) -> "OrderedStudies":
        order = data.canonical_order()
        scaling = data.scaling(uncorrelated=False)
        design = data.design.matrix[order] @ scaling[:, 1:]
        return cls(data, order, as_arrays(data.kernel, data.terms.take(order), design), scaling)

    @property
    def design(self) -> Floats:
        """The centred and scaled terms, in the user's order."""
        return self.data.design.matrix @ self.scaling[:, 1:]

    @property
    def places(self) -> Ints:
        """The position in `arrays` of each of the user's rows."""
        return np.argsort(self.order)

    @property
    def mean_baseline(self) -> float:
        return float(self.arrays.rows[:, CONTROL, CENTRE].mean())

    @property
    def unit(self) -> float:
        """The unit of the default priors, which is 1 for log ratios.

        Estimates on an unknown scale set their own, if they are too large to be log ratios. Those
        of means always do.
        """
        if has_unit(self.data.measure):
            return 1.0
        size = float(np.median(np.abs(self.arrays.rows[:, TREAT, CENTRE])))
        if self.data.measure is not None:
            return math.hypot(size, scale_of(self.data).unit)
        return size if size > 3 else 1.0

    def default_priors(self) -> dict[str, Prior]:
        priors = default_priors(self.mean_baseline, self.unit)
        if is_one_arm(self.data.measure):
            # No value is neutral for one arm, and populations differ far more than effects do.
            priors |= {
                "effect": Prior("Normal", mu=pooled_level(self.data.studies), sigma=2.5),
                "tau": Prior("HalfNormal", sigma=2),
                "spread": Prior("Normal", sigma=2),
            }
        return priors

    def for_new(self, studies: Studies) -> Arrays:
        terms, matrix = self.data.for_new(studies)
        return as_arrays(self.data.kernel, terms, matrix @ self.scaling[:, 1:])

    def coefficients(self, effect: Floats, slopes: Floats) -> Floats:
        """Convert the effect at the terms' means and slopes per SD to the terms as written."""
        return np.concatenate([effect[..., None], slopes], axis=-1) @ self.scaling.T
