"""Which rows are studies.

Headings, footnotes and totals are not; a study with a missing value is an error.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading.options import Options, hint, quoted
from hetmix.studies.reading.totals import Totals, find_totals
from hetmix.studies.reading.values import Values

_DATED = re.compile(r"(?<!\d)(?:19|20)\d\d[a-z]?\)?$|et al")
_HEADING = re.compile(
    r"^\d+\.\d|:|\b(?:before|after|since|until|from|pre|post|studies|trials|published|source)\b",
    re.I,
)


@dataclass
class Screened:
    """The rows that are studies, the heading above each (if any), and notes on the others."""

    rows: list[int] = field(default_factory=list)
    headings: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def screen(
    values: Values, rows: Sequence[int], options: Options, *, all_studies: bool = False
) -> Screened:
    """Sort these rows.

    With `all_studies`, the format has told already that none is a heading or a total.
    """
    numbers = np.array([column[rows] for column in values.numbers.values()]).T
    unread = np.isnan(numbers)
    needed = unread[:, _needed(values)].any(axis=1).tolist()
    all_studies = all_studies or values.table.layout.own
    totals = Totals(set(), [], []) if all_studies else find_totals(values, rows)
    result = Screened(cautions=totals.cautions)
    heading = ""
    left: dict[str, list[int]] = {"heading": [], "total": [], "missing": []}
    for at, row in enumerate(rows):
        if at in totals.rows:
            left["total"].append(row)
        elif (
            needed[at]
            and not all_studies
            and unread[at].all()
            and _is_heading(values, row, first=at == 0)
        ):
            left["heading"].append(row)
            heading = next((cells.text(cell) for cell in values.table.row(row) if cell != ""), "")
        elif needed[at]:
            _refuse_unread(values, row, options)
            left["missing"].append(row)
        else:
            result.rows.append(row)
            if heading:
                result.headings[row] = heading
    result.notes = [*_left_out(values, left), *totals.notes, *_ragged(values, result.rows)]
    if unnamed := [values.row_name(row) for row in result.rows if row in values.continued]:
        result.notes.append(
            f"A blank label was taken to repeat the one above, in {listing(unnamed)}."
        )
    return result


def _needed(values: Values) -> list[bool]:
    """The roles that no study may lack. The others serve only as checks."""
    roles = values.numbers.keys()

    def spare(role: str) -> bool:
        if role in ("lower", "upper"):
            return "se" in roles or "variance" in roles
        arm = role.removeprefix("nonevents")
        return arm != role and {f"events{arm}", f"n{arm}"} <= roles

    return [not spare(role) for role in roles]


def _is_heading(values: Values, row: int, first: bool) -> bool:
    """A row without numbers is a heading, a footnote or units, unless it looks like a study's."""
    entries = [column[row] for column in values.cells.values()]
    filled = [cell for cell in values.table.row(row) if cell != ""]
    if not first and _repeats_header(values, row):
        return True
    label = "" if row in values.continued and len(filled) == 1 else values.labels[row]
    if not any(entries) and values.continued.get(row + 1) == row:
        return True
    if _DATED.search(label) and not _HEADING.search(label):
        return False
    if any(cell != "" and cells.is_missing(cell) for cell in entries):
        nameless = cells.is_missing(label) and "labels" in values.table.layout.keys
        return (
            first
            and not any(map(cells.is_value, filled))
            and (nameless or not all(map(cells.is_missing, entries)))
        )
    if any(entries):
        units = first and not any(map(cells.is_value, filled))
        return (
            units
            or len(filled) == 1
            or bool(re.match(r"\W|notes?\b|.*:", cells.text(filled[0]), re.I))
        )
    keys = [
        values.table.cells[c.index][row]
        for role, c in values.table.layout.keys.items()
        if role != "labels" and role != "arm"
    ]
    return len(filled) - sum(key != "" for key in keys) <= 1 and not any(
        map(cells.is_number, filled[-1:])
    )


def _repeats_header(values: Values, row: int) -> bool:
    """Whether the row is the header once more.

    Another header would give the rows below it other meanings.
    """
    pairs = [
        (cells.text(values.table.cells[c.index][row]), c.title)
        for c in values.table.layout.values.values()
    ]
    if all(typed and title.endswith(typed) for typed, title in pairs):
        return True
    if all(typed and not cells.is_missing(typed) for typed, _ in pairs) and any(
        headers.parse(typed).count for typed, _ in pairs
    ):
        raise InputError(
            f"R{values.row_name(row)[1:]} looks like the header of a second table; give each "
            "table its own file."
        )
    return False


def _refuse_unread(values: Values, row: int, options: Options) -> None:
    _refuse_long(values, row)
    needed = [role for role, need in zip(values.numbers, _needed(values), strict=True) if need]
    unread = [role for role in needed if np.isnan(values.numbers[role][row])]
    for role in unread:
        cell = values.cells[role][row]
        if not cells.is_missing(cell):
            date = re.match(r"\d{4}-\d\d-\d\d|\d+-[A-Z][a-z]{2}$|[A-Z][a-z]{2}-\d+$", str(cell))
            fix = (
                "a spreadsheet may have made a date of it, so format the column as text and type "
                "it again"
            )
            raise values.error(
                row,
                role,
                f"{quoted(cell)} is not a number; "
                f"{fix if date else 'correct it or remove the row'}",
            )
    if options.missing != "drop":
        cell = values.cells[unread[0]][row]
        shown = f" ({quoted(cell)})" if isinstance(cell, str) and cell else ""
        fix = f"fill it in, or leave out such rows with {hint('missing', 'drop')}"
        raise values.error(row, unread[0], f"the value is missing{shown}; {fix}")


def _refuse_long(values: Values, row: int) -> None:
    table = values.table
    if table.widths and table.widths[row] > len(table.columns):
        raise InputError(
            f"R{values.row_name(row)[1:]} has {table.widths[row]} cells and the header "
            f"{len(table.columns)}; put quotation marks round any label or number that holds "
            f"{table.delimiter!r}, or complete the header."
        )


def _ragged(values: Values, rows: Sequence[int]) -> list[str]:
    """A row of the wrong length may have its numbers under the wrong titles."""
    table = values.table
    if not table.widths:
        return []
    for row in rows:
        _refuse_long(values, row)
    titled = max(column.index for column in table.columns if column.title) + 1
    short = [values.row_name(row) for row in rows if table.widths[row] < titled]
    if not short:
        return []
    return [
        f"Fewer cells than the header has stand in {listing(short)}; the last were taken as blank."
    ]


def _left_out(values: Values, left: dict[str, list[int]]) -> list[str]:
    nouns = {
        "heading": ("heading or note", "headings or notes"),
        "total": ("row of totals", "rows of totals"),
        "missing": ("row with a missing value", "rows with missing values"),
    }
    return [
        f"Left out {counted(len(rows), *nouns[why])}: {listing(map(values.row_name, rows), 12)}."
        for why, rows in left.items()
        if rows
    ]
