"""A number with its interval."""

import math
from typing import NamedTuple

SIGNIFICANT = 0.05


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float

    @property
    def excludes_zero(self) -> bool:
        return self.lower > 0 or self.upper < 0


MISSING = Estimate(math.nan, math.nan, math.nan)


def is_significant(p_value: float) -> bool:
    """Judge it as it is printed: a reader must never see p = 0.050 beside a claim."""
    return float(f"{p_value:.2g}") < SIGNIFICANT
