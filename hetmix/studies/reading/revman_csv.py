"""The analyses in RevMan 5's CSV export, and in the data rows and settings of RevMan Web."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hetmix._text.errors import InputError
from hetmix._text.words import counted
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading.cells import Cell
from hetmix.studies.reading.grid import Grid
from hetmix.studies.reading.options import quoted
from hetmix.studies.reading.reviews import Entry, Outcome, pooling

_SHARED = {"lower": "CI start", "upper": "CI end", "o_e": "O-E", "swap": "Swap event and non-event"}
_SHARED |= {"type": "Data type", "measure": "Effect measure", "method": "Statistical method"}
_FIVE = {
    "group": "Comparison Number",
    "number": "Outcome Number",
    "labels": "Name",
    "subgroup": "Subgroup Number",
    "events_treat": "Events 1",
    "n_treat": "Total 1",
    "events_control": "Events 2",
    "n_control": "Total 2",
    "mean_treat": "Mean 1",
    "sd_treat": "SD 1",
    "mean_control": "Mean 2",
    "sd_control": "SD 2",
    "estimate": "Effect Estimate",
    "shown": "Effect Estimate",
    "se": "SE",
    "year": "Year of study",
    "treated": "Group Label 1",
    "control": "Group Label 2",
    "pooled": "Totals",
    "variance": "Var",
    "estimable": "Estimable",
    **_SHARED,
}
_WEB = {
    "group": "Analysis group",
    "number": "Analysis number",
    "labels": "Study",
    "title": "Analysis name",
    "subgroup": "Subgroup",
    "scope": "Applicability",
    "events_treat": "Experimental cases",
    "n_treat": "Experimental N",
    "events_control": "Control cases",
    "n_control": "Control N",
    "mean_treat": "Experimental mean",
    "sd_treat": "Experimental SD",
    "mean_control": "Control mean",
    "sd_control": "Control SD",
    "estimate": "GIV Mean",
    "se": "GIV SE",
    "shown": "Mean",
    "year": "Study year",
    "treated": "Experimental group label",
    "control": "Control group label",
    "pooled": "Overall estimates",
    "subtotals": "Subgroup estimates",
    "variance": "Variance",
    **_SHARED,
}
_TYPES = {
    "dic": "counts",
    "contr": "estimates",
    "con": "continuous",
    "iv": "estimates",
    "inv": "estimates",
}
_TYPES |= {
    "gen": "estimates",
    "giv": "estimates",
    "ipd": "o_e",
    "o-e": "o_e",
    "oe": "o_e",
    "o_e": "o_e",
}


@dataclass(frozen=True)
class _Export:
    """A grid under a header of RevMan's, with the position of each role that it has."""

    grid: Grid
    start: int
    names: Mapping[str, str]
    positions: Mapping[str, int]

    def entries(self) -> Iterator[tuple[str, Entry]]:
        """Each numbered row with the id of its analysis."""
        for line, row in zip(
            self.grid.lines[self.start :], self.grid.rows[self.start :], strict=True
        ):
            if self.grid.delimiter and any(row[len(self.grid.rows[self.start - 1]) :]):
                raise InputError(
                    f"Line {line} has more cells than the header; put quotation marks round its "
                    "name."
                )
            entry: Entry = {
                role: row[at] if at < len(row) else "" for role, at in self.positions.items()
            }
            group = cells.number(entry["group"])
            number = cells.number(entry["number"])
            if group >= 0 and number >= 0:
                yield f"{group:g}.{number:g}", entry | {"line": line}
            elif any(cells.is_number(entry.get(role, "")) for role in ("n_treat", "se")):
                raise InputError(
                    f"Line {line} has data but no number of an analysis; fill in "
                    f"{quoted(self.names['number'])}."
                )

    def outcome(self, number: str, title: Cell) -> Outcome:
        grid = self.grid
        return Outcome(
            number,
            cells.text(title),
            self.names,
            notes=grid.notes,
            delimiter=grid.delimiter,
            unit=grid.unit,
        )


