"""The headline within each subgroup, the classical figures beside it, and the test of them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from hetmix import mle, models
from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.comparisons.analytic_tests import subgroup_test
from hetmix.core.fit import intervals_of
from hetmix.core.groups import MOST_GROUPS, groups_of, value_text
from hetmix.core.model_data import prepare
from hetmix.mle.classical.base import ClassicalFit
from hetmix.studies.table import Studies

Record = dict[str, Any]

REVIEWS_COLUMN = "subgroup"
ESTIMATES = ("effect", "lower", "upper", "tau2", "tau2_lower", "tau2_upper")


def reviews_subgroups(studies: Studies) -> str | None:
    """The covariate that holds a review's own subgroups, if it has several."""
    covariates = studies.covariates
    if not studies.from_review or REVIEWS_COLUMN not in covariates:
        return None
    return REVIEWS_COLUMN if 1 < covariates[REVIEWS_COLUMN].nunique() <= MOST_GROUPS else None


def subgroups_record(
    studies: Studies, by: str, headline: models.ShapeAverageFit, level: float
) -> Record:
    groups = groups_of(studies, by)
    rows = [
        {"value": value if isinstance(value, int | float) else str(value)}
        | _row(studies.subset(members), headline, level)
        for value, members in groups.members.items()
    ]
    test = subgroup_test(studies, headline.measure, list(groups.members.values()))
    return {
        "by": by,
        "rows": rows,
        "test": {
            "statistic": test.statistic,
            "df": max(len(test.coefficients) - 1, 0),
            "residual_df": test.df,
            "p_value": test.p_value,
        },
        "classical_test": _classical_test(studies, by, headline.measure),
        "notes": [*groups.notes, *_notes(rows)],
    }


def _row(studies: Studies, headline: models.ShapeAverageFit, level: float) -> Record:
    measure = headline.measure
    kernel = str(headline.kernel)
    edges = prepare(studies, kernel, measure).edges
    informative = int(edges.informative.sum())
    row: Record = {"k": studies.k} | dict.fromkeys(ESTIMATES, math.nan)
    row["informative_studies"] = informative
    row["one_sided"] = bool(edges.falls.all() != edges.rises.all())
    row["converged"] = True
    if informative:
        fit = models.shape_average(studies, kernel=kernel, measure=measure, priors=headline.priors)
        intervals = intervals_of(fit, level)
        row |= {"effect": fit.effect, "converged": fit.converged}
        row["lower"], row["upper"], _ = intervals["effect"]
        if informative > 1:
            row["tau2"] = fit.tau2
            row["tau2_lower"], row["tau2_upper"], _ = intervals["tau2"]
    row["i2"] = math.nan
    for role, fitted in classical_fits(studies, measure).items():
        lower, upper, _ = intervals_of(fitted, level)["effect"]
        row[role] = {"effect": fitted.effect, "lower": lower, "upper": upper}
        if role == "reml":
            row["i2"] = fitted.i2
    return row


def classical_fits(studies: Studies, measure: str | None) -> dict[str, ClassicalFit]:
    """Mantel-Haenszel's and the REML fit by their roles, as far as these studies allow them."""
    wanted: dict[str, Callable[..., ClassicalFit]] = {
        "pooled": mle.mantel_haenszel,
        "reml": partial(mle.inverse_variance, method="REML"),
    }
    fits = {}
    for role, model in wanted.items():
        try:
            fits[role] = model(studies, measure=measure)
        except InputError:
            continue
    return fits


def _classical_test(studies: Studies, by: str, measure: str | None) -> Record | None:
    try:
        found = mle.inverse_variance(studies, measure=measure).subgroups(by)
    except InputError:
        # No study has both an estimate and a subgroup.
        return None
    return {"q": found.q, "df": found.q_df, "p_value": found.p_value} if found.q_df else None


def _notes(rows: list[Record]) -> list[str]:
    faults: dict[str, Callable[[Record], bool]] = {
        "Do not rely on {}: no convergence.": lambda row: not row["converged"],
        "No study is informative in {}, so there is no estimate.": lambda row: (
            row["informative_studies"] == 0
        ),
        "With only one study that is informative in {}, τ² is not estimated, and the interval "
        "allows for the prior's τ.": lambda row: row["informative_studies"] == 1,
        "In {}, an arm always has no events, or nothing else, so one limit comes from the prior "
        "alone.": lambda row: row["one_sided"],
    }
    notes = []
    for sentence, applies in faults.items():
        if names := [f"'{value_text(row['value'])}'" for row in rows if applies(row)]:
            noun = "subgroup" if len(names) == 1 else "subgroups"
            notes.append(sentence.format(f"{noun} {listing(names, 4)}"))
    return notes
