"""Many analyses of one file, one row each."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from hetmix._text.numbers import as_ratio, p_value, percent, tally, with_interval
from hetmix._text.scales import RATIO
from hetmix.analysis.estimate import Estimate
from hetmix.analysis.report import Report
from hetmix.analysis.result import Analysis, report_of
from hetmix.reporting.tables.cells import Row, Table
from hetmix.reporting.terminal import bullets, columns

MISSING = Estimate(math.nan, math.nan, math.nan)
# Each analysis's report, or the message of the error that stopped it.
Results = Mapping[str, Report | str]


def reports_of(results: Mapping[str, Analysis | str]) -> Results:
    return {
        key: each if isinstance(each, str) else report_of(each) for key, each in results.items()
    }


def _level(results: Results) -> str:
    return percent(next(each.level for each in results.values() if not isinstance(each, str)))


def _effect(report: Report) -> str:
    effect = _estimate(report, "headline", "effect")
    return with_interval(*effect, scale=report.scale) if report.informative else "not estimable"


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
            f"{key} {titles[key]}".strip() + (" (!)" if report.studies.cautions else ""),
            _findings(report),
        )
        for key, report in results.items()
        if not isinstance(report, str)
    ]
    reports = [report for report in results.values() if not isinstance(report, str)]
    legend = {
        "Effects are Bayesian shape averages, with credible intervals. The control risk is that "
        "of all an outcome's control arms, unless one was given. The certainty of the evidence "
        "is for the authors to judge.": True,
        "Rates are per 1,000 units of person-time.": any(
            report.kind == "person_time" for report in reports
        ),
        "(!) The file itself calls for caution here, as where its authors did not pool the "
        "studies.": any(report.studies.cautions for report in reports),
    }
    return Table(
        "Summary of findings",
        header,
        [("", rows)],
        " ".join(words for words, applies in legend.items() if applies),
        stacked=True,
    )


def _findings(report: Report) -> list[str]:
    size = str(report.k)
    if report.kind in ("counts", "means"):
        size += f" ({(report.studies.n_treat + report.studies.n_control).sum():,.0f})"
    elif report.kind == "proportions":
        size += f" ({report.studies.n.sum():,.0f})"
    effect = f"{report.measure or ''} {_effect(report)}".strip()
    absolute = ["", "", ""]
    if found := report.absolute:
        absolute = [tally(found.control), found.treated_words(), found.difference_words()]
    i2 = (report.headline or {}).get("i2")
    return [size, effect, *absolute, "" if i2 is None or math.isnan(i2) else f"{i2:.0%}"]


def _estimate(report: Report, role: str, quantity: str) -> Estimate:
    return getattr(report.role(role), quantity, MISSING)


def overview_table(results: Results, titles: Mapping[str, str]) -> pd.DataFrame:
    rows = []
    for key, report in results.items():
        row: dict[str, object] = {"analysis": key, "title": titles[key]}
        if not isinstance(report, str):
            row |= {"k": report.k, "measure": report.measure}
            for role in ("normal", "nonparametric", "headline"):
                for quantity in ("effect", "tau2"):
                    names = (f"{role}_{quantity}{end}" for end in ("", "_lower", "_upper"))
                    row |= zip(names, _estimate(report, role, quantity), strict=True)
            if report.scale == RATIO:
                names = (f"headline_ratio{end}" for end in ("", "_lower", "_upper"))
                row |= zip(
                    names, map(as_ratio, _estimate(report, "headline", "effect")), strict=True
                )
            row["p_heterogeneity"] = report.p_values.get("heterogeneity")
            row |= {f"{name}_prefers": report.preferred.get(name) for name in ("aic", "bic")}
        rows.append(
            row | {"notes": report if isinstance(report, str) else " ".join(report.cautions)}
        )
    return pd.DataFrame(rows)


def overview_lines(results: Results, titles: Mapping[str, str]) -> Iterator[str]:
    rows: list[Sequence[str]] = [("Analysis", "k", "", "Mean effect", "τ", "Varies?", "")]
    for key, report in results.items():
        if isinstance(report, str):
            continue
        p = report.p_values["heterogeneity"]
        tau = Estimate(*map(math.sqrt, _estimate(report, "headline", "tau2")))
        rows.append((
            f"{key} {titles[key]}".strip()[: max(len(key), 30)],
            str(report.k),
            report.measure or "",
            _effect(report),
            "" if math.isnan(p) else with_interval(*tau),
            "" if math.isnan(p) else p_value(p),
            "!" if report.studies.cautions else "",
        ))  # fmt: skip
    yield from columns(rows)
    yield (
        f"Bayesian shape averages, with {_level(results)} credible intervals. Varies? tests a "
        "common effect."
    )
    if any(row[-1] for row in rows):
        yield "! The file itself calls for caution here."
    yield "For one analysis's cautions and full comparison, run it with --analysis ID."
    yield from bullets(failures(results))
