"""Priors for τ from the heterogeneity found in Cochrane reviews (Turner et al. 2015).

The figures are those of the paper's Table IV, as the R package bayesmeta gives them in
`TurnerEtAlParameters`. Each pair is the mean and SD of log τ², for log odds ratios.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from hetmix._text.errors import InputError
from hetmix.models.priors.prior import Prior

ARMS = ("pharmacological", "non-pharmacological", "placebo or control")
COMPARISONS = (
    "pharmacological vs placebo or control",
    "pharmacological vs pharmacological",
    "non-pharmacological vs placebo or control",
    "non-pharmacological vs pharmacological",
    "non-pharmacological vs non-pharmacological",
)
ANY = "any"
OVERALL = (-2.56, 1.74)
# By outcome, a pair for each of the comparisons.
TABLE = {
    "all-cause mortality": (
        (-3.95, 1.34), (-4.18, 1.41), (-4.17, 1.55), (-2.92, 1.02), (-3.50, 1.26)
    ),
    "obstetric outcomes": (
        (-3.52, 1.74), (-3.75, 1.79), (-3.74, 1.91), (-2.49, 1.50), (-3.08, 1.68)
    ),
    "cause-specific mortality / major morbidity event / composite (mortality or morbidity)": (
        (-3.71, 1.74), (-3.95, 1.79), (-3.93, 1.91), (-2.68, 1.51), (-3.27, 1.68)
    ),
    "resource use / hospital stay / process": (
        (-2.34, 1.74), (-2.58, 1.79), (-2.56, 1.91), (-1.31, 1.50), (-1.90, 1.68)
    ),
    "surgical / device related success / failure": (
        (-2.14, 1.74), (-2.37, 1.79), (-2.36, 1.91), (-1.11, 1.50), (-1.69, 1.68)
    ),
    "withdrawals / drop-outs": (
        (-2.99, 1.74), (-3.23, 1.79), (-3.21, 1.91), (-1.96, 1.51), (-2.55, 1.68)
    ),
    "internal / structure-related outcomes": (
        (-2.71, 1.74), (-2.94, 1.79), (-2.93, 1.92), (-1.67, 1.51), (-2.26, 1.68)
    ),
    "general physical health indicators": (
        (-2.29, 1.53), (-2.53, 1.58), (-2.51, 1.72), (-1.26, 1.25), (-1.85, 1.46)
    ),
    "adverse events": (
        (-1.87, 1.52), (-2.10, 1.58), (-2.10, 1.71), (-0.84, 1.24), (-1.43, 1.45)
    ),
    "infection / onset of new disease": (
        (-2.49, 1.52), (-2.73, 1.58), (-2.71, 1.71), (-1.46, 1.24), (-2.05, 1.45)
    ),
    "signs / symptoms reflecting continuation / end of condition": (
        (-2.06, 1.51), (-2.29, 1.58), (-2.28, 1.71), (-1.03, 1.24), (-1.61, 1.45)
    ),
    "pain": (
        (-1.83, 1.52), (-2.06, 1.58), (-2.05, 1.71), (-0.80, 1.25), (-1.38, 1.45)
    ),
    "quality of life / functioning (dichotomized)": (
        (-2.54, 1.54), (-2.78, 1.60), (-2.77, 1.73), (-1.51, 1.27), (-2.10, 1.47)
    ),
    "mental health indicators": (
        (-2.12, 1.53), (-2.35, 1.60), (-2.34, 1.72), (-1.09, 1.27), (-1.67, 1.47)
    ),
    "biological markers (dichotomized)": (
        (-1.77, 1.52), (-2.00, 1.58), (-1.99, 1.71), (-0.74, 1.24), (-1.33, 1.45)
    ),
    "subjective outcomes (various)": (
        (-2.70, 1.52), (-2.93, 1.58), (-2.92, 1.71), (-1.67, 1.25), (-2.26, 1.45)
    ),
}  # fmt: skip


class ChosenPrior(NamedTuple):
    prior: Prior
    outcome: str
    comparison: str
    notes: tuple[str, ...]  # what it is, and any doubt that it suits the measure


def turner_prior(outcome: str = "any", comparison: str | None = None) -> Prior:
    """The prior for "tau" that Cochrane meta-analyses of this kind suggest.

    It is a log-normal prior for the τ² of log odds ratios, restated for τ. For risk ratios it is
    a fair guide only where events are rare. Any words that single out a choice will do, or their
    beginnings; an error lists the choices.

    Args:
        outcome: One of 16 kinds, such as "all-cause mortality", "adverse events" or "pain". "any"
            gives the prior over all outcomes and comparisons.
        comparison: Two of "pharmacological", "non-pharmacological" and "placebo" (or "control"),
            joined by "vs".

    Returns:
        A `Prior`, for `priors={"tau": ...}` in `glmm` and `shape_average`.

    Examples:
        >>> import hetmix as hm
        >>> prior = hm.models.turner_prior("all-cause mortality", "pharmacological vs placebo")
        >>> prior
        LogNormal(mu=-1.975, sigma=0.67)
        >>> studies = hm.datasets.load("lidocaine")
        >>> fit = hm.models.shape_average(studies, kernel="hypergeometric", priors={"tau": prior})
        >>> fit.tau2 < 0.03
        True

    References:
        Turner, Jackson, Wei, Thompson & Higgins (2015), Table IV, as given by `TurnerEtAlPrior` in
        bayesmeta (Röver 2020).
    """
    return _chosen(outcome, comparison, "OR").prior


def parse_turner_prior(text: str, measure: str | None) -> ChosenPrior:
    """From "OUTCOME/COMPARISON" or "any", for an analysis of this measure.

    Either part may hold a slash of its own, as the paper's names do, so the comparison starts at
    the last slash before its first arm.
    """
    before, *after = _sides(text)
    parts = before.split("/")
    if len(parts) == 1:
        return _chosen(ANY, text, measure) if after else _chosen(text, None, measure)
    both_names = len(parts) > 2 and _matches(" ".join(parts[-2:]), ARMS[-1:])
    cut = -2 if both_names else -1
    return _chosen("/".join(parts[:cut]), " vs ".join(["/".join(parts[cut:]), *after]), measure)


def _chosen(outcome: str, comparison: str | None, measure: str | None) -> ChosenPrior:
    outcome = _one_of("outcome", outcome, [ANY, *TABLE])
    if outcome == ANY:
        if comparison is not None:
            raise InputError(
                "Turner's prior for a comparison needs an outcome too; give 'any' alone, or choose "
                f"from {_listed(TABLE)}."
            )
        comparison = ANY
        mean, sd = OVERALL
        subject = "any outcome and comparison"
    else:
        comparison = _comparison(comparison)
        mean, sd = TABLE[outcome][COMPARISONS.index(comparison)]
        subject = f"{outcome}, {comparison}"
    notes = [
        f"The prior for τ² is that of Turner et al. (2015) for {subject}: log τ² is normal with "
        f"mean {mean:.2f} and SD {sd:.2f}."
    ]
    if measure == "RR":
        notes.append(
            "That prior was derived for log odds ratios. For risk or rate ratios it is a fair "
            "guide where events are rare, and may overstate τ² where they are common."
        )
    elif measure != "OR":
        notes.append(
            "That prior was derived for log odds ratios, and these estimates are not known to be "
            "such. On another scale it has no evidence behind it."
        )
    prior = Prior("LogNormal", mu=mean / 2, sigma=sd / 2)
    return ChosenPrior(prior, outcome, comparison, tuple(notes))


def _comparison(text: str | None) -> str:
    sides = _sides(text) if isinstance(text, str) else []
    arms = [_matches(side, ARMS) for side in sides]
    if len(arms) == 2 and all(len(found) == 1 for found in arms):
        (first,), (second,) = arms
        for name in (f"{first} vs {second}", f"{second} vs {first}"):
            if name in COMPARISONS:
                return name
    fault = "needs a comparison" if text is None else f"has no comparison {text!r}"
    raise InputError(f"Turner's prior {fault}; choose from {_listed(COMPARISONS)}.")


def _one_of(what: str, text: str, choices: list[str]) -> str:
    found = _matches(text, choices) if isinstance(text, str) else []
    if len(found) == 1:
        return found[0]
    fault = "more than one" if found else "no"
    raise InputError(
        f"Turner's prior has {fault} {what} {text!r}; choose from {_listed(found or choices)}."
    )


def _matches(text: str, choices: Iterable[str]) -> list[str]:
    """The choices in which each word of the text begins a word."""
    typed = _words(text)
    return [
        choice
        for choice in choices
        if typed and all(any(word.startswith(part) for word in _words(choice)) for part in typed)
    ]


def _words(text: str) -> list[str]:
    """A "non" joins the next word, so that "pharm" cannot mean "non-pharmacological"."""
    return re.findall(r"\w+", re.sub(r"\bnon[\W_]*", "non", text.lower().replace("_", " ")))


def _sides(text: str) -> list[str]:
    return re.split(r"\b(?:versus|vs|v)\b\.?", text.replace("_", " "), flags=re.IGNORECASE)


def _listed(choices: Iterable[str]) -> str:
    return ", ".join(map(repr, choices))
