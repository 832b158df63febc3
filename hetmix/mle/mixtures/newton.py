"""Damped Newton ascent to the nearest maximum, which may lie at an edge.

Two things make it quick where EM crawls. The damping is the complete-data information, so that
heavy damping gives an EM-like step and none gives Newton's. And a parameter that can reach an edge
moves on the scale u = exp(±η/2), on which the edge is an ordinary point, u = 0, that Newton's
method reaches quadratically.
"""

import math

import numpy as np

from hetmix._arrays import Floats, Ints
from hetmix.core.compiling import helper, in_place, inlined
from hetmix.core.interruption import TERMS_BETWEEN_CHECKS, heed_interrupt_at
from hetmix.mle.mixtures.likelihood import add_log_gradient, add_loglik
from hetmix.mle.mixtures.matrices import clear, copy_into, solve_definite
from hetmix.mle.mixtures.problem import BOTH_EDGES, LOW_EDGE, WEIGHT, Problem
from hetmix.mle.mixtures.quantities import (
    GRADIENT,
    LOGLIK,
    Goal,
    add_constraint,
    add_penalty,
)
from hetmix.mle.mixtures.workspace import Workspace, workspace

# Added to the curvature of a parameter that can lose all information, as at an edge.
RIDGE = 1e-13
# The damping of a first step from a rough start, and from one beside its maximum.
CAUTIOUS = 0.03
BOLD = 1e-7
LEAST_DAMPING = 1e-9
MOST_DAMPING = 1e9
# A gain below this may be lost in the value's rounding. Such a step is trusted, as the gradient is
# the more accurate.
UNSEEN = 1e-7


@inlined
def objective(problem: Problem, goal: Goal, theta: Floats, work: Workspace, sums: Floats) -> float:
    """The value to maximise; `sums` receives its derivatives."""
    clear(sums)
    if goal.kind == GRADIENT:
        return add_log_gradient(problem, theta, goal.vector, work, sums)
    value = add_loglik(problem, theta, work, sums)
    if problem.precision > 0:
        value += add_penalty(theta, problem.role, work.position, problem.precision, sums)
    if goal.kind != LOGLIK:
        value += add_constraint(theta, problem.role, work.position, goal, work.pull, sums)
    return value


def derivatives(problem: Problem, goal: Goal, theta: Floats) -> tuple[float, Floats]:
    """The objective and its `sums`."""
    work = workspace(problem, len(theta))
    outcome = np.empty((1, 2))
    _climb_all(problem, goal, theta[None].copy(), 0.0, 0, 0.0, work, outcome)
    return float(outcome[0, 0]), work.trial_sums.copy()


@inlined
def choose_sides(problem: Problem, theta: Floats, index: Ints, side: Floats) -> None:
    """The edge that each parameter is nearer to: -1, +1, or 0 for none."""
    for s in range(len(theta)):
        for column in range(theta.shape[1]):
            if index[s, column] >= 0:
                high = (
                    problem.edge[column] == BOTH_EDGES and theta[s, column] > problem.pivot[column]
                )
                side[index[s, column]] = (
                    1.0 if high else -1.0 if problem.edge[column] >= LOW_EDGE else 0.0
                )


@inlined
def solve_damped(
    sums: Floats, side: Floats, damping: float, ridge: float, root: Floats, step: Floats
) -> float:
    """Return the gain that the step promises, or -1 if the matrix is not definite."""
    free = len(step)
    for j in range(free):
        bend = 0.5 * side[j] * sums[free, j]
        root[j, j] = abs(sums[j, j] + bend) + damping * (sums[free + 1, j] + abs(bend)) + ridge
        step[j] = sums[free, j]
    return solve_definite(sums, root, step)


@inlined
def bend_step(sums: Floats, side: Floats, may_leap: bool, step: Floats) -> bool:
    """Carry the step from the scale u back to η. Return whether a parameter leaps out
    of an edge.
    """
    free = len(step)
    leaps = False
    for j in range(free):
        if side[j] == 0:
            continue
        inward = -side[j] * sums[free, j]
        information = sums[free + 1, j]
        if (
            may_leap
            and inward > RIDGE
            and inward + information < 1e-4
            and sums[j, j] > 0.9 * inward
        ):
            # So near the edge the gradient is proportional to u², and too small to show what is to
            # be gained.
            step[j] = -side[j] * min(math.log(1e-3 / (inward + information)), 8.0)
            leaps = True
        else:
            step[j] = -2 * side[j] * math.log(max(1 - 0.5 * side[j] * step[j], 0.05))
    return leaps


