"""From the point that NUTS moves to a model's parameters and their prior, and back for a gradient.

Everything about the priors is data, in a `Space`, so that one compiled function serves every model.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import helper
from hetmix.models.priors.densities import density_of, log_kernel
from hetmix.models.priors.prior import LOCATIONS, Prior
from hetmix.models.sampling.targets import Target, pooled_mean

# Below this a standard deviation is sampled on the log scale, and above it on its own. On the log
# scale throughout, the posterior ends in a wall that makes trajectories diverge.
SOFTPLUS_SCALE = 0.2

# The columns of `Space.priors`: a `Density`, its transformation, and whether the first parameter
# adds to its location.
FORM, SHAPE, LOCATION, SCALE, LOWER, UPPER, TRANSFORM, CENTRED = range(8)
IDENTITY, SOFTPLUS, LOGARITHM, INTERVAL = range(4)
# The rows of `work`: each parameter; its Jacobian, which is its derivative in its coordinate; the
# derivative of the log Jacobian; and the log-posterior's derivative in the parameter.
VALUE, JACOBIAN, LOG_JACOBIAN_SLOPE, SCORE = range(4)


class Space(NamedTuple):
    priors: Floats  # a row for each coordinate
    constant: float  # of all the priors' log-densities
    tables: Floats  # (means, 3, studies + 1): the table of each `Standardisation`
    standardised: np.ndarray  # (means, 2): the coordinates of each mean and of its SD, or -1
    matrix: Floats  # theta = matrix · parameters + shift
    shift: Floats


def space_of(target: Target) -> Space:
    sizes = [block.size for block in target.blocks]
    densities = [density_of(block.prior) for block in target.blocks]
    rows = [
        [*density, _transform_of(block.prior)[0], block.around]
        for block, density in zip(target.blocks, densities, strict=True)
    ]
    places = np.where(sizes, np.cumsum(sizes) - sizes, -1)
    means = [each for each in target.standardised if sizes[each.mean]]
    return Space(
        np.repeat(np.array(rows, float), sizes, axis=0),
        float(np.dot(sizes, [density.log_constant for density in densities])),
        np.array([each.table for each in means] or np.zeros((0, 3, 0))),
        np.array([places[[each.mean, each.sd]] for each in means], np.int64).reshape(-1, 2),
        np.array(target.matrix, order="C"),
        np.array(target.shift),
    )


def _transform_of(prior: Prior) -> tuple[int, float, float]:
    """Choose the transformation that suits a prior's support, with the ends of an interval."""
    if prior.family in ("Uniform", "Beta"):
        return INTERVAL, prior.parameters.get("lower", 0.0), prior.parameters.get("upper", 1.0)
    if prior.family == "Dirichlet":
        return LOGARITHM, 0.0, 0.0
    return IDENTITY if prior.family in LOCATIONS else SOFTPLUS, 0.0, 0.0


def _unconstrained(prior: Prior, values: Floats) -> Floats:
    transform, lower, upper = _transform_of(prior)
    if transform == INTERVAL:
        return logit(np.clip((values - lower) / (upper - lower), 1e-6, 1 - 1e-6))
    if transform == SOFTPLUS:
        scaled = np.maximum(values, 1e-12) / SOFTPLUS_SCALE
        return scaled + np.log(-np.expm1(-scaled))
    return np.log(np.maximum(values, 1e-12)) if transform == LOGARITHM else values


def _constrained(prior: Prior, values: Floats) -> Floats:
    transform, lower, upper = _transform_of(prior)
    if transform == INTERVAL:
        return lower + (upper - lower) * expit(values)
    if transform == SOFTPLUS:
        return SOFTPLUS_SCALE * np.logaddexp(0, values)
    return np.exp(values) if transform == LOGARITHM else values


def _parts(target: Target, values: Floats) -> list[Floats]:
    return np.split(values, np.cumsum([block.size for block in target.blocks])[:-1], axis=-1)


def to_sampler(target: Target, values: Floats) -> Floats:
    """Transform the blocks' values, on the last axis, to the unconstrained point of NUTS."""
    given = _parts(target, values)
    parts = [
        _unconstrained(block.prior, part) for block, part in zip(target.blocks, given, strict=True)
    ]
    for each in target.standardised:
        middle, error = pooled_mean(each.table, (given[each.sd] ** 2).sum(axis=-1, keepdims=True))
        parts[each.mean] = (parts[each.mean] - middle) / error
    return np.concatenate(parts, axis=-1)


