"""The numbers of a table, read with one decimal mark for the whole file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.studies.reading import cells
from hetmix.studies.reading.cells import Cell
from hetmix.studies.reading.columns import Column
from hetmix.studies.reading.options import Options, hint, quoted
from hetmix.studies.reading.tables import Table

_DITTO = frozenset({'"', "''", "”", "〃", "-", "–", "ditto", "idem"})


@dataclass(frozen=True)
class Values:
    """A table's cells and numbers by role. A number is NaN where its cell is missing or is not one.

    `continued` has the rows whose label is blank, each with the row above on which that label is
    written.
    """

    table: Table
    cells: Mapping[str, Sequence[Cell]]
    numbers: Mapping[str, Floats]
    labels: Sequence[str]
    mark: str
    notes: Sequence[str]
    continued: Mapping[int, int]

    def sources(self, column: Column) -> Mapping[int, int]:
        """The rows that fill a column's blanks, if it is written once a study like the label."""
        entries = self.table.cells[column.index]
        return self.continued if all(entries[row] == "" for row in self.continued) else {}

    def filled(self, column: Column) -> list[Cell]:
        """The column's cells, filled down from those rows."""
        entries = self.table.cells[column.index]
        sources = self.sources(column)
        return [entries[sources.get(row, row)] for row in range(len(entries))]

    def row_name(self, index: int) -> str:
        return self.table.row_name(index, self.labels[index])

    def error(self, index: int, role: str, fault: str) -> InputError:
        layout = self.table.layout
        column = layout.values.get(role) or layout.keys[role]
        return InputError(f"R{self.row_name(index)[1:]}, column {quoted(column.name)}: {fault}.")


def read_values(table: Table, options: Options) -> Values:
    """Parse the columns that have a role."""
    taken = {
        role: column.take(table.cells[column.index]) for role, column in table.layout.values.items()
    }
    mark, notes = (options.decimal, []) if options.decimal else _decimal_mark(table, taken)
    numbers = {role: cells.numbers(column, mark) for role, column in taken.items()}
    labels = _labels(table)
    continued = _continued(table, labels, taken)
    labels = [labels[continued.get(row, row)] for row in range(len(labels))]
    return Values(table, taken, numbers, labels, mark, notes, continued)


def extents(numbers: Mapping[str, Floats]) -> list[Floats]:
    """The columns of sizes or of person-time."""
    return [column for role, column in numbers.items() if role.split("_")[0] in ("n", "time")]


def _continued(
    table: Table, labels: Sequence[str], taken: Mapping[str, Sequence[Cell]]
) -> dict[int, int]:
    """A study's name is often typed on its first row alone.

    A row with another year is a study without a name.
    """
    if all(labels) or table.layout.own:
        return {}
    long = "arm" in table.layout.keys
    years = [table.cells[column.index] for column in table.columns if column.is_year and not long]
    continued = {}
    head = None
    for row, label in enumerate(labels):
        if label:
            head = row
            continue
        has_entries = any(column[row] != "" for column in taken.values())
        if (
            head is not None
            and has_entries
            and all(year[row] in ("", year[head]) for year in years)
        ):
            continued[row] = head
    return continued


def _labels(table: Table) -> list[str]:
    column = table.layout.keys.get("labels")
    if column is None:
        return [""] * len(table.lines)
    labels = [cells.text(cell) for cell in table.cells[column.index]]
    if table.layout.own:
        return labels
    if all(label.endswith(".0") and label[:-2].isdigit() for label in labels):
        return [label[:-2] for label in labels]
    return ["" if label.casefold() in _DITTO else label for label in labels]


def _separated(column: Iterable[Cell]) -> list[str]:
    return [
        cell for cell in column if isinstance(cell, str) and not cell.isdigit() and len(cell) < 40
    ]


def _shown_marks(columns: Iterable[Iterable[Cell]]) -> set[str]:
    """The marks that the first few hundred numbers of each column prove."""
    marks = {cells.shown_mark(cell) for column in columns for cell in _separated(column)[:300]}
    return {mark for mark in marks if mark}


def _decimal_mark(table: Table, taken: Mapping[str, Sequence[Cell]]) -> tuple[str, list[str]]:
    """The mark that settles 1,234: by other numbers, by the delimiter, or as a count is whole."""
    shown = _shown_marks(taken.values())
    open_cells = [
        (role, cell, sign)
        for role, column in taken.items()
        for cell in dict.fromkeys(_separated(column))
        if ("," in cell[-8:] or "." in cell[-8:]) and (sign := cells.open_mark(cell))
    ]
    if len(shown) == 1 and not open_cells:
        return shown.pop(), []
    others = [table.cells[column.index] for column in table.columns if column.shape == "number"]
    if not open_cells:
        return ("," if _shown_marks(others) == {","} else "."), []
    marks = shown or _implied_marks(table, open_cells, taken, _shown_marks(others))
    role, cell, sign = open_cells[0]
    if len(marks) != 1:
        place = table.row_name(list(taken[role]).index(cell))
        raise InputError(
            f"R{place[1:]}, column {quoted(table.layout.values[role].name)}: {quoted(cell)} could "
            "have a decimal mark or a thousands separator; give the decimal mark as "
            f"{hint('decimal', '.')} or {hint('decimal', ',')}."
        )
    mark = marks.pop()
    grouped = next((cell for _, cell, sign in open_cells if sign != mark), None)
    if grouped is None:
        return mark, []
    return mark, [f"Read {quoted(grouped)} and its like as having a thousands separator."]


def _implied_marks(
    table: Table,
    open_cells: Sequence[tuple[str, str, str]],
    taken: Mapping[str, Sequence[Cell]],
    elsewhere: set[str],
) -> set[str]:
    written_here = table.layout.own and table.delimiter in ("|", "&")
    if written_here or table.delimiter == ",":
        return {"."}
    marks = set()
    for role, cell, sign in open_cells[:300]:
        if role.split("_")[0] in ("events", "nonevents", "n"):
            # 12,000 is twelve only in a column where every count is written with three decimals.
            whole = not cell.endswith("000") or any(
                str(other).isdigit() for other in taken[role][:300]
            )
            if whole and (sign == "," or table.delimiter == ";"):
                marks.add("." if sign == "," else ",")
    if marks or elsewhere:
        return marks or elsewhere
    estimates = all(
        sign == "." and role.split("_")[0] not in ("events", "nonevents", "n", "time")
        for role, _, sign in open_cells
    )
    return {"."} if estimates else set()
