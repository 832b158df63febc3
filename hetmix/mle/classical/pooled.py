"""Estimators of a common effect from the counts themselves: crude, Mantel-Haenszel and Peto."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.words import counted
from hetmix.core.fit import Interval
from hetmix.core.specification import Specification, name_of
from hetmix.core.two_stage import log_ratios
from hetmix.core.wald import prediction_table, wald_limits
from hetmix.mle.classical.base import ClassicalFit, chi2_p_value, chosen_measure
from hetmix.mle.classical.risk_difference import pooled_difference
from hetmix.mle.classical.risk_ratio import greenland_robins_variance
from hetmix.mle.classical.scores import breslow_day_scores, null_scores, score_homogeneity, total
from hetmix.studies.kinds import KIND_WORDS, TWO_ARMS
from hetmix.studies.table import Studies, arms, require_studies


class Homogeneity(NamedTuple):
    """A test of a common effect."""

    q: float
    df: int
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PooledFit(ClassicalFit):
    """The result of `crude`, `mantel_haenszel` or `peto`.

    They assume one common effect, so `tau2` is 0.
    """

    _estimator: Callable[..., "PooledFit"]

    def homogeneity(self) -> pd.DataFrame:
        """Test whether the studies share one effect.

        The first test is `q`. A finite Mantel-Haenszel odds ratio or rate ratio adds the
        Breslow-Day test, without and with Tarone's correction. Those two need no continuity
        correction.

        Returns:
            One row per test, with the columns `statistic`, `df` and `p_value`.

        Examples:
            >>> import hetmix as hm
            >>> studies = hm.datasets.load("bibliotherapy")
            >>> hm.mle.mantel_haenszel(studies, measure="OR").homogeneity().round(3)
                         statistic  df  p_value
            Q                8.691   5    0.122
            Breslow-Day      9.242   5    0.100
            Tarone           9.242   5    0.100

        References:
            Cochran (1954); Breslow & Day (1980); Tarone (1985).
        """
        rows = {"Q": (self.q, self.q_df)}
        conditional = self.measure == "OR" or self.studies.kind == "person_time"
        if self._estimator is mantel_haenszel and conditional and math.isfinite(self.effect):
            score, variance = breslow_day_scores(self.studies, math.exp(self.effect))
            score = score[variance > 0]
            variance = variance[variance > 0]
            rows["Breslow-Day"] = (total(score**2 / variance), len(score) - 1)
            rows["Tarone"] = (score_homogeneity(score, variance), len(score) - 1)
        cells = [(statistic, df, chi2_p_value(statistic, df)) for statistic, df in rows.values()]
        return pd.DataFrame(cells, index=list(rows), columns=["statistic", "df", "p_value"])

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        lower, upper = wald_limits(self.effect, self.se, level)
        return {
            "effect": Interval(float(lower), float(upper), "Wald"),
            "tau2": Interval(0.0, 0.0, "assumed"),
        }

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        return prediction_table(matrix, np.array([self.effect]), np.array([[self.se**2]]), level)

    def _refit(self, studies: Studies) -> "PooledFit":
        if self._estimator is peto:
            return peto(studies)
        return self._estimator(studies, measure=self.measure)


def crude(studies: Studies, *, measure: str) -> PooledFit:
    """Estimate the ratio from one table that adds up all studies.

    It shows, beside the others, what ignoring the studies does.

    Args:
        studies: Counts with sizes or with person-time.
        measure: "RR" or "OR". On person-time, "RR" is the rate ratio.

    Returns:
        A `PooledFit`, whose `effect` is the log ratio.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("cholesterol")
        >>> round(hm.mle.crude(studies, measure="RR").effect, 3)
        0.074
        >>> round(hm.mle.mantel_haenszel(studies, measure="RR").effect, 3)  # the other sign
        -0.03

    References:
        Böhning (2006), section 4.2.
    """
    _check(studies, measure, "The crude ratio")
    a, n_treat, c, n_control = map(total, arms(studies))
    b = n_treat - a
    d = n_control - c
    effect = _log_ratio(a * d, c * b) if measure == "OR" else _log_ratio(a * n_control, c * n_treat)
    if math.isinf(effect):
        variance = math.inf
    elif studies.kind == "person_time":
        variance = 1 / a + 1 / c
    elif measure == "OR":
        variance = 1 / a + 1 / b + 1 / c + 1 / d
    else:
        variance = b / (a * n_treat) + d / (c * n_control)
    caution = (
        "The crude ratio ignores the studies, so differences in their baselines and allocation "
        "can confound it."
    )
    _, treated, _, controls = arms(studies)
    homogeneity = _cochran_q(studies, measure, None)
    size = treated + controls
    return _result(crude, studies, measure, effect, variance, size, homogeneity, caution)


def mantel_haenszel(studies: Studies, *, measure: str) -> PooledFit:
    """Estimate a common ratio or risk difference by Mantel-Haenszel, with no continuity correction.

    The variance is that of Greenland & Robins (1985) for risks and rates, and of Robins, Breslow &
    Greenland (1986) for odds. A difference has that of Sato, Greenland & Robins (1989). `q` is
    Cochran's Q about this estimate; `homogeneity()` has further tests.

    Args:
        studies: Counts with sizes or with person-time.
        measure: "RR", "OR" or "RD". On person-time, "RR" is the rate ratio.

    Returns:
        A `PooledFit`, whose `effect` is the log ratio or the difference. A ratio's is infinite if
        one arm never has an event.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("lidocaine")
        >>> hm.mle.mantel_haenszel(studies, measure="RR")
        Mantel-Haenszel: 6 studies
        effect 0.5507 (RR 1.735), τ² 0
        95% interval 0.02826 to 1.073 (RR 1.029 to 2.925), Wald
        Q 1.58 on 5 df, p 0.904, I² 0.0%

    References:
        Mantel & Haenszel (1959); Greenland & Robins (1985); Robins, Breslow & Greenland (1986).
    """
    _check(studies, measure, "The Mantel-Haenszel estimator", difference=True)
    if measure == "RD":
        effect, variance, weight = pooled_difference(studies)
        homogeneity = _cochran_q(studies, measure, effect)
        return _result(mantel_haenszel, studies, measure, effect, variance, weight, homogeneity)
    numerator, denominator = _cross_products(studies, measure)
    effect = _log_ratio(total(numerator), total(denominator))
    if math.isinf(effect):
        variance = math.inf
    elif measure == "OR":
        variance = _robins_breslow_greenland(studies, numerator, denominator)
    else:
        columns = np.array(arms(studies))
        ordered = columns[:, np.lexsort(columns)]
        variance = float(
            greenland_robins_variance(*ordered, person_time=studies.kind == "person_time")
        )
    homogeneity = _cochran_q(studies, measure, effect)
    weight = denominator if denominator.any() else numerator
    return _result(mantel_haenszel, studies, measure, effect, variance, weight, homogeneity)


def peto(studies: Studies) -> PooledFit:
    """Estimate a common log odds ratio by Peto's one-step method, Σ(O - E) / ΣV.

    It is finite even if one arm has no events at all, but biased when the effect is large or the
    arms differ in size.

    Args:
        studies: Counts with sizes.

    Returns:
        A `PooledFit`, whose `effect` is the log odds ratio.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.peto(hm.datasets.load("betablocker"))
        >>> round(fit.effect, 3), round(fit.se, 3)
        (-0.26, 0.05)

    References:
        Yusuf et al. (1985).
    """
    require_studies(studies)
    if studies.kind != "counts":
        other = "mantel_haenszel" if studies.kind == "person_time" else "inverse_variance"
        raise InputError(
            f"Peto's odds ratio needs counts with sizes, not {KIND_WORDS[studies.kind]}; use "
            f"{other}."
        )
    _check(studies, "OR", "Peto's odds ratio")
    score, information = null_scores(studies, "OR")
    used = information > 0
    variance = 1 / total(information)
    effect = total(score) * variance
    notes = []
    numerator, denominator = map(total, _cross_products(studies, "OR"))
    if abs(effect - _log_ratio(numerator, denominator)) > math.sqrt(variance) / 2:
        notes.append(
            "Peto's estimate is more than half a standard error from Mantel-Haenszel's. It is "
            "biased when the effect is large or the arms differ in size."
        )
    q = score_homogeneity(score[used], information[used])
    homogeneity = Homogeneity(q, int(used.sum()) - 1)
    return _result(peto, studies, "OR", effect, variance, information, homogeneity, *notes)


def _check(studies: Studies, measure: str, estimator: str, *, difference: bool = False) -> None:
    require_studies(studies)
    if studies.kind not in TWO_ARMS:
        raise InputError(
            f"{estimator} needs counts of two arms, not {KIND_WORDS[studies.kind]}; use "
            "inverse_variance."
        )
    if measure is None:
        raise InputError(f"{estimator} needs a measure; pass measure='RR' or measure='OR'.")
    chosen_measure(studies, measure, difference=difference)
    a, n_treat, c, n_control = arms(studies)
    if not (a + c).any():
        raise InputError(
            f"No study has an event, so the data say nothing about the {measure}; check the event "
            "columns."
        )
    if measure == "OR" and not ((a + c > 0) & (a + c < n_treat + n_control)).any():
        raise InputError(
            "In each study nobody or everybody had the event, so there is no odds ratio; check "
            "the counts."
        )


def _log_ratio(numerator: float, denominator: float) -> float:
    if denominator == 0:
        return math.inf
    return -math.inf if numerator == 0 else math.log(numerator / denominator)


def _cross_products(studies: Studies, measure: str) -> tuple[Floats, Floats]:
    """Return each study's term in the numerator and denominator of the Mantel-Haenszel ratio."""
    a, n_treat, c, n_control = arms(studies)
    size = n_treat + n_control
    if measure == "OR":
        return a * (n_control - c) / size, c * (n_treat - a) / size
    return a * n_control / size, c * n_treat / size


