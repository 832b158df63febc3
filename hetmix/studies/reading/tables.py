"""From a grid to a table: finding the header under any title, in up to three rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile, zip_longest
from typing import NamedTuple, NoReturn

import pandas as pd

from hetmix._text.errors import InputError
from hetmix._text.words import counted
from hetmix.studies.reading import cells, headers, limits
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.arms import is_control
from hetmix.studies.reading.cells import Cell
from hetmix.studies.reading.columns import Column, Layout, Unrecognised, describe
from hetmix.studies.reading.grid import Grid
from hetmix.studies.reading.layouts import find_layout, find_other_layout
from hetmix.studies.reading.options import MEAN_ROLES, Options, column_hint, quoted
from hetmix.studies.reading.outcomes import SeveralOutcomes
from hetmix.studies.reading.single_arm import IF_ONE_ARM, MaybeTwoArms, rows_may_be_arms

_SAMPLE = 12
_SEARCHED = 2_000  # rows, for a header past the limit
_SHARE = re.compile(r"\W*(?:proportion|prop|rate|risk|fraction|share|per \d+.*)\W*", re.I)


class Header(NamedTuple):
    """The titles in the grid's rows from `start` up to `end`.

    If the two are equal, the table has no header.
    """

    start: int
    end: int
    titles: list[str]


@dataclass(frozen=True)
class Table:
    """The cells under a header, column by column, and where each row stands in the file."""

    columns: Sequence[Column]
    cells: Sequence[Sequence[Cell]]
    layout: Layout
    lines: Sequence[int]
    unit: str = "line"
    delimiter: str | None = None
    notes: Sequence[str] = ()
    frame: pd.DataFrame | None = field(default=None, repr=False)
    widths: Sequence[int] = ()
    """For text whose rows differ in length, how many cells each has."""

    def row(self, index: int) -> list[Cell]:
        return [column[index] for column in self.cells]

    def row_name(self, index: int, label: str = "") -> str:
        """A row as its user would look for it: "row 3 (Smith 2001, line 7)"."""
        line = self.lines[index]
        number = index + 1 if self.unit else line - 1
        details = [quoted(label)[1:-1]] if label not in ("", str(number)) else []
        if line != number + 1:
            details.append(f"{self.unit} {line}")
        return f"row {number}" + (f" ({', '.join(details)})" if details else "")


def find_table(grid: Grid, options: Options) -> Table:
    """The first table in the grid whose header has a known layout."""
    if not grid.rows:
        raise Unrecognised("The table is empty; give a header and one row per study.")
    try:
        return _of_any_layout(grid, options)
    except Unrecognised as error:
        if len(grid.rows) <= limits.HEADER_ROWS:
            raise
        limit = f"The header must be within the first {limits.HEADER_ROWS} rows"
        fix = "delete the rows above it"
        if (at := _late_header(grid)) is not None:
            place = f"{grid.unit or 'line'} {grid.lines[at]}"
            raise Unrecognised(f"{limit}, but seems to be in {place}; {fix}.") from None
        if not _has_values(grid.rows[1 : limits.HEADER_ROWS + 1], least=1):
            raise Unrecognised(f"{error} {limit}; if it is lower, {fix}.") from None
        raise


def _late_header(grid: Grid) -> int | None:
    """A row past the limit that looks like a header, if no row within the limit does."""
    for at, row in enumerate(grid.rows[:_SEARCHED]):
        titles = [cells.text(cell) for cell in row[:200]]
        mapped = "expected" in map(headers.squeezed, titles)
        if (mapped or _is_lower_header(row)) and _has_values(grid.rows[at + 1 : at + 4]):
            return at if at >= limits.HEADER_ROWS else None
    return None


def _of_any_layout(grid: Grid, options: Options) -> Table:
    try:
        return _of_events_or_estimates(grid, options)
    except Unrecognised as unrecognised:
        try:
            table = _of_means_or_one_arm(grid, options)
        except MaybeTwoArms:
            raise Unrecognised(f"{unrecognised} {IF_ONE_ARM}") from None
        except SeveralOutcomes:
            raise
        except InputError as error:
            raise Unrecognised(str(error)) from None
        if table is None:
            raise
        return table


def _of_means_or_one_arm(grid: Grid, options: Options) -> Table | None:
    for header in _headers(grid):
        columns = describe(header.titles, grid.rows[header.end : header.end + _SAMPLE])
        if not _has_values(grid.rows[header.end : header.end + 3], least=1):
            continue
        try:
            layout = find_other_layout(columns, options)
        except Unrecognised:
            continue
        titles = [column.title for column in layout.values.values()] if layout else []
        if layout and not _is_data(titles, header.titles):
            _refuse_percentages(grid, header, layout)
            table = _table(grid, header, columns, layout)
            doubtful = layout.one_arm and options.columns.get("arm") != ""
            if doubtful and rows_may_be_arms(columns, table.cells, layout):
                raise MaybeTwoArms
            return table
    return None


def _of_events_or_estimates(grid: Grid, options: Options) -> Table:
    failures: list[tuple[tuple[bool, int, int], InputError]] = []
    for header in _headers(grid):
        start, end, titles = header
        columns = describe(titles, grid.rows[end : end + _SAMPLE])
        try:
            layout = find_layout(columns, options)
        except InputError as error:
            is_question = not isinstance(error, Unrecognised)
            is_final = end - start < 2 or isinstance(error, SeveralOutcomes)
            if is_question and is_final and _has_values(grid.rows[end : end + 1]):
                raise
            failures.append(((is_question, sum(map(bool, titles)), -start), error))
            continue
        # A row of data is no header, and a convention does not overrule a doubt about the names
        # above this row.
        doubted = layout.arms.assumed and any(is_question for (is_question, *_), _ in failures)
        if not doubted and not _is_data(
            [column.title for column in layout.values.values()], titles
        ):
            if layout.arms.assumed and grid.captions:
                layout = _by_captions(grid, columns, layout, options)
            _refuse_percentages(grid, header, layout)
            return _table(grid, header, columns, layout)
    return _without_header(grid, options) or _give_up(grid, failures)


def _by_captions(grid: Grid, columns: list[Column], layout: Layout, options: Options) -> Layout:
    """The layout by the variable labels, if they name the arms that the titles only number."""
    used = {column.index for column in layout.values.values()}
    captioned = [
        replace(column, title=grid.captions.get(column.name) or column.title)
        if column.index in used
        else column
        for column in columns
    ]
    with suppress(InputError):
        named = find_layout(captioned, options)
        indexes = {column.index for column in named.values.values()}
        if named.values.keys() == layout.values.keys() and indexes == used:
            return named
    return layout


def _is_data(chosen: Sequence[str], titles: Sequence[str]) -> bool:
    """Whether the chosen titles are values, and the row not just a numbering of the columns."""
    if not any(map(cells.is_value, chosen)) or not all(
        cells.is_value(t) or cells.is_missing(t) for t in chosen
    ):
        return False
    steps = {cells.number(title) - at for at, title in enumerate(titles) if title}
    return steps not in ({-1}, {0}, {1}) and not any(
        headers.squeezed(title) in v.LABELS for title in titles[:1]
    )


def _without_header(grid: Grid, options: Options) -> Table | None:
    """The table, if its first row is already a study."""
    start = len(list(takewhile(lambda row: len(row) - row.count("") < 2, grid.rows)))
    first = [cells.text(cell) for cell in grid.rows[start]] if start < len(grid.rows) else []
    values = list(filter(cells.is_value, first))
    titled = (
        sum(bool(headers.parse(text).count) for text in first if not cells.is_missing(text)) > 1
    )
    if (
        len(values) < 2 - any(map(cells.is_missing, filter(None, first)))
        or titled
        or not _is_data(values, first)
    ):
        return None
    sample = grid.rows[start : start + _SAMPLE]
    header = Header(start, start, [""] * max(map(len, sample)))
    columns = describe(header.titles, sample)
    if not any(options.columns.values()):
        raise Unrecognised(
            f"The table has no header, since its first row ({quoted(', '.join(first))}) holds "
            'numbers; add one, or name the columns by position, "#2" being the second, as in '
            f"{column_hint('events_treat')}, with the roles "
            "events_treat, n_treat, events_control and n_control."
        )
    try:
        layout = find_layout(columns, options)
    except Unrecognised:
        # Without titles nothing shows what the other columns hold, so one arm must be stated.
        stated = options.columns.get("arm") == "" or options.columns.keys() & set(MEAN_ROLES)
        if not stated or (other := find_other_layout(columns, options)) is None:
            raise
        layout = other
    return _table(grid, header, columns, layout)


def _refuse_percentages(grid: Grid, header: Header, layout: Layout) -> None:
    """Whole percentages pass for counts, so look for their signs in the header and the units."""
    below = takewhile(
        lambda row: not any(map(cells.is_value, row[:200])), grid.rows[header.end : header.end + 3]
    )
    rows = [*grid.rows[header.start : header.end], *below]
    for role, column in layout.values.items():
        bracketed = any(
            isinstance(cell, str) and cell[:1].isdigit() and cell.endswith(")")
            for cell in column.sample
        )
        if (
            role.split("_")[0] not in ("events", "nonevents", "n")
            or column.piece is not None
            or bracketed
        ):
            continue
        for at, row in enumerate(rows):
            text = cells.text(row[column.index]) if column.index < len(row) else ""
            if headers.is_percentage(text) or (at and _SHARE.fullmatch(text)):
                place = f"{grid.unit or 'line'} {grid.lines[header.start + at]}"
                raise InputError(
                    f"The {'units row' if at else 'header'} ({place}) has {quoted(text)} for "
                    f"column {quoted(column.name)}, so it holds percentages or rates; give the "
                    "counts themselves."
                )


def _give_up(grid: Grid, failures: Sequence[tuple[tuple[bool, int, int], InputError]]) -> NoReturn:
    if not failures or not any(
        cells.is_value(cell) for row in grid.rows[1 : limits.HEADER_ROWS] for cell in row[:200]
    ):
        first = ", ".join(cells.text(cell) for cell in grid.rows[0][:20])
        raise Unrecognised(
            f"The table is empty, or has no numbers, below {quoted(first)}; give one row per study."
        )
    raise max(failures, key=lambda failure: failure[0])[1]


def _has_values(rows: Sequence[Sequence[Cell]], least: int = 2) -> bool:
    return any(sum(map(cells.is_value, row[:200])) >= least for row in rows)


def _headers(grid: Grid) -> Iterator[Header]:
    """Rows that could be the header, in order.

    A pair of rows is tried before the upper one alone.
    """
    rows = grid.rows
    valued = 0
    for at, row in enumerate(rows[: limits.HEADER_ROWS]):
        if at and _has_values([row]):
            # A header below several rows of data would be that of a second table.
            if (valued := valued + 1) > 2:
                return
            continue
        titles = [cells.text(cell) for cell in row]
        below = rows[at + 1 : at + 1 + _SAMPLE]
        if below and sum(map(bool, titles)) >= 2 and _is_lower_header(below[0]):
            middle = [cells.text(cell) for cell in below[0]]
            if len(below) > 1 and _is_lower_header(below[1]):
                # Outcomes may stand over arms, which stand over events and totals.
                inner = _joined(middle, [cells.text(cell) for cell in below[1]])
                if any(inner.count(title) > 1 for title in inner if title):
                    yield Header(at, at + 3, _joined(titles, inner))
            yield Header(at, at + 2, _joined(titles, middle))
        # R's write.table gives the column of row names no title.
        if (
            grid.delimiter
            and below
            and all(len(other) == len(row) + 1 and other[-1] != "" for other in below)
        ):
            firsts = [cells.text(other[0]) for other in below]
            if grid.delimiter != "," or firsts == [
                str(number) for number in range(1, len(below) + 1)
            ]:
                titles = ["", *titles]
        yield Header(at, at + 1, titles)


def _is_lower_header(row: Sequence[Cell]) -> bool:
    if any(map(cells.is_value, row[:200])):
        return False
    titles = [cells.text(cell) for cell in row if not cells.is_missing(cell)]
    return sum(bool(_says_something(title) or headers.effect_role(title)) for title in titles) >= 2


def _says_something(title: str) -> bool:
    parts = headers.parse(title)
    return bool(parts.count or parts.arm)


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """One title from two.

    An upper title spans the blank cells to its right, as a merged cell does.
    """
    titles = []
    span = ""
    names_arms = any(map(is_control, upper))
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    for (above, below), (next_above, next_below) in zip(pairs, [*pairs[1:], ("", "")], strict=True):
        span = above or span
        top = headers.parse(above)
        bottom = headers.parse(below)
        effect = headers.effect_role(above) in (
            "estimate",
            "ratio",
            "se",
            "variance",
        ) and not headers.effect_role(below)
        numbered = names_arms and (bottom.arm or "").isdigit()
        complete = bottom.count and bottom.arm and not numbered and lower.count(below) == 1
        over_a_size = not next_above and headers.parse(next_below).count in ("n", "number", "time")
        if not below or (top.count and top.arm and not over_a_size) or effect or above == below:
            titles.append(above)
        elif not complete and (_says_something(below) or lower.count(below) > 1):
            titles.append(f"{span} {below}".strip())
        elif headers.effect_role(below) in ("lower", "upper") and headers.level_named(span) != 95:
            titles.append(f"{below} {headers.level_named(span)}%")
        else:
            titles.append(above if below.startswith(("(", "[")) and above else below)
    return titles


def _table(grid: Grid, header: Header, columns: list[Column], layout: Layout) -> Table:
    start, end, _ = header
    rows = grid.rows[end:]
    lines = grid.lines[end:]
    notes = list(grid.notes)
    if start:
        notes.append(f"Left out {counted(start, 'row', 'rows')} above the header.")
    if start == end:
        notes.append("The table has no header, so its first row is read as a study.")
    above = grid.lines[end - 1] if end else grid.lines[0] - 1
    if blank := (lines[-1] - above - len(lines) if lines else 0):
        broken = any(
            isinstance(cell, str) and "\n" in cell for row in grid.rows[start:] for cell in row
        )
        if not (broken and grid.delimiter):
            notes.append(f"Left out {counted(blank, 'blank row', 'blank rows')}.")
    width = len(columns)
    widths = list(map(len, rows)) if grid.delimiter else []
    ragged = bool(widths) and not min(widths) == max(widths) == width
    if ragged:
        widths = [
            size if size <= width or any(row[width:]) else width
            for row, size in zip(rows, widths, strict=True)
        ]
    by_column: list[Sequence[Cell]] = list(
        zip_longest(*(row[:width] for row in rows), fillvalue="")
    )
    by_column += [[""] * len(rows)] * (width - len(by_column))
    typed = (
        grid.frame
        if grid.frame is not None and (start, end) == (0, grid.frame.columns.nlevels)
        else None
    )
    return Table(
        columns,
        by_column,
        layout,
        lines,
        grid.unit,
        grid.delimiter,
        notes,
        typed,
        widths if ragged else (),
    )
