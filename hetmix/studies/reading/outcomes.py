"""Which two columns hold the events.

They share an outcome, and a table of several outcomes holds several analyses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hetmix._text.errors import InputError
from hetmix.studies.reading import headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.columns import Column, Pair, Unrecognised, names, only, unused_name
from hetmix.studies.reading.counts import Count, chosen_counts, could_be_events
from hetmix.studies.reading.header_arms import Arm, mirror
from hetmix.studies.reading.options import Options, column_hint, quoted

ROLES = Pair("events_treat", "events_control")
_WORDS_FOR_DEATH = frozenset({"death", "dead", "died", "die", "deceased", "mortality", "mort"})


class SeveralOutcomes(InputError):
    """The header has a column of events for each of these outcomes.

    `recognised` is whether any is known for one.
    """

    def __init__(self, outcomes: Mapping[str, Column], role: str, *, recognised: bool) -> None:
        self.outcomes = list(outcomes)
        self.recognised = recognised
        self.hint = column_hint(role, next(iter(outcomes.values())).name)
        super().__init__(
            f"Columns {names(outcomes.values())} could each be {role}; choose with {self.hint}."
        )


def one_outcome(
    found: Sequence[Sequence[Count]], role: str, options: Options, *, recognised: bool = True
) -> int:
    """The position of the outcome to read, among these that are each given by their columns."""
    if len(found) == 1:
        return 0
    outcomes: dict[str, Column] = {}
    for counts in found:
        outcomes[unused_name(_outcome_name(counts), set(outcomes))] = counts[0].column
    if options.outcome not in outcomes:
        raise SeveralOutcomes(outcomes, role, recognised=recognised)
    return list(outcomes).index(options.outcome)


def _outcome_name(counts: Sequence[Count]) -> str:
    """What the titles have in common, without such words as "events" if anything else is left."""
    titles = [count.column.title for count in counts]
    common = set.intersection(
        *({token.casefold() for token in headers.tokens(title)} for title in titles)
    )
    general = (
        v.ANY_EVENT
        | v.NUMBERS
        | v.FILLERS
        | {"n", "i", "total", counts[0].parts.stem[-1] if counts[0].parts.stem else ""}
    )
    telling = {word for word in common if not general.issuperset(headers.words(word))}
    if telling or common:
        return headers.keeping(titles[0], telling or common)
    return " ".join(sorted(counts[0].outcome_words)) or counts[0].column.name


def preferred(counts: Sequence[Count], role: str) -> list[Count]:
    """The candidates for a role that no other outranks."""

    def rank(count: Count) -> tuple[bool, ...]:
        column = count.column
        exact = "_" in role and column.key == headers.squeezed(role)
        return count.chosen, exact, column.shape not in ("text", "blank"), column.piece is None

    best = max(map(rank, counts), default=())
    return [count for count in counts if rank(count) == best]


def events_of(
    arms: Pair[Arm], given: Mapping[str, Column], columns: Sequence[Column], options: Options
) -> Pair[Count] | None:
    """Each arm's events, or None if an arm has none.

    `columns` are those that the user gave no other role.
    """
    if ROLES.treat in given and ROLES.control in given:
        named = Pair(given[ROLES.treat], given[ROLES.control])
        _refuse_crossed(named, arms, columns)
        return Pair(_as_events(named.treat, arms.treat), _as_events(named.control, arms.control))
    if ROLES.treat in given:
        return _completed(given[ROLES.treat], arms, ROLES.control, columns)
    if ROLES.control in given:
        completed = _completed(given[ROLES.control], arms.turned(), ROLES.treat, columns)
        return completed and completed.turned()
    known = _known_pairs(arms, columns)
    # Beside "events" any other count is a covariate, but beside "deaths" it may be another outcome.
    particular = all(_subject(pair.treat, arms.treat) for pair in known)
    unknown = _unknown_pairs(arms, columns) if particular else []
    if len(unknown) == 1 and not known:
        first, second = (quoted(count.column.name) for count in unknown[0])
        raise Unrecognised(
            f"No title says that it holds events; if {first} and {second} do, "
            f"give {column_hint(ROLES.treat, unknown[0].treat.column.name)}."
        )
    found = sorted(known + unknown, key=lambda pair: pair.treat.column.index)
    return (
        found[one_outcome(found, ROLES.treat, options, recognised=bool(known))] if found else None
    )


def _as_events(column: Column, arm: Arm) -> Count:
    """The user's column, with the words that tie it to a size."""
    chosen = chosen_counts(column, "events")[0]
    natural = next(
        (count.parts for count in arm.counts if count.column.index == column.index), None
    )
    return replace(chosen, parts=replace(natural or headers.parse(column.title), count="events"))


