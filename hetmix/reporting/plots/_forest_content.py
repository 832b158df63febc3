"""The models in a forest plot: their diamonds, weights and tests, overall and by subgroup."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.errors import InputError
from hetmix._text.numbers import figure, p_value, typeset
from hetmix._text.words import listing
from hetmix.analysis.estimate import Estimate
from hetmix.analysis.findings import Findings, ModelResult
from hetmix.analysis.result import Analysis, findings_of
from hetmix.analysis.subgroups import Subgroups, classical_fits
from hetmix.core.fit import Fit, intervals_of, left_out_notes, mean_effect
from hetmix.core.groups import groups_of, value_text
from hetmix.core.specification import name_of, name_parts
from hetmix.core.two_stage import Correction
from hetmix.mle.classical.base import ClassicalFit
from hetmix.mle.classical.weighted import first_stage
from hetmix.reporting.plots._canvas import MOST_LABELLED
from hetmix.reporting.plots._subjects import (
    Fits,
    Observed,
    classifier,
    fit_notes,
    named_fits,
    positions,
    support_of,
)
from hetmix.reporting.tables import model_tables
from hetmix.reporting.tables.effect_tables import chi2_test, subgroup_tests
from hetmix.studies.measures import is_one_arm
from hetmix.studies.table import Studies, require_studies

SUMMARIES = ("headline", "pooled", "two_stage", "reml", "bayesian_normal", "bayesian_nonparametric")


class Summary(NamedTuple):
    name: str
    effect: Estimate
    leading: bool = True


class Block(NamedTuple):
    """Studies, with the diamonds and the sentences that follow them."""

    heading: str
    members: Flags
    summaries: list[Summary]
    remarks: list[str]


@dataclass
class Content:
    studies: Studies
    measure: str | None
    level: float
    correction: Correction
    overall: Block
    prediction: Estimate | None
    weights: dict[str, Floats]  # by the column's heading
    shrinker: Fit | None
    notes: list[str]
    subgroups: list[Block] = field(default_factory=list)

    @property
    def own(self) -> Observed:
        return Observed.of(self.studies, self.measure, self.correction)


def content_of(
    subject: Fits, studies: Studies | None, by: str | bool | None, level: float | None
) -> Content:
    if studies is not None:
        require_studies(studies)
    if not isinstance(subject, Analysis):
        return _of_fits(named_fits(subject), studies, by, level or 0.95)
    findings = findings_of(subject)
    if level not in (None, findings.level):
        raise InputError(
            f"An analysis keeps its own level; make it with analyse(..., level={level})."
        )
    if by and (findings.subgroups is None or by != findings.subgroups.by):
        raise InputError(
            f"This analysis has no such subgroups; make it with analyse(..., by={by!r})."
        )
    content = _of_analysis(subject, findings, studies or subject.studies)
    if findings.subgroups and by is not False:
        _add_saved_subgroups(content, findings, findings.subgroups)
    return content


def _of_analysis(analysis: Analysis, findings: Findings, studies: Studies) -> Content:
    roles = [*SUMMARIES, "bias_adjusted"] if findings.small_studies_in_doubt else SUMMARIES
    models = [model for role in roles if (model := findings.role(role))]
    headline = findings.role("headline")
    summaries = [
        Summary(_label(model), model.effect, leading=model is models[0])
        for model in models
        if findings.informative
    ]
    classical = list(classical_fits(analysis.studies, findings.measure).values())
    remarks = []
    prediction = None
    if headline and findings.headline and findings.informative:
        limits = findings.headline.prediction_lower, findings.headline.prediction_upper
        prediction = Estimate(math.nan, *limits)
        if not math.isnan(p := findings.p_values["heterogeneity"]):
            tau2 = model_tables.estimates(headline, findings.measure)[1]
            remarks.append(f"Heterogeneity: τ² = {typeset(tau2)}; {p_value(p)}")
    remarks += _classical_remarks(classical[-1], named=True) if classical else []
    notes = [f"“{model.name}” did not converge." for model in models if not model.converged]
    if prediction:
        notes.append(
            "The prediction and the first τ² are the shape average's, whose intervals are "
            "credible ones."
        )
    try:
        shrinker = classifier(analysis) if findings.informative else None
    except InputError:
        # All else in the figure is as saved.
        shrinker = None
        notes.append("There are no shrunken estimates, since the models cannot be fitted again.")
    return Content(
        studies,
        findings.measure,
        findings.level,
        Correction(),
        Block("Total", np.ones(studies.k, bool), summaries, remarks),
        prediction,
        _weights(classical, studies),
        shrinker,
        [*notes, *_weights_notes(classical, studies)],
    )


def _label(model: ModelResult) -> str:
    """A shape average's link to the baseline would make its name too long for the column."""
    specification = model.specification
    return (
        name_of(replace(specification, baseline=None))
        if specification.mixing == "shapes"
        else model.name
    )


def _add_saved_subgroups(content: Content, findings: Findings, subgroups: Subgroups) -> None:
    members = groups_of(content.studies, subgroups.by).members
    by_name = {value_text(value): flags for value, flags in members.items()}
    for row in subgroups.rows:
        summaries = [Summary(_label(findings.models[findings.roles["headline"]]), row.effect)]
        if "pooled" in row.classical:
            summaries.append(
                Summary(findings.roles["pooled"], row.classical["pooled"], leading=False)
            )
        content.subgroups.append(
            Block(
                _heading(subgroups.by, row.value),
                by_name.get(row.name, np.zeros(content.studies.k, bool)),
                [each for each in summaries if not math.isnan(each.effect.value)],
                _spread(row.tau2.value, row.i2),
            )
        )
    content.overall.remarks.extend(subgroup_tests(subgroups))


