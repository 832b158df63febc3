"""What the reader of a fit must know."""

import math
from itertools import compress

import numpy as np

from hetmix._text.numbers import number
from hetmix._text.words import counted, listing
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.core.term_limits import RATIO_TEST_TERMS
from hetmix.mle.random_effects.fitted import FittedGlmm, tolerated_error
from hetmix.mle.random_effects.likelihood import MEAN, SIGMA, TAU
from hetmix.studies.measures import is_one_arm

# Half the 95% point of chi-squared on one degree of freedom.
DROP = 1.9207
NOTICEABLE_ERROR = 0.1


def trustworthy(fitted: FittedGlmm) -> bool:
    return fitted.maxima.best.converged and not _inaccurate(fitted)


def _inaccurate(fitted: FittedGlmm) -> bool:
    tolerated = 10 * tolerated_error(fitted.likelihood)
    return fitted.likelihood.nodes is None and not abs(fitted.quadrature_error) <= tolerated


def estimate_notes(fitted: FittedGlmm) -> list[str]:
    """Write the notes on convergence, on quadrature, and on coefficients that are not finite."""
    notes = []
    error = fitted.quadrature_error
    if not fitted.maxima.best.converged:
        notes.append("The search for the maximum did not converge; do not rely on these numbers.")
    if _inaccurate(fitted):
        notes.append(
            "The quadrature did not settle: more nodes change the log-likelihood by "
            f"{abs(error):.2g}."
        )
    elif abs(error) > NOTICEABLE_ERROR and fitted.likelihood.nodes:
        notes.append(
            f"With quadrature={fitted.likelihood.nodes} the log-likelihood is {abs(error):.2g} "
            f"too {'high' if error > 0 else 'low'}; leave quadrature at its default for an "
            "accurate fit."
        )
    terms = fitted.layout.data.design.terms
    estimate, _ = fitted.estimates(fitted.layout.contrasts(np.eye(len(terms))))
    if _on_ridge(fitted):
        notes.append(
            "The likelihood is level along a ridge, so other values of the effect and the "
            "variances fit as well as these; fit a simpler model."
        )
    if fitted.unbounded:
        which = "τ²" if math.isinf(fitted.variance(TAU)) else "the baselines' variance"
        notes.append(
            f"The likelihood keeps rising as {which} grows, because arms with no events, or only "
            "events, pull in opposite directions. It is reported as infinite, the effect is "
            "infinite or undefined with unbounded intervals, and the log-likelihood is slightly "
            "below its limit."
        )
    elif len(terms) == 1 and not np.isfinite(estimate[0]):
        notes.append(_edge_note(fitted, float(estimate[0])))
    elif not np.isfinite(estimate).all():
        values = (
            f"'{term}' ({value})"
            for term, value in zip(terms, estimate, strict=True)
            if not np.isfinite(value)
        )
        notes.append(
            f"The counts set no limit to {listing(values)}. Such a term has no standard error: "
            "use its profile interval and its likelihood-ratio test."
        )
    data = fitted.layout.data
    if refusal := RATIO_TEST_TERMS.refusal(data.design):
        notes.append(f"lr_p_value is NaN. {refusal}")
    if fitted.likelihood.random_baseline:
        finite = compress(terms, np.isfinite(estimate))
        if held := [repr(term) for term in finite if term in data.separated_terms]:
            notes.append(
                f"Only the assumed distribution of the baselines keeps {listing(held)} finite."
            )
    return notes


def _on_ridge(fitted: FittedGlmm) -> bool:
    """Tell whether a finite coefficient is unidentified, as its huge standard error shows."""
    _, se = fitted.estimates(np.eye(len(fitted.point.theta))[:MEAN])
    return bool((np.isfinite(se) & (se > fitted.likelihood.largest_sd)).any())


def _edge_note(fitted: FittedGlmm, effect: float) -> str:
    if math.isnan(effect):
        return (
            "In every study nobody, or everybody, had the event, so the effect is undefined "
            "(NaN) and every interval is unbounded."
        )
    sample = fitted.likelihood.sample
    reason = "Every study's counts favour the same arm without limit"
    if sample.kernel.paired:
        for arm, name in ((CONTROL, "control"), (TREAT, "treated")):
            reason = f"No {name} arm has an event" if sample.edges.low[:, arm].all() else reason
    elif is_one_arm(fitted.layout.data.measure):
        reason = "No study has an event" if effect < 0 else "Everybody had the event"
    elif fitted.layout.data.measure == "RR":
        reason = f"No {'treated' if effect < 0 else 'control'} arm has an event"
    return (
        f"{reason}, so the effect is {effect:+}. Its interval comes from the profile likelihood, "
        "and is open-ended."
    )


def variance_notes(fitted: FittedGlmm) -> list[str]:
    """Write the notes on the variance components of a GLMM."""
    likelihood = fitted.likelihood
    layout = fitted.layout
    notes = []
    if aside := layout.everyone.k - len(layout.used):
        notes.append(
            f"{counted(aside)} in which nobody, or everybody, had the event "
            f"{'fits' if aside == 1 else 'fit'} any effect in this model: counted in k, but "
            "without influence on the estimates."
        )
    if likelihood.random_baseline and fitted.variance(SIGMA) == 0:
        notes.append("The baselines' variance is estimated as 0.")
    if likelihood.varying:
        notes += _tau_notes(fitted)
    if likelihood.baseline == "correlated" and not abs(fitted.correlation) < 1 - 1e-6:
        state = (
            "is undefined (NaN), as a variance is 0"
            if math.isnan(fitted.correlation)
            else "is at its limit, ±1"
        )
        notes.append(
            f"The correlation of baseline and effect {state}; these studies cannot pin it down."
        )
    return notes


def _tau_notes(fitted: FittedGlmm) -> list[str]:
    likelihood = fitted.likelihood
    maxima = fitted.maxima
    top = fitted.point.value
    if fitted.hides_tau:
        return [
            "τ² cannot be estimated and is set to 0; its interval and the prediction interval "
            "are unbounded."
        ]
    notes = []
    if any(s.tau >= likelihood.largest_sd and s.height > top - DROP for s in maxima.others):
        notes.append("These studies set no upper limit to τ², so its interval is open-ended.")
    elif fitted.variance(TAU) == 0:
        notes.append(
            "τ² is estimated as 0, which does not rule out heterogeneity: see its interval."
        )
    if fitted.layout.informative - likelihood.sample.design.shape[1] < 2:
        notes.append(
            "There are too few informative studies to say much of τ², or to bound the prediction "
            "interval."
        )
    if maxima.rival is not None and maxima.rival.point.value > top - DROP:
        rival = maxima.rival.point
        notes.append(
            "The likelihood has a second maximum at τ² = "
            f"{number(round(rival.theta[TAU] ** 2, 10))}, lower by only {top - rival.value:.2g}."
        )
    if likelihood.baseline == "fixed" and likelihood.share == 0:
        notes.append(
            "Fixed baselines with 0/1 coding bias τ² toward 0; coding='centred' lessens that."
        )
    return notes
