"""Each study's estimate and its variance: the first stage of the two-stage methods."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.words import counted, listing
from hetmix.core.means import check_means, estimates_of_means
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.measures import MEASURES, OF_EVENTS, OF_MEANS
from hetmix.studies.overview import measure_in_words
from hetmix.studies.table import Studies, arms, as_estimates, one_arm

LEAST_UNIT = 0.1
NO_DIFFERENCE = (
    "This takes a ratio; choose from 'RR', 'OR'. From either, analyse gives the risk difference "
    "at any baseline_risk (--baseline-risk). To pool differences themselves, use "
    "hetmix.mle.mantel_haenszel or inverse_variance."
)
# Which studies each rule of the continuity correction adds to, and how a note says so.
RULES = {
    "zero": "with a zero cell",
    "any": "because some have a zero cell",
    "all": "whether or not they have a zero cell",
    "opposite": "with a zero cell, shared between the arms in proportion to their sizes",
}


class Correction(NamedTuple):
    size: float = 0.5
    rule: str = "zero"

    def applies(self, zero: Flags, estimable: Flags | bool = True) -> Flags:
        """Flag the studies that are corrected, given those that have a zero cell."""
        everywhere = self.rule == "all" or (self.rule == "any" and (zero & estimable).any())
        return (zero | everywhere) & (self.size > 0)


USUAL = Correction()


def check_correction(size: float, rule: str) -> Correction:
    check_choice("correction_rule", rule, RULES)
    if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= size <= 1:
        raise InputError(f"correction={size!r} must be a number from 0 to 1, such as 0.5.")
    return Correction(float(size), rule)


def resolve_measure(
    studies: Studies, measure: str | None, *, difference: bool = False
) -> str | None:
    """Choose the effect measure. Counts default to RR, and estimates keep their own.

    Only a caller that allows a `difference` is given "RD".
    """
    if studies.kind == "means":
        measure = measure or studies.measure or "MD"
        check_choice("measure", measure, OF_MEANS)
        check_means(studies, measure)
        return measure
    if measure is not None and measure == studies.measure != "RD":
        return measure
    if measure is not None and studies.kind in ONE_ARM:
        raise InputError(
            f"These studies have one arm, which gives the {MEASURES[str(studies.measure)].words} "
            f"and no {measure}; leave out the measure."
        )
    if (measure or studies.measure) == "RD" and not difference:
        raise InputError(NO_DIFFERENCE)
    if measure is None:
        return "RR" if studies.kind in TWO_ARMS else studies.measure
    choices = [*OF_EVENTS, *(OF_MEANS if studies.kind == "effects" else ())]
    check_choice("measure", measure, [*choices, "RD"] if difference else choices)
    if (
        measure == "RD"
        and studies.kind == "effects"
        and studies.measure is None
        and studies.review_measure in (None, "RD")
    ):
        return measure
    is_bare = studies.kind == "effects" and studies.measure is None
    if is_bare and studies.review_measure and studies.review_measure != measure:
        raise InputError(
            f"These estimates are of the {measure_in_words(studies.review_measure)}, and not "
            f"{_plural(measure)}; leave out the measure."
        )
    if studies.kind == "person_time" and measure != "RR":
        raise InputError(
            f"Person-time gives no {MEASURES[measure].words}; use measure 'RR', which is then the "
            "rate ratio."
        )
    if studies.kind == "effects" and studies.measure not in (None, measure):
        raise InputError(
            f"These estimates are {_plural(studies.measure)}; use measure '{studies.measure}'."
        )
    return measure


def _plural(measure: str | None) -> str:
    return f"{MEASURES[str(measure)].fitted}s"


def effect_unit(studies: Studies, measure: str | None) -> float:
    """Return the size of log risk ratios relative to log odds ratios: 1 - the mean risk."""
    if measure != "RR" or studies.kind != "counts":
        return 1.0
    y_treat, n_treat, y_control, n_control = arms(studies)
    risks = (y_treat + y_control + 0.5) / (n_treat + n_control + 1)
    return max(1 - math.fsum(risks.tolist()) / studies.k, LEAST_UNIT)


class LogRatios(NamedTuple):
    estimate: Floats
    variance: Floats
    corrected: Flags
    estimable: Flags


def log_ratios(studies: Studies, measure: str | None, correction: Correction = USUAL) -> LogRatios:
    """Compute every study's own estimate and its large-sample variance.

    As in RevMan, a study with a zero cell gets 0.5 added to every cell. A study with no event has
    no ratio, and one in which everyone had the event has no odds ratio. A risk difference always
    exists, and only its variance is corrected.
    """
    everyone = np.ones(studies.k, bool)
    if studies.kind == "effects":
        return LogRatios(studies.estimate, studies.variance, ~everyone, everyone)
    if studies.kind == "means":
        return LogRatios(*estimates_of_means(studies, measure), ~everyone, everyone)
    if studies.kind in ONE_ARM:
        return _of_one_arm(studies, correction)
    a, n_treat, c, n_control = arms(studies)
    b = n_treat - a
    d = n_control - c
    estimable = (a + c > 0) | (measure == "RD")
    if measure == "OR":
        estimable &= b + d > 0
    zero = (a == 0) | (c == 0)
    if studies.kind == "counts":
        zero |= (b == 0) | (d == 0)
    corrected = correction.applies(zero, estimable)
    share = n_treat / (n_treat + n_control) if correction.rule == "opposite" else 0.5
    a, b = (cell + 2 * correction.size * share * corrected for cell in (a, b))
    c, d = (cell + 2 * correction.size * (1 - share) * corrected for cell in (c, d))
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, variance = _of_cells(studies, measure, a, b, c, d)
    estimable &= np.isfinite(estimate) & np.isfinite(variance) & (variance > 0)
    return LogRatios(estimate, variance, corrected, estimable)


def _of_one_arm(studies: Studies, correction: Correction) -> LogRatios:
    """Compute empirical logits or log rates, with a continuity correction for zero counts."""
    events, extent = one_arm(studies)
    zero = events == 0
    if studies.kind == "proportions":
        zero |= events == extent
    corrected = correction.applies(zero)
    added = correction.size * corrected
    with np.errstate(divide="ignore"):
        if studies.kind == "rates":
            estimate = np.log((events + added) / extent)
            variance = 1 / (events + added)
        else:
            estimate = np.log((events + added) / (extent - events + added))
            variance = 1 / (events + added) + 1 / (extent - events + added)
    return LogRatios(estimate, variance, corrected, np.isfinite(estimate))


def pooled_risks(studies: Studies) -> Floats:
    """Return each study's risk over both its arms, as a logit; for person-time, its log rate."""
    y_treat, n_treat, y_control, n_control = arms(studies)
    events, exposure = y_treat + y_control + 0.5, n_treat + n_control
    return np.log(events / (exposure + 1 - events if studies.kind == "counts" else exposure))


