"""From a row for each arm to a row for each study."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.studies.checks import Places, check_values
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.arms import Choice, assumed_caution, choose_arms
from hetmix.studies.reading.columns import Pair
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.options import Options, hint, quoted

_TELLING_APART = {"subgroup", "id", "studyid", "trialid", "study", "trial", *v.YEARS}
_FLAGS = (("0", "1"), ("no", "yes"), ("n", "y"), ("false", "true"))

Rows = Pair[list[int]]
"""The positions of a study's treated rows and of its control rows."""


def paired(draft: Draft, arms: Sequence[str], arm_column: str, options: Options) -> Draft:
    """The studies of a draft whose entries are arms, with these names."""
    _check_arms(draft)
    arms = cells.in_one_spelling(arms)
    distinct = list(dict.fromkeys(arms))
    _refuse_blanks(draft, arms)
    treated, control, assumed = _flagged(distinct, arm_column, options) or choose_arms(
        distinct, options, digits=False, source=f"Column {quoted(arm_column)}"
    )
    pairs = []
    lacking = []
    for rows in _studies(draft, arms):
        pair = Pair(
            [at for at in rows if arms[at] in treated], [at for at in rows if arms[at] in control]
        )
        if len(pair.treat) > 1 and options.treated is None:
            raise InputError(
                f"Study {quoted(draft.labels[rows[0]])} has more than two arms "
                f"({listing(quoted(arms[at]) for at in rows)}); choose one with {hint('treated')}, "
                f"or merge several with {hint('treated', 'A,B')}."
            )
        if all(pair):
            pairs.append(pair)
        else:
            lacking.append(rows[0])
    chosen = options.missing == "drop" or (len(distinct) > 2 and bool(pairs))
    if lacking and not (chosen and pairs):
        raise InputError(
            f"R{draft.place(lacking[0])[1:]}, column {quoted(arm_column)}: the study lacks a "
            "treated or a control arm; add its row, or leave out such studies with "
            f"{hint('missing', 'drop')}."
        )
    notes = [
        f"Each row is an arm: {listing(map(quoted, treated))} as treated, "
        f"{listing(map(quoted, control))} as control."
    ]
    if any(len(side) > 1 for pair in pairs for side in pair):
        how = "they are merged" if draft.has_means else "their counts are added"
        notes.append(f"Where a study has several of those arms on one side, {how}.")
    if unused := [arm for arm in distinct if arm not in treated + control]:
        notes.append(f"Left out the rows of {listing(map(quoted, unused))}.")
    if lacking:
        notes.append(
            f"Left out {counted(len(lacking))} without both arms: "
            f"{listing(map(draft.place, lacking))}."
        )
    used = Pair(
        *(list(dict.fromkeys(arms[at] for pair in pairs for at in pair[side])) for side in (0, 1))
    )
    shown = Pair(
        *(
            f"arm {side[0]}" if len(side[0]) == len(side) == 1 else " or ".join(side)
            for side in used
        )
    )
    studies = replace(_side_by_side(draft, pairs), arm_names=shown).noting(*notes)
    if len(treated) > 1:
        studies.covariates[arm_column] = pd.Series(
            [" + ".join(arms[at] for at in pair.treat) for pair in pairs]
        )
    if len(used.treat) > 1 and options.treated is None:
        studies = studies.cautioning(
            f"Different treatments ({listing(map(quoted, used.treat))}) are pooled against the "
            f"control; to take one, give {hint('treated', used.treat[0])}."
        )
    if assumed:
        studies = studies.cautioning(
            assumed_caution(quoted(treated[0]), quoted(control[0])), about_arms=True
        )
    return studies


def _flagged(arms: Sequence[str], title: str, options: Options) -> Choice | None:
    """Under a title such as "treated" or "placebo", 1 or "yes" marks the arm that it names."""
    flags = sorted(arms, key=str.casefold)
    unasked = options.control is None and options.treated is None
    side = headers.parse(title).arm
    if not (unasked and tuple(map(str.casefold, flags)) in _FLAGS and side in Pair._fields):
        return None
    no, yes = flags
    return Choice([yes], [no]) if side == "treat" else Choice([no], [yes])


