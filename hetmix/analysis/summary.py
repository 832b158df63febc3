"""The four questions of an analysis, answered in plain words.

Each verdict follows from numbers that are printed beside it, as they are printed.
"""

import math
from typing import NamedTuple

from hetmix._text.numbers import figure, p_value, span
from hetmix._text.words import counted
from hetmix.analysis.findings import Findings, is_significant
from hetmix.analysis.first_answer import nothing_to_compare, of_one_arm, of_the_effect
from hetmix.analysis.report import ModelResult, Subgroups
from hetmix.studies.measures import fitted_words

# A difference in AIC, BIC or elpd below this is no real preference (Burnham & Anderson 2002).
SLIGHT = 2.0
# Below this many studies BIC asks less of a parameter than AIC does, so their agreement is idle.
FEWEST_FOR_SHAPE = 8
EFFECT = "What is the effect?"
VARIATION = "Does it vary?"
SHAPE = "Normal or not?"
COVARIATES = "Do the covariates explain it?"


class Answer(NamedTuple):
    question: str
    sentences: list[str]


def answers(findings: Findings) -> list[Answer]:
    if not findings.informative:
        return [Answer(EFFECT, [nothing_to_compare(findings)])]
    parts = {
        EFFECT: of_one_arm if findings.one_arm else of_the_effect,
        VARIATION: _variation,
        SHAPE: _shape,
        COVARIATES: _covariates,
    }
    return [Answer(question, said) for question, part in parts.items() if (said := part(findings))]


def _subject(findings: Findings) -> str:
    """What may vary between the studies."""
    return str(findings.measure) if findings.one_arm else "effect"


def _fitted(findings: Findings) -> str:
    """What may have a normal distribution."""
    return f"{fitted_words(findings.measure)}s" if findings.one_arm else "effects"


def _variation(findings: Findings) -> list[str]:
    p = findings.p_values["heterogeneity"]
    if math.isnan(p):
        reason = (
            "With one informative study"
            if findings.informative == 1
            else "With no events to compare"
        )
        return [
            f"{reason}, the data cannot tell whether the {_subject(findings)} varies; the "
            "prediction rests on the prior."
        ]
    tau = findings.tau
    what = f"{fitted_words(findings.measure)}s"
    size = f"τ, the SD of the true {what}, is {figure(tau.value)} ({span(tau.lower, tau.upper)})"
    verdicts = {
        (True, True): "The {0}s differ by more than chance ({1}).",
        (
            True,
            False,
        ): "The {0}s probably differ by more than chance ({1}), though τ may be near 0.",
        (
            False,
            True,
        ): "The {0} may vary: the test does not show it ({1}), but τ's interval is above 0.",
        (
            False,
            False,
        ): "There is no clear evidence that the {0} varies ({1}), nor proof that it does not.",
    }
    verdict = verdicts[is_significant(p), tau.lower > 0].format(_subject(findings), p_value(p))
    if math.isnan(findings.i2):
        return [verdict, f"{size}."]
    misleading = (
        is_significant(p) and findings.i2 < 0.25 and (findings.one_arm or findings.two_arms)
    )
    return [
        verdict,
        f"{size}; I² is {findings.i2:.0%}{', but small studies dilute it' if misleading else ''}.",
    ]


def _shape(findings: Findings) -> list[str]:
    normal = findings.role("conditional_normal")
    npmle = findings.role("conditional_npmle")
    if math.isnan(findings.p_values["heterogeneity"]):
        return _prediction_scores(findings)
    if normal is None or npmle is None:
        return ["The shape cannot be judged, since the NPMLE or the GLMM could not be fitted."]
    if npmle.components == 1:
        return [
            "The data cannot tell the shape, as the NPMLE finds no spread in the "
            f"{_subject(findings)}s.",
            *_two_arms(findings),
            *_prediction_scores(findings),
        ]
    gains = _gains(findings)
    aic, bic = (
        f"{abs(gain):.1f} {'better' if gain > 0 else 'worse'}" if gain else "the same"
        for gain in gains
    )
    alone = "For the effects alone, " if findings.two_arms else ""
    numbers = (
        f"{alone}τ² is {_tau2(normal)} in the GLMM (normal) and {_tau2(npmle)} in the NPMLE (any "
        f"shape), whose AIC is {aic} and BIC {bic}."
    )
    return [
        _shape_verdict(findings, gains),
        numbers,
        *_two_arms(findings),
        *_prediction_scores(findings),
    ]