def pooled_level(studies: Studies) -> float:
    """Return the logit or log rate of one arm's totals, or the median of its estimates."""
    if studies.kind not in ONE_ARM:
        return float(np.median(studies.estimate))
    events, extent = (math.fsum(column.tolist()) for column in one_arm(studies))
    return math.log((events + 0.5) / (extent if studies.kind == "rates" else extent - events + 0.5))


def _of_cells(
    studies: Studies, measure: str | None, a: Floats, b: Floats, c: Floats, d: Floats
) -> tuple[Floats, Floats]:
    y_treat, n_treat, y_control, n_control = arms(studies)
    if studies.kind == "person_time":
        return np.log(a / n_treat) - np.log(c / n_control), 1 / a + 1 / c
    if measure == "OR":
        return np.log(a / b) - np.log(c / d), 1 / a + 1 / b + 1 / c + 1 / d
    if measure == "RD":
        variance = a * b / (a + b) ** 3 + c * d / (c + d) ** 3
        return y_treat / n_treat - y_control / n_control, variance
    return np.log(a / (a + b)) - np.log(c / (c + d)), b / (a * (a + b)) + d / (c * (c + d))


def as_effects(
    studies: Studies, measure: str | None, correction: Correction = USUAL
) -> tuple[Studies, list[str], list[str]]:
    """Convert the estimable studies to estimates, with notes on those corrected and left out."""
    measure = resolve_measure(studies, measure, difference=True)
    estimate, variance, corrected, estimable = log_ratios(studies, measure, correction)
    if not (estimable.any() or correction.size):
        raise InputError("Every study has a zero cell; give a correction above 0, such as 0.5.")
    if not estimable.any():
        raise InputError(
            f"No study has an estimable {measure}: in each, nobody or everybody had the event. "
            "Two-stage methods and the normal kernel need at least one study with both outcomes."
        )
    effects = as_estimates(studies, estimate, variance, measure)
    notes = []
    dropped = []
    if count := int((corrected & estimable).sum()):
        counts = "events" if studies.kind == "rates" else "cells"
        notes.append(
            f"A continuity correction of {correction.size:g} was added to the {counts} of "
            f"{counted(count)} "
            f"{RULES[correction.rule]}{', for the variance alone' if measure == 'RD' else ''}."
        )
    if not estimable.all():
        left_out = [studies.labels[i] for i in np.flatnonzero(~estimable)]
        reason = "an uncorrected zero cell"
        if correction.size:
            only = ", or only events," if studies.events_treat[~estimable].any() else ""
            reason = f"no events{only} in both arms"
        dropped.append(f"Left out {counted(len(left_out))} with {reason}: {listing(left_out)}.")
        effects = effects.subset(estimable)
    return effects, notes, dropped
