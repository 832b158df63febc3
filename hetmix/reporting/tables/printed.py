"""Tables as they are printed, for a manuscript: in Markdown, LaTeX and Word."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from hetmix._text.numbers import typeset
from hetmix.reporting.tables.cells import Table
from hetmix.reporting.tables.markup import latex_text, markdown_text, without_control_signs

# LaTeX gives text in a table no line breaks of its own accord.
LONGEST_UNBROKEN = 24


def _lines(table: Table) -> Iterator[list[str] | str]:
    """The header and the rows as cells. A plain string is a heading between rows."""
    yield table.header
    for heading, rows in table.groups:
        if heading:
            yield heading
        for row in rows:
            cells = [
                (typeset(cell) if table.numeric else cell) + ("*" if column in row.best else "")
                for column, cell in enumerate(row.cells)
            ]
            yield [f"… {row.name}" if row.dependent else row.name, *cells]


def _legend(table: Table) -> str:
    return f"* is the best within its heading. {table.legend}" if table.contested else table.legend


def markdown(tables: Sequence[Table]) -> bytes:
    blocks = []
    for table in tables:
        columns = len(table.header)
        rows = [
            [f"**{markdown_text(line)}**", *[""] * (columns - 1)]
            if isinstance(line, str)
            else list(map(markdown_text, line))
            for line in _lines(table)
        ]
        rows.insert(1, [":---", *["---:"] * (columns - 1)])
        blocks.append(f"**{markdown_text(table.title)}**")
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
        blocks.append(markdown_text(_legend(table)))
    return ("\n\n".join(filter(None, blocks)) + "\n").encode()


def latex(tables: Sequence[Table]) -> bytes:
    """To be input into any document. It needs no package."""
    return "\n".join(map(_latex_table, tables)).encode()


def _latex_table(table: Table) -> str:
    columns = len(table.header)
    lines = list(_lines(table))
    rows = [line for line in lines if not isinstance(line, str)]
    longest = [max(map(len, column)) for column in zip(*rows, strict=True)]
    crowded = sum(longest) > 75
    wraps = crowded and longest[0] > LONGEST_UNBROKEN
    kinds = [
        rf"p{{{0.2 if table.stacked else 0.3}\linewidth}}" if wraps else "l",
        *"r" * (columns - 1),
    ]

    def cell(text: str) -> str:
        text = re.sub(r"(?<![\w}])-(?=\d|\\ensuremath)", "$-$", latex_text(text))
        if table.stacked and " (" in text:
            return r"\begin{tabular}[t]{@{}r@{}}" + text.replace(" (", r"\\(") + r"\end{tabular}"
        return text

    def row(line: list[str] | str) -> str:
        if isinstance(line, str):
            return rf"\multicolumn{{{columns}}}{{l}}{{\emph{{{latex_text(line)}}}}} \\"
        name = rf"\raggedright {latex_text(line[0])}" if wraps else latex_text(line[0])
        return " & ".join([name, *map(cell, line[1:])]) + r" \\"

    header, *body = map(row, lines)
    size = r"\scriptsize" if crowded else r"\small"
    parts = [
        rf"{{\par\medskip\noindent\textbf{{{latex_text(table.title)}}}\par\nopagebreak\smallskip",
        rf"{size}\setlength{{\tabcolsep}}{{{1.8 if crowded else 4}pt}}\noindent",
        rf"\begin{{tabular}}{{{''.join(kinds)}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        rf"\par\nopagebreak\smallskip\noindent {latex_text(_legend(table))}\par}}",
    ]
    return "".join(f"{part}\n" for part in parts)


def word(tables: Sequence[Table]) -> bytes:
    import docx

    document = docx.Document()
    document.core_properties.author = ""
    document.core_properties.comments = ""
    section = document.sections[0]
    section.left_margin = section.right_margin = docx.shared.Cm(2)
    for table in tables:
        if table.title:
            document.add_paragraph(without_control_signs(table.title), style="Caption")
        _word_table(document.add_table(0, len(table.header), style="Table Grid"), table)
        _word_text(document.add_paragraph(), _legend(table))
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _word_table(grid: Any, table: Table) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    lines = list(_lines(table))
    rows = [line for line in lines if not isinstance(line, str)]
    shares = [min(max(map(len, column)), 34) + 5 for column in zip(*rows, strict=True)]
    whole = sum(column.width for column in grid.columns)
    for column, share in zip(grid.columns, shares, strict=True):
        column.width = whole * share // sum(shares)
    for number, line in enumerate(lines):
        cells = grid.add_row().cells
        if isinstance(line, str):
            _word_text(cells[0].merge(cells[-1]).paragraphs[0], line).italic = True
            continue
        for column, (cell, text) in enumerate(zip(cells, line, strict=True)):
            _word_text(cell.paragraphs[0], text).bold = number == 0
            if column:
                cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _word_text(paragraph: Any, text: str) -> Any:
    from docx.shared import Pt

    run = paragraph.add_run(without_control_signs(text))
    run.font.size = Pt(9)
    return run
