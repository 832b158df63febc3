"""Two Poisson arms with the baseline profiled out (Kuhnert & Böhning 2007, section 2.4).

With x = x_T + x_C events in all and θ = exp(η), the best baseline rate is x / (n_T·θ + n_C). That
leaves

    f = Poisson(x | x) · Binomial(x_T | x, p),    p = n_T·θ / (n_T·θ + n_C).
"""

import math

import numpy as np
from scipy.special import expit

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import inlined
from hetmix.core.kernels.base import Kernel, Linked, Row, Term, Terms, log_share, one_term
from hetmix.core.kernels.poisson import saturated
from hetmix.studies.table import Studies, arms, with_columns

CODE = 2

# Above this a share is known better by its complement, which matters when the counts are huge.
NEAR_ONE = 0.99


@inlined
def link(eta: float) -> Linked:
    return math.exp(eta), 0.0, 0.0


@inlined
def term(row: Row, linked: Linked) -> Term:
    x_treat, x_control, exposure_ratio, largest = row
    odds = exposure_ratio * linked[0]
    q = 1 / (1 + odds)
    p = odds * q
    value = -largest
    if x_treat > 0:
        value += x_treat * (math.log(p) if p < NEAR_ONE else math.log1p(-q))
    if x_control > 0:
        value += x_control * (math.log(q) if q < NEAR_ONE else math.log1p(-p))
    return Term(value, x_treat * q - x_control * p, -(x_treat + x_control) * p * q)


def terms(studies: Studies) -> Terms:
    x_treat, n_treat, x_control, n_control = arms(studies)
    total = x_treat + x_control
    ratio = n_treat / n_control
    largest = x_treat * log_share(x_treat, total) + x_control * log_share(x_control, total)
    centre = np.log(np.maximum(x_treat, 0.5) / np.maximum(x_control, 0.5) / ratio)
    return one_term(
        [x_treat, x_control, ratio, largest], saturated(x_treat) + saturated(x_control), centre
    )


def draw(studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator) -> Studies:
    """Draw the treated events from their binomial distribution, given each study's total."""
    x_treat, n_treat, x_control, n_control = arms(studies)
    total = (x_treat + x_control).astype(np.int64)
    drawn = rng.binomial(total, expit(treat + np.log(n_treat / n_control)))
    return with_columns(studies, events_treat=drawn, events_control=total - drawn)


KERNEL = Kernel(
    name="profile",
    code=CODE,
    arms=1,
    kinds=("counts", "person_time"),
    measure="RR",
    basis="profile",
    heading="Baselines profiled out",
    description="by profiling them out of the Poisson likelihood (Kuhnert & Böhning 2007)",
    edges=(True, True),
    bernoulli_sum=True,
    smooth_entries=3,
    terms=terms,
    draw=draw,
)
