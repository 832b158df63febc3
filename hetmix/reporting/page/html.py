"""An analysis as HTML: one self-contained page, or the summary that a notebook shows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from hetmix._runtime.progress import watched
from hetmix._text.numbers import typeset
from hetmix._version import __version__
from hetmix.analysis.findings import Findings
from hetmix.analysis.result import Analysis, findings_of, refit_note
from hetmix.analysis.sentences.summary import COVARIATES, EFFECT, SHAPE, SMALL_STUDIES, VARIATION
from hetmix.reporting.page import methods
from hetmix.reporting.tables import effect_tables, model_tables, overview
from hetmix.reporting.tables.cells import Table
from hetmix.studies.overview import arms_line

if TYPE_CHECKING:
    from jinja2 import Environment

    from hetmix.reporting.page.pictures import Picture


class Question(NamedTuple):
    words: str
    tables: list[Table]
    figures: list["Picture"]


def page(analysis: Analysis) -> str:
    """Conclusions, the evidence on each question, the comparison, cautions, data and methods.

    It refers to no other file.
    """
    from hetmix.reporting.page.pictures import figures

    findings = findings_of(analysis)
    paragraphs, references = methods.methods(findings)
    pictures = figures(analysis)
    evidence = {
        EFFECT: [effect_tables.absolute(findings)],
        VARIATION: [],
        SHAPE: [],
        COVARIATES: [effect_tables.subgroups(findings), effect_tables.coefficients(findings)],
        SMALL_STUDIES: [effect_tables.accounts(findings)],
    }
    questions = [
        Question(words, _filled(found), [each for each in pictures if each.question == words])
        for words, found in evidence.items()
    ]
    return _render(
        "page.html",
        findings,
        heading=findings.title if findings.studies.title else f"Meta-analysis of {findings.title}",
        questions=[each for each in questions if each.tables or each.figures],
        comparison=_filled([model_tables.comparison(findings), model_tables.scores(findings)]),
        model_notes=model_tables.model_notes(findings),
        data=model_tables.data(analysis.studies),
        methods=paragraphs,
        references=references,
        refit_note=refit_note(analysis),
        redrawn_by=__version__ if findings.versions.get("hetmix") != __version__ else None,
    )


@watched("Drawing the report")
def review_page(results: Mapping[str, Analysis | str], titles: Mapping[str, str]) -> str:
    """The summary of findings, and then each outcome. One that failed is its error's message."""
    from hetmix.reporting.page.figure_plan import FOREST
    from hetmix.reporting.page.pictures import picture

    found = overview.findings_of_each(results)
    analyses = {key: each for key, each in results.items() if isinstance(each, Analysis)}
    outcomes = []
    for number, (key, analysis) in enumerate(analyses.items(), 1):
        findings = findings_of(analysis)
        further = [
            effect_tables.subgroups(findings),
            effect_tables.coefficients(findings, brief=True),
            *([effect_tables.accounts(findings)] if findings.small_studies_in_doubt else []),
        ]
        outcomes.append(
            {
                "key": key,
                "heading": f"{key} {titles[key]}".strip(),
                "findings": findings,
                "arms": arms_line(findings.studies, findings.measure),
                "forest": picture(analysis, FOREST, number),
                "tables": _filled(further),
            }
        )
    paragraphs, references = methods.review_methods(list(map(findings_of, analyses.values())))
    return (
        _environment()
        .get_template("review.html")
        .render(
            heading="Summary of findings",
            summary_of_findings=overview.summary_of_findings(found, titles),
            failures=overview.failures(found),
            outcomes=outcomes,
            methods=paragraphs,
            references=references,
        )
    )


def _filled(found: list[Table]) -> list[Table]:
    return [table for table in found if table.groups]


def notebook_summary(analysis: Analysis) -> str:
    """The conclusions and cautions, with the tables folded below them.

    It needs no fit, and draws nothing.
    """
    return _render("summary.html", findings_of(analysis))


def _render(template: str, findings: Findings, **more: Any) -> str:
    shared = {
        "findings": findings,
        "title": findings.title,
        "arms": arms_line(findings.studies, findings.measure),
        "main": replace(model_tables.main_models(findings), title="The main models"),
        "tables": model_tables.results(findings),
    }
    return _environment().get_template(template).render(**shared, **more)


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("hetmix.reporting.page")
    environment = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["typeset"] = typeset
    return environment
