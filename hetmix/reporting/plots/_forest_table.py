"""A forest plot as a table: which line stands where, and the text on both sides of the axes."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hetmix._runtime.arrays import Floats, Ints
from hetmix._text.numbers import percent
from hetmix._text.words import counted
from hetmix.core.formulas import is_missing
from hetmix.core.groups import covariate, value_text
from hetmix.core.wald import wald_limits
from hetmix.reporting.plots import _canvas as canvas
from hetmix.reporting.plots._canvas import GREY, INK, MOST_LABELLED, SMALL
from hetmix.reporting.plots._forest_content import Block, Content, Summary
from hetmix.reporting.plots._scales import shown, with_interval
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.measures import scale_for
from hetmix.studies.table import Studies, arms, one_arm

# Unlabelled studies share the height of this many rows.
PACKED = 26
GAP = 10  # points between columns
LEAST_LEFT = 250  # points, which the lines on heterogeneity need
HEADER = -1.6  # the row of the columns' headings


class Line(NamedTuple):
    """A label that may run below the columns on the left, or else with cells in them."""

    row: float
    label: str
    left: Sequence[str] = ()
    right: Sequence[str] = ()
    bold: bool = False
    colour: str = INK


@dataclass
class Table:
    content: Content
    extra: Sequence[str]
    lines: list[Line] = field(default_factory=list)
    diamonds: list[tuple[float, Summary]] = field(default_factory=list)
    prediction_row: float = math.nan
    rule_row: float = math.nan
    next_row: float = 0.0

    def __post_init__(self) -> None:
        self.rows: Floats = np.zeros(self.content.studies.k)
        self.scale = scale_for(self.content.measure)
        self.labelled = self.content.studies.k <= MOST_LABELLED
        self.weights = self.content.weights if self.labelled else {}
        self.left_columns = self._left_columns() if self.labelled else []

    def lay_out(self, order: Ints, sorted_by: str | None) -> None:
        content = self.content
        first = "Study or subgroup" if content.subgroups else "Study"
        if not self.labelled:
            first = counted(content.studies.k) + (f", by {sorted_by}" if sorted_by else "")
        name = content.measure or "effect"
        effect = f"{name[0].upper()}{name[1:]} ({percent(content.level)} CI)"
        headings = [heading for heading, _ in self.left_columns]
        self.lines.append(Line(HEADER, first, headings, [effect, *self.weights], bold=True))
        rest = content.overall.members.copy()
        for block in content.subgroups:
            self._add(canvas.shortened(block.heading, 50), bold=True)
            self._studies(order[block.members[order]])
            self._below(block, "Subtotal")
            self._remarks(block)
            self.next_row += 0.6
            rest &= ~block.members
        if content.subgroups and rest.any():
            self._add("In no subgroup", bold=True)
        self._studies(order[rest[order]])
        self.rule_row = self.next_row - 0.2
        self.next_row += 0.6
        self._below(content.overall, "Total")
        if content.prediction:
            self.prediction_row = self.next_row
            limits = (shown(limit, self.scale) for limit in content.prediction[1:])
            self._add("Prediction interval", right=[f"({', '.join(limits)})"])
        self._remarks(content.overall)

    def _add(
        self,
        label: str,
        left: Sequence[str] = (),
        right: Sequence[str] = (),
        bold: bool = False,
        colour: str = INK,
    ) -> None:
        self.lines.append(Line(self.next_row, label, left, right, bold, colour))
        self.next_row += 1

    def _left_columns(self) -> list[tuple[str, list[str]]]:
        studies = self.content.studies
        columns = [
            (heading, [text(*values) for values in zip(*numbers, strict=True)])
            for heading, text, numbers in _data_columns(studies)
        ]
        for name in self.extra:
            values = covariate(studies, name, "columns")
            cells = [
                "" if missing else canvas.shortened(value_text(value), 20)
                for value, missing in zip(values, is_missing(values), strict=True)
            ]
            columns.append((canvas.shortened(name, 20), cells))
        return columns

    def _studies(self, members: Ints) -> None:
        studies = self.content.studies
        step = 1 if self.labelled else PACKED / studies.k
        self.rows[members] = self.next_row + step * np.arange(len(members))
        if not self.labelled:
            self.next_row += step * len(members) + 0.7
            return
        own = self.content.own
        lower, upper = wald_limits(own.estimate, own.se, self.content.level)
        for study in members:
            effect = with_interval(own.estimate[study], lower[study], upper[study], self.scale)
            if not own.known[study]:
                effect = self._why_no_estimate(study)
            self._add(
                canvas.shortened(studies.labels[study], 34),
                [cells[study] for _, cells in self.left_columns],
                [effect, *(_share(weights[study]) for weights in self.weights.values())],
            )

    def _why_no_estimate(self, study: int) -> str:
        if self.content.studies.kind in ONE_ARM:
            return "a zero cell"
        y_treat, n_treat, y_control, n_control = (
            each[study] for each in arms(self.content.studies)
        )
        if y_treat + y_control == 0:
            return "no events"
        return "only events" if (y_treat, y_control) == (n_treat, n_control) else "a zero cell"

    def _below(self, block: Block, total: str) -> None:
        studies = self.content.studies
        sums = [
            "" if text is _mean_and_sd else text(*(each[block.members].sum() for each in numbers))
            for _, text, numbers in (_data_columns(studies) if self.labelled else [])
        ]
        shares = [_share(np.nansum(weights[block.members])) for weights in self.weights.values()]
        self._add(f"{total} ({counted(int(block.members.sum()))})", sums, ["", *shares], bold=True)
        for summary in block.summaries:
            self.diamonds.append((self.next_row, summary))
            effect = with_interval(*summary.effect, self.scale)
            self._add(canvas.shortened(summary.name, 60), right=[effect], bold=summary.leading)

    def _remarks(self, block: Block) -> None:
        letters = int(self.left_width / (0.53 * SMALL))
        for remark in block.remarks:
            # A line breaks between statements, and never at an equals sign.
            whole = remark.replace(" = ", "\0=\0").replace(" < ", "\0<\0")
            for part in textwrap.wrap(whole, letters, subsequent_indent="    "):
                self._add(part.replace("\0", " "), colour=GREY)

    def _widths(self, side: str) -> list[float]:
        bold = [getattr(line, side) for line in self.lines if line.bold]
        plain = [getattr(line, side) for line in self.lines if not line.bold]

        def column(rows: list[Sequence[str]], at: int) -> list[str]:
            return [row[at] for row in rows if at < len(row)]

        return [_width(column(bold, at), column(plain, at)) + GAP for at in range(len(bold[0]))]

    @property
    def left_width(self) -> float:
        def widest(beside_cells: bool) -> float:
            lines = [line for line in self.lines if bool(line.left) == beside_cells]
            return _width(
                [line.label for line in lines if line.bold],
                [line.label for line in lines if not line.bold and line.colour == INK],
            )

        return max(widest(True) + sum(self._widths("left")), widest(False), LEAST_LEFT) + GAP

    @property
    def right_width(self) -> float:
        return sum(self._widths("right"))

    def write(self, ax: Axes) -> None:
        start = -self.left_width
        left = self._widths("left")
        left_ends = np.cumsum(left) - sum(left) - GAP
        right_ends = np.cumsum(self._widths("right"))
        for line in self.lines:
            look = {"weight": "bold" if line.bold else "normal", "color": line.colour}
            canvas.column(ax, [line.row], [line.label], 0, start, "left", **look)
            for side, cells, ends in ((0, line.left, left_ends), (1, line.right, right_ends)):
                for cell, end in zip(cells, ends, strict=False):
                    canvas.column(ax, [line.row], [cell], side, end, "right", **look)


class DataColumn(NamedTuple):
    heading: str
    text: Callable[..., str]  # of one study's numbers
    numbers: Sequence[Floats]


def _data_columns(studies: Studies) -> list[DataColumn]:
    unit = "events/total" if studies.kind in ("counts", "proportions") else "events/time"
    if studies.kind in ONE_ARM:
        heading = "Observed/\nexpected" if studies.measure == "SIR" else unit.capitalize()
        return [DataColumn(heading, _fraction, one_arm(studies))]
    names = [canvas.shortened(name, 16) for name in studies.arm_names or ("Treated", "Control")]
    if studies.kind in TWO_ARMS:
        counts = arms(studies)
        return [
            DataColumn(f"{name}\n{unit}", _fraction, numbers)
            for name, numbers in zip(names, (counts[:2], counts[2:]), strict=True)
        ]
    columns = []
    for name, arm in (
        zip(names, ("treat", "control"), strict=True) if studies.kind == "means" else ()
    ):
        mean, sd, n = (getattr(studies, f"{role}_{arm}") for role in ("mean", "sd", "n"))
        columns.append(DataColumn(f"{name}\nmean (SD)", _mean_and_sd, (mean, sd)))
        columns.append(DataColumn("\ntotal", "{:.0f}".format, (n,)))
    return columns


def _mean_and_sd(mean: float, sd: float) -> str:
    return f"{mean:.5g} ({sd:.4g})"


def _width(bold: Sequence[str], plain: Sequence[str]) -> float:
    parts = [part for text in bold for part in text.splitlines()]
    return max(canvas.text_width(parts, bold=True), canvas.text_width(plain))


def _fraction(events: float, size: float) -> str:
    return f"{events:.0f}/{size:.0f}" if size >= 1000 else f"{events:.0f}/{size:.4g}"


def _share(weight: float) -> str:
    return "" if math.isnan(weight) else f"{weight:.1%}"
