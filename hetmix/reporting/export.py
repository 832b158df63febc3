"""Tables to CSV, xlsx, Markdown, LaTeX and Word.

Text stays text in each, whatever signs it holds.
"""

import csv
import io
import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetmix._runtime.files import FilePath, write_bytes
from hetmix._text.errors import InputError
from hetmix._text.numbers import number, typeset
from hetmix.analysis.result import Analysis, findings_of
from hetmix.reporting.tables import cells, model_tables, printed
from hetmix.reporting.tables.markup import latex_text, markdown_text, without_control_signs
from hetmix.studies.kinds import COLUMNS
from hetmix.studies.table import Studies

__all__ = ["export"]

Value = str | bool | int | float | None

_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384


@dataclass(frozen=True)
class _Table:
    """The header and then the rows. An `exact` table is one of studies, which is never rounded."""

    rows: list[Sequence[Value]]
    numeric: list[bool]
    exact: bool


def export(table: pd.DataFrame | Studies | Analysis, path: str | os.PathLike[str]) -> None:
    """Write a table in the format that the path's ending names: .csv, .xlsx, .md, .tex or .docx.

    An index that has a name or holds text becomes the first column. CSV and xlsx keep every digit.
    Markdown and LaTeX round results to four significant digits, but not a table of studies, which
    `hetmix.read` reads back from all four. A missing value is blank (a dash in LaTeX), and an
    infinite one is inf or ∞. Word has the cells of Markdown.

    An analysis gives CSV and xlsx its whole `table`, with the effects also as ratios. To the other
    formats it gives its tables as they are printed.

    Args:
        table: Any DataFrame, studies, or an analysis.
        path: The file to write. One that exists is replaced.

    Raises:
        InputError: If the ending is not one of these, or the file cannot be written.

    Examples:
        >>> import hetmix as hm
        >>> from pathlib import Path
        >>> fit = hm.mle.peto(hm.datasets.load("lidocaine"))
        >>> hm.reporting.export(fit.confint(), "intervals.md")
        >>> print(Path("intervals.md").read_text(encoding="utf-8"))
        |        |   lower | upper | method  |
        | :----- | ------: | ----: | :------ |
        | effect | 0.03551 | 1.092 | Wald    |
        | tau2   |       0 |     0 | assumed |
    """
    ending = check_format(path)
    if not isinstance(table, Analysis):
        write_bytes(path, _WRITERS[ending](_plain(table)))
        return
    findings = findings_of(table)
    frame = table.table
    if not findings.scale.linear:
        name = "ratio" if findings.scale.has_null else findings.measure
        for end in ("", "_lower", "_upper"):
            frame[f"{name}{end}"] = findings.scale.shown(frame[f"effect{end}"].astype(float))
    export_either(frame, model_tables.results(findings), path)


def export_either(frame: pd.DataFrame, shown: Sequence[cells.Table], path: FilePath) -> None:
    """Write the printed tables if the format is one for reading, and otherwise the frame."""
    ending = check_format(path)
    writer = _PRINTERS.get(ending)
    write_bytes(path, writer(shown) if writer else _WRITERS[ending](_plain(frame)))


def check_format(path: FilePath) -> str:
    """Return the path's ending, and refuse one that names no format."""
    ending = Path(path).suffix.lower()
    if ending not in _WRITERS:
        raise InputError(
            f"Cannot tell a format from '{Path(path).name}'; end the name in .csv, .xlsx, .md, "
            ".tex or .docx."
        )
    return ending


def _plain(table: pd.DataFrame | Studies) -> _Table:
    if isinstance(table, Studies):
        frame = table.to_frame()
        if table.measure not in (None, "proportion", "rate") and "measure" not in frame:
            frame["measure"] = table.measure
    elif isinstance(table, pd.DataFrame):
        frame = table
    else:
        raise InputError(
            f"Cannot export a {type(table).__name__}; give a DataFrame, Studies or an Analysis."
        )
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    columns = [[_value(cell) for cell in frame.iloc[:, at].tolist()] for at in range(len(header))]
    numeric = [not any(isinstance(cell, str | bool) for cell in column) for column in columns]
    of_studies = any(header[:2] == ["labels", roles[0]] for roles in COLUMNS.values())
    rows: list[Sequence[Value]] = [[_value(name) for name in header], *zip(*columns, strict=True)]
    return _Table(rows, numeric, of_studies)


