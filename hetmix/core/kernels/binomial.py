"""Two binomial arms with a logit link: y ~ Binomial(n, p), where logit p = η."""

import math

import numpy as np
from scipy.special import expit

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import inlined
from hetmix.core.kernels.base import (
    Kernel,
    Linked,
    Row,
    Term,
    Terms,
    both_arms,
    log_share,
    two_terms,
)
from hetmix.core.kernels.poisson import saturated
from hetmix.studies.table import Studies, with_columns

CODE = 1


@inlined
def link(eta: float) -> Linked:
    """Return log p, log(1 - p) and min(p, 1 - p), which all stay precise at both edges."""
    odds = math.exp(-abs(eta))
    log_larger = -math.log1p(odds)
    return log_larger + min(eta, 0.0), log_larger - max(eta, 0.0), odds / (1 + odds)


@inlined
def term(row: Row, linked: Linked) -> Term:
    events, others, observed_log_p, observed_log_q = row
    log_p, log_q, smaller = linked
    size = events + others
    score = events - size * smaller if log_p < log_q else size * smaller - others
    value = events * (log_p - observed_log_p) + others * (log_q - observed_log_q)
    return Term(value, score, -size * smaller * (1 - smaller))


def arm(events: Floats, size: Floats) -> tuple[list[Floats], Floats, Floats]:
    """Return one arm's row, its saturated log-density, and its empirical logit."""
    counts = np.array([events, size - events, size])
    of_events, of_others, of_all = saturated(counts)
    row = [*counts[:2], *log_share(counts[:2], size)]
    return row, of_events + of_others - of_all, np.log(np.divide(*np.maximum(counts[:2], 0.5)))


def terms(studies: Studies) -> Terms:
    return two_terms(*arm(*both_arms(studies)))


def draw(studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator) -> Studies:
    return with_columns(
        studies,
        events_treat=rng.binomial(studies.n_treat.astype(np.int64), expit(treat)),
        events_control=rng.binomial(studies.n_control.astype(np.int64), expit(control)),
    )


KERNEL = Kernel(
    name="binomial",
    code=CODE,
    arms=2,
    kinds=("counts",),
    measure="OR",
    basis="counts",
    heading="Both arms' counts, baselines integrated out",
    description="binomial with a logit link",
    edges=(True, True),
    conditional="hypergeometric",
    bernoulli_sum=True,
    smooth_entries=2,
    terms=terms,
    draw=draw,
)