def _heading(by: str, value: object) -> str:
    """Title a subgroup by its value, and by its column's name too if that is a number."""
    return value if isinstance(value, str) else f"{by} = {value_text(value)}"


def _of_fits(
    named: list[tuple[str, Fit]], studies: Studies | None, by: str | bool | None, level: float
) -> Content:
    fits = [fit for _, fit in named]
    given = [first_stage(fit)[0] for fit in fits]
    studies = studies or max(given, key=lambda table: (table.kind != "effects", table.k))
    limits = [intervals_of(fit, level) for fit in fits]
    summaries = [Summary(name, Estimate(*mean_effect(fit, level))) for name, fit in named]
    classical = [fit for fit in fits if isinstance(fit, ClassicalFit)]
    notes = fit_notes(*fits) + (_weights_notes(classical, studies) if len(fits) > 1 else [])
    remarks = []
    prediction = None
    for (name, fit), each in zip(named, limits, strict=True):
        if (
            "prediction" in each
            and fit.specification.varies
            and math.isfinite(each["prediction"].lower)
        ):
            prediction = Estimate(math.nan, each["prediction"].lower, each["prediction"].upper)
            if len(fits) > 1:
                notes.append(f"The prediction is that of “{name}”.")
            break
    for name, fit in named:
        if isinstance(fit, ClassicalFit):
            remarks += _classical_remarks(fit, named=len(fits) > 1)
        elif fit.specification.varies:
            remarks.append(
                f"{name if len(fits) > 1 else 'Heterogeneity'}: τ² = {typeset(figure(fit.tau2))}"
            )
    widest = max(fits, key=lambda fit: fit.k)
    able = [
        fit
        for fit in fits
        if fit.specification.school != "classical" and fit.specification.level == "study"
    ]
    content = Content(
        studies,
        fits[0].measure,
        level,
        next((first_stage(fit)[1] for fit in classical if fit.kernel), Correction()),
        Block("Total", np.ones(studies.k, bool), summaries, remarks),
        prediction,
        _weights(classical, studies),
        min(able, key=lambda fit: support_of(fit) is None, default=None),
        [*notes, *left_out_notes(widest)],
    )
    if by:
        _add_classical_subgroups(content, named, str(by))
    return content


def _add_classical_subgroups(content: Content, named: list[tuple[str, Fit]], by: str) -> None:
    blocks = {
        value: Block(_heading(by, value), members, [], [])
        for value, members in groups_of(content.studies, by).members.items()
    }
    for name, fit in named:
        if not isinstance(fit, ClassicalFit):
            raise InputError(
                "Subgroups need classical fits, or an analysis; make one with analyse(..., "
                f"by={by!r})."
            )
        found = fit.subgroups(by, level=content.level)
        whose = f" ({_short_name(fit)})" if len(named) > 1 else ""
        for value, row in found.table.dropna(subset="effect").iterrows():
            effect = Estimate(row["effect"], row["lower"], row["upper"])
            blocks[value].summaries.append(Summary(name, effect))
            tau2 = row["tau2"] if fit.specification.varies and row["k"] > 1 else math.nan
            blocks[value].remarks.extend(said + whose for said in _spread(tau2, row["i2"]))
        if found.q_df:
            test = chi2_test(found.q, found.q_df, found.p_value)
            content.overall.remarks.append(f"Subgroup differences{whose}: {test}")
    content.subgroups = list(blocks.values())


def _spread(tau2: float, i2: float) -> list[str]:
    said = [] if math.isnan(tau2) else [f"τ² = {figure(tau2)}"]
    said += [] if math.isnan(i2) else [f"I² = {i2:.0%}"]
    return [f"Heterogeneity: {'; '.join(said)}"] if said else []


def _short_name(fit: Fit) -> str:
    parts = name_parts(fit.specification)
    return parts.get("method", parts["family"])


def _classical_remarks(fit: ClassicalFit, named: bool) -> list[str]:
    whose = f" ({_short_name(fit)})" if named else ""
    said = []
    if not math.isnan(fit.i2):
        tau2 = f"τ² = {figure(fit.tau2)}; " if fit.specification.varies else ""
        test = chi2_test(fit.q, fit.q_df, fit.q_p_value)
        said.append(f"Heterogeneity{whose}: {tau2}{test}; I² = {fit.i2:.0%}")
    if fit.formula is None and not is_one_arm(fit.measure) and 0 < fit.se < math.inf:
        statistic = f"{'t' if fit.specification.scaled else 'z'} = {fit.effect / fit.se:.2f}"
        said.append(f"Overall effect{whose}: {statistic}, {p_value(fit.p_value)}")
    return said


def _weighed(fits: list[ClassicalFit]) -> dict[str, ClassicalFit]:
    """Pick the first common-effect and the first random-effects fit, by their column's heading."""
    chosen: dict[str, ClassicalFit] = {}
    for fit in fits:
        kind = "random" if fit.specification.varies else "common"
        chosen.setdefault(f"Weight\n({kind})", fit)
    return chosen


def _weights(fits: list[ClassicalFit], studies: Studies) -> dict[str, Floats]:
    columns = {}
    for heading, fit in _weighed(fits).items():
        columns[heading] = np.full(studies.k, np.nan)
        columns[heading][positions(fit, studies)] = fit.weights
    return columns


def _weights_notes(fits: list[ClassicalFit], studies: Studies) -> list[str]:
    names = [f"“{fit.name}”" for fit in _weighed(fits).values()]
    return (
        [f"Weights are those of {listing(names)}."] if names and studies.k <= MOST_LABELLED else []
    )
