"""A table's columns, what their names and cells suggest, and the layout that gives them roles."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.cells import Cell
from hetmix.studies.reading.options import column_hint, quoted

_SHARE = re.compile(r"(?<=\d) ?\([\d.,]+\)$")

Item = TypeVar("Item")


class Pair(NamedTuple, Generic[Item]):
    """One thing for each arm."""

    treat: Item
    control: Item

    def turned(self) -> "Pair[Item]":
        return Pair(self.control, self.treat)


class Unrecognised(InputError):
    """No layout fits these names, so another row or sheet may hold the table."""


@dataclass(frozen=True)
class Column:
    """One column, or with `piece` one number of each of its cells, such as the 15 of `3/15`."""

    index: int
    name: str
    title: str
    shape: str
    piece: int | None = None
    sample: Sequence[Cell] = field(default=(), compare=False, repr=False)
    """Its first few cells."""

    @property
    def key(self) -> str:
        return headers.squeezed(self.title)

    @property
    def is_year(self) -> bool:
        """Whether it has years of publication, which tell namesakes apart, and not of follow-up."""
        return self.key in v.YEARS and not all(
            cells.is_missing(cell) or cells.number(cell) < 30 for cell in self.sample
        )

    def take(self, column: Sequence[Cell]) -> Sequence[Cell]:
        """Its cells.

        One that does not split is kept whole in the first piece, to be reported there.
        """
        if self.piece is None and "(%)" in self.title:
            return [_SHARE.sub("", cell) if isinstance(cell, str) else cell for cell in column]
        if self.piece is None:
            return column
        split = cells.fraction if self.shape == "fraction" else cells.interval
        whole = self.piece == (self.shape == "interval")
        return [
            pieces[self.piece] if (pieces := split(cell)) else cell if whole else ""
            for cell in column
        ]


@dataclass(frozen=True)
class Arms:
    """What a header says of the arms that it sets side by side.

    Attributes:
        names: Their names, if they say more than "treated" and "control".
        assumed: Whether only a convention says which is treated.
        columns: The columns that name the arms row by row.
        open: Whether the header leaves it to those names which arm is treated.
        choosing: Whether the options `treated` and `control` refer to those names.
    """

    names: Pair[str] | None = None
    assumed: bool = False
    columns: Pair[Column] | None = None
    open: bool = False
    choosing: bool = False


@dataclass(frozen=True)
class Layout:
    """Which column takes which role.

    `own` marks a table that hetmix wrote, whose every row is a study.
    """

    values: Mapping[str, Column]
    keys: Mapping[str, Column] = field(default_factory=dict)
    own: bool = False
    one_arm: bool = False
    arms: Arms = Arms()


def describe(titles: Sequence[str], sample: Sequence[Sequence[Cell]]) -> list[Column]:
    """The columns under a header.

    Each gets a name of its own, even if its title is blank or repeated.
    """
    taken: set[str] = set()
    columns = []
    all_titles = set(titles)
    for index, title in enumerate(titles):
        name = unused_name(title or f"column {index + 1}", taken)
        taken.add(name)
        # pandas and R tell repeated titles apart by a digit, which is then not that of an arm.
        repeat = re.fullmatch(r"(.+)\.\d", title)
        title = repeat[1] if repeat and repeat[1] in all_titles else title
        entries = [row[index] if index < len(row) else "" for row in sample]
        columns.append(Column(index, name, title, cells.shape(entries), sample=entries))
    return columns


def unused_name(name: str, taken: set[str]) -> str:
    number = 1
    fresh = name
    while fresh in taken:
        number += 1
        fresh = f"{name}_{number}"
    return fresh


def find(columns: Sequence[Column], role: str, name: str) -> Column:
    """The column that the user means: by its name, however spelt, or as `#3` for the third."""
    tests = (
        lambda column: column.name == name,
        lambda column: name == f"#{column.index + 1}",
        lambda column: column.name.casefold() == name.casefold(),
        lambda column: headers.squeezed(column.name) == headers.squeezed(name) != "",
    )
    for test in tests:
        if len(matches := list(filter(test, columns))) == 1:
            return matches[0]
    raise Unrecognised(
        f"There is no column {quoted(name)} to read as {role}; choose from {names(columns, 30)}."
    )


def names(columns: Iterable[Column], most: int = 6) -> str:
    return listing(dict.fromkeys(quoted(column.name) for column in columns), most)


def only(columns: Sequence[Column], role: str) -> Column:
    """The one candidate for a role."""
    if len(columns) > 1:
        raise InputError(
            f"Columns {names(columns)} could each be {role}; choose with "
            f"{column_hint(role, columns[0].name)}."
        )
    return columns[0]
