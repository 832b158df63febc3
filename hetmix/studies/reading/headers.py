"""What a column's name says, from its parts: a word for the arm and a word for the count."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from hetmix.studies.reading import vocabulary as v

_LONGEST = 200
_PHRASES = (
    (
        re.compile(
            r"(?:person|patient|pt|catheter|child|woman|women)s?[\W_]*(?:year|yr|month|week|day|time)s?",
            re.I,
        ),
        " time ",
    ),
    (re.compile(r"(?:year|month|day|time)s?[\W_]*at[\W_]*risk", re.I), " time "),
    (
        re.compile(
            r"(?:personnes?|patients?)[\W_]*ann[ée]es?|ann[ée]es?[\W_]*(?:personne|patient)s?", re.I
        ),
        " time ",
    ),
    (re.compile(r"anni[\W_]*(?:persona|paziente)", re.I), " time "),
    (
        re.compile(
            r"\b[dDlL]['’](?=\w)|"
            r"(?<=\w\w )(?:d[eui]|de[sil]|degli|nel|dans|l[ea]|les|van|het)(?= \w)"
        ),
        " ",
    ),
    (re.compile(r"at[\W_]*risk", re.I), " atrisk "),
    (re.compile(r"(?<![a-z])no(?:\. |[\W_]+of(?![a-z]))|#|n[°º]", re.I), " number "),
    (re.compile(r"(?<![a-z])(?:n|no\.?|number)\s*\(%\)", re.I), " n "),
    (re.compile(r"(?<![\d])%"), " percent "),
)
_TOKEN = re.compile(r"\d+|[^\W\d_](?:(?!(?<=[a-z]{2})[A-Z]|(?<=[a-z])[A-Z][a-z]{2})[^\W\d_])*")
_UNIT_LETTER = re.compile(r"(?<![a-z\d])\d+([dy])(?![a-z])", re.I)
_PERCENT = re.compile(
    r"(?<!\d)(?<!\d )[%‰％]|p(?:er|our|ro|or)[ _]?[cz]ent|(?<![a-z])(?:pct|perc)(?![a-z])", re.I
)


@dataclass(frozen=True)
class Parts:
    """The parts of one name.

    `count` is "events", "nonevents", "n" or "time", or one that the other columns must settle:
    "number" (a bare n), "opposite" (alive, failures), "no" and "no_events" (none, or a number) or
    "n_or_time" (a bare t). `arm` is "treat", "control" or a digit. `stem` holds the words that gave
    the count, and `rest` those that are not understood.
    """

    count: str | None = None
    arm: str | None = None
    rest: frozenset[str] = frozenset()
    stem: tuple[str, ...] = ()
    statistic: bool = False


# Epidemiologists' tables: h is for healthy, and the controls of a case-control study are its
# non-events.
_WHOLE_NAMES = {f"h{digit}": Parts("nonevents", digit) for digit in "012"} | {
    name: Parts("nonevents", arm)
    for word, arm in (("exposed", "treat"), ("unexposed", "control"), ("nonexposed", "control"))
    for name in (f"{word}controls", f"controls{word}")
}


def _unaccented(name: str) -> str:
    return "".join(
        sign
        for sign in unicodedata.normalize("NFKD", name[:_LONGEST])
        if not unicodedata.combining(sign)
    )


def squeezed(name: str) -> str:
    """The name without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", _unaccented(name).casefold())


def _known(piece: str) -> str | None:
    if piece in v.KNOWN:
        return piece
    singular = piece.removesuffix("es") if piece.endswith("sses") else piece.removesuffix("s")
    return singular if len(singular) > 1 and singular in v.KNOWN else None


@lru_cache(maxsize=4096)
def _split(token: str, letters: int = 2) -> tuple[str, ...] | None:
    """The fewest known words, and at most two initials, in a run: tnodeath is t, no, death."""
    if not token:
        return ()
    ways = []
    for end in range(min(len(token), 14), 0, -1):
        initial = (
            end == 1 and letters > 0 and (token[0] in v.COUNT_LETTERS or token[0] in v.ARM_LETTERS)
        )
        word = token[0] if initial else _known(token[:end])
        if word and (tail := _split(token[end:], letters - initial)) is not None:
            ways.append((word, *tail))
    return min(ways, key=len, default=None)


def _sensible(pieces: tuple[str, ...] | None) -> bool:
    """Whether a split is more than an accident of spelling, as "int" in "stint" would be."""
    if not pieces:
        return False
    initials = sum(len(piece) == 1 for piece in pieces)
    if initials and {"ci", "or", "rr", "hr", "id", "ln", "un"}.intersection(pieces):
        return False
    # "Plain" is not "placebo in".
    if pieces[0] in v.AMBIGUOUS_CONTROL and pieces[1:2] in (("in",), ("of",), ("or",)):
        return False
    return len(pieces) <= 2 or (initials < 2 and len(pieces) <= 4)


def _rephrased(name: str) -> str:
    name = name[:_LONGEST]
    for phrase, word in _PHRASES:
        name = phrase.sub(word, name)
    return _unaccented(name)


