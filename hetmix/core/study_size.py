"""How small each study is, by a measure that does not contain its own result.

The standard error of a log odds ratio, or of a standardised difference, grows with the estimate. A
regression on it would find small-study effects where there are none (Peters et al. 2006;
Pustejovsky & Rodgers 2019).
"""

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.two_stage import log_ratios
from hetmix.studies.kinds import TWO_ARMS
from hetmix.studies.table import Studies, arms


def smallness(studies: Studies, measure: str | None) -> Floats:
    """Give numbers in proportion to the standard errors that the studies' sizes alone imply.

    That is √(1/n_T + 1/n_C) where the arms' sizes or person-times are known. Bare estimates have
    only their standard error, from which an SMD's own part is removed as if the arms were equal.
    """
    if studies.kind in TWO_ARMS:
        _, treat, _, control = arms(studies)
        return np.sqrt(1 / treat + 1 / control)
    if studies.kind == "means":
        return np.sqrt(1 / studies.n_treat + 1 / studies.n_control)
    inflation = 1 + studies.estimate**2 / 8 if measure == "SMD" else 1.0
    return np.sqrt(studies.variance / inflation)


def error_of_one(studies: Studies, measure: str | None) -> float:
    """Give the typical standard error at a `smallness` of 1."""
    errors = np.sqrt(log_ratios(studies, measure).variance)
    return float(np.median(errors / smallness(studies, measure)))


def typical_sd(studies: Studies, measure: str | None) -> float | None:
    """Give the SD of the outcome within a study, on the effect's scale, where that is known."""
    if measure == "SMD":
        return 1.0
    return error_of_one(studies, measure) if studies.kind == "means" else None
