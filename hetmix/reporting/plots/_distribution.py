"""The distribution of true effects, as each model sees it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.numbers import percent
from hetmix.core.distributions import Discrete
from hetmix.core.fit import Fit, distribution_draws
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    SMALL,
    VERMILION,
    Entry,
    sample,
)
from hetmix.reporting.plots._scales import Span, effect_label, on_fitted_scale, points, shown
from hetmix.reporting.plots._subjects import Fits, fit_notes, level_of, named_fits
from hetmix.studies.measures import scale_for

# Draws that are point masses have no density, so they are smoothed with a normal kernel: this share
# of the axis.
BANDWIDTH = 0.04
MASSES = ((BLUE, "o"), (INK, "D"), (GREEN, "s"), (PURPLE, "P"))
CURVES = ((VERMILION, "-"), (GREY, "--"), (PURPLE, "-."))
# What an analysis shows: the fits that its summary sets against each other.
ROLES = (
    "conditional_npmle",
    "conditional_nonparametric",
    "conditional_normal",
    "headline",
    "bayesian_nonparametric",
)
BANDS = (SKY, ORANGE, GREEN)


def distribution(subject: Fits, *, cumulative: bool = False, ax: Axes | None = None) -> Axes:
    """Plot mixtures' mass points over normal densities and Bayesian 50% and 95% bands.

    The bands are pointwise.
    An analysis's outer band has the analysis's level.

    Args:
        subject: An analysis, a fit, or a list or dict of fits. An analysis shows its headline, and
            the NPMLE and the GLMM of the same kernel.
        cumulative: Draw distribution functions, which put all fits on one scale and need no
            smoothing.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import hetmix as hm
        >>> analysis = hm.analyse(hm.datasets.load("respiratory"))
        >>> ax = hm.reporting.plots.distribution(analysis)
    """
    named = named_fits(subject, *ROLES)
    fits = [fit for _, fit in named]
    for fit in fits:
        if fit.distribution is None:
            raise InputError(
                f"'{fit.name}' has no distribution of effects; plot a mixture or a GLMM."
            )
    scale = scale_for(fits[0].measure)
    span = Span.around(scale.null, *map(_extent, fits), scale=scale, margin=0.1)
    ax = canvas.axes_for(ax, height=4.7)
    span.apply(ax, f"True {effect_label(fits[0].measure, fits[0].studies).lower()} of a study")
    span.rule(ax, linestyle=":")
    sheet = _Drawing(ax, span, cumulative, fits, level_of(subject))
    for name, fit in named:
        sheet.add(name, fit)
    sheet.finish()
    canvas.key(ax, sheet.entries, [*dict.fromkeys(sheet.notes), *fit_notes(*fits)])
    return ax


def _extent(fit: Fit) -> Any:
    distribution = fit.distribution
    if isinstance(distribution, Discrete) and fit.specification.school != "bayesian":
        return distribution.effects
    tail = 0.02 if fit.specification.school == "bayesian" else 0.00135
    return [] if distribution is None else distribution.quantile([tail, 1 - tail])


def masses(fit: Fit) -> "pd.Series[float] | None":
    """Sum the weights at each distinct effect, or return None for a continuous distribution."""
    distribution = fit.distribution
    if not isinstance(distribution, Discrete) or fit.specification.school == "bayesian":
        return None
    weights = pd.Series(distribution.weights)
    return weights.groupby(distribution.effects.round(9), dropna=False).sum()


class _Drawing:
    """Weights are read on the left axis, and densities, scaled to fit, on the right."""

    def __init__(
        self, ax: Axes, span: Span, cumulative: bool, fits: list[Fit], level: float
    ) -> None:
        self.level = level
        self.ax = ax
        self.span = span
        self.cumulative = cumulative
        self.grid = span.grid()
        self.bandwidth = BANDWIDTH * (span.high - span.low)
        self.entries: list[Entry] = []
        self.notes: list[str] = []
        self.drawn = {"masses": 0, "curves": 0, "bands": 0}
        self.shapes = {id(fit): self._shape(fit) for fit in fits if masses(fit) is None}
        weights = [
            each[each.index.notna()].to_numpy() for each in map(masses, fits) if each is not None
        ]
        self.tallest = max((float(each.max()) for each in weights if each.size), default=0.0)
        # A band's upper edge can spike where τ is near 0, and must not flatten the rest.
        peaks = (
            min(shape[-1].max(), 5 * shape[len(shape) // 2].max()) for shape in self.shapes.values()
        )
        self.peak = max(peaks, default=0.0) or 1.0
        self.factor = self.tallest / self.peak if self.tallest and not cumulative else 1.0

    def _shape(self, fit: Fit) -> Floats:
        """Evaluate a fit's one curve, or the five quantiles of its credible band."""
        if (draws := distribution_draws(fit)) is not None:
            curves = draws.curves(self.grid, self.cumulative, self.bandwidth)
            tail = (1 - self.level) / 2
            return np.quantile(curves, [tail, 0.25, 0.5, 0.75, 1 - tail], axis=0)
        return self._curve(fit)[None]

    def _curve(self, fit: Fit) -> Floats:
        distribution: Any = fit.distribution
        return (distribution.cdf if self.cumulative else distribution.density)(self.grid)

    def _next(self, kind: str, looks: tuple[Any, ...]) -> Any:
        self.drawn[kind] += 1
        return looks[(self.drawn[kind] - 1) % len(looks)]

    def add(self, name: str, fit: Fit) -> None:
        x = self.span.at(self.grid)
        label = f"{name} (τ² {shown(fit.tau2)})"
        if (weights := masses(fit)) is not None:
            self._masses(name, label, weights)
        elif len(self.shapes[id(fit)]) > 1:
            colour = self._next("bands", BANDS)
            quantiles = self.factor * self.shapes[id(fit)]
            for inner, alpha in ((0, 0.2), (1, 0.35)):
                lower, upper = quantiles[inner], quantiles[-1 - inner]
                self.ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0)
            self.entries.append((Patch(color=colour, alpha=0.45, linewidth=0), label))
            if fit.specification.mixing == "shapes":
                self.ax.plot(x, self.factor * self._curve(fit), color=GREY, linewidth=1.2)
                self.notes.append("The thin line is the distribution of a new study's effect.")
            smoothed = not self.cumulative and isinstance(fit.distribution, Discrete)
            how = (
                f", of draws smoothed with {on_fitted_scale('an SD', self.span.scale)} of "
                f"{self.bandwidth:.2g}"
            )
            self.notes.append(
                f"Shading: pointwise 50% and {percent(self.level)} credible "
                f"bands{how if smoothed else ''}."
            )
        else:
            colour, dashes = self._next("curves", CURVES)
            curve = self.factor * self.shapes[id(fit)][0]
            (line,) = self.ax.plot(x, curve, color=colour, linestyle=dashes, linewidth=2)
            self.entries.append((line, label))

    def _masses(self, name: str, label: str, weights: "pd.Series[float]") -> None:
        first = self.drawn["masses"] == 0
        colour, shape = self._next("masses", MASSES)
        effects = weights.index.to_numpy(float)
        heights = weights.to_numpy()
        defined = ~np.isnan(effects)
        face = colour if first else "white"
        if not defined.all():
            rest = (
                "; the curve is that of the rest" if self.cumulative and bool(defined.any()) else ""
            )
            self.notes.append(
                f"{name}: weight {heights[~defined].sum():.2f} has an undefined effect, and is "
                f"not drawn{rest}."
            )
        effects = effects[defined]
        heights = heights[defined]
        if not defined.any():
            return
        x = self.span.at(effects)
        width = 2.0 if first else 1.0
        if self.cumulative:
            heights = heights.cumsum() / heights.sum()
            steps = self.span.at([self.span.low, *effects, self.span.high])
            self.ax.step(steps, [0, *heights, 1], where="post", color=colour, linewidth=width)
        else:
            self.ax.vlines(x, 0, heights, colors=colour, linewidth=width, zorder=3, clip_on=False)
        edge = (effects < self.span.low) | (effects > self.span.high)
        look = {"marker": shape, "facecolors": face, "edgecolors": colour, "zorder": 4}
        points(
            self.ax, self.span, effects, heights, np.where(edge, 80, 42 if first else 22), **look
        )
        for effect, height in zip(effects[edge], heights[edge], strict=True):
            self.ax.annotate(
                f"at {shown(effect, self.span.scale)}",
                (self.span.at(effect), height),
                xytext=(8 if effect < 0 else -8, 3),
                textcoords="offset points",
                ha="left" if effect < 0 else "right",
                color=colour,
                size=SMALL,
                annotation_clip=False,
            )
        self.entries.append((sample(color=colour, marker=shape, markerfacecolor=face), label))

    def finish(self) -> None:
        ax = self.ax
        factor = self.factor
        ax.set_ylim(0, 1.04 if self.cumulative else 1.08 * (self.tallest or self.peak))
        # Set apart, so that a mass at the left edge does not lie on the axis.
        ax.spines["left"].set_position(("outward", 8))
        density = on_fitted_scale("Density", self.span.scale)
        if self.cumulative:
            ax.set_ylabel("Cumulative probability")
        elif self.shapes and not self.tallest:
            ax.set_ylabel(density)
        else:
            ax.set_ylabel("Weight of a mass point")
            if self.shapes:
                right = ax.secondary_yaxis(
                    "right",
                    functions=(lambda y: np.divide(y, factor), lambda y: np.multiply(y, factor)),
                )
                right.spines["right"].set_position(("outward", 8))
                right.tick_params(labelsize=SMALL + 0.5)
                right.set_ylabel(density)
