"""A mixture's density for the samplers, on the steps of `core.mixture_likelihood`.

`theta` is (centre of the effects, masses, effects, baselines, slopes), where the three middle
blocks have a place for each component. The weights are the masses' shares. With a common effect,
the centre is that effect. `columns` and `covariates` have the studies on their last axis.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import compiled, inlined, vectorised
from hetmix.core.mixture_likelihood import (
    CONTROL_SCORE,
    PLANES,
    TREAT_SCORE,
    VALUE,
    expectation,
    fill_component,
    study_log_density,
)

# The places in `layout`.
CODE, COMPONENTS, VARYING_EFFECT, VARYING_SLOPES, PAIRED = range(5)


class Places(NamedTuple):
    """These are the positions of one component's parameters in `theta`."""

    effect: int
    baseline: int
    first_slope: int


@inlined
def places(layout: Ints, terms: int, s: int) -> Places:
    count = layout[COMPONENTS]
    return Places(
        layout[VARYING_EFFECT] * (1 + count + s),
        1 + 2 * count + s,
        1 + 3 * count + layout[VARYING_SLOPES] * s * terms,
    )


@vectorised
def total(values: Floats) -> float:
    found = 0.0
    for i in range(len(values)):
        found += values[i]
    return found


@inlined
def component_terms(
    theta: Floats,
    layout: Ints,
    columns: Floats,
    covariates: Floats,
    s: int,
    studies: tuple[Any, int],
    cells: Floats,
) -> None:
    """Fill component s's cells for the studies that have this first place and this count."""
    effect, baseline, first_slope = places(layout, len(covariates), s)
    control = theta[baseline] if layout[PAIRED] else 0.0
    treat = control + theta[effect]
    slopes = theta[first_slope : first_slope + len(covariates)]
    arms = 1 + layout[PAIRED]
    fill_component(
        layout[CODE], arms, columns, covariates, studies, control, treat, slopes, cells, s
    )


@inlined
def classify(
    theta: Floats,
    layout: Ints,
    columns: Floats,
    covariates: Floats,
    cells: Floats,
    log_weights: Floats,
) -> float:
    """Fill the cells with the studies' class probabilities, and return the log-likelihood."""
    count = layout[COMPONENTS]
    mass = total(theta[1 : 1 + count])
    for s in range(count):
        component_terms(
            theta, layout, columns, covariates, s, (np.int64(0), columns.shape[2]), cells
        )
        log_weights[s] = math.log(theta[1 + s] / mass)
    return expectation(log_weights, columns.shape[2], cells)


@inlined
def mixture_likelihood(
    theta: Floats, layout: Ints, columns: Floats, covariates: Floats, cells: Floats, result: Floats
) -> float:
    """Add the gradient to `result`, and return the log-likelihood without its constants."""
    count = layout[COMPONENTS]
    # The masses' places hold the log weights until their derivatives replace them.
    loglik = classify(theta, layout, columns, covariates, cells, result[1 : 1 + count])
    mass = total(theta[1 : 1 + count])
    for s in range(count):
        effect, baseline, first_slope = places(layout, len(covariates), s)
        size = by_control = by_treat = 0.0
        for i in range(columns.shape[2]):
            share = cells[VALUE, s, i]
            size += share
            by_control += share * cells[CONTROL_SCORE, s, i] if layout[PAIRED] else 0.0
            by_treat += share * cells[TREAT_SCORE, s, i]
            for j in range(len(covariates)):
                result[first_slope + j] += share * cells[TREAT_SCORE, s, i] * covariates[j, i]
        result[1 + s] = size / theta[1 + s] - columns.shape[2] / mass
        result[effect] += by_treat
        result[baseline] = by_control + by_treat if layout[PAIRED] else 0.0
    return loglik


class Classified(NamedTuple):
    log_density: Floats  # by draw and study, without the constants
    membership: Floats  # by draw, study and component


@compiled
def mixture_studies(
    thetas: Floats, layout: Ints, columns: Floats, covariates: Floats
) -> Classified:
    count = layout[COMPONENTS]
    shape = len(thetas), columns.shape[2]
    result = Classified(np.zeros(shape), np.empty((*shape, count)))
    cells = np.empty((PLANES, count, columns.shape[2]))
    log_weights = np.empty(count)
    for d in range(len(thetas)):
        classify(thetas[d], layout, columns, covariates, cells, log_weights)
        for i in range(columns.shape[2]):
            result.log_density[d, i] = study_log_density(cells, i)
            for s in range(count):
                result.membership[d, i, s] = cells[VALUE, s, i]
    return result
