"""How numbers are written, in sentences, tables and figures alike."""

import math

from hetmix._text.scales import PLAIN, Scale


def as_ratio(log_ratio: float) -> float:
    """exp, without an error on overflow."""
    return math.inf if log_ratio > 700 else math.exp(log_ratio)


def number(value: float) -> str:
    """For a fit's printout: four significant digits, with no exponent at an ordinary size."""
    return f"{value:.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"


def figure(value: float | None, scale: Scale = PLAIN) -> str:
    """For a sentence or a narrow column: two decimals, or more where they would hide the size.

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
        return f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    decimals = 3 if size < 0.1 else 2 if size < 10 else 1 if size < 100 else 0
    return f"{value:.{decimals}f}"


def _level(value: float, size: float) -> str:
    """A rate or proportion, with three digits of its `size`.

    Near 1, that keeps two of what is left.
    """
    if not 1e-6 <= value < 1e6:
        return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    decimals = 2 - math.floor(math.log10(size)) if size > 0 else 0
    return f"{value:.{min(max(decimals, 0), 8)}f}"


def fixed(value: float, decimals: int) -> str:
    """For a column of criteria; blank where the column does not apply."""
    if math.isnan(value):
        return ""
    return f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.3g}"


def with_interval(value: float, lower: float, upper: float, scale: Scale = PLAIN) -> str:
    """For a table: "0.43 (0.25, 0.71)"."""
    if math.isnan(lower) or math.isnan(upper):
        return figure(value, scale)
    return f"{figure(value, scale)} ({figure(lower, scale)}, {figure(upper, scale)})"


def span(lower: float, upper: float, scale: Scale = PLAIN) -> str:
    """For a sentence: "0.25 to 0.71", or the one limit that there is."""
    if math.isfinite(lower) and math.isfinite(upper):
        return f"{figure(lower, scale)} to {figure(upper, scale)}"
    if math.isfinite(lower):
        return f"{figure(lower, scale)} or more"
    return f"up to {figure(upper, scale)}" if math.isfinite(upper) else "no limits"


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:#.2g}"


def chance(share: float) -> str:
    """A probability as a percentage, which never claims certainty."""
    return "over 99%" if share >= 0.995 else "under 1%" if share < 0.005 else f"{share:.0%}"


def percent(level: float) -> str:
    """The level of an interval: "95%", or "97.5%"."""
    return f"{100 * level:.10g}%"


def tally(events: float) -> str:
    """Events per 1,000: whole from 10 on, and below that with two digits."""
    if events >= 9.95 or events == 0:
        return f"{events:.0f}"
    return f"{events:.{1 - math.floor(math.log10(events))}f}"


def typeset(text: str) -> str:
    """Numbers for a page or a figure, which can show the sign for infinity."""
    return text.replace("inf", "∞")
