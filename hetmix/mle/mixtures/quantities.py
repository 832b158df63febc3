"""The penalty and the quantities that get intervals, each with its gradient and Hessian.

They all need a coupled problem, in which the EFFECT column is the effect itself. Derivatives go
into an array laid out as `sums` is in `matrices`.
"""

import math
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import in_place, inlined
from hetmix.mle.mixtures.matrices import BANDED, RANK_ONE, clear
from hetmix.mle.mixtures.problem import EFFECT, OWN, WEIGHT, Problem
from hetmix.mle.mixtures.workspace import workspace

# What is maximised: the log-likelihood; the gradient function; or the log-likelihood with a
# quantity held near a value.
LOGLIK, GRADIENT, MEAN, SPREAD, LOCATION, LOG_ODDS = range(6)


class Goal(NamedTuple):
    kind: int
    # GRADIENT: log f_i(Q). MEAN and LOCATION: a component's value is theta[s] @ vector.
    vector: Floats
    component: int  # for LOCATION, and for LOG_ODDS of its weight
    target: float
    strength: float  # the penalty is -strength·(quantity - target)² / 2


UNCONSTRAINED = Goal(LOGLIK, np.zeros(0), 0, 0.0, 0.0)
# Only precise studies support so many points, and each of them ties only a few neighbouring ones.
PRECISE_POINTS = 100


@inlined
def is_band(theta: Floats, sums: Floats) -> bool:
    """Tell whether the Hessian is kept banded, without the weak terms that link all points.

    The one strong tie goes to the row RANK_ONE. The gradient stays exact, and so does the maximum.
    """
    return len(theta) >= PRECISE_POINTS and sums.shape[1] >= BANDED


@inlined
def add_pair(sums: Floats, j: int, m: int, value: float) -> None:
    """Add to entry (j, m) of a Hessian, if that lies in its lower triangle."""
    if j >= m >= 0:
        sums[j, m] += value


@inlined
def add_penalty(theta: Floats, role: Ints, index: Ints, precision: float, sums: Floats) -> float:
    """Add the ridge penalty, -precision·Σ_s (effect_s - average)² / 2, also of varying slopes."""
    components = len(theta)
    free = sums.shape[1]
    value = 0.0
    for column in range(EFFECT, len(role)):
        if role[column] != OWN:
            continue
        centre = 0.0
        for s in range(components):
            centre += theta[s, column] / components
        for s in range(components):
            j = index[s, column]
            distance = theta[s, column] - centre
            value -= 0.5 * precision * distance * distance
            sums[free, j] -= precision * distance
            sums[free + 1, j] += precision
            for t in range(s if is_band(theta, sums) else 0, s + 1):
                sums[j, index[t, column]] -= precision * ((s == t) - 1 / components)
    return value


@inlined
def add_moment(
    theta: Floats, index: Ints, column: int, factor: float, second: bool, sums: Floats
) -> float:
    """Add `factor` times a column's weighted mean, or with `second` its variance."""
    free = sums.shape[1]
    # No information is added here, which leaves its row free for the weights.
    q = sums[free + 1]
    total = mean = variance = 0.0
    for s in range(len(theta)):
        q[s] = math.exp(theta[s, WEIGHT])
        total += q[s]
    for s in range(len(theta)):
        q[s] /= total
        mean += q[s] * theta[s, column]
    for s in range(len(theta)):
        variance += q[s] * (theta[s, column] - mean) ** 2
    for s in range(len(theta)):
        e = theta[s, column] - mean
        weight_s = index[s, WEIGHT]
        value_s = index[s, column]
        sums[free, weight_s] += factor * q[s] * (e * e - variance if second else e)
        sums[free, value_s] += factor * q[s] * (2 * e if second else 1.0)
        for t in range(s, s + 1) if is_band(theta, sums) else range(len(theta)):
            f = theta[t, column] - mean
            own = factor * q[s] * (s == t)
            both = factor * q[s] * q[t]
            if second:
                add_pair(sums, value_s, index[t, column], 2 * (own - both))
                of_weights = own * (e * e - variance) - both * ((e + f) ** 2 - 2 * variance)
                mixed = 2 * (own * e - both * (e + f))
            else:
                of_weights = own * e - both * (e + f)
                mixed = own - both
            add_pair(sums, weight_s, index[t, WEIGHT], of_weights)
            sums[max(weight_s, index[t, column]), min(weight_s, index[t, column])] += mixed
    return factor * (variance if second else mean)


