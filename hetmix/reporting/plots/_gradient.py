"""The gradient function of a mixture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.scales import RATIO, Scale
from hetmix.analysis.result import Analysis
from hetmix.core.kernels import CONTROL, TREAT, kernel_for
from hetmix.mle.mixtures import MixtureFit
from hetmix.mle.mixtures.result import fitted_of
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import BLUE, GREY, INK, VERMILION, Entry, sample
from hetmix.reporting.plots._scales import Span, effect_label, logarithmic, points
from hetmix.reporting.plots._subjects import fit_notes, one_fit
from hetmix.studies.measures import scale_for

CERTIFIED = 1 + 1e-6
# Blues up to 1, where a new point would not help, and oranges above it.
LEVELS = (0.25, 0.5, 0.75, 0.9, 0.97, 1.0001, 1.5, 10, 1e300)
SHADES = ("#eef5fb", "#d3e5f4", "#abcfe9", "#7db4db", "#4a94c8", "#fdd9a8", "#f5a04c", VERMILION)
ARROWS = {(-1, 0): "<", (1, 0): ">", (0, -1): "v", (0, 1): "^"}
CORNERS = {(-1, -1): 135, (1, 1): -45, (-1, 1): 45, (1, -1): -135}


def gradient(subject: Analysis | MixtureFit, *, ax: Axes | None = None) -> Axes:
    """Plot the gradient function d of a mixture, with the support marked.

    Wherever d exceeds 1, a new component would improve the fit. It is a curve if the components
    differ in one value, and contours over both arms if they differ in two.

    Args:
        subject: A likelihood mixture, or an analysis for its NPMLE.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("respiratory")
        >>> fit = hm.mle.npmle(studies, kernel="profile")
        >>> ax = hm.reporting.plots.gradient(fit)
        >>> ax.get_title(loc="left")
        'sup d = 1: no mixing distribution fits better'

    References:
        Lindsay (1983); Böhning (2006).
    """
    fit = one_fit(subject, "npmle")
    if not isinstance(fit, MixtureFit):
        raise InputError(
            f"'{fit.name}' has no gradient function; pass a fit of hetmix.mle.mixture or npmle."
        )
    model = fit.specification
    paired = kernel_for(str(fit.kernel), fit.studies.kind).paired
    if model.slopes == "varying":
        raise InputError(
            "With slopes that vary by component there is no gradient function; use slopes='common'."
        )
    if model.effect == "common" and (not paired or not np.isfinite(fit.effect)):
        raise InputError(
            "This fit has no free value to draw the gradient function over; use effect='varying'."
        )
    surface = paired and model.effect == "varying"
    ax = canvas.axes_for(ax, height=5.6 if surface else 4.2)
    entries, notes = (_contours if surface else _curve)(ax, fit)
    top = fit.max_gradient
    verdict = ": no mixing distribution fits better" if top <= CERTIFIED else ""
    canvas.heading(ax, f"sup d = {top:.{7 if CERTIFIED < top < 1.001 else 5}g}{verdict}")
    if fit.penalty:
        notes.append("The fit is penalised, so d certifies nothing.")
    canvas.key(ax, entries, [f"“{fit.name}”.", *notes, *fit_notes(fit)])
    return ax


def _axis(
    fit: MixtureFit, arm: int, support: Floats, scale: Scale, count: int
) -> tuple[Span, Floats]:
    """Return the range of the studies' own maximum-likelihood values, and a grid over it.

    The grid holds those maxima, since a large study's peak is narrow.
    """
    data = fitted_of(fit).model.data
    centres = data.terms.centre[:, arm]
    if arm == TREAT:
        centres = centres - data.design.matrix[:, 1:] @ fitted_of(fit).components.slopes[0]
    # Toward a point at the edge, d needs room to rise.
    room = [
        centres.min() - 1.5 * (support == -np.inf).any(),
        centres.max() + 1.5 * (support == np.inf).any(),
    ]
    span = Span.around(room, support, scale=scale, margin=0.15)
    sampled = np.quantile(centres, np.linspace(0, 1, count // 3), method="nearest")
    extra = np.concatenate([sampled, support])
    return span, np.union1d(span.grid(count), extra[(extra > span.low) & (extra < span.high)])


def _arm_label(fit: MixtureFit, arm: str) -> str:
    if fit.measure == "OR":
        return f"Odds, {arm} arm"
    return f"Rate, {arm} arm" if fit.studies.kind == "person_time" else f"Risk, {arm} arm"


def _areas(fit: MixtureFit) -> Floats:
    return 24 + 170 * fit.support["weight"].to_numpy()


def _curve(ax: Axes, fit: MixtureFit) -> tuple[list[Entry], list[str]]:
    baselines = "control" in fit.support
    name = "control" if baselines else "effect"
    support = fit.support[name].to_numpy()
    span, grid = _axis(fit, CONTROL if baselines else TREAT, support, scale_for(fit.measure), 400)
    label = _arm_label(fit, "control") if baselines else effect_label(fit.measure, fit.studies)
    span.apply(ax, label)
    x = span.at(grid)
    values = np.minimum(fit.gradient(**{name: grid}), 1e100)
    ax.plot(x, values, color=BLUE, linewidth=1.8)
    ax.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    defined = ~np.isnan(support)
    heights = fit.gradient(**{name: support[defined]})
    areas = _areas(fit)[defined]
    points(ax, span, support[defined], heights, areas, color=INK, edgecolors="white", zorder=4)
    entries: list[Entry] = [(sample(marker="o", color=INK), "Support, sized by weight")]
    if (above := values > CERTIFIED).any():
        look: dict[str, Any] = {"color": VERMILION, "alpha": 0.35, "linewidth": 0}
        ax.fill_between(x, 1, values, where=above, interpolate=True, **look)
        entries.append((Patch(**look), "A new point here would help"))
    if values.max() > 20:
        logarithmic(ax, "y")
        ax.set_ylim(0.1, values.max() ** 1.08)
    else:
        ax.set_ylim(0, 1.1 * max(values.max(), heights.max(initial=1.0)))
    ax.set_ylabel("Gradient function d")
    notes = []
    if not defined.all():
        notes.append("The data say nothing about the effect, so the support is undefined.")
    return entries, notes + _beyond(fit, max(values.max(), 1.0))


def _beyond(fit: MixtureFit, highest: float) -> list[str]:
    if fit.max_gradient > 1.05 * highest and highest < 1e100:
        return ["The supremum is not within view."]
    return []


def _contours(ax: Axes, fit: MixtureFit) -> tuple[list[Entry], list[str]]:
    control, treat = fit.support[["control", "treat"]].to_numpy().T
    count = 110 if fit.k <= canvas.MOST_VECTORS else 45
    across, xs = _axis(fit, CONTROL, control, RATIO, count)
    up, ys = _axis(fit, TREAT, treat, RATIO, count)
    across.apply(ax, _arm_label(fit, "control"))
    up.apply(ax, _arm_label(fit, "treated"), "y")
    values = np.minimum(fit.gradient(control=xs[None, :], treat=ys[:, None]), 1e299)
    logs = np.log(np.maximum(values, 1e-300))
    ax.contourf(across.at(xs), up.at(ys), logs, levels=np.log(LEVELS), colors=SHADES)
    ends = across.at([across.low, across.high])
    (diagonal,) = ax.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--")
    for x, y, area in zip(control, treat, _areas(fit), strict=True):
        side = (int(x > across.high) - int(x < across.low), int(y > up.high) - int(y < up.low))
        shape: Any = (3, 0, CORNERS[side]) if side in CORNERS else ARROWS.get(side, "o")
        look: dict[str, Any] = {"color": INK, "edgecolors": "white", "zorder": 4, "clip_on": False}
        ax.scatter([across.at(x)], [up.at(y)], s=area + 110 * any(side), marker=shape, **look)
    entries: list[Entry] = [
        (Patch(color=shade), f"d {low:.2g} to {high:.2g}" if high < 1e300 else f"d above {low:g}")
        for shade, low, high in zip(SHADES, LEVELS, LEVELS[1:], strict=False)
        if values.max() > low
    ]
    entries += [(sample(marker="o", color=INK), "Support"), (diagonal, "No effect")]
    notes = ["Support points are sized by weight."]
    if fit.at_edge:
        notes.append("An arrow is a component with a risk of exactly 0 or 1.")
    return entries, notes + _beyond(fit, max(values.max(), 1.0))
