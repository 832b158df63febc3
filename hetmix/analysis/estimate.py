"""A number with its interval."""

import math
from typing import NamedTuple


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float

    @property
    def excludes_zero(self) -> bool:
        return self.lower > 0 or self.upper < 0


MISSING = Estimate(math.nan, math.nan, math.nan)
