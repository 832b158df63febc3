"""The results of a simulation study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hetmix._text.errors import InputError, check_choice
from hetmix.comparisons.simulation.result import Simulation, design_of
from hetmix.core.wald import wald_limits
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import Entry, sample, style
from hetmix.reporting.plots._scales import Span, intervals, points

STATISTICS = {
    "bias": "Bias of {}",
    "median": "Median of {}",
    "mean": "Mean of {}",
    "sd": "SD of {}",
    "rmse": "RMSE of {}",
    "coverage": "Coverage of the interval for {}",
    "AIC": "Share of replications in which AIC chooses the model",
    "BIC": "Share of replications in which BIC chooses the model",
}
MOMENTS = ("bias", "mean", "sd", "rmse")


def simulation(
    result: Simulation,
    statistic: str = "bias",
    *,
    parameter: str = "effect",
    models: Sequence[str] | None = None,
    conditions: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a measure of performance by condition and model, with 95% Monte Carlo intervals.

    Args:
        result: From `comparisons.simulate`.
        statistic: "bias", "median", "mean", "sd", "rmse" or "coverage"; or "AIC" or "BIC" for how
            often each model is chosen.
        parameter: "effect", "tau2", or another numeric column of the result's table.
        models: The names of the models to show, which for AIC and BIC are also the only rivals. By
            default all.
        conditions: The names of the conditions to show, at most 100. By default all.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import hetmix as hm
        >>> design = {
        ...     "data": {"k": 10, "measure": "RR", "size": 100, "risk": 0.1, "ratio": 2.0},
        ...     "models": [{"fit": "mantel_haenszel"}, {"fit": "inverse_variance"}],
        ... }
        >>> result = hm.comparisons.simulate(design, replications=20)
        >>> ax = hm.reporting.plots.simulation(result, "bias")
        >>> ax.get_xlabel()
        'Bias of the effect'

    References:
        Morris, White & Crowther (2019).
    """
    if not isinstance(result, Simulation):
        raise InputError(
            f"Expected a Simulation, not {type(result).__name__}; make one with "
            "comparisons.simulate."
        )
    check_choice("statistic", statistic, STATISTICS)
    table = _results(result, statistic, parameter, models, conditions)
    names, rivals = (list(dict.fromkeys(table[name])) for name in ("condition", "model"))
    if len(names) > canvas.MOST_LABELLED:
        raise InputError(
            f"{len(names):,} conditions are too many for one figure; choose some with "
            "conditions=[...]."
        )
    height = 1.6 + 0.1 * len(rivals) + len(names) * (0.14 + 0.13 * len(rivals))
    ax = canvas.axes_for(ax, 7.0, height)
    table["row"] = [names.index(name) for name in table["condition"]]
    ideal = {"bias": 0.0, "coverage": design_of(result).level}.get(statistic, np.nan)
    truth = np.full(len(table), np.nan)
    if statistic in ("mean", "median"):
        truth = table["true"].to_numpy(float)
    span = Span.around(table[["value", "lower", "upper"]], ideal, truth)
    quantity = {"effect": "the effect", "tau2": "τ²"}.get(parameter, parameter)
    span.apply(ax, STATISTICS[statistic].format(quantity))
    span.rule(ax, ideal)
    left = _striped_rows(ax, names)
    # A model keeps its colour in every figure of a study, whichever others are shown.
    looks = {model.name: style(number) for number, model in enumerate(design_of(result).models)}
    offsets = 0.8 * ((np.arange(len(rivals)) + 0.5) / len(rivals) - 0.5)
    entries = [
        _model(ax, span, table[table["model"] == name], looks[name], offset)
        for name, offset in zip(rivals, offsets, strict=True)
    ]
    if np.isfinite(truth).any():
        ax.vlines(truth, table["row"] - 0.45, table["row"] + 0.45, colors=canvas.GREY, linewidth=1)
        entries.append((sample(color=canvas.GREY, marker="|", markersize=9), "True value"))
    canvas.key(ax, entries, _notes(table, result.replications), left=left)
    return ax


def _striped_rows(ax: Axes, names: Sequence[str]) -> float:
    """Draw a row for each condition, and return the width of their labels."""
    left = canvas.labelled_rows(ax, names, 48)
    ax.set_ylim(len(names) - 0.5, -0.5)
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    return left


def _notes(table: pd.DataFrame, replications: int) -> list[str]:
    notes = [f"Bars are 95% Monte Carlo intervals, from {replications:,} replications."]
    if table["partial"].any():
        notes.append("Open marks leave out estimates that failed or were not finite.")
    if table["value"].isna().any():
        notes.append("A missing mark is undefined.")
    return notes


def _results(
    result: Simulation,
    statistic: str,
    parameter: str,
    models: Sequence[str] | None,
    conditions: Sequence[str] | None,
) -> pd.DataFrame:
    """Tabulate `condition`, `model`, `value`, its limits `lower` and `upper`, and `partial`."""
    if statistic in ("AIC", "BIC"):
        table = result.selection(statistic, models=models).reset_index()
        table = table.assign(
            value=table["rate"], error=table["rate_mcse"], partial=table["incomplete"] > 0
        )
    else:
        table = result.summary(parameter).reset_index()
        if statistic not in table or table[statistic].isna().all():
            fix = (
                "give a model intervals=True"
                if statistic == "coverage"
                else "choose another statistic"
            )
            raise InputError(f"No model has a {statistic} for '{parameter}'; {fix}.")
        partial = table["failed"] + table["not_finite"] * (statistic in MOMENTS) > 0
        error = table["bias_mcse" if statistic == "mean" else f"{statistic}_mcse"]
        table = table.assign(value=table[statistic], error=error, partial=partial)
        known = table["value"].notna()
        table = table[known.groupby(table["model"], observed=True).transform("any")]
    for column, wanted in (("model", models), ("condition", conditions)):
        names = list(dict.fromkeys(table[column]))
        chosen = names if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
        for name in chosen or [None]:
            check_choice(f"{column}s", name, names)
        table = table[table[column].isin(chosen)]
    lower, upper = wald_limits(table["value"].to_numpy(), table["error"].to_numpy(), 0.95)
    if statistic in ("coverage", "AIC", "BIC"):
        lower, upper = np.clip([lower, upper], 0, 1)
    return table.assign(lower=lower, upper=upper)


def _model(ax: Axes, span: Span, table: pd.DataFrame, look: dict[str, Any], offset: float) -> Entry:
    rows = table["row"].to_numpy() + offset
    intervals(ax, span, table["lower"], table["upper"], rows, look["color"])
    values = table["value"].to_numpy()
    partial = table["partial"].to_numpy()
    outline = {"marker": look["marker"], "edgecolors": look["color"]}
    for chosen, face in ((~partial, look["color"]), (partial, "white")):
        points(ax, span, values[chosen], rows[chosen], 44, facecolors=face, **outline)
    return sample(**look), str(table["model"].iloc[0])
