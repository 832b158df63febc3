"""What a review's effects and measure say of its numbers: their scale, and which events count."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.studies.checks import Places
from hetmix.studies.kinds import COLUMNS
from hetmix.studies.measures import OF_MEANS
from hetmix.studies.reading import headers, measures
from hetmix.studies.reading.draft import Draft
from hetmix.studies.reading.options import hint

_DIFFERENCES = {
    "rd": "RD",
    "riskdifference": "RD",
    "md": "MD",
    "wmd": "MD",
    "meandifference": "MD",
    "smd": "SMD",
}
_DIFFERENCES |= dict.fromkeys(
    ("stdmeandifference", "standardizedmeandifference", "standardisedmeandifference"), "SMD"
)


class Shown(NamedTuple):
    """Each study's effect and limits as RevMan shows them, so ratios are not logarithms."""

    effect: Floats
    lower: Floats
    upper: Floats


def measure_named(measure: str, method: str) -> str | None:
    """The short name of a review's measure, or the review's own words for one that has none."""
    word = headers.squeezed(measure).removesuffix("nonevent")
    ratio = headers.ratio_named(word)
    if ratio == "OR" and "peto" in word + method.lower():
        return "Peto OR"
    if ratio == "RR" and ("rate" in word or word == "irr"):
        return "Rate ratio"
    return ratio if ratio in ("RR", "OR", "HR") else _DIFFERENCES.get(word, measure or None)


def _peto(counts: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Observed minus expected events in the treated arm, and the variance of that."""
    first, n_first, second, n_second = counts
    total = n_first + n_second
    events = first + second
    variance = n_first * n_second * events * (total - events) / (total**2 * (total - 1))
    return first - n_first * events / total, variance


def are_petos(o_e: Floats, variance: Floats, counts: Sequence[Floats]) -> bool:
    """Whether O−E and V were worked out from these counts.

    If not, they are the data and the counts are leftovers.
    """
    with np.errstate(all="ignore"):
        difference, spread = _peto(counts)
    agree = np.isclose(np.abs(o_e), np.abs(difference), atol=0.006) & np.isclose(
        variance, spread, atol=0.006
    )
    return bool(agree[variance > 0].all())


def _matches(counts: Sequence[Floats], shown: Floats) -> dict[str, int]:
    """For each measure, in how many studies it gives the effect that the file shows."""
    first, n_first, second, n_second = counts
    with np.errstate(all="ignore"):
        p = first / n_first
        q = second / n_second
        o_e, variance = _peto(counts)
        effects = {
            "RR": p / q,
            "OR": p * (1 - q) / (q * (1 - p)),
            "RD": p - q,
            "Peto OR": np.exp(o_e / variance),
        }
        return {
            name: int((np.abs(effect / shown - 1) < 1e-3).sum()) for name, effect in effects.items()
        }


def as_counted(draft: Draft, shown: Floats, swap: bool | None) -> Draft:
    """The counts as the review analysed them.

    Where an export lacks the settings, the effects that it shows decide.
    """
    other = measures.as_nonevents(draft)
    direct, inverse = (
        _matches([each.numbers[role] for role in COLUMNS["counts"]], shown)
        for each in (draft, other)
    )
    matches = direct
    if swap or (swap is None and max(inverse.values()) > max(direct.values())):
        who = "The review swaps" if swap else "The file's own estimates swap"
        draft = other.noting(f"{who} event and non-event, so the non-events are counted.")
        matches = inverse
    best = [name for name, count in matches.items() if count == max(matches.values()) > 0]
    return replace(
        draft, review_measure=draft.review_measure or (best[0] if len(best) == 1 else None)
    )


def as_means(draft: Draft, shown: Floats) -> Draft:
    """Studies on different scales have no common difference, so the review's measure is kept.

    Where an export lacks the settings, the effects that it shows decide.
    """
    stated = draft.review_measure
    difference = draft.numbers["mean_treat"] - draft.numbers["mean_control"]
    telling = np.isfinite(shown) & (shown != 0) & (difference != 0)
    if stated is None and telling.any():
        plain = np.isclose(shown[telling], difference[telling], rtol=1e-3, atol=0.006).all()
        stated = "MD" if plain else "SMD"
    if stated in OF_MEANS:
        return replace(draft, measure=stated, review_measure=stated)
    return draft.cautioning(
        "The file does not say whether the review standardised the means. If the studies use "
        f"different scales, give {hint('measure', 'SMD')}."
    )


def _ratio(draft: Draft) -> str | None:
    return headers.ratio_named(draft.review_measure or "")


def from_o_e(draft: Draft) -> Draft:
    """Log ratios from observed minus expected events and their variance."""
    o_e = draft.numbers["o_e"]
    variance = draft.numbers["variance"]
    Places(draft.place, draft.names).refuse(
        variance <= 0, "variance", variance, "{} is not positive; correct it"
    )
    return replace(
        draft,
        numbers={"estimate": o_e / variance, "variance": 1 / variance},
        names=draft.names | {"estimate": draft.names["o_e"]},
        measure=_ratio(draft) if _ratio(draft) != "ratio" else None,
    ).noting(
        "The review gives O−E and V, so each log ratio is (O−E)/V, with the variance 1/V; no "
        "counts are used."
    )


def on_log_scale(draft: Draft, shown: Shown) -> Draft:
    """RevMan shows ratios beside the errors of their logarithms; some exports hold logarithms."""
    estimate = draft.numbers["estimate"]
    se = draft.numbers["se"]
    effect, lower, upper = shown
    ratio = _ratio(draft)
    with np.errstate(all="ignore"):
        geometric = (
            np.abs(np.sqrt(lower * upper) - effect) < np.abs((lower + upper) / 2 - effect) / 10
        )
        is_ratio = bool(ratio) or bool((geometric & (lower > 0) & (se > 0)).any())
        as_shown = bool((np.abs(estimate - effect) <= 1e-4 * np.abs(effect))[effect != 0].any())
    draft = replace(draft, measure=ratio if ratio != "ratio" else None)
    if is_ratio and as_shown:
        return replace(
            draft,
            numbers={"ratio": estimate, "se": se},
            names=draft.names | {"ratio": draft.names["estimate"]},
        )
    return draft
