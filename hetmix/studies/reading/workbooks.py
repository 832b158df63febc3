"""The sheets of workbooks: .xlsx through openpyxl, and .xls and .ods through calamine."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hetmix._text.errors import InputError
from hetmix._text.words import counted
from hetmix.studies.reading import cells, limits
from hetmix.studies.reading.cells import Cell
from hetmix.studies.reading.grid import Grid, as_cell, from_rows

_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')


class Merge(NamedTuple):
    """The first column of a merged range, from 0, and its first and last rows, from 1."""

    column: int
    top: int
    bottom: int


def xlsx_sheets(data: bytes, archive: zipfile.ZipFile) -> list[Grid]:
    """Each sheet of an .xlsx file, which is also given as an open archive."""
    import openpyxl

    for member in archive.infolist():
        # Counting the rows of a large sheet in its raw XML is far quicker than reading them.
        if member.filename.startswith("xl/worksheets/") and member.file_size > 10 * limits.ROWS:
            limits.check_shape(archive.read(member).count(b"</row>"))
    merges = _xlsx_merges(archive)
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )
    grids = []
    for sheet in book.worksheets:
        # Some programs record a wrong extent, which would cut rows off without a word.
        sheet.reset_dimensions()
        grids.append(
            _grid(sheet.title, sheet.iter_rows(values_only=True), merges.get(sheet.title, []))
        )
    book.close()
    return grids


def _xlsx_merges(archive: zipfile.ZipFile) -> dict[str, list[Merge]]:
    """The merged ranges by sheet, which openpyxl gives only for a workbook held in memory."""
    from defusedxml.ElementTree import fromstring
    from openpyxl.utils import column_index_from_string

    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {
        link.get("Id"): posixpath.join("xl", link.get("Target", "")).lstrip("/") for link in links
    }
    merges = {}
    for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        path = next((paths.get(value) for key, value in sheet.items() if key.endswith("}id")), None)
        ranges = _MERGE.findall(archive.read(path)) if path in archive.namelist() and path else []
        merges[sheet.get("name")] = [
            Merge(column_index_from_string(letters.decode()) - 1, int(top), int(bottom))
            for letters, top, bottom in ranges
        ]
    return merges


def other_sheets(data: bytes) -> list[Grid]:
    """Each sheet of an .xls or .ods file."""
    from python_calamine import CalamineWorkbook, PasswordError

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise InputError("The workbook is protected by a password; save it without one.") from None
    grids = []
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        limits.check_shape(last_row + 1, last_column + 1)
        merges = [
            Merge(left, top + 1, bottom + 1)
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()
        ]
        grids.append(_grid(name, sheet.to_python(skip_empty_area=False), merges))
    return grids


def _grid(name: str, rows: Iterable[Sequence[Any]], merges: Sequence[Merge]) -> Grid:
    grid = from_rows(_trimmed(rows), name=name, unit="sheet row")
    downward = [merge for merge in merges if merge.bottom > merge.top]
    return _filled(grid, downward) if downward else grid


def _trimmed(rows: Iterable[Sequence[Any]]) -> Iterator[tuple[int, list[Cell]]]:
    """Numbered rows without the empty cells that formatting leaves at their ends."""
    for line, row in enumerate(rows, 1):
        if line > 1 << 20:
            limits.check_shape(line)
        end = 0 if row.count(None) == len(row) else len(row)
        while end and row[end - 1] in (None, ""):
            end -= 1
        yield line, [as_cell(value) for value in row[:end]]


def _filled(grid: Grid, merges: Sequence[Merge]) -> Grid:
    """A merged cell's value stands in each of its rows that holds anything else."""
    rows = {line: list(row) for line, row in zip(grid.lines, grid.rows, strict=True)}
    among_numbers = set()
    for merge in merges:
        first = rows.get(merge.top, [])
        if merge.column >= len(first) or first[merge.column] == "":
            continue
        for line in rows.keys() & range(merge.top + 1, min(merge.bottom, grid.lines[-1]) + 1):
            row = rows[line]
            if any(map(cells.is_value, row)):
                among_numbers.add(merge)
            row += [""] * (merge.column + 1 - len(row))
            row[merge.column] = first[merge.column]
    note = f"Filled down {counted(len(among_numbers), 'merged cell', 'merged cells')}."
    return replace(grid, rows=list(rows.values()), notes=[note] if among_numbers else [])
