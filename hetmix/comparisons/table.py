"""Fits side by side, ranked only against those that describe the same data in the same way."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError, check_choice, check_level
from hetmix._text.words import counted
from hetmix.comparisons import cross_validation
from hetmix.comparisons.stacking import stacking_weights
from hetmix.core.fit import Fit, Interval, intervals_of, mean_effect
from hetmix.core.specification import Specification
from hetmix.studies.table import fingerprint, value_order

Row = dict[str, Any]

CRITERIA = ("loglik", "aic", "bic", "delta_aic", "delta_bic", "aic_weight", "bic_weight")
SCORES = ("elpd_loo", "elpd_se", "pareto_k", "elpd_waic", "stacking_weight")
# Exact cross-validation costs k refits, so beyond this many studies it has to be asked for.
MOST_REFITS = 200


@watched("Comparing")
def compare(
    fits: Iterable[Fit] | Mapping[str, Fit],
    *,
    bic_n: str = "studies",
    level: float = 0.95,
    loo: bool | None = None,
) -> pd.DataFrame:
    """Tabulate the fits in the order given. Differences and weights are within each `basis`.

    Fits to different studies get different bases, and so are never ranked together.

    Args:
        fits: Any fits of `hetmix.mle` and `hetmix.models`. The keys of a dict replace their names.
        bic_n: The sample size in BIC: "studies", or "arms" for twice as many.
        level: The level of the intervals.
        loo: Whether to add the leave-one-study-out scores, which refit each likelihood model once
            per study. By default they are added, but for likelihood fits only up to 200 studies.

    Returns:
        The columns `name`, `basis`, `k`, `components`, `n_params`, `loglik`, `aic`, `bic`,
        `delta_aic`, `delta_bic`, `aic_weight`, `bic_weight`, `effect`, `effect_lower`,
        `effect_upper`, `tau2`, `tau2_lower`, `tau2_upper`; the scores `elpd_loo`, `elpd_se`,
        `pareto_k`, `elpd_waic`, `stacking_weight`; and `converged` and `notes`. For a fit with a
        formula, `effect` is the mean at the studies' average terms, and not the intercept.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("respiratory")
        >>> fits = [model(studies, kernel="profile") for model in (hm.mle.glmm, hm.mle.npmle)]
        >>> hm.comparisons.compare(fits, loo=False)["n_params"].tolist()
        [2, 3]

    References:
        Burnham & Anderson (2002) for the weights; Yao et al. (2018) for stacking.
    """
    named = _named(fits)
    rows = comparison_rows(named, bic_n, level, loo)
    return as_table(rows, [fit.specification for _, fit in named])


def as_table(rows: list[Row], specifications: list[Specification]) -> pd.DataFrame:
    """Make the DataFrame, with the specifications in `attrs` so that no figure parses names."""
    table = pd.DataFrame(rows).astype({"components": "Int64", "n_params": "Int64"})
    pairs = zip(table["name"], specifications, strict=True)
    table.attrs["specifications"] = {name: asdict(model) for name, model in pairs}
    return table


def specifications_of(table: pd.DataFrame) -> list[Specification | None]:
    """Return each row's specification, or None where the table was made or renamed elsewhere."""
    known = table.attrs.get("specifications", {})
    names = table["name"] if "name" in table else [None] * len(table)
    return [Specification(**known[name]) if name in known else None for name in names]


def _named(fits: Iterable[Fit] | Mapping[str, Fit]) -> list[tuple[str, Fit]]:
    if isinstance(fits, Mapping):
        named = [(str(name), fit) for name, fit in fits.items()]
    else:
        listed = fits if isinstance(fits, Iterable) else [fits]
        named = [(getattr(fit, "name", ""), fit) for fit in listed]
    if not named or not all(isinstance(fit, Fit) for _, fit in named):
        raise InputError(
            "compare needs a list or dict of one or more fits, from hetmix.mle or hetmix.models."
        )
    return named


def comparison_rows(
    named: list[tuple[str, Fit]], bic_n: str, level: float, loo: bool | None
) -> list[Row]:
    check_choice("bic_n", bic_n, ("studies", "arms"))
    check_level(level)
    models = [fit for _, fit in named]
    rows = [_row(name, fit, bic_n, level, loo is not False) for name, fit in named]
    if loo is not False:
        cross_validation.refit_scores(
            fit for fit in models if fit.basis and (loo or fit.k <= MOST_REFITS)
        )
    for members in _groups(models, rows):
        group = [(models[number], rows[number]) for number in members]
        _rank(group)
        if loo is not False:
            _score(group, loo)
    for row in rows:
        row["notes"] = tuple(dict.fromkeys(row["notes"]))
    return rows


