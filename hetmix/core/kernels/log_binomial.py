"""Two binomial arms with a log link, and the control risk profiled out. It suits common events.

With r = exp(η), m events in all, and b and d the non-events of the treated and the control arm,

    f = Binomial(x_T | n_T, r·p) · Binomial(x_C | n_C, p),

at the p that maximises it (Koopman 1984; Miettinen & Nurminen 1985), the smaller root of

    (n_T + n_C)·r·p² - (r·(m + b) + m + d)·p + m = 0.

log f is concave in η, and tends to the `profile` kernel as events become rare. Where an arm has
nothing but events its risk stops at 1, and from there on log f is a straight line.
"""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import helper, inlined
from hetmix._text.words import counted
from hetmix.core.kernels import binomial
from hetmix.core.kernels.base import (
    FAR,
    TREAT,
    Kernel,
    Linked,
    Roughness,
    Row,
    Term,
    Terms,
    one_term,
)
from hetmix.studies.table import Studies, arms, with_columns

CODE = 5

# If everyone in both arms had the event, the two straight lines meet in a corner at η = 0. Newton's
# method needs that corner rounded, which lowers the log-density beside it by at most 0.7 × this.
ROUNDING = 1e-6
# With few non-events, log f bends sharply where that corner would be. From this rate of change of
# its curvature on, the quadrature treats the bend as a corner.
SHARP = 8.0


@inlined
def link(eta: float) -> Linked:
    """Return r = exp(-|η|), the risk ratio taken so that it is at most 1, then 1 - r, and η."""
    return math.exp(-abs(eta)), -math.expm1(-abs(eta)), eta


@helper
def term(row: Row, linked: Linked) -> Term:
    ratio, shortfall, eta = linked
    x_treat, b, x_control, d = row
    if b == 0 and d == 0:
        return _only_events(x_treat, x_control, eta)
    if eta <= 0:
        return _ratio_below_one(row, ratio, shortfall)
    swapped = _ratio_below_one((x_control, d, x_treat, b), ratio, shortfall)
    return Term(swapped.value, -swapped.score, swapped.curvature)


@inlined
def _ratio_below_one(row: Row, r: float, shortfall: float) -> Term:
    """Evaluate the profile log-likelihood for r ≤ 1, in forms that are free of cancellation.

    It shares the m events out: u to the treated arm, whose risk is u / (u + b), and w to the other.
    """
    x_treat, b, x_control, d = row
    m = x_treat + x_control
    if m == 0:
        return Term(0.0, 0.0, 0.0)
    surplus = d + m * shortfall - r * b
    root = math.sqrt(surplus * surplus + 4 * r * b * d)
    p = 2 * m / (m * (1 + r) + r * b + d + root)
    for_control = surplus + root if surplus >= 0 else 4 * r * b * d / (root - surplus)
    whole = for_control + 2 * r * b
    u = m * 2 * r * b / whole
    w = m * for_control / whole
    value = _arm(x_treat, b, r * p, u) + _arm(x_control, d, p, w)
    score = x_treat - u if u < w else w - x_control
    if u == 0 or w == 0:
        return Term(value, score, 0.0)
    return Term(value, score, -1 / (b / (u * (u + b)) + d / (w * (w + d))))


@inlined
def _arm(events: float, others: float, risk: float, share: float) -> float:
    """Return one arm's binomial log-density, measured from its saturated value."""
    size = events + others
    of_events = events * math.log(risk * size / events) if events > 0 else 0.0
    return of_events + (others * math.log(size / (others + share)) if others > 0 else 0.0)


@inlined
def _only_events(n_treat: float, n_control: float, eta: float) -> Term:
    """Return min(n_T·η, -n_C·η) with its corner rounded, for arms with nothing but events."""
    size = n_treat + n_control
    odds = math.exp(-size * abs(eta) / ROUNDING)
    share = odds / (1 + odds)
    value = min(n_treat * eta, -n_control * eta) - ROUNDING * math.log1p(odds) if eta else 0.0
    score = n_treat - size * share if eta < 0 else size * share - n_control
    return Term(value, score, -size * size * share * (1 - share) / ROUNDING)


