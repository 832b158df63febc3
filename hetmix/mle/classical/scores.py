"""The parts of score tests: observed less expected treated events, and their variance."""

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.studies.table import Studies, arms


def null_scores(studies: Studies, measure: str | None) -> tuple[Floats, Floats]:
    """Return the efficient score Z of the log ratio at 0, and its variance V.

    Both are 0 for a study in which nobody or everybody had the event.
    """
    a, n_treat, c, n_control = arms(studies)
    size = n_treat + n_control
    events = a + c
    score = (a * n_control - c * n_treat) / size
    variance = events * (n_treat / size) * (n_control / size)
    if studies.kind == "person_time":
        return score, variance
    if measure == "OR":
        return score, variance * (size - events) / (size - 1)
    inflation = np.divide(size, size - events, out=np.zeros(studies.k), where=size > events)
    return score * inflation, variance * inflation


def breslow_day_scores(studies: Studies, ratio: float) -> tuple[Floats, Floats]:
    """Return the score and its variance for each study that has both outcomes.

    They are taken at the given odds or rate ratio, which is finite and positive.
    """
    a, n_treat, c, n_control = arms(studies)
    if studies.kind == "person_time":
        odds = ratio * n_treat / n_control
        score = (a - c * odds) / (1 + odds)
        variance = (a + c) * odds / (1 + odds) ** 2
        return score[a + c > 0], variance[a + c > 0]
    both = (a + c > 0) & (a + c < n_treat + n_control)
    a, b, c, d = np.array([a, n_treat - a, c, n_control - c])[:, both]
    # The expected table is (a - z, b + z, c + z, d - z) with this odds ratio: a quadratic in z, in
    # its stable form.
    linear = a + d + ratio * (b + c)
    constant = a * d - ratio * b * c
    discriminant = (
        (a - d) ** 2
        + (ratio * (b - c)) ** 2
        + 2 * ratio * ((a + d) * (b + c) + 2 * (a * d + b * c))
    )
    z = 2 * constant / (linear + np.sqrt(discriminant))
    with np.errstate(divide="ignore"):
        return z, 1 / np.abs([1 / (a - z), 1 / (b + z), 1 / (c + z), 1 / (d - z)]).sum(axis=0)


def score_homogeneity(score: Floats, variance: Floats) -> float:
    """Compute the homogeneity statistic ΣZ²/V − (ΣZ)²/ΣV, for positive variances.

    It is written as a sum of squares, so that rounding cannot take it below 0.
    """
    return total((score - variance * (total(score) / total(variance))) ** 2 / variance)


def total(values: Floats) -> float:
    """Add the values exactly, so that the order of the studies does not matter."""
    return float(np.sort(values).sum())
