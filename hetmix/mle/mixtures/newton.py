"""Damped Newton ascent to the nearest maximum, which may lie at an edge.

Two things make it quick where EM crawls. The damping is the complete-data information, so that
heavy damping gives an EM-like step and none gives Newton's. And a parameter that can reach an edge
moves on the scale u = exp(±η/2), on which the edge is an ordinary point, u = 0, that Newton's
method reaches quadratically.
"""

import math
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import (
    TERMS_BETWEEN_CHECKS,
    heed_interrupt_at,
    helper,
    in_place,
    inlined,
)
from hetmix.mle.mixtures.cholesky import find_band, solve_definite
from hetmix.mle.mixtures.likelihood import add_log_gradient, add_loglik
from hetmix.mle.mixtures.matrices import BANDED, GRADIENT_ROW, INFORMATION, clear, copy_into
from hetmix.mle.mixtures.problem import BASE, BOTH_EDGES, LOW_EDGE, SLOPES, WEIGHT, Problem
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
HEAVY_DAMPING = 0.03
LIGHT_DAMPING = 1e-7
LEAST_DAMPING = 1e-9
MOST_DAMPING = 1e9
# A gain below this may be lost in the value's rounding. Such a step is trusted, as the gradient is
# the more accurate.
ROUNDING_GAIN = 1e-7
# A start that comes this near to a known maximum, in squared standard errors and in log-likelihood,
# is taken to end there.
RADIUS = 0.5
# A step may promise this share more than is there.
OVERSHOOT = 0.3


@inlined
def objective(problem: Problem, goal: Goal, theta: Floats, work: Workspace, sums: Floats) -> float:
    """Return the goal's objective, with any penalty, and put its derivatives in `sums`."""
    clear(sums)
    if goal.kind == GRADIENT:
        return add_log_gradient(problem, theta, goal.vector, work, sums)
    value = add_loglik(problem, theta, work, sums)
    if problem.precision > 0:
        value += add_penalty(theta, problem.role, work.position, problem.precision, sums)
    if goal.kind != LOGLIK:
        value += add_constraint(theta, problem.role, work.position, goal, work.quantity_sums, sums)
    return value


@inlined
def choose_sides(problem: Problem, theta: Floats, index: Ints, side: Floats) -> None:
    """Mark the edge that each parameter is nearer to: -1, +1, or 0 if it has none."""
    for s in range(len(theta)):
        for column in range(theta.shape[1]):
            if index[s, column] >= 0:
                edge = problem.edge[column]
                high = edge == BOTH_EDGES and theta[s, column] > problem.pivot[column]
                side[index[s, column]] = 1.0 if high else -1.0 if edge >= LOW_EDGE else 0.0


@inlined
def solve_damped(
    sums: Floats,
    side: Floats,
    damping: float,
    ridge: float,
    root: Floats,
    places: Ints,
    step: Floats,
) -> float:
    """Solve the damped Newton equations. Return the predicted gain, or -1 if indefinite."""
    free = len(step)
    for j in range(free):
        # The change of scale from η to u adds this to the curvature.
        extra = 0.5 * side[j] * sums[free, j]
        root[j, j] = abs(sums[j, j] + extra) + damping * (sums[free + 1, j] + abs(extra)) + ridge
        step[j] = sums[free, j]
    return solve_definite(sums, root, places, step)


@inlined
def step_to_predictors(sums: Floats, side: Floats, may_jump: bool, step: Floats) -> bool:
    """Carry the step from the scale u back to η, and tell whether it jumps out of an edge."""
    free = len(step)
    jumps = False
    for j in range(free):
        if side[j] == 0:
            continue
        inward = -side[j] * sums[free, j]
        information = sums[free + 1, j]
        at_edge = inward > RIDGE and inward + information < 1e-4
        if may_jump and at_edge and sums[j, j] > 0.9 * inward:
            # So near the edge the gradient is proportional to u², and too small to show what is to
            # be gained.
            step[j] = -side[j] * min(math.log(1e-3 / (inward + information)), 8.0)
            jumps = True
        else:
            step[j] = -2 * side[j] * math.log(max(1 - 0.5 * side[j] * step[j], 0.05))
    return jumps


@inlined
def move(problem: Problem, theta: Floats, index: Ints, step: Floats, trial: Floats) -> None:
    for s in range(len(theta)):
        for column in range(theta.shape[1]):
            has_edge = column == WEIGHT or problem.edge[column] >= LOW_EDGE
            limit = 8.0 if has_edge else problem.max_step
            change = step[index[s, column]] if index[s, column] >= 0 else 0.0
            trial[s, column] = theta[s, column] + min(max(change, -limit), limit)


@helper
def propose(
    problem: Problem,
    theta: Floats,
    sums: Floats,
    damping: float,
    may_jump: bool,
    work: Workspace,
) -> tuple[float, float, bool]:
    """Step to `work.trial`. Return the predicted gain, the damping used, and whether it jumps."""
    free = sums.shape[1]
    ridge = RIDGE if problem.max_step < np.inf else 1e-100
    side = work.root[free]
    step = work.root[free + 1]
    choose_sides(problem, theta, work.position, side)
    find_band(sums, work.places)
    while True:
        gain = solve_damped(sums, side, damping, ridge, work.root, work.places, step)
        if not (gain < 0 and damping < MOST_DAMPING):
            break
        damping = max(4 * damping, 1e-8)
    jumps = step_to_predictors(sums, side, may_jump, step)
    move(problem, theta, work.position, step, work.trial)
    return gain, damping, jumps


