"""The profile likelihood of a mixture, along a quantity that is no parameter of its own.

The quantity is held near a target by a quadratic penalty. Wherever the penalised maximum settles
is an exact point of the profile, and the penalty's slope is the profile's slope there.
"""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.profile import ProfilePoint, distance_to, profile_limit
from hetmix.mle.mixtures.newton import BOLD, CAUTIOUS, climb_all
from hetmix.mle.mixtures.problem import Problem
from hetmix.mle.mixtures.quantities import LOG_ODDS, SPREAD, Goal, quantities
from hetmix.mle.mixtures.search import MANY_POINTS

# The penalty's curvature, in units of the curvature that a parabolic profile would have.
STIFF = 12.0
ACCURACY = 1e-5
# For counts, a limit this far from 0 on the log scale is an infinite one.
BOUNDLESS = 20.0


def constrained_maxima(
    problem: Problem, goal: Goal, starts: Floats, target: float, stiffness: float
) -> list[ProfilePoint]:
    """The profile's points near the target, one from each start. The starts are overwritten."""
    goal = goal._replace(target=target, stiffness=stiffness)
    damping = CAUTIOUS if starts.shape[1] <= MANY_POINTS else BOLD
    values = climb_all(problem, goal, starts, ACCURACY, 100, damping)[:, 0].tolist()
    reached = quantities(problem, goal, starts)
    return [
        ProfilePoint(
            theta, at, value + 0.5 * stiffness * (at - target) ** 2, stiffness * (at - target)
        )
        for theta, at, value in zip(starts, reached, values, strict=True)
    ]


def follow(
    problem: Problem,
    goal: Goal,
    start: ProfilePoint,
    peak: ProfilePoint,
    floor: float,
    side: int,
    scale: float,
) -> ProfilePoint:
    """From a start above the floor, where the profile meets it. `scale` guesses the distance."""
    deviance = 2 * (peak.value - floor)
    if goal.kind == SPREAD and side < 0 and len(peak.state) > MANY_POINTS:
        # At τ = 0 so many points would have to merge, which is a very long climb.
        scale = min(scale, max(peak.at / 2, 1e-3 * scale))
    stiff = STIFF
    calls = 0

    def maximise(wanted: float, inside: ProfilePoint, latest: ProfilePoint) -> ProfilePoint:
        nonlocal stiff, calls
        distance = distance_to(wanted, peak, inside, scale)
        stiffness = stiff * deviance / distance**2
        # The profile's own slope holds the maximum back from the target, so aim beyond.
        slope = abs(latest.slope) if abs(latest.value - floor) < 1 else deviance / distance
        target = wanted + side * slope / stiffness
        (found,) = constrained_maxima(problem, goal, inside.state[None].copy(), target, stiffness)
        calls += 1
        if calls > 2 and abs(found.at - wanted) > 0.3 * abs(latest.at - wanted):
            # The maximum has slipped over a stretch where the profile curves upward.
            stiff = min(3 * stiff, 1e4)
        return found

    on_log_scale = problem.reach < np.inf or goal.kind == LOG_ODDS
    return profile_limit(
        maximise,
        start,
        peak,
        floor,
        side=side,
        first_step=scale,
        boundless=BOUNDLESS if on_log_scale else side * peak.at + 1e4 * scale,
        outside=0.0 if goal.kind == SPREAD and side < 0 else side * math.inf,
    )
