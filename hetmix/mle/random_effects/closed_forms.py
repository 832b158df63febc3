"""The beta-binomial density, accurate from the binomial limit to the beta one."""

from collections.abc import Callable

import numpy as np
from scipy.special import betaln, expit, gammaln, log_expit

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import FAR

Form = Callable[..., Floats]


def either(
    first_holds: np.ndarray, first: Form, second: Form, *arguments: Floats | float
) -> Floats:
    """`np.where` of two forms of a function, each computed only where it is used."""
    holds, *arrays = np.broadcast_arrays(first_holds, *arguments)
    values = np.empty(holds.shape)
    for where, form in ((holds, first), (~holds, second)):
        if where.all():
            return form(*arguments)
        if where.any():
            values[where] = form(*(array[where] for array in arrays))
    return values


def log_rising(x: Floats, count: Floats) -> Floats:
    """log(Γ(x + count) / (Γ(x)·x^count)), which tends to 0 as x grows."""

    def directly(x: Floats, count: Floats) -> Floats:
        return gammaln(x + count) - gammaln(x) - count * np.log(x)

    def by_stirling(x: Floats, count: Floats) -> Floats:
        end = 1 / (x + count)
        start = 1 / x
        series = (end - start) / 12 - (end * end * end - start * start * start) / 360
        return (x + count - 0.5) * np.log1p(count / x) - count + series

    return either(x < 100, directly, by_stirling, x, count)


def beta_binomial_density(rows: Floats, eta: Floats, precision: Floats) -> Floats:
    """The beta-binomial log-density, in whichever of two forms loses fewer digits."""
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
        """log(Γ(count + shape) / (count!·Γ(shape)))."""
        return (
            log_rising(count + 1, shape)
            + shape * np.log1p(count)
            - np.log(count + shape)
            - gammaln(shape)
        )

    near_beta = shifted(events, a) + shifted(others, b) - shifted(size, precision)
    return np.where(precision > size, near_binomial, near_beta)
