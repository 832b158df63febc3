"""Turning rows so that the treated arm comes first, by their own names or as the user asks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.studies.reading import cells, headers
from hetmix.studies.reading.arms import (
    Choice,
    assumed_caution,
    choose_arms,
    evident_control,
    is_control,
)
from hetmix.studies.reading.columns import Arms, Pair, names
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.options import ARM_ROLES, Options, column_hint, hint, quoted
from hetmix.studies.reading.values import Values
from hetmix.studies.table import build

_AS_THEY_STAND = f"to pool the rows as they stand, give {column_hint('arm', '')}"


def oriented(draft: Draft, values: Values, options: Options) -> Draft:
    """The studies of a table with a row for each, with their arms named and in the right order."""
    arms = values.table.layout.arms
    draft = replace(draft, arm_names=arms.names)
    rows = _named_rows(values, arms, draft.rows)
    complete = [row for row in rows if all(row)]
    picked = arms.choosing and (options.control is not None or options.treated is not None)
    if complete and (picked or arms.open):
        source = f"The pair of columns {names(arms.columns or ())}"
        choice = _picked(complete, options, source) if picked else _evident(complete, draft, source)
        return _by_choice(draft, rows, choice)
    if complete:
        draft = _as_headed(draft, complete, arms, asked=bool(options.columns.keys() & ARM_ROLES))
    if arms.assumed:
        lead = "mean" if draft.has_means else "events"
        first, second = (
            f"the arm of {quoted(draft.names[f'{lead}_{arm}'])}" for arm in ("treat", "control")
        )
        return draft.cautioning(assumed_caution(first, second), about_arms=True)
    return draft


def _named_rows(values: Values, arms: Arms, rows: Sequence[int]) -> list[Pair[str]]:
    """Each row's two names, or "" where it is missing."""
    if arms.columns is None:
        return []
    entries = [values.table.cells[column.index][row] for row in rows for column in arms.columns]
    found = ["" if cells.is_missing(name) else name for name in cells.in_one_spelling(entries)]
    return list(map(Pair, found[::2], found[1::2]))


