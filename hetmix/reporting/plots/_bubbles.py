"""A regression on a covariate, with the studies as bubbles."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.numbers import percent
from hetmix.analysis.result import Analysis
from hetmix.core.fit import Fit, design_of
from hetmix.core.formulas import Design
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import (
    BLUE,
    MOST_LABELLED,
    MOST_VECTORS,
    VERMILION,
    Entry,
    sample,
)
from hetmix.reporting.plots._scales import Span, effect_label
from hetmix.reporting.plots._subjects import (
    Observed,
    correction_words,
    level_of,
    named_fits,
    one_fit,
)
from hetmix.studies.measures import scale_for

LIMITS = ["estimate", "lower", "upper"]
BAND: dict[str, Any] = {"color": VERMILION, "alpha": 0.2, "linewidth": 0}


def bubbles(
    subject: Analysis | Fit, covariate: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the studies' estimates against a covariate, with the fitted mean.

    Studies are sized by their precision, and the mean has an interval: at an analysis's level, or
    else 95%. Other covariates are held at their median, or at their commonest category.

    Args:
        subject: A fit with a formula, or an analysis with one for its shape average.
        covariate: A column that the formula reads; by default the first.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.inverse_variance(hm.datasets.load("hrt"), formula="year")
        >>> ax = hm.reporting.plots.bubbles(fit)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('year', 'Odds ratio')

    References:
        Thompson & Higgins (2002).
    """
    fit = (
        named_fits(subject, "shape_regression", "residual", "normal")[0][1]
        if isinstance(subject, Analysis)
        else one_fit(subject, "")
    )
    design = design_of(fit)
    if not design.columns:
        raise InputError(f"'{fit.name}' has no covariate; fit it with a formula.")
    if covariate is None:
        covariate = design.columns[0]
    check_choice("covariate", covariate, design.columns)
    values = design.seen[covariate]
    own = Observed.of(fit.studies, fit.measure)
    held = {name: _typical(design.seen[name]) for name in design.columns if name != covariate}
    levels = _levels(values, design, held)
    grid = np.linspace(values.min(), values.max(), 201) if levels is None else levels
    level = level_of(subject)
    fitted = fit.predict(pd.DataFrame({covariate: grid, **held}), level=level)
    mean, lower, upper = fitted[LIMITS].to_numpy().T
    ax = canvas.axes_for(ax, height=4.6)
    scale = scale_for(fit.measure)
    span = Span.around(own.estimate, mean, scale.null, scale=scale, margin=0.1)
    span.apply(ax, effect_label(fit.measure, fit.studies), "y")
    span.rule(ax, direction="y", linestyle=":")
    if levels is None:
        x = values.to_numpy(float)
        ax.locator_params(axis="x", integer=bool((x % 1 == 0).all()), steps=[1, 2, 5, 10])
        ax.fill_between(grid, span.at(lower), span.at(upper), **BAND)
        ax.plot(grid, span.unclipped(mean), color=VERMILION, linewidth=1.8, zorder=4)
    else:
        x = _categories(ax, span, values, levels, np.array([mean, lower, upper]))
    entries = _studies(ax, span, x, own, correction_words(fit.studies))
    ax.set_xlabel(canvas.shortened(covariate, 60), **canvas.literal(covariate))
    entries += [
        (sample(color=VERMILION, linestyle="-"), "Fitted mean"),
        (Patch(**BAND), f"{percent(level)} interval"),
    ]
    canvas.key(ax, entries, _notes(fit, own, held, mean))
    return ax


def _notes(fit: Fit, own: Observed, held: dict[str, Any], mean: Floats) -> list[str]:
    notes = [f"“{fit.name}”."]
    if held:
        at = ", ".join(
            f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in held.items()
        )
        notes.append(f"The mean is at {at}; the studies are as observed.")
    notes.append(own.absent())
    if not np.isfinite(mean).all():
        notes.append("Some fitted means are not finite.")
    if not fit.converged:
        notes.append("The fit did not converge.")
    return notes


def _numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def _typical(values: pd.Series) -> Any:
    """Pick a median or mode that some study has, so that it is valid as a category too."""
    if _numeric(values):
        return values.sort_values().iloc[(len(values) - 1) // 2]
    return values.mode().iloc[0]


def _levels(values: pd.Series, design: Design, held: dict[str, Any]) -> list[Any] | None:
    """List the covariate's categories, or return None if the formula takes it as a number."""
    levels = values.drop_duplicates().sort_values().tolist()
    if not _numeric(values) or len(levels) == 2:
        return levels
    name = next(column for column in design.columns if column not in held)
    try:
        design.matrix_for(pd.DataFrame({name: np.linspace(levels[0], levels[-1], 201), **held}))
    except InputError:
        return levels
    return None


def _categories(
    ax: Axes, span: Span, values: pd.Series, levels: list[Any], fitted: Floats
) -> Floats:
    """Draw the fit at each level, and return places that set its studies side by side."""
    for place, (mean, lower, upper) in enumerate(fitted.T):
        ends = [place - 0.36, place + 0.36]
        ax.fill_between(ends, span.at(lower), span.at(upper), **BAND)
        ax.plot(ends, span.at([mean, mean]), color=VERMILION, linewidth=1.8, zorder=4)
        if np.isinf(mean):
            arrow = "^" if mean > 0 else "v"
            ax.scatter([place], [span.at(mean)], marker=arrow, color=VERMILION, clip_on=False)
    longest = max(70 // len(levels), 6)
    labels = [
        f"{level:g}" if isinstance(level, float) else canvas.shortened(level, longest)
        for level in levels
    ]
    ax.set_xticks(range(len(levels)), labels, **canvas.literal(*labels))
    ax.set_xlim(-0.6, len(levels) - 0.4)
    codes = pd.Series([levels.index(value) for value in values.tolist()])
    groups = codes.groupby(codes)
    return (codes + 0.6 * ((groups.cumcount() + 0.5) / groups.transform("size") - 0.5)).to_numpy()


def _studies(ax: Axes, span: Span, x: Floats, own: Observed, correction: str) -> list[Entry]:
    areas = own.areas(420, 12) if len(x) <= MOST_LABELLED else own.areas(80, 3)
    entries: list[Entry] = []
    for chosen, face, label in (
        (own.known & ~own.corrected, BLUE, "Study, sized by precision"),
        (own.corrected, "none", correction),
    ):
        if chosen.any():
            look: dict[str, Any] = {
                "facecolors": face,
                "edgecolors": BLUE,
                "rasterized": len(x) > MOST_VECTORS,
            }
            y = span.at(own.estimate[chosen])
            ax.scatter(x[chosen], y, s=areas[chosen], alpha=0.5, zorder=3, **look)
            entries.append((sample(marker="o", color=BLUE, markerfacecolor=face, alpha=0.6), label))
    return entries