def tokens(name: str) -> list[str]:
    """The name's words and numbers as they are written, without accents."""
    return _TOKEN.findall(_rephrased(name))


def keeping(name: str, wanted: Collection[str]) -> str:
    """A name from the first to the last of these lower-case tokens, without any other word."""

    def is_wanted(match: re.Match[str]) -> bool:
        return _unaccented(match[0]).casefold() in wanted

    name = re.sub(r"(?i)(?<![a-z])no(?:\.|[\W_]+of(?![a-z]))(?= |$)(?: of\b)?", "", name)
    matches = list(filter(is_wanted, _TOKEN.finditer(name)))
    if not matches:
        return " ".join(sorted(wanted))
    stretch = _TOKEN.sub(
        lambda match: match[0] if is_wanted(match) else "",
        name[matches[0].start() : matches[-1].end()],
    )
    if stretch.count("(") > stretch.count(")"):
        stretch += ")"
    return " ".join(stretch.replace("_", " ").split())


def is_percentage(name: str) -> bool:
    """Whether the name or unit is that of a share, as "n (%)" and "50% relief" are not."""
    counted = re.search(r"(?<![a-z])(?:n|no\.?|number)[\s,]*\(\s*%\s*\)", name, re.I)
    return not counted and bool(_PERCENT.search(name))


def words(name: str) -> list[str]:
    """The name as a list of lower-case words, initials and numbers."""
    found: list[str] = []
    for token in re.findall(r"\d+|[^\W\d_]+", _rephrased(name)):
        lower = token.casefold()
        if re.fullmatch("[xnr][tce]i", lower):
            found += lower[:2]
        elif re.fullmatch("[xnre][A-Z]", token):
            found += lower
        elif _sensible(whole := _split(lower)):
            found += whole or ()
        else:
            for hump in re.sub("(?<=[a-z])(?=[A-Z])", " ", token).casefold().split():
                found += pieces if (pieces := _split(hump)) and _sensible(pieces) else [hump]
    return found


def _arm_word(found: list[str]) -> str | None:
    """Control wins over treat, as in "standard treatment".

    A negation of the arm is used up here.
    """
    for at, word in enumerate(found[1:]):
        counted = any(other in v.EVENTS or other in v.SIZES or other == "n" for other in found)
        if word in v.TREAT and found[at] in v.NEGATIONS:
            found[at : at + 2] = ["control"]
            break
        if word in v.TREAT and found[at] == "no" and counted:
            found[at : at + 2] = [f"no {word}"]
            break
    return (
        "control"
        if v.CONTROL.intersection(found)
        else "treat"
        if v.TREAT.intersection(found)
        else None
    )


def _count_word(found: set[str]) -> str | None:
    negated = bool(found & v.NEGATIONS) or "free" in found
    if found & v.NONEVENTS or (negated and found & v.EVENTS):
        return "nonevents"
    if found & v.OPPOSITES:
        return "nonevents" if negated or "no" in found else "opposite"
    if found & v.EVENTS:
        return None if found & v.TIMES else "no_events" if "no" in found else "events"
    if negated:
        return "nonevents"
    if "with" in found and not found & v.TIMES:
        return "events"
    return "time" if found & v.TIMES else "n" if found & v.SIZES else None


def _from_initials(
    initials: list[str], count: str | None, arm: str | None
) -> tuple[str | None, str | None, str]:
    """Let single letters supply what the words did not, and remove those used.

    Also gives the count's letter.
    """
    if arm is None:
        # An e or t is the arm only if something else can be the count.
        for letter in "cptie":
            others = len(initials) > 1 or count is not None
            if letter in initials and (others or letter in "cpt"):
                initials.remove(letter)
                arm = v.ARM_LETTERS[letter]
                break
    for letter in "rxdysefnt" if count in (None, "number", "no") else "":
        if (
            letter in initials
            and (letter != "t" or count is None)
            and (letter, count) != ("n", "no")
        ):
            initials.remove(letter)
            return v.COUNT_LETTERS[letter], arm, letter
    return count, arm, ""


