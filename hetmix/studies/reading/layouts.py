"""Which columns of a table hold its numbers, labels, subgroups, arms and analyses."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hetmix._text.errors import InputError
from hetmix.studies.kinds import COLUMNS, ONE_ARM
from hetmix.studies.reading import headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.advice import advice, arm_candidates
from hetmix.studies.reading.columns import (
    Arms,
    Column,
    Layout,
    Pair,
    Unrecognised,
    find,
    names,
    only,
)
from hetmix.studies.reading.long import row_per_arm
from hetmix.studies.reading.means import of_means
from hetmix.studies.reading.name_columns import marked_columns
from hetmix.studies.reading.options import (
    ARM_ROLES,
    COUNTS,
    EFFECT_ROLES,
    KEY_ROLES,
    MEAN_ROLES,
    Options,
    column_hint,
    quoted,
)
from hetmix.studies.reading.outcomes import SeveralOutcomes
from hetmix.studies.reading.single_arm import single_arm
from hetmix.studies.reading.wide import side_by_side

_EFFECT_SETS = (
    ("estimate", "variance"),
    ("estimate", "se"),
    ("ratio", "lower", "upper"),
    ("estimate", "lower", "upper"),
    ("ratio", "variance"),
    ("ratio", "se"),
)


def find_layout(columns: Sequence[Column], options: Options) -> Layout:
    """The layout of these columns.

    Raises `Unrecognised` if none fits, and `InputError` if several do.
    """
    given, keys, free = _named(columns, options)
    if given.keys() & {*MEAN_ROLES, "expected"}:
        raise Unrecognised(advice(free, given))
    own = (
        _own(columns)
        if given.keys() <= set(KEY_ROLES) and not (options.exposure or options.control)
        else None
    )
    layout = (
        Layout(own, own=True)
        if own
        else _layout(free, given, options, [column.title for column in columns])
    )
    return _with_keys(layout, keys, free, options)


def find_other_layout(columns: Sequence[Column], options: Options) -> Layout | None:
    """That of means or of one arm, for a table that has no events of two arms and no estimates."""
    given, keys, free = _named(columns, options)
    if given.keys() & set(EFFECT_ROLES):
        return None
    if layout := of_means(free, given, options):
        return _with_keys(layout, keys, free, options)
    if given.keys() & {*ARM_ROLES, *MEAN_ROLES, "arm"}:
        return None
    layout = single_arm(free, given, options)
    if layout is None:
        return None
    rest = [column for column in free if column not in layout.values.values()]
    areas = [column for key in v.AREAS for column in rest if column.key == key]
    if areas and not any(column.key in v.SURE_LABELS for column in rest):
        named = _label(rest)
        distinct = [column for column in areas if len(set(column.sample)) == len(column.sample)]
        if distinct and (named is None or named.key not in v.LABELS or distinct[0].shape != "text"):
            keys.setdefault("labels", distinct[0])
    return _with_keys(replace(layout, one_arm=True), keys, free, options)


def _named(
    columns: Sequence[Column], options: Options
) -> tuple[dict[str, Column], dict[str, Column], list[Column]]:
    """The columns that the user named, those of them that are keys, and all but the keys."""
    given = {role: find(columns, role, name) for role, name in options.columns.items() if name}
    _refuse_shared(given)
    keys = {role: given[role] for role in (*KEY_ROLES, "arm") if role in given}
    barred = {column.index for column in keys.values()}
    return given, keys, [column for column in columns if column.index not in barred]


def _with_keys(
    layout: Layout, keys: dict[str, Column], free: Sequence[Column], options: Options
) -> Layout:
    values = {
        role: column
        for role, column in layout.values.items()
        if options.columns.get(role) != "" or "non" not in role
    }
    used = {column.index for column in (*values.values(), *(layout.arms.columns or ()))}
    keys = (
        _keys(
            [column for column in free if column.index not in used],
            not layout.one_arm and ("events" in values or "n" in values),
        )
        | keys
    )
    keys = {role: column for role, column in keys.items() if options.columns.get(role) != ""}
    if not layout.one_arm and values.keys() & set(COUNTS) and not {"arm", "labels"} <= keys.keys():
        raise Unrecognised(_lacking_key(values, keys, free))
    return replace(layout, values=values, keys=keys)


def _lacking_key(
    values: Mapping[str, Column], keys: Mapping[str, Column], columns: Sequence[Column]
) -> str:
    held = f"Columns {names(values.values())} hold the counts of one arm, but no column gives its"
    if "arm" in keys:
        return f"{held} study; name that with {column_hint('labels')}."
    candidates = arm_candidates(columns)
    return (
        f"{held} arm; name that with "
        f"{column_hint('arm', candidates[0].name if len(candidates) == 1 else 'NAME')}."
    )


def _refuse_shared(given: Mapping[str, Column]) -> None:
    seen: dict[int, str] = {}
    for role, column in given.items():
        other = seen.setdefault(column.index, role)
        sizes = {role, other} in ({"n_treat", "n_control"}, {"time_treat", "time_control"})
        if other != role and not sizes and column.shape in ("number", "blank"):
            raise InputError(
                f"Column {quoted(column.name)} is named as both {other} and {role}; give each its "
                "own."
            )


def _own(columns: Sequence[Column]) -> dict[str, Column] | None:
    """The layout of `Studies.to_frame`, after whose first columns any name is a covariate's."""
    columns = columns[1:] if columns and not columns[0].title else columns
    for kind, roles in COLUMNS.items():
        # A table with a row for each arm may begin as one of one arm does.
        if kind not in ONE_ARM and tuple(column.title for column in columns[: len(roles) + 1]) == (
            "labels",
            *roles,
        ):
            return dict(zip(roles, columns[1:], strict=False))
    return None