def _robins_breslow_greenland(studies: Studies, numerator: Floats, denominator: Floats) -> float:
    a, n_treat, c, n_control = arms(studies)
    concordant = (a + n_control - c) / (n_treat + n_control)
    discordant = (c + n_treat - a) / (n_treat + n_control)
    r = total(numerator)
    s = total(denominator)
    return total((concordant / r + discordant / s) * (numerator / r + denominator / s)) / 2


def _cochran_q(studies: Studies, measure: str, centre: float | None) -> Homogeneity:
    """Compute Cochran's Q about the centre or, if that is not finite, about the weighted mean."""
    estimate, variance, corrected, estimable = log_ratios(studies, measure)
    estimate = estimate[estimable]
    weight = 1 / variance[estimable]
    if len(estimate) == 1:
        return Homogeneity(0.0, 0)
    if centre is None or math.isinf(centre):
        centre = total(weight * estimate) / total(weight)
    test = Homogeneity(total(weight * (estimate - centre) ** 2), len(estimate) - 1)
    count = int((corrected & estimable).sum())
    note = f"For Q and I² alone, 0.5 was added to the cells of {counted(count)} with a zero cell."
    return test._replace(notes=(note,)) if count else test


def _estimate_notes(measure: str, effect: float, variance: float) -> list[str]:
    if variance == 0 and measure == "RD":
        return [
            "In every arm nobody or everybody had the event, so the interval has no width. Do "
            "not use it."
        ]
    if variance == 0:
        return [
            "Everybody had the event wherever anybody did, so the interval has no width. Do not "
            "use it."
        ]
    if not math.isinf(effect):
        return []
    reason = f"no {'treated' if effect < 0 else 'control'} arm has an event"
    if measure == "OR":
        reason += ", or the other arm has nothing else"
    return [
        f"The {measure} is {'0' if effect < 0 else 'infinite'}, because {reason}. The Wald "
        "interval is then unbounded; the profile-likelihood interval of a common-effect GLMM "
        "has one finite limit."
    ]


def _result(
    estimator: Callable[..., PooledFit],
    studies: Studies,
    measure: str,
    effect: float,
    variance: float,
    weight: Floats,
    homogeneity: Homogeneity,
    *cautions: str,
) -> PooledFit:
    notes = [*_estimate_notes(measure, effect, variance), *cautions, *homogeneity.notes]
    if homogeneity.df == 0:
        notes.append(
            "Only one study has an estimate, so homogeneity cannot be tested and I² is undefined."
        )
    specification = Specification(estimator=estimator.__name__, effect="common")
    return PooledFit(
        name=name_of(specification),
        specification=specification,
        studies=studies,
        measure=measure,
        effect=effect,
        tau2=0.0,
        notes=tuple(notes),
        se=math.sqrt(variance),
        weights=weight / total(weight),
        q=homogeneity.q,
        q_df=homogeneity.df,
        _estimator=estimator,
    )
