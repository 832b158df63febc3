"""Profile-likelihood limits: following a profile outward until it falls to a given floor.

The signed root of the deviance is nearly linear in the quantity, so Newton's method on it needs
few steps, and bisection backs it up. How the other parameters are maximised is the caller's affair.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

MOST_STEPS = 80
# A point below the floor may be a lesser maximum. It is retried, at most so often, if to reach it
# the profile would have to fall this many times as steeply as it does.
MOST_RETRIES = 2
TOO_STEEP = 3.0


class ProfilePoint(NamedTuple):
    """This is the profile log-likelihood at one value of a quantity, with its slope."""

    state: Any  # those parameters, in whatever form lets the caller go on from them
    at: float
    value: float
    slope: float = 0.0


# From the wanted value of the quantity, the outermost point known to be above the floor and the
# point found last, to a point of the profile at or near that value.
Maximiser = Callable[[float, ProfilePoint, ProfilePoint], ProfilePoint]


def floor_below(maximum: float, drop: float) -> float:
    """Return the log-likelihood at the limits, which lies `drop` below the maximum.

    A model that misses its studies by 1e8 standard errors has a log-likelihood so large that the
    drop would be lost in rounding. The drop then grows until it shows, which widens the interval.
    """
    return maximum - max(drop, 8 * math.ulp(maximum))


def profile_limit(
    maximise: Maximiser,
    start: ProfilePoint,
    peak: ProfilePoint,
    floor: float,
    *,
    side: int,
    first_step: float,
    boundless: float,
    outside: float | None = None,
    tolerance: float = 0.01,
) -> ProfilePoint:
    """Follow the profile from a start above the floor to where it meets it, on this side (±1).

    A limit that passes side·`boundless` is infinite. `outside` is a value known to lie beyond the
    limit. Within `tolerance` of the floor, one more Newton step is trusted without being checked.
    """
    inside = latest = start
    beyond = certain = side * math.inf if outside is None else outside
    retries = MOST_RETRIES
    wanted = start.at + side * first_step
    for attempt in range(MOST_STEPS):
        if attempt or start.slope:
            wanted = _newton_step(latest, peak, floor, side, wanted)
        steeper = side * (wanted - inside.at) > TOO_STEEP * side * (beyond - inside.at)
        if retries and steeper and latest is inside and beyond != certain:
            beyond = certain
            retries -= 1
        if not side * inside.at < side * wanted < side * beyond:
            bracketed = math.isfinite(beyond)
            wanted = (inside.at + beyond) / 2 if bracketed else inside.at + side * first_step
        elif attempt and abs(latest.value - floor) < tolerance:
            inside = latest._replace(at=wanted)
            break
        distance = distance_to(wanted, peak, inside, first_step)
        latest = maximise(wanted, inside, latest)
        further = side * latest.at > side * inside.at
        if abs(latest.value - floor) < tolerance**2 or (further and latest.value >= floor):
            inside = latest
        elif further:
            beyond = side * min(side * latest.at, side * beyond)
        found = abs(inside.value - floor) < tolerance**2
        converged = abs(beyond - inside.at) < 10 * tolerance**2 * distance
        if found or converged or side * inside.at >= boundless:
            break
    return inside._replace(at=side * math.inf) if side * inside.at >= boundless else inside


def distance_to(wanted: float, peak: ProfilePoint, inside: ProfilePoint, step: float) -> float:
    """Return how far a value lies from the peak, kept away from 0 so that it can divide."""
    return max(abs(wanted - peak.at), 1e-3 * abs(wanted - inside.at), 1e-9 * step)


def _newton_step(
    latest: ProfilePoint, peak: ProfilePoint, floor: float, side: int, wanted: float
) -> float:
    """Take a Newton step on the signed root deviance, to at most thrice the distance so far."""
    goal = math.sqrt(2 * (peak.value - floor))
    root = math.sqrt(max(2 * (peak.value - latest.value), 0.0))
    furthest = 2 * max(abs(latest.at - peak.at), abs(wanted - peak.at))
    falling = -side * latest.slope
    if falling > 0 and root > 0:
        return latest.at + side * min((goal - root) * root / falling, furthest)
    return latest.at + side * math.copysign(furthest, goal - root)
