"""Axes for ratios, and marks that become arrows at the margin if they lie beyond it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike
from scipy.special import logit

from hetmix._runtime.arrays import Floats
from hetmix._text import numbers
from hetmix._text.scales import PLAIN, Scale
from hetmix.reporting.plots._canvas import GREY, MOST_VECTORS, literal
from hetmix.studies.measures import measure_words
from hetmix.studies.table import Studies

# A log ratio beyond this is drawn as an arrow, like an infinite one.
FARTHEST = 30.0


class RatioTicks(Locator):
    """This puts ticks at round ratios, as many as the axis has room for."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        most = int(np.clip(axis.get_tick_space() + 1, 4, 9))
        if high / low < 3:
            return MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high)
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
            candidates = (step * 10.0**power for power in powers for step in steps)
            ticks = [tick for tick in candidates if low <= tick <= high]
            # The finest steps are uneven, and their labels need more room.
            if len(ticks) <= most - (1.5 in steps):
                return ticks
        return [10.0**power for power in powers if power % math.ceil(len(ticks) / most) == 0]


class ProportionTicks(Locator):
    """This puts ticks at round proportions that keep their distance on a logit axis."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        most = int(np.clip(axis.get_tick_space() + 1, 4, 9))
        width = logit(high) - logit(low)
        if width < 1.5:
            ticks = MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high)
            return [tick for tick in ticks if low <= tick <= high]
        small = [step * 10.0**-power for step in (1, 3, 5, 2) for power in range(1, 14)]
        chosen: list[float] = []
        for tick in (0.5, *(side for each in small for side in (each, 1 - each))):
            apart = all(abs(logit(tick) - logit(other)) > width / most for other in chosen)
            if low <= tick <= high and apart:
                chosen.append(tick)
        return sorted(chosen)


def logarithmic(ax: Axes, direction: str, link: str = "log") -> Axis:
    axis = getattr(ax, f"{direction}axis")
    getattr(ax, f"set_{direction}scale")(link)
    axis.set_major_locator(RatioTicks() if link == "log" else ProportionTicks())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.12g}"))
    return axis


@dataclass(frozen=True)
class Span:
    """The range of an axis.

    Values are given as they were fitted, and drawn as they are shown, on an axis of that `scale`.
    """

    low: float
    high: float
    scale: Scale = PLAIN

    @classmethod
    def around(cls, *values: ArrayLike, scale: Scale = PLAIN, margin: float = 0.06) -> "Span":
        """Make a range that is wide enough for all the finite values."""
        pooled = np.concatenate([np.asarray(each, float).ravel() for each in values])
        pooled = pooled[np.abs(pooled) < (np.inf if scale.linear else FARTHEST)]
        low, high = (float(pooled.min()), float(pooled.max())) if pooled.size else (0.0, 0.0)
        level = high - low <= 1e-9 * max(abs(low), abs(high), not scale.linear)
        reach = (abs(low) or 1.0 if scale.linear else 1.0) if level else margin * (high - low)
        return cls(low - reach, high + reach, scale)

    def at(self, values: ArrayLike) -> Any:
        """Convert fitted values to the axis's own. Those beyond it go to its margin."""
        inside = np.clip(np.asarray(values, float), self.low, self.high)
        # A proportion nearer to 1 than this would be rounded to it, and vanish from the axis.
        return self.scale.shown(np.minimum(inside, 36.0) if self.scale.link == "logit" else inside)

    def unclipped(self, values: ArrayLike) -> Any:
        """Convert the values of a line or band, which should leave the axes and not hug them."""
        reach = self.high - self.low
        return Span(self.low - 3 * reach, self.high + 3 * reach, self.scale).at(values)

    def grid(self, count: int = 301) -> Floats:
        return np.linspace(self.low, self.high, count)

    def apply(self, ax: Axes, label: str, direction: str = "x") -> None:
        if not self.scale.linear:
            logarithmic(ax, direction, self.scale.link)
        getattr(ax, f"set_{direction}lim")(*self.at([self.low, self.high]))
        getattr(ax, f"set_{direction}label")(label, **literal(label))

    def rule(self, ax: Axes, value: float | None = None, direction: str = "x", **look: Any) -> None:
        """Draw a line across the figure, by default at no effect if the scale has that."""
        if value is None:
            value = 0.0 if self.scale.has_null else math.nan
        if self.low <= value <= self.high:
            line = ax.axvline if direction == "x" else ax.axhline
            line(self.at(value), **{"color": GREY, "linewidth": 0.7, "zorder": 1, **look})


def points(
    ax: Axes, span: Span, values: ArrayLike, rows: ArrayLike, size: ArrayLike = 26.0, **look: Any
) -> None:
    """Draw marks along a horizontal axis, as arrows if they lie beyond it. NaN gets none."""
    x, y, area = np.broadcast_arrays(
        *(np.atleast_1d(np.asarray(each, float)) for each in (values, rows, size))
    )
    look = {
        "marker": "o",
        "zorder": 3,
        "clip_on": False,
        "rasterized": x.size > MOST_VECTORS,
        **look,
    }
    inside = (x >= span.low) & (x <= span.high)
    for chosen, shape in ((inside, look["marker"]), (x < span.low, "<"), (x > span.high, ">")):
        if chosen.any():
            look["marker"] = shape
            ax.scatter(span.at(x[chosen]), y[chosen], s=area[chosen], **look)


def intervals(
    ax: Axes,
    span: Span,
    lower: ArrayLike,
    upper: ArrayLike,
    rows: ArrayLike,
    colour: str,
    width: float = 1.0,
) -> None:
    """Draw horizontal intervals, with an arrowhead on each end that the axis cuts off."""
    low, high, y = (np.atleast_1d(np.asarray(each, float)) for each in (lower, upper, rows))
    known = ~np.isnan(low) & ~np.isnan(high)
    many = y.size > MOST_VECTORS
    look: dict[str, Any] = {"linewidth": 0.3 if many else width, "zorder": 2, "rasterized": many}
    ax.hlines(y[known], span.at(low[known]), span.at(high[known]), colors=colour, **look)
    for limits, cut in ((low, low < span.low), (high, high > span.high)):
        points(ax, span, limits[cut], y[cut], 4 if many else 14 * width, color=colour, linewidths=0)


def effect_label(measure: str | None, studies: Studies | None = None) -> str:
    return (measure_words(measure, studies.kind if studies else "counts") or "effect").capitalize()


def on_fitted_scale(quantity: str, scale: Scale) -> str:
    """Label a quantity that is measured on the fitted scale, such as a density."""
    words = "logit" if scale.link == "logit" else "log ratio" if scale.has_null else "log rate"
    return quantity if scale.linear else f"{quantity} of the {words}"


def shown(value: float, scale: Scale = PLAIN) -> str:
    """Write a value as it reads on its axis."""
    return "undefined" if math.isnan(value) else numbers.typeset(numbers.figure(value, scale))


def with_interval(value: float, lower: float, upper: float, scale: Scale = PLAIN) -> str:
    text = numbers.typeset(numbers.with_interval(value, lower, upper, scale))
    return text.replace("-", "undefined", 1) if math.isnan(value) else text
