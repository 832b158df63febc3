"""`read`, `read_all` and `list_analyses`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, Any, TypeAlias

import pandas as pd

from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.studies.reading.analyses import (
    PREFERRED,
    SOLE,
    Analysis,
    choose,
    failed,
    table_analyses,
)
from hetmix.studies.reading.columns import Unrecognised, unused_name
from hetmix.studies.reading.formats import Content, contents
from hetmix.studies.reading.grid import Grid
from hetmix.studies.reading.options import Options, checked, hint, quoted
from hetmix.studies.reading.reviews import as_analysis
from hetmix.studies.reading.revman_csv import csv_outcomes, is_summary
from hetmix.studies.reading.revman_xml import xml_outcomes
from hetmix.studies.table import Studies, with_notes

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | IO[Any]


def read(
    source: Source,
    *,
    analysis: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    subgroup: str | None = None,
    control: str | None = None,
    treated: str | None = None,
    exposure: str | None = None,
    measure: str | None = None,
    missing: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    swap_arms: bool = False,
) -> Studies:
    """Read the studies of one meta-analysis.

    Their `notes` say which column took which role, and what was left out.

    The format and the layout are found from the content. The options are needed only where a file
    is ambiguous, and the error then names the one to give.

    Args:
        source: A path, an open file, a DataFrame, or "-" for standard input. Files may be CSV, TSV,
            xlsx, xls, ods, Stata, SPSS, R, Parquet, RevMan 5 (XML or CSV) or RevMan Web (zip or
            data rows).
        analysis: The id or title of one of several analyses, such as "1.2" or "death".
        columns: Columns by role, such as `{"events_treat": "deaths_A"}`; the rest are still
            recognised. The roles are events, nonevents, n and time, each with _treat or _control,
            or alone, beside arm or for one arm; expected; mean and sd, likewise with an arm;
            estimate, variance, se, ratio, lower and upper; labels, subgroup and analysis. "#3" is
            the third column.
        sheet: A workbook's sheet, an R file's object or an archive's file, by name or by position
            from 1.
        subgroup: The one subgroup to keep.
        control: The name of the control arm.
        treated: The name of the treated arm. Where the rows name their arms, "A,B" takes both.
        exposure: "size" or "time", for a table with both sizes and person-time.
        measure: "RR" or "OR", for estimates whose header does not say. Counts do not need it. For
            means, "MD", "SMD" or "ROM" becomes their default. "review" takes estimates in the
            review's own measure.
        missing: "drop" leaves out studies with a missing value, with a note. The default is
            "error".
        decimal: "." or ",", the decimal mark, for numbers such as 1,234.
        encoding: The code page of a text file that is not Unicode, such as "cp1250".
        swap_arms: Exchange the treated and the control arm of every study. Estimates change their
            sign.

    Returns:
        The studies. Their `cautions` are the notes that belong beside any answer.

    Raises:
        InputError: If the source cannot be read, is ambiguous, or holds an impossible value.

    Examples:
        >>> import hetmix as hm
        >>> import io
        >>> text = "drug deaths,drug n,placebo deaths,placebo n\\n3,50,9,52\\n5,80,11,79"
        >>> studies = hm.read(io.StringIO(text))
        >>> studies.arm_names, studies.events_treat.tolist()
        (('drug', 'placebo'), [3.0, 5.0])
    """
    options = checked(
        columns,
        analysis=analysis,
        sheet=sheet,
        subgroup=subgroup,
        control=control,
        treated=treated,
        exposure=exposure,
        measure=measure,
        missing=missing,
        decimal=decimal,
        encoding=encoding,
        swap_arms=swap_arms,
    )
    parts, notes = _parts(source, options)
    if len(parts) > 1 and options.analysis is None:
        names = listing(map(quoted, parts), 12)
        raise InputError(
            f"The file has tables of studies in {names}; choose with "
            f"{hint('sheet', next(iter(parts)))}."
        )
    chosen, more = choose(_analyses(parts), options.analysis)
    studies = chosen.load()
    return with_notes(studies, *more, *notes) if more or notes else studies


class Analyses(dict[str, Studies | InputError]):
    """Each analysis of a file by its id: its studies, or the error that stopped it.

    Attributes:
        titles: Each analysis's title by its id, or "" where the file gives none.
    """

    titles: dict[str, str]


def read_all(source: Source, **options: Any) -> Analyses:
    """Read every analysis of a review, a workbook, or a table of several outcomes.

    Args:
        source: Anything that `read` takes.
        **options: The options of `read`, which apply to every analysis.

    Returns:
        A dict from each analysis's id to its `Studies`, or to the `InputError` that stopped it. Its
        attribute `titles` has the titles by id. A file with one plain table gives the id "1".

    Examples:
        >>> import hetmix as hm
        >>> import io
        >>> text = "study,death_t,stroke_t,n_t,death_c,stroke_c,n_c\\nAlder,3,1,50,9,2,52"
        >>> analyses = hm.read_all(io.StringIO(text))
        >>> {name: studies.events_control.tolist() for name, studies in analyses.items()}
        {'death': [9.0], 'stroke': [2.0]}
    """
    settings = checked(**options)
    analyses = _analyses(_parts(source, settings)[0])
    if settings.analysis is not None:
        analyses = [choose(analyses, settings.analysis)[0]]
    results = Analyses()
    results.titles = {analysis.id: analysis.title for analysis in analyses}
    for analysis in analyses:
        try:
            results[analysis.id] = analysis.load()
        except InputError as error:
            results[analysis.id] = error.with_traceback(None)
    return results


def list_analyses(source: Source, **options: Any) -> pd.DataFrame:
    """The analyses of a file, indexed by the id that `read` takes as `analysis`.

    Args:
        source: Anything that `read` takes.
        **options: The options of `read`.

    Returns:
        The columns `title`, `data` ("counts", "estimates", "continuous", "one arm" or "other") and
        `rows`.

    Examples:
        >>> import hetmix as hm
        >>> import io
        >>> text = "study,outcome,ai,n1i,ci,n2i\\nAlder,death,3,50,9,52\\nAlder,nausea,20,50,10,52"
        >>> hm.studies.list_analyses(io.StringIO(text)).index.tolist()
        ['death', 'nausea']
    """
    analyses = _analyses(_parts(source, checked(**options))[0])
    rows = [(analysis.id, analysis.title, analysis.data, analysis.rows) for analysis in analyses]
    return pd.DataFrame(rows, columns=["analysis", "title", "data", "rows"]).set_index("analysis")


def _parts(source: Source, options: Options) -> tuple[dict[str, list[Analysis]], list[str]]:
    """The analyses in each sheet or other part of the source, and a note on the choice of part."""
    found = contents(source, options)
    grids = [content for content in found if isinstance(content, Grid)]
    parts: dict[str, list[Analysis]] = {}
    failures: dict[str, InputError] = {}
    for content in found if options.sheet is None else [_sheet(grids, options.sheet)]:
        name = unused_name(
            content.name if isinstance(content, Grid) else "review", {*parts, *failures}
        )
        try:
            parts[name] = _analyses_in(
                content, grids, options, alone=len(found) == 1 or options.sheet is not None
            )
        except Unrecognised as error:
            if isinstance(content, Grid) and (
                len(found) == 1 or (content.rows and not is_summary(content))
            ):
                failures[name] = error
        except InputError as error:
            # A sheet that is ambiguous may be the one that the user wants, so it still counts as a
            # table.
            parts[name] = [failed(SOLE, error)]
            if len(found) == 1 or options.sheet is not None:
                raise
    if not parts:
        raise _nothing_found(failures)
    usual = {
        name: analyses
        for name, analyses in parts.items()
        if any(analysis.data in PREFERRED[:2] for analysis in analyses)
    }
    if usual and len(usual) < len(parts):
        others = [name for name in parts if name not in usual]
        return usual, [
            f"The table is that in {listing(map(quoted, usual))}; for the means or the one arm in "
            f"{listing(map(quoted, others))}, give {hint('sheet', others[0])}."
        ]
    passed = (
        f"; no table of studies was recognised in {listing(map(quoted, failures))}"
        if failures
        else ""
    )
    chosen = bool(failures) or (options.sheet is not None and len(grids) > 1)
    return parts, [f"The table is that in {listing(map(quoted, parts))}{passed}."] if chosen else []


def _nothing_found(failures: Mapping[str, InputError]) -> InputError:
    if not failures:
        return InputError("The file is empty; give a header and one row per study.")
    name, error = next(iter(failures.items()))
    others = (
        f" That is for {quoted(name)}; choose another of {listing(map(quoted, failures))} with "
        f"{hint('sheet')}."
    )
    return InputError(f"{error}{others if len(failures) > 1 else ''}")


def _sheet(grids: Sequence[Grid], wanted: str) -> Grid:
    named = [grid for grid in grids if grid.name]
    if not named:
        raise InputError(f"The source has no sheets; leave out {hint('sheet', wanted)}.")
    matches = [grid for grid in named if grid.name == wanted]
    matches = matches or [
        grid for grid in named if grid.name.strip().casefold() == wanted.strip().casefold()
    ]
    matches = matches or [grid for position, grid in enumerate(named, 1) if str(position) == wanted]
    if not matches:
        names = listing((quoted(grid.name) for grid in named), 12)
        raise InputError(
            f"There is no sheet {quoted(wanted)}; choose from {names}, or count them from 1."
        )
    return matches[0]


def _analyses_in(
    content: Content, grids: Sequence[Grid], options: Options, *, alone: bool
) -> list[Analysis]:
    if isinstance(content, bytes):
        outcomes = xml_outcomes(content, options.encoding)
    elif is_summary(content):
        raise Unrecognised(
            "The table holds a review's pooled results, not its studies; give the zip or its "
            "data-rows file."
        )
    elif (found := csv_outcomes(content, grids)) is not None:
        outcomes = found
    else:
        return table_analyses(content, options, alone=alone)
    if options.columns:
        raise InputError(
            "A RevMan file fixes the roles of its columns; leave out columns (--column)."
        )
    if not outcomes:
        raise InputError("The review holds no analysis; give one with a binary outcome.")
    return [as_analysis(outcome, options) for outcome in outcomes]


def _analyses(parts: Mapping[str, list[Analysis]]) -> list[Analysis]:
    """All analyses, with the sheet's name in the id if more than one sheet has any."""
    analyses = []
    taken = set[str]()
    for name, found in parts.items():
        for analysis in found:
            full = (
                analysis.id
                if len(parts) == 1
                else name
                if analysis.id == SOLE and len(found) == 1
                else f"{name}: {analysis.id}"
            )
            analyses.append(replace(analysis, id=unused_name(full, taken)))
            taken.add(analyses[-1].id)
    return analyses