def _subject(count: Count, arm: Arm) -> frozenset[str]:
    """The words that make the column one of a particular outcome."""
    known = {"death" if word in _WORDS_FOR_DEATH else word[:4] for word in count.outcome_words}
    return frozenset(
        known | {word for word in arm.qualifiers(count) if len(word) > 1 or word.isdigit()}
    )


def _agree(events: Pair[Count], arms: Pair[Arm]) -> bool:
    first, second = map(_subject, events, arms)
    opposed = len({v.OPPOSITES.isdisjoint(count.parts.stem) for count in events}) > 1
    return not opposed and (first <= second or second <= first)


def _free_events(arm: Arm, role: str, columns: Sequence[Column]) -> list[Count]:
    free = {column.index for column in columns}
    return preferred([count for count in arm.events if count.column.index in free], role)


def _known_pairs(arms: Pair[Arm], columns: Sequence[Column]) -> list[Pair[Count]]:
    treat, control = (
        _free_events(arm, role, columns) for arm, role in zip(arms, ROLES, strict=True)
    )
    if not (treat and control):
        return []
    pairs = []
    for topic in dict.fromkeys(map(arms.treat.topic, treat)):
        firsts = [count for count in treat if arms.treat.topic(count) == topic]
        if seconds := [count for count in control if arms.control.topic(count) == topic]:
            only([count.column for count in firsts], ROLES.treat)
            only([count.column for count in seconds], ROLES.control)
            pairs.append(Pair(firsts[0], seconds[0]))
    paired = [count for pair in pairs for count in pair]
    for first in (count for count in treat if count not in paired and _subject(count, arms.treat)):
        alike = [
            count
            for count in control
            if _subject(count, arms.control) == _subject(first, arms.treat)
        ]
        if len(alike) == 1 and alike[0] not in paired:
            pairs.append(Pair(first, alike[0]))
    if pairs:
        return pairs
    only([count.column for count in treat], ROLES.treat)
    return [Pair(treat[0], _partner(treat[0], control, arms, ROLES.control))]


def _partner(events: Count, candidates: Sequence[Count], arms: Pair[Arm], role: str) -> Count:
    """The other arm's events, where no title mirrors this one."""
    agreeing = [count for count in candidates if _agree(Pair(events, count), arms)]
    if len(candidates) == 1 and agreeing:
        return candidates[0]
    suggestion = agreeing[0].column.name if len(agreeing) == 1 else "NAME"
    raise InputError(
        f"No title mirrors {quoted(events.column.name)} in the other arm, which has "
        f"{names(count.column for count in candidates)}; name the column of the same outcome with "
        f"{column_hint(role, suggestion)}."
    )


def _unknown_pairs(arms: Pair[Arm], columns: Sequence[Column]) -> list[Pair[Count]]:
    """Columns of no known outcome that mirror each other and fit within the arms."""
    counted = {count.column.index for arm in arms for count in arm.counts}
    others = [column for column in columns if column.index not in counted]
    pairs = []
    for column in others:
        if could_be_events(column, arms.treat.extents):
            twin = mirror(column, arms.treat, arms.control, others)
            if twin and could_be_events(twin, arms.control.extents):
                pairs.append(Pair(_as_events(column, arms.treat), _as_events(twin, arms.control)))
    return pairs


def _completed(
    column: Column, arms: Pair[Arm], role: str, columns: Sequence[Column]
) -> Pair[Count] | None:
    """The user's events for the first arm, and those of the same outcome for the second."""
    events = _as_events(column, arms.treat)
    others = [other for other in columns if other.index != column.index]
    twin = mirror(column, arms.treat, arms.control, others)
    if twin is None:
        candidates = _free_events(arms.control, role, others)
        return Pair(events, _partner(events, candidates, arms, role)) if candidates else None
    if any(count.column.index == twin.index for count in arms.control.events):
        return Pair(events, _as_events(twin, arms.control))
    raise Unrecognised(
        f"The other arm's events are still to be named; if they are in {quoted(twin.name)}, "
        f"add {column_hint(role, twin.name)}."
    )


def _refuse_crossed(named: Pair[Column], arms: Pair[Arm], columns: Sequence[Column]) -> None:
    twin = mirror(named.treat, arms.treat, arms.control, columns)
    if (
        twin
        and twin.index != named.control.index
        and mirror(named.control, arms.control, arms.treat, columns)
    ):
        raise InputError(
            f"Columns {names(named)} count different outcomes, since each has its own partner in "
            f"the other arm; give {column_hint(ROLES.control, twin.name)}."
        )
