"""The command `hetmix analyse`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import hetmix as hm
from hetmix._runtime.parallel import run_tasks
from hetmix._runtime.progress import since_start
from hetmix._text.errors import InputError
from hetmix.analysis.first_run import prepare_machine
from hetmix.analysis.result import saved_form
from hetmix.analysis.saved.files import many
from hetmix.cli.outputs import Outputs
from hetmix.cli.reading_options import Reading, measure_named, text_option, with_reading_options
from hetmix.core.two_stage import NO_DIFFERENCE
from hetmix.reporting import terminal
from hetmix.reporting.tables import overview


@with_reading_options
def analyse(
    file: Annotated[
        str | None,
        typer.Argument(
            help="A table of studies, a review, a saved analysis (.json), or - for standard input."
        ),
    ] = None,
    example: Annotated[
        str | None, text_option("A bundled data set, such as bibliotherapy, for FILE.", "NAME")
    ] = None,
    measure: Annotated[
        str | None,
        text_option(
            "RR (the default) or OR; for means MD, SMD or ROM; or the review's own.", "NAME|review"
        ),
    ] = None,
    formula: Annotated[
        str | None, text_option("Covariates to explain heterogeneity: 'dose + region'.", "TERMS")
    ] = None,
    by: Annotated[str | None, text_option("A column whose values are subgroups.", "COLUMN")] = None,
    level: Annotated[
        float | None, text_option("Of the intervals; 0.95 by default.", "SHARE")
    ] = None,
    baseline_risk: Annotated[
        float | None, text_option("The control risk for absolute effects, such as 0.05.", "RISK")
    ] = None,
    tau_prior: Annotated[
        str | None,
        text_option("Turner's prior for τ: any, or 'pain/pharmacological vs placebo'.", "KIND"),
    ] = None,
    prior: Annotated[
        str | None,
        text_option("A prior learnt from Cochrane reviews; it shrinks effects.", "cochrane"),
    ] = None,
    bayes: Annotated[
        bool, typer.Option("--bayes", help="Add Bayesian models and leave-one-out scores.")
    ] = False,
    seed: Annotated[int, typer.Option(help="For --bayes.")] = 0,
    full: Annotated[bool, typer.Option("--full", help="Print every model and note.")] = False,
    json: Annotated[
        bool, typer.Option("--json", help="Print strict JSON, which opens again as FILE.")
    ] = False,
    html: Annotated[Path | None, text_option("Write a self-contained report.", "OUT")] = None,
    table: Annotated[
        Path | None, text_option("Write the tables as .csv, .xlsx, .md, .tex or .docx.", "OUT")
    ] = None,
    by_study: Annotated[
        Path | None, text_option("Write each study's or area's class and shrunken estimate.", "OUT")
    ] = None,
    threshold: Annotated[
        float | None,
        text_option("For --by-study: the value to give the chance of exceeding.", "VALUE"),
    ] = None,
    figures: Annotated[Path | None, text_option("Write each figure into a folder.", "DIR")] = None,
    figure_format: Annotated[
        str | None, text_option("For --figures; pdf by default.", "pdf|svg|png")
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Analyse every analysis of FILE, one row each.")
    ] = False,
    listed: Annotated[
        bool, typer.Option("--list", help="List FILE's analyses, or else the examples.")
    ] = False,
    *,
    reading: Reading,
) -> None:
    """Compare nonparametric and normal models of a meta-analysis."""
    measure = measure_named(measure)
    settings: dict[str, Any] = {
        "measure": measure,
        "formula": formula,
        "bayes": bayes,
        "seed": seed,
    }
    options = {"by": by, "level": level, "baseline_risk": baseline_risk, "tau_prior": tau_prior}
    options["prior"] = prior
    given = {name: value for name, value in options.items() if value is not None}
    if listed:
        return _list(file, reading)
    if (file is None) == (example is None):
        raise InputError("Give either a FILE or --example NAME; --list shows the examples.")
    saved = file is not None and file.lower().endswith(".json")
    if (example or saved) and (every or set(reading) - ({"analysis"} if saved else set())):
        raise InputError(
            "--all and the options for reading apply only to a file of studies; leave them out."
        )
    if saved and (given or any(settings.values())):
        raise InputError(
            "A saved analysis opens as it was saved; leave out --measure, --formula, --by, "
            "--level, --baseline-risk, --tau-prior, --prior, --bayes and --seed."
        )
    settings |= given
    outputs = Outputs(html, table, figures, figure_format, by_study, threshold)
    outputs.check(file)
    # The reader takes only the measures that can be analysed, and would not say how to get an RD.
    if measure == "RD":
        raise InputError(NO_DIFFERENCE)
    if example and measure == "review":
        raise InputError(
            "An example is not a review, and has no measure of its own; give --measure RR or OR."
        )
    with since_start(None, "Analysing"):
        if file is not None and every:
            analyses = hm.read_all(file, measure=measure, **reading)
            outputs.check(file, analyses)
            answer, writing = _analyse_all(analyses, settings, json, outputs)
        else:
            if file is None:
                result = hm.analyse(hm.datasets.load(str(example)), **settings)
            elif saved:
                result = hm.load(file, analysis=reading.get("analysis"))
            else:
                result = hm.analyse(hm.read(file, measure=measure, **reading), **settings)
            answer = result.to_json() if json else result.to_text(full=full)
            writing = outputs.write(result)
        # The files come first, since a reader that closes the pipe ends the command.
        written = list(writing)
    typer.echo(answer)
    for line in written:
        typer.echo(line, err=True)
    return None


def _list(file: str | None, reading: Reading) -> None:
    if file is None:
        lines = [f"{name}: {hm.datasets.source(name)}" for name in hm.datasets.names()]
    else:
        found = hm.list_analyses(file, **reading).itertuples()
        lines = [
            f"{row.Index}: {row.title} ({row.data}, {row.rows} rows)".replace("  ", " ")
            for row in found
        ]
    typer.echo("\n".join(terminal.bullets(lines)))


def _analysis_or_error(settings: dict[str, Any], studies: hm.Studies | str) -> hm.Analysis | str:
    try:
        return studies if isinstance(studies, str) else hm.analyse(studies, **settings)
    except InputError as error:
        return str(error)


def _analyse_all(
    analyses: Any, settings: dict[str, Any], as_json: bool, outputs: Outputs
) -> tuple[str, Iterator[str]]:
    """Analyse a whole review. Return the text to print, and an iterator that writes the files."""
    tasks = [str(each) if isinstance(each, InputError) else each for each in analyses.values()]
    prepare_machine()
    work = partial(_analysis_or_error, settings)
    fatal = "This analysis killed its worker process; run it alone, with --analysis."
    done = dict(
        run_tasks(work, tasks, description="The review's analyses", if_fatal=lambda _: fatal)
    )
    results = {key: done[number] for number, key in enumerate(analyses)}
    if all(isinstance(result, str) for result in results.values()):
        raise InputError(
            f"No analysis of this file could be run. The first stopped with: {done[0]}"
        )
    lines = overview.overview_lines(overview.findings_of_each(results), analyses.titles)
    records = {
        key: each if isinstance(each, str) else saved_form(each) for key, each in results.items()
    }
    answer = many(records, analyses.titles) if as_json else "\n".join(lines)
    return answer, outputs.write_review(results, analyses.titles)