@inlined
def add_log_odds(theta: Floats, index: Ints, component: int, sums: Floats) -> float:
    """Return the log odds of one component's weight, and add its derivatives to `sums`."""
    free = sums.shape[1]
    others = 0.0
    for s in range(len(theta)):
        others += math.exp(theta[s, WEIGHT]) * (s != component)
    for s in range(len(theta)):
        share = math.exp(theta[s, WEIGHT]) * (s != component) / others
        sums[free, index[s, WEIGHT]] += (s == component) - share
        for t in range(s + 1):
            other = math.exp(theta[t, WEIGHT]) * (t != component) / others
            sums[index[s, WEIGHT], index[t, WEIGHT]] += share * (other - (s == t))
    return theta[component, WEIGHT] - math.log(others)


@in_place
def add_quantity(theta: Floats, role: Ints, index: Ints, goal: Goal, sums: Floats) -> float:
    """Return the goal's quantity, and put its derivatives in `sums`, which must come as zeros."""
    free = sums.shape[1]
    value = 0.0
    if goal.kind == LOG_ODDS:
        return add_log_odds(theta, index, goal.component, sums)
    for column in range(len(role)):
        varies = column >= EFFECT and role[column] == OWN
        factor = 1.0 * varies if goal.kind == SPREAD else goal.vector[column]
        if factor != 0 and goal.kind == LOCATION:
            value += factor * theta[goal.component, column]
            sums[free, index[goal.component, column]] += factor
        elif factor != 0:
            value += add_moment(theta, index, column, factor, goal.kind == SPREAD, sums)
    if goal.kind != SPREAD:
        return value
    # The spread is τ, not τ²: its profile is much nearer to a parabola.
    spread = math.sqrt(value + 1e-100)
    band = is_band(theta, sums)
    for j in range(free):
        sums[free, j] /= 2 * spread
        for m in range(max(j - len(role), 0) if band else 0, j + 1):
            sums[j, m] = (sums[j, m] / 2 - (not band) * sums[free, j] * sums[free, m]) / spread
    return spread


@inlined
def add_constraint(
    theta: Floats, role: Ints, index: Ints, goal: Goal, own: Floats, sums: Floats
) -> float:
    """Add the quadratic penalty -strength·(quantity - target)² / 2, which holds a quantity."""
    free = sums.shape[1]
    clear(own)
    reached = add_quantity(theta, role, index, goal, own)
    miss = reached - goal.target
    band = is_band(theta, sums)
    # In a band, RANK_ONE also takes the outer product that the square root adds to τ's Hessian.
    strength = goal.strength * (max(goal.target / reached, 0.0) if goal.kind == SPREAD else 1.0)
    for j in range(free):
        sums[free, j] -= goal.strength * miss * own[free, j]
        sums[RANK_ONE, j] = band * math.sqrt(strength) * own[free, j]
        for m in range(max(j - len(role), 0) if band else 0, j + 1):
            product = (not band) * own[free, j] * own[free, m]
            sums[j, m] -= goal.strength * (miss * own[j, m] + product)
    return -0.5 * goal.strength * miss * miss


def quantities(problem: Problem, goal: Goal, thetas: Floats) -> list[float]:
    """Evaluate the goal's quantity at each of several thetas."""
    work = workspace(problem, thetas.shape[1])
    # The derivatives that pile up in `quantity_sums` are cleared before any use.
    return [
        add_quantity(theta, problem.role, work.position, goal, work.quantity_sums)
        for theta in thetas
    ]
