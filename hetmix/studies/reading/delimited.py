"""Tables in text: CSV and its relatives, and the Markdown and LaTeX that `export` writes."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from hetmix._text.errors import InputError
from hetmix.studies.reading import cells, limits
from hetmix.studies.reading.decoding import decode
from hetmix.studies.reading.grid import Grid, from_rows

Rows = Iterator[tuple[int, list[str]]]

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.I)
_RULE = re.compile(r"^ *\|?(?: *:?-+:? *\|)+(?: *:?-+:? *)?$", re.M)
# A spreadsheet is kept from running a label as a formula by an apostrophe before it.
_GUARD = re.compile(r"^'(?='*\s*[=+\-@])")
LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# pdfLaTeX stops at these signs, which the names of models and columns hold.
_LATEX_SIGNS = {
    "τ": r"\tau",
    "σ": r"\sigma",
    "μ": r"\mu",
    "α": r"\alpha",
    "β": r"\beta",
    "θ": r"\theta",
}
_LATEX_SIGNS |= {
    "χ": r"\chi",
    "Δ": r"\Delta",
    "ℓ": r"\ell",
    "≤": r"\leq",
    "≥": r"\geq",
    "∞": r"\infty",
    "−": "-",
}
LATEX |= {sign: rf"\ensuremath{{{command}}}" for sign, command in _LATEX_SIGNS.items()}
_LATEX_PLAIN = {command: sign for sign, command in LATEX.items()} | {
    "{}": "",
    r"$\infty$": "inf",
    r"$-\infty$": "-inf",
}
_LATEX_ESCAPE = re.compile("|".join(map(re.escape, _LATEX_PLAIN)))


def read_text(data: bytes, encoding: str | None, name: str = "") -> Grid:
    """The grid of a text file, whose delimiter is found from its content."""
    limits.check_shape(max(data.count(b"\n"), data.count(b"\r")))
    text, notes = decode(data, encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    if re.search(r"(?m)^\\begin\{tabular\}", text[:5000]):
        delimiter = "&"
        rows = _latex_rows(text)
    elif _RULE.search(text[:5000]):
        delimiter = "|"
        rows = _markdown_rows(text)
    else:
        declared = _DECLARED.match(text)
        text = text[declared.end() :] if declared else text
        delimiter = declared[1] if declared else _delimiter(text[:20_000])
        limits.check_cells(text.count(delimiter) if delimiter != " " else 1)
        rows = _rows(text, delimiter)
    return from_rows(rows, name=name, delimiter=delimiter, notes=notes)


def _rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    guarded = "'" in text
    line = 1
    width = 0
    try:
        for row in reader:
            row = [cell.strip() for cell in row]
            if reader.line_num > line and _swallows_rows(row, delimiter, width):
                raise csv.Error
            width = max(width, len(row))
            yield line, [_GUARD.sub("", cell) for cell in row] if guarded else row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} opens a quotation that does not end, or has a huge cell; correct it."
        ) from None


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether cells of several lines hold other rows, as they do after a stray quotation mark.

    A footnote may list numbers too, but its row is whole, and its further lines are not built like
    that row.
    """
    lines = [line.split(delimiter) for line in delimiter.join(row).split("\n")]
    if len(row) < width:
        inner = (line for cell in row if "\n" in cell for line in cell.split("\n"))
        return any(sum(map(cells.is_value, line.split(delimiter))) >= 3 for line in inner)
    numbered = cells.is_value(lines[0][0])
    return any(
        len(line) >= len(row)
        and sum(map(cells.is_value, line)) >= 3
        and cells.is_value(line[0]) == numbered
        for line in lines[1:]
        if sum(map(cells.is_value, lines[0])) >= 3
    )


def _delimiter(sample: str) -> str:
    """The delimiter that sets free the most numbers.

    Spaces count only if the first line has no other.
    """
    scores = {delimiter: _score(sample, delimiter) for delimiter in ";\t|," if delimiter in sample}
    best = max(scores, key=scores.__getitem__, default=",")
    spaced = best not in sample.lstrip().partition("\n")[0] and scores.get(best, (0, 0))[0] == 0
    return " " if spaced and _score(sample, " ")[0] > 0 else best


def _score(sample: str, delimiter: str) -> tuple[int, int]:
    """The values in the last few rows that the delimiter parts, and the number of such rows."""
    reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    parted = [row for row in islice(reader, limits.HEADER_ROWS + 20) if len(row) > 1 and any(row)]
    valued = [
        row for row in parted if any(cell[-1:].isdigit() or cell[:1].isdigit() for cell in row)
    ]
    found = (cell.strip() for row in valued[-10:] for cell in row[:60])
    return sum(cells.shape([cell]) not in ("text", "blank", "interval") for cell in found), len(
        parted
    )


def _markdown_rows(text: str) -> Rows:
    for number, line in enumerate(text.split("\n"), 1):
        if "|" in line and not _RULE.match(line):
            row = re.findall(r"((?:\\.|[^\\|])*)\|", line.strip().removeprefix("|") + "|")
            row = row[:-1] if len(row) > 1 and not row[-1] else row
            yield number, [re.sub(r"\\([!-/:-@\[-`{-~])", r"\1", cell.strip()) for cell in row]


def _latex_rows(text: str) -> Rows:
    def plain(match: re.Match[str]) -> str:
        return _LATEX_PLAIN[match[0]]

    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"\\(?:hline|toprule|midrule|bottomrule)\b", "", line).strip()
        if line.endswith("\\\\"):
            row = (
                re.sub(r"^\$(-?[\d.e+-]+)\$$", r"\1", cell.strip())
                for cell in re.split(r"(?<!\\)&", line[:-2])
            )
            yield number, ["" if cell == "--" else _LATEX_ESCAPE.sub(plain, cell) for cell in row]
