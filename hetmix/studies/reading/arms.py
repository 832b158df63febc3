"""Which of a table's arms is the control, and which the treated one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.studies.reading import headers
from hetmix.studies.reading import vocabulary as v
from hetmix.studies.reading.options import Options, hint, quoted

_NEGATIONS = v.NEGATIONS | {"no", "pas", "aucun", "aucune", "nessun", "nessuna"}
_CUSTOMARY = ("standard", "usual", "conventional")
_ROLE_NAMES = ("treatment", "treated", "experimental", "intervention")
_LETTER_PAIRS = ("01", "ct", "ce", "ci")
_HYPHEN = re.compile("[-‐‑–]")


class Choice(NamedTuple):
    """The treated and the control arms.

    `assumed` marks a choice that only a convention supports.
    """

    treated: list[str]
    control: list[str]
    assumed: bool = False


def choose_arms(arms: Sequence[str], options: Options, *, digits: bool, source: str) -> Choice:
    """The arms as the options or else their names have it.

    `digits` is for a header, where 1 is treated and 2 not.
    """
    treated = _named(arms, options.treated, "treated", digits)
    control = _named(arms, options.control, "control", digits)
    if set(treated) & set(control):
        raise InputError(f"An arm cannot be both treated and control; choose from {_listed(arms)}.")
    if len(arms) < 2:
        raise InputError(
            f"{source} has only one arm, {_listed(arms)}; give a treated and a control arm for "
            "each study."
        )
    others = [arm for arm in arms if arm not in treated + control]
    if not others and not (treated and control):
        raise InputError(
            f"The arms {_listed(arms)} are all on one side; leave at least one for the other."
        )
    if control:
        return Choice(treated or others, control)
    if treated and len(others) == 1:
        return Choice(treated, others)
    if (treated or len(arms) == 2) and (found := evident_control(others, digits=digits)):
        return found._replace(treated=treated or found.treated)
    fault = (
        "and it is unclear which is the control"
        if treated or len(arms) == 2
        else "which is more than two"
    )
    also = "" if len(arms) == 2 or treated else f" and {hint('treated')}"
    raise InputError(
        f"{source} has the arms {_listed(arms)}, {fault}; choose with {hint('control')}{also}."
    )


def assumed_caution(treated: str, control: str) -> str:
    """The sentence for arms that the file does not name plainly."""
    return (
        f"Only a convention says that {treated} is treated and {control} the control; if it is "
        f"the other way round, give {hint('swap_arms', True)}."
    )


def _listed(arms: Sequence[str]) -> str:
    return listing(map(quoted, arms), 12)


def evident_control(arms: Sequence[str], *, digits: bool = False) -> Choice | None:
    """The one arm whose name marks it as the control.

    Each test is tried only if no arm passes the one before.
    """
    if sorted(arms) == ["0", "1"] or (digits and sorted(arms) == ["1", "2"]):
        return Choice(["1"], [arm for arm in arms if arm != "1"], assumed=True)
    tests = (
        _negates_another,
        _is_wholly_control,
        _is_a_dummy,
        _faces_the_treatment,
        _looks_like_control,
    )
    for test in tests:
        passed = [arm for arm in arms if test(arm, [other for other in arms if other != arm])]
        if len(passed) == 1:
            return _weighed(passed[0], arms, by_habit=test is _looks_like_control)
        if passed:
            return None
    return None


def _weighed(control: str, arms: Sequence[str], *, by_habit: bool) -> Choice | None:
    """The choice of this control, which is only assumed where the names leave a doubt.

    "Non-invasive" beside "Invasive" is as often the treatment on trial, and "No touch" beside
    "Conventional" may be either. In "No scalpel" before "Incision", name and order disagree.
    """
    others = [arm for arm in arms if arm != control]
    first = next(iter(_words(control)), "")
    unrelated = _own_words(control, others) == _words(control)
    if by_habit and others and control == arms[0] and unrelated and first not in _CUSTOMARY:
        return None
    rivalled = any(map(_is_an_absence, others))
    return Choice(
        others, [control], by_habit or rivalled or (first == "non" and not is_control(control))
    )


def _words(name: str) -> list[str]:
    """Whole words only: "controlgroup" is two, but no initial is split off."""
    found: list[str] = []
    for token in headers.tokens(name.replace("+", " plus ")):
        pieces = headers.words(token)
        found += pieces if pieces and min(map(len, pieces)) > 1 else [token.casefold()]
    # A qualifier becomes one word with its noun, and so no word for a control.
    return [
        f"{word} {following}" if qualifies(word, following) else word
        for word, following in zip(found, [*found[1:], ""], strict=False)
    ]


def qualifies(word: str, following: str) -> bool:
    """Whether a control's abbreviation describes the next word instead, as in "PLA stent"."""
    if word not in v.AMBIGUOUS_CONTROL or len(following) < 3 or not following.isalpha():
        return False
    usual = v.KNOWN | v.BESIDE_CONTROL | v.CONTROL_NAMES | v.JOINERS | v.DOSAGE | v.TRAITS
    return usual.isdisjoint({following, following.removesuffix("s")})


