"""Models side by side: their τ², and their criteria."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.analysis.result import Analysis, findings_of
from hetmix.comparisons.table import compare, specifications_of
from hetmix.core.specification import Specification
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import BLUE, GREY, SMALL, VERMILION, Entry, sample, style
from hetmix.reporting.plots._scales import Span, intervals, points, with_interval
from hetmix.reporting.plots._subjects import Fits
from hetmix.studies.measures import fitted_words, is_one_arm

FAMILIES = ("Mixtures", "Normal random effects", "Bayesian", "Two-stage", "Beta or gamma")
LONGEST_NAME = 64
CRITERIA = {"aic": (BLUE, "o"), "bic": (VERMILION, "s")}


def _table(subject: Any, needed: tuple[str, ...]) -> pd.DataFrame:
    table = subject.table if isinstance(subject, Analysis) else subject
    if not isinstance(table, pd.DataFrame):
        table = compare(subject, loo=False)
    if missing := [name for name in needed if name not in table]:
        raise InputError(
            f"The table lacks {listing(missing)}; make it with hetmix.comparisons.compare."
        )
    # A table from elsewhere is taken to hold plain models without a formula.
    models = [model or Specification() for model in specifications_of(table)]
    return table.reset_index(drop=True).assign(model=models)


def _family(model: Specification) -> int:
    if model.mixing in ("beta", "gamma"):
        return FAMILIES.index("Beta or gamma")
    if model.school == "likelihood":
        return FAMILIES.index("Mixtures" if model.is_mixture else "Normal random effects")
    return FAMILIES.index("Bayesian" if model.school == "bayesian" else "Two-stage")


def heterogeneity(subject: Fits | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot τ² with its interval, for every model that lets the effect vary.

    Models that share an interval, as the mixtures of one kernel do, share a row.

    Args:
        subject: An analysis, fits, or a table from `compare`.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import hetmix as hm
        >>> analysis = hm.analyse(hm.datasets.load("respiratory"))
        >>> ax = hm.reporting.plots.heterogeneity(analysis)
    """
    table = _table(subject, ("name", "components", "tau2", "tau2_lower", "tau2_upper", "converged"))
    table = table[table["tau2_upper"] != 0].astype({"name": str})
    if table.empty:
        raise InputError("Every one of these models fixes τ² at 0; add one with a varying effect.")
    # Fits that the user lists stay in the user's order.
    families = list(map(_family, table["model"])) if isinstance(subject, Analysis) else 0
    table = table.assign(family=families).sort_values("family", kind="stable")
    table["row"] = (
        table.round(6)
        .groupby(["family", "tau2_lower", "tau2_upper"], sort=False, dropna=False)
        .ngroup()
    )
    table["name"] = table["name"].where(table["converged"], table["name"] + " (not converged)")
    # The last mixture of a path is its NPMLE, which speaks for those that share its interval.
    shown = table.drop_duplicates("row", keep="last").sort_values("row")
    names = [_shared_name(list(part["name"])) for _, part in table.groupby("row")]
    tau2, lower, upper = shown[["tau2", "tau2_lower", "tau2_upper"]].to_numpy(float).T
    ax = canvas.axes_for(ax, height=canvas.rows_height(2 * len(shown), 1.5))
    span = _variance_span(tau2[np.isfinite(tau2)], upper[np.isfinite(upper)])
    rows = np.arange(len(shown))
    span.apply(ax, f"τ², the variance of the true {_effects_words(subject)}")
    canvas.as_rows(ax, len(shown) - 1)
    entries = []
    for family in np.unique(shown["family"]):
        chosen = shown["family"].to_numpy() == family
        look = style(family)
        intervals(ax, span, lower[chosen], upper[chosen], rows[chosen], look["color"])
        points(ax, span, tau2[chosen], rows[chosen], **look)
        entries.append((sample(**look), FAMILIES[family]))
    others = table.drop(shown.index)
    points(ax, span, others["tau2"], others["row"], 40, marker="|", color=GREY, linewidths=0.8)
    if len(others):
        entries.append((sample(marker="|", color=GREY), "Others with that interval"))
    if 2 * len(shown) <= canvas.MOST_LABELLED:
        canvas.column(ax, rows - 0.42, names, 0, 0, "left", in_layout=False)
        texts = [with_interval(*each) for each in zip(tau2, lower, upper, strict=True)]
        canvas.column(ax, rows, texts, 1, 8, "left")
    notes = (
        ["With a formula (~), τ² is what the covariates leave."]
        if any(model.formula for model in table["model"])
        else []
    )
    canvas.key(ax, entries if isinstance(subject, Analysis) else entries[1:], notes, left=0)
    return ax


def _effects_words(subject: Any) -> str:
    """Name what τ² is the variance of. For one arm that is a logit or a log rate."""
    one_arm = isinstance(subject, Analysis) and is_one_arm(subject.measure)
    return f"{fitted_words(subject.measure)}s" if one_arm else "effects"


def _shared_name(names: list[str]) -> str:
    if len(names) == 1:
        return canvas.shortened(names[0], LONGEST_NAME)
    rest = ", ".join(names[:-1])
    if len(rest) + len(names[-1]) > LONGEST_NAME - 12:
        rest = f"{len(names) - 1} more"
    return f"{canvas.shortened(names[-1], LONGEST_NAME - 12)} (and {rest})"


def _variance_span(estimates: Floats, limits: Floats) -> Span:
    """Choose the axis for τ², cutting off upper limits that would dwarf the estimates."""
    largest = float(estimates.max(initial=0))
    cap = (
        min(4 * np.median(limits), max(15 * largest, limits.min()) if largest else np.inf)
        if limits.size
        else np.inf
    )
    values = np.concatenate([estimates, limits])
    top = float(values[values <= cap].max(initial=0)) or 1.0
    return Span(-0.02 * top, 1.08 * top)


