"""The kernels in PyMC's own distributions.

Each gives, from the studies and their predictors, a list of outcomes. A predictor has the studies
on its last axis, so that a mixture can put its components in front.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from hetmix._text.errors import InputError
from hetmix.studies.table import Studies, arms

# The hypergeometric kernel is written as a table of every study's possible counts, of at most this
# size.
MOST_CELLS = 5_000_000


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    family: Any  # a PyMC distribution
    parameters: dict[str, Any]
    observed: np.ndarray


def poisson(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    y_treat, n_treat, y_control, n_control = arms(studies)
    return [
        Outcome("events_treat", pm.Poisson, {"mu": n_treat * pt.exp(treat)}, _whole(y_treat)),
        Outcome(
            "events_control", pm.Poisson, {"mu": n_control * pt.exp(control)}, _whole(y_control)
        ),
    ]


def binomial(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    y_treat, n_treat, y_control, n_control = map(_whole, arms(studies))
    return [
        Outcome("events_treat", pm.Binomial, {"n": n_treat, "logit_p": treat}, y_treat),
        Outcome("events_control", pm.Binomial, {"n": n_control, "logit_p": control}, y_control),
    ]


def profile(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    """Observe the treated count given the total, with the constant of the profile likelihood."""
    y_treat, n_treat, y_control, n_control = arms(studies)
    total = _whole(y_treat + y_control)
    log_odds = treat + np.log(n_treat / n_control)
    return [
        Outcome("events_treat", pm.Binomial, {"n": total, "logit_p": log_odds}, _whole(y_treat)),
        Outcome("events_total", pm.Poisson, {"mu": total + pt.zeros_like(treat)}, total),
    ]


def log_binomial(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    """Observe both arms at the maximum-likelihood control risk, given the effect."""
    y_treat, n_treat, y_control, n_control = arms(studies)
    events = y_treat + y_control
    ratio = pt.exp(treat)
    by_treat = ratio * (n_treat + y_control)
    by_control = n_control + y_treat
    others = 4 * ratio * (n_treat - y_treat) * (n_control - y_control)
    # Without the tiny terms a risk of exactly 0 or 1 would make the gradient NaN.
    root = pt.sqrt((by_treat - by_control) ** 2 + others + 1e-24)
    risk = pt.maximum(2 * events / (by_treat + by_control + root), 1e-100)
    return [
        Outcome(name, pm.Binomial, {"n": _whole(size), "p": pt.minimum(p, 1 - 1e-15)}, _whole(y))
        for name, y, size, p in (
            ("events_treat", y_treat, n_treat, ratio * risk),
            ("events_control", y_control, n_control, risk),
        )
    ]


def hypergeometric(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    """Observe the treated arm's events, counted from the fewest that the margins allow."""
    y_treat, n_treat, y_control, n_control = (column[:, None] for column in arms(studies))
    total = y_treat + y_control
    fewest = np.maximum(total - n_control, 0)
    most = np.minimum(total, n_treat)
    width = int((most - fewest).max()) + 2
    if width * studies.k > MOST_CELLS:
        raise InputError(
            "These counts are too large to write the hypergeometric kernel in PyMC; use 'binomial'."
        )
    steps = np.arange(width)
    events = np.minimum(fewest + steps, most)
    cells = events, n_treat - events, total - events, n_control - total + events
    log_ways = np.where(fewest + steps <= most, -sum(gammaln(cell + 1) for cell in cells), -np.inf)
    log_odds = log_ways - log_ways.max(axis=1, keepdims=True) + treat[..., None] * steps
    # Underflow to exactly 0 would make the gradient NaN.
    shares = pt.maximum(pt.special.softmax(log_odds, axis=-1), 1e-300)
    return [
        Outcome(
            "excess_events_treat", pm.Categorical, {"p": shares}, _whole(y_treat - fewest)[:, 0]
        )
    ]


def normal(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    return [
        Outcome(
            "estimate",
            pm.Normal,
            {"mu": treat, "sigma": np.sqrt(studies.variance)},
            studies.estimate.copy(),
        )
    ]


def proportions(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    parameters = {"n": _whole(studies.n), "logit_p": treat}
    return [Outcome("events", pm.Binomial, parameters, _whole(studies.events))]


def rates(studies: Studies, control: Any, treat: Any) -> list[Outcome]:
    parameters = {"mu": studies.time * pt.exp(treat)}
    return [Outcome("events", pm.Poisson, parameters, _whole(studies.events))]


def _whole(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int64)


OUTCOMES: dict[str, Callable[[Studies, Any, Any], list[Outcome]]] = {
    function.__name__: function
    for function in (poisson, binomial, profile, log_binomial, hypergeometric, normal)
}


def outcomes_for(kernel: str, kind: str) -> Callable[[Studies, Any, Any], list[Outcome]]:
    """Find the function that writes a kernel in PyMC. One arm's counts have their own."""
    return {"proportions": proportions, "rates": rates}.get(kind) or OUTCOMES[kernel]
