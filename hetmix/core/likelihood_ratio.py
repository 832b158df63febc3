"""A likelihood-ratio test of a regression's slopes that holds its size with few studies."""

import math
from typing import NamedTuple

from scipy.special import fdtrc


class FTest(NamedTuple):
    statistic: float
    df: int
    residual_df: int
    p_value: float


NO_TEST = FTest(math.nan, 0, 0, math.nan)


def as_f_test(gain: float, k: int, terms: int) -> FTest:
    """Convert the gain in log-likelihood from all terms but the intercept to an F statistic.

    That is exact for k studies whose variance is all unknown. As k grows it becomes the χ² test.
    """
    df, residual_df = terms - 1, k - terms
    if min(df, residual_df) < 1:
        return NO_TEST
    statistic = math.expm1(min(2 * max(gain, 0.0) / k, 700)) * residual_df / df
    return FTest(statistic, df, residual_df, float(fdtrc(df, residual_df, statistic)))