@helper
def distance_to(known: Floats, theta: Floats, index: Ints, information: Floats) -> float:
    """Sum the squared distances, in standard errors, of each component to the nearest known one."""
    total = 0.0
    for s in range(len(theta)):
        nearest = np.inf
        for t in range(len(known)):
            squares = 0.0
            for column in range(BASE, theta.shape[1]):
                if index[s, column] >= 0:
                    apart = theta[s, column] - known[t, column]
                    squares += information[index[s, column]] * apart * apart
            nearest = min(nearest, squares)
        total += nearest
    return total


def maximise_all(
    problem: Problem,
    goal: Goal,
    starts: Floats,
    tolerance: float,
    most: int,
    first_damping: float,
    enough: float = math.inf,
) -> Floats:
    """Move each start, in place, to its local maximum.

    Return each one's value and the gain that an EM step would add. Once a maximum above `enough` is
    known, a start that is about to end where an earlier one did is given up, with the value -inf.
    """
    work = workspace(problem, starts.shape[1])
    settings = tolerance, most, first_damping, enough
    if work.root.shape[1] < BANDED:
        return _run(problem, goal, work, starts, settings)
    # With neighbours side by side, the Hessian is a band.
    order = starts[0, :, BASE + starts[0, :, BASE:SLOPES].std(axis=0).argmax()].argsort()
    thetas = starts.take(order, axis=1)
    goal = goal._replace(component=int(order.argsort()[goal.component]))
    outcome = _run(problem, goal, work, thetas, settings)
    starts[:, order] = thetas
    return outcome


def derivatives(problem: Problem, goal: Goal, theta: Floats) -> tuple[float, Floats]:
    """Return the objective at theta and its derivatives, from an iteration of no steps."""
    work = workspace(problem, len(theta))
    outcome = _run(problem, goal, work, theta[None].copy(), (0.0, 0, 0.0, 0.0))
    return float(outcome[0, 0]), work.trial_sums.copy()


def _run(problem: Problem, goal: Goal, work: Workspace, starts: Floats, settings: Any) -> Floats:
    outcome = np.empty((len(starts), 2))
    _iterate((tuple(problem), tuple(goal), tuple(work)), starts, settings, outcome)
    return outcome


@in_place
def _iterate(fields: Any, starts: Floats, settings: Any, outcome: Floats) -> None:
    """Run Newton's iteration from each start. `settings` are `maximise_all`'s last arguments."""
    tolerance, most, first_damping, enough = settings
    problem = Problem(*fields[0])
    goal = Goal(*fields[1])
    work = Workspace(*fields[2])
    index, _, _, sums, trial_sums, _, _, trial, _ = work
    period = 1 + TERMS_BETWEEN_CHECKS // (len(problem.centre) * starts.shape[1])
    turns = np.int64(0)
    highest = -np.inf
    for number in range(len(starts)):
        theta = starts[number]
        copy_into(theta, trial)
        value = gain = 0.0
        damping = first_damping
        relaxation = 0.1
        steps = failed_jumps = 0
        jumps = done = may_correct = False
        # One evaluation a turn: of the start, of a step, or of a correction after a step.
        while True:
            heed_interrupt_at(turns, period)
            turns = turns + 1
            reached = objective(problem, goal, trial, work, trial_sums)
            if may_correct and reached < value + 0.25 * gain:
                # The step has left a curved ridge. A short second step often returns to it,
                # further along.
                may_correct = False
                short = max(100 * damping, 1e-4)
                propose(problem, trial, trial_sums, short, failed_jumps < 0, work)
                continue
            slack = 1e-10 + 1e-13 * abs(value) if gain < ROUNDING_GAIN else 0.0
            if steps == 0 or reached >= value - slack:
                if steps > 0 and (reached - value > 0.5 * gain or gain < ROUNDING_GAIN):
                    damping = max(damping * relaxation, LEAST_DAMPING)
                    relaxation = max(0.6 * relaxation, 0.1)
                copy_into(trial, theta)
                value = reached
                sums, trial_sums = trial_sums, sums
            else:
                damping = 6 * damping
                relaxation = 0.4
                failed_jumps = failed_jumps + jumps
            if done or damping > MOST_DAMPING or steps == most:
                break
            steps = steps + 1
            gain, damping, jumps = propose(problem, theta, sums, damping, failed_jumps < 2, work)
            done = gain < tolerance * (1.0 if damping < 1e-3 else 0.01) and not jumps
            if gain < 0 or (done and tolerance > ROUNDING_GAIN):
                break
            for earlier in range(number if highest > enough and not jumps else 0):
                if (
                    -OVERSHOOT * gain < outcome[earlier, 0] - value - gain < RADIUS
                    and distance_to(starts[earlier], trial, index, sums[INFORMATION]) < RADIUS
                ):
                    value = -np.inf
            if value == -np.inf:
                break
            may_correct = gain > ROUNDING_GAIN and damping < 0.01
        outcome[number, 0] = value if value == value else -np.inf
        highest = max(highest, outcome[number, 0])
        outcome[number, 1] = remaining_gain(sums)


@inlined
def remaining_gain(sums: Floats) -> float:
    gain = 0.0
    for j in range(sums.shape[1]):
        curvature = sums[INFORMATION, j] + abs(sums[j, j]) + abs(sums[GRADIENT_ROW, j]) + 1e-100
        gain += 0.5 * sums[GRADIENT_ROW, j] ** 2 / curvature
    return gain
