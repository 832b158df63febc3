"""The command `hetmix read`."""

from collections.abc import Iterable, Iterator
from typing import Annotated

import pandas as pd
import typer

from hetmix._text.display import number, wrapped
from hetmix._text.errors import InputError
from hetmix._text.numbers import figure
from hetmix._text.spelling import spelled
from hetmix._text.words import counted
from hetmix.cli.reading_options import Reading, measure_named, text_option, with_reading_options
from hetmix.studies import reading as reader
from hetmix.studies.kinds import COUNTED, KIND_WORDS, TWO_ARMS
from hetmix.studies.overview import arms_line, crude_ratio, measure_note, reviews_measure
from hetmix.studies.table import Studies

_ROWS = 10
_LABEL_WIDTH = 32


@with_reading_options
def read(
    file: Annotated[
        str, typer.Argument(help="A table of studies, a review, or - for standard input.")
    ],
    measure: Annotated[
        str | None, text_option("The measure of the crude ratio.", "RR|OR|review")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Show every analysis of FILE.")] = False,
    *,
    reading: Reading,
) -> None:
    """Show how a file is understood, without fitting anything."""
    measure = measure_named(measure)
    if not every:
        return typer.echo(_described(reader.read(file, measure=measure, **reading), measure))
    analyses = reader.read_all(file, measure=measure, **reading)
    if all(isinstance(each, InputError) for each in analyses.values()):
        raise InputError(
            "No analysis of this file could be read. The first stopped with: "
            f"{next(iter(analyses.values()))}"
        )
    blocks = [
        _section(f"Analysis {name} was not read", [str(each)])
        if isinstance(each, InputError)
        else f"Analysis {name}\n{_described(each, measure)}"
        for name, each in analyses.items()
    ]
    return typer.echo("\n\n\n".join(blocks))


def _described(studies: Studies, measure: str | None) -> str:
    measure = (
        (reviews_measure(studies) if measure == "review" else measure) or studies.measure or "RR"
    )
    heading = [
        studies.title,
        f"{counted(studies.k)}: {KIND_WORDS[studies.kind]}",
        arms_line(studies, measure),
    ]
    heading += [_crude_line(studies, measure), measure_note(studies, measure)]
    covariates = ", ".join(studies.covariates.columns)
    notes = [note for note in studies.notes if note not in studies.cautions]
    blocks = [
        "\n".join(wrapped(line) for line in heading if line),
        _section("Be careful", studies.cautions),
        "\n".join(_table(studies)),
        _section(
            "How it was read", [*notes, f"Covariates: {covariates}."] if covariates else notes
        ),
    ]
    return "\n\n".join(filter(None, blocks))


def _section(title: str, sentences: Iterable[str]) -> str:
    # An option that is broken at its hyphen cannot be copied.
    bullets = [
        wrapped(text, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
        for text in sentences
    ]
    return "\n".join([title, *bullets]) if bullets else ""


def _crude_line(studies: Studies, measure: str) -> str | None:
    if studies.kind not in TWO_ARMS:
        return None
    measure = "rate ratio" if studies.kind == "person_time" else measure
    ratio = figure(crude_ratio(studies, measure))
    return f"Crude {measure} of the totals: {ratio} (a check, not a pooled estimate)."


def _table(studies: Studies) -> Iterator[str]:
    """Lay out the first rows under the names of their roles, and the totals of all rows."""
    numbers = studies.to_frame().drop(columns=["labels", *studies.covariates.columns])
    rows = [["study", *numbers.columns]]
    labels = map(spelled, studies.labels[:_ROWS])
    for label, values in zip(labels, numbers.itertuples(index=False), strict=False):
        short = label if len(label) <= _LABEL_WIDTH else f"{label[: _LABEL_WIDTH - 3]}..."
        rows.append([short, *map(_cell, values)])
    if studies.k > _ROWS:
        rows.append([f"and {studies.k - _ROWS:,} more", *("" for _ in numbers)])
    if studies.kind in COUNTED:
        rows.append(["Total", *(_cell(numbers[role].sum()) for role in numbers)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *entries in rows:
        padded = (entry.rjust(width) for entry, width in zip(entries, widths[1:], strict=True))
        yield "  ".join([label.ljust(widths[0]), *padded]).rstrip()


def _cell(value: float) -> str:
    return str(value) if pd.api.types.is_integer(value) else number(value)
