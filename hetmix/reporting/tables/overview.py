"""Many analyses of one file, one row each."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from hetmix._text.numbers import as_ratio, p_value, percent, tally, with_interval
from hetmix._text.scales import RATIO
from hetmix.analysis.estimate import MISSING, Estimate
from hetmix.analysis.findings import Findings
from hetmix.analysis.result import Analysis, findings_of
from hetmix.reporting.tables.cells import Row, Table
from hetmix.reporting.terminal import bullets, columns

# Each analysis's findings, or the message of the error that stopped it.
Results = Mapping[str, Findings | str]
IN_DOUBT = "Small studies may tell another story than large ones here, and so distort this mean."


def findings_of_each(results: Mapping[str, Analysis | str]) -> Results:
    return {
        key: each if isinstance(each, str) else findings_of(each) for key, each in results.items()
    }


def _level(results: Results) -> str:
    return percent(next(each.level for each in results.values() if not isinstance(each, str)))


def _effect(findings: Findings) -> str:
    effect = _estimate(findings, "headline", "effect")
    return with_interval(*effect, scale=findings.scale) if findings.informative else "not estimable"


def _marks(findings: Findings) -> str:
    return "!" * bool(findings.studies.cautions) + "?" * findings.small_studies_in_doubt


def failures(results: Results) -> list[str]:
    return [
        f"Not analysed: {key}. {error}" for key, error in results.items() if isinstance(error, str)
    ]


def summary_of_findings(results: Results, titles: Mapping[str, str]) -> Table:
    level = _level(results)
    header = [
        "Outcome",
        "Studies (people)",
        f"Effect ({level} CI)",
        "Control (per 1,000)",
        "Treated (per 1,000)",
        f"Difference ({level} CI)",
        "I²",
    ]
    rows = [
        Row(
            f"{key} {titles[key]}".strip() + "".join(f" ({mark})" for mark in _marks(findings)),
            _cells(findings),
        )
        for key, findings in results.items()
        if not isinstance(findings, str)
    ]
    analysed = [findings for findings in results.values() if not isinstance(findings, str)]
    legend = {
        "Effects are Bayesian shape averages, with credible intervals. The control risk is that "
        "of all an outcome's control arms, unless one was given. The certainty of the evidence "
        "is for the authors to judge.": True,
        "Rates are per 1,000 units of person-time.": any(
            findings.kind == "person_time" for findings in analysed
        ),
        "(!) The file itself calls for caution here, as where its authors did not pool the "
        "studies.": any(findings.studies.cautions for findings in analysed),
        f"(?) {IN_DOUBT}": any(findings.small_studies_in_doubt for findings in analysed),
    }
    return Table(
        "Summary of findings",
        header,
        [("", rows)],
        " ".join(words for words, applies in legend.items() if applies),
        stacked=True,
    )


def _cells(findings: Findings) -> list[str]:
    size = str(findings.k)
    if findings.kind in ("counts", "means"):
        size += f" ({(findings.studies.n_treat + findings.studies.n_control).sum():,.0f})"
    elif findings.kind == "proportions":
        size += f" ({findings.studies.n.sum():,.0f})"
    effect = f"{findings.measure or ''} {_effect(findings)}".strip()
    absolute = ["", "", ""]
    if found := findings.absolute:
        absolute = [tally(found.control), found.treated_words(), found.difference_words()]
    i2 = findings.headline.i2 if findings.headline else math.nan
    return [size, effect, *absolute, "" if math.isnan(i2) else f"{i2:.0%}"]


def _estimate(findings: Findings, role: str, quantity: str) -> Estimate:
    return getattr(findings.role(role), quantity, MISSING)


def overview_table(results: Results, titles: Mapping[str, str]) -> pd.DataFrame:
    rows = []
    for key, findings in results.items():
        row: dict[str, object] = {"analysis": key, "title": titles[key]}
        if not isinstance(findings, str):
            row |= {"k": findings.k, "measure": findings.measure}
            for role in ("normal", "nonparametric", "headline"):
                for quantity in ("effect", "tau2"):
                    names = (f"{role}_{quantity}{end}" for end in ("", "_lower", "_upper"))
                    row |= zip(names, _estimate(findings, role, quantity), strict=True)
            if findings.scale == RATIO:
                names = (f"headline_ratio{end}" for end in ("", "_lower", "_upper"))
                row |= zip(
                    names, map(as_ratio, _estimate(findings, "headline", "effect")), strict=True
                )
            row["p_heterogeneity"] = findings.p_values.get("heterogeneity")
            row |= {f"{name}_prefers": findings.preferred.get(name) for name in ("aic", "bic")}
        rows.append(
            row | {"notes": findings if isinstance(findings, str) else " ".join(findings.cautions)}
        )
    return pd.DataFrame(rows)


def overview_lines(results: Results, titles: Mapping[str, str]) -> Iterator[str]:
    rows: list[Sequence[str]] = [("Analysis", "k", "", "Mean effect", "τ", "Varies?", "")]
    for key, findings in results.items():
        if isinstance(findings, str):
            continue
        p = findings.p_values["heterogeneity"]
        tau = Estimate(*map(math.sqrt, _estimate(findings, "headline", "tau2")))
        rows.append((
            f"{key} {titles[key]}".strip()[: max(len(key), 30)],
            str(findings.k),
            findings.measure or "",
            _effect(findings),
            "" if math.isnan(p) else with_interval(*tau),
            "" if math.isnan(p) else p_value(p),
            _marks(findings),
        ))  # fmt: skip
    yield from columns(rows)
    yield (
        f"Bayesian shape averages, with {_level(results)} credible intervals. Varies? tests a "
        "common effect."
    )
    if any("!" in row[-1] for row in rows):
        yield "! The file itself calls for caution here."
    if any("?" in row[-1] for row in rows):
        yield f"? {IN_DOUBT}"
    yield "For one analysis's cautions and full comparison, run it with --analysis ID."
    yield from bullets(failures(results))
