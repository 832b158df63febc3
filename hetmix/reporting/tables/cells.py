"""A table as cells of text, which the terminal, the page and the exports all show."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Row:
    name: str
    cells: list[str]
    best: list[int] = field(default_factory=list)  # the cells that win within the row's group
    dependent: bool = False  # whether it is a variant of the row above
    whole_name: str = ""  # for where there is room, if `name` leaves out what the heading says


@dataclass(frozen=True)
class Table:
    """Rows in groups, each under a heading that may be empty. `header` includes the names'."""

    title: str
    header: list[str]
    groups: list[tuple[str, list[Row]]]
    legend: str = ""
    stacked: bool = False  # whether an interval stands below its estimate, where a format allows it
    numeric: bool = True  # whether its cells hold no text from the user

    @property
    def contested(self) -> set[int]:
        """The columns in which some cell is marked as the best."""
        return {column for _, rows in self.groups for row in rows for column in row.best}
