"""The fast route's log-posterior with its gradient, as a function that nutpie can call.

The studies' latent values are integrated out. The studies, the kernel and the priors are data, so
the GLMMs share one compiled function, and the mixtures another.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from hetmix._arrays import Floats
from hetmix.core.compiling import compiled
from hetmix.models.integration import glmm_likelihood
from hetmix.models.summation import mixture_likelihood
from hetmix.models.targets import Target
from hetmix.models.transforms import Space, pull_back, space_of, unpack

Density = Callable[[Floats], tuple[float, Floats]]


def density_of(target: Target) -> Density:
    """For one chain: each call overwrites the gradient that the last one returned."""
    gradient = np.zeros(target.matrix.shape[1])
    studies = target.arrays
    by_study = studies.by_study_last if target.is_mixture else (studies.rows, studies.design)
    arrays = target.layout, target.settings, *by_study
    # Copies, since threads that share an array contend for its reference count. A named tuple would
    # have numba run Python code in each call.
    data = *space_of(target), *(np.array(each, order="C") for each in arrays)
    function = partial(_of_mixture if target.is_mixture else _of_glmm, data, gradient)
    function(np.zeros_like(gradient))
    return _followed_by(function, gradient)


@compiled
def _of_glmm(data: Any, gradient: Floats, point: Floats) -> tuple[float]:
    priors, constant, anchors, anchored, matrix, shift, layout, settings, rows, design = data
    space = Space(priors, constant, anchors, anchored, matrix, shift)
    work = np.empty((4, len(point)))
    theta = np.empty(len(shift))
    log_prior = unpack(space, point, work, theta)
    result = glmm_likelihood(theta, layout, settings, rows, design)
    pull_back(space, point, work, result, gradient)
    return (log_prior + result[-1],)


@compiled
def _of_mixture(data: Any, gradient: Floats, point: Floats) -> tuple[float]:
    priors, constant, anchors, anchored, matrix, shift, layout, _, columns, covariates = data
    space = Space(priors, constant, anchors, anchored, matrix, shift)
    work = np.empty((4, len(point)))
    theta = np.empty(len(shift))
    log_prior = unpack(space, point, work, theta)
    result = mixture_likelihood(theta, layout, columns, covariates)
    pull_back(space, point, work, result, gradient)
    return (log_prior + result[-1],)


def _followed_by(function: Callable[[Floats], tuple[float]], gradient: Floats) -> Density:
    """`lambda point: function(point) + (gradient,)`, made of built-ins so that no Python code runs.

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
