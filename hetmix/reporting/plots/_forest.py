"""The forest plot."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hetmix._runtime.arrays import Floats, Ints
from hetmix._text.errors import InputError, check_level
from hetmix._text.scales import Scale
from hetmix._text.words import counted
from hetmix.core.fit import Fit
from hetmix.core.groups import order_by
from hetmix.core.wald import wald_limits
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import (
    COLOURS,
    FAINT,
    GREY,
    INK,
    MOST_LABELLED,
    ROW,
    SMALL,
    VERMILION,
    Entry,
    sample,
)
from hetmix.reporting.plots._forest_content import Content, content_of
from hetmix.reporting.plots._forest_table import HEADER, Table
from hetmix.reporting.plots._scales import Span, effect_label, intervals, points
from hetmix.reporting.plots._subjects import Fits, classes, component_labels, positions, support_of
from hetmix.studies.measures import OF_MEANS, is_one_arm, scale_for
from hetmix.studies.table import Studies

# Diamonds are kept for summaries.
SHRUNKEN_SHAPES = ("o", "P", "X", "p", "*", "h")
AXES_WIDTH = 2.9  # inches


def forest(
    subject: Fits,
    *,
    studies: Studies | None = None,
    by: str | bool | None = None,
    sort: str | None = None,
    columns: Sequence[str] = (),
    limits: tuple[float, float] | None = None,
    favours: tuple[str, str] | None = None,
    level: float | None = None,
    shrunken: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot each study's counts, estimate and weight, and a diamond for each model's mean.

    Below the diamonds stand the prediction interval, τ², I² and the tests. Studies without events
    keep their row. Over 100 studies are sorted by their estimate, and not labelled.

    Args:
        subject: An analysis, a fit, or a list or dict of fits.
        studies: The studies to list. Likelihood fits on the normal approximation keep neither the
            counts nor the studies without events; give the studies to show those too.
        by: For classical fits, a covariate whose values are subgroups. An analysis shows its own
            subgroups, unless this is False.
        sort: "effect", "weight" (the heaviest first), "label", or a covariate.
        columns: Covariates to print beside the counts.
        limits: The ends of the axis, as they read on it. What lies beyond becomes an arrow.
        favours: Whom the left and the right side favour. By default the treated and the control
            arm, with a line that this holds if events are bad.
        level: The level of the intervals. An analysis has its own, and fits get 0.95.
        shrunken: Whether to mark each study's posterior mean, in a plot without subgroups. The
            first mixture, or else the first GLMM, gives it, and a mixture colours it by component.
            An analysis uses its headline, or its NPMLE if the data support groups.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import hetmix as hm
        >>> analysis = hm.analyse(hm.datasets.load("respiratory"))
        >>> ax = hm.reporting.plots.forest(analysis, sort="effect", limits=(0.05, 5))
    """
    if level is not None:
        check_level(level)
    content = content_of(subject, studies, by, level)
    if sort is None and content.studies.k > MOST_LABELLED:
        sort = "effect"
    table = Table(content, [columns] if isinstance(columns, str) else columns)
    table.lay_out(_order(content, sort), "estimate" if sort == "effect" else sort)
    shrinker = content.shrinker if shrunken and not content.subgroups else None
    means = _shrunken(shrinker, content.studies)
    span = (
        _span(table, means) if limits is None else _given_span(limits, scale_for(content.measure))
    )
    sides = _sides(content, favours)
    width = (table.left_width + table.right_width) / 72 + AXES_WIDTH
    ax = canvas.axes_for(ax, width, ROW * (table.next_row + 3) + 1.9, has_columns=True)
    span.apply(ax, effect_label(content.measure, content.studies))
    span.rule(ax)
    canvas.as_rows(ax, table.next_row - 1, HEADER + 0.6)
    table.write(ax)
    ax.axhline(table.rule_row, color=FAINT, linewidth=0.7)
    entries = _own_estimates(ax, span, table)
    notes = list(content.notes)
    if shrinker is not None and not np.isnan(means).all():
        entries += _shrunken_estimates(ax, span, table, shrinker, means)
        notes += _shrinker_notes(shrinker)
    if not table.labelled and (count := int((~content.own.known).sum())):
        notes.append(f"No mark for {counted(count)} in which nobody or everybody had the event.")
    _diamonds(ax, span, table)
    canvas.key(ax, entries, notes, left=table.left_width, below=_label_sides(ax, span, sides))
    return ax


