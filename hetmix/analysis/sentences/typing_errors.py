"""Cautions on estimates that no real study would give."""

import numpy as np

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.numbers import figure
from hetmix._text.words import listing
from hetmix.core.means import estimates_of_means
from hetmix.studies.measures import is_ratio
from hetmix.studies.table import Studies

# With a larger SMD, the two arms' outcomes would hardly overlap.
LARGEST_SMD = 5.0
SO_LARGE = "so large a standardised difference"
LARGEST_LOG_RATIO = 7.0
# On an unknown scale, an estimate may stand so many robust SDs from the median of so many.
FARTHEST, FEWEST = 25.0, 4


def typing_errors(studies: Studies, measure: str | None) -> list[str]:
    if studies.kind == "means":
        with np.errstate(divide="ignore", invalid="ignore"):
            values, _ = estimates_of_means(studies, "SMD")
        fix = "check whether a mean is mistyped, or a standard error stands for an SD"
        return _named(studies, values, abs(values) > LARGEST_SMD, SO_LARGE, fix)
    if studies.kind != "effects":
        return []
    values, fix = studies.estimate, "check the entry"
    if measure == "SMD":
        return _named(studies, values, abs(values) > LARGEST_SMD, SO_LARGE, fix)
    if is_ratio(measure):
        fix += ", and that it is a logarithm"
        return _named(studies, values, abs(values) > LARGEST_LOG_RATIO, "so large a log ratio", fix)
    distances = abs(values - np.median(values))
    spreads = np.hypot(np.median(distances) / 0.6745, np.sqrt(studies.variance))
    apart = (distances > FARTHEST * spreads) & (studies.k >= FEWEST)
    return _named(studies, values, apart, "an estimate so far from the others", fix)


def _named(studies: Studies, values: Floats, chosen: Flags, what: str, fix: str) -> list[str]:
    rows = np.flatnonzero(chosen & np.isfinite(values))
    cases = listing((f"{studies.labels[row]} ({figure(values[row])})" for row in rows), 3)
    return [f"In {cases}, {what} is most often a typing error; {fix}."] if len(rows) else []
