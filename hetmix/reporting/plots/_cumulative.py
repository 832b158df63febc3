"""The estimate as the studies accumulate."""

import numpy as np
from matplotlib.axes import Axes

from hetmix import comparisons
from hetmix._text.numbers import percent
from hetmix._text.words import counted
from hetmix.analysis.result import Analysis
from hetmix.core.fit import Fit
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import BLUE, MOST_LABELLED
from hetmix.reporting.plots._scales import Span, effect_label, intervals, points, with_interval
from hetmix.reporting.plots._subjects import level_of, one_fit
from hetmix.studies.measures import scale_for


def cumulative(subject: Analysis | Fit, *, by: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the mean effect and its interval after each further study.

    Args:
        subject: A fit, or an analysis for its headline. It is refitted once for each study.
        by: A covariate that orders the studies, such as the year. By default they keep their order.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.mantel_haenszel(hm.datasets.load("lidocaine"), measure="RR")
        >>> hm.reporting.plots.cumulative(fit).get_xlabel()
        'Risk ratio of the studies so far'

    References:
        Lau et al. (1992).
    """
    fit = subject.headline if isinstance(subject, Analysis) else one_fit(subject, "")
    level = level_of(subject)
    table = comparisons.cumulative(fit, by=by, level=level)
    values = table[["effect", "lower", "upper"]].to_numpy(float)
    rows = np.arange(len(table))
    # The first intervals are so wide that they would squeeze the rest.
    scale = scale_for(fit.measure)
    span = Span.around(values[:, 0], values[len(rows) // 4 :], scale.null, scale=scale)
    ax = canvas.axes_for(ax, height=canvas.rows_height(len(rows), 1.3), has_columns=True)
    span.apply(ax, f"{effect_label(fit.measure, fit.studies)} of the studies so far")
    span.rule(ax)
    left = canvas.labelled_rows(ax, [f"+ {label}" for label in table.index])
    intervals(ax, span, values[:, 1], values[:, 2], rows, BLUE)
    points(ax, span, values[:, 0], rows, 22 if len(rows) <= MOST_LABELLED else 4, color=BLUE)
    if len(rows) <= MOST_LABELLED:
        texts = [with_interval(value, lower, upper, span.scale) for value, lower, upper in values]
        canvas.column(ax, rows, texts, 1, 10, "left")
    notes = [f"“{fit.name}”, with {percent(level)} intervals that do not allow for repeated looks."]
    if failed := int((~table["converged"]).sum()):
        notes.append(f"No sound fit in {counted(failed, 'row', 'rows')}.")
    canvas.key(ax, [], notes, left=left)
    return ax
