"""A mixture's density for the samplers, on the steps of `core.mixture_likelihood`.

`theta` is (centre of the effects, masses, effects, baselines, slopes), where the three middle
blocks have a place for each component. The weights are the masses' shares. With a common effect,
the centre is that effect.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hetmix._arrays import Floats, Ints
from hetmix.core.compiling import compiled, folded, helper, inlined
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
    """Where `theta` holds a component's parameters."""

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


@helper
def component_terms(
    theta: Floats, layout: Ints, rows: Floats, design: Floats, s: int, members: Any, cells: Floats
) -> float:
    """Fill component s's cells for these studies, and return the sum of their log-densities."""
    effect, baseline, first_slope = places(layout, design.shape[1], s)
    paired = layout[PAIRED] != 0
    control = theta[baseline] if paired else 0.0
    treat = control + theta[effect]
    slopes = theta[first_slope : first_slope + design.shape[1]]
    return fill_component(
        layout[CODE], paired, rows, design, members, control, treat, slopes, cells, s
    )


@folded
def classify(theta: Floats, layout: Ints, rows: Floats, design: Floats, cells: Floats) -> float:
    """Fill the cells with the studies' class probabilities, and return the log-likelihood."""
    count = layout[COMPONENTS]
    log_weights = np.empty(count)
    mass = theta[1 : 1 + count].sum()
    for s in range(count):
        component_terms(theta, layout, rows, design, s, range(len(rows)), cells)
        log_weights[s] = math.log(theta[1 + s] / mass)
    return expectation(log_weights, len(rows), cells)


@folded
def mixture_likelihood(theta: Floats, layout: Ints, rows: Floats, design: Floats) -> Floats:
    """The gradient of the log-likelihood, followed by the log-likelihood without its constants."""
    count = layout[COMPONENTS]
    result = np.zeros(len(theta) + 1)
    cells = np.empty((PLANES, count, len(rows)))
    result[-1] = classify(theta, layout, rows, design, cells)
    mass = theta[1 : 1 + count].sum()
    for s in range(count):
        effect, baseline, first_slope = places(layout, design.shape[1], s)
        size = by_control = by_treat = 0.0
        for i in range(len(rows)):
            share = cells[VALUE, s, i]
            size += share
            by_control += share * cells[CONTROL_SCORE, s, i] if layout[PAIRED] else 0.0
            by_treat += share * cells[TREAT_SCORE, s, i]
            for j in range(design.shape[1]):
                result[first_slope + j] += share * cells[TREAT_SCORE, s, i] * design[i, j]
        result[1 + s] = size / theta[1 + s] - len(rows) / mass
        result[effect] += by_treat
        result[baseline] = by_control + by_treat if layout[PAIRED] else 0.0
    return result


class Classes(NamedTuple):
    log_density: Floats  # by draw and study, without the constants
    membership: Floats  # by draw, study and component


@compiled
def mixture_studies(thetas: Floats, layout: Ints, rows: Floats, design: Floats) -> Classes:
    count = layout[COMPONENTS]
    shape = len(thetas), len(rows)
    result = Classes(np.zeros(shape), np.empty((*shape, count)))
    cells = np.empty((PLANES, count, len(rows)))
    for d in range(len(thetas)):
        classify(thetas[d], layout, rows, design, cells)
        for i in range(len(rows)):
            result.log_density[d, i] = study_log_density(cells, i)
            for s in range(count):
                result.membership[d, i, s] = cells[VALUE, s, i]
    return result
