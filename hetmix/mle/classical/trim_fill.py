"""Trim-and-fill: the mean after adding the studies that would make the funnel symmetric."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats, Ints
from hetmix._text.errors import InputError, check_choice
from hetmix._text.numbers import number
from hetmix._text.words import counted
from hetmix.core.fit import Interval
from hetmix.core.formulas import collinear_term
from hetmix.core.specification import METHODS, name_of
from hetmix.mle.classical import adjusted
from hetmix.mle.classical.adjusted import AdjustedFit
from hetmix.mle.classical.heterogeneity import estimate_tau2
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.mle.classical.weighted import (
    InverseVarianceFit,
    inverse_variance,
    two_stage_specification,
)
from hetmix.studies.table import Studies, as_estimates

ESTIMATORS = ("L0", "R0", "Q0")
# The factor that puts the missing studies on the left, and those to be trimmed on the right.
SIDES = {"left": 1, "right": -1}


class Trimmed(NamedTuple):
    """Where the trimming ended."""

    rows: Ints  # of the trimmed studies
    centre: float  # the mean of the others
    se: float  # of the number trimmed
    cycle: list[int]  # the numbers that the iteration keeps returning to; one if it settled


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrimAndFillFit(AdjustedFit):
    """The result of `trim_and_fill`.

    `effect`, `tau2` and their intervals are those of the observed and the filled studies together.
    `studies` and `k` hold the observed ones alone.

    Attributes:
        se: The standard error of `effect`.
        estimator: "L0", "R0" or "Q0".
        side: "left" if the missing studies have low estimates, and "right" if high ones.
        missing: The estimated number of missing studies.
        missing_se: Its standard error.
    """

    estimator: str
    side: str
    missing: int
    missing_se: float
    _completed: InverseVarianceFit  # to the observed studies, followed by the filled ones

    @property
    def filled(self) -> pd.DataFrame:
        """Each filled study's `estimate` and `variance`, under the label of the one it mirrors."""
        both = self._completed.studies
        columns = {"estimate": both.estimate, "variance": both.variance}
        return pd.DataFrame(columns, index=pd.Index(both.labels, name="mirrors")).iloc[self.k :]

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each observed study's `effect`, shrunk towards the adjusted mean, with 95% limits."""
        return self._completed.study_effects.iloc[: self.k]

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        return self._completed._predict(matrix, level)

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        return self._completed._intervals(level)

    def _refit(self, studies: Studies) -> "TrimAndFillFit":
        return trim_and_fill(
            studies,
            measure=self.measure,
            method=self._completed.method,
            estimator=self.estimator,
            side=self.side,
        )

    def _details(self) -> list[str | pd.DataFrame]:
        count = f"{counted(self.missing)} filled in on the {self.side}"
        return [*super()._details(), f"{count} ({self.estimator}, SE {number(self.missing_se)})"]


def trim_and_fill(
    studies: Studies,
    *,
    measure: str | None = None,
    method: str = "REML",
    estimator: str = "L0",
    side: str | None = None,
) -> TrimAndFillFit:
    """Estimate how many studies one side of the funnel lacks, fill them in, and pool again.

    The most extreme studies of the other side are trimmed until the rest are symmetric about their
    mean. They are then put back, each with its mirror image about that mean. The result shows how
    much the asymmetry matters; it is not a reliable correction.

    Args:
        studies: Counts, person-time, means or estimates.
        measure: "RR", "OR" or "RD". Required for counts with sizes. Means take "MD", "SMD" or
            "ROM".
        method: How τ² is estimated at every stage, as in `inverse_variance`.
        estimator: How the missing studies are counted. "L0" and "Q0" use the sum of the ranks on
            the trimmed side, and "R0" the run of its most extreme studies.
        side: Where studies are missing: "left" for low estimates, or "right" for high ones. By
            default it is "right" if the estimates fall as their standard errors grow.

    Returns:
        A `TrimAndFillFit`, with the adjusted `effect`, the number `missing` and the `filled`
        studies.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.trim_and_fill(hm.datasets.load("magnesium"), measure="OR")
        >>> fit.missing, fit.side, round(fit.effect, 3)
        (7, 'right', -0.392)

    References:
        Duval & Tweedie (2000).
    """
    check_choice("method", method, METHODS)
    check_choice("estimator", estimator, ESTIMATORS)
    data = adjusted.estimates_for(studies, measure)
    effects = data.studies
    adjusted.require_enough("Trim-and-fill", effects.k, 3)
    notes = []
    if side is None:
        side = _thin_side(effects, method)
        notes.append(
            f"Studies are taken to be missing on the {side}, because the less precise ones lean "
            "the other way. If you know which results would go unpublished, pass that as side."
        )
    check_choice("side", side, SIDES)
    trimmed = _trim(SIDES[side] * effects.estimate, effects.variance, method, estimator)
    both = effects.subset(np.concatenate([np.arange(effects.k), trimmed.rows]))
    mirrored = 2 * SIDES[side] * trimmed.centre - effects.estimate[trimmed.rows]
    both = as_estimates(both, np.append(effects.estimate, mirrored), both.variance, data.measure)
    completed = inverse_variance(both, measure=data.measure, method=method)
    notes += _trimming_notes(trimmed, estimator)
    notes += adjusted.mimicry_notes(data.measure) + adjusted.few_studies_notes(effects.k)
    model = two_stage_specification("trim_and_fill", method)
    return TrimAndFillFit(
        name=name_of(model),
        specification=model,
        studies=effects,
        _left_out=data.left_out,
        measure=data.measure,
        effect=completed.effect,
        tau2=completed.tau2,
        kernel="normal",
        converged=len(trimmed.cycle) == 1,
        notes=(*data.notes, *notes),
        se=completed.se,
        estimator=estimator,
        side=side,
        missing=len(trimmed.rows),
        missing_se=trimmed.se,
        _completed=completed,
    )