def _distinct(rows: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _comparisons(rows: Sequence[Pair[str]]) -> str:
    pairs = {frozenset(row): row for row in reversed(rows)}
    order = Counter(map(frozenset, rows)).most_common()
    return listing(
        f"{quoted(pairs[key].treat)} with {quoted(pairs[key].control)}" for key, _ in order
    )


def _different_pairs(rows: Sequence[Pair[str]]) -> InputError:
    return InputError(
        f"The rows compare different pairs of treatments ({_comparisons(rows)}); choose one "
        f"pair with {hint('treated')} and {hint('control')}, or, {_AS_THEY_STAND}."
    )


def _are_alike(side: Sequence[str]) -> bool:
    """Whether these are all controls, or all forms of one treatment, with a word in common."""
    words = [{token.casefold() for token in headers.tokens(name)} for name in side]
    common = [word for word in set.intersection(*words) if len(word) > 2]
    return len(side) == 1 or bool(common) or all(evident_control([name]) for name in side)


def _picked(rows: Sequence[Pair[str]], options: Options, source: str) -> Choice:
    choice = choose_arms(_distinct(rows), options, digits=False, source=source)
    against = _distinct(row for row in rows if set(row) & set(choice.control))
    treated = [name for name in choice.treated if name in against]
    if len(treated) > 1 and options.treated is None:
        raise InputError(
            f"The rows compare {listing(map(quoted, treated))} with that control; choose one with "
            f"{hint('treated', treated[0])}, or pool several by naming them with commas between."
        )
    return choice._replace(treated=treated)


def _evident(rows: Sequence[Pair[str]], draft: Draft, source: str) -> Choice:
    """The choice that the names make by themselves.

    Placebo in one trial and usual care in another are one control.
    """
    found = _distinct(rows)
    treatments = [name for name in found if not is_control(name)]
    choice = evident_control(found) if len(found) == 2 else None
    if len(treatments) == 1 and all(treatments[0] in row for row in rows):
        choice = choice or Choice(treatments, [name for name in found if name not in treatments])
    if len(set(rows)) == 1:
        choice = choice or Choice([rows[0].treat], [rows[0].control], assumed=True)
    if choice is None and len(found) == 2:
        raise InputError(
            f"{source} names {listing(map(quoted, found))} in either order; say which is the "
            f"control with {hint('control')}."
        )
    if choice is None:
        raise _different_pairs(rows)
    if "estimate" in draft.numbers and any(row.treat in choice.control for row in rows):
        raise InputError(
            f"{source} puts the control first in some rows; if each estimate is of the first "
            f"against the second, turn those with {hint('control', ','.join(choice.control))}, "
            f"or, {_AS_THEY_STAND}."
        )
    return choice


def _by_choice(draft: Draft, rows: Sequence[Pair[str]], choice: Choice) -> Draft:
    """Keep the rows of the chosen pair, and turn those that have the control first."""
    forward = np.array(
        [row.treat in choice.treated and row.control in choice.control for row in rows]
    )
    backward = np.array(
        [row.treat in choice.control and row.control in choice.treated for row in rows]
    )
    blank = np.array([not all(row) for row in rows])
    if blank.any() and not (forward | blank).all():
        raise InputError(
            f"R{draft.place(int(blank.argmax()))[1:]} does not name both its arms; fill them in "
            f"or, {_AS_THEY_STAND}."
        )
    kept = forward | backward | blank
    shown = Pair(" or ".join(choice.treated), " or ".join(choice.control))
    if not kept.any():
        raise InputError(
            "No row compares those arms; choose from the pairs that the rows have: "
            f"{_comparisons(rows)}."
        )
    notes = [
        f"The rows name their arms: {quoted(shown.treat)} as treated, {quoted(shown.control)} as "
        "control."
    ]
    if not kept.all():
        others = listing(map(draft.place, np.flatnonzero(~kept).tolist()))
        notes.append(
            f"Left out {counted(int((~kept).sum()), 'row', 'rows')} of other treatments: {others}."
        )
    if backward.any():
        places = (
            "every row"
            if backward[kept].all()
            else listing(map(draft.place, np.flatnonzero(backward).tolist()))
        )
        notes.append(f"The control stands first in {places}, so the arms were exchanged there.")
    draft = draft.keeping(np.flatnonzero(kept).tolist())
    # A fault is reported before the turn, while each number still stands in its own column.
    build(draft.kind, draft.numbers, row_name=draft.place, column_names=draft.names)
    draft = _turned(draft, backward[kept], whole=bool(backward[kept].all()))
    draft = replace(draft, arm_names=shown).noting(*notes)
    return (
        draft.cautioning(assumed_caution(*map(quoted, shown)), about_arms=True)
        if choice.assumed
        else draft
    )


def _as_headed(draft: Draft, rows: Sequence[Pair[str]], arms: Arms, *, asked: bool) -> Draft:
    """Check the rows' names against the sides that the header gives, or the user `asked` for.

    A class of drugs against placebo is one comparison, as is one drug against several. Rows that
    have neither side in common are not.
    """
    treated = _distinct([row.treat] for row in rows)
    controls = _distinct([row.control] for row in rows)
    one_comparison = asked or _are_alike(treated) or _are_alike(controls)
    if not one_comparison and len(set(map(frozenset, rows))) > 1:
        raise _different_pairs(rows)
    against = [row for row in rows if is_control(row.treat) and not is_control(row.control)]
    against = against or [row for row in rows if row.treat in controls and row.treat != row.control]
    if against:
        control = against[0].treat if is_control(against[0].treat) else "NAME"
        fix = (
            f"turn the rows by their names with {hint('control', control)}"
            if arms.choosing
            else "reorder them"
        )
        raise InputError(
            f"Columns {names(arms.columns or ())} do not agree with the arms as taken: they have "
            f"{quoted(against[0].treat)} on the treated side, though it is a control; {fix} or, "
            f"{_AS_THEY_STAND}."
        )
    if len(treated) == 1 and (len(controls) == 1 or all(map(is_control, controls))):
        return replace(
            draft,
            arm_names=Pair(treated[0], " or ".join(controls) if len(controls) < 3 else "control"),
        )
    return draft.cautioning(
        f"The rows compare different pairs of treatments ({_comparisons(rows)}), and are pooled "
        f"as treated against control; to take one pair, give {hint('treated')} and "
        f"{hint('control')}."
    )


def _other_side(name: str) -> str:
    for suffix, other in (("_treat", "_control"), ("_control", "_treat")):
        if name.endswith(suffix):
            return name.removesuffix(suffix) + other
    return name


def _turned(draft: Draft, rows: np.ndarray, *, whole: bool) -> Draft:
    """These rows with their arms exchanged.

    If that is the `whole` table, the columns exchange their roles too.
    """
    numbers = draft.numbers
    if "estimate" in numbers:
        return replace(
            draft,
            numbers=numbers
            | {"estimate": np.where(rows, 0 - numbers["estimate"], numbers["estimate"])},
        )
    draft = replace(
        draft,
        numbers={
            role: np.where(rows, numbers[_other_side(role)], numbers[role]) for role in numbers
        },
    )
    if not whole:
        return draft
    return replace(
        draft,
        names={_other_side(role): name for role, name in draft.names.items()},
        roles={_other_side(role): name for role, name in draft.roles.items()},
    )


def swapped(draft: Draft) -> Draft:
    """Every study with its arms exchanged, which answers any doubt about which is which."""
    draft = _turned(draft, np.ones(len(draft.rows), dtype=bool), whole=True)
    covariates = {
        name: draft.covariates.get(_other_side(name), column)
        for name, column in draft.covariates.items()
    }
    signs = ", so each estimate changes its sign" if "estimate" in draft.numbers else ""
    return replace(
        draft,
        covariates=covariates,
        arm_names=draft.arm_names and draft.arm_names.turned(),
        notes=tuple(note for note in draft.notes if note != draft.doubt_on_arms),
        cautions=tuple(caution for caution in draft.cautions if caution != draft.doubt_on_arms),
    ).noting(f"The treated and the control arm were then swapped, as asked{signs}.")
