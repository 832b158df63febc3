"""The root of a falling function of one variable."""

import math
from collections.abc import Callable

TOLERANCE = 1e-11


def falling_root(
    function: Callable[[float], float], low: float, high: float, at_low: float, at_high: float
) -> float:
    """Find a bracketed root of a falling function, by secant steps backed up by bisection.

    scipy.optimize would take longer to import than a whole analysis takes to fit.
    """
    before, at_before = low, at_low
    point, value = high, at_high
    last_step = earlier_step = math.inf
    while abs(value) > 1e-14 and high - low > TOLERANCE:
        change = value - at_before
        guess = point - value * (point - before) / change if change else math.nan
        if not low < guess < high or abs(guess - point) > earlier_step / 2:
            guess = (low + high) / 2
        elif abs(guess - point) < TOLERANCE and abs(value) < 1e-8:
            return guess
        earlier_step, last_step = last_step, abs(guess - point)
        before, at_before = point, value
        point, value = guess, function(guess)
        low, high = (point, high) if value > 0 else (low, point)
    return point
