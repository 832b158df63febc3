"""The layout of a table whose studies have one arm, and the signs that they have two after all."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.advice import arm_candidates
from hetmix.studies.reading.arms import is_control
from hetmix.studies.reading.cells import Cell
from hetmix.studies.reading.columns import Column, Layout, only
from hetmix.studies.reading.counts import find_counts
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.long import row_per_arm
from hetmix.studies.reading.options import Options, column_hint, hint, quoted
from hetmix.studies.reading.outcomes import SeveralOutcomes

# In words, and not as an option to paste, since it would misread any table of two arms.
IF_ONE_ARM = "Only if each row is a whole study with one arm, give the role arm an empty name."
_OBSERVED = ("o", "obs", "observed", "observations")
_EXPECTED = ("e", "exp", "expected")


class MaybeTwoArms(Exception):
    """The columns would make one arm, but others may be a second."""


def single_arm(
    columns: Sequence[Column], given: Mapping[str, Column], options: Options
) -> Layout | None:
    """The events and their size, time or expected count, if no column hints at a second arm."""
    try:
        layout = _with_expected(columns, given, options) or row_per_arm(columns, given, options)
    except SeveralOutcomes as several:
        # The outcomes may be one outcome's arms, which reading each by itself shows.
        for outcome in several.outcomes:
            single_arm(columns, given, replace(options, outcome=outcome))
        raise
    except InputError:
        # A choice among so many counts is likelier to be one between arms.
        if len(find_counts(columns)) > 3 and options.columns.get("arm") != "":
            raise MaybeTwoArms from None
        raise
    if layout is None or options.columns.get("arm") == "":
        return layout
    used = {column.index for column in layout.values.values()}
    others = [column for column in columns if column.index not in used]
    extent = next(column for role, column in layout.values.items() if role != "events")
    chosen = layout.values.keys() <= given.keys()
    mapped = "expected" in layout.values
    if not chosen and (_names_an_arm(others, mapped) or _could_be_an_arm(others, extent, mapped)):
        raise MaybeTwoArms
    if not mapped and any(column.key in v.ARMS for column in others):
        raise MaybeTwoArms
    return layout


def _with_expected(
    columns: Sequence[Column], given: Mapping[str, Column], options: Options
) -> Layout | None:
    def is_expected(column: Column) -> bool:
        worded = "expected" in headers.words(column.title)
        return column.shape == "number" and (column.key in _EXPECTED or worded)

    taken = {column.index for column in given.values()}
    free = [column for column in columns if column.index not in taken]
    expected = [given["expected"]] if "expected" in given else list(filter(is_expected, free))
    if not expected or given.keys() & {"n", "time", "nonevents"} or options.exposure:
        return None
    free = [column for column in free if column not in expected and column.shape == "number"]
    events = [given["events"]] if "events" in given else [c for c in free if c.key in _OBSERVED]
    # Beside anything else, `e` and `exp` may as well be the events or an experimental arm.
    if not events and all(column.key not in ("e", "exp") for column in expected):
        parsed = {column: headers.parse(column.title) for column in free}
        events = [
            column
            for column, parts in parsed.items()
            if parts.arm is None
            if parts.count == "events" or "observed" in headers.words(column.title)
        ]
        events = [column for column in events if len(column.key) > 1] or events
    if not events or ("expected" not in given and expected[0].key == "e" and "events" in given):
        return None
    return Layout({"events": only(events, "events"), "expected": only(expected, "expected")})


def _numbers(column: Column) -> Floats:
    values = np.array([cells.number(cell) for cell in column.sample])
    return values[np.isfinite(values)]


def _is_whole(column: Column) -> bool:
    values = _numbers(column)
    return bool(values.size and (values >= 0).all() and (values % 1 == 0).all())


def _names_an_arm(others: Sequence[Column], mapped: bool) -> bool:
    """Observed and expected events beside a variance are a log-rank comparison of two arms."""
    for column in others:
        parts = headers.parse(column.title)
        if column.shape == "fraction" or (
            mapped and headers.effect_role(column.title) == "variance"
        ):
            return True
        sided = parts.arm in ("treat", "control") or (parts.arm and parts.count)
        if sided and not parts.statistic and _is_whole(column) and _numbers(column).max() > 1:
            return True
    return False


def _could_be_an_arm(others: Sequence[Column], extent: Column, mapped: bool) -> bool:
    """Whether two columns of unknown meaning could be further events and their extent."""

    def is_unknown(column: Column) -> bool:
        values = _numbers(column)
        known = column.key in v.LABELS or column.key in v.AREAS or column.is_year
        worded = set(headers.words(column.title)) & (v.TRAITS | v.NOT_COUNTS)
        if column.shape != "number" or not values.size or values.min() < 0 or known or worded:
            return False
        dated = _is_whole(column) and values.min() >= 1900 and values.max() <= 2100
        numbering = not column.title and (np.diff(values) == 1).all()
        return not (dated or numbering)

    unknown = list(filter(is_unknown, others))
    size = float(np.median(_numbers(extent))) if _numbers(extent).size else 0.0
    of_people = not mapped and _is_whole(extent)
    extents = [
        column
        for column in unknown
        if np.median(_numbers(column)) >= size / 10 and (_is_whole(column) or not of_people)
        if not mapped or np.median(_numbers(column)) <= 10 * size
    ]
    return any(_is_whole(events) and events != other for events in unknown for other in extents)


def as_one_arm(draft: Draft, options: Options) -> Draft:
    """The draft with its final roles."""
    if options.treated or options.control or options.swap_arms:
        raise InputError(
            f"Columns {', '.join(quoted(draft.names[role]) for role in draft.numbers)} give one "
            "arm; leave out treated, control and swap_arms, or name the column of arms with "
            f"{column_hint('arm')}."
        )
    if options.ratio:
        raise InputError(
            f"The table has one arm, which gives no {options.ratio}; leave out "
            f"{hint('measure', options.ratio)}, or name a second arm's columns, as in "
            f"{column_hint('events_control')}."
        )
    if "expected" not in draft.numbers:
        return draft
    numbers = {"events": draft.numbers["events"], "time": draft.numbers["expected"]}
    return replace(
        draft, numbers=numbers, names=draft.names | {"time": draft.names["expected"]}, measure="SIR"
    )


def rows_may_be_arms(
    columns: Sequence[Column], entries: Sequence[Sequence[Cell]], layout: Layout
) -> bool:
    """Whether most labels repeat within an outcome, a third of the rows are controls, or some
    column alternates where there are no labels.
    """
    used = {column.index for column in layout.values.values()}
    others = [column for column in columns if column.index not in used]
    texts = {column: list(map(cells.text, entries[column.index])) for column in others}
    for column in (column for column in others if column.shape == "text"):
        copies = Counter(filter(None, texts[column]))
        controls = sum(count for text, count in copies.items() if _is_a_control(text))
        if len(copies) > 1 and 3 * controls >= copies.total():
            return True
    label = layout.keys.get("labels")
    if label is None:
        return bool(arm_candidates(others))
    parting = [column for column in others if column.key in v.ANALYSES | v.OUTCOMES]
    parting += [layout.keys["analysis"]] if "analysis" in layout.keys else []
    # A blank label repeats the one above.
    labels: Iterable[str] = accumulate(texts[label], lambda above, own: own or above)
    studies = Counter(zip(labels, *(texts[column] for column in parting), strict=True))
    return 2 * sum(count for count in studies.values() if count > 1) > studies.total() and (
        any(texts[label]) and not _only_a_total_is_blank(texts[label])
    )


def _only_a_total_is_blank(labels: Sequence[str]) -> bool:
    return len(set(labels)) == len(labels) > 2 and not labels[-1]


def _is_a_control(text: str) -> bool:
    return text.lower() not in ("no", "none", "false", "nan") and is_control(text)
