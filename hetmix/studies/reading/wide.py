"""The layout of a table with a row for each study, whose arms stand side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

from hetmix._text.errors import InputError
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading.arms import choose_arms, matching
from hetmix.studies.reading.columns import Arms, Column, Layout, Pair, names, only
from hetmix.studies.reading.count_roles import ByRole, one_exposure, refuse_doubtful_events, settled
from hetmix.studies.reading.counts import (
    Count,
    chosen_counts,
    describes_a_trait,
    find_counts,
    given_counts,
    with_digits_as_sides,
    with_repeats_told_apart,
)
from hetmix.studies.reading.header_arms import Arm, arms_of, mirror
from hetmix.studies.reading.name_columns import name_columns
from hetmix.studies.reading.options import ARM_ROLES, Options, column_hint, hint, quoted
from hetmix.studies.reading.outcomes import ROLES, events_of, preferred
from hetmix.studies.reading.time_points import refuse_different_times

_SUFFIXES = Pair("_treat", "_control")


def side_by_side(
    columns: Sequence[Column],
    given: Mapping[str, Column],
    options: Options,
    *,
    titles: Sequence[str],
    partial: bool,
) -> Layout | None:
    """The counts and arms, if the columns make two arms.

    With `partial`, arms known by their sizes alone will do.

    `titles` are those of the whole header, the columns that already have another role included.
    """
    given = {role: column for role, column in given.items() if role in ARM_ROLES}
    found = _arms(columns, by_position=bool(given) or _is_revmans(titles))
    arms = [arm for arm in found if arm.complete]
    if partial and (given or len(arms) < 2):
        arms = [arm for arm in found if arm.complete or _is_sized(arm, columns)]
    if given:
        pair, evidence = _as_given(arms, given, columns, options)
    elif len(arms) > 1:
        pair, evidence = _by_evidence(arms, columns, options)
    else:
        return None
    values = _values(pair, given, columns, options)
    if values is None:
        return None
    # Arms that the user chose by name may be named by how long they were treated.
    chosen = options.control is not None or options.treated is not None
    if all(arm.side in ("treat", "control") or (arm.side and not chosen) for arm in pair):
        refuse_different_times(values, ROLES, given)
    used = {column.index for column in values.values()}
    if evidence.columns and used.intersection(column.index for column in evidence.columns):
        evidence = replace(evidence, columns=None)
    return Layout(values, arms=evidence)


def _is_revmans(titles: Sequence[str]) -> bool:
    """Whether the header is that of RevMan's forest plots, which put the treated arm first."""
    spelled = titles.count("Events") == titles.count("Total") == 2 or titles.count("n/N") == 2
    return spelled or "studyorsubgroup" in map(headers.squeezed, titles)


def _arms(columns: Sequence[Column], *, by_position: bool) -> list[Arm]:
    counts = with_repeats_told_apart(find_counts(columns), as_arms=by_position)
    mixed = {"ai", "ci"} <= {count.column.key for count in counts}
    plain = [count for count in counts if count.column.piece is None]
    # Beside two arms of plain numbers, a cell such as 101/4 is a code, unless its title names an
    # arm.
    if sum(arm.complete for arm in arms_of(plain)) > 1:
        counts = [count for count in counts if count.column.piece is None or count.parts.arm]
    arms = arms_of(counts)
    if mixed or sum(arm.complete for arm in arms) < 2:
        merged = arms_of(with_digits_as_sides(counts))
        return merged if mixed or sum(arm.complete for arm in merged) > 1 else arms
    return arms


def _is_sized(arm: Arm, columns: Sequence[Column]) -> bool:
    """Whether an arm without known events is an arm at all: `n_sites` alone is not."""
    if not any(count.parts.count in ("n", "number", "time") for count in arm.extents):
        return False
    if arm.side:
        return not any(describes_a_trait(count.column) for count in arm.extents) or not arm.own
    own = {count.column.index for count in arm.extents}
    return bool(arm.own) and any(
        c.index not in own and arm.own <= set(headers.words(c.title)) for c in columns
    )


