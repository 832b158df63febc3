"""The five questions of an analysis, answered in plain words.

Each verdict follows from numbers that are printed beside it, as they are printed.
"""

import math

from hetmix._text.numbers import figure, p_value, span
from hetmix._text.words import counted
from hetmix.analysis.estimate import Estimate, is_significant
from hetmix.analysis.findings import Findings, Headline, ModelResult
from hetmix.analysis.sentences.effect import nothing_to_compare, of_one_arm, of_the_effect
from hetmix.analysis.sentences.small_studies import of_small_studies
from hetmix.studies.measures import fitted_words

# A difference in AIC, BIC or elpd below this is no real preference (Burnham & Anderson 2002).
SLIGHT = 2.0
# Below this many studies BIC asks less of a parameter than AIC does, so their agreement is idle.
FEWEST_FOR_SHAPE = 8
EFFECT = "What is the effect?"
VARIATION = "Does it vary?"
SHAPE = "Normal or not?"
COVARIATES = "Do the covariates explain it?"
SMALL_STUDIES = "Do small studies tell another story?"


def answers(findings: Findings, headline: Headline) -> dict[str, list[str]]:
    """Give the sentences that answer each question which these data raise."""
    if not findings.informative:
        return {EFFECT: [nothing_to_compare(findings)]}
    parts = {
        EFFECT: (of_one_arm if findings.one_arm else of_the_effect)(findings, headline),
        VARIATION: _variation(findings, headline),
        SHAPE: _shape(findings, headline),
        COVARIATES: [*_subgroups(findings), *_formula(findings)],
        SMALL_STUDIES: of_small_studies(findings),
    }
    return {question: said for question, said in parts.items() if said}


def _subject(findings: Findings) -> str:
    """Name what may vary between the studies."""
    return str(findings.measure) if findings.one_arm else "effect"


def _fitted(findings: Findings) -> str:
    """Name what may have a normal distribution."""
    return f"{fitted_words(findings.measure)}s" if findings.one_arm else "effects"


def _variation(findings: Findings, headline: Headline) -> list[str]:
    p = findings.p_values["heterogeneity"]
    if math.isnan(p):
        reason = (
            "With one informative study"
            if headline.informative_studies == 1
            else "With no events to compare"
        )
        return [
            f"{reason}, the data cannot tell whether the {_subject(findings)} varies; the "
            "prediction rests on the prior."
        ]
    tau = Estimate(headline.tau, headline.tau_lower, headline.tau_upper)
    what = f"{fitted_words(findings.measure)}s"
    size = f"τ, the SD of the true {what}, is {figure(tau.value)} ({span(tau.lower, tau.upper)})"
    subject, test = _subject(findings), p_value(p)
    if is_significant(p) and tau.lower > 0:
        verdict = f"The {subject}s differ by more than chance ({test})."
    elif is_significant(p):
        verdict = (
            f"The {subject}s probably differ by more than chance ({test}), though τ may be near 0."
        )
    elif tau.lower > 0:
        verdict = (
            f"The {subject} may vary: the test does not show it ({test}), but τ's interval is "
            "above 0."
        )
    else:
        verdict = (
            f"There is no clear evidence that the {subject} varies ({test}), nor proof that it "
            "does not."
        )
    if math.isnan(headline.i2):
        return [verdict, f"{size}."]
    misleading = (
        is_significant(p) and headline.i2 < 0.25 and (findings.one_arm or findings.two_arms)
    )
    return [
        verdict,
        f"{size}; I² is {headline.i2:.0%}{', but small studies dilute it' if misleading else ''}.",
    ]


def _shape(findings: Findings, headline: Headline) -> list[str]:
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
            *_two_arms(findings, headline),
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
        _shape_verdict(findings, headline, gains),
        numbers,
        *_two_arms(findings, headline),
        *_prediction_scores(findings),
    ]


def _tau2(model: ModelResult) -> str:
    return figure(model.tau2.value) if math.isfinite(model.tau2.value) else "unbounded"


def _gains(findings: Findings) -> list[float]:
    """Give the gains of the NPMLE over the GLMM, in AIC and in BIC."""
    normal = findings.role("conditional_normal")
    npmle = findings.role("conditional_npmle")
    if normal is None or npmle is None or npmle.components == 1:
        return [0.0, 0.0]
    return [round(normal.aic - npmle.aic, 1), round(normal.bic - npmle.bic, 1)]


def not_normal(findings: Findings, headline: Headline) -> bool:
    return (
        headline.informative_studies >= FEWEST_FOR_SHAPE
        and min(_gains(findings)) > SLIGHT
        and is_significant(findings.p_values["heterogeneity"])
    )


def _shape_verdict(findings: Findings, headline: Headline, gains: list[float]) -> str:
    if headline.informative_studies < FEWEST_FOR_SHAPE:
        few = counted(headline.informative_studies, "informative study", "informative studies")
        return f"With {few} the data cannot tell the shape."
    if headline.not_normal:
        return f"The {_fitted(findings)} are probably not normal."
    return (
        f"Nothing speaks against normal {_fitted(findings)}."
        if max(gains) < -SLIGHT
        else "The data cannot tell the shape."
    )


def _two_arms(findings: Findings, headline: Headline) -> list[str]:
    """A two-arm mixture mostly wins by describing the baselines, so its win is told apart."""
    if not findings.two_arms or headline.informative_studies < FEWEST_FOR_SHAPE:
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
    close = sum(model.elpd_loo > best.elpd_loo - SLIGHT for model in ranking[1:])
    rest = (
        f"; {counted(close, 'other comes', 'others come')} within {SLIGHT:g} of it" if close else ""
    )
    return [f"Left-out studies are predicted best by “{best.name}”{rest}."]


def _subgroups(findings: Findings) -> list[str]:
    subgroups = findings.subgroups
    if subgroups is None:
        return []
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
    shares = findings.explained
    if shares and shares["tau2_share"] > 0:
        said.append(
            f"With them, the GLMM's τ² goes from {figure(shares['tau2_total'])} to "
            f"{figure(shares['tau2_residual'])}; both are rough estimates."
        )
    return said
