"""The funnel plot, with contours of significance and the studies that trim-and-fill adds."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hetmix import mle
from hetmix._text.errors import InputError
from hetmix._text.numbers import percent
from hetmix._text.words import counted
from hetmix.analysis.result import Analysis, findings_of
from hetmix.core.fit import Fit
from hetmix.core.wald import critical_value
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import BLUE, MOST_LABELLED, VERMILION, Entry, sample
from hetmix.reporting.plots._scales import Span, effect_label, on_fitted_scale, points, shown
from hetmix.reporting.plots._subjects import (
    Observed,
    correction_words,
    level_of,
    one_fit,
    studies_and_measure,
)
from hetmix.studies.measures import scale_for
from hetmix.studies.table import Studies

# Each zone's least two-sided p-value, its shade and its label. The narrower ones lie on top.
ZONES = (
    (0.01, "#f2f2f2", "p from 0.01 to 0.05"),
    (0.05, "#e3e3e3", "p from 0.05 to 0.1"),
    (0.1, "#d2d2d2", "p above 0.1"),
)


class Centre(NamedTuple):
    """Where the funnel has its tip, and what the key says of that."""

    effect: float
    name: str
    note: str = ""


def funnel(
    subject: Analysis | Fit | Studies,
    *,
    measure: str | None = None,
    contours: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the funnel plot: each study's estimate against its standard error.

    The funnel is centred on a fit's mean effect, on an analysis's headline, or for bare studies on
    their common effect. If all studies shared that effect, 95% would fall inside it, or the share
    that is an analysis's level. A trim-and-fill fit also shows its filled studies.

    Args:
        subject: An analysis, a fit or studies.
        measure: "RR" or "OR". By default the subject's own, and for counts "RR".
        contours: Whether to shade where a study would not be significant. A gap in the shaded
            zones points to publication bias. Proportions and rates have no such zones.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> ax = hm.reporting.plots.funnel(hm.datasets.load("caesarean"), measure="OR")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Odds ratio', 'Standard error of the log ratio')

    References:
        Light & Pillemer (1984); Sterne & Egger (2001); Peters et al. (2008) for the contours.
    """
    if not isinstance(contours, bool | np.bool_):
        raise InputError(f"contours={contours!r} must be True or False.")
    studies, measure = studies_and_measure(subject, measure)
    source = subject if isinstance(subject, Analysis | Studies) else one_fit(subject, "")
    own = Observed.of(studies, measure)
    centre = _centre(source, studies, measure)
    filled = source.filled if isinstance(source, mle.TrimAndFillFit) else None
    bottom = 1.08 * np.nanmax(own.se)
    level = level_of(subject)
    corners = centre.effect + np.array([-1, 0, 1]) * critical_value(level) * bottom
    ax = canvas.axes_for(ax)
    beside = [] if filled is None else filled["estimate"]
    span = Span.around(own.estimate, corners, beside, scale=scale_for(measure), margin=0.03)
    span.apply(ax, effect_label(measure, studies))
    span.rule(ax, linestyle=":")
    span.rule(ax, centre.effect, color=VERMILION, linewidth=1.2)
    (sides,) = ax.plot(
        span.at(corners), [bottom, 0, bottom], color=VERMILION, linewidth=0.9, linestyle="--"
    )
    mean = f"{centre.name}: {shown(centre.effect, span.scale)}"
    entries: list[Entry] = [
        (sample(color=VERMILION, linestyle="-"), mean),
        (sides, f"{percent(level)} region under a common effect"),
    ]
    size = 26 if studies.k <= MOST_LABELLED else 8
    for chosen, face in ((~own.corrected, BLUE), (own.corrected, "white")):
        look: dict[str, Any] = {"facecolors": face, "edgecolors": BLUE, "alpha": 0.8}
        points(ax, span, own.estimate[chosen], own.se[chosen], size, **look)
    if own.corrected.any():
        entries.append(
            (sample(marker="o", color=BLUE, markerfacecolor="white"), correction_words(studies))
        )
    if filled is not None and len(filled):
        look = {"marker": "D", "facecolors": "white", "edgecolors": VERMILION}
        points(ax, span, filled["estimate"], np.sqrt(filled["variance"]), 0.85 * size, **look)
        mark = sample(marker="D", color=VERMILION, markerfacecolor="white")
        entries.append((mark, f"{counted(len(filled))} filled in"))
    if contours and span.scale.has_null:
        entries += _shade_zones(ax, span, bottom)
    ax.set(ylim=(bottom, 0), ylabel=on_fitted_scale("Standard error", span.scale))
    canvas.key(ax, entries, [centre.note, own.absent()])
    return ax


def _centre(source: Analysis | Fit | Studies, studies: Studies, measure: str | None) -> Centre:
    """Take the subject's own mean, or the common effect if it has none that fits this axis."""
    own = None
    if isinstance(source, Analysis):
        own = _headline_centre(source)
    elif isinstance(source, Fit):
        own = _fit_centre(source)
    if own and source.measure == measure and math.isfinite(own.effect):
        return own
    common = mle.inverse_variance(studies, measure=measure, method="common").effect
    note = f"“{own.name}” has no finite mean on this axis." if own else ""
    return Centre(common, "Inverse-variance mean", note)


def _headline_centre(analysis: Analysis) -> Centre | None:
    """Read the headline's mean from the table, which spares a loaded analysis a new fit."""
    headline = findings_of(analysis).headline
    if headline is None:
        return None
    return Centre(float(analysis.table.set_index("name")["effect"][headline.name]), "Mean effect")


def _fit_centre(fit: Fit) -> Centre:
    note = "" if fit.converged else "The fit did not converge."
    if fit.formula is None:
        return Centre(fit.effect, fit.name, note)
    # The intercept may lie far from every study, as it does for the year 0.
    with np.errstate(invalid="ignore"):
        mean = float(fit.predict()["estimate"].to_numpy().mean())
    return Centre(mean, fit.name, f"The line is the mean of the studies' fitted effects. {note}")


def _shade_zones(ax: Axes, span: Span, bottom: float) -> list[Entry]:
    """Shade the zones about no effect in which a study's p-value is above each of the levels."""
    entries: list[Entry] = []
    for p_value, shade, label in ZONES:
        z = critical_value(1 - p_value)
        # A zone's border bends where it meets the margin, which may be far from its tip.
        x = np.sort(np.clip([span.low, -z * bottom, 0, z * bottom, span.high], span.low, span.high))
        top = np.minimum(np.abs(x) / z, bottom)
        if top.min() < bottom:
            zone = ax.fill_between(span.at(x), top, bottom, color=shade, linewidth=0, zorder=0)
            entries.append((zone, label))
    return entries[::-1]
