"""Rows that sum up others, told by their label or, failing that, by their numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.words import listing
from hetmix.studies.reading import cells
from hetmix.studies.reading.values import Values

_TOTAL_WORD = (
    r"(?:(?:sub|grand|column)[ -]?)?(?:tota(?:ls?|l[ei]|al|ux)|sum|summe|suma|somme|"
    r"gesamt|insgesamt|overall|pooled|"
    r"combined|summary|all(?: studies| trials)?|"
    r"(?:fixed|random|common)[ -]effects?(?: model)?|[RF]E model|"
    r"итого|всего|合计|合計|总计|합계)"
)
_TOTAL_START = re.compile(rf"\W*(?:(?:M-H|D\+L|I-V) )?{_TOTAL_WORD}(?![^\W\d])", re.I)
_TOTAL = re.compile(
    rf"{_TOTAL_START.pattern}"
    rf"(?: (?:{_TOTAL_WORD}|events|estimate|effect|results?|OR|RR))*\W*(?:[(\[].*)?",
    re.I,
)


class Totals(NamedTuple):
    """The positions of the totals, and sentences on rows that may have been taken the wrong way."""

    rows: set[int]
    notes: list[str]
    cautions: list[str]


def find_totals(values: Values, rows: Sequence[int]) -> Totals:
    """The totals among these rows."""
    numbers = np.array([column[list(rows)] for column in values.numbers.values()]).T
    counts = not values.numbers.keys() & {"estimate", "ratio", "mean", "mean_treat"}
    totals, cautions = _labelled(values, rows, numbers, counts)
    complete = [
        at
        for at in np.flatnonzero((np.abs(numbers) < 1e100).all(axis=1)).tolist()
        if at not in totals
    ]
    if not counts or len(complete) < 3:
        return Totals(totals, [], cautions)
    labels = ["" if rows[at] in values.continued else values.labels[rows[at]] for at in complete]
    doubtful = []
    for at, run in _sums_of_runs(numbers[complete]):
        # Small studies can add up by chance, so only a sum of all the others is taken for a total.
        of_all = run == len(complete) - 1
        unnamed = (
            of_all and at > 0 and not labels[at] and (all(labels[:at]) or (run > 2 and any(labels)))
        )
        if unnamed or (
            of_all and run > 2 and len(labels[at]) > 2 and not re.search(r"\d", labels[at])
        ):
            totals.add(complete[at])
        elif of_all or run > 2:
            doubtful.append(values.row_name(rows[complete[at]]))
    note = (
        f"The numbers in {listing(doubtful)} are the sums of neighbouring rows; if that is a "
        "total, remove it."
    )
    return Totals(totals, [note] if doubtful else [], cautions)


def _labelled(
    values: Values, rows: Sequence[int], numbers: Floats, counts: bool
) -> tuple[set[int], list[str]]:
    """Rows with a total's label.

    TOTAL is also the name of a trial, so a bare word must be borne out by the numbers.
    """
    labels = [values.labels[row] or cells.text(values.table.cells[0][row]) for row in rows]
    suspect = np.array([bool(_TOTAL_START.match(label)) for label in labels], dtype=bool)
    if not suspect.any():
        return set(), []
    column = values.table.layout.keys.get("arm")
    arms = np.array(
        [cells.text(values.table.cells[column.index][row]) if column else "" for row in rows]
    )
    copies = Counter(zip(labels, arms.tolist(), strict=True))
    is_study = np.isfinite(numbers).any(axis=1) & ~suspect
    known = np.nan_to_num(numbers, posinf=0, neginf=0)
    totals: set[int] = set()
    trials = []
    unsound = []
    for at in np.flatnonzero(suspect).tolist():
        label = labels[at]
        runs = _runs(at, suspect, is_study, (arms == arms[at]) | (arms[at] == "")) if counts else []
        sums = [known[run].sum(axis=0) for run in runs if run.any()]
        exact = any(np.allclose(known[at], total, rtol=1e-9, atol=0) for total in sums)
        if not _TOTAL.fullmatch(label):
            if exact and runs[0].sum() > 1:
                totals.add(at)
            continue
        near = any(np.allclose(known[at], total, rtol=0.1, atol=2) for total in sums)
        if (
            np.isnan(numbers[at]).any()
            or exact
            or (near and is_study.sum() > 1 and not label.isupper())
        ):
            totals.add(at)
            continue
        last = not is_study[at:].any()
        bare = (
            label.isalpha()
            and not re.match("sub|grand|column", label, re.I)
            and copies[label, arms[at]] == 1
        )
        nameable = bare and (
            (label.isupper() or not last) if counts else (label.isupper() and not last)
        )
        # No true total is smaller than a row that it sums.
        too_small = counts and bool((numbers[at] < known[runs[0]]).any())
        if too_small or (nameable and not (near and last)):
            trials.append(values.row_name(rows[at]))
            suspect[at] = False
            is_study[at] = True
        else:
            totals.add(at)
            if counts and bare and not near:
                unsound.append(values.row_name(rows[at]))
    cautions = [
        f"Kept {listing(trials)} as a study, since it sums no other rows; if it is a total, "
        "remove it.",
        f"Left out {listing(unsound)} as a total, though it does not add up; if it is a study, "
        "add its year.",
    ]
    return totals, [
        caution for caution, named in zip(cautions, (trials, unsound), strict=True) if named
    ]


def _runs(at: int, suspect: Flags, is_study: Flags, same_arm: Flags) -> list[Flags]:
    """What a total here could sum: the studies since the last, above, up to the next, and all."""
    section = np.cumsum(suspect & same_arm)
    above = np.arange(len(suspect)) < at
    spans = (section == section[at] - 1, above, section == section[at], np.ones_like(above))
    return [span & is_study & same_arm for span in spans]


def _sums_of_runs(numbers: Floats) -> list[tuple[int, int]]:
    """Each row that sums two or more rows just above or below it, with the length of that run."""
    sums = np.vstack([np.zeros(numbers.shape[1]), numbers.cumsum(axis=0)])
    order = sums.sum(axis=1)
    positions = np.arange(len(numbers))
    found: dict[int, int] = {}
    for edge, wanted in ((positions, sums[:-1] - numbers), (positions + 1, sums[1:] + numbers)):
        far = np.minimum(np.searchsorted(order, wanted.sum(axis=1) - 1e-6), len(numbers))
        runs = np.abs(far - edge)
        equal = (
            (np.abs(sums[far] - wanted) < 1e-6).all(axis=1)
            & (runs > 1)
            # Two columns add up by chance too often, unless it is over all the other rows.
            & ((numbers > 0).sum(axis=1) > np.where(runs == len(numbers) - 1, 1, 2))
        )
        found |= dict(zip(positions[equal].tolist(), runs[equal].tolist(), strict=True))
    return sorted(found.items())