def is_control(name: str) -> bool:
    """Whether the whole name says "control", as "Usual care" does and "Pain control" does not."""
    if headers.squeezed(name) in ("false", "no", "none", "nothing", "nil"):
        return True
    bracketed = re.fullmatch(r".+\((.+)\)", name)
    return _says_control(_words(name)) or bool(
        bracketed and v.CONTROL.issuperset(_words(bracketed[1]) or [""])
    )


def _says_control(words: Sequence[str]) -> bool:
    words = [word for word in words if not word.isdigit()]
    if words and words[0] in _NEGATIONS:
        return len(words) > 1 and (v.TREAT | v.BESIDE_CONTROL).issuperset(words[1:])
    marks = v.CONTROL | v.CONTROL_NAMES
    return bool(marks.intersection(words)) and (marks | v.BESIDE_CONTROL).issuperset(words)


def _negates_another(arm: str, others: Sequence[str]) -> bool:
    """As "No steroid" does beside "Steroids"."""
    first, *rest = _words(arm) or [""]
    negated = "".join(rest).removesuffix("s")
    return first in _NEGATIONS and any(
        negated == "".join(_words(other)).removesuffix("s") for other in others
    )


def _is_wholly_control(arm: str, others: Sequence[str]) -> bool:
    if arm.lower() in ("c", "cg", "0"):
        # A lone letter is a code only beside its usual partner: C may be the third of drugs A, B
        # and C.
        return "".join(sorted(name[0].lower() for name in (arm, *others))) in _LETTER_PAIRS
    # Saline and supportive therapy are treatments when the other arm gets none.
    outdone = any(map(_is_an_absence, others)) and v.CONTROL_NAMES.intersection(_words(arm))
    return is_control(arm) and not outdone


def _is_an_absence(arm: str) -> bool:
    return _words(arm)[:1] == ["no"] and _looks_like_control(arm, [])


def _own_words(arm: str, others: Sequence[str]) -> list[str]:
    shared = set.intersection(*(set(_words(other)) for other in others)) if others else set()
    return [word for word in _words(arm) if word not in shared]


def _is_a_dummy(arm: str, others: Sequence[str]) -> bool:
    """A placebo or sham on its own: "Sham surgery", but not "Drug + placebo"."""
    own = _own_words(arm, others)
    if not v.DUMMIES.intersection(own) or "controlled" in own:
        return False
    return not v.JOINERS.intersection(_words(arm)) or _says_control(
        [word for word in own if word not in v.JOINERS]
    )


def _faces_the_treatment(arm: str, others: Sequence[str]) -> bool:
    def is_the_treatment(name: str) -> bool:
        words = [word for word in _words(name) if word not in v.FILLERS]
        return len(words) == 1 and words[0] in _ROLE_NAMES

    return (
        len(others) == 1 and is_the_treatment(others[0]) and not v.TREAT.intersection(_words(arm))
    )


def _looks_like_control(arm: str, others: Sequence[str]) -> bool:
    """Whether the name is a control's by habit alone, as "Standard dose" and "No antibiotics" are.

    A compound such as "No-touch" or "Control-IQ" names a treatment, unless the other arm shares its
    second part, as "High-dose" does with "Standard-dose".
    """
    words = _words(arm)
    if not words or v.JOINERS.intersection(words):
        return False
    own = [word for word in _own_words(arm, others) if word not in v.BESIDE_CONTROL]
    compound = _HYPHEN.search(arm.split()[0]) or re.match("Control ?[A-Z]{2}", arm)
    if compound and own != words[:1]:
        return False
    if words[0] == "no":
        return len(headers.tokens(arm)) == 2
    return words[0] in v.CONTROL and words[1:2] != ["of"]


def _named(arms: Sequence[str], choice: str | None, option: str, in_header: bool) -> list[str]:
    """The arms that an option names: one, or several with commas between them."""
    if choice is None:
        return []
    if whole := matching(arms, choice, in_header=in_header):
        return whole
    parts = [matching(arms, part, in_header=in_header) for part in choice.split(",")]
    if not all(parts):
        raise InputError(
            f"There is no arm {quoted(choice)}; set {hint(option)} to one of {_listed(arms)}."
        )
    return list(dict.fromkeys(arm for part in parts for arm in part))


def matching(arms: Sequence[str], name: str, *, in_header: bool) -> list[str]:
    """The arm that the user means by this name, if there is just one."""

    def meaning(text: str) -> tuple[str | None, frozenset[str]]:
        parts = headers.parse(text)
        return parts.arm, parts.rest

    for matches in (
        [arm for arm in arms if arm.casefold() == name.strip().casefold()],
        [arm for arm in arms if headers.squeezed(arm) == headers.squeezed(name)],
        [
            arm
            for arm in arms
            if headers.squeezed(re.sub(r" \(.*\)$", "", arm)) == headers.squeezed(name)
        ],
        # In a header the words for an arm stand for each other, so that "control" finds
        # `n_placebo`.
        [
            arm
            for arm in arms
            if meaning(arm) == meaning(name) and (in_header or arm in ("treat", "control"))
        ],
    ):
        if len(matches) == 1:
            return matches
    return []