@inlined
def move(problem: Problem, theta: Floats, index: Ints, step: Floats, trial: Floats) -> None:
    for s in range(len(theta)):
        for column in range(theta.shape[1]):
            limit = 8.0 if column == WEIGHT or problem.edge[column] >= LOW_EDGE else problem.reach
            change = step[index[s, column]] if index[s, column] >= 0 else 0.0
            trial[s, column] = theta[s, column] + min(max(change, -limit), limit)


@helper
def propose(
    problem: Problem,
    theta: Floats,
    index: Ints,
    sums: Floats,
    damping: float,
    may_leap: bool,
    scratch: Floats,
    trial: Floats,
) -> tuple[float, float, bool]:
    """Step from theta to `trial`.

    Return the promised gain, the damping that it took, and whether it leaps.
    """
    free = sums.shape[1]
    ridge = RIDGE if problem.reach < np.inf else 1e-100
    side = scratch[free]
    step = scratch[free + 1]
    choose_sides(problem, theta, index, side)
    while True:
        gain = solve_damped(sums, side, damping, ridge, scratch, step)
        if not (gain < 0 and damping < MOST_DAMPING):
            break
        damping = max(4 * damping, 1e-8)
    leaps = bend_step(sums, side, may_leap, step)
    move(problem, theta, index, step, trial)
    return gain, damping, leaps


def climb_all(
    problem: Problem, goal: Goal, starts: Floats, tolerance: float, most: int, first_damping: float
) -> Floats:
    """Move each start, in place, to its maximum.

    Return each one's value and the gain that an EM step would add.
    """
    outcome = np.empty((len(starts), 2))
    work = workspace(problem, starts.shape[1])
    _climb_all(problem, goal, starts, tolerance, most, first_damping, work, outcome)
    return outcome


@in_place
def _climb_all(
    problem: Problem,
    goal: Goal,
    starts: Floats,
    tolerance: float,
    most: int,
    first_damping: float,
    work: Workspace,
    outcome: Floats,
) -> None:
    index, _, _, sums, trial_sums, _, scratch, trial, _ = work
    period = 1 + TERMS_BETWEEN_CHECKS // (len(problem.centre) * starts.shape[1])
    turns = np.int64(0)
    for number in range(len(starts)):
        theta = starts[number]
        copy_into(theta, trial)
        value = gain = 0.0
        damping = first_damping
        easing = 0.1
        steps = failed_leaps = 0
        leaps = done = may_land = False
        # One evaluation a turn: of the start, of a step, or of a landing after a step.
        while True:
            heed_interrupt_at(turns, period)
            turns = turns + 1
            reached = objective(problem, goal, trial, work, trial_sums)
            if may_land and reached < value + 0.25 * gain:
                # The step has run off a bending ridge. A short one from there often lands on it
                # again, further along.
                may_land = False
                short = max(100 * damping, 1e-4)
                propose(problem, trial, index, trial_sums, short, failed_leaps < 0, scratch, trial)
                continue
            slack = 1e-10 + 1e-13 * abs(value) if gain < UNSEEN else 0.0
            if steps == 0 or reached >= value - slack:
                if steps > 0 and (reached - value > 0.5 * gain or gain < UNSEEN):
                    damping = max(damping * easing, LEAST_DAMPING)
                    easing = max(0.6 * easing, 0.1)
                copy_into(trial, theta)
                value = reached
                sums, trial_sums = trial_sums, sums
            else:
                damping = 6 * damping
                easing = 0.4
                failed_leaps = failed_leaps + leaps
            if done or damping > MOST_DAMPING or steps == most:
                break
            steps = steps + 1
            gain, damping, leaps = propose(
                problem, theta, index, sums, damping, failed_leaps < 2, scratch, trial
            )
            done = gain < tolerance * (1.0 if damping < 1e-3 else 0.01) and not leaps
            if gain < 0 or (done and tolerance > UNSEEN):
                break
            may_land = gain > UNSEEN and damping < 0.01
        outcome[number, 0] = value if value == value else -np.inf
        outcome[number, 1] = remaining_gain(sums)


@inlined
def remaining_gain(sums: Floats) -> float:
    free = sums.shape[1]
    gain = 0.0
    for j in range(free):
        gain += (
            0.5
            * sums[free, j] ** 2
            / (sums[free + 1, j] + abs(sums[j, j]) + abs(sums[free, j]) + 1e-100)
        )
    return gain
