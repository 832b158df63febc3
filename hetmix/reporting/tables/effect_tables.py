"""The tables of what the effect amounts to, and of what it goes with."""

import math

from hetmix._text.numbers import figure, p_value, percent, tally, with_interval
from hetmix._text.scales import RATIO
from hetmix.analysis.report import Record, Report, Subgroups
from hetmix.core.wald import wald_limits
from hetmix.reporting.tables.cells import Row, Table
from hetmix.studies.kinds import ONE_ARM

# A ratio with a limit beyond this logarithm says nothing, like that of a study in the year 0.
FARTHEST = 14.0


def absolute(report: Report) -> Table:
    found = report.absolute
    if found is None:
        return Table("Absolute effects", [], [])
    rows = [
        Row(f"Without treatment, {found.source}", [tally(found.control)]),
        Row("With treatment", [found.treated_words()]),
        Row("Difference", [found.difference_words()]),
    ]
    legend = "These follow from the Bayesian shape average, and take the first row as known."
    if found.of_people:
        legend = f"The number needed to treat is {found.nnt_words()}. {legend}"
    header = ["Arm", f"Events ({percent(report.level)} CI)"]
    return Table(f"Absolute effects, per {found.unit}", header, [("", rows)], legend, stacked=True)


def subgroups(report: Report, *, brief: bool = False) -> Table:
    found = report.subgroups
    if found is None:
        return Table("Subgroups", [], [])
    references = {"pooled": "Mantel-Haenszel", "reml": "REML"}
    roles = [role for role in references if role in report.roles]
    rows = [
        Row(
            row.name,
            [
                str(row.k),
                with_interval(*row.effect, report.scale),
                figure(row.tau2.value),
                *(
                    with_interval(*row.classical[role], report.scale)
                    if role in row.classical
                    else "-"
                    for role in roles
                ),
            ],
        )
        for row in found.rows
    ]
    header = [
        "Subgroup",
        "k",
        f"{report.measure or 'effect'} ({percent(report.level)} CI)",
        "τ²",
        *map(references.__getitem__, roles),
    ]
    legend = " ".join(
        [
            "The first estimate and τ² are the Bayesian shape average's, under the priors of the "
            "whole table.",
            *(f"{test}." for test in subgroup_tests(found)),
            *(
                ["The summary quotes F, since χ² rejects too often where effects vary."]
                if found.test["residual_df"]
                else []
            ),
        ]
    )
    return Table(
        f"Subgroups by {found.by}" if "by" in report.settings else "The review's subgroups",
        header,
        [("", rows)],
        "" if brief else legend,
    )


def chi2_test(statistic: float, df: int, p: float) -> str:
    return f"χ² = {statistic:.2f}, df = {df}, {p_value(p)}"


def subgroup_tests(found: Subgroups) -> list[str]:
    said = []
    if (test := found.test)["residual_df"]:
        said.append(
            f"Subgroup differences: F({test['df']}, {test['residual_df']}) = "
            f"{test['statistic']:.2f}, {p_value(test['p_value'])}"
        )
    if test := found.classical_test or {}:
        said.append(
            f"Subgroup differences (REML): {chi2_test(test['q'], test['df'], test['p_value'])}"
        )
    return said


def _term_rows(report: Report, terms: tuple[Record, ...]) -> list[Row]:
    """A term that has no limits of its own gets Wald's."""
    rows = []
    for place, term in enumerate(terms):
        # A slope of a logit is a log odds ratio.
        scale = RATIO if place and not report.scale.linear else report.scale
        estimate, se = (math.nan if term[key] is None else term[key] for key in ("estimate", "se"))
        limits = (
            (term["lower"], term["upper"])
            if "lower" in term
            else wald_limits(estimate, se, report.level)
        )
        cells = [
            with_interval(estimate, limits[0], limits[1], scale),
            figure(estimate),
            figure(se),
        ]
        if not scale.linear and math.isfinite(estimate) and max(map(abs, limits)) > FARTHEST:
            cells[0] = "-"
        name = report.term_labels.get(term["term"], term["term"])
        rows.append(Row(name, [*(cells[::2] if scale.linear else cells), figure(term["p_value"])]))
    return rows


def coefficients(report: Report, *, tested_only: bool = False) -> Table:
    """Those of the regression that the summary's test is of, and then of the GLMMs."""
    method = "The GLMM with t limits" if report.kind in ONE_ARM else "REML with Knapp-Hartung"
    groups = [
        (
            "" if tested_only else f"{method}, as in the summary's test",
            _term_rows(report, report.terms),
        )
    ]
    for role, heading in (
        ("regression", "With no residual heterogeneity"),
        ("residual", "With normal random effects"),
    ):
        if not tested_only and (model := report.role(role)):
            groups.append((heading, _term_rows(report, model.coefficients)))
    interval = f"({percent(report.level)} CI)"
    estimates = [f"estimate {interval}"]
    legend = "The GLMMs' p-values take τ² as known, and are too small where studies are few."
    if not report.scale.linear:
        odds = report.scale.link == "logit"
        ratio = "odds ratio" if odds else "ratio"
        estimates = [f"{ratio} {interval}", "log ratio"]
        if not report.scale.has_null:
            # The intercept is no ratio here, and one screen has no room for the legend.
            estimates = [f"{report.measure} or {ratio} {interval}", "logit" if odds else "log"]
        legend = (
            f"The intercept is the {report.measure} where every term is 0, and each other ratio "
            f"multiplies {'its odds' if odds else 'it'}. {legend}"
        )
    return Table(
        "Coefficients",
        ["Term", *estimates, "SE", "p"],
        [group for group in groups if group[1]],
        "" if tested_only else legend,
    )