def _coefficients(estimate: Floats, variance: Floats, method: str, *terms: Floats) -> Floats:
    """Fit the inverse-variance regression on these terms; without any, that is the mean."""
    regression = LeastSquares(estimate, variance, np.column_stack([np.ones(len(estimate)), *terms]))
    return regression.solve(estimate_tau2(regression, method)).coefficients


def _thin_side(effects: Studies, method: str) -> str:
    """Choose the side by the slope of the estimates on their standard errors."""
    se = np.sqrt(effects.variance)
    if collinear_term(np.column_stack([np.ones(effects.k), se]), ("intercept", "slope")):
        raise InputError(
            "The standard errors are all the same, so they cannot tell where studies are missing; "
            "pass side='left' or side='right'."
        )
    _, slope = _coefficients(effects.estimate, effects.variance, method, se)
    return "right" if slope < 0 else "left"


def _trim(estimate: Floats, variance: Floats, method: str, estimator: str) -> Trimmed:
    """Trim the highest estimates and count the missing ones again, until a count recurs."""
    order = np.lexsort((variance, estimate))
    estimate, variance = estimate[order], variance[order]
    k = len(order)
    rounds: dict[int, tuple[float, float]] = {}
    count = 0
    while count not in rounds:
        centre = float(_coefficients(estimate[: k - count], variance[: k - count], method)[0])
        missing, se = _number_missing(estimate - centre, estimator)
        rounds[count] = centre, se
        count = min(max(round(missing), 0), k - 1)
    cycle = list(rounds)[list(rounds).index(count) :]
    return Trimmed(order[k - max(cycle) :], *rounds[max(cycle)], sorted(cycle))


def _number_missing(deviations: Floats, estimator: str) -> tuple[float, float]:
    """Estimate how many studies are missing on the left, and the standard error of that number.

    The deviations from the centre come in rising order, which settles ties between their sizes.
    """
    k = len(deviations)
    # Rounding keeps a tie from being decided by the last digit of the centre.
    rounded = np.round(deviations / (np.abs(deviations).max() or 1.0), 12)
    signs = np.sign(rounded[np.argsort(np.abs(rounded), kind="stable")])
    if estimator == "R0":
        run = int(np.cumprod(signs[::-1] > 0).sum())
        return run - 1, math.sqrt(2 * max(run - 1, 0) + 2)
    rank_sum = float(np.arange(1, k + 1) @ (signs > 0))
    if estimator == "L0":
        rate = 4 / (2 * k - 1)  # the derivative of the estimate in the rank sum
        m = rate * (rank_sum - k * (k + 1) / 4)
    else:
        square = 2 * k**2 - 4 * rank_sum + 0.25
        if square < 0:
            raise InputError(
                "These studies are too lopsided for Q0, which has no value here; use "
                "estimator='L0' or 'R0'."
            )
        rate = 2 / math.sqrt(square)
        m = k - 0.5 - math.sqrt(square)
    # This is 24 times the variance of the rank sum when m studies are missing.
    spread = k * (k + 1) * (2 * k + 1) + m * (10 * m**2 + 27 * m + 17 + 6 * k * (k - 3 * m - 3))
    return m, rate * math.sqrt(spread / 24) if spread >= 0 else math.nan


def _trimming_notes(trimmed: Trimmed, estimator: str) -> list[str]:
    if not trimmed.rows.size:
        return ["No study seems to be missing, so this is the unadjusted fit."]
    notes = ["The intervals treat the filled studies as real, and so are too narrow."]
    if len(trimmed.cycle) > 1:
        notes.append(
            f"{estimator} does not settle: it moves between {trimmed.cycle[0]} and "
            f"{trimmed.cycle[-1]} missing studies. The larger number is filled in; compare another "
            "estimator."
        )
    return notes
