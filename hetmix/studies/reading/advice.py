"""What to say when no layout fits: the next role to name, and the column that may take it."""

from collections.abc import Mapping, Sequence

from hetmix.studies.kinds import COLUMNS
from hetmix.studies.reading import headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.columns import Column, names
from hetmix.studies.reading.counts import Count, could_be_events, find_counts
from hetmix.studies.reading.long import armless_counts
from hetmix.studies.reading.options import ARM_ROLES, COUNTS, EFFECT_ROLES, MEAN_ROLES, column_hint

_EXTENTS = ("n", "number", "time", "nonevents")


def advice(columns: Sequence[Column], given: Mapping[str, Column]) -> str:
    """Why these columns cannot be read yet, with a hint for a role that is still missing."""
    shown = names(columns, 14)
    if given.keys() & set(EFFECT_ROLES):
        return (
            f"The columns {shown} do not give estimates with their precision; add "
            f"{_effects_hint(given)}."
        )
    words = {word for column in columns for word in headers.parse(column.title).stem}
    shares = [
        column
        for column in columns
        if headers.is_percentage(column.title) and column.shape == "number"
    ]
    long = _has_a_row_per_arm(columns, given)
    if "expected" in given:
        return f"The columns {shown} give no observed count; add {column_hint('events')}."
    stems = [set(headers.parse(column.title).stem) for column in columns]
    arms_means = sum("mean" in stem for stem in stems) > 1
    if arms_means and words & {"se", "sem"} and not words & v.EVENTS and not given:
        return (
            f"The columns {shown} give means with standard errors; add each arm's SD, which is its "
            "standard error times the square root of its size."
        )
    if {"mean", "sd"} <= words or given.keys() & set(MEAN_ROLES):
        needed = COLUMNS["means"]
        missing = next((role for role in needed if role not in given), needed[0])
        return (
            f"The columns {shown} look like a continuous outcome, but do not give two arms' means, "
            f"SDs and sizes; name them as in {column_hint(missing)}, with the roles "
            f"{', '.join(needed)}."
        )
    if shares:
        problem = (
            f"have percentages ({names(shares)}) where counts are needed; give the counts, and name"
        )
    elif long:
        problem = "do not give the events and size of each row's arm; name"
    else:
        problem = "do not give the events and size of two arms, or estimates with variances; name"
    if long:
        return f"The columns {shown} {problem} them as in {_long_hint(columns, given)}."
    roles = (
        f", with the roles {', '.join(COLUMNS['counts'])} (or nonevents_ or time_ for n_), "
        "or estimate with variance or se, or for one arm events with n, time or expected"
    )
    ending = ", and keep those that are named already" if given.keys() & set(ARM_ROLES) else roles
    return f"The columns {shown} {problem} them as in {_wide_hint(columns, given)}{ending}."


def _effects_hint(given: Mapping[str, Column]) -> str:
    if not given.keys() & {"estimate", "ratio"}:
        return f"{column_hint('estimate')}, or the role ratio"
    if "ratio" in given or given.keys() & {"lower", "upper"}:
        return column_hint("upper" if "lower" in given else "lower")
    return f"{column_hint('se')}, or the role variance"


def arm_candidates(columns: Sequence[Column]) -> list[Column]:
    """Columns that alternate between few values, as the arms of a table with a row for each do."""

    def alternates(column: Column) -> bool:
        firsts = column.sample[::2]
        seconds = column.sample[1::2]
        changing = all(first != second for first, second in zip(firsts, seconds, strict=False))
        return changing and 2 <= len(set(column.sample) - {""}) <= len(column.sample) / 2

    found = list(filter(alternates, columns))
    return [column for column in found if column.shape == "text"] or [
        c for c in found if len(set(c.sample)) == 2
    ]


def _has_a_row_per_arm(columns: Sequence[Column], given: Mapping[str, Column]) -> bool:
    if given.keys() & {*ARM_ROLES, *COUNTS, "arm"}:
        return not given.keys() & set(ARM_ROLES)
    if (
        len(
            {count.parts.arm for count in find_counts(columns) if count.column.shape != "text"}
            - {None}
        )
        > 1
    ):
        return False
    named = any(
        column.key in v.ARMS and len(set(column.sample)) < len(column.sample) for column in columns
    )
    return (
        named
        or any(column.key in v.ARMS and column.shape == "text" for column in columns)
        or bool(arm_candidates(columns))
    )


def _long_hint(columns: Sequence[Column], given: Mapping[str, Column]) -> str:
    counts = armless_counts(columns, given)
    extents = [count for count in counts if count.parts.count in _EXTENTS]
    if any(count.parts.count == "events" for count in counts):
        return (
            column_hint("n") if not extents else column_hint("arm", _sole(arm_candidates(columns)))
        )
    used = {column.index for column in (*given.values(), *(count.column for count in counts))}
    free = [column for column in columns if column.index not in used and column.key not in v.ARMS]
    return column_hint(
        "events", _sole([column for column in free if could_be_events(column, extents)])
    )


def _sole(columns: Sequence[Column]) -> str:
    return columns[0].name if len(columns) == 1 else "NAME"


def _wide_hint(columns: Sequence[Column], given: Mapping[str, Column]) -> str:
    def need(kind: str | None, side: str | None) -> str:
        return f"{'n' if kind in _EXTENTS else kind}_{side}"

    def natural(count: Count) -> str:
        side = {"1": "treat", "0": "control", "2": "control"}.get(
            count.parts.arm or "", count.parts.arm
        )
        return need(count.parts.count, side)

    named = {need(*role.split("_")) for role in given if role in ARM_ROLES}
    missing = [role for role in COLUMNS["counts"] if role not in named] or ["n_treat"]
    seen = set(map(natural, find_counts(columns)))
    return column_hint(next((role for role in missing if role not in seen), missing[0]))
