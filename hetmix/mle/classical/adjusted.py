"""What the estimators that adjust for small-study effects share."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.words import counted
from hetmix.core.fit import Fit
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.wald import prediction_table, wald_p_value
from hetmix.mle.classical.base import chosen_measure, interval_line
from hetmix.studies.measures import MEASURES, scale_for
from hetmix.studies.table import Studies

# The sign of the results that publication favours; 0 stands for either.
DIRECTIONS = {"positive": 1, "negative": -1, "both": 0}
FEW_STUDIES = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdjustedFit(Fit):
    """A fit whose `effect` is adjusted for small-study effects.

    Attributes:
        se: The standard error of `effect`.
    """

    se: float
    _df: int | None = None  # of Student's t, where that replaces the normal distribution

    @property
    def p_value(self) -> float:
        """The two-sided p-value of Wald's test of `effect` against 0."""
        return float(wald_p_value(self.effect, self.se, self._df))

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        estimate, covariance = np.array([self.effect]), np.array([[self.se**2]])
        return prediction_table(matrix, estimate, covariance, level, self._df)

    def _details(self) -> list[str | pd.DataFrame]:
        return [interval_line(self._intervals(0.95)["effect"], self.measure)]


def estimates_for(studies: Studies, measure: str | None, formula: str | None = None) -> ModelData:
    """Turn the studies into estimates with variances, as `inverse_variance` does."""
    measure = chosen_measure(studies, measure, difference=True)
    return prepare(studies, "normal", measure, formula, difference=True)


def require_enough(title: str, k: int, least: int) -> None:
    """Refuse fewer studies than the method needs."""
    if k < least:
        raise InputError(
            f"{title} needs at least {least} usable studies, and has {k}; use inverse_variance, "
            "which makes no adjustment."
        )


def require_null(title: str, measure: str | None) -> None:
    """Refuse a measure that has no value of "no effect" to test against."""
    if not scale_for(measure).has_null:
        raise InputError(
            f"{title} tests against no effect, which a {MEASURES[str(measure)].words} does not "
            "have; use trim_and_fill."
        )


def favoured_direction(effects: Studies, direction: str | None) -> tuple[str, list[str]]:
    """Return the direction that publication favours, with a note if the data chose it.

    They choose by the sign of the sum of the z statistics. Unlike a weighted mean, that sum is not
    ruled by one large study, which may well contradict the selected ones.
    """
    if direction is not None:
        check_choice("direction", direction, DIRECTIONS)
        return direction, []
    z = effects.estimate / np.sqrt(effects.variance)
    lean = math.fsum(z.tolist()) or z.max() + z.min()
    direction = "negative" if lean < 0 else "positive"
    ratios = f" (ratios {'below' if lean < 0 else 'above'} 1)"
    return direction, [
        f"Publication is taken to favour {direction} effects"
        f"{'' if scale_for(effects.measure).linear else ratios}, because the studies lean that "
        "way. If you know which results were hoped for, pass that as direction."
    ]


def few_studies_notes(k: int) -> list[str]:
    """Warn against an adjustment that rests on fewer than ten studies."""
    if k >= FEW_STUDIES:
        return []
    return [
        f"With only {counted(k)}, the adjustment is mostly noise; it needs {FEW_STUDIES} or more."
    ]


def mimicry_notes(measure: str | None) -> list[str]:
    """Warn where a study's standard error is computed from its own result."""
    if measure in (None, "MD"):
        return []
    return [
        f"The standard error of each {MEASURES[str(measure)].fitted} depends on the estimate "
        "itself. That can make the funnel lopsided, and so move this estimate, without any "
        "publication bias."
    ]
