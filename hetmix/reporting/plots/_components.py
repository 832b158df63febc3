"""Which studies belong to which component."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.special import expit, logit

from hetmix._runtime.arrays import Ints
from hetmix._text.errors import InputError
from hetmix._text.numbers import figure
from hetmix._text.words import counted
from hetmix.analysis.result import Analysis, findings_of
from hetmix.core.fit import Fit
from hetmix.mle import ControlRiskFit
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import (
    COLOURS,
    GREY,
    MOST_LABELLED,
    MOST_VECTORS,
    VERMILION,
    Entry,
    sample,
    style,
)
from hetmix.reporting.plots._scales import effect_label, shown
from hetmix.reporting.plots._subjects import (
    CLASSES,
    classes,
    classifier,
    component_labels,
    fit_notes,
    one_fit,
    support_of,
)
from hetmix.studies.kinds import TWO_ARMS
from hetmix.studies.measures import scale_for
from hetmix.studies.table import Studies, arms, require_studies


def labbe(
    subject: Analysis | Fit | Studies, *, studies: Studies | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the L'Abbé plot: each study's treated risk against its control risk.

    Each component's effect is a line. Studies are sized by their patients or person-time, and
    coloured by their most probable component.

    Args:
        subject: An analysis, a fit, or studies alone. A fit that is not a mixture gets one line,
            for its mean effect, and a `control_risk_regression` gets its curve too.
        studies: The counts, for a fit on the normal approximation, which does not keep them.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("respiratory")
        >>> fit = hm.mle.npmle(studies, kernel="profile")
        >>> ax = hm.reporting.plots.labbe(fit)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Risk, control arm', 'Risk, treated arm')

    References:
        L'Abbé, Detsky & O'Rourke (1987).
    """
    fit: Fit | None = None
    if isinstance(subject, Studies):
        studies = subject
    else:
        fit = classifier(subject) if isinstance(subject, Analysis) else one_fit(subject, "")
        if isinstance(subject, Analysis) and not findings_of(subject).informative:
            return labbe(subject.studies, ax=ax)
        studies = fit.studies if studies is None else studies
    require_studies(studies)
    if studies.kind not in TWO_ARMS:
        raise InputError(
            "A L'Abbé plot needs counts of two arms; if the fit was given counts, pass them as "
            "studies=."
        )
    ax = canvas.axes_for(ax, 5.6, 5.9)
    top = _study_marks(ax, studies, classes(fit, studies))
    (diagonal,) = ax.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=0.8)
    entries = []
    notes = []
    if fit is not None:
        entries = [*_effect_lines(ax, fit, top), *_regression_curve(ax, fit)]
        notes = [f"“{fit.name}”.", *fit_notes(fit)]
    y_treat, _, y_control, _ = arms(studies)
    if empty := int((y_treat + y_control == 0).sum()):
        notes.append(f"At the origin: {counted(empty)} without events.")
    what = "Risk" if studies.kind == "counts" else "Rate"
    ax.set(
        xlim=(-0.02 * top, top),
        ylim=(-0.02 * top, top),
        xlabel=f"{what}, control arm",
        ylabel=f"{what}, treated arm",
    )
    canvas.key(ax, [*entries, (diagonal, "No effect")], notes)
    return ax


def _study_marks(ax: Axes, studies: Studies, groups: Ints) -> float:
    """Draw each study at its two risks, and return the end of both axes."""
    y_treat, n_treat, y_control, n_control = arms(studies)
    control = y_control / n_control
    treat = y_treat / n_treat
    size = n_treat + n_control
    top = 1.1 * max(control.max(), treat.max()) or 0.1
    top = min(top, 1.0) if studies.kind == "counts" else top
    areas = (14 + 150 * size / size.max()) * (1 if studies.k <= MOST_LABELLED else 0.3)
    for group in np.unique(groups):
        look = style(group) if group >= 0 else {"color": GREY}
        chosen = groups == group
        look |= {
            "alpha": 0.7,
            "linewidths": 0.6,
            "clip_on": False,
            "rasterized": studies.k > MOST_VECTORS,
        }
        ax.scatter(control[chosen], treat[chosen], s=areas[chosen], zorder=3, **look)
    return top


