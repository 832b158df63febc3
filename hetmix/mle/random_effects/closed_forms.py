"""Likelihoods whose random effects integrate out in closed form, accurate at any precision φ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, expit, gammaln, log_expit

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import FAR
from hetmix.core.quadrature.hessian import LOCALS
from hetmix.mle.random_effects.differences import differentiate, stencil_for
from hetmix.mle.random_effects.likelihood import Likelihood

Form = Callable[..., Floats]


@dataclass(frozen=True, eq=False)
class ClosedFormLikelihood(Likelihood):
    # 1/φ = spread·SD², so that a small SD is the standard deviation on the scale of the predictor.
    spread: float = 1.0

    def precision(self, sd: Any) -> Any:
        return 1 / np.maximum(self.spread * np.square(sd), 1e-40)

    def correlation(self, variance: float) -> float:
        """Return the beta-binomial model's intraclass correlation, ρ = 1 / (1 + φ)."""
        dispersion = self.spread * variance
        return 1.0 if math.isinf(dispersion) else dispersion / (1 + dispersion)

    def differenced(
        self, density: Form, active: tuple[int, ...], theta: Floats, baselines: Floats
    ) -> tuple[Floats, Floats]:
        """Do as `by_study` does, by central differences of a log-density of `active` parameters."""
        stencil, weights = stencil_for(tuple(j in active for j in range(LOCALS)))
        local, steps = self.local(theta, baselines), self.steps(theta)
        values = density(*(local[:, j, None] + stencil[:, j] * steps[:, j, None] for j in active))
        values -= self.sample.terms.constant[:, None]
        return values[:, 0], differentiate(values, weights, steps)


def either(
    first_holds: np.ndarray, first: Form, second: Form, *arguments: Floats | float
) -> Floats:
    """Do as `np.where` does with two forms of a function, but compute each only where used."""
    holds, *arrays = np.broadcast_arrays(first_holds, *arguments)
    values = np.empty(holds.shape)
    for where, form in ((holds, first), (~holds, second)):
        if where.all():
            return form(*arguments)
        if where.any():
            values[where] = form(*(array[where] for array in arrays))
    return values


def log_rising(x: Floats, count: Floats) -> Floats:
    """Return log(Γ(x + count) / (Γ(x)·x^count)), a scaled log rising factorial that tends to 0."""

    def directly(x: Floats, count: Floats) -> Floats:
        return gammaln(x + count) - gammaln(x) - count * np.log(x)

    def by_stirling(x: Floats, count: Floats) -> Floats:
        end = 1 / (x + count)
        start = 1 / x
        series = (end - start) / 12 - (end * end * end - start * start * start) / 360
        return (x + count - 0.5) * np.log1p(count / x) - count + series

    return either(x < 100, directly, by_stirling, x, count)


def beta_binomial_density(rows: Floats, eta: Floats, precision: Floats) -> Floats:
    """Return the beta-binomial log-density, in whichever of two forms loses fewer digits."""
    events = rows[:, :1]
    others = rows[:, 1:2]
    size = events + others
    eta = np.clip(eta, -FAR, FAR)
    a = precision * expit(eta)
    b = precision * expit(-eta)
    binomial = (
        events * log_expit(eta)
        + others * log_expit(-eta)
        - np.log1p(size)
        - betaln(events + 1, others + 1)
    )
    near_binomial = (
        binomial + log_rising(a, events) + log_rising(b, others) - log_rising(precision, size)
    )

    def shifted(count: Floats, shape: Floats) -> Floats:
        """Return log(Γ(count + shape) / (count!·Γ(shape))), a negative binomial coefficient."""
        return (
            log_rising(count + 1, shape)
            + shape * np.log1p(count)
            - np.log(count + shape)
            - gammaln(shape)
        )

    near_beta = shifted(events, a) + shifted(others, b) - shifted(size, precision)
    return np.where(precision > size, near_binomial, near_beta)