def _order(content: Content, sort: str | None) -> Ints:
    if sort is None:
        return np.arange(content.studies.k)
    keys: dict[str, Any] = {
        "effect": content.own.estimate,
        "weight": -_sizes(content),
        "label": [label.casefold() for label in content.studies.labels],
    }
    if sort in keys:
        return np.argsort(keys[sort], kind="stable")
    if sort not in content.studies.covariates:
        known = ", ".join(map(repr, [*keys, *content.studies.covariates]))
        raise InputError(f"sort={sort!r} is not known; choose from {known}.")
    return order_by(content.studies, sort)


def _sizes(content: Content) -> Floats:
    """Size the marks by the last column of weights, or else by the studies' precisions."""
    return np.nan_to_num([content.own.se**-2, *content.weights.values()][-1])


def _shrunken(fit: Fit | None, studies: Studies) -> Floats:
    values = np.full(studies.k, np.nan)
    if fit is not None:
        values[positions(fit, studies)] = fit.study_effects["effect"].to_numpy()
    return values


def _given_span(limits: Any, scale: Scale) -> Span:
    pair = list(limits) if isinstance(limits, tuple | list | np.ndarray) else []
    numbers = [float(each) for each in pair if isinstance(each, Real)]
    least, most = scale.ends
    if len(pair) != 2 or len(numbers) != 2 or not least < numbers[0] < numbers[1] < most:
        example = {
            "log": "ratios, such as (0.1, 10)" if scale.has_null else "rates, such as (0.01, 0.1)",
            "logit": "proportions, such as (0.01, 0.5)",
            "identity": "numbers, such as (-1, 1)",
        }[scale.link]
        raise InputError(f"limits={limits!r} must be two rising {example}.")
    low, high = (float(scale.fitted(each)) for each in numbers)
    return Span(low, high, scale)


def _span(table: Table, shrunken: Floats) -> Span:
    """Choose an axis that holds all estimates, and all intervals but the few widest."""
    own = table.content.own
    lower, upper = wald_limits(own.estimate[own.known], own.se[own.known], table.content.level)
    limits = [np.quantile(lower, 0.1), np.quantile(upper, 0.9)] if own.known.any() else []
    summaries = np.array([summary.effect for _, summary in table.diamonds]).reshape(-1, 3)
    core = Span.around(
        own.estimate,
        shrunken,
        limits,
        summaries[:, 0],
        table.scale.null,
        scale=table.scale,
        margin=0,
    )
    ends = np.append(summaries[:, 1:], table.content.prediction or [])
    reach = (core.high - core.low) / 2
    near = ends[(ends > core.low - reach) & (ends < core.high + reach)]
    return Span.around([core.low, core.high], near, scale=table.scale, margin=0.04)


def _sides(content: Content, favours: Any) -> list[str]:
    if favours is not None:
        if not isinstance(favours, tuple | list) or len(favours) != 2:
            raise InputError("favours names the left and the right side, as ('drug', 'placebo').")
        return [f"Favours {canvas.shortened(name, 30)}" for name in favours]
    studies = content.studies
    unnamed = studies.kind == "effects" and not (content.measure and studies.arm_names)
    if unnamed or is_one_arm(content.measure):
        return []
    proviso = "if less is better" if content.measure in OF_MEANS else "if events are bad"
    names = studies.arm_names or ("treatment", "control")
    return [f"Favours {canvas.shortened(name, 22)}\n{proviso}" for name in names]


