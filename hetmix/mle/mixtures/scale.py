"""The scale of a model's effects, from the studies' own estimates. It defines a weak penalty."""

import math
from typing import NamedTuple

import numpy as np

from hetmix.core.model_data import ModelData
from hetmix.core.two_stage import log_ratios
from hetmix.mle.classical.heterogeneity import estimate_tau2
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.studies.measures import has_unit, is_one_arm


class Scale(NamedTuple):
    # 1 for log ratios; on any other scale, twice the spread of a typical estimate.
    unit: float
    excess: float  # Paule and Mandel's τ
    typical_variance: float  # the harmonic mean of their variances
    informative: int  # the number of studies that have an estimate

    @property
    def interval_penalty(self) -> float:
        """The penalty's SD is well above the estimate of τ, so as not to cut its upper limit."""
        return max(self.unit, 2 * self.excess)


def has_unit_one(measure: str | None) -> bool:
    """Tell whether `Scale.unit` is 1 for this measure, whatever the data."""
    return has_unit(measure) and not is_one_arm(measure)


def scale_of(data: ModelData) -> Scale:
    estimate, variance, _, usable = log_ratios(data.studies, data.measure)
    if not usable.any():
        return Scale(1.0, 0.0, math.inf, 0)
    squares = LeastSquares(estimate[usable], variance[usable], np.ones((usable.sum(), 1)))
    excess = estimate_tau2(squares, "PM")
    unit = 1.0 if has_unit(data.measure) else 2 * math.sqrt(excess + float(np.median(squares.v)))
    if is_one_arm(data.measure):
        # Populations differ far more than the effects of one treatment do.
        unit = max(2.0, 2 * math.sqrt(excess))
    return Scale(unit, math.sqrt(excess), float(1 / np.mean(1 / squares.v)), squares.k)