def _check_arms(draft: Draft) -> None:
    """Check each row before pairing, so that an error names the arm's own row."""
    size = "n" if "n" in draft.numbers else "time"
    own = ("mean", "sd", "n") if draft.has_means else ("events", size)
    roles = {f"{role}_{arm}": role for arm in ("treat", "control") for role in own}
    places = Places(draft.place, {full: draft.names[role] for full, role in roles.items()})
    for full, role in roles.items():
        places.refuse(
            np.isinf(draft.numbers[role]), full, draft.numbers[role], "{} is not finite; correct it"
        )
    columns = {full: draft.numbers[role] for full, role in roles.items()}
    if draft.has_means:
        # One arm may have an SD of 0, and a study is refused only if both have.
        check_values("means", columns | {"sd_control": np.ones(len(draft.rows))}, places)
    else:
        check_values("counts" if size == "n" else "person_time", columns, places)


def _refuse_blanks(draft: Draft, arms: Sequence[str]) -> None:
    for at, (label, arm) in enumerate(zip(draft.labels, arms, strict=True)):
        if not (label and arm):
            column = quoted(draft.names["labels" if arm else "arm"])
            raise InputError(
                f"R{draft.place(at)[1:]}, column {column}: the value is missing; fill it in."
            )


def _studies(draft: Draft, arms: Sequence[str]) -> list[list[int]]:
    """The rows of each study.

    Namesakes are told apart by a year or the like, or else by standing in pairs.
    """
    by_label: dict[str, list[int]] = defaultdict(list)
    for at, label in enumerate(draft.labels):
        by_label[label].append(at)
    marks = [
        column.astype(str).tolist()
        for name, column in draft.covariates.items()
        if headers.squeezed(name) in _TELLING_APART
    ]
    studies = []
    for label, rows in by_label.items():
        ways = [[rows]]
        for mark in marks if len(rows) > 2 else []:
            groups = [
                [at for at in rows if mark[at] == value]
                for value in dict.fromkeys(mark[at] for at in rows)
            ]
            if all(len(group) > 1 for group in groups):
                ways.append(groups)
        couples = [rows[at : at + 2] for at in range(0, len(rows), 2)]
        adjacent = all(couple[1:] == [couple[0] + 1] for couple in couples)
        if adjacent and len({arms[at] for at in rows}) == 2:
            ways.append(couples)
        fitting = [
            way
            for way in ways
            if all(len({arms[at] for at in group}) == len(group) for group in way)
        ]
        if not fitting:
            raise InputError(
                f"Study {quoted(label)} has the same arm more than once "
                f"({listing(map(draft.place, rows))}); give each study its own label and each of "
                "its arms its own name, or keep one outcome."
            )
        studies += fitting[0]
    return sorted(studies)


def _side_by_side(draft: Draft, pairs: Sequence[Rows]) -> Draft:
    numbers = {}
    names = dict(draft.names)
    for side, arm in enumerate(("treat", "control")):
        rows = [at for pair in pairs for at in pair[side]]
        starts = np.cumsum([0, *(len(pair[side]) for pair in pairs[:-1])])
        for role, column in draft.numbers.items():
            numbers[f"{role}_{arm}"] = np.add.reduceat(column[rows], starts)
            names[f"{role}_{arm}"] = names[role]
        if draft.has_means:
            merged = [_merged_means(draft, pair[side]) for pair in pairs]
            numbers[f"mean_{arm}"], numbers[f"sd_{arm}"] = np.array(merged).T
    treated, control = (draft.keeping([pair[side][0] for pair in pairs]) for side in (0, 1))
    covariates = {}
    for name, first in treated.covariates.items():
        second = control.covariates[name]
        both = (first.notna() & second.notna()).to_numpy()
        if (first[both].to_numpy() == second[both].to_numpy()).all():
            covariates[name] = _as_whole(first.where(first.notna(), second))
        else:
            covariates |= {f"{name}_treat": first, f"{name}_control": second}
    return replace(treated, numbers=numbers, names=names, covariates=covariates)


def _merged_means(draft: Draft, rows: list[int]) -> tuple[float, float]:
    """The mean and SD of all the people in these arms."""
    mean, sd, n = (draft.numbers[role][rows] for role in ("mean", "sd", "n"))
    if len(rows) == 1 or n.sum() < 2:
        return mean[n.argmax()], sd[n.argmax()]
    overall = n @ mean / n.sum()
    squares = np.maximum(n - 1, 0) @ sd**2 + n @ (mean - overall) ** 2
    return overall, np.sqrt(squares / (n.sum() - 1))


def _as_whole(column: pd.Series) -> pd.Series:
    whole = column.dtype.kind == "f" and bool(
        (column.abs() < 2**53).all() and (column == column.round()).all()
    )
    return column.astype(np.int64) if whole else column
