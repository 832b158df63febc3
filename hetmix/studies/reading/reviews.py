"""An analysis of a RevMan review, whichever format it came in, and its way to `Studies`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.studies.kinds import COLUMNS
from hetmix.studies.overview import measure_in_words
from hetmix.studies.reading import cells, headers, measures, review_effects
from hetmix.studies.reading.analyses import Analysis
from hetmix.studies.reading.arms import is_control
from hetmix.studies.reading.assembly import draft_of, finished
from hetmix.studies.reading.cells import Cell
from hetmix.studies.reading.columns import Column, Layout, Pair
from hetmix.studies.reading.covariates import typed
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.options import Options, hint, quoted
from hetmix.studies.reading.rows import screen
from hetmix.studies.reading.tables import Table
from hetmix.studies.reading.values import read_values
from hetmix.studies.table import Studies

Entry = dict[str, Cell]
"""One study's row by role. Besides the roles: "year", "line", "shown" (the effect as RevMan
shows it), "scope", "o_e" and "estimable"."""

_ROLES = {
    "counts": COLUMNS["counts"],
    "continuous": COLUMNS["means"],
    "estimates": ("estimate", "se"),
    "o_e": ("o_e", "variance"),
}


@dataclass
class Outcome:
    """One analysis of a review. `swap` and `pooling` are None where the file does not say."""

    id: str
    title: str
    names: Mapping[str, str]
    data: str | None = None
    measure: str = ""
    method: str = ""
    swap: bool | None = None
    pooling: str | None = None
    arms: tuple[str, str] = ("", "")
    entries: list[Entry] = field(default_factory=list)
    notes: Sequence[str] = ()
    delimiter: str | None = ","
    unit: str = ""


def pooling(setting: str) -> str | None:
    """What the authors pooled, by RevMan's setting for totals: "all", "subgroups" or "none"."""
    word = headers.squeezed(setting)
    if word.startswith("sub"):
        return "subgroups"
    if word.startswith(("no", "false", "0")):
        return "none"
    return "all" if word.startswith(("yes", "true", "1", "total")) else None


def as_analysis(outcome: Outcome, options: Options) -> Analysis:
    data = outcome.data or _data_type(outcome.entries)
    load = partial(_studies, outcome, data, options)
    return Analysis(
        outcome.id,
        outcome.title,
        "estimates" if data == "o_e" else data,
        len(outcome.entries),
        load,
    )


def _column(entries: Sequence[Entry], role: str, mark: str = ".") -> Floats:
    return np.array([cells.number(entry.get(role, ""), mark) for entry in entries])


def _data_type(entries: Sequence[Entry]) -> str:
    """RevMan fills an analysis's unused columns with zeros, so only other values tell its type."""

    def filled(*roles: str) -> bool:
        return any(
            abs(cells.number(entry.get(role, ""))) > 0 for entry in entries for role in roles
        )

    # An O−E that is not a number must be reported, and not make way for leftover counts.
    differences = [entry.get("o_e", "") for entry in entries]
    if filled("variance") and any(
        not cells.is_missing(cell) and cells.number(cell) != 0 for cell in differences
    ):
        counts = [_column(entries, role) for role in COLUMNS["counts"]]
        if not review_effects.are_petos(
            _column(entries, "o_e"), _column(entries, "variance"), counts
        ):
            return "o_e"
    if filled("sd_treat", "sd_control", "mean_treat", "mean_control"):
        return "continuous"
    if filled("events_treat", "events_control"):
        return "counts"
    if filled("se"):
        return "estimates"
    counted_none = any(cells.is_number(entry.get("events_treat", "")) for entry in entries)
    return "counts" if counted_none and filled("n_treat") and not filled("o_e") else "other"


def _studies(outcome: Outcome, data: str, options: Options) -> Studies:
    name = f"{outcome.id} ({quoted(outcome.title)})" if outcome.title else outcome.id
    fix = f"choose another with {hint('analysis', 'ID')}"
    if data not in _ROLES:
        raise InputError(f"Analysis {name} has no event counts, means or estimates; {fix}.")
    if not outcome.entries:
        raise InputError(f"Analysis {name} has no studies; {fix}.")
    if options.exposure == "time" or options.control or options.treated:
        raise InputError(
            "A review fixes its arms and gives their sizes; leave out control, treated and "
            "exposure."
        )
    try:
        entries, notes = _in_scope(outcome.entries, options)
        entries, unestimable = _estimable(entries, data)
        draft = _draft(outcome, entries, data, options)
        arms = (
            f", {quoted(outcome.arms[0])} against {quoted(outcome.arms[1])}"
            if all(outcome.arms)
            else ""
        )
        draft = replace(draft, origin=f"Took analysis {name}{arms}.", title=outcome.title or None)
        draft = _with_settings(draft.noting(*outcome.notes, *notes, *unestimable), outcome, options)
        studies = finished(draft, "subgroup", options, keep_copies=outcome.pooling == "all")
        return replace(studies, from_review=True)
    except InputError as error:
        raise InputError(f"Analysis {outcome.id}: {error}") from None


