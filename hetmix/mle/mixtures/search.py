"""The search for the global maximum with a given number of components.

The fit with S components grows from the best few with S - 1: by a new point where the gradient
function promises most (the EMGFU of Böhning 2006), or by splitting a component. Scattered starts
reach what growth cannot. The best result then has each of its components exchanged for another,
until that no longer helps.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.mle.mixtures.axes import study_modes
from hetmix.mle.mixtures.densities import classify
from hetmix.mle.mixtures.gradient import peaks
from hetmix.mle.mixtures.newton import HEAVY_DAMPING, LIGHT_DAMPING, maximise_all
from hetmix.mle.mixtures.problem import BASE, EFFECT, FIXED, OWN, SLOPES, WEIGHT, Problem
from hetmix.mle.mixtures.quantities import UNCONSTRAINED
from hetmix.mle.mixtures.starts import additions, removals, scattered, splits

# A further component must raise the log-likelihood by this much to count as a distinct point.
DISTINCT = 1e-7
# Log ratios or log rates that differ by less than this are the same.
COINCIDENT = 1e-6
# Maxima are explored to this accuracy, and are taken to be the same one if they differ by less than
# SAME.
ROUGH = 1e-5
SAME = 2e-4
# Until a further component has gained this much, every start is followed to its end.
CLEAR_GAIN = 0.05
PARENTS = 3
ADDITIONS = 4
SCATTERED = 6
CANDIDATES = 32
# Up to so many components, growth leaves next to nothing for scattered starts to find, unless the
# fit is poor: short of the saturated log-likelihood by more than this much for each arm.
FEW_COMPONENTS = 3
POOR_FIT = 1.0
# Only precise or very many studies support more points than this. Their maxima are few, and each
# is slow to reach.
MANY_POINTS = 30


class Maximum(NamedTuple):
    theta: Floats
    value: float  # the objective, measured from the kernel's constants
    converged: bool = True


def local_maximum(
    problem: Problem, theta: Floats, tolerance: float = 1e-13, damping: float = HEAVY_DAMPING
) -> Maximum:
    """Run Newton's method from theta to the nearest local maximum, at full accuracy."""
    start = theta[None].copy()
    value, remaining = maximise_all(problem, UNCONSTRAINED, start, tolerance, 500, damping)[
        0
    ].tolist()
    return Maximum(start[0], value, remaining < 1e-6)


def explore(problem: Problem, starts: Floats, enough: float = math.inf) -> list[Maximum]:
    """Find the distinct local maxima from these starts to rough accuracy, best first.

    The starts are overwritten. `enough` is that of `maximise_all`.
    """
    values, _ = maximise_all(
        problem, UNCONSTRAINED, starts, ROUGH, 80, HEAVY_DAMPING, enough
    ).T.tolist()
    return [Maximum(starts[number], values[number]) for number in _different(values)]


def ranked(maxima: list[Maximum]) -> list[Maximum]:
    """Sort maxima by log-likelihood, best first, and drop those that repeat one."""
    return [maxima[number] for number in _different([each.value for each in maxima])]


def _different(values: list[float]) -> list[int]:
    order = sorted(range(len(values)), key=values.__getitem__, reverse=True)
    kept = order[:1]
    for number in order:
        if values[number] == -math.inf:
            break
        if values[kept[-1]] - values[number] > SAME:
            kept.append(number)
    return kept


def reweighted(problem: Problem, theta: Floats) -> Floats:
    """Maximise the likelihood over the weights alone, with the support points held.

    A new point must find its weight first, or it may slide back to an old one.
    """
    role = np.full_like(problem.role, FIXED)
    role[WEIGHT] = OWN
    return local_maximum(problem._replace(role=role), theta, tolerance=1e-12).theta


def has_coincident_points(problem: Problem, theta: Floats) -> bool:
    """Tell whether two components coincide. With huge counts, rounding can favour that."""
    if problem.max_step == np.inf:
        return False
    rows = sorted(theta[:, BASE:].tolist(), key=sum)
    # Such points have nearly the same sum, so neighbours mostly settle it.
    if all(sum(b) - sum(a) > len(a) * COINCIDENT for a, b in pairwise(rows)):
        return False
    apart = np.abs(theta[:, None, BASE:] - theta[None, :, BASE:]).max(axis=2)
    return int(np.count_nonzero(apart < COINCIDENT)) > len(theta)


