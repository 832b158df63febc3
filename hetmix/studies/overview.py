"""What a table of studies holds, in lines that stand beside an answer."""

import numpy as np

from hetmix._text.numbers import figure
from hetmix._text.words import counted
from hetmix.studies.kinds import ONE_ARM
from hetmix.studies.measures import OF_MEANS, is_ratio
from hetmix.studies.table import Studies, arms, one_arm

_FITTED = {"RR": "RR", "Rate ratio": "RR", "OR": "OR", "Peto OR": "OR", "MD": "MD", "SMD": "SMD"}
_IN_WORDS = {
    "RR": "risk ratio (RR)",
    "OR": "odds ratio (OR)",
    "Peto OR": "Peto odds ratio (OR)",
    "RD": "risk difference (RD)",
    "HR": "hazard ratio (HR)",
    "MD": "mean difference (MD)",
    "SMD": "standardised mean difference (SMD)",
    "Rate ratio": "rate ratio",
    "ratio": "ratio of two arms",
}


def arms_line(studies: Studies, measure: str | None = None) -> str:
    """Describe both arms' events and sizes, the treated first, so that a reversal is plain."""
    if studies.kind == "effects":
        return _estimates_line(studies)
    if studies.kind in ONE_ARM:
        return _one_arm_line(studies)
    treated, control = studies.arm_names or ("Treated", "control")
    if studies.kind == "means" and (measure or studies.measure or "MD") != "MD":
        # These measures allow for different scales, over which a mean would make no sense.
        first, second = (
            f"{size.sum():.0f} people" for size in (studies.n_treat, studies.n_control)
        )
        return f"{treated}: {first}, against {control}: {second}."
    if studies.kind == "means":
        first, second = (
            f"{size.sum():.0f} people with a mean of {figure(means @ size / size.sum())}"
            for means, size in (
                (studies.mean_treat, studies.n_treat),
                (studies.mean_control, studies.n_control),
            )
        )
        return f"{treated}: {first}, against {control}: {second}."
    events_treat, size_treat, events_control, size_control = (
        float(column.sum()) for column in arms(studies)
    )
    describe = _risk if studies.kind == "counts" else _rate
    return (
        f"{treated}: {describe(events_treat, size_treat)}, against {control}: "
        f"{describe(events_control, size_control)}."
    )


def _one_arm_line(studies: Studies) -> str:
    events, extent = (float(column.sum()) for column in one_arm(studies))
    if studies.measure == "SIR":
        return f"One arm: {events:.0f} observed, against {extent:.6g} expected."
    return f"One arm: {(_rate if studies.kind == 'rates' else _risk)(events, extent)}."


def _risk(events: float, size: float) -> str:
    share = 100 * events / size
    return f"{events:.0f}/{size:.0f} ({share:{'.1f' if share >= 1 else '.2g'}}%)"


def _rate(events: float, time: float) -> str:
    return f"{events:.0f} {'event' if events == 1 else 'events'} in a person-time of {time:.10g}"


def _estimates_line(studies: Studies) -> str:
    extremes = np.array([studies.estimate.min(), studies.estimate.max()])
    with np.errstate(over="ignore"):
        lowest, highest = map(figure, np.exp(extremes) if is_ratio(studies.measure) else extremes)
    what = f" of the {studies.measure}" if studies.measure else ""
    compared = " against ".join(studies.arm_names or ())
    line = f"{counted(studies.k, 'estimate', 'estimates')}{what}, from {lowest} to {highest}."
    return f"{compared}: {line}" if compared else line


def crude_ratio(studies: Studies, measure: str) -> float:
    """Compute the risk ratio or odds ratio of the summed counts.

    It ignores the studies, so it checks a reading and is no estimate.
    """
    events_treat, size_treat, events_control, size_control = (
        column.sum() for column in arms(studies)
    )
    if measure == "OR":
        size_treat -= events_treat
        size_control -= events_control
    with np.errstate(all="ignore"):
        return float(events_treat * size_control / (events_control * size_treat))


def reviews_measure(studies: Studies) -> str | None:
    """Return the measure that `measure="review"` stands for, or None if hetmix fits no such."""
    return _FITTED.get(studies.review_measure or "")


def measure_note(studies: Studies, measure: str | None) -> str | None:
    """Return a sentence if the review used another measure than this one.

    Estimates keep theirs, and so never need it.
    """
    own = reviews_measure(studies)
    measure = measure or studies.measure or "RR"
    if studies.review_measure is None or studies.kind == "effects" or own == measure:
        return None
    used = f"The review used the {measure_in_words(studies.review_measure)}"
    if own is None:
        return (
            f"{used}, which hetmix does not fit; this is the {measure}, and --measure chooses "
            f"between {'MD, SMD and ROM' if measure in OF_MEANS else 'RR and OR'}."
        )
    return (
        f'{used}, and this is the {measure}; to follow it give measure="review" '
        f"(--measure review) or --measure {own}."
    )


def measure_in_words(measure: str) -> str:
    """Spell out a review's measure for a sentence."""
    return _IN_WORDS.get(measure, f"measure '{measure}'")