def _with_settings(draft: Draft, outcome: Outcome, options: Options) -> Draft:
    """What the review says of its measure, its arms and its pooling."""
    if draft.review_measure not in (None, "RR"):
        draft = draft.noting(
            f"The review's own measure is the {measure_in_words(draft.review_measure)}."
        )
    if all(outcome.arms):
        arms = Pair(*outcome.arms)
        draft = replace(draft, arm_names=arms)
        if is_control(arms.treat) and not is_control(arms.control):
            draft = draft.cautioning(
                f"The review puts {quoted(arms.treat)} first, so that is the treated arm here; to "
                f"make it the control, give {hint('swap_arms', True)}.",
                about_arms=True,
            )
    groups = draft.covariates["subgroup"].nunique() if "subgroup" in draft.covariates else 0
    if outcome.pooling == "none" or (outcome.pooling == "subgroups" and not groups):
        return draft.cautioning(
            "The review's authors did not pool these studies, and may have thought them too unlike."
        )
    if outcome.pooling == "subgroups" and groups > 1 and options.subgroup is None:
        return draft.cautioning(
            "The review's authors did not pool these studies across subgroups, only within them; "
            "to follow them, take one with "
            f"{hint('subgroup', draft.covariates['subgroup'].dropna().iloc[0])}."
        )
    return draft


def _estimable(entries: list[Entry], data: str) -> tuple[list[Entry], list[str]]:
    """RevMan gives no weight to an estimate without a precision.

    Counts without events still inform other models.
    """
    if data == "counts":
        return entries, []

    def lacks_estimate(entry: Entry) -> bool:
        if data == "continuous":
            spreads = (entry.get(role, "") for role in ("sd_treat", "sd_control"))
            return any(cells.number(sd) == 0 for sd in spreads)
        value, precision = (entry.get(role, "") for role in _ROLES[data])
        blank = cells.is_missing(precision) and (
            cells.is_missing(value) or cells.number(value) == 0
        )
        return (
            blank
            or cells.number(precision) == 0
            or str(entry.get("estimable")).lower() in ("no", "false")
        )

    left = [cells.text(entry["labels"]) for entry in entries if lacks_estimate(entry)]
    if len(left) == len(entries):
        raise InputError("None of its studies is estimable; choose another analysis.")
    note = (
        f"Left out {counted(len(left))} that the review has as not estimable: {listing(left, 12)}."
    )
    return [entry for entry in entries if not lacks_estimate(entry)], [note] if left else []


def _in_scope(entries: list[Entry], options: Options) -> tuple[list[Entry], list[str]]:
    """RevMan Web can hold a study whole for the overall estimate, and in parts for subgroups."""
    scopes = [str(entry.get("scope", "")).upper().replace(" ", "_") for entry in entries]
    barred = "SUBGROUP_ONLY" if options.subgroup is None else "OVERALL_ONLY"
    left = [
        cells.text(entry["labels"])
        for entry, scope in zip(entries, scopes, strict=True)
        if scope == barred
    ]
    if len(left) in (0, len(entries)):
        return entries, []
    use = "within a subgroup" if options.subgroup is None else "in its overall estimate"
    note = (
        f"Left out {counted(len(left), 'row', 'rows')} that the review counts only {use}: "
        f"{listing(left, 12)}."
    )
    return [entry for entry, scope in zip(entries, scopes, strict=True) if scope != barred], [note]


def _draft(outcome: Outcome, entries: list[Entry], data: str, options: Options) -> Draft:
    roles = _ROLES[data]
    if absent := [role for role in roles if role not in outcome.names]:
        what = " of this continuous outcome" if data == "continuous" else ""
        raise InputError(
            f"The file has no column for {listing(absent)}{what}; export the review again with "
            "all its data."
        )
    columns = {
        role: Column(at, outcome.names[role], role, "number")
        for at, role in enumerate(("labels", *roles))
    }
    layout = Layout({role: columns[role] for role in roles}, {"labels": columns["labels"]})
    lines = [int(entry.get("line", at)) for at, entry in enumerate(entries, 2)]
    by_column = [[entry.get(role, "") for entry in entries] for role in columns]
    values = read_values(
        Table(list(columns.values()), by_column, layout, lines, outcome.unit, outcome.delimiter),
        options,
    )
    screened = screen(values, range(len(entries)), options, all_studies=True)
    kept = [entries[row] for row in screened.rows]
    draft = draft_of(values, screened.rows, _covariates(kept)).noting(*screened.notes)
    draft = replace(
        draft, review_measure=review_effects.measure_named(outcome.measure, outcome.method)
    )
    shown = review_effects.Shown(
        *(_column(kept, role, values.mark) for role in ("shown", "lower", "upper"))
    )
    if data == "counts":
        return review_effects.as_counted(draft, shown.effect, outcome.swap)
    if data == "continuous":
        return review_effects.as_means(draft, shown.effect)
    draft = (
        review_effects.from_o_e(draft)
        if data == "o_e"
        else review_effects.on_log_scale(draft, shown)
    )
    return measures.as_estimates(draft, options)


def _covariates(entries: Sequence[Entry]) -> dict[str, pd.Series]:
    found = {}
    if any(groups := [cells.text(entry.get("subgroup", "")) for entry in entries]):
        found["subgroup"] = pd.Series([group or np.nan for group in groups])
    if any(years := [entry.get("year", "") for entry in entries]):
        found["year"] = typed(years)
    return found
