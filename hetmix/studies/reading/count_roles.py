"""The role of each of one arm's counts: events, non-events, size or person-time."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from hetmix._text.errors import InputError
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.columns import Column, names
from hetmix.studies.reading.counts import Count
from hetmix.studies.reading.headers import Parts
from hetmix.studies.reading.options import Options, column_hint, hint, quoted

ByRole = dict[str, list[Count]]


def settled(members: Sequence[Count]) -> ByRole | None:
    """One arm's columns by role, if they give its events and its extent.

    Vague names yield to plain ones.
    """
    found: ByRole = defaultdict(list)
    for count in members:
        if (
            count.column.shape != "text"
            or count.chosen
            or count.parts.count in ("events", "n", "number", "time")
        ):
            found[count.parts.count or ""].append(count)
    if any(count.column.shape != "text" or count.chosen for count in found["events"]):
        found["nonevents"] += found["no_events"] + found["opposite"]
    elif found["no_events"]:
        found["events"] = found["no_events"]
        found["nonevents"] += found["opposite"]
    elif found["opposite"]:
        found["events"] = found["opposite"]
    elif not found["events"] and len(found["number"] + found["n"]) == 2:
        # In "n, N" and "n, total" the small n counts events.
        small = [
            count
            for count in found["number"]
            if not re.search("(?<![A-Z])N(?![a-z])", count.column.title)
        ]
        small = small or (found["number"] if found["n"] else [])
        if len(small) == 1 and all(
            {"total", "tot"} & set(count.parts.stem) for count in found["n"]
        ):
            found["events"] = small
            found["number"] = [count for count in found["number"] if count not in small]
    sizes = found["n"] + found["number"]
    if found["events"] and found["n"]:
        # Beside "total", a bare "No." is more likely a row number than a second size.
        sizes = [
            count
            for count in sizes
            if count.chosen or count.column.key not in ("no", "nr", "number")
        ]
    if any("yes" in count.parts.stem for count in found["events"]):
        found["nonevents"] += found["no"] + [count for count in sizes if "no" in count.parts.stem]
        sizes = [count for count in sizes if "no" not in count.parts.stem]
    elif found["events"] and not (sizes or found["time"]):
        found["nonevents"] += found["no"]
    arm = {
        "events": found["events"],
        "nonevents": found["nonevents"],
        "n": sizes,
        "time": found["time"],
    }
    arm["n_or_time"] = [] if found["time"] else found["n_or_time"]
    arm = {role: counts for role, counts in arm.items() if counts}
    return arm if ("events" in arm and len(arm) > 1) or {"nonevents", "n"} <= arm.keys() else None


def refuse_doubtful_events(count: Count, arm: ByRole, suffix: str) -> None:
    """Stop where the titles leave open what was counted."""
    column = count.column
    numbered = any("no" in size.parts.stem for size in arm.get("n", []))
    if count.parts.count == "no_events" and not numbered:
        raise InputError(
            f"Column {quoted(column.name)} could be the number of events or those with no event; "
            f"say which with {column_hint(f'events{suffix}', column.name)}, or the role "
            f"nonevents{suffix}."
        )
    rests = arm.get("nonevents", [])
    if (
        rests
        and "n" not in arm
        and not any(rest.chosen or _is_complement(rest.parts, count.parts) for rest in rests)
    ):
        name = rests[0].column.name
        raise InputError(
            f"Column {quoted(name)} may or may not hold those without the event of "
            f"{quoted(column.name)}; if it does, give {column_hint(f'nonevents{suffix}', name)}, "
            f"and if it is the arm's size, the role n{suffix}."
        )


def _is_complement(rest: Parts, events: Parts) -> bool:
    """Whether the names alone show the two to make up an arm.

    Failures do beside successes, but not beside deaths.
    """
    if rest.count == "no":
        return "yes" in events.stem
    if rest.count == "opposite" and any(word.startswith("fail") for word in rest.stem):
        return all(
            word.startswith(("ev", "succ", "cure", "resp"))
            for word in v.EVENTS.intersection(events.stem)
        )
    return rest.count != "no_events" or "no" in rest.stem


def one_exposure(
    roles: dict[str, Column], suffixes: Sequence[str], given: Mapping[str, Column], options: Options
) -> dict[str, Column] | None:
    """Keep either the sizes or the person-time."""
    named = {
        "time" if role.startswith("time") else "size"
        for role in given
        if not role.startswith("events")
    }
    exposure = options.exposure or (named.pop() if len(named) == 1 else None)
    fix = f"give {hint('exposure', 'size')} or {hint('exposure', 'time')}"
    vague = [roles.pop(f"n_or_time{suffix}", None) for suffix in suffixes]
    if all(vague):
        for suffix, column in zip(suffixes, filter(None, vague), strict=True):
            if exposure is None and f"n{suffix}" not in roles and f"nonevents{suffix}" not in roles:
                raise InputError(
                    f"Columns {names(filter(None, vague))} could be totals or person-time; {fix}."
                )
            roles.setdefault(f"n{suffix}" if exposure == "size" else f"time{suffix}", column)
    sized = all(f"n{suffix}" in roles or f"nonevents{suffix}" in roles for suffix in suffixes)
    timed = all(f"time{suffix}" in roles and f"events{suffix}" in roles for suffix in suffixes)
    if not (sized or timed):
        return None
    if sized and timed and exposure is None:
        both = names((column for role, column in roles.items() if not role.startswith("events")), 8)
        raise InputError(f"The table has both sizes and person-time ({both}); {fix}.")
    exposure = exposure or ("size" if sized else "time")
    if not (sized if exposure == "size" else timed):
        role = f"{'n' if exposure == 'size' else 'time'}{suffixes[0]}"
        raise InputError(
            f"The exposure is to be {exposure}, but no columns hold it; name each, as in "
            f"{column_hint(role)}."
        )
    dropped = ("time",) if exposure == "size" else ("n", "nonevents")
    return {role: column for role, column in roles.items() if role.split("_")[0] not in dropped}
