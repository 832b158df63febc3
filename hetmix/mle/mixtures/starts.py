"""Starting values for the search: new components, split components, and scattered ones."""

import math

import numpy as np

from hetmix._arrays import Floats, Index
from hetmix.core.compiling import compiled, helper, summing
from hetmix.core.exponential import NOTHING, share_of
from hetmix.mle.mixtures.axes import axis_modes, treated_shifts
from hetmix.mle.mixtures.densities import component_sums, log_table
from hetmix.mle.mixtures.matrices import copy_into
from hetmix.mle.mixtures.problem import BASE, EFFECT, OWN, SLOPES, WEIGHT, Problem


@compiled
def study_points(problem: Problem, anchor: Floats) -> Floats:
    """For each study, a row of theta that suits it. Columns off the axes are the anchor's."""
    points = np.empty((len(problem.centre), len(anchor)))
    shift = treated_shifts(problem, anchor)
    for column in range(len(anchor)):
        on_axis = problem.role[column] == OWN and BASE <= column <= EFFECT
        modes = axis_modes(problem, column, shift) if on_axis else points
        for i in range(len(points)):
            points[i, column] = modes[0, i] if on_axis else anchor[column]
            if on_axis and column == EFFECT:
                points[i, column] -= problem.loading[BASE, 0] * points[i, BASE]
    return points


@summing
def vertex_step(share: Floats, fitted: Floats) -> tuple[float, float]:
    """The best weight w for a new point, and its gain in log-likelihood.

    With r_i = f_i(point) / f_i(Q), the gain is Σ log(1 - w + w·r_i). Its slope at w = 0 is k·(d -
    1), with d the gradient function. `share` comes as log f_i(point), and receives the memberships.
    """
    k = len(share)
    gain = 0.0
    product = 1.0
    for i in range(k):
        log_ratio = share[i] - fitted[i]
        gain += max(log_ratio + NOTHING, 0.0)
        share[i] = share_of(min(log_ratio, -NOTHING))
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


@summing
def overlap(shares: Floats, a: int, b: Index) -> float:
    """The cosine between two points' memberships."""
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
    """The parent with one of the points added, for the `most` points that gain most.

    A point that serves the same studies as a better one is passed over. `fitted` are the
    parent's `divisors`.
    """
    return best_additions(log_table(problem, points), parent, fitted, points, most)


@compiled
def best_additions(
    shares: Floats, parent: Floats, fitted: Floats, points: Floats, most: int
) -> Floats:
    """`shares` comes as the points' `log_table`."""
    weights = np.empty(len(points))
    gains = np.empty(len(points))
    for p in range(len(points)):
        weights[p], gains[p] = vertex_step(shares[p], fitted)
    starts = np.empty((most, len(parent) + 1, parent.shape[1]))
    for number in range(most):
        best = 0
        for p in range(len(points)):
            best = p if gains[p] > gains[best] else best
        if gains[best] == -np.inf:
            return starts[:number]
        appended(parent, points[best], weights[best], starts[number])
        gains[best] = -np.inf
        for p in range(len(points)):
            if gains[p] > -np.inf and overlap(shares, p, np.int64(best)) > 0.85:
                gains[p] = -np.inf
    return starts


def splits(problem: Problem, parent: Floats) -> Floats:
    """The parent with one component halved, along each column that is a component's own."""
    return halved(problem, parent, component_sums(problem, parent))


@compiled
def halved(problem: Problem, parent: Floats, information: Floats) -> Floats:
    starts = np.empty((len(parent) * parent.shape[1], len(parent) + 1, parent.shape[1]))
    number = 0
    for s in range(len(parent)):
        studies = len(problem.centre) * math.exp(parent[s, WEIGHT])
        for column in range(BASE, parent.shape[1]):
            if problem.role[column] != OWN:
                continue
            # Half the standard error of a typical study of this component.
            arm = int(column > BASE)
            apart = min(
                0.5 * math.sqrt(studies / (information[s, arm] + 1e-100)), problem.reach / 4
            )
            start = starts[number]
            number += 1
            appended(parent, parent[s], 1e-300, start)
            for row, sign in ((np.int64(s), -1.0), (len(parent), 1.0)):
                start[row, WEIGHT] = parent[s, WEIGHT] - math.log(2)
                start[row, column] += sign * apart
                if column == BASE and problem.role[EFFECT] == OWN and problem.arms == 2:
                    start[row, EFFECT] += sign * apart * (1 - problem.loading[BASE, 0])
    return starts[:number]


@compiled
def scattered(problem: Problem, points: Floats, uniform: Floats, spread: float) -> Floats:
    """Starts whose components sit at studies picked by `uniform`.

    That array has the shape (starts, components, columns). Slopes, and an effect that is shared,
    are moved by up to ±spread.
    """
    starts = np.empty_like(uniform)
    order = np.arange(len(points))
    for number in range(len(starts)):
        for s in range(len(uniform[0])):
            place = s % len(order)
            picked = place + int(uniform[number, s, WEIGHT] * (len(order) - place))
            order[place], order[picked] = order[picked], order[place]
            for column in range(points.shape[1]):
                own = problem.role[column] == OWN
                moved = column >= SLOPES or (column == EFFECT and not own)
                noise = spread * (2 * uniform[number, s if own else 0, column] - 1)
                starts[number, s, column] = points[order[place], column] + moved * noise
            starts[number, s, WEIGHT] = -math.log(len(uniform[0]))
    return starts


@compiled
def removals(theta: Floats) -> Floats:
    """Theta without each of its components in turn."""
    size = len(theta)
    starts = np.empty((size, size - 1, theta.shape[1]))
    for removed in range(size):
        total = 0.0
        for s in range(size - 1):
            total += math.exp(theta[s + (s >= removed), WEIGHT])
        for s in range(size - 1):
            for column in range(theta.shape[1]):
                starts[removed, s, column] = theta[s + (s >= removed), column]
            starts[removed, s, WEIGHT] -= math.log(total)
    return starts