def _tau2(model: ModelResult) -> str:
    return figure(model.tau2.value) if math.isfinite(model.tau2.value) else "unbounded"


def _gains(findings: Findings) -> list[float]:
    """Of the NPMLE over the GLMM, in AIC and BIC."""
    normal = findings.role("conditional_normal")
    npmle = findings.role("conditional_npmle")
    if normal is None or npmle is None or npmle.components == 1:
        return [0.0, 0.0]
    return [round(normal.aic - npmle.aic, 1), round(normal.bic - npmle.bic, 1)]


def not_normal(findings: Findings) -> bool:
    return (
        findings.informative >= FEWEST_FOR_SHAPE
        and min(_gains(findings)) > SLIGHT
        and is_significant(findings.p_values["heterogeneity"])
    )


def _shape_verdict(findings: Findings, gains: list[float]) -> str:
    if findings.informative < FEWEST_FOR_SHAPE:
        return (
            f"With {counted(findings.informative, 'informative study', 'informative studies')} "
            "the data cannot tell the shape."
        )
    if not_normal(findings):
        return f"The {_fitted(findings)} are probably not normal."
    return (
        f"Nothing speaks against normal {_fitted(findings)}."
        if max(gains) < -SLIGHT
        else "The data cannot tell the shape."
    )


def _two_arms(findings: Findings) -> list[str]:
    """A two-arm mixture mostly wins by describing the baselines, so its win is told apart."""
    if not findings.two_arms or findings.informative < FEWEST_FOR_SHAPE:
        return []
    for criterion in ("aic", "bic"):
        ranking = findings.ranked("normal", criterion)
        normal = next((model for model in ranking if not model.specification.is_mixture), None)
        if normal is None or getattr(normal, criterion) - getattr(ranking[0], criterion) <= SLIGHT:
            return []
    return ["Of the two-arm models a mixture fits best, but that is about the baselines too."]


def _prediction_scores(findings: Findings) -> list[str]:
    ranking = findings.ranked("normal", "elpd_loo")
    if len(ranking) < 2:
        return []
    best = ranking[0]
    close = sum(
        model.scores["elpd_loo"] > best.scores["elpd_loo"] - SLIGHT for model in ranking[1:]
    )
    rest = (
        f"; {counted(close, 'other comes', 'others come')} within {SLIGHT:g} of it" if close else ""
    )
    return [f"Left-out studies are predicted best by “{best.name}”{rest}."]


def _covariates(findings: Findings) -> list[str]:
    return [*_subgroups(findings), *_formula(findings)]


def _subgroups(findings: Findings) -> list[str]:
    if findings.subgroups is None:
        return []
    subgroups = Subgroups.of(findings.subgroups)
    which = f"the subgroups by {subgroups.by}" if findings.settings.by else "the review's subgroups"
    p = findings.p_values["subgroups"]
    if len(subgroups.rows) == 1:
        return [f"There is only one value of {subgroups.by}, so there are no subgroups to compare."]
    if math.isnan(p):
        return [f"Too few studies have an estimate to test whether {which} differ."]
    if not is_significant(p):
        return [
            f"There is no clear evidence that {which} differ ({p_value(p)}), nor proof that they "
            "do not."
        ]
    return [
        f"The {_subject(findings)} differs between {which} ({p_value(p)}), which need not be the "
        "cause."
    ]


def _formula(findings: Findings) -> list[str]:
    formula = findings.settings.formula
    if formula is None:
        return []
    p = findings.p_values["formula"]
    if math.isnan(p):
        return [
            f"The data cannot tell: too few studies have an estimate to test the terms ({formula})."
        ]
    if not is_significant(p):
        return [
            f"There is no clear evidence that the {_subject(findings)} goes with {formula} "
            f"({p_value(p)})."
        ]
    said = [
        f"The {_subject(findings)} goes with {formula} ({p_value(p)}), which need not be its cause."
    ]
    shares = findings.explained()
    if shares and shares["tau2_share"] > 0:
        said.append(
            f"With them, the GLMM's τ² goes from {figure(shares['tau2_total'])} to "
            f"{figure(shares['tau2_residual'])}; both are rough estimates."
        )
    return said