def _value(cell: Any) -> Value:
    if cell is None or pd.isna(cell) is True:
        return None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, Real):
        return int(cell) if isinstance(cell, Integral) else float(cell)
    text = " ".join(map(str, cell)) if isinstance(cell, tuple | list) else str(cell)
    return without_control_signs(text)


def _guarded(cell: Value) -> Value:
    """Prefix an apostrophe, which `read` removes, to text that a spreadsheet would run."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"'*\s*[=+\-@]", cell) else cell


def _encoded(text: str) -> bytes:
    """Encode text with a byte-order mark, without which Excel reads UTF-8 as a code page."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _csv(table: _Table) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_guarded, row) for row in table.rows)
    return _encoded(text.getvalue())


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Write a long table of plain columns as CSV, without its index."""
    texts = frame.select_dtypes(exclude=["number", "bool"])
    guarded = {
        name: column.map({cell: _guarded(_value(cell)) for cell in column.unique()})
        for name, column in texts.items()
    }
    frame = frame.assign(**guarded).rename(columns=_guarded)
    return _encoded(frame.to_csv(index=False, lineterminator="\n"))


def _xlsx(table: _Table) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if len(table.rows) > _SHEET_ROWS or len(table.numeric) > _SHEET_COLUMNS:
        raise InputError("The table is too large for a sheet; export it to .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("hetmix")

    def as_cell(value: Value) -> Any:
        if not isinstance(value, str | float):
            return value
        # Given as text, a float keeps all 17 digits, where openpyxl would write 16.
        cell = WriteOnlyCell(sheet, str(value))
        cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True
        return cell

    for row in table.rows:
        sheet.append([as_cell(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _texts(
    table: _Table, escape: Callable[[str], str], figure: Callable[[str], str], absent: str
) -> list[list[str]]:
    """Convert the header and rows to text, padded so that the source lines up too."""

    def shown(cell: Value) -> str:
        if cell is None:
            return absent
        if isinstance(cell, str | bool):
            return escape(" ".join(str(cell).split()))
        return figure(str(cell) if table.exact or isinstance(cell, int) else number(cell))

    rows = [[shown(cell) for cell in row] for row in table.rows]
    widths = [min(max(3, *map(len, column)), 40) for column in zip(*rows, strict=True)]
    pads: Sequence[Callable[[str, int], str]] = [
        str.rjust if numeric else str.ljust for numeric in table.numeric
    ]
    return [
        [pad(cell, width) for cell, pad, width in zip(row, pads, widths, strict=True)]
        for row in rows
    ]


def _markdown(table: _Table) -> bytes:
    def figure(text: str) -> str:
        return text if table.exact else typeset(text)

    header, *rows = _texts(table, markdown_text, figure, "")
    rule = [
        "-" * (len(name) - 1) + ":" if numeric else ":" + "-" * (len(name) - 1)
        for name, numeric in zip(header, table.numeric, strict=True)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows)).encode()


def _latex(table: _Table) -> bytes:
    def figure(text: str) -> str:
        return "$" + text.replace("inf", r"\infty") + "$" if text.startswith(("-", "inf")) else text

    header, *rows = (" & ".join(row) + r" \\" for row in _texts(table, latex_text, figure, "--"))
    columns = "".join("r" if numeric else "l" for numeric in table.numeric)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _word(table: _Table) -> bytes:
    header, *rows = ([cell.strip() for cell in row] for row in _texts(table, str, typeset, ""))
    body = [cells.Row(name, rest) for name, *rest in rows]
    return printed.word([cells.Table("", header, [("", body)], numeric=False)])


_PRINTERS = {
    ".md": printed.markdown,
    ".markdown": printed.markdown,
    ".tex": printed.latex,
    ".docx": printed.word,
}
_WRITERS = {
    ".docx": _word,
    ".csv": _csv,
    ".xlsx": _xlsx,
    ".md": _markdown,
    ".markdown": _markdown,
    ".tex": _latex,
}
