"""An exponential that a loop can take in vector instructions, which `math.exp` prevents."""

import math

import numpy as np

from hetmix._runtime.compiling import vector_step

# A share below exp(-70) is 0: it changes no sum, and subnormal numbers are slow.
LOG_NEGLIGIBLE = -70.0
LOG_2 = math.log(2)
# Adding this to a small whole number leaves it, with the exponent's bias, in the lowest bits.
BIAS = 2.0**52 + 1023
TAYLOR = tuple(1 / math.factorial(n) for n in range(14))


@vector_step
def vector_exp(x: float) -> float:
    """Return exp(x) for x up to 700, to a relative 2e-16·(1 + |x|), and 0 below LOG_NEGLIGIBLE.

    It is 2ⁿ·exp(r) with |r| ≤ log(2)/2. The series is summed in even and odd terms side by side.
    """
    n = np.floor(x * (1 / LOG_2) + 0.5)
    r = x - n * LOG_2
    square = r * r
    c = TAYLOR
    even = c[6] + square * (c[8] + square * (c[10] + square * c[12]))
    odd = c[7] + square * (c[9] + square * (c[11] + square * c[13]))
    even = c[0] + square * (c[2] + square * (c[4] + square * even))
    odd = c[1] + square * (c[3] + square * (c[5] + square * odd))
    power = np.int64(np.float64(n + BIAS).view(np.int64) << 52).view(np.float64)
    return 0.0 if x < LOG_NEGLIGIBLE else (even + r * odd) * power
