"""Cells as people type them: numbers, marks for a missing value, `3/15` and `1.2 (0.8 to 1.9)`."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hetmix._runtime.arrays import Floats

Cell = str | float
"""Text without outer spaces ("" if blank), or a number that the file itself stored as one."""

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nr",
    "n/r",
    "n.r.",
    "nd",
    "nan",
    "null",
    "<na>",
    "#n/a",
    ".",
    "?",
    "…",
    "...",
}
_MISSING |= {
    "*",
    "**",
    "-",
    "--",
    "---",
    "–",
    "—",
    "−",
    "missing",
    "not reported",
    "not available",
    "not estimable",
}
_PLAIN_SIGNS = str.maketrans(
    "−－．，／’\u00a0\u202f\u2009", "--.,/'   ", "\u200b\ufeff\u200e\u200f"
)
_UNSEEN = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")

_ASIDE = re.compile(r"(?<=\d)(?:\s?[*†‡§]{1,3}|\s?\(\s?[\d.,]{1,8}\s?%\s?\))$")
_UNGROUPED = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FRACTION = re.compile(
    r"(.{1,20}?)\s?(?:/| of | out of )\s?(.{1,20}?)(?:\s?\(\s?[\d.,]+\s?%?\s?\))?"
)
_LIMIT = r"(-?(?:\d+(?:[.,]\d+)?|\.\d+))"
_INTERVAL = re.compile(
    rf"(?:{_LIMIT}\s*(?=[(\[]))?[(\[]?\s*(?:95\s?% CI[:,]?\s*)?"
    rf"{_LIMIT}\s*(?:to|[,;–—~-])\s*{_LIMIT}\s*[)\]]?"
)


def text(cell: Cell) -> str:
    """The cell as a label or a header."""
    if not isinstance(cell, str):
        return str(int(cell)) if math.isfinite(cell) and cell == int(cell) else str(cell)
    if cell.isascii() and cell.isprintable():
        return cell
    return " ".join(unicodedata.normalize("NFC", _UNSEEN.sub("", cell)).split())


def in_one_spelling(column: Sequence[Cell]) -> list[str]:
    """The cells as text.

    Those that differ only in case, width or a final point are spelt as the commonest is.
    """
    texts = [text(cell) for cell in column]
    spellings: dict[str, str] = {}
    usual = {
        each: spellings.setdefault(
            unicodedata.normalize("NFKC", each).casefold().removesuffix(".") or each, each
        )
        for each, _ in Counter(texts).most_common()
    }
    return [usual[each] for each in texts]


def is_missing(cell: Cell) -> bool:
    """Whether the cell is blank or one of the usual marks for a value that was not reported."""
    return cell.lower() in _MISSING if isinstance(cell, str) else math.isnan(cell)


def _bare(cell: str) -> str:
    return _ASIDE.sub("", cell.translate(_PLAIN_SIGNS).strip())


def number(cell: Cell, mark: str = ".") -> float:
    """The cell's value, or NaN if it has none.

    The decimal `mark` matters only for the likes of 1,234.
    """
    if not isinstance(cell, str):
        return float(cell)
    bare = _bare(cell)
    two_ways = _TWO_WAYS.fullmatch(bare)
    if _UNGROUPED.fullmatch(bare) and (not two_ways or two_ways[1] == mark):
        return float(bare.replace(",", "."))
    if grouped := _GROUPED.fullmatch(bare):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    return math.nan


def numbers(column: Sequence[Cell], mark: str) -> Floats:
    """`number` of every cell."""
    joined = "".join([cell for cell in column if isinstance(cell, str)])
    if "_" not in joined and (mark == "." or "." not in joined):
        try:
            return np.array(column, dtype=np.float64)
        except ValueError:
            pass
    values = {cell: number(cell, mark) for cell in set(column)}
    return np.array([values[cell] for cell in column], dtype=np.float64)


def is_number(cell: Cell) -> bool:
    return not math.isnan(number(cell))


def open_mark(cell: str) -> str | None:
    """The separator of a number such as 1,234, which may mark thousands or decimals."""
    two_ways = _TWO_WAYS.fullmatch(_bare(cell))
    return two_ways[1] if two_ways else None


def shown_mark(cell: str) -> str | None:
    """The decimal mark that the cell proves, as 0,5 and 1.234.567 prove a comma."""
    bare = _bare(cell)
    signs = re.findall("[.,]", bare)
    if not signs or open_mark(bare) or not is_number(bare):
        return None
    return signs[-1] if signs.count(signs[-1]) == 1 else ".,"[signs[-1] == "."]


def fraction(cell: Cell) -> tuple[str, str] | None:
    """Both sides of `3/15`, `3 of 15` or `3/15 (20%)`."""
    if not isinstance(cell, str) or is_missing(cell):
        return None
    match = _FRACTION.fullmatch(" ".join(cell.translate(_PLAIN_SIGNS).split()))
    if match and all(is_number(side) or is_missing(side) for side in match.groups()):
        return match[1], match[2]
    return None


def interval(cell: Cell) -> tuple[str, str, str] | None:
    """The estimate ("" if there is none) and the limits of `1.2 (0.8 to 1.9)` or `0.8-1.9`."""
    if not isinstance(cell, str) or len(cell) > 80 or is_number(cell):
        return None
    match = _INTERVAL.fullmatch(cell.translate(_PLAIN_SIGNS))
    return (match[1] or "", match[2], match[3]) if match else None


def is_value(cell: Cell) -> bool:
    """Whether the cell holds data of any of these forms."""
    return is_number(cell) or fraction(cell) is not None or interval(cell) is not None


def shape(sample: Sequence[Cell]) -> str:
    """What most of a column holds.

    It is "number", "fraction", "interval", "estimate and interval", "text" or "blank".
    """
    shapes = [_shape(cell) for cell in sample if not is_missing(cell)]
    return (
        max(dict.fromkeys(sorted(shapes, key="text".__eq__)), key=shapes.count)
        if shapes
        else "blank"
    )


def _shape(cell: Cell) -> str:
    if is_number(cell):
        return "number"
    if fraction(cell):
        return "fraction"
    limits = interval(cell)
    return "text" if not limits else "estimate and interval" if limits[0] else "interval"
