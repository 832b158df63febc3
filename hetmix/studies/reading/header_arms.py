"""The arms that a header sets side by side: their columns, names and mirrored titles."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from hetmix.studies.reading import headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.arms import qualifies
from hetmix.studies.reading.columns import Column, unused_name
from hetmix.studies.reading.count_roles import settled
from hetmix.studies.reading.counts import Count

_ARM_WORDS = v.TREAT | v.CONTROL


@dataclass(frozen=True)
class Arm:
    """One arm's columns.

    `side` is "treat", "control" or a digit, and `own` holds the words that no other arm has.
    """

    side: str | None = None
    own: frozenset[str] = frozenset()
    counts: Sequence[Count] = field(default_factory=list)
    name: str = ""

    @cached_property
    def events(self) -> list[Count]:
        """The columns that could be its events, one for each outcome."""
        plain = [
            count
            for count in self.counts
            if count.parts.count == "events" and count.column.shape != "text"
        ]
        blocks: dict[frozenset[str], list[Count]] = defaultdict(list)
        for count in self.counts:
            blocks[count.parts.rest].append(count)
        inferred = [
            count for block in blocks.values() for count in (settled(block) or {}).get("events", [])
        ]
        # Beside plain events, only the n of an "n, N" with words of its own is a further outcome.
        return [
            *plain,
            *(
                c
                for c in inferred
                if not plain or (c.parts.count == "number" and self.qualifiers(c))
            ),
        ]

    @cached_property
    def extents(self) -> list[Count]:
        """Its sizes, person-time and non-events."""
        return [
            count
            for count in self.counts
            if count.parts.count != "events" and count not in self.events
        ]

    @property
    def complete(self) -> bool:
        if not self.events:
            return settled(self.extents) is not None
        return any(settled([events, *self.extents_of(events)]) for events in self.events)

    @property
    def placed(self) -> bool:
        """Whether only a digit or a letter's place says which arm it is."""
        return bool(self.counts) and all(count.placed for count in self.counts)

    def topic(self, count: Count) -> frozenset[str]:
        """What the column is about, apart from its arm.

        It is the same for the other arm's like column.
        """
        return (frozenset(count.parts.stem) - {""}) | self.qualifiers(count)

    def qualifiers(self, count: Count) -> frozenset[str]:
        return count.parts.rest - self.own

    def extents_of(self, events: Count | None) -> list[Count]:
        """The most particular of the extents whose titles have no word that the events' lacks."""
        words = {*headers.words(events.column.title), *events.parts.rest} if events else set()
        fitting = [
            count for count in self.extents if events is None or self.qualifiers(count) <= words
        ]
        if events and events.column.piece is not None:
            fitting = [
                c
                for c in fitting
                if c.column.piece is None or c.column.index == events.column.index
            ]
        if len(self.events) > 1 and any(count.parts.count in ("n", "number") for count in fitting):
            # Among several outcomes, "alive" and "no stroke" are the rest of the arm for one of
            # them only.
            fitting = [
                c for c in fitting if c.parts.count != "opposite" and c.outcome_words <= words
            ]
        elif len(self.events) > 1:
            fitting = [count for count in fitting if count.outcome_words <= words]
        depths = [len(self.qualifiers(count)) for count in fitting]
        wanted = max(depths, default=0) if events else min(depths, default=0)
        return [count for count, depth in zip(fitting, depths, strict=True) if depth == wanted]


def arms_of(counts: Sequence[Count]) -> list[Arm]:
    """The arms to which these columns belong.

    A word that stands with two arms tells outcomes apart, not arms.
    """
    counts = _with_rival_arms_apart(
        [count for count in counts if count.parts.arm or count.parts.rest]
    )
    sides: dict[str, set[str | None]] = defaultdict(set)
    for count in counts:
        for word in count.parts.rest:
            sides[word].add(count.parts.arm)
    shared = {word for word, found in sides.items() if len(found) > 1 or word.startswith("#")}
    groups: dict[tuple[str | None, frozenset[str]], list[Count]] = defaultdict(list)
    for count in counts:
        if count.parts.count != "events":
            groups[count.parts.arm, count.parts.rest - shared].append(count)
    homes = list(groups)
    for count in counts:
        if count.parts.count == "events":
            fitting = [
                own for side, own in homes if side == count.parts.arm and own <= count.parts.rest
            ]
            groups[
                count.parts.arm, max(fitting, key=len, default=count.parts.rest - shared)
            ].append(count)
    # Beside a plain "treated", PLA is the placebo and the word after it an outcome.
    if ("treat", frozenset()) not in groups:
        shared -= _qualified_nouns(counts)
    arms: list[Arm] = []
    for (side, own), members in groups.items():
        arm = Arm(side, own, sorted(members, key=lambda count: count.column.index))
        opposed = any(other not in (None, side) for other, _ in groups)
        arms.append(
            replace(
                arm, name=unused_name(_name(arm, shared, opposed), {other.name for other in arms})
            )
        )
    return sorted(arms, key=lambda arm: arm.counts[0].column.index)


