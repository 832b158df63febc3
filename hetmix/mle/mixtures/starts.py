"""Starting values for the search: new components, split components, and scattered ones."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats, Index, Ints
from hetmix._runtime.compiling import helper, in_place, vectorised
from hetmix.core.exponential import LOG_NEGLIGIBLE, vector_exp
from hetmix.mle.mixtures.densities import log_table
from hetmix.mle.mixtures.matrices import copy_into
from hetmix.mle.mixtures.problem import BASE, EFFECT, OWN, SLOPES, WEIGHT, Problem


@vectorised
def vertex_step(share: Floats, fitted: Floats) -> tuple[float, float]:
    """Take a vertex-direction step: return a new point's weight w and gain in log-likelihood.

    With r_i = f_i(point) / f_i(Q), the gain is Σ log(1 - w + w·r_i). Its slope at w = 0 is k·(d -
    1), with d the gradient function. `share` comes as log f_i(point), and receives the memberships.
    """
    k = len(share)
    gain = 0.0
    product = 1.0
    for i in range(k):
        log_ratio = share[i] - fitted[i]
        gain += max(log_ratio + LOG_NEGLIGIBLE, 0.0)
        share[i] = vector_exp(min(log_ratio, -LOG_NEGLIGIBLE))
    weight = min(0.2, 2 / k)
    for _ in range(3):
        total = 0.0
        for i in range(k):
            total += weight * share[i] / (1 - weight + weight * share[i])
        weight = min(max(total / k, 0.1 / k), 0.9)
    for i in range(k):
        mixed = 1 - weight + weight * share[i]
        share[i] *= weight / mixed
        product *= mixed
        if not 1e-200 < product < 1e200:
            gain += math.log(product)
            product = 1.0
    return weight, gain + math.log(product)


@helper
def appended(parent: Floats, point: Floats, weight: float, start: Floats) -> None:
    copy_into(parent, start)
    for s in range(len(parent)):
        start[s, WEIGHT] += math.log1p(-weight)
    for column in range(len(point)):
        start[len(parent), column] = point[column]
    start[len(parent), WEIGHT] = math.log(weight)


@vectorised
def overlap(shares: Floats, a: int, b: Index) -> float:
    """Return the cosine between two points' vectors of posterior memberships."""
    both = 0.0
    first = 1e-100
    second = 1e-100
    for i in range(shares.shape[1]):
        both += shares[a, i] * shares[b, i]
        first += shares[a, i] ** 2
        second += shares[b, i] ** 2
    return both / math.sqrt(first * second)


def additions(
    problem: Problem, parent: Floats, fitted: Floats, points: Floats, most: int
) -> Floats:
    """Make starts that each add one point to the parent, for the `most` points that gain most.

    A point that serves the same studies as a better one is passed over. `fitted` are the
    parent's `divisors`.
    """
    starts = np.empty((most, len(parent) + 1, parent.shape[1]))
    shares = log_table(problem, points)
    count = best_additions(shares, parent, fitted, points, np.empty((2, len(points))), starts)
    return starts[:count]


@in_place
def best_additions(
    shares: Floats, parent: Floats, fitted: Floats, points: Floats, scratch: Floats, starts: Floats
) -> int:
    """Return how many `starts` are filled. `shares` comes as the points' `log_table`."""
    weights = scratch[0]
    gains = scratch[1]
    for p in range(len(points)):
        weights[p], gains[p] = vertex_step(shares[p], fitted)
    for number in range(len(starts)):
        best = 0
        for p in range(len(points)):
            best = p if gains[p] > gains[best] else best
        if gains[best] == -np.inf:
            return number
        appended(parent, points[best], weights[best], starts[number])
        gains[best] = -np.inf
        for p in range(len(points)):
            if gains[p] > -np.inf and overlap(shares, p, np.int64(best)) > 0.85:
                gains[p] = -np.inf
    return len(starts)


def splits(problem: Problem, parent: Floats, sums: Floats) -> Floats:
    """Make starts that each split one of the parent's components along one of its own columns.

    `sums` are those of the parent's `Classes`.
    """
    starts = np.empty((parent.size, len(parent) + 1, parent.shape[1]))
    return starts[: _halve(tuple(problem), parent, sums, starts)]


@in_place
def _halve(fields: Any, parent: Floats, information: Floats, starts: Floats) -> int:
    problem = Problem(*fields)
    number = 0
    for s in range(len(parent)):
        studies = len(problem.centre) * math.exp(parent[s, WEIGHT])
        for column in range(BASE, parent.shape[1]):
            if problem.role[column] != OWN:
                continue
            # Half the standard error of a typical study of this component.
            arm = int(column > BASE)
            error = math.sqrt(studies / (information[s, arm] + 1e-100))
            apart = min(0.5 * error, problem.max_step / 4)
            start = starts[number]
            number += 1
            appended(parent, parent[s], 1e-300, start)
            for row, sign in ((np.int64(s), -1.0), (len(parent), 1.0)):
                start[row, WEIGHT] = parent[s, WEIGHT] - math.log(2)
                start[row, column] += sign * apart
                if column == BASE and problem.role[EFFECT] == OWN and problem.arms == 2:
                    start[row, EFFECT] += sign * apart * (1 - problem.loading[BASE, 0])
    return number


def scattered(problem: Problem, points: Floats, count: int, size: int, spread: float) -> Floats:
    """Make `count` random starts, each with `size` components at different points if possible.

    Slopes, and an effect that is shared, are moved by up to ±spread.
    """
    picks, noise = _scatter(tuple(problem.role.tolist()), len(points), count, size)
    starts = points.take(picks, axis=0)
    if spread:
        starts += spread * noise
    starts[:, :, WEIGHT] = -math.log(size)
    return starts


@lru_cache(maxsize=256)
def _scatter(role: tuple[int, ...], points: int, count: int, size: int) -> tuple[Ints, Floats]:
    """Draw the starts' points and noise from a fixed seed, so that fits are reproducible."""
    uniform = np.random.default_rng(3).random((count, size, len(role)))
    order = list(range(points))
    picks = []
    for shares in uniform[:, :, WEIGHT].tolist():
        for s, share in enumerate(shares):
            place = s % points
            picked = place + int(share * (points - place))
            order[place], order[picked] = order[picked], order[place]
            picks.append(order[place])
    own = np.equal(role, OWN)
    moved = np.arange(len(role)) >= (SLOPES if own[EFFECT] else EFFECT)
    noise = moved * (2 * np.where(own, uniform, uniform[:, :1]) - 1)
    return np.reshape(picks, (count, size)), noise


def removals(theta: Floats) -> Floats:
    """Make starts that each leave out one of theta's components, and rescale the weights."""
    starts = theta.take(_all_but_one(len(theta)), axis=0)
    starts[:, :, WEIGHT] -= np.logaddexp.reduce(starts[:, :, WEIGHT], axis=1, keepdims=True)
    return starts


@lru_cache(maxsize=64)
def _all_but_one(size: int) -> Ints:
    return np.array([np.delete(np.arange(size), removed) for removed in range(size)])
