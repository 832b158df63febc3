"""The fast route's log-posterior with its gradient, as a function that nutpie can call.

The studies' latent values are integrated out. The studies, the kernel and the priors are data, so
the GLMMs share one compiled function, and the mixtures another.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import in_place, is_cached, unchecked
from hetmix.core.mixture_likelihood import PLANES
from hetmix.models.sampling.integration import FIRST_SLOPE, glmm_likelihood
from hetmix.models.sampling.summation import COMPONENTS, mixture_likelihood
from hetmix.models.sampling.targets import Target
from hetmix.models.sampling.transforms import Space, chain_rule, constrain, space_of

LogPosterior = Callable[[Floats], tuple[float, Floats]]


def log_posterior_of(target: Target) -> LogPosterior:
    """Build one chain's log-posterior. Each call overwrites the gradient of the call before.

    A point must be a contiguous array of floats.
    """
    gradient = np.zeros(target.matrix.shape[1])
    studies = target.arrays
    arrays: tuple[Floats, ...]
    if target.is_mixture:
        cells = np.zeros((PLANES, target.layout[COMPONENTS], len(studies.rows)))
        entry, arrays = _of_mixture, (*studies.by_study_last, cells)
    else:
        entry, arrays = (
            _of_glmm,
            (target.settings, studies.rows, studies.design, np.zeros(FIRST_SLOPE)),
        )
    scratch = np.zeros((4, len(gradient))), np.zeros(len(target.shift)), np.zeros(len(target.shift))
    # Copies, since threads write to some. A named tuple would have numba run Python code in each
    # call.
    own = (np.array(each, order="C") for each in (target.layout, *arrays))
    given = tuple(space_of(target)), scratch, tuple(own), gradient
    function = partial(unchecked(entry, *given, gradient), *given)
    return _followed_by(function, gradient)


@in_place
def _of_glmm(
    fields: Any, scratch: Any, arrays: Any, gradient: Floats, point: Floats
) -> tuple[float]:
    space = Space(*fields)
    work, theta, by_theta = scratch
    log_prior = constrain(space, point, work, theta)
    by_theta[:] = 0.0
    layout, settings, rows, design, of_study = arrays
    loglik = glmm_likelihood(theta, layout, settings, rows, design, of_study, by_theta)
    chain_rule(space, point, work, by_theta, gradient)
    return (log_prior + loglik,)


@in_place
def _of_mixture(
    fields: Any, scratch: Any, arrays: Any, gradient: Floats, point: Floats
) -> tuple[float]:
    space = Space(*fields)
    work, theta, by_theta = scratch
    log_prior = constrain(space, point, work, theta)
    by_theta[:] = 0.0
    layout, columns, covariates, cells = arrays
    loglik = mixture_likelihood(theta, layout, columns, covariates, cells, by_theta)
    chain_rule(space, point, work, by_theta, gradient)
    return (log_prior + loglik,)


def glmm_sampler_is_compiled() -> bool:
    return is_cached(_of_glmm)


def _followed_by(function: Callable[[Floats], tuple[float]], gradient: Floats) -> LogPosterior:
    """Build `lambda point: function(point) + (gradient,)` of built-ins, so no Python runs.

    Each call comes from a thread of nutpie's, on which Python would have to set up a stack and free
    it again. That costs more than a mixture's gradient. numba runs Python code to return an array,
    which is why the gradient is delivered in place.
    """

    class Applied:
        """`point + Applied()` is `function(point)`."""

        __array_ufunc__ = None
        __radd__ = staticmethod(function)

    terms: list[Any] = [Applied(), (gradient,)]
    return partial(reduce, operator.add, terms)