def _by_evidence(
    arms: Sequence[Arm], columns: Sequence[Column], options: Options
) -> tuple[Pair[Arm], Arms]:
    """The treated and the control arm by the options, or else the cells, or else the titles."""
    by_name = {arm.name: arm for arm in arms}
    in_order = Pair(*sorted(arms, key=lambda arm: arm.side in ("0", "2", "control"))[:2])
    naming = name_columns(in_order, columns, options) if len(arms) == 2 else None
    if naming and not _meant_for_header(options, list(by_name), naming.columns):
        if naming.by_position:
            return in_order, Arms(
                None, assumed=True, columns=naming.columns, open=True, choosing=True
            )
        assumed = any(arm.placed for arm in arms)
        return in_order, Arms(_shown(in_order), assumed, naming.columns, choosing=True)
    choice = choose_arms(list(by_name), options, digits=True, source="The header")
    if len(choice.treated) > 1 or len(choice.control) > 1:
        raise InputError(
            f"Arms in columns cannot be merged; choose one with {hint('treated')} and "
            f"{hint('control')}."
        )
    pair = Pair(by_name[choice.treated[0]], by_name[choice.control[0]])
    asked = options.control is not None or options.treated is not None
    assumed = choice.assumed or (not asked and all(arm.placed for arm in pair))
    naming = name_columns(pair, columns, options)
    return pair, Arms(_shown(pair), assumed, naming.columns if naming else None)


def _meant_for_header(options: Options, arms: Sequence[str], naming: Pair[Column]) -> bool:
    """Whether `control` and `treated` name arms of the header, and not those in the cells."""
    wanted = [name for name in (options.control, options.treated) if name is not None]
    in_cells = {headers.squeezed(cells.text(cell)) for column in naming for cell in column.sample}
    in_header = all(matching(arms, name, in_header=True) for name in wanted)
    spelt_out = {headers.squeezed(arm) for arm in arms if not arm.isdigit()} - {
        "control",
        "treatment",
    }
    return in_header and not all(headers.squeezed(name) in in_cells - spelt_out for name in wanted)


def _shown(pair: Pair[Arm]) -> Pair[str] | None:
    """The arms' names, if they say more than their roles."""
    if not all(arm.name for arm in pair) or all(arm.name in ("treat", "control") for arm in pair):
        return None
    plain = {"treat": "treated"}
    return Pair(
        *(
            f"arm {arm.name}" if arm.name.isdigit() else plain.get(arm.name, arm.name)
            for arm in pair
        )
    )


def _as_given(
    arms: Sequence[Arm], given: Mapping[str, Column], columns: Sequence[Column], options: Options
) -> tuple[Pair[Arm], Arms]:
    """The arms to which the user's columns belong.

    If `x2` was named as the treated arm's, then so is `n2`.
    """
    treat, control = (_arm_of(given, suffix, arms, columns) for suffix in _SUFFIXES)
    if treat is control:
        treat = control = None
    whole = all(len(given_counts(given, suffix)) > 1 for suffix in _SUFFIXES)
    if not (treat or control or whole) and len(arms) > 1:
        return _by_evidence(arms, columns, options)
    if not whole:
        treat = treat or _other_arm(arms, control, "treat", options)
        control = control or _other_arm(arms, treat, "control", options)
    pair = Pair(treat or Arm(), control or Arm())
    naming = name_columns(pair, columns, options)
    return pair, Arms(
        _shown(pair), False, naming.columns if naming else None, choosing=len(arms) < 3
    )


def _arm_of(
    given: Mapping[str, Column], suffix: str, arms: Sequence[Arm], columns: Sequence[Column]
) -> Arm | None:
    named = [column for role, column in given.items() if role.endswith(suffix)]
    indexes = {column.index for column in named}
    holders = [arm for arm in arms if any(count.column.index in indexes for count in arm.counts)]
    for column in named:
        holders = holders or [a for a, b in permutations(arms, 2) if mirror(column, a, b, columns)]
        side = headers.parse(column.title).arm
        words = set(headers.words(column.title))
        holders = holders or [
            arm for arm in arms if arm.side == side and arm.own <= words and (side or arm.own)
        ]
    return holders[0] if len({arm.name for arm in holders}) == 1 else None


