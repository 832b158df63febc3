"""One arm's events, whose predictor is the effect itself.

    binomial: y ~ Binomial(n, p), where logit p = η
    poisson:  y ~ Poisson(t·exp(η)), where t is a person-time or an expected count

Each is the treated arm's term of the two-arm kernel of that name, and shares its compiled code.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import binomial, poisson
from hetmix.core.kernels.base import TREAT, Terms, one_term
from hetmix.studies.table import Studies, with_columns


def _binomial_terms(studies: Studies) -> Terms:
    return one_term(*binomial.arm(studies.events, studies.n))


def _poisson_terms(studies: Studies) -> Terms:
    return one_term(*poisson.arm(studies.events, studies.time))


def _events_of(rows: Floats) -> Floats:
    return rows[:, TREAT, 0]


def _binomial_draw(
    studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator
) -> Studies:
    return with_columns(studies, events=rng.binomial(studies.n.astype(np.int64), expit(treat)))


def _poisson_draw(
    studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator
) -> Studies:
    means = np.minimum(studies.time * np.exp(np.minimum(treat, 100)), 1e15)
    return with_columns(studies, events=rng.poisson(means))


BINOMIAL = replace(
    binomial.KERNEL,
    arms=1,
    kinds=("proportions",),
    measure=None,
    heading="The counts",
    conditional=None,
    terms=_binomial_terms,
    draw=_binomial_draw,
)
POISSON = replace(
    poisson.KERNEL,
    arms=1,
    kinds=("rates",),
    measure=None,
    heading="The counts",
    conditional=None,
    likeness=_events_of,
    terms=_poisson_terms,
    draw=_poisson_draw,
)
