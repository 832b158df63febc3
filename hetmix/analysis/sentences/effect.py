"""The answer to the summary's first question: what the effect is."""

import math

from hetmix._text.numbers import chance, figure, p_value, percent, span, tally
from hetmix._text.scales import RATIO
from hetmix.analysis.estimate import Estimate, is_significant
from hetmix.analysis.findings import Findings, Headline
from hetmix.models.priors.notes import FEW_STUDIES
from hetmix.studies.measures import measure_words
from hetmix.studies.table import arms

# The prior of τ is said to add much if an interval is so many times that of a common effect.
MUCH_WIDER = 1.5


def quoted(findings: Findings, estimate: Estimate) -> str:
    scale = findings.scale
    return f"{figure(estimate.value, scale)} ({span(estimate.lower, estimate.upper, scale)})"


def _with_interval(findings: Findings, effect: Estimate) -> str:
    scale = findings.scale
    return (
        f"{figure(effect.value, scale)} ({percent(findings.level)} credible interval "
        f"{span(effect.lower, effect.upper, scale)})"
    )


def nothing_to_compare(findings: Findings) -> str:
    y_treat, _, y_control, _ = arms(findings.studies)
    some = y_treat.any() or y_control.any()
    reason = "In each study nobody or everybody had the event" if some else "No study has an event"
    return f"{reason}, so neither the {findings.measure} nor τ can be estimated."


def of_the_effect(findings: Findings, headline: Headline) -> list[str]:
    effect = findings.models[headline.name].effect
    what = measure_words(findings.measure, findings.studies.kind) or "effect"
    mean = "average" if "mean" in what else "mean"
    value = _with_interval(findings, effect)
    opening = f"By {_model(findings)}, the {mean} {what}"
    own = _of_these_alone(findings, headline)
    if own and headline.informative_studies == 1:
        said = [_one_study(findings, own, what, f"{mean} {what} is {value}")]
    elif not findings.small_studies_differ:
        direction = _direction(findings, effect)
        if own and _is_clear(findings, own) and not _is_clear(findings, effect):
            direction = "other settings may show no effect"
        said = [f"{opening} is {value}: {direction}."]
        if findings.contradiction:
            said.append("But large and small studies disagree; see below.")
        elif findings.bias_is_likely:
            said.append("But the pattern of results suggests bias; see below.")
    else:
        said = [
            f"{opening} is {value} in the published studies, but small studies tell another story."
        ]
        said += _adjusted(findings)
    said += _what_the_prior_adds(findings, headline)
    said.append(_new_study(findings, headline))
    said += _one_sided(findings) if findings.exact else _references(findings)
    return said + _sampled(findings) + _by_baseline(findings, headline) + _absolute(findings)


def _model(findings: Findings) -> str:
    learnt = " under the Cochrane prior" if findings.settings.prior else ""
    return f"the Bayesian shape average{learnt}"


def _of_these_alone(findings: Findings, headline: Headline) -> Estimate | None:
    """Give the common effect of a few studies that agree, if the prior of τ adds much to it."""
    common, effect = findings.role("conditional_homogeneous"), findings.models[headline.name].effect
    few = headline.informative_studies < FEW_STUDIES
    if not (common and few) or is_significant(findings.p_values["heterogeneity"]):
        return None
    own = common.effect
    return own if effect.upper - effect.lower > MUCH_WIDER * (own.upper - own.lower) else None


def _one_study(findings: Findings, own: Estimate, what: str, mean: str) -> str:
    which = "study's" if findings.k == 1 else "informative study's"
    return (
        f"The one {which} {what} is {quoted(findings, own)}; over other settings too, by "
        f"{_model(findings)}, the {mean}."
    )


def _what_the_prior_adds(findings: Findings, headline: Headline) -> list[str]:
    own = _of_these_alone(findings, headline)
    if own is None:
        return []
    if headline.informative_studies == 1:
        return ["The added width comes from the prior alone, which expects settings to differ."]
    return [
        f"If these studies share one value, it is {quoted(findings, own)}; the added width comes "
        "mostly from the prior, which expects settings to differ."
    ]


def _adjusted(findings: Findings) -> list[str]:
    model = findings.role("bias_adjusted")
    if model is None:
        return []
    effect, none = model.effect, f"{findings.scale.shown(0.0):g}"
    verdict = "so there may be no effect at all"
    if _is_clear(findings, effect):
        verdict = f"which is {'below' if effect.upper < 0 else 'above'} {none}"
    return [f"Adjusted for that, it is {quoted(findings, effect)}, {verdict}."]