def _other_arm(arms: Sequence[Arm], known: Arm | None, side: str, options: Options) -> Arm | None:
    others = [arm for arm in arms if arm is not known]
    others = [arm for arm in others if arm.complete] or others
    if known is None:
        return next((arm for arm in others if arm.side == side), None)
    if len(others) < 2:
        return next(iter(others), None)
    options = (
        replace(options, treated=known.name)
        if side == "control"
        else replace(options, control=known.name)
    )
    choice = choose_arms(
        [known.name, *(arm.name for arm in others)], options, digits=True, source="The header"
    )
    chosen = choice.control if side == "control" else choice.treated
    if len(chosen) > 1:
        raise InputError(f"The header has more than two arms; choose with {hint('treated')}.")
    return next(arm for arm in others if arm.name == chosen[0])


def _values(
    arms: Pair[Arm], given: Mapping[str, Column], columns: Sequence[Column], options: Options
) -> dict[str, Column] | None:
    taken = {column.index for role, column in given.items() if not role.startswith("events")}
    events = events_of(
        arms, given, [column for column in columns if column.index not in taken], options
    )
    whole = all(len(given_counts(given, suffix)) > 1 for suffix in _SUFFIXES)
    found = []
    for at, arm in enumerate(arms):
        own = events[at] if events else None
        members = [
            count for count in given_counts(given, _SUFFIXES[at]) if count.parts.count != "events"
        ]
        if not whole:
            barred = taken | {
                count.column.index for count in events or () if count.column.piece is None
            }
            members += _mirrored(given, _SUFFIXES[1 - at], arms[1 - at], arm, members)
            members += [count for count in arm.extents_of(own) if count.column.index not in barred]
        if own and not members:
            _ask_for_size(own, arm, _SUFFIXES[at], taken)
        if not (by_role := settled([own, *members] if own else members)):
            return None
        found.append(by_role)
    roles = _roles(Pair(*found), arms, "_treat") | _roles(
        Pair(*found).turned(), arms.turned(), "_control"
    )
    return one_exposure(roles, _SUFFIXES, given, options)


def _mirrored(
    given: Mapping[str, Column], suffix: str, source: Arm, target: Arm, present: Sequence[Count]
) -> list[Count]:
    """The target arm's like of each size that the user named for the other."""
    extents = [count.column for count in target.extents]
    found = []
    for kind in {"nonevents", "n", "time"} - {count.parts.count for count in present}:
        if kind + suffix in given and (
            twin := mirror(given[kind + suffix], source, target, extents)
        ):
            found += chosen_counts(twin, kind)
    return found


def _ask_for_size(events: Count, arm: Arm, suffix: str, taken: set[int]) -> None:
    """No size shares the outcome's words.

    Those that no other outcome claims are suggested first.
    """
    sizes = [
        c
        for c in arm.extents
        if c.parts.count in ("n", "number", "time") and c.column.index not in taken
    ]
    sizes = [count for count in sizes if not describes_a_trait(count.column)]
    claimed = [count for other in arm.events for count in arm.extents_of(other)]
    sizes.sort(key=claimed.__contains__)
    if sizes:
        role = ("time" if sizes[0].parts.count == "time" else "n") + suffix
        suggestion = "NAME" if sizes[0] in claimed else sizes[0].column.name
        raise InputError(
            f"No size is named for the outcome of {quoted(events.column.name)}; the arm has "
            f"{names(count.column for count in sizes)}, so say which goes with it, "
            f"as in {column_hint(role, suggestion)}."
        )


def _roles(found: Pair[ByRole], arms: Pair[Arm], suffix: str) -> dict[str, Column]:
    """One column for each role of the first of these arms."""
    roles = {}
    for name, counts in found.treat.items():
        role = name + suffix
        best = preferred(counts, role)
        topics = {arms.control.topic(count) for count in found.control.get(name, [])}
        best = [count for count in best if arms.treat.topic(count) in topics] or best
        roles[role] = only([count.column for count in best], role.replace("n_or_time", "n"))
        if name == "events":
            refuse_doubtful_events(best[0], found.treat, suffix)
    return roles
