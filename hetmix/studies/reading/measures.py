"""From a file's numbers to those of `Studies`: sizes from non-events, log ratios from limits."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.studies.checks import CORRECTED, Places
from hetmix.studies.overview import measure_in_words
from hetmix.studies.reading import headers
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.options import Options, column_hint, hint, quoted


def _places(draft: Draft) -> Places:
    return Places(draft.place, draft.names)


def with_sizes(draft: Draft) -> Draft:
    """Events and sizes in place of any non-events. Where all three are given, they must add up."""
    numbers = dict(draft.numbers)
    names = dict(draft.names)
    places = _places(draft)
    for rest_role in [role for role in draft.numbers if role.startswith("nonevents")]:
        events, size = (count + rest_role.removeprefix("nonevents") for count in ("events", "n"))
        rest = numbers.pop(rest_role)
        _refuse_non_counts(rest, rest_role, places)
        if size not in numbers:
            numbers[size] = numbers[events] + rest
            names[size] = f"{names[events]} + {names[rest_role]}"
        elif events not in numbers:
            places.refuse(
                rest > numbers[size],
                rest_role,
                rest,
                "{} exceeds the arm's size; correct the entry",
            )
            numbers[events] = numbers[size] - rest
            names[events] = f"{names[size]} - {names[rest_role]}"
        elif (wrong := ~np.isnan(rest) & (numbers[events] + rest != numbers[size])).any():
            at = int(wrong.argmax())
            raise places.error(
                at,
                size,
                f"{numbers[events][at]:g} events ({quoted(names[events])}) and {rest[at]:g} "
                f"non-events ({quoted(names[rest_role])}) do not add up to {numbers[size][at]:g}; "
                "correct the entry or, if those are not the non-events, give "
                f"{column_hint(rest_role, '')}",
            )
    return replace(draft, numbers=numbers, names=names)


def _refuse_non_counts(counts: Floats, role: str, places: Places) -> None:
    bad = (counts < 0) | np.isinf(counts) | (np.rint(counts) < counts) | (np.rint(counts) > counts)
    places.refuse(np.modf(counts)[0] == 0.5, role, counts, CORRECTED)
    places.refuse(bad, role, counts, "{} is not a count; give a whole number of 0 or more")


def as_nonevents(draft: Draft) -> Draft:
    """Non-events in place of events.

    Impossible counts are left as they are, for `build` to report.
    """
    numbers = dict(draft.numbers)
    for arm in ("treat", "control"):
        events = numbers[f"events_{arm}"]
        size = numbers[f"n_{arm}"]
        numbers[f"events_{arm}"] = np.where((events >= 0) & (events <= size), size - events, events)
    return replace(draft, numbers=numbers)


def as_estimates(draft: Draft, options: Options) -> Draft:
    """Estimates and variances, with ratios as logarithms."""
    places = _places(draft)
    numbers = draft.numbers
    for role, column in numbers.items():
        checked = role not in ("lower", "upper") or not numbers.keys() & {"se", "variance"}
        places.refuse(
            checked & (np.abs(column) > 1e100), role, column, "{} is too extreme; correct it"
        )
    role = "ratio" if "ratio" in numbers else "estimate"
    named = draft.measure or headers.ratio_named(draft.names[role])
    stated = draft.review_measure or draft.names[role]
    logged = role == "ratio" or (
        "lower" in numbers and "estimate" not in options.columns and _are_ratios(draft)
    )
    other = named if named in ("OR", "RR", "HR") else headers.difference_named(stated)
    if (logged or named) and options.ratio in ("MD", "SMD"):
        other = other or "ratio"
    if options.ratio and other not in (None, options.ratio):
        raise InputError(
            f"The estimates in column {quoted(draft.names[role])} are of the "
            f"{measure_in_words(other or '')}, and cannot be turned into the {options.ratio}; "
            f"leave out {hint('measure', options.ratio)}, or give counts."
        )
    if logged:
        places.refuse(
            numbers[role] <= 0,
            role,
            numbers[role],
            "{} is not a ratio; give logarithms the role estimate",
        )
    estimate = np.log(numbers[role]) if logged else numbers[role]
    spread, variance, notes = _variance(draft, role, logged)
    if logged:
        notes.insert(
            0,
            f"Took the logarithm of {quoted(draft.names[role])}"
            + (f", {notes.pop(0)}" if spread == "upper" else "."),
        )
    elif spread == "upper":
        notes[0] = f"Took {quoted(draft.names[role])} as it stands, {notes[0]}"
    if named == "HR":
        notes.append("The estimates are log hazard ratios.")
    return replace(
        draft,
        numbers={"estimate": estimate, "variance": variance},
        names={"estimate": draft.names[role], "variance": draft.names[spread]},
        measure=named if named in ("OR", "RR") else options.ratio,
    ).noting(*notes)


def _variance(draft: Draft, role: str, logged: bool) -> tuple[str, Floats, list[str]]:
    """The role that gives the variance, the variance, and notes."""
    places = _places(draft)
    numbers = draft.numbers
    if "variance" in numbers:
        return "variance", numbers["variance"], []
    if "se" in numbers:
        places.refuse(
            numbers["se"] <= 0, "se", numbers["se"], "{} is not positive; give the standard error"
        )
        return "se", numbers["se"] ** 2, []
    lower = numbers["lower"]
    upper = numbers["upper"]
    places.refuse(
        logged & (lower <= 0),
        "lower",
        lower,
        "{} cannot be the limit of a ratio; give it with more digits",
    )
    places.refuse(
        upper <= lower,
        "upper",
        upper,
        "{} is not above the lower limit; correct it, or give more digits",
    )
    level = min(headers.level_named(draft.names[limit]) for limit in ("lower", "upper"))
    # Published limits are nearly always made with 1.96 rather than the exact quantile.
    divisor = 3.92 if level == 95 else 2 * NormalDist().inv_cdf(0.5 + level / 200)
    width = np.log(upper / np.maximum(lower, 1e-200)) if logged else upper - lower
    formula = "log(upper / lower)" if logged else "(upper − lower)"
    notes = [f"with the standard error {formula} / {divisor:.3g} from its {level}% limits."]
    outside = np.flatnonzero((numbers[role] < lower) | (numbers[role] > upper)).tolist()
    if outside:
        cases = (
            f"{_study(draft, at)} ({numbers[role][at]:g}, limits {lower[at]:g} to {upper[at]:g})"
            for at in outside
        )
        notes.append(
            f"The estimate lies outside its limits in {listing(cases)}; it is used as given, so "
            "check it."
        )
    return "upper", (width / divisor) ** 2, notes


def _study(draft: Draft, at: int) -> str:
    return f"study {draft.labels[at]}" if draft.labels[at] else draft.place(at)


def _are_ratios(draft: Draft) -> bool:
    """Whether "estimates" are ratios, whose limits are symmetric only on the log scale."""
    name = draft.names["estimate"]
    trio = np.array([draft.numbers[role] for role in ("lower", "estimate", "upper")])
    trio = trio[:, np.isfinite(trio).all(axis=0)]
    if headers.ratio_named(name) or not trio.size or (trio[1] <= 0).any() or (trio < 0).any():
        return False
    trio = trio[:, (trio[0] > 0) & (trio[2] > trio[0])]
    plain, logs = (
        np.abs(np.diff(x, 2, axis=0)[0] / (x[2] - x[0])).sum() for x in (trio, np.log(trio))
    )
    if min(plain, logs) < max(plain, logs) / 3:
        return bool(logs < plain)
    raise InputError(
        f"Column {quoted(name)} could hold ratios or their logarithms; for ratios give "
        f"{column_hint('ratio', name)}, and for values to use as they stand "
        f"{column_hint('estimate', name)}."
    )
