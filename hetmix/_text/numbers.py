"""How numbers are written, in sentences, tables and figures alike."""

import math

from hetmix._text.scales import PLAIN, Scale


def as_ratio(log_ratio: float) -> float:
    """Exponentiate a log ratio. An overflow gives infinity."""
    return math.inf if log_ratio > 700 else math.exp(log_ratio)


def number(value: float) -> str:
    """Write a number to four significant digits, with no exponent at an ordinary size."""
    return f"{value:.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"


def figure(value: float | None, scale: Scale = PLAIN) -> str:
    """Write a number to two decimals, or to more where those would hide its size.

    The value is as it was fitted, and is shown on its `scale`.
    """
    if value is None or math.isnan(value):
        return "-"
    value = float(scale.shown(value))
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    if not scale.has_null:
        return _level(value, min(value, 10 * (1 - value)) if scale.link == "logit" else value)
    size = abs(value)
    if size < 1e-3 or size >= 1e5:
        return _scientific(value, 0)
    decimals = 3 if size < 0.1 else 2 if size < 10 else 1 if size < 100 else 0
    return f"{value:.{decimals}f}"


def _level(value: float, size: float) -> str:
    """Write a rate or proportion to three digits of `size`, which near 1 follows 1 − value."""
    if not 1e-6 <= value < 1e6:
        return _scientific(value, 1)
    decimals = 2 - math.floor(math.log10(size)) if size > 0 else 0
    return f"{value:.{min(max(decimals, 0), 8)}f}"


def _scientific(value: float, decimals: int) -> str:
    return f"{value:.{decimals}e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def fixed(value: float, decimals: int) -> str:
    """Write a criterion to so many decimals, or leave a blank where it does not apply."""
    if math.isnan(value):
        return ""
    return f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.3g}"


def with_interval(value: float, lower: float, upper: float, scale: Scale = PLAIN) -> str:
    """Write an estimate and its interval for a table, as in "0.43 (0.25, 0.71)"."""
    if math.isnan(lower) or math.isnan(upper):
        return figure(value, scale)
    return f"{figure(value, scale)} ({figure(lower, scale)}, {figure(upper, scale)})"


def span(lower: float, upper: float, scale: Scale = PLAIN) -> str:
    """Write an interval for a sentence, as in "0.25 to 0.71", or its one finite limit."""
    if math.isfinite(lower) and math.isfinite(upper):
        return f"{figure(lower, scale)} to {figure(upper, scale)}"
    if math.isfinite(lower):
        return f"{figure(lower, scale)} or more"
    return f"up to {figure(upper, scale)}" if math.isfinite(upper) else "no limits"


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:#.2g}"


def chance(share: float) -> str:
    """Write a probability as a percentage that never claims certainty."""
    return "over 99%" if share >= 0.995 else "under 1%" if share < 0.005 else f"{share:.0%}"


def percent(level: float) -> str:
    """Write the level of an interval, as in "95%" or "97.5%"."""
    return f"{100 * level:.10g}%"


def tally(events: float) -> str:
    """Write a number of events per 1,000: whole from 10 on, and below that with two digits."""
    if events >= 9.95 or events == 0:
        return f"{events:.0f}"
    return f"{events:.{1 - math.floor(math.log10(events))}f}"


def typeset(text: str) -> str:
    """Replace "inf" by its sign, which a page or a figure can show."""
    return text.replace("inf", "∞")