def single_point(problem: Problem) -> Maximum:
    """Fit the model with one component, whose log-likelihood is concave."""
    theta = np.zeros((1, len(problem.role)))
    control, treat = np.sort(problem.centre, axis=0)[problem.k // 2].tolist()
    theta[0, BASE] = control
    theta[0, EFFECT] = treat - problem.coupled * control
    return local_maximum(problem, theta)


def worst_and_spaced(points: Floats, fitted: Floats) -> Floats:
    """Choose the points of the studies that fit worst, and evenly spaced ones of the rest."""
    if len(points) <= CANDIDATES:
        return points
    worst = fitted.argsort(kind="stable")
    half = CANDIDATES // 2
    return points[np.concatenate([worst[:half], worst[half :: 2 * len(points) // CANDIDATES]])]


class Search:
    """This finds the best fits with 1, 2, … components, as they are asked for."""

    def __init__(self, problem: Problem, *, by_arm: bool = False) -> None:
        self.problem = problem
        # Slopes multiply the local maxima. So do arms that are classed apart, and there the way to
        # the best one can pass close by another.
        self.effort = (3 if by_arm else 1) * (1 if len(problem.role) == SLOPES else 3)
        self._clear_gain = math.inf if by_arm else CLEAR_GAIN
        # Where a study lies depends on a fit's shared effect and slopes.
        self._points_move = len(problem.role) > SLOPES or problem.role[EFFECT] != OWN
        self._points: Floats | None = None
        self.spread = 0.0
        if self._points_move:
            effects = problem.centre[:, TREAT] - problem.centre[:, CONTROL]
            self.spread = float(abs(effects - effects.sum() / problem.k).sum() * 1.25 / problem.k)
        self.pools = [[single_point(problem)]]
        self.exhausted = OWN not in problem.role[BASE:].tolist()

    def best(self, components: int) -> Maximum:
        """Return the highest maximum found with at most this many components."""
        while len(self.pools) < components and not self.exhausted:
            self._extend()
        return self.pools[min(components, len(self.pools)) - 1][0]

    def __iter__(self) -> Iterator[Maximum]:
        """Yield the best fit of each size, until a further component adds nothing."""
        size = 1
        while len(self.best(size).theta) == size:
            yield self.best(size)
            size += 1

    def _extend(self) -> None:
        problem = self.problem
        smaller = self.pools[-1]
        theta = smaller[0].theta
        _, sums, fitted = classify(problem, theta)
        points = self._candidates(theta, fitted)
        parents = smaller[: PARENTS * self.effort]
        starts = [additions(problem, theta, fitted, points, ADDITIONS * self.effort)]
        starts += [self._additions(parent, points) for parent in parents[1:]]
        starts.append(splits(problem, theta, sums))
        pool = self._exchange(self._explore_with_scattered(starts, points), parents, points)
        best = local_maximum(problem, pool[0].theta, damping=LIGHT_DAMPING)
        if best.value < self.pools[-1][0].value + 10 * SAME:
            best = max(best, self._from_peaks(self.pools[-1][0]), key=lambda each: each.value)
        if best.value < self.pools[-1][0].value + DISTINCT or has_coincident_points(
            problem, best.theta
        ):
            self.exhausted = True
        else:
            self.pools.append([best, *pool[1:]])

    def _candidates(self, theta: Floats, fitted: Floats) -> Floats:
        """Offer studies' modes as places for a new component. `fitted` are theta's `divisors`."""
        if self._points is None or self._points_move:
            self._points = study_modes(self.problem, theta[theta[:, WEIGHT].argmax()]).points
        return worst_and_spaced(self._points, fitted)

    def _additions(self, parent: Maximum, points: Floats) -> Floats:
        fitted = classify(self.problem, parent.theta).divisors
        if self._points_move:
            points = self._candidates(parent.theta, fitted)
        return additions(self.problem, parent.theta, fitted, points, ADDITIONS * self.effort)

    def _explore_with_scattered(self, grown: list[Floats], points: Floats) -> list[Maximum]:
        problem = self.problem
        size = len(self.pools) + 1
        # Starts are cheap for few studies, which is where a single study's class makes separate
        # maxima.
        count = min(SCATTERED + 128 // problem.k, 20) * self.effort**2
        in_stages = self.effort == 1 and size <= FEW_COMPONENTS
        first = math.ceil(count / 4) if in_stages else count
        pool = self._explore([*grown, scattered(problem, points, first, size, self.spread)])
        if in_stages and pool[0].value < -POOR_FIT * problem.arms * problem.size:
            further = scattered(problem, points, 2 * count, size, self.spread)[first:]
            return self._widened(pool, [further])
        return pool

    def _explore(self, starts: list[Floats]) -> list[Maximum]:
        enough = self.pools[-1][0].value + self._clear_gain
        return explore(self.problem, np.concatenate(starts), enough)

    def _widened(self, pool: list[Maximum], starts: list[Floats]) -> list[Maximum]:
        """Add these starts' maxima. The best fit goes first, so that repeats of it stop early."""
        return ranked(pool + self._explore([pool[0].theta[None], *starts]))

    def _exchange(self, pool: list[Maximum], tried: list[Maximum], points: Floats) -> list[Maximum]:
        """Take each component out of the best fit, and put another in."""
        problem = self.problem
        before = -np.inf
        while len(pool[0].theta) > 2 and pool[0].value > before + SAME:
            before = pool[0].value
            reduced = explore(problem, removals(pool[0].theta))
            if reduced[0].value > self.pools[-1][0].value + SAME:
                self.pools[-1].insert(0, local_maximum(problem, reduced[0].theta))
            fresh = [
                each for each in reduced if all(abs(each.value - old.value) > SAME for old in tried)
            ]
            if fresh := fresh[: PARENTS * self.effort]:
                pool = self._widened(pool, [self._additions(parent, points) for parent in fresh])
                tried = tried + fresh
        return pool

    def _from_peaks(self, parent: Maximum) -> Maximum:
        """Return the best fit with a point added at a peak of the gradient function.

        This is the last resort, when the other starts have gained next to nothing.
        """
        problem = self.problem
        if problem.precision > 0 or (problem.role[SLOPES:] == OWN).any():
            return parent
        points, heights, fitted = peaks(problem, parent.theta)
        rising = np.ascontiguousarray(points[heights > 1e-6])
        if len(rising) == 0:
            return parent
        starts = additions(problem, parent.theta, fitted, rising, ADDITIONS)
        grown = [local_maximum(problem, reweighted(problem, start)) for start in starts]
        return max([parent, *grown], key=lambda each: each.value)