@inlined
def roughness(row: Row) -> Roughness:
    x_treat, b, x_control, d = row
    m = x_treat + x_control
    steepest = m * (m + max(b, d)) / max(b, d, 1.0)
    rate = math.sqrt(1 + 0.42 * steepest / max(min(b, d), 1.0))
    corner = math.log((m + d) / (m + b)) if m > 0 else 0.0
    if b > 0 and d > 0:
        return Roughness(rate, corner if rate > SHARP else math.nan, 0.2 / rate, math.inf)
    if b == 0 and d == 0:
        return Roughness(rate, 0.0, ROUNDING / m, steepest)
    # Only the curvature jumps, where the full arm's risk reaches 1.
    return Roughness(rate, corner, 1e-4 / rate, steepest)


def terms(studies: Studies) -> Terms:
    x_treat, n_treat, x_control, n_control = arms(studies)
    _, largest_treat, _ = binomial.arm(x_treat, n_treat)
    _, largest_control, _ = binomial.arm(x_control, n_control)
    risk_treat = np.maximum(x_treat, 0.5) / n_treat
    risk_control = np.maximum(x_control, 0.5) / n_control
    cells = [x_treat, n_treat - x_treat, x_control, n_control - x_control]
    return one_term(
        cells, largest_treat + largest_control, np.log(risk_treat) - np.log(risk_control)
    )


def risks(studies: Studies, effect: Floats) -> tuple[Floats, Floats]:
    """Return the restricted maximum-likelihood risks, treated and control, under this effect."""
    x_treat, n_treat, x_control, n_control = arms(studies)
    r = np.exp(np.clip(effect, -FAR, FAR))
    m = x_treat + x_control
    b = n_treat - x_treat
    d = n_control - x_control
    root = np.sqrt((m + d - r * (m + b)) ** 2 + 4 * r * b * d)
    control = 2 * m / (r * (m + b) + m + d + root)
    return np.minimum(r * control, 1.0), np.minimum(control, 1.0)


def score_variance(studies: Studies, effect: Floats) -> Floats:
    """Return the score's variance at the restricted risks, with Miettinen and Nurminen's factor."""
    _, n_treat, _, n_control = arms(studies)
    treat, control = risks(studies, effect)
    with np.errstate(divide="ignore"):
        variance = (1 - treat) / (n_treat * treat) + (1 - control) / (n_control * control)
    size = n_treat + n_control
    return size / (size - 1) / np.maximum(variance, 0.25 / size**2)


def without_corners(rows: Floats) -> Floats:
    """Add half a non-event to each arm at a corner, for a curvature that matches its width."""
    rows = rows.copy()
    others = rows[:, TREAT, 1::2]
    others[~others.any(axis=1)] = 0.5
    return rows


def notes(studies: Studies) -> list[str]:
    x_treat, n_treat, x_control, n_control = arms(studies)
    count = int(((x_treat == n_treat) & (x_control == n_control)).sum())
    if not count:
        return []
    return [
        f"In {counted(count)} everyone had the event. That is strong evidence of a risk ratio "
        "near 1 there, and gives the likelihood a corner, so Wald limits are rough; prefer the "
        "profile's."
    ]


def draw(studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator) -> Studies:
    """Draw binomial counts at the control risk that fits each study's real counts best."""
    risk_treat, risk_control = risks(studies, np.broadcast_to(treat, studies.k))
    return with_columns(
        studies,
        events_treat=rng.binomial(studies.n_treat.astype(np.int64), risk_treat),
        events_control=rng.binomial(studies.n_control.astype(np.int64), risk_control),
    )


KERNEL = Kernel(
    name="log_binomial",
    code=CODE,
    arms=1,
    kinds=("counts",),
    measure="RR",
    basis="log_binomial",
    heading="Binomial arms, control risks profiled out",
    description="by profiling them out of the binomial likelihood (Miettinen & Nurminen 1985)",
    edges=(True, True),
    smooth_entries=4,
    terms=terms,
    draw=draw,
    score_variance=score_variance,
    without_corners=without_corners,
    notes=notes,
)