def _effect_lines(ax: Axes, fit: Fit, top: float) -> list[Entry]:
    support = support_of(fit)
    entries: list[Entry] = []
    effects = [fit.effect] if support is None else support["effect"].tolist()
    mean = f"{effect_label(fit.measure, fit.studies)} {shown(fit.effect, scale_for(fit.measure))}"
    labels = [mean] if support is None else component_labels(fit)
    control = np.linspace(0, top, 201)
    for number, (effect, label) in enumerate(zip(effects, labels, strict=True)):
        look = style(number) if support is not None else {"color": COLOURS[0]}
        line: dict[str, Any] = {"color": look["color"], "linewidth": 1.4}
        if np.isinf(effect):
            x, y = ([0, top], [0, 0]) if effect < 0 else ([0, 0], [0, top])
            ax.plot(x, y, marker=">" if effect < 0 else "^", markevery=[1], clip_on=False, **line)
        elif np.isfinite(effect):
            if fit.measure == "OR":
                treat = expit(logit(control) + effect)
            elif fit.measure == "RD":
                treat = control + effect
            else:
                treat = control * np.exp(min(effect, 50))
            ax.plot(control, treat, **line)
        entries.append((sample(linestyle="none" if np.isnan(effect) else "-", **look), label))
    return entries


def _regression_curve(ax: Axes, fit: Fit) -> list[Entry]:
    """Draw the treated arm's expected true risk, across the control risks that were seen."""
    if not isinstance(fit, ControlRiskFit) or np.isnan(fit.slope) or fit.baseline_mean is None:
        return []
    _, _, y_control, n_control = arms(fit.studies)
    risks = (y_control + 0.5) / (n_control + (fit.studies.kind == "counts"))
    link, inverse = (logit, expit) if fit.measure == "OR" else (np.log, np.exp)
    control = np.linspace(risks.min(), risks.max(), 201)
    centre = fit.baseline_mean
    treat = inverse(centre + fit.effect + fit.slope * (link(control) - centre))
    ax.plot(control, treat, color=VERMILION, linewidth=1.8, zorder=4)
    words = f"Regression on the true control risk, slope {figure(fit.slope)}"
    return [(sample(color=VERMILION, linestyle="-"), words)]


def membership(subject: Analysis | Fit, *, ax: Axes | None = None) -> Axes:
    """Plot each study's posterior probability of each component, as sorted stacked bars.

    Args:
        subject: A mixture of either school, or an analysis.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("respiratory")
        >>> fit = hm.mle.npmle(studies, kernel="profile")
        >>> ax = hm.reporting.plots.membership(fit)
        >>> ax.get_xlabel()
        'Posterior probability'

    References:
        Böhning (2006) for the classification of studies.
    """
    fit = one_fit(subject, CLASSES)
    table = getattr(fit, "membership", None)
    if table is None:
        raise InputError(f"'{fit.name}' has no components; pass a mixture.")
    shares = table.to_numpy()
    count, components = shares.shape
    order = np.lexsort((shares @ np.arange(components), shares.argmax(axis=1)))
    labels = [
        ", ".join(label) if isinstance(label, tuple) else label for label in table.index[order]
    ]
    ax = canvas.axes_for(ax, height=canvas.rows_height(count, 1.3 + 0.09 * components))
    left = canvas.labelled_rows(ax, labels)
    ends = np.column_stack([np.zeros(count), shares[order].cumsum(axis=1)])
    ends = np.vstack([ends, ends[-1]])
    edges = np.arange(count + 1) - 0.5
    entries = []
    for number, label in enumerate(component_labels(fit)):
        if components <= len(COLOURS):
            colour: Any = COLOURS[number]
        else:
            colour = colormaps["viridis"](number / (components - 1))
        look: dict[str, Any] = {
            "facecolor": colour,
            "edgecolor": "white",
            "linewidth": 0.4 if count <= MOST_LABELLED else 0.0,
        }
        start, end = ends[:, number : number + 2].T
        ax.fill_betweenx(edges, start, end, step="post", rasterized=count > MOST_VECTORS, **look)
        entries.append((Patch(**look), label))
    if count <= MOST_LABELLED:
        ax.hlines(edges, 0, 1, colors="white", linewidth=1.5)
    else:
        ax.set_ylabel(f"{counted(fit.k)}, sorted")
    ax.set(xlim=(0, 1), xlabel="Posterior probability")
    canvas.key(ax, entries, [f"“{fit.name}”.", *fit_notes(fit)], left=left)
    return ax
