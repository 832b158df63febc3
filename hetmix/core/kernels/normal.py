"""An estimate with a known variance: y ~ Normal(η, v).

The papers call it the approximate or meta likelihood.
"""

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import inlined
from hetmix.core.kernels.base import Kernel, Linked, Row, Term, Terms, one_term
from hetmix.studies.kinds import COLUMNS
from hetmix.studies.table import Studies, with_columns

CODE = 3


@inlined
def link(eta: float) -> Linked:
    return eta, 0.0, 0.0


@inlined
def term(row: Row, linked: Linked) -> Term:
    estimate, precision, _, _ = row
    residual = estimate - linked[0]
    return Term(-0.5 * precision * residual * residual, precision * residual, -precision)


def terms(studies: Studies) -> Terms:
    estimate = studies.estimate
    variance = studies.variance
    return one_term([estimate, 1 / variance], -0.5 * np.log(2 * np.pi * variance), estimate)


def draw(studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator) -> Studies:
    return with_columns(studies, estimate=rng.normal(treat, np.sqrt(studies.variance)))


KERNEL = Kernel(
    name="normal",
    code=CODE,
    arms=1,
    kinds=tuple(COLUMNS),
    measure=None,
    basis="normal",
    heading="Normal approximation",
    description="normal, with its variance known (Böhning 2005)",
    edges=(False, False),
    quadratic=True,
    smooth_entries=2,
    terms=terms,
    draw=draw,
)
