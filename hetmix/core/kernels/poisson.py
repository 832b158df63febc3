"""Two Poisson arms with a log link: y ~ Poisson(n·exp(η)), where n is a size or a person-time."""

import math

import numpy as np
from scipy.special import gammaln, xlogy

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
from hetmix.studies.table import Studies, arms, with_columns

CODE = 0


@inlined
def link(eta: float) -> Linked:
    return eta, math.exp(eta), 0.0


@inlined
def term(row: Row, linked: Linked) -> Term:
    events, exposure, observed_log_rate, _ = row
    eta, rate, _ = linked
    residual = events - exposure * rate
    return Term(events * (eta - observed_log_rate) + residual, residual, -exposure * rate)


def saturated(events: Floats) -> Floats:
    """Return log Poisson(y | y), by Stirling's series where the direct formula would cancel."""
    direct = xlogy(events, events) - events - gammaln(events + 1)
    if events.max(initial=0.0) < 1e4:
        return direct
    large = np.maximum(events, 1e4)
    series = -0.5 * np.log(2 * np.pi * large) - 1 / (12 * large)
    return np.where(events < 1e4, direct, series)


def arm(events: Floats, exposure: Floats) -> tuple[list[Floats], Floats, Floats]:
    """Return one arm's row, its saturated log-density, and its empirical log rate."""
    centre = np.log(np.maximum(events, 0.5) / exposure)
    return [events, exposure, log_share(events, exposure)], saturated(events), centre


def terms(studies: Studies) -> Terms:
    return two_terms(*arm(*both_arms(studies)))


def draw(studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator) -> Studies:
    """Draw Poisson counts. They may exceed the size, so only Poisson kernels can refit them."""
    _, n_treat, _, n_control = arms(studies)
    means = np.minimum([n_treat * np.exp(treat), n_control * np.exp(control)], 1e15)
    return with_columns(
        studies, events_treat=rng.poisson(means[0]), events_control=rng.poisson(means[1])
    )


KERNEL = Kernel(
    name="poisson",
    code=CODE,
    arms=2,
    kinds=("counts", "person_time"),
    measure="RR",
    basis="counts",
    heading="Both arms' counts, baselines integrated out",
    description="Poisson with a log link",
    edges=(True, False),
    conditional="profile",
    smooth_entries=2,
    terms=terms,
    draw=draw,
)
