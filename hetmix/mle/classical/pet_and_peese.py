"""PET-PEESE: the effect of a study of infinite size, extrapolated by regression.

    PET:   y = β₀ + β₁·√v + error
    PEESE: y = β₀ + β₁·v + error

Both have weights 1 / v and an estimated scale. β₀ is the adjusted effect.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.fit import Interval
from hetmix.core.formulas import collinear_term
from hetmix.core.specification import Specification, name_of
from hetmix.core.wald import wald_limits, wald_p_value
from hetmix.mle.classical import adjusted
from hetmix.mle.classical.adjusted import DIRECTIONS, AdjustedFit
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.mle.classical.weighted import NO_SCATTER
from hetmix.studies.table import Studies

ALPHA = 0.05
MODEL = Specification(estimator="pet_peese", kernel="normal", effect="common")


class Line(NamedTuple):
    """One regression's intercept and slope, each with its standard error and two-sided p-value."""

    effect: float
    se: float
    p_value: float
    slope: float
    slope_se: float
    slope_p_value: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PetPeeseFit(AdjustedFit):
    """The result of `pet_peese`.

    The regressions put heterogeneity into their scale, so `tau2` is 0.

    Attributes:
        se: The standard error of `effect`.
        chosen: "PET" or "PEESE", the regression whose intercept is `effect`.
        direction: The direction in which PET's intercept was tested.
    """

    chosen: str
    direction: str
    _lines: Mapping[str, Line]

    @property
    def regressions(self) -> pd.DataFrame:
        """The rows "PET" and "PEESE", each with its intercept and its slope.

        The columns are `effect`, `se`, `p_value`, `slope`, `slope_se` and `slope_p_value`. The
        p-values are two-sided, and that of PET's slope is Egger's test.
        """
        index = pd.Index(list(self._lines), name="regression")
        return pd.DataFrame(list(self._lines.values()), index=index)

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        lower, upper = wald_limits(self.effect, self.se, level, self._df)
        return {
            "effect": Interval(float(lower), float(upper), "t"),
            "tau2": Interval(0.0, 0.0, "assumed"),
        }

    def _refit(self, studies: Studies) -> "PetPeeseFit":
        return pet_peese(studies, measure=self.measure, direction=self.direction)

    def _details(self) -> list[str | pd.DataFrame]:
        return [*super()._details(), self.regressions]


def pet_peese(
    studies: Studies, *, measure: str | None = None, direction: str | None = None
) -> PetPeeseFit:
    """Estimate the effect that a study with a standard error of 0 would find.

    The precision-effect test (PET) regresses the estimates on their standard errors. Its intercept
    is the answer, unless that is significant at 5% in the favoured direction. The answer is then
    the intercept of a regression on the variances: the precision-effect estimate with standard
    error (PEESE). The interval does not allow for this choice.

    Args:
        studies: Counts, person-time, means or estimates.
        measure: "RR", "OR" or "RD". Required for counts with sizes. Means take "MD", "SMD" or
            "ROM".
        direction: The sign of the effects that publication favours, "positive" or "negative", for
            a one-sided test of PET's intercept; "both" makes it two-sided. By default it is the
            sign of the sum of the studies' z statistics.

    Returns:
        A `PetPeeseFit`, with the adjusted `effect` and both `regressions`.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.pet_peese(hm.datasets.load("magnesium"), measure="OR")
        >>> fit.chosen, fit.regressions["effect"].round(3).tolist()
        ('PET', [0.1, 0.034])

    References:
        Stanley & Doucouliagos (2014).
    """
    data = adjusted.estimates_for(studies, measure)
    effects = data.studies
    adjusted.require_null("PET-PEESE", data.measure)
    adjusted.require_enough("PET-PEESE", effects.k, 3)
    direction, notes = adjusted.favoured_direction(effects, direction)
    lines = {
        "PET": _line(effects, np.sqrt(effects.variance)),
        "PEESE": _line(effects, effects.variance),
    }
    sign = DIRECTIONS[direction]
    p_value = lines["PET"].p_value
    if sign:
        p_value = p_value / 2 if sign * lines["PET"].effect > 0 else 1 - p_value / 2
    chosen = "PEESE" if p_value < ALPHA else "PET"
    notes.append(
        f"PET finds {'an' if p_value < ALPHA else 'no'} effect in "
        f"{f'the {direction} direction (one' if sign else 'either direction (two'}-sided p "
        f"{p_value:.2g}), so the estimate is that of {chosen}."
    )
    notes += adjusted.mimicry_notes(data.measure) + adjusted.few_studies_notes(effects.k)
    return PetPeeseFit(
        name=name_of(MODEL),
        specification=MODEL,
        studies=effects,
        _left_out=data.left_out,
        measure=data.measure,
        effect=lines[chosen].effect,
        tau2=0.0,
        kernel="normal",
        notes=(*data.notes, *notes),
        se=lines[chosen].se,
        chosen=chosen,
        direction=direction,
        _df=effects.k - 2,
        _lines=lines,
    )


def _line(effects: Studies, predictor: Floats) -> Line:
    """Regress the estimates on the predictor, with weights 1 / v and an estimated scale."""
    matrix = np.column_stack([np.ones(effects.k), predictor])
    if collinear_term(matrix, ("intercept", "slope")):
        raise InputError(
            "PET-PEESE needs standard errors that differ, and these are all the same; use "
            "selection_model."
        )
    regression = LeastSquares(effects.estimate, effects.variance, matrix)
    fitted = regression.solve(0.0)
    scale = fitted.q / regression.df
    if scale < NO_SCATTER:
        raise InputError(
            "PET-PEESE cannot be done: the studies lie exactly on a line; check for repeated rows."
        )
    values = []
    for estimate, variance in zip(fitted.coefficients, fitted.covariance.diagonal(), strict=True):
        se = math.sqrt(scale * variance)
        values += [float(estimate), se, float(wald_p_value(estimate, se, regression.df))]
    return Line(*values)