def from_sampler(target: Target, points: Floats) -> Floats:
    parts = [
        _constrained(block.prior, part)
        for block, part in zip(target.blocks, _parts(target, points), strict=True)
    ]
    for each in target.standardised:
        middle, error = pooled_mean(each.table, (parts[each.sd] ** 2).sum(axis=-1, keepdims=True))
        parts[each.mean] = middle + error * parts[each.mean]
    return np.concatenate(parts, axis=-1)


@helper
def constrain(space: Space, point: Floats, work: Floats, theta: Floats) -> float:
    """Fill theta and `work`, and return the point's log prior density with its log Jacobian."""
    priors = space.priors
    total = space.constant
    for j in range(len(point)):
        work[VALUE, j], log_jacobian, work[LOG_JACOBIAN_SLOPE, j] = _transformed(
            priors[j], point[j]
        )
        work[JACOBIAN, j] = math.exp(log_jacobian)
        work[SCORE, j] = 0.0
        total += log_jacobian
    for number in range(len(space.standardised)):
        mean = space.standardised[number, 0]
        middle, error, _, _ = _pooled_mean(space, number, work)
        work[VALUE, mean] = middle + error * point[mean]
        work[JACOBIAN, mean] = error
        total += math.log(error)
    for j in range(len(point)):
        prior = priors[j]
        centred = prior[CENTRED]
        value = work[VALUE, j] - centred * work[VALUE, 0]
        rest = 1 / (1 + math.exp(point[j]))
        log_density, slope = log_kernel(
            prior[FORM], prior[SHAPE], prior[LOCATION], prior[SCALE], value, rest
        )
        total += log_density
        work[SCORE, j] += slope
        work[SCORE, 0] -= centred * slope
    for row in range(len(theta)):
        theta[row] = space.shift[row]
        for j in range(len(point)):
            theta[row] += space.matrix[row, j] * work[VALUE, j]
    return total


@helper
def chain_rule(
    space: Space, point: Floats, work: Floats, by_theta: Floats, gradient: Floats
) -> None:
    """Turn the likelihood's gradient in theta into the posterior's at the point of `constrain`."""
    for row in range(len(space.matrix)):
        for j in range(len(point)):
            work[SCORE, j] += space.matrix[row, j] * by_theta[row]
    for number in range(len(space.standardised)):
        mean = space.standardised[number, 0]
        sd = space.standardised[number, 1]
        if sd >= 0:
            _, error, middle_rate, error_rate = _pooled_mean(space, number, work)
            by_variance = work[SCORE, mean] * (middle_rate + error * error_rate * point[mean])
            work[SCORE, sd] += 2 * work[VALUE, sd] * (by_variance + error_rate)
    for j in range(len(point)):
        gradient[j] = work[SCORE, j] * work[JACOBIAN, j] + work[LOG_JACOBIAN_SLOPE, j]


@helper
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@helper
def _transformed(prior: Floats, x: float) -> tuple[float, float, float]:
    """Return the constrained parameter, its log Jacobian, and the derivative of that."""
    if prior[TRANSFORM] == IDENTITY:
        return x, 0.0, 0.0
    if prior[TRANSFORM] == LOGARITHM:
        return math.exp(x), x, 1.0
    share = 1 / (1 + math.exp(-x))
    if prior[TRANSFORM] == SOFTPLUS:
        return SOFTPLUS_SCALE * _softplus(x), math.log(SOFTPLUS_SCALE) - _softplus(-x), 1 - share
    width = prior[UPPER] - prior[LOWER]
    log_jacobian = math.log(width) - _softplus(x) - _softplus(-x)
    return prior[LOWER] + width * share, log_jacobian, 1 - 2 * share


@helper
def _pooled_mean(space: Space, number: int, work: Floats) -> tuple[float, float, float, float]:
    """Return `pooled_mean`, then the derivatives of the mean and log error in the variance."""
    table = space.tables[number]
    sd = space.standardised[number, 1]
    variance = work[VALUE, sd] ** 2 if sd >= 0 else 0.0
    total = moment = total_rate = moment_rate = 0.0
    for i in range(table.shape[1]):
        weight = table[1, i] / (1 + table[1, i] * table[2, i] * variance)
        rate = -table[2, i] * weight * weight
        total += weight
        moment += weight * table[0, i]
        total_rate += rate
        moment_rate += rate * table[0, i]
    middle = moment / total
    middle_rate = (moment_rate - middle * total_rate) / total
    return middle, 1 / math.sqrt(total), middle_rate, -0.5 * total_rate / total
