"""The tables of what the effect amounts to, and of what it goes with."""

import math
from functools import partial

import pandas as pd

from hetmix._text.numbers import chance, figure, p_value, percent, tally, with_interval
from hetmix._text.scales import RATIO
from hetmix.analysis.findings import Findings
from hetmix.analysis.subgroups import Subgroups
from hetmix.core.wald import wald_limits
from hetmix.models.averaging.accounts import NO_BIAS, SELECTION, SLOPE
from hetmix.reporting.tables.cells import Row, Table
from hetmix.studies.kinds import ONE_ARM

# A ratio with a limit beyond this logarithm says nothing, like that of a study in the year 0.
FARTHEST = 14.0
ACCOUNTS = {
    NO_BIAS: "No bias",
    SELECTION: "Significant results are published more often",
    SLOPE: "Effects change as studies shrink",
}


def absolute(findings: Findings) -> Table:
    found = findings.absolute
    if found is None:
        return Table("Absolute effects", [], [])
    rows = [
        Row(f"Without treatment, {found.source}", [tally(found.control)]),
        Row("With treatment", [found.treated_words()]),
        Row("Difference", [found.difference_words()]),
    ]
    legend = "These follow from the Bayesian shape average, and take the first row as known."
    if findings.small_studies_in_doubt:
        legend += " Small studies may inflate them, so no number needed to treat is given."
        if adjusted := findings.absolute_of("bias_adjusted"):
            rows.append(Row("Difference, by the bias average", [adjusted.difference_words()]))
    elif found.of_people:
        legend = f"The number needed to treat is {found.nnt_words()}. {legend}"
    header = ["Arm", f"Events ({percent(findings.level)} CI)"]
    return Table(f"Absolute effects, per {found.unit}", header, [("", rows)], legend, stacked=True)


def accounts(findings: Findings) -> Table:
    found, adjusted = findings.small_studies, findings.role("bias_adjusted")
    if found is None or adjusted is None:
        return Table("Accounts of the small studies", [], [])
    shown = partial(with_interval, scale=findings.scale)
    rows = [
        Row(ACCOUNTS.get(name, name), [f"{prior:.0%}", chance(posterior), shown(*effect)])
        for name, (prior, posterior, effect) in found.accounts.items()
    ]
    rows.append(Row("The bias average", ["", "", shown(*adjusted.effect)]))
    effect = f"{findings.measure or 'effect'} ({percent(findings.level)} CI)"
    legend = (
        "Each account is weighed by how well it explains the studies. All assume normal effects, "
        "and have tighter priors than the headline."
    )
    header = ["Account", "Prior", "Posterior", effect]
    return Table("Accounts of the small studies", header, [("", rows)], legend)


def subgroups(findings: Findings, *, brief: bool = False) -> Table:
    found = findings.subgroups
    if found is None:
        return Table("Subgroups", [], [])
    references = {"pooled": "Mantel-Haenszel", "reml": "REML"}
    roles = [role for role in references if role in findings.roles]
    rows = [
        Row(
            row.name,
            [
                str(row.k),
                with_interval(*row.effect, findings.scale),
                figure(row.tau2.value),
                *(
                    with_interval(*row.classical[role], findings.scale)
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
        f"{findings.measure or 'effect'} ({percent(findings.level)} CI)",
        "τ²",
        *map(references.__getitem__, roles),
    ]
    legend = " ".join(
        [
            "The first estimate and τ² are the Bayesian shape average's, "
            + ("in which the subgroups share τ²." if found.shared else "fitted in each subgroup."),
            *(f"{test}." for test in subgroup_tests(found)),
            *(
                ["The summary quotes F, since χ² rejects too often where effects vary."]
                if found.test.residual_df
                else []
            ),
        ]
    )
    return Table(
        f"Subgroups by {found.by}" if findings.settings.by else "The review's subgroups",
        header,
        [("", rows)],
        "" if brief else legend,
    )


def chi2_test(statistic: float, df: int, p: float) -> str:
    return f"χ² = {statistic:.2f}, df = {df}, {p_value(p)}"


def subgroup_tests(found: Subgroups) -> list[str]:
    said = []
    if (test := found.test).residual_df:
        said.append(
            f"Subgroup differences: F({test.df}, {test.residual_df}) = "
            f"{test.statistic:.2f}, {p_value(test.p_value)}"
        )
    if found.classical_test:
        said.append(f"Subgroup differences (REML): {chi2_test(*found.classical_test)}")
    return said


def _term_rows(findings: Findings, terms: pd.DataFrame | None) -> list[Row]:
    """A term that has no limits of its own gets Wald's."""
    rows = []
    for place, (label, term) in enumerate(() if terms is None else terms.iterrows()):
        # A slope of a logit is a log odds ratio.
        scale = RATIO if place and not findings.scale.linear else findings.scale
        estimate, se = term["estimate"], term["se"]
        limits = (
            (term["lower"], term["upper"])
            if "lower" in term
            else wald_limits(estimate, se, findings.level)
        )
        cells = [
            with_interval(estimate, limits[0], limits[1], scale),
            figure(estimate),
            figure(se),
        ]
        if not scale.linear and math.isfinite(estimate) and max(map(abs, limits)) > FARTHEST:
            cells[0] = "-"
        name = findings.term_labels.get(str(label), str(label))
        rows.append(Row(name, [*(cells[::2] if scale.linear else cells), figure(term["p_value"])]))
    return rows


def coefficients(findings: Findings, *, brief: bool = False) -> Table:
    """Give the leading regression's, and then the GLMMs'. A saved one may be an older model."""
    older = "The GLMM with t limits" if findings.kind in ONE_ARM else "REML with Knapp-Hartung"
    method = "The Bayesian shape average" if "shape_regression" in findings.roles else older
    groups = [("" if brief else method, _term_rows(findings, findings.terms))]
    for role, heading in (
        ("regression", "With no residual heterogeneity"),
        ("residual", "With normal random effects"),
    ):
        if not brief and (model := findings.role(role)):
            groups.append((heading, _term_rows(findings, model.coefficients)))
    interval = f"({percent(findings.level)} CI)"
    estimates = [f"estimate {interval}"]
    legend = (
        "A Bayesian p is twice the chance of the less likely sign. The GLMMs' take τ² as known, "
        "and are too small where studies are few."
    )
    if not findings.scale.linear:
        odds = findings.scale.link == "logit"
        ratio = "odds ratio" if odds else "ratio"
        estimates = [f"{ratio} {interval}", "log ratio"]
        if not findings.scale.has_null:
            # The intercept is no ratio here, and one screen has no room for the legend.
            estimates = [f"{findings.measure} or {ratio} {interval}", "logit" if odds else "log"]
        legend = (
            f"The intercept is the {findings.measure} where every term is 0, and each other ratio "
            f"multiplies {'its odds' if odds else 'it'}. {legend}"
        )
    return Table(
        "Coefficients",
        ["Term", *estimates, "SE", "p"],
        [group for group in groups if group[1]],
        "" if brief else legend,
    )
