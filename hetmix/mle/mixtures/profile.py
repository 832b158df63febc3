"""The profile likelihood of a mixture, along a quantity that is no parameter of its own.

The quantity is held near a target by a quadratic penalty. Wherever the penalised maximum settles
is an exact point of the profile, and the penalty's slope is the profile's slope there.
"""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.profile import ProfilePoint, distance_to, profile_limit
from hetmix.mle.mixtures.newton import HEAVY_DAMPING, LIGHT_DAMPING, maximise_all
from hetmix.mle.mixtures.problem import Problem
from hetmix.mle.mixtures.quantities import LOG_ODDS, SPREAD, Goal, quantities
from hetmix.mle.mixtures.search import MANY_POINTS

# The penalty's strength, in units of the curvature that a parabolic profile would have.
RELATIVE_STRENGTH = 12.0
ACCURACY = 1e-5
# For counts, a limit this far from 0 on the log scale is an infinite one.
BOUNDLESS = 20.0


def constrained_maxima(
    problem: Problem, goal: Goal, starts: Floats, target: float, strength: float
) -> list[ProfilePoint]:
    """Find a point of the profile near the target from each start, which is overwritten."""
    goal = goal._replace(target=target, strength=strength)
    damping = HEAVY_DAMPING if starts.shape[1] <= MANY_POINTS else LIGHT_DAMPING
    values = maximise_all(problem, goal, starts, ACCURACY, 100, damping)[:, 0].tolist()
    reached = quantities(problem, goal, starts)
    return [
        ProfilePoint(
            theta, at, value + 0.5 * strength * (at - target) ** 2, strength * (at - target)
        )
        for theta, at, value in zip(starts, reached, values, strict=True)
    ]


def follow_profile(
    problem: Problem,
    goal: Goal,
    start: ProfilePoint,
    peak: ProfilePoint,
    floor: float,
    side: int,
    scale: float,
) -> ProfilePoint:
    """Follow the profile from a start down to the floor. `scale` guesses the distance."""
    deviance = 2 * (peak.value - floor)
    if goal.kind == SPREAD and side < 0 and len(peak.state) > MANY_POINTS:
        # At τ = 0 so many points would have to merge, which is a very long search.
        scale = min(scale, max(peak.at / 2, 1e-3 * scale))
    relative = RELATIVE_STRENGTH
    calls = 0

    def maximise(wanted: float, inside: ProfilePoint, latest: ProfilePoint) -> ProfilePoint:
        nonlocal relative, calls
        distance = distance_to(wanted, peak, inside, scale)
        strength = relative * deviance / distance**2
        # The profile's own slope holds the maximum back from the target, so aim beyond.
        slope = abs(latest.slope) if abs(latest.value - floor) < 1 else deviance / distance
        target = wanted + side * slope / strength
        (found,) = constrained_maxima(problem, goal, inside.state[None].copy(), target, strength)
        calls += 1
        if calls > 2 and abs(found.at - wanted) > 0.3 * abs(latest.at - wanted):
            # The maximum has slipped over a stretch where the profile curves upward.
            relative = min(3 * relative, 1e4)
        return found

    on_log_scale = problem.max_step < np.inf or goal.kind == LOG_ODDS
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