def _export(
    grid: Grid, layout: Mapping[str, str], *needed: str, numbered: bool = True
) -> _Export | None:
    needed = (*needed, "group", "number") if numbered else needed
    for at, row in enumerate(grid.rows[:10]):
        keys = [headers.squeezed(cell) if isinstance(cell, str) else "" for cell in row[:200]]
        if all(headers.squeezed(layout[role]) in keys for role in needed):
            positions = {
                role: keys.index(key)
                for role, name in layout.items()
                if (key := headers.squeezed(name)) in keys
            }
            return _Export(
                grid,
                at + 1,
                {role: str(row[place]) for role, place in positions.items()},
                positions,
            )
    return None


def is_summary(grid: Grid) -> bool:
    """Whether the grid holds RevMan Web's pooled results, whose rows are not studies."""
    return _export(grid, _WEB) is not None and _export(grid, _WEB, "labels") is None


def csv_outcomes(grid: Grid, others: Sequence[Grid]) -> list[Outcome] | None:
    """The analyses in the grid, or None if it is not RevMan's.

    The settings may be among the `others`.
    """
    if export := _export(grid, _FIVE, "labels"):
        return _five(export)
    if export := _export(grid, _WEB, "labels"):
        beside = [
            other
            for other in others
            if other.name.rpartition("/")[0] == grid.name.rpartition("/")[0]
        ]
        return _web(
            export, next(filter(None, (_export(other, _WEB, "type") for other in beside)), None)
        )
    if any(
        _export(grid, _FIVE, "labels", "n_treat", "n_control", role, numbered=False)
        for role in ("type", "number")
    ):
        raise InputError(
            "This RevMan export does not number its analyses, so their pooled totals cannot be "
            "told from studies; export it again with Comparison Number, Outcome Number and "
            "Subgroup Number."
        )
    return None


def _settle(outcome: Outcome, settings: Entry) -> None:
    """Take over what a heading row or a row of settings states."""
    said = {role: cells.text(cell) for role, cell in settings.items()}
    if kind := said.get("type", "").lower():
        outcome.data = next(
            (_TYPES[kind[:end]] for end in (5, 3, 2) if kind[:end] in _TYPES), "other"
        )
    outcome.measure = said.get("measure", "")
    if said.get("swap") or "non-event" in outcome.measure.lower():
        outcome.swap = said.get("swap", "").lower() in ("yes", "true", "1", "")
    outcome.method = said.get("method", "")
    outcome.pooling = pooling(said.get("pooled", ""))
    if outcome.pooling == "none" and pooling(said.get("subtotals", "")) == "all":
        outcome.pooling = "subgroups"
    outcome.arms = said.get("treated", ""), said.get("control", "")


def _five(export: _Export) -> list[Outcome]:
    """Comparisons, outcomes and subgroups each open with a row that looks much like a study's."""
    rows = [(number, entry) for number, entry in export.entries() if not number.endswith(".0")]
    typed = any(entry.get("type") for _, entry in rows)
    outcomes: dict[str, Outcome] = {}
    subgroups: dict[tuple[str, float], str] = {}
    for number, entry in rows:
        group = (number, cells.number(entry.get("subgroup", "")))
        if number not in outcomes:
            outcomes[number] = export.outcome(number, entry["labels"])
            _settle(outcomes[number], entry)
            if entry.get("type") or not typed:
                continue
        if (group[1] > 0 and group not in subgroups) or entry.get("type"):
            subgroups[group] = cells.text(entry["labels"])
        else:
            outcomes[number].entries.append(entry | {"subgroup": subgroups.get(group, "")})
    for number, outcome in outcomes.items():
        headings = 1 + sum(group[0] == number for group in subgroups)
        outcome.notes = [
            *outcome.notes,
            f"Left out {counted(headings, 'heading row', 'heading rows')} of pooled totals.",
        ]
    return list(outcomes.values())


def _web(export: _Export, settings: _Export | None) -> list[Outcome]:
    outcomes: dict[str, Outcome] = {}
    for number, entry in export.entries():
        if number not in outcomes:
            outcomes[number] = export.outcome(number, entry.get("title", ""))
            _settle(outcomes[number], entry)
        outcomes[number].entries.append(entry)
    for number, entry in settings.entries() if settings else ():
        _settle(outcomes.setdefault(number, export.outcome(number, entry.get("title", ""))), entry)
    return list(outcomes.values())
