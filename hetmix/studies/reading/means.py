"""The layout of a continuous outcome: each arm's mean, standard deviation and size."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hetmix._text.errors import InputError
from hetmix.studies.reading import headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.columns import Column, Layout, Unrecognised, names
from hetmix.studies.reading.options import ARM_ROLES, Options, column_hint
from hetmix.studies.reading.time_points import refuse_different_times, without_time_points
from hetmix.studies.reading.wide import side_by_side

_SPELLINGS = {
    "mean": r"means?|average|avg|mittelwert|moyenne|media(?!n)|gemiddelde|mw|m",
    "sd": r"standard[\W_]*deviation|std?[\W_]*dev|sds?",
}
# The word stands alone, or is joined to an arm's initial or number: mean.e, m1i, sdC, tmean.
_STATISTICS = {
    role: re.compile(
        rf"(?<![^\W\d_])(?P<before>[tce](?=mean|sd))?(?:{words})"
        rf"(?P<after>[tce]|treat\w*|control|ctrl|placebo|exp)?(?![^\W\d_])",
        re.I,
    )
    for role, words in _SPELLINGS.items()
}


def _as_events(column: Column, statistic: str) -> Column | None:
    """The column as if it held events, so that the rules for counts can tell its arm."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", column.title)
    matches = list(_STATISTICS[statistic].finditer(without_time_points(spaced)))
    if not matches or column.shape != "number":
        return None
    match = max(matches, key=lambda each: len(each[0]))
    arm = match["before"] or match["after"] or ""
    rest = re.sub(r"^(\d)i$", r"\1", spaced[match.end() :])
    title = f"{spaced[: match.start()]} events {arm} {rest}"
    return replace(column, title=title.strip(), sample=["0"] * len(column.sample))


def _statistic_of(column: Column) -> str | None:
    return next((each for each in ("sd", "mean") if _as_events(column, each)), None)


def of_means(
    columns: Sequence[Column], given: Mapping[str, Column], options: Options
) -> Layout | None:
    """The roles of two arms side by side, or of a row for each arm."""
    named = {column.index: role.split("_")[0] for role, column in given.items()}
    kinds = {column: named.get(column.index) or _statistic_of(column) for column in columns}
    if not {"mean", "sd"} <= set(kinds.values()):
        return None
    rest = [column for column in columns if kinds[column] not in _STATISTICS]
    if any(column.key in v.ARMS for column in rest) or "arm" in given:
        layout = _row_per_arm(kinds, given)
        if layout is not None:
            _refuse_unlike(layout.values, "", given)
            return layout
    means, sds = (
        _side_by_side(statistic, kinds, rest, given, options) for statistic in _STATISTICS
    )
    if means is None or sds is None:
        return None
    if any(means.values[size] != sds.values[size] for size in ("n_treat", "n_control")):
        raise InputError(
            f"Columns {names((*means.values.values(), *sds.values.values()))} do not show which SD "
            f"belongs to which mean; name them, as in {column_hint('sd_treat')}."
        )
    values = {**means.values, **sds.values}
    for suffix in ("_treat", "_control"):
        _refuse_unlike(values, suffix, given)
    return replace(means, values=values)


def _refuse_unlike(values: Mapping[str, Column], suffix: str, given: Mapping[str, Column]) -> None:
    """The SD at baseline is not that of the change, though each be the only one in the table."""
    roles = (f"mean{suffix}", f"sd{suffix}")
    refuse_different_times(values, roles, given)
    plain = [_as_events(values[statistic + suffix], statistic) for statistic in _STATISTICS]
    if given.keys() >= set(roles) or None in plain:
        return
    mean, sd = (headers.parse(column.title).rest for column in plain if column)
    if mean - sd and sd - mean:
        raise InputError(
            f"Columns {names(values[role] for role in roles)} seem to be of different outcomes; "
            f"name a mean and its own SD, with {column_hint(roles[0])} and {column_hint(roles[1])}."
        )


def _side_by_side(
    statistic: str,
    kinds: Mapping[Column, str | None],
    rest: Sequence[Column],
    given: Mapping[str, Column],
    options: Options,
) -> Layout | None:
    own = {column.index: column for column, kind in kinds.items() if kind == statistic}
    disguised = [_as_events(column, statistic) or column for column in own.values()]
    disguised = [replace(column, sample=["0"] * len(column.sample)) for column in disguised]
    sizes = [column for column in rest if headers.parse(column.title).count != "events"]
    columns = sorted([*disguised, *sizes], key=lambda column: column.index)
    roles = {role.replace(statistic, "events"): column for role, column in given.items()}
    roles = {
        role: next((each for each in columns if each.index == column.index), column)
        for role, column in roles.items()
        if role in ARM_ROLES
    }
    titles = [column.title for column in columns]
    try:
        layout = side_by_side(columns, roles, options, titles=titles, partial=False)
    except InputError as error:
        message = str(error).replace("events_", f"{statistic}_").replace("events", f"{statistic}s")
        raise (Unrecognised if isinstance(error, Unrecognised) else InputError)(message) from None
    wanted = {"events_treat", "n_treat", "events_control", "n_control"}
    if layout is None or layout.values.keys() != wanted:
        return None
    values = {
        role.replace("events", statistic): own.get(column.index, column)
        for role, column in layout.values.items()
    }
    return replace(layout, values=values)


def _row_per_arm(kinds: Mapping[Column, str | None], given: Mapping[str, Column]) -> Layout | None:
    def is_size(column: Column) -> bool:
        parts = headers.parse(column.title)
        return parts.count in ("n", "number") and parts.arm is None and not parts.rest

    found = {
        statistic: [column for column, kind in kinds.items() if kind == statistic]
        for statistic in _STATISTICS
    }
    found["n"] = [column for column, kind in kinds.items() if kind is None and is_size(column)]
    found |= {role: [given[role]] for role in found if role in given}
    if any(len(candidates) != 1 for candidates in found.values()):
        return None
    return Layout({role: candidates[0] for role, candidates in found.items()})
