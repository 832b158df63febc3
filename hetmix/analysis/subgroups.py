"""The subgroups in one shape average, the classical figures beside them, and their test."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetmix import mle, models
from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.analysis.estimate import MISSING, Estimate
from hetmix.comparisons.covariate_tests import as_regression, subgroup_test
from hetmix.core.exact_limit import exact_limits, reaching
from hetmix.core.fit import Fit, intervals_of
from hetmix.core.groups import MOST_GROUPS, groups_of, value_text
from hetmix.core.likelihood_ratio import FTest
from hetmix.core.model_data import prepare
from hetmix.mle.classical.base import ClassicalFit
from hetmix.models.averaging.shape_average import with_formula
from hetmix.studies.kinds import ONE_ARM
from hetmix.studies.table import Studies

REVIEWS_COLUMN = "subgroup"


class Subgroup(NamedTuple):
    value: Any
    k: int
    effect: Estimate
    tau2: Estimate
    informative_studies: int
    one_sided: bool  # whether one arm never has an event, or always has
    converged: bool
    i2: float
    classical: Mapping[str, Estimate]  # by role

    @property
    def name(self) -> str:
        return value_text(self.value)


class ChiSquaredTest(NamedTuple):
    q: float
    df: int
    p_value: float


class Subgroups(NamedTuple):
    by: str
    rows: tuple[Subgroup, ...]
    test: FTest
    classical_test: ChiSquaredTest | None
    notes: tuple[str, ...]
    shared: bool  # whether they come from one model; a saved analysis may have a fit for each


def reviews_subgroups(studies: Studies) -> str | None:
    """Name the covariate that holds a review's own subgroups, if it has several."""
    covariates = studies.covariates
    if not studies.from_review or REVIEWS_COLUMN not in covariates:
        return None
    return REVIEWS_COLUMN if 1 < covariates[REVIEWS_COLUMN].nunique() <= MOST_GROUPS else None


def subgroups_of(
    studies: Studies, by: str, headline: models.ShapeAverageFit, level: float
) -> Subgroups:
    groups = groups_of(studies, by)
    members = list(groups.members.values())
    fit = with_formula(headline, *as_regression(studies, members))
    # The first subgroup is the one whose indicators are all 0.
    indicators = pd.DataFrame(np.eye(len(members))[:, 1:], columns=fit.studies.covariates.columns)
    means = fit.predict(indicators, level=level)[["estimate", "lower", "upper"]].to_numpy().tolist()
    tau2 = Estimate(fit.tau2, *intervals_of(fit, level)["tau2"][:2])
    rows = tuple(
        _subgroup(value, studies.subset(own), fit, Estimate(*mean), tau2, level)
        for (value, own), mean in zip(groups.members.items(), means, strict=True)
    )
    return Subgroups(
        by,
        rows,
        subgroup_test(studies, headline.measure, members),
        _classical_test(studies, by, headline.measure),
        (*groups.notes, *_notes(rows)),
        shared=True,
    )


def _subgroup(
    value: Any, studies: Studies, fit: Fit, effect: Estimate, tau2: Estimate, level: float
) -> Subgroup:
    measure = fit.measure
    edges = prepare(studies, str(fit.kernel), measure).edges
    informative = int(edges.informative.sum())
    if studies.kind in ONE_ARM and (exact := exact_limits(studies, measure, level)):
        effect = Estimate(effect.value, *reaching(effect.lower, effect.upper, exact))
    classical = classical_fits(studies, measure)
    return Subgroup(
        value=value if isinstance(value, int | float) else str(value),
        k=studies.k,
        effect=effect if informative else MISSING,
        tau2=tau2 if informative > 1 else MISSING,
        informative_studies=informative,
        one_sided=bool(edges.falls.all() != edges.rises.all()),
        converged=fit.converged,
        i2=classical["reml"].i2 if "reml" in classical else math.nan,
        classical={
            role: Estimate(each.effect, *intervals_of(each, level)["effect"][:2])
            for role, each in classical.items()
        },
    )


def classical_fits(studies: Studies, measure: str | None) -> dict[str, ClassicalFit]:
    """Fit Mantel-Haenszel's estimator and REML, by role, as far as these studies allow them."""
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


def _classical_test(studies: Studies, by: str, measure: str | None) -> ChiSquaredTest | None:
    try:
        found = mle.inverse_variance(studies, measure=measure).subgroups(by)
    except InputError:
        # No study has both an estimate and a subgroup.
        return None
    return ChiSquaredTest(found.q, found.q_df, found.p_value) if found.q_df else None


def _notes(rows: tuple[Subgroup, ...]) -> list[str]:
    faults: dict[str, Callable[[Subgroup], bool]] = {
        "Do not rely on {}: no convergence.": lambda row: not row.converged,
        "No study is informative in {}, so there is no estimate.": lambda row: (
            row.informative_studies == 0
        ),
        "With only one study that is informative in {}, the interval takes its τ from the other "
        "subgroups and the prior.": lambda row: row.informative_studies == 1,
        "In {}, an arm always has no events, or nothing else, so one limit comes from the prior "
        "alone.": lambda row: row.one_sided,
    }
    notes = []
    for sentence, applies in faults.items():
        if names := [f"'{row.name}'" for row in rows if applies(row)]:
            noun = "subgroup" if len(names) == 1 else "subgroups"
            notes.append(sentence.format(f"{noun} {listing(names, 4)}"))
    return notes