def _layout(
    columns: Sequence[Column], given: Mapping[str, Column], options: Options, titles: Sequence[str]
) -> Layout:
    """Counts are preferred to estimates, unless the user named a column of estimates."""
    families = {"wide": ARM_ROLES, "long": (*COUNTS, "arm"), "effects": EFFECT_ROLES}
    wanted = [family for family, roles in families.items() if given.keys() & set(roles)]
    if len(wanted) > 1:
        raise InputError(
            f"The roles {', '.join(given)} belong to different layouts; name those of one."
        )
    wide = wanted == ["wide"]
    if (wide or not wanted) and (
        layout := side_by_side(columns, given, options, titles=titles, partial=wide)
    ):
        return layout
    long = wanted == ["long"] or (not wanted and any(column.key in v.ARMS for column in columns))
    if long and (layout := row_per_arm(columns, given, options)):
        return layout
    if wanted in ([], ["effects"]) and (values := _effects(columns, given)):
        naming = (
            None if options.columns.get("arm") == "" else marked_columns(Pair("1", "2"), columns)
        )
        return Layout(values, arms=Arms(columns=naming, open=True, choosing=True))
    if not wanted and (layout := _by_sizes_alone(columns, options, titles)):
        return layout
    raise Unrecognised(advice(columns, given))


def _by_sizes_alone(
    columns: Sequence[Column], options: Options, titles: Sequence[str]
) -> Layout | None:
    """The last resort.

    Any table that gives each arm's size gets this far, so a failure does not mark it as studies.
    """
    if any("sd" in headers.parse(column.title).stem for column in columns):
        return None
    try:
        return side_by_side(columns, {}, options, titles=titles, partial=True)
    except SeveralOutcomes:
        raise
    except InputError as error:
        raise Unrecognised(str(error)) from None


