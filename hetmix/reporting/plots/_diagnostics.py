"""Checks on the studies: the normal approximation, and influence."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hetmix import comparisons, mle
from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.numbers import percent
from hetmix._text.scales import PLAIN
from hetmix._text.words import counted
from hetmix.analysis.result import Analysis
from hetmix.core.fit import Fit, intervals_of
from hetmix.core.kernels import default_kernels, log_density
from hetmix.core.model_data import prepare
from hetmix.core.wald import critical_value
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import (
    BLUE,
    GREY,
    MOST_LABELLED,
    MOST_VECTORS,
    VERMILION,
    Entry,
    sample,
)
from hetmix.reporting.plots._scales import Span, effect_label, points, shown
from hetmix.reporting.plots._subjects import (
    level_of,
    one_fit,
    studies_and_measure,
)
from hetmix.studies.kinds import COUNTED, ONE_ARM
from hetmix.studies.measures import MEASURES, scale_for
from hetmix.studies.table import Studies


class LeaveOneOut(NamedTuple):
    table: pd.DataFrame
    whole: float  # the value on all studies
    label: str  # what that value is called
    notes: list[str]


def likelihoods(
    subject: Analysis | Fit | Studies, *, measure: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the log-likelihood of a common effect beside its normal approximation.

    The likelihood of the counts is the profile one for a risk ratio, and the hypergeometric one for
    an odds ratio.

    Args:
        subject: An analysis, a fit or studies, with counts.
        measure: "RR" or "OR". By default the subject's own, or "RR".
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> ax = hm.reporting.plots.likelihoods(hm.datasets.load("calgb"))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Common risk ratio', 'Log-likelihood, from its maximum')

    References:
        Kuhnert & Böhning (2007).
    """
    studies, measure = studies_and_measure(subject, measure)
    if studies.kind not in COUNTED:
        raise InputError("Estimates have only the approximate likelihood; pass the counts.")
    if measure == "RD":
        raise InputError(
            "A difference has only the approximate likelihood; give measure 'RR' or 'OR'."
        )
    exact = "hypergeometric" if measure == "OR" else "profile"
    if studies.kind in ONE_ARM:
        exact, _ = default_kernels(studies.kind, measure)
    kernels = (exact, "normal")
    fits = [
        mle.mixture(studies, kernel=kernel, components=1, measure=measure) for kernel in kernels
    ]
    limits = [intervals_of(fit, 0.999)["effect"] for fit in fits]
    span = Span.around(
        [(each.lower, each.upper) for each in limits], scale=scale_for(measure), margin=0.03
    )
    ax = canvas.axes_for(ax, height=4.2)
    grid = span.grid()
    entries = []
    span.apply(ax, f"Common {effect_label(measure, studies).lower()}")
    for kernel, fit, colour, dashes in zip(
        kernels, fits, (BLUE, VERMILION), ("-", "--"), strict=True
    ):
        data = prepare(studies, kernel, measure)
        values = log_density(data.kernel, data.terms, 0.0, grid).sum(axis=0) - fit.loglik
        (line,) = ax.plot(span.at(grid), values, color=colour, linestyle=dashes, linewidth=1.8)
        points(ax, span, fit.effect, 0.0, color=colour)
        name = "Approximate" if kernel == "normal" else kernel.capitalize()
        entries.append((line, f"{name}, largest at {shown(fit.effect, span.scale)}"))
    level = level_of(subject)
    cut = ax.axhline(-(critical_value(level) ** 2) / 2, color=GREY, linewidth=0.8, linestyle=":")
    entries.append((cut, f"{percent(level)} limits"))
    ax.set(ylim=(-5.5, 0.3), ylabel="Log-likelihood, from its maximum")
    canvas.key(ax, entries, ["For the approximation:", *data.notes] if data.notes else [])
    return ax


def influence(
    subject: Analysis | Fit | pd.DataFrame,
    *,
    quantity: str = "effect",
    measure: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The estimate without each study in turn.

    Studies whose absence changes the number of components are marked.

    Args:
        subject: A table from `comparisons.influence`; or a fit, or an analysis for its normal GLMM,
            which is refitted once for each study.
        quantity: "effect" or "tau2".
        measure: "RR" or "OR", to show a table's effects as ratios. A fit brings its own.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.glmm(hm.datasets.load("bibliotherapy"), kernel="profile")
        >>> ax = hm.reporting.plots.influence(fit)
        >>> ax.get_xlabel()
        'Risk ratio without the study'

    References:
        Viechtbauer & Cheung (2010).
    """
    check_choice("quantity", quantity, ("effect", "tau2"))
    if measure is not None:
        check_choice("measure", measure, MEASURES)
    table, whole, label, notes = _left_out(subject, quantity, measure)
    scale = scale_for(measure if isinstance(subject, pd.DataFrame) else subject.measure)
    values = table[quantity].to_numpy(float)
    rows = np.arange(len(table))
    ax = canvas.axes_for(ax, height=canvas.rows_height(len(table), 1.3))
    span = Span.around(values, whole, scale=scale if quantity == "effect" else PLAIN)
    span.apply(ax, f"{label} without the study")
    left = canvas.labelled_rows(ax, table.index.tolist())
    span.rule(ax, whole, linewidth=1.0)
    many = len(table) > MOST_VECTORS
    ax.hlines(rows, span.at(whole), span.at(values), colors=canvas.FAINT, rasterized=many)
    entries: list[Entry] = [
        (sample(color=GREY, linestyle="-"), f"All studies: {shown(whole, span.scale)}"),
        *_influence_marks(ax, span, table, values),
    ]
    faults = {
        "is undefined": int(np.isnan(values).sum()),
        "did not converge": int((~table["converged"].to_numpy(bool)).sum()),
    }
    for fault, count in faults.items():
        if count:
            notes.append(f"The estimate {fault} in {counted(count, 'row', 'rows')}.")
    canvas.key(ax, entries, notes, left=left)
    return ax


def _influence_marks(ax: Axes, span: Span, table: pd.DataFrame, values: Floats) -> list[Entry]:
    rows = np.arange(len(table))
    size = 26 if len(table) <= MOST_LABELLED else 6
    moved = np.zeros(len(table), bool)
    if "components_change" in table:
        moved = table["components_change"].fillna(0).to_numpy() != 0
    look: dict[str, Any] = {"color": VERMILION, "marker": "D"}
    points(ax, span, values[~moved], rows[~moved], size, color=BLUE)
    points(ax, span, values[moved], rows[moved], size, **look)
    return [(sample(**look), "The chosen number of components changes")] if moved.any() else []


def _left_out(subject: Any, quantity: str, measure: str | None) -> LeaveOneOut:
    if not isinstance(subject, pd.DataFrame):
        fit = one_fit(subject, "normal")
        label = "τ²" if quantity == "tau2" else effect_label(fit.measure, fit.studies)
        table = comparisons.influence(fit)
        return LeaveOneOut(table, getattr(fit, quantity), label, [f"“{fit.name}”."])
    if subject.empty or not {quantity, f"{quantity}_change", "converged"} <= set(subject.columns):
        raise InputError(
            "This is not a table of influence; make one with hetmix.comparisons.influence."
        )
    whole = (subject[quantity] - subject[f"{quantity}_change"]).dropna()
    label = "τ²" if quantity == "tau2" else effect_label(measure)
    return LeaveOneOut(subject, float(whole.iloc[0]) if len(whole) else np.nan, label, [])