def of_one_arm(findings: Findings, headline: Headline) -> list[str]:
    """The mean logit or logarithm is not that of the mean, and so it is called typical."""
    effect = findings.models[headline.name].effect
    scale = findings.scale
    what = measure_words(findings.measure, findings.studies.kind)
    typical = f"typical {what} is {_with_interval(findings, effect)}"
    opening = f"By {_model(findings)}, the {typical}."
    own = _of_these_alone(findings, headline)
    if own and headline.informative_studies == 1:
        opening = _one_study(findings, own, str(what), typical)
    said = [opening, *_what_the_prior_adds(findings, headline), _new_study(findings, headline)]
    if findings.exact:
        falls = math.isinf(findings.exact[0])
        return [
            *said,
            f"{'No study has an event' if falls else 'Everybody had the event'}, so the estimate "
            f"and the {'lower' if falls else 'upper'} limits come from the prior alone. The exact "
            f"interval of a common {what} is {span(*findings.exact, scale)}.",
        ]
    conjugate = findings.role("conjugate")
    if conjugate and math.isfinite(conjugate.effect.value):
        said.append(
            f"The average over studies, by the {conjugate.name[0].lower()}{conjugate.name[1:]} "
            f"model, is {quoted(findings, conjugate.effect)}."
        )
    return said + _references(findings) + _sampled(findings)


def _sampled(findings: Findings) -> list[str]:
    model = findings.role("bayesian_nonparametric")
    if model is None:
        return []
    return [f"The Bayesian nonparametric fit gives {quoted(findings, model.effect)}."]


def _new_study(findings: Findings, headline: Headline) -> str:
    scale = findings.scale
    limits = span(headline.prediction_lower, headline.prediction_upper, scale)
    if not scale.has_null:
        return f"In a new study, expect {limits}."
    none = f"{scale.shown(0.0):g}"
    below = headline.prob_new_negative
    side = (
        f"{chance(below)} chance of being below"
        if below >= 0.5
        else f"{chance(1 - below)} chance of being above"
    )
    like = " like these" if findings.small_studies_differ else ""
    return f"In a new study{like}, expect {limits} ({side} {none})."


def _absolute(findings: Findings) -> list[str]:
    found = findings.absolute
    if found is None:
        return []
    adjusted = findings.absolute_of("bias_adjusted") if findings.small_studies_differ else None
    beside = f", and the adjusted one {adjusted.difference_words()}" if adjusted else ""
    said = [
        f"At {tally(found.control)} events per {found.unit} ({found.source}), the mean effect "
        f"gives {found.difference_words()}{beside}."
    ]
    if found.capped:
        said.append(
            "That is cut off where everybody has the event; an odds ratio suits so high a risk."
        )
    in_doubt = findings.exact or findings.small_studies_in_doubt
    if found.of_people and found.difference.excludes_zero and not in_doubt:
        said.append(f"The number needed to treat is {found.nnt_words()}.")
    return said


def _is_clear(findings: Findings, effect: Estimate) -> bool:
    """Tell whether an interval, as it is printed, leaves out the value of no effect."""
    printed = [figure(value, findings.scale) for value in (0.0, effect.lower, effect.upper)]
    return effect.excludes_zero and printed[0] not in printed[1:]


def _direction(findings: Findings, effect: Estimate) -> str:
    scale = findings.scale
    doubted = findings.exact is not None and findings.exact[0] < 0 < findings.exact[1]
    if not _is_clear(findings, effect):
        return "the data are compatible with no effect"
    if doubted:
        return "suggestive only, as the exact interval includes 1"
    if not findings.two_arms:
        return f"{'below' if effect.upper < 0 else 'above'} {scale.shown(0.0):g} on average"
    return f"on average the event is {'rarer' if effect.upper < 0 else 'commoner'} with treatment"


def _references(findings: Findings) -> list[str]:
    given = [
        f"{words} {quoted(findings, model.effect)}"
        for role, words in (("pooled", "Mantel-Haenszel"), ("reml", "REML"))
        if (model := findings.role(role)) and math.isfinite(model.effect.value)
    ]
    return [f"For reference: {', '.join(given)}."] if given else []


def _one_sided(findings: Findings) -> list[str]:
    y_treat, _, y_control, _ = arms(findings.studies)
    lower, upper = findings.exact or (-math.inf, math.inf)
    reason = "In every study one arm has no events, or nothing but events"
    if not (y_treat.any() and y_control.any()):
        reason = f"No {'control' if y_treat.any() else 'treated'} arm has an event"
    return [
        f"{reason}, so the {'lower' if math.isinf(lower) else 'upper'} limits come from the prior "
        f"alone. The exact conditional interval of a common {findings.measure} is "
        f"{span(lower, upper, RATIO)}."
    ]


def _by_baseline(findings: Findings, headline: Headline) -> list[str]:
    if not findings.goes_with_control_risk:
        return []
    test = p_value(findings.p_values["control_risk"])
    return [
        f"The {findings.measure} is {'higher' if headline.control_risk_slope > 0 else 'lower'} in "
        f"studies whose true control risk is higher ({test}), which need not hold for patients."
    ]
