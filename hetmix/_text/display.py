"""How a result prints: a title, tables and notes, as text or as HTML."""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd

from hetmix._text.numbers import number
from hetmix._text.spelling import spelled

WIDTH = 100


def as_text(title: str, parts: Iterable[str | pd.DataFrame], notes: Iterable[str]) -> str:
    blocks = [wrapped(part) if isinstance(part, str) else _table(part) for part in (title, *parts)]
    blocks += [wrapped(f"Note: {note}", subsequent_indent="  ") for note in notes]
    return "\n".join(blocks)


def wrapped(text: str, **options: Any) -> str:
    """Wrap a paragraph for standard output. The options are those of `textwrap.fill`."""
    return textwrap.fill(spelled(text), WIDTH, **options)


def _table(table: pd.DataFrame) -> str:
    def laid_out(frame: pd.DataFrame) -> str:
        return frame.to_string(float_format=number, max_rows=30, line_width=WIDTH)

    def cell(value: Any) -> Any:
        return spelled(value) if isinstance(value, str) else value

    text = laid_out(table)
    if spelled(text) == text:
        return text
    table = table.apply(lambda column: column.map(cell) if column.dtype.kind == "O" else column)
    table = table.rename(index=cell, columns=cell)
    table = table.rename_axis(index=cell, columns=cell)
    return spelled(laid_out(table))


def as_html(title: str, parts: Iterable[str | pd.DataFrame], notes: Iterable[str]) -> str:
    blocks = [
        f"<p>{escape(part)}</p>"
        if isinstance(part, str)
        else part.to_html(float_format=number, max_rows=30, border=0, escape=True)
        for part in parts
    ]
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    listed = f"<ul>{items}</ul>" if items else ""
    return f"<div><p><b>{escape(title)}</b></p>{''.join(blocks)}{listed}</div>"


class Printable:
    """A result that prints well in a terminal and a notebook, given its `_sections`."""

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        """Return the title, the paragraphs and tables below it, and the notes."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._sections())

    def _repr_html_(self) -> str:
        return as_html(*self._sections())