def _effect_candidates(
    columns: Sequence[Column], given: Mapping[str, Column]
) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = defaultdict(list)
    named = {column.index: role for role, column in given.items()}
    for column in columns:
        joint = column.shape == "estimate and interval"
        role = named.get(column.index) or headers.effect_role(column.title, with_interval=joint)
        if role and (joint or column.shape == "interval"):
            found["lower"].append(replace(column, piece=1))
            found["upper"].append(replace(column, piece=2))
            if joint:
                found[role].append(replace(column, piece=0))
        elif role:
            found[role].append(column)
    for role, candidates in found.items():
        chosen = [
            column for column in candidates if role in given and column.index == given[role].index
        ]
        usual = [
            column for column in candidates if column.key in (role, "yi", "vi", "sei", "te", "sete")
        ]
        found[role] = (
            chosen
            or usual
            or [column for column in candidates if column.shape != "text"]
            or candidates
        )
    return found


def _effects(columns: Sequence[Column], given: Mapping[str, Column]) -> dict[str, Column] | None:
    found = _effect_candidates(columns, given)
    roles = next(
        (roles for roles in _EFFECT_SETS if all(found[r] for r in roles) and _covers(roles, given)),
        None,
    )
    if roles is None:
        return None
    values = {role: only(found[role], role) for role in roles}
    spread = values[roles[1]]
    if (
        roles[0] == "ratio"
        and len(roles) == 2
        and roles[1] not in given
        and not any(map(spread.key.count, ("log", "ln")))
    ):
        raise InputError(
            f"Column {quoted(spread.name)} could belong to the ratio "
            f"{quoted(values['ratio'].name)} or to its logarithm; if to the logarithm, give "
            f"{column_hint(roles[1], spread.name)}, or else give the limits."
        )
    if (
        roles[0] == "estimate"
        and "estimate" not in given
        and len(found["lower"]) == len(found["upper"]) == 1
    ):
        # Limits that are not needed for the variance still show whether an "estimate" is in fact a
        # ratio.
        vague = values["estimate"].key.startswith(("e", "point"))
        values |= {"lower": found["lower"][0], "upper": found["upper"][0]} if vague else {}
    return values


def _covers(roles: Sequence[str], given: Mapping[str, Column]) -> bool:
    return given.keys() & set(EFFECT_ROLES) <= set(roles)


def _keys(columns: Sequence[Column], long: bool) -> dict[str, Column]:
    keys = {}
    arms = [column for column in columns if column.key in v.ARMS] if long else []
    if arms:
        keys["arm"] = only(
            [column for column in arms if column.key.startswith("arm")] or arms, "arm"
        )
    if subgroups := [column for column in columns if column.key in v.SUBGROUPS]:
        keys["subgroup"] = subgroups[0]
    others = [column for column in columns if column not in keys.values()]
    if label := _label(others):
        keys["labels"] = label
    return keys


def _label(columns: Sequence[Column]) -> Column | None:
    """A column with a label's name, text before numbers, or else text in the first column."""
    named = [column for column in columns if column.key in v.LABELS and column.shape != "blank"]
    named += [column for column in columns if column.key == "labels"]
    named.sort(key=lambda column: v.LABELS.index(column.key))
    sure = [column for column in named if column.key in v.SURE_LABELS]
    texts = [column for column in columns if column.shape in ("text", "fraction")]
    texts = [column for column in texts if column.key not in v.ANALYSES | v.OUTCOMES]
    likely = [
        column
        for column in texts
        if column.key.startswith(("study", "trial", "author", "firstauthor"))
    ]
    likely = [
        column
        for column in likely
        if column.key.endswith(("year", "name", "id", "ref", "reference"))
    ]
    first = [
        column
        for column in texts
        if column.index == 0 or (column.index == 1 and not columns[0].title)
    ]
    unnamed = [column for column in first if not column.title]
    if first and len(set(first[0].sample)) < len(first[0].sample):
        # A first column that repeats itself may hold the outcome, so any title that mentions a
        # study goes before it.
        first = [
            c for c in texts if {word.lower() for word in headers.tokens(c.title)} & set(v.LABELS)
        ] or first
    return next(
        iter(sure or [c for c in named if c in texts] or likely or unnamed or named or first), None
    )
