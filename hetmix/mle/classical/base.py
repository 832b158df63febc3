"""What the classical fits share: a standard error, study weights and a test of homogeneity."""

import math
from dataclasses import dataclass

import pandas as pd
from scipy import special

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.numbers import number
from hetmix.core.fit import Fit, Interval
from hetmix.core.two_stage import resolve_measure
from hetmix.core.wald import wald_p_value
from hetmix.mle.classical.subgroups import Subgroups, subgroups_of
from hetmix.studies.measures import scale_for
from hetmix.studies.table import Studies, require_studies


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClassicalFit(Fit):
    """A fit with a Wald interval and a test of homogeneity.

    Attributes:
        se: The standard error of `effect`.
        weights: Each study's share of the total weight, in the order of `studies`.
        q: The homogeneity statistic. With a formula, that of the residuals.
        q_df: Its degrees of freedom.
    """

    se: float
    weights: Floats
    q: float
    q_df: int

    def __post_init__(self) -> None:
        self.weights.flags.writeable = False

    @property
    def p_value(self) -> float:
        """The two-sided p-value of `effect` against 0."""
        return float(wald_p_value(self.effect, self.se))

    @property
    def q_p_value(self) -> float:
        """The χ² p-value of `q`."""
        return chi2_p_value(self.q, self.q_df)

    @property
    def i2(self) -> float:
        """I² = (q - q_df) / q as a proportion, and at least 0 (Higgins & Thompson 2002)."""
        if self.q_df == 0 or math.isnan(self.q):
            return math.nan
        return 1 - self.q_df / self.q if self.q > self.q_df else 0.0

    def subgroups(self, by: str, *, level: float = 0.95) -> Subgroups:
        """Fit each subgroup by itself, with its own τ², and test their differences as RevMan does.

        The χ² test takes each τ² as known, and rejects too often where the effects vary.

        Args:
            by: The covariate whose values are the subgroups. Studies without one are left out.
            level: The level of the intervals.

        Returns:
            A result with `table`, one row a subgroup, and the test's `q`, `q_df` and `p_value`.

        Examples:
            >>> import hetmix as hm
            >>> fit = hm.mle.mantel_haenszel(hm.datasets.load("smoking"), measure="RR")
            >>> fit.subgroups("patch").table["k"].tolist()
            [40, 19]
        """
        return subgroups_of(self, by, level)

    def _details(self) -> list[str | pd.DataFrame]:
        interval = self._intervals(0.95)["effect"]
        lines: list[str | pd.DataFrame] = [interval_line(interval, self.measure)]
        if not math.isnan(self.i2):
            lines.append(
                f"Q {number(self.q)} on {self.q_df} df, p {self.q_p_value:.3g}, I² {self.i2:.1%}"
            )
        return lines


def interval_line(interval: Interval, measure: str | None) -> str:
    """Write the effect's 95% interval as it is fitted, and also as a ratio if it is one."""
    lower, upper, method = interval
    limits = f"{number(lower)} to {number(upper)}"
    scale = scale_for(measure)
    if not scale.linear:
        lowest, highest = (number(scale.shown(limit)) for limit in (lower, upper))
        limits += f" ({measure} {lowest} to {highest})"
    return f"95% interval {limits}, {method}"


def chi2_p_value(statistic: float, df: int) -> float:
    """Return the upper tail of the χ² distribution, or NaN without degrees of freedom."""
    return float(special.chdtrc(df, statistic)) if df > 0 else math.nan


def chosen_measure(
    studies: Studies, measure: str | None, *, difference: bool = False
) -> str | None:
    """Resolve the measure of effect. Counts with sizes allow several, so it must be named."""
    require_studies(studies)
    if measure is None and studies.kind == "counts":
        raise InputError(
            "Counts give either a risk ratio or an odds ratio; pass measure='RR' or measure='OR'."
        )
    return resolve_measure(studies, measure, difference=difference)