def _row(name: str, fit: Fit, bic_n: str, level: float, scored: bool) -> Row:
    notes = list(fit.notes)
    # An intercept is no mean effect, and so does not stand among those.
    values = {"effect": fit.effect if fit.formula is None else math.nan, "tau2": fit.tau2}
    try:
        intervals = dict(intervals_of(fit, level))
        if fit.formula is not None:
            values["effect"], *limits = mean_effect(fit, level)
            intervals["effect"] = Interval(limits[0], limits[1], "")
    except InputError as error:
        intervals = {}
        notes.append(f"There are no intervals. {error}")
    row: Row = {
        "name": name,
        "basis": fit.basis or "none",
        "k": fit.k,
        "components": fit.components,
        "n_params": fit.n_params,
    }
    row |= dict.fromkeys(CRITERIA, math.nan) | {"loglik": fit.loglik, "aic": fit.aic}
    row["bic"] = fit.bic + (fit.n_params or 0) * math.log(2) * (bic_n == "arms")
    for quantity, words in (("effect", "the effect"), ("tau2", "τ²")):
        lower, upper, _ = intervals.get(quantity, (math.nan, math.nan, ""))
        row |= {
            quantity: values[quantity],
            f"{quantity}_lower": lower,
            f"{quantity}_upper": upper,
        }
        if intervals and not np.isfinite([lower, upper]).all():
            notes.append(
                f"The interval for {words} lacks a limit, because this model and these data set "
                "none."
            )
    if math.isnan(fit.aic):
        notes.append(
            "This fit maximises no likelihood that compares with others, so it has no loglik, "
            "AIC or BIC."
        )
    row |= dict.fromkeys(SCORES if scored else (), math.nan)
    return row | {"converged": fit.converged, "notes": notes}


def _groups(models: list[Fit], rows: list[Row]) -> list[list[int]]:
    """Group the positions of the fits that share a basis and studies, and so may be ranked."""
    bases: dict[str, dict[Any, list[int]]] = {}
    for number, fit in enumerate(models):
        if fit.basis:
            bases.setdefault(fit.basis, {}).setdefault(fingerprint(fit.studies), []).append(number)
    for basis, sets in bases.items():
        for letter, members in enumerate(sets.values() if len(sets) > 1 else ()):
            for number in members:
                rows[number]["basis"] = f"{basis} (set {letter + 1}, {counted(models[number].k)})"
                rows[number]["notes"].append(
                    f"Other fits on the {basis} basis are to different studies, and are not "
                    "ranked with this one. To compare them, refit all on the same studies."
                )
    return [members for sets in bases.values() for members in sets.values()]


def _rank(group: list[tuple[Fit, Row]]) -> None:
    ranked = [(fit, row) for fit, row in group if math.isfinite(row["aic"])]
    plain = {(fit.loglik, fit.n_params) for fit, _ in ranked if not fit.specification.penalty}
    weighed = []
    for fit, row in ranked:
        if fit.specification.penalty and (fit.loglik, fit.n_params) in plain:
            row["notes"].append(
                "It has no AIC or BIC weight of its own: the unpenalised fit carries it."
            )
        else:
            weighed.append(row)
    for criterion in ("aic", "bic") if ranked else ():
        best = min(row[criterion] for _, row in ranked)
        for _, row in ranked:
            row[f"delta_{criterion}"] = row[criterion] - best
        total = math.fsum(math.exp(-row[f"delta_{criterion}"] / 2) for row in weighed)
        for row in weighed:
            row[f"{criterion}_weight"] = math.exp(-row[f"delta_{criterion}"] / 2) / total


def _score(group: list[tuple[Fit, Row]], loo: bool | None) -> None:
    pointwise = []
    scored = []
    for fit, row in group:
        if loo is None and fit.k > MOST_REFITS and fit.specification.school != "bayesian":
            row["notes"].append(
                f"With over {MOST_REFITS} studies, elpd_loo is computed only with loo=True."
            )
            continue
        try:
            score = cross_validation.loo(fit)
        except InputError as error:
            row["notes"].append(f"There is no elpd_loo. {error}")
            continue
        row |= {"elpd_loo": score.elpd, "elpd_se": score.se}
        row["notes"] += score.notes
        if score.pareto_k is not None:
            row |= {
                "pareto_k": float(score.pareto_k.max()),
                "elpd_waic": cross_validation.waic(fit).elpd,
            }
        if score.elpd == -math.inf:
            # A model that rules out a study which did occur has no claim to a share.
            row["stacking_weight"] = 0.0
            continue
        # The fits may hold the same studies in different orders.
        pointwise.append(score.pointwise[value_order(fit.studies)])
        scored.append(row)
    if scored:
        for row, weight in zip(scored, stacking_weights(np.array(pointwise)), strict=True):
            row["stacking_weight"] = float(weight)
