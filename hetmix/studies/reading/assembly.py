"""From the rows of one analysis to `Studies`, with the notes that say how they were read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.studies.kinds import COLUMNS, TWO_ARMS
from hetmix.studies.measures import OF_MEANS
from hetmix.studies.reading import cells, headers, measures, repeats
from hetmix.studies.reading.columns import unused_name
from hetmix.studies.reading.covariates import covariates
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.options import Options, column_hint, hint, quoted
from hetmix.studies.reading.orientation import oriented, swapped
from hetmix.studies.reading.pairing import paired
from hetmix.studies.reading.rows import screen
from hetmix.studies.reading.single_arm import as_one_arm
from hetmix.studies.reading.values import Values
from hetmix.studies.table import OWN_MEASURES, Studies, build


class Origin(NamedTuple):
    """The sentence on which analysis of a table was taken, and its title."""

    note: str | None
    title: str | None


def plain_studies(values: Values, rows: Sequence[int], options: Options, origin: Origin) -> Studies:
    """The studies in these rows of a table that is not a review's."""
    table = values.table
    layout = values.table.layout
    screened = screen(values, rows, options)
    draft = draft_of(values, screened.rows, covariates(values, screened.rows))
    draft = replace(draft, origin=origin.note, title=origin.title)
    draft = draft.noting(*table.notes, *values.notes, *screened.notes).cautioning(
        *screened.cautions
    )
    subgroup = layout.keys["subgroup"].name if "subgroup" in layout.keys else None
    if (
        subgroup is None
        and len(set(screened.headings.values())) > 1
        and options.columns.get("subgroup") != ""
    ):
        subgroup = unused_name("subgroup", set(draft.covariates))
        draft.covariates[subgroup] = pd.Series(
            [screened.headings.get(row) for row in screened.rows]
        )
        draft = draft.noting(f"The headings are kept as the covariate '{subgroup}'.")
    if draft.numbers.keys() & {"estimate", "ratio"}:
        draft = measures.as_estimates(_with_stated_measure(draft, values), options)
    elif not draft.has_means:
        _refuse_continuous(draft)
        draft = measures.with_sizes(draft)
    if layout.one_arm:
        draft = as_one_arm(draft, options)
    elif "arm" in layout.keys:
        arms = [cells.text(table.cells[layout.keys["arm"].index][row]) for row in screened.rows]
        draft = paired(draft, arms, layout.keys["arm"].name, options)
    else:
        draft = oriented(draft, values, options)
    if draft.kind in ("means", "rates"):
        draft = _with_stated_measure(draft, values)
    if subgroup and not layout.own and options.subgroup is None:
        repeats.refuse_outcomes_as_subgroups(
            draft, repeats.subgroups(draft, subgroup), tolerated=int("subgroup" in layout.keys)
        )
    return finished(draft, subgroup, options, keep_copies=layout.own)


def draft_of(values: Values, rows: list[int], covariates: dict[str, pd.Series]) -> Draft:
    """These rows, each as a study."""
    if not rows:
        raise InputError(
            "The table is empty: no row under its header holds a study's numbers; give one row "
            "per study."
        )
    layout = values.table.layout
    roles = {role: column.name for role, column in {**layout.keys, **layout.values}.items()}
    return Draft(
        numbers={role: column[rows] for role, column in values.numbers.items()},
        names=roles,
        roles=roles,
        labels=[values.labels[row] for row in rows],
        rows=rows,
        row_name=values.row_name,
        covariates=covariates,
    )


def finished(draft: Draft, subgroup: str | None, options: Options, *, keep_copies: bool) -> Studies:
    """Apply the choices of subgroup and arms, look for repeated studies, and check the numbers."""
    if options.subgroup is not None:
        draft = repeats.in_subgroup(draft, repeats.subgroups(draft, subgroup), options.subgroup)
    groups = repeats.subgroups(draft, subgroup)
    asked = "analysis" in options.columns
    draft = repeats.without_silent_repeats(
        draft, groups, keep_copies=keep_copies, pooled_on_request=asked
    )
    draft = swapped(draft) if options.swap_arms else draft
    draft = repeats.with_shared_arms_named(draft)
    if draft.has_means and options.ratio:
        if options.ratio not in OF_MEANS:
            raise InputError(
                f"The outcome is continuous, and has no {options.ratio}; leave out "
                f"{hint('measure', options.ratio)}, or give MD, SMD or ROM."
            )
        draft = replace(draft, measure=options.ratio)
    elif options.ratio in OF_MEANS and draft.kind != "effects":
        raise InputError(
            f"The {options.ratio} needs two arms' means, SDs and sizes, which these studies lack; "
            f"leave out {hint('measure', options.ratio)}."
        )
    if options.measure == "review" and draft.review_measure is None and draft.kind in TWO_ARMS:
        draft = draft.cautioning(
            "The file does not say which measure a review used, so the default, the RR, applies."
        )
    taken = {"labels", *COLUMNS[draft.kind]}
    named = {
        unused_name(name, taken | draft.covariates.keys()) if name in taken else name: column
        for name, column in draft.covariates.items()
    }
    studies = build(
        draft.kind,
        draft.numbers,
        draft.labels if any(draft.labels) else None,
        named or None,
        measure=draft.measure,
        notes=[*filter(None, [draft.origin]), _roles_note(draft.roles), *draft.notes],
        row_name=draft.place,
        column_names=draft.names,
    )
    return replace(
        studies,
        title=draft.title,
        arm_names=(draft.arm_names.treat, draft.arm_names.control) if draft.arm_names else None,
        cautions=draft.cautions,
        review_measure=draft.review_measure,
    )


def _roles_note(columns: Mapping[str, str]) -> str:
    """Which column took which role, in one sentence."""
    by_column: dict[str, list[str]] = {}
    for role, name in columns.items():
        by_column.setdefault(name, []).append(role)
    plain = [name for name, roles in by_column.items() if roles == [name]]
    others = [
        f"{quoted(name)} as {'/'.join(roles)}"
        for name, roles in by_column.items()
        if name not in plain
    ]
    return f"Read {listing([*others, *([', '.join(plain) + ' as named'] if plain else [])], 20)}."


def _with_stated_measure(draft: Draft, values: Values) -> Draft:
    """A table may name its measure in a column, as exported ones do, or in a
    DataFrame's `attrs`.
    """
    estimated = draft.numbers.keys() & {"estimate", "ratio"}
    known = OWN_MEASURES["effects" if estimated else draft.kind]
    frame = values.table.frame
    stated = None if frame is None else frame.attrs.get("measure")
    for name, column in draft.covariates.items():
        if headers.squeezed(name) in ("measure", "effectmeasure", "sm"):
            texts = set(column.astype(str))
            if len(texts) == 1 and texts <= set(known):
                rest = {other: kept for other, kept in draft.covariates.items() if other != name}
                return replace(draft, measure=texts.pop(), covariates=rest)
    return replace(draft, measure=stated) if stated in known else draft


def _refuse_continuous(draft: Draft) -> None:
    """Tables made from reviews fill the events of a continuous outcome with zeros."""
    if any(column.any() for role, column in draft.numbers.items() if role.startswith("events")):
        return
    for name, column in draft.covariates.items():
        parts = headers.parse(name)
        if (
            "sd" in parts.stem
            and parts.arm
            and not parts.rest
            and column.dtype.kind in "if"
            and (column > 0).any()
        ):
            raise InputError(
                f"No study has an event and column {quoted(name)} holds standard deviations, so "
                f"the outcome is continuous; name a mean, as in {column_hint('mean_treat')}, or "
                "remove that column if the zeros are real."
            )
