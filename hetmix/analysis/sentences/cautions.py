"""What the reader of an analysis should be careful of, the gravest first."""

import math

from hetmix._text.numbers import figure
from hetmix._text.scales import RATIO
from hetmix._text.words import counted, listing
from hetmix.analysis.findings import Findings, Headline
from hetmix.analysis.sentences.effect import quoted
from hetmix.analysis.sentences.small_studies import of_the_largest
from hetmix.analysis.sentences.typing_errors import typing_errors
from hetmix.analysis.standard_set import StandardSet
from hetmix.core.wald import critical_value
from hetmix.mle.mixtures import MixtureFit
from hetmix.mle.mixtures.result import fitted_of
from hetmix.models import ShapeAverageFit
from hetmix.models.priors.learnt import ASSUMPTION
from hetmix.models.priors.notes import in_conflict
from hetmix.studies.overview import measure_note
from hetmix.studies.table import arms, one_arm

FEW_STUDIES = 10
FEW_EVENTS = 5
COMMON_RISK = 0.2
UNLIKE_SDS = 4


def cautions(findings: Findings, headline: Headline, fitted: StandardSet) -> tuple[str, ...]:
    chosen_prior = findings.settings.chosen_prior
    said = [
        *_of_the_file(findings),
        *typing_errors(findings.studies, findings.measure),
        *_different_scales(findings),
        *_unconverged(findings),
        *_largest_disagree(findings),
        *fitted.failures,
        *_baselines_mislead(findings),
        *_prior_conflict(fitted.headline, headline),
        *(chosen_prior.notes if chosen_prior else ()),
        *([ASSUMPTION] if findings.settings.prior else []),
        *fitted.separation,
        *(findings.subgroups.notes if findings.subgroups else ()),
        *_few_studies(headline.informative_studies),
        *(_sparse_arm(findings) if findings.one_arm else _sparse_arms(findings)),
        *_disagreement(findings),
        *_fragile(fitted),
    ]
    return tuple(dict.fromkeys(said))


def _of_the_file(findings: Findings) -> list[str]:
    other_measure = measure_note(findings.studies, findings.measure)
    return [*findings.studies.cautions, *([other_measure] if other_measure else [])]


def _unconverged(findings: Findings) -> list[str]:
    names = [f"“{name}”" for name, model in findings.models.items() if not model.converged]
    said = [f"Do not rely on {listing(names)}: no convergence. The fit's notes say what to try."]
    return said if names else []


def _largest_disagree(findings: Findings) -> list[str]:
    """With enough studies, the summary's fifth question says this."""
    return [
        f"{said} The mean may describe neither; small studies often overstate an effect."
        for said in of_the_largest(findings)
        if findings.small_studies is None
    ]


def _baselines_mislead(findings: Findings) -> list[str]:
    """Random baselines borrow from comparisons between studies, which no one randomised."""
    within = findings.role("conditional_normal")
    if within is None or not findings.two_arms:
        return []
    error = (within.effect.upper - within.effect.lower) / (2 * critical_value(findings.level))
    for role in ("centred", "normal"):
        model = findings.role(role)
        if (
            model
            and math.isfinite(model.effect.value)
            and abs(model.effect.value - within.effect.value) > 1.5 * error
        ):
            return [
                "Random baselines and the conditional fit disagree: "
                f"{figure(model.effect.value, RATIO)} against {quoted(findings, within.effect)}. "
                "Baselines that go with the allocation or the effect can mislead the two-arm "
                "GLMMs; the headline compares within studies only."
            ]
    return []


def _prior_conflict(fit: ShapeAverageFit, headline: Headline) -> list[str]:
    medians = {"the mean effect": ("effect", fit.effect), "τ": ("tau", math.sqrt(fit.tau2))}
    held = [
        words
        for words, (name, median) in medians.items()
        if name in fit.priors and in_conflict(fit.priors[name], median)
        if (name == "effect" or headline.tau_lower > 0)
    ]
    if not held:
        return []
    return [
        f"The data push {listing(held)} far into the prior's tail, so the headline may understate "
        "it; compare REML, or see hetmix.models.prior_sensitivity."
    ]


def _few_studies(informative: int) -> list[str]:
    if not 1 < informative < FEW_STUDIES:
        return []
    return [
        f"With only {informative} informative studies, τ and the prediction owe much to the prior."
    ]


def _sparse_arms(findings: Findings) -> list[str]:
    if not findings.two_arms:
        return []
    studies = findings.studies
    said = []
    y_treat, n_treat, y_control, n_control = arms(studies)
    if either := int(((y_treat == 0) | (y_control == 0)).sum()):
        both = int((y_treat + y_control == 0).sum())
        said.append(
            f"{counted(either, 'study has', 'studies have')} an arm without events"
            + (
                f" ({both} in both arms): REML and I² add 0.5 or leave them out."
                if both
                else ": REML and I² add 0.5."
            )
        )
    events = (y_treat + y_control).sum()
    if 0 < events < FEW_EVENTS * studies.k:
        said.append(
            f"With {counted(int(events), 'event', 'events')} in all, the data say little about τ."
        )
    risk = events / (n_treat + n_control).sum()
    if findings.measure == "RR" and studies.kind == "counts" and risk > COMMON_RISK:
        said.append(
            f"Events are common ({risk:.0%}), so the poisson and profile fits overstate chance "
            "variation."
        )
    return said


def _sparse_arm(findings: Findings) -> list[str]:
    events, extent = one_arm(findings.studies)
    full = (events == extent) & (findings.studies.kind == "proportions")
    if not (count := int(((events == 0) | full).sum())):
        return []
    what = "no events, or nothing else" if full.any() else "no events"
    return [f"{counted(count, 'study has', 'studies have')} {what}: REML and I² add 0.5."]


def _different_scales(findings: Findings) -> list[str]:
    studies = findings.studies
    if findings.measure != "MD" or studies.kind != "means":
        return []
    spreads = studies.sd_treat + studies.sd_control
    if spreads.max() < UNLIKE_SDS * spreads.min():
        return []
    return [
        f"The studies' SDs differ {spreads.max() / spreads.min():.0f}-fold. If their scales "
        "differ, a difference in means makes no sense; use the SMD (--measure SMD)."
    ]


def _disagreement(findings: Findings) -> list[str]:
    models = filter(None, map(findings.role, ("headline", "pooled", "reml")))
    verdicts = {model.effect.excludes_zero for model in models if math.isfinite(model.effect.value)}
    if len(verdicts) < 2 or findings.exact or findings.one_arm:
        return []
    return ["Whether the interval for the effect excludes no effect depends on the model."]


def _fragile(fitted: StandardSet) -> list[str]:
    names = dict.fromkeys(fitted.roles.get(role) for role in ("conditional_npmle", "npmle"))
    for name in names:
        npmle = fitted.fits.get(name or "")
        if isinstance(npmle, MixtureFit) and name in fitted.stabilised:
            if lone := fitted_of(npmle).lone_study:
                fault = f"rests on one study ({lone.label})"
            else:
                fault = "is implausibly large" if math.isfinite(npmle.tau2) else "is unbounded"
            return [
                f"The τ² of the {npmle.kernel} NPMLE {fault}; its stabilised fit adds a weak "
                "penalty."
            ]
    return []
