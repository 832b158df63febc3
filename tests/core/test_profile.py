"""Following a profile to its limit, on profiles whose limit is known."""

import math

import pytest

from hetmix.core.profile import ProfilePoint, profile_limit

FLOOR = -1.92


def height(at):
    """A profile that flattens, and meets the floor at √(e^1.92 - 1)."""
    return ProfilePoint(None, at, -math.log1p(at * at), -2 * at / (1 + at * at))


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("unlucky", [None, 0, 1, 2])
def test_one_lesser_maximum_does_not_cut_the_limit_short(side, unlucky):
    calls = []

    def maximise(wanted, inside, latest):
        calls.append(wanted)
        point = height(wanted)
        return point._replace(value=point.value - 2) if len(calls) - 1 == unlucky else point

    peak = height(0.0)
    limit = profile_limit(maximise, peak, peak, FLOOR, side=side, first_step=1.0, boundless=20)
    assert limit.at == pytest.approx(side * math.sqrt(math.expm1(-FLOOR)), abs=1e-3)
    assert len(calls) < 15