def _qualified_nouns(counts: Sequence[Count]) -> set[str]:
    """Words that belong to an arm's name though other arms share them, as in "PLA stent"."""
    return {
        following
        for count in counts
        if count.parts.count != "events"
        for word, following in pairwise(map(str.casefold, headers.tokens(count.column.title)))
        if qualifies(word, following)
    }


def _with_rival_arms_apart(counts: list[Count]) -> list[Count]:
    """Placebo and usual care are two arms if each has its own events and size."""

    def arm_words(count: Count) -> frozenset[str]:
        return _ARM_WORDS.intersection(headers.words(count.column.title))

    def keys(members: Iterable[Count]) -> set[tuple[str | None, frozenset[str]]]:
        return {(count.parts.arm, arm_words(count)) for count in members if arm_words(count)}

    events = [count for count in counts if count.parts.count == "events"]
    whole = keys(events) & keys(count for count in counts if count.parts.count != "events")
    sides = [side for side, _ in whole]
    return [
        replace(
            count,
            parts=replace(
                count.parts, rest=count.parts.rest | {" ".join(sorted(arm_words(count)))}
            ),
        )
        if sides.count(count.parts.arm) > 1 and (count.parts.arm, arm_words(count)) in whole
        else count
        for count in counts
    ]


def _name(arm: Arm, shared: set[str], opposed: bool) -> str:
    """The part of the titles that all the arm's columns have, or else its side.

    A letter marks a side only if it is `opposed` by another: the C of "Vitamin C" is part of its
    name.
    """
    titles = [count.column.title for count in arm.counts if count.column.shape != "text"]
    titles = titles or [arm.counts[0].column.title]
    common = set.intersection(
        *({token.casefold() for token in headers.tokens(title)} for title in titles)
    )
    common = {word for word in common if word in arm.own or not _is_a_count(word)}
    markers = {
        word for word in common if word not in arm.own and (len(word) == 1 or word in v.FILLERS)
    }
    # "Acupuncture" beside "Sham acupuncture" has no other word to go by.
    telling = (common - shared - markers) or (set() if arm.side else common - markers)
    worded = bool(_ARM_WORDS.intersection(headers.words(" ".join(common))))
    # Where words are run together, the one for the arm is no part that the titles have in common.
    run_together = not worded and _ARM_WORDS.intersection(headers.words(titles[0]))
    if not telling or run_together:
        return " ".join([arm.side or "", *sorted(arm.own)]).strip()
    by_letter = arm.side is not None and not worded
    if by_letter and markers & {*v.ARM_LETTERS, arm.side}:
        return (
            f"{headers.keeping(titles[0], telling)} ({arm.side})"
            if opposed
            else headers.keeping(titles[0], common)
        )
    return headers.keeping(titles[0], telling | (markers & v.FILLERS))


def _is_a_count(word: str) -> bool:
    return headers.parse(word).count is not None and word not in {
        *v.ARM_LETTERS,
        *v.NEGATIONS,
        "no",
    }


def mirror(column: Column, source: Arm, target: Arm, columns: Sequence[Column]) -> Column | None:
    """The column that is to the target arm what this one is to the source, whatever its words.

    The titles of the arms' sizes show how this table marks an arm: `nt` and `nc` turn `ep1t` into
    `ep1c`.
    """
    for count in source.counts:
        if count.column.index == column.index:
            twins = [other for other in target.counts if _are_twins(count, source, other, target)]
            if len(twins) == 1:
                return replace(twins[0].column, piece=None)
    title = column.title.casefold()
    wanted = {
        title[:at] + new + title[at + len(old) :]
        for old, new in _markers(source, target)
        for at in range(len(title) + 1)
        if title.startswith(old, at)
    }
    others = [other for other in columns if other.index != column.index]
    found = [other for other in others if other.title.casefold() in wanted]
    parts = headers.parse(column.title)
    if not found and parts.arm is not None and parts.arm == source.side != target.side:
        found = [
            other
            for other in others
            if headers.parse(other.title) == replace(parts, arm=target.side)
        ]
    return found[0] if len(found) == 1 else None


def _are_twins(first: Count, source: Arm, second: Count, target: Arm) -> bool:
    return first.parts.count == second.parts.count and source.topic(first) == target.topic(second)


def _markers(source: Arm, target: Arm) -> set[tuple[str, str]]:
    """The stretches in which like titles of the two arms differ."""
    markers = set()
    for first in source.extents:
        for second in target.extents:
            if _are_twins(first, source, second, target):
                markers.add(
                    _differing(first.column.title.casefold(), second.column.title.casefold())
                )
    return markers


def _differing(first: str, second: str) -> tuple[str, str]:
    while first and first[0] == second[:1]:
        first = first[1:]
        second = second[1:]
    while first and first[-1] == second[-1:]:
        first = first[:-1]
        second = second[:-1]
    return first, second