@lru_cache(maxsize=4096)
def parse(name: str) -> Parts:
    """The parts of a column's name."""
    if special := _WHOLE_NAMES.get(squeezed(name)):
        return special
    found = words(name)
    metafor = len(found) == 3 and found[1].isdigit() and found[2] == "i"
    found = found[:2] if metafor else found
    arm = _arm_word(found)
    digits = [word for word in found if len(word) == 1 and word.isdigit()]
    initials = [word for word in found if word in v.COUNT_LETTERS or word in v.ARM_LETTERS]
    count = _count_word(set(found))
    if count is None and not v.NEGATIONS.intersection(found):
        count = "no" if "no" in found else "number" if v.NUMBERS.intersection(found) else None
    arm_letters = "cpte" if count else "cpt" if "n" in initials else "cp"
    lettered = any(letter in initials for letter in arm_letters)
    if arm is None and len(digits) == 1 and not lettered and len(set(initials) - {"n"}) < 2:
        arm = digits[0]
        found.remove(arm)
    worded = bool(count or arm)
    # In `n_30d` and `n_1y` the letter is a unit, and not the initial of the events.
    sized = "n" in initials and all(w in v.KNOWN or w in initials or w.isdigit() for w in found)
    units = [unit.lower() for unit in _UNIT_LETTER.findall(name)] if sized else []
    initials = [letter for letter in initials if letter not in units]
    count, arm, letter = _from_initials(initials, count, arm)
    initials += units
    if not worded and arm and {"t", "c", "p"}.intersection(initials):
        # Letters for two arms, as in `ep1t`, show that the name was not made of initials.
        return Parts(rest=frozenset(token.casefold() for token in tokens(name)))
    if count == "events" and letter and ("no" in found or (letter, initials) == ("e", ["n"])):
        count = "no_events"
    rest = {
        word
        for word in found
        if word not in v.KNOWN and word not in v.COUNT_LETTERS and word not in v.ARM_LETTERS
    }
    stem = tuple(
        word for word in found if word in v.KNOWN and word not in v.TREAT | v.CONTROL | v.FILLERS
    )
    statistic = bool(v.NOT_COUNTS.intersection(found))
    count = None if statistic else "time" if metafor and count == "n_or_time" else count
    return Parts(count, arm, frozenset(rest | set(initials) - {"n"}), (*stem, letter), statistic)


_RATIOS = (
    ("OR", "oddsratio|or"),
    ("RR", "riskratio|relativerisk|incidencerateratio|rateratio|irr|rr"),
    ("HR", "hazardratio|hr"),
    ("ratio", "ratio"),
)
_RATIO = "|".join(names for _, names in _RATIOS)
_PLAIN = (
    "yi|y|te|es|effect|effectsize|effectestimate|treatmenteffect|estimate|pointestimate|"
    "est|beta|theta|smd|md|rd"
)
_OF = f"(?:of)?(?:(?:log|ln|l)?(?:{_RATIO})|{_PLAIN})?"
_CI = "(?:ci|cl|conf|confidence(?:interval)?|limit|bound)*"
_EFFECTS = {
    role: re.compile(pattern)
    for role, pattern in {
        "estimate": f"{_PLAIN}|(?:log|ln)(?:{_RATIO}|effect|es)|(?:{_RATIO})(?:log|ln)|lor|lrr",
        "ratio": f"(?:adjusted|adj|a|crude)?(?:{_RATIO}){{1,2}}",
        "variance": f"vi|v|(?:sampling)?var(?:iance)?{_OF}|{_OF}var(?:iance)?",
        "se": (
            f"sei|(?:se|stderr|stderror|standarderror){_OF}|{_OF}(?:se|stderr|stderror|standarderror)"
        ),
        "lower": f"{_OF}{_CI}(?:lower|low|lo|lwr|lb|ll|l|start|min){_CI}{_OF}",
        "upper": f"{_OF}{_CI}(?:upper|up|high|hi|upr|ub|ul|u|end|max){_CI}{_OF}",
        "interval": "ci|confidenceinterval|interval",
    }.items()
}
_LEVEL = re.compile(r"(?<![\d.])(80|90|95|99)(?![\d.])")
_METHOD = re.compile(r"\b(?:m-h|iv|fixed|random)\b", re.I)


def effect_role(name: str, *, with_interval: bool = False) -> str | None:
    """The role of a name among estimates.

    Every part must be understood, so `se_printed` has none.
    """
    short = squeezed(_METHOD.sub("", _LEVEL.sub("", name)))
    if with_interval:
        short = re.sub("(?:and|with)?(?:ci|confidenceinterval)$", "", short)
    if short in ("start", "end", "min", "max"):
        return None
    return next((role for role, pattern in _EFFECTS.items() if pattern.fullmatch(short)), None)


def ratio_named(name: str) -> str | None:
    """The ratio that a name of estimates mentions: "OR", "RR", "HR" or just "ratio"."""
    short = squeezed(_METHOD.sub("", _LEVEL.sub("", name)))
    pattern = (
        "(?:adjusted|adj|a|crude|peto|log|ln|l)?(?:{0})+"
        "(?:log|ln|nonevent|(?:and|with)?(?:ci|confidenceinterval))?"
    )
    return next(
        (ratio for ratio, names in _RATIOS if re.fullmatch(pattern.format(names), short)), None
    )


def difference_named(name: str) -> str | None:
    """Give "SMD", "MD" or "RD" if a name of estimates says so, or the name of another non-ratio."""
    short = squeezed(_METHOD.sub("", _LEVEL.sub("", name)))
    patterns = (
        ("SMD", "^(?:s|std)md$|^(?:std|standard).*diff|^hedges|^cohen"),
        ("MD", "^w?md$|meandiff"),
        ("RD", "^rd$|riskdiff"),
        (name, "diff|change|correlation"),
    )
    return next((each for each, pattern in patterns if re.search(pattern, short)), None)


def level_named(name: str) -> int:
    """The confidence level, in percent, of limits with this name."""
    match = _LEVEL.search(name)
    return int(match[1]) if match else 95
