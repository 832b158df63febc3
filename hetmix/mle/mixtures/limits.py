"""Profile-likelihood limits of the mean effect and of τ, over all mixtures of a given size.

Such a profile has many branches. The one that reaches furthest often has a light component far from
the others, which no study demands but which the data cannot exclude.
"""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.profile import ProfilePoint
from hetmix.mle.mixtures.problem import BASE, EFFECT, WEIGHT, Problem
from hetmix.mle.mixtures.profile import RELATIVE_STRENGTH, constrained_maxima, follow_profile
from hetmix.mle.mixtures.quantities import SPREAD, Goal, quantities
from hetmix.mle.mixtures.search import MANY_POINTS, Maximum

# An outlier takes its risk from each of at most so many components.
MOST_SOURCES = 4


def outermost(
    problem: Problem,
    goal: Goal,
    top: Maximum,
    others: list[Floats],
    floor: float,
    sign: int,
    scale: float,
) -> ProfilePoint:
    """Follow the profile from the maximum, then from other starts while one gets further."""
    (estimate,) = quantities(problem, goal, top.theta[None])
    peak = ProfilePoint(top.theta, estimate, top.value)
    alone = goal.kind == SPREAD and len(top.theta) == 1
    limit = peak if alone else follow_profile(problem, goal, peak, peak, floor, sign, scale)
    while others and math.isfinite(limit.at):
        distance = max(abs(limit.at - peak.at), 1e-3 * scale) if limit is not peak else scale
        strength = RELATIVE_STRENGTH * 2 * (top.value - floor) / distance**2
        # The penalty gives way a little, so the starts settle about at the limit so far.
        target = limit.at + sign * distance * (0.5 if limit is peak else 0.1)
        target = max(target, 0.0) if goal.kind == SPREAD else target
        rivals = [
            rival
            for starts in others
            for rival in constrained_maxima(problem, goal, starts.copy(), target, strength)
        ]
        rival = max(rivals, key=lambda each: each.value - 0.5 * each.slope**2 / strength)
        falls_short = limit is not peak and sign * rival.at < sign * limit.at - 0.1 * distance
        if rival.value < floor + 0.01 or falls_short:
            break
        reached = follow_profile(problem, goal, rival, peak, floor, sign, distance)
        if sign * (reached.at - limit.at) < 0.01 * distance:
            return max(limit, reached, key=lambda each: sign * each.at)
        limit = reached
    return limit


def with_outlier(problem: Problem, theta: Floats, offsets: list[float]) -> Floats:
    """Make starts that add a light component at two distances along each offset from the mean.

    It takes the higher arm's risk of one of a few components, since rare events leave the lower arm
    free to fall.
    """
    weights = np.exp(theta[:, WEIGHT])
    two_arms = problem.arms == 2
    higher = theta[:, BASE] + np.maximum(theta[:, EFFECT], 0)
    shifts = np.outer([0.7, 2.0], offsets).ravel()
    ranked = [higher.argmin(), higher.argmax(), *np.argsort(-weights, kind="stable")]
    most = MOST_SOURCES if two_arms and len(theta) <= MANY_POINTS else 1
    sources = np.repeat(list(dict.fromkeys(ranked))[:most], len(shifts))
    starts = np.array([np.vstack([theta, theta[source]]) for source in sources])
    share = 1 / (problem.k + 2)
    starts[:, :-1, WEIGHT] += math.log1p(-share)
    starts[:, -1, WEIGHT] = math.log(share)
    mean = weights @ theta[:, EFFECT] / weights.sum()
    starts[:, -1, EFFECT] = mean + np.resize(shifts, len(sources))
    starts[:, -1, BASE] = two_arms * (higher[sources] - np.maximum(starts[:, -1, EFFECT], 0))
    return starts
