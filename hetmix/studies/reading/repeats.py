"""Subgroups, and studies that a table has more than once."""

import re
from collections import defaultdict

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.options import column_hint, hint, quoted
from hetmix.studies.reading.values import extents

_THROUGH_YEAR = re.compile(r".*?(?<!\d)(?:19|20)\d\d(?!\d)")
_SUFFIX = re.compile(r"\s*[(\[].*|[\s_:,-]+\w+$")


def subgroups(draft: Draft, column: str | None) -> list[str]:
    """Each study's subgroup, or "" if it has none."""
    if column not in draft.covariates:
        return [""] * len(draft.labels)
    values = draft.covariates[column]
    return [
        "" if absent else cells.text(x if isinstance(x, float) else str(x))
        for x, absent in zip(values.tolist(), values.isna(), strict=True)
    ]


def in_subgroup(draft: Draft, groups: list[str], choice: str) -> Draft:
    """The studies of one subgroup."""
    known = [group for group in dict.fromkeys(groups) if group]
    if not known:
        raise InputError(f"The table has no subgroups; leave out {hint('subgroup', choice)}.")
    matches = [group for group in known if group == choice]
    matches = matches or [group for group in known if group.casefold() == choice.strip().casefold()]
    if len(matches) != 1:
        raise InputError(
            f"There is no subgroup {quoted(choice)}; choose from {listing(map(quoted, known), 12)}."
        )
    kept = [at for at, group in enumerate(groups) if group == matches[0]]
    others = counted(len(groups) - len(kept), "row", "rows")
    return draft.keeping(kept).noting(
        f"Took the subgroup {quoted(matches[0])}, and left out {others} of others."
    )


def _years(draft: Draft) -> list[str]:
    return subgroups(
        draft, next((name for name in draft.covariates if headers.squeezed(name) in v.YEARS), None)
    )


def refuse_outcomes_as_subgroups(draft: Draft, groups: list[str], *, tolerated: int) -> None:
    """The same participants with other events in a second subgroup are a second outcome.

    Up to `tolerated` such rows pass, as a study may have two subgroups of one size.
    """
    sizes = [column.tolist() for column in extents(draft.numbers)]
    events = list(zip(*(column.tolist() for column in draft.numbers.values()), strict=True))
    first: dict[tuple[object, ...], int] = {}
    again = []
    for at, study in enumerate(zip(draft.labels, _years(draft), *sizes, strict=True)):
        earlier = first.setdefault(study, at)
        if draft.labels[at] and groups[earlier] != groups[at] and events[earlier] != events[at]:
            again.append((earlier, at))
    if sizes and len(again) > tolerated:
        earlier, at = again[0]
        raise InputError(
            f"Study {quoted(draft.labels[at])} has the same participants under "
            f"{quoted(groups[earlier])} and {quoted(groups[at])}; choose one with "
            f"{hint('subgroup', groups[earlier] or groups[at])} or, to pool all rows, "
            f"give {column_hint('subgroup', '')}."
        )


def without_silent_repeats(
    draft: Draft, groups: list[str], *, keep_copies: bool, pooled_on_request: bool
) -> Draft:
    """Count a study once if another subgroup repeats its numbers, and name all other repeats."""
    if len(set(draft.labels)) == len(draft.labels) or not any(draft.labels):
        return draft
    years = _years(draft)
    numbers = list(zip(*(column.tolist() for column in draft.numbers.values()), strict=True))
    seen: dict[tuple[str, str], list[int]] = defaultdict(list)
    first: dict[object, int] = {}
    copies = []
    twins = []
    for at, study in enumerate(zip(draft.labels, years, strict=True)):
        earlier = first.setdefault((study, numbers[at]), at) if study[0] else at
        if groups[earlier] != groups[at] and not keep_copies:
            copies.append(at)
        elif study[0]:
            seen[study].append(at)
            if earlier != at and groups[earlier] == groups[at]:
                twins.append(at)
    split = [label for (label, _), rows in seen.items() if len({groups[at] for at in rows}) > 1]
    again = [
        label for (label, _), rows in seen.items() if len({groups[at] for at in rows}) < len(rows)
    ]
    notes: list[str] = []
    cautions: list[str] = []
    if copies:
        places = listing(map(draft.place, copies), 12)
        notes.append(
            f"Left out {places}, so as not to count twice a study that another subgroup has with "
            "the same numbers."
        )
    if again:
        (cautions if pooled_on_request else notes).append(
            f"{listing(map(quoted, again), 12)} {'stands' if len(again) == 1 else 'stand'} in "
            "more than one row, and each row counts as a study. If the rows share participants, "
            "those are counted twice."
        )
    if split:
        cautions.append(
            f"{listing(map(quoted, split), 12)} {'appears' if len(split) == 1 else 'appear'} in "
            "more than one subgroup, and each row counts as a study. If the rows share "
            "participants, those are counted twice; then take one subgroup with "
            f"{hint('subgroup')}."
        )
    if twins:
        notes.append(
            "An earlier row has the same label and numbers as "
            f"{listing(map(draft.place, twins))}; both are counted."
        )
    kept = sorted(set(range(len(groups))) - set(copies))
    return (draft.keeping(kept) if copies else draft).noting(*notes).cautioning(*cautions)


def _study_of(label: str) -> str:
    """The label without the mark of one comparison, as in "Ahn 2001a" and "Ahn (high dose)"."""
    if dated := _THROUGH_YEAR.match(label):
        return dated[0]
    stem = _SUFFIX.sub("", label, count=1)
    is_numbering = headers.squeezed(stem) in v.LABELS or label[len(stem) :].strip(" _:,-").isdigit()
    return label if is_numbering or len(stem) < 3 else stem


def with_shared_arms_named(draft: Draft) -> Draft:
    """Caution where rows of one study have the very same control arm, or the same participants."""
    control = [column for role, column in draft.numbers.items() if role.endswith("_control")]
    if shared := _alike(draft, control):
        return draft.cautioning(
            "The same control arm seems to be shared by several rows, and is then counted more "
            f"than once: {listing(map(draft.place, shared), 12)}. Add each study's treated arms "
            "together, or keep one."
        )
    again = _alike(draft, extents(draft.numbers))
    # The odd pair of trials by one author can be of one size.
    if 2 * len(again) > len(draft.labels) and len(set(draft.labels)) == len(draft.labels):
        return draft.cautioning(
            "Rows with like labels have the same sizes, and may be outcomes of the same "
            f"participants: {listing(map(draft.place, again), 12)}. If so, keep one outcome."
        )
    return draft


def _alike(draft: Draft, numbers: list[Floats]) -> list[int]:
    """The rows that have the same numbers in these columns as another row of their study."""
    if not numbers:
        return []
    alike: dict[tuple[object, ...], list[int]] = defaultdict(list)
    columns = [column.tolist() for column in numbers]
    for at, key in enumerate(zip(_years(draft), *columns, strict=True)):
        alike[key].append(at)
    found = []
    for rows in (rows for rows in alike.values() if len(rows) > 1):
        studies: dict[str, list[int]] = defaultdict(list)
        for at in rows:
            studies[_study_of(draft.labels[at])].append(at)
        found += [
            at for study, group in studies.items() if study and len(group) > 1 for at in group
        ]
    return sorted(found)