def _label_sides(ax: Axes, span: Span, sides: list[str]) -> float:
    """Say which arm each side favours, and return how many points below the legend may start."""
    if not sides or not span.low < 0 < span.high:
        return canvas.BELOW
    for text, offset, align in zip(sides, (-5, 5), ("right", "left"), strict=True):
        place = canvas.shifted(ax, ax.get_xaxis_transform(), offset, -19)
        look = {"ha": align, "va": "top", "size": SMALL, **canvas.literal(text)}
        ax.text(span.at(0.0), 0, text, transform=place, **look)
    height = 1.25 * SMALL * len(sides[0].splitlines())
    ax.xaxis.labelpad = 6 + height
    return canvas.BELOW + height


def _own_estimates(ax: Axes, span: Span, table: Table) -> list[Entry]:
    content = table.content
    own = content.own
    lower, upper = wald_limits(own.estimate, own.se, content.level)
    intervals(ax, span, lower, upper, table.rows, GREY if table.labelled else FAINT)
    sizes = _sizes(content)
    areas = 8 + 62 * sizes / (sizes.max() or 1) if table.labelled else np.full(len(sizes), 3.0)
    entries: list[Entry] = []
    for chosen, face, label in (
        (own.known & ~own.corrected, GREY, "Own estimate"),
        (own.corrected, "white", f"Own, with a correction of {content.correction.size:g}"),
    ):
        if chosen.any():
            look = {"marker": "s", "facecolors": face, "edgecolors": GREY, "linewidths": 0.8}
            points(ax, span, own.estimate[chosen], table.rows[chosen], areas[chosen], **look)
            entries.append((sample(marker="s", color=GREY, markerfacecolor=face), label))
    return entries


def _shrunken_estimates(
    ax: Axes, span: Span, table: Table, fit: Fit, values: Floats
) -> list[Entry]:
    """Mark the shrunken estimates below the studies' lines, where they hide no square."""
    groups = classes(fit, table.content.studies)
    if (support := support_of(fit)) is None or len(support) == 1:
        groups[:] = -1
    place = canvas.shifted(ax, ax.transData, 0, -5.5 if table.labelled else 0)
    entries: list[Entry] = []
    for group in np.unique(groups[~np.isnan(values)]):
        number = max(group, 0)
        look: dict[str, Any] = {
            "color": COLOURS[number % len(COLOURS)],
            "marker": SHRUNKEN_SHAPES[number % len(SHRUNKEN_SHAPES)],
        }
        chosen = groups == group
        size = 3 if not table.labelled else 11 if number == 0 else 18
        rows = table.rows[chosen]
        points(ax, span, values[chosen], rows, size, linewidths=0, transform=place, **look)
        whose = f"; component with {component_labels(fit)[group]}" if group >= 0 else ""
        entries.append((sample(**look, markersize=4.5), f"Shrunken{whose}"))
    return entries


def _shrinker_notes(fit: Fit) -> list[str]:
    notes = [f"Shrunken estimates are posterior means under “{fit.name}”."]
    if (support := support_of(fit)) is not None and len(support) > 1:
        notes.append("Colours give each study's most probable component.")
        if undefined := support["weight"][support["effect"].isna()].sum():
            notes.append(
                f"Weight {undefined:.2f} has an undefined effect, and is left out of the means."
            )
    return notes


def _diamonds(ax: Axes, span: Span, table: Table) -> None:
    for row, summary in table.diamonds:
        effect, lower, upper = summary.effect
        face = INK if summary.leading else FAINT
        if span.low <= lower <= upper <= span.high and np.isfinite(effect):
            corners = span.at([lower, effect, upper, effect])
            heights = [row, row - 0.36, row, row + 0.36]
            ax.fill(corners, heights, facecolor=face, edgecolor=INK, linewidth=0.6, zorder=3)
        else:
            intervals(ax, span, lower, upper, row, INK)
            points(ax, span, effect, row, 30, marker="D", facecolors=face, edgecolors=INK)
    if prediction := table.content.prediction:
        intervals(
            ax, span, prediction.lower, prediction.upper, table.prediction_row, VERMILION, 2.5
        )