def criteria(subject: Fits | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot AIC and BIC against the number of components. A ring marks the best by each.

    Args:
        subject: An analysis, a table from `mixture_path`, or fits of one basis or their table from
            `compare`. Of the fits that are not mixtures, the best is drawn as a level line.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import hetmix as hm
        >>> analysis = hm.analyse(hm.datasets.load("respiratory"))
        >>> ax = hm.reporting.plots.criteria(analysis)
    """
    table = _comparable(subject)
    mixtures = table[table["components"].notna()]
    others = table[table["components"].isna()]
    ax = canvas.axes_for(ax)
    span = _criteria_span(mixtures, others)
    entries: list[Entry] = []
    span.apply(ax, "Criterion (smaller is better)", "y")
    paths = _paths(mixtures)
    for name, (colour, shape) in CRITERIA.items():
        for number, (label, path) in enumerate(paths.items()):
            look: dict[str, Any] = {
                "color": colour,
                "marker": shape,
                "linestyle": ("-", "--", "-.")[number % 3],
                "markersize": 5,
                "markerfacecolor": "white" if number else colour,
                "linewidth": 1.3,
            }
            ax.plot(path["components"].to_numpy(float), path[name].to_numpy(float), **look)
            entries.append(
                (sample(**look), name.upper() + (f", {label}" if len(paths) > 1 else ""))
            )
        best = mixtures.loc[mixtures[name].idxmin()]
        ring: dict[str, Any] = {"s": 170, "facecolors": "none", "edgecolors": colour, "zorder": 4}
        ax.scatter([best["components"]], [best[name]], **ring)
        entries += _rival(ax, span, others, name, colour)
    _off_the_top(ax, span, mixtures)
    ax.set_xlim(mixtures["components"].min() - 0.5, mixtures["components"].max() + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlabel("Number of components, S")
    unconverged = "converged" in table and not table["converged"].all()
    doubt = "Some of these fits did not converge." if unconverged else ""
    canvas.key(ax, entries, ["Rings mark the best mixtures.", doubt])
    return ax


def _comparable(subject: Any) -> pd.DataFrame:
    table = _table(subject, ("components", "aic", "bic"))
    if isinstance(subject, Analysis):
        main = table["basis"][table["name"] == findings_of(subject).roles.get("npmle")]
        table = table[
            table["basis"].isin(main) & np.array([not model.formula for model in table["model"]])
        ]
    table = table[np.isfinite(table["aic"].to_numpy(float))]
    # A stabilised fit has the criteria of its unpenalised fit, but may have fewer components.
    stabilised = np.array([model.penalty is not None for model in table["model"]], bool)
    table = table[~(stabilised & table.duplicated(list(CRITERIA), keep=False))]
    if table["components"].isna().all():
        raise InputError(
            "There is no mixture with an AIC here; pass the table from hetmix.mle.mixture_path."
        )
    if "basis" in table and table["basis"].nunique() > 1:
        raise InputError(
            f"Criteria do not compare across bases ({listing(table['basis'].unique())}); keep one."
        )
    return table


def _paths(mixtures: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Group the mixtures by the line that joins them. One component starts every line."""
    mixtures = mixtures.sort_values("components", kind="stable")
    if "tau2_upper" not in mixtures or (mixtures["components"] == 1).all():
        return {"": mixtures}
    formulas = mixtures["model"].map(lambda model: f" ~ {model.formula}" if model.formula else "")
    single = mixtures["components"] == 1
    common = mixtures["tau2_upper"] == 0
    paths = {}
    for formula in formulas.unique():
        for label, chosen in (("varying effect", ~common), ("common effect", common)):
            path = mixtures[(chosen | single) & (formulas == formula)]
            if (path["components"] > 1).any() or (
                label == "common effect" and single[formulas == formula].all()
            ):
                paths[label + formula] = path
    return paths


def _criteria_span(mixtures: pd.DataFrame, others: pd.DataFrame) -> Span:
    """Choose the axis for the criteria, leaving out a very poor fit of one component."""
    values = mixtures[list(CRITERIA)].to_numpy(float)
    rivals = others[list(CRITERIA)].min().to_numpy(float)
    rest = values[mixtures["components"].to_numpy(float) > 1]
    limit = 2 * rest.max() - rest.min() + 20 if rest.size else np.inf
    return Span.around(values[values <= limit], rivals, margin=0.1)


def _rival(ax: Axes, span: Span, others: pd.DataFrame, name: str, colour: str) -> list[Entry]:
    if others.empty:
        return []
    best = others.loc[others[name].idxmin()]
    look = {"color": colour, "linestyle": ":", "linewidth": 1.4}
    span.rule(ax, float(best[name]), "y", **look)  # type: ignore[arg-type]
    return [(sample(**look), f"{name.upper()}, {best.get('name', 'the best other model')}")]


def _off_the_top(ax: Axes, span: Span, mixtures: pd.DataFrame) -> None:
    beyond = mixtures[(mixtures[list(CRITERIA)] > span.high).any(axis=1)]
    rows = beyond.drop_duplicates("components")[["components", *CRITERIA]]
    for size, aic, bic in rows.to_numpy(float):
        ax.scatter([size], [span.high], marker="^", color=GREY, clip_on=False)
        look: dict[str, Any] = {
            "textcoords": "offset points",
            "size": SMALL,
            "color": GREY,
            "annotation_clip": False,
        }
        ax.annotate(f"AIC {aic:.0f}, BIC {bic:.0f}", (size, span.high), xytext=(-4, 7), **look)
