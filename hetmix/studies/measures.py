"""The measures of effect: what each is called, and on which scale it is fitted and shown."""

from typing import NamedTuple

from hetmix._text.scales import PLAIN, PROPORTION, RATE, RATIO, Scale


class Measure(NamedTuple):
    words: str
    scale: Scale
    fitted: str  # what one fitted value is called
    # Whether its effects have a usual size. Priors and penalties for the others follow the data.
    has_unit: bool
    one_arm: bool = False


MEASURES = {
    "RR": Measure("risk ratio", RATIO, "log RR", has_unit=True),
    "OR": Measure("odds ratio", RATIO, "log OR", has_unit=True),
    "RD": Measure("risk difference", PLAIN, "RD", has_unit=False),
    "MD": Measure("difference in means", PLAIN, "MD", has_unit=False),
    "SMD": Measure("standardised difference", PLAIN, "SMD", has_unit=False),
    "ROM": Measure("ratio of means", RATIO, "log ROM", has_unit=False),
    "proportion": Measure("proportion", PROPORTION, "logit", has_unit=True, one_arm=True),
    "rate": Measure("rate", RATE, "log rate", has_unit=True, one_arm=True),
    "SIR": Measure("standardised ratio", RATIO, "log SIR", has_unit=True, one_arm=True),
}
OF_EVENTS = ("RR", "OR")
OF_MEANS = ("MD", "SMD", "ROM")


def scale_for(measure: str | None) -> Scale:
    """Return the scale of a measure. Estimates without one are shown as they are."""
    return PLAIN if measure is None else MEASURES[measure].scale


def has_unit(measure: str | None) -> bool:
    return measure is not None and MEASURES[measure].has_unit


def is_one_arm(measure: str | None) -> bool:
    return measure is not None and MEASURES[measure].one_arm


def fitted_words(measure: str | None) -> str:
    return "effect" if measure is None else MEASURES[measure].fitted


def is_ratio(measure: str | None) -> bool:
    return scale_for(measure) == RATIO


def measure_words(measure: str | None, kind: str) -> str | None:
    if measure == "RR" and kind == "person_time":
        return "rate ratio"
    return None if measure is None else MEASURES[measure].words
