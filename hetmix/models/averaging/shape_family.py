"""The shapes that `shape_average` weighs, with their prior weights."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from hetmix._text.errors import InputError, check_choice
from hetmix.core.shapes import NormalMixture

standardised = NormalMixture.standardised

# Skewness 1.3, about that of a gamma distribution of shape 2.
_SKEWED = standardised([0.45, 0.42, 0.13], [0.0, 1.15, 3.0], [0.5, 0.8, 1.45])
_SMALL_GROUP = standardised([0.8, 0.2], [0.0, 1.0], [0.17, 0.17])

SHAPES = {
    "normal": standardised([1.0], [0.0], [1.0]),
    "heavy tails": standardised([0.5, 0.45, 0.05], [0.0, 0.0, 0.0], [1.0, 2.0, 5.0]),
    "a few outliers": standardised([0.9, 0.1], [0.0, 0.0], [1.0, 6.0]),
    "skewed down": _SKEWED.mirrored(),
    "skewed up": _SKEWED,
    "two equal groups": standardised([0.5, 0.5], [0.0, 1.0], [0.22, 0.22]),
    "a small group below": _SMALL_GROUP.mirrored(),
    "a small group above": _SMALL_GROUP,
}
# Mirror images weigh the same, so that swapping the arms changes nothing.
PRIOR_WEIGHTS = dict(zip(SHAPES, (0.3, 0.1, 0.2, 0.1, 0.1, 0.06, 0.07, 0.07), strict=True))


def check_shapes(given: Any) -> dict[str, float]:
    """The prior weight of each shape that has one. They sum to 1."""
    if given is None:
        return dict(PRIOR_WEIGHTS)
    if not isinstance(given, Mapping):
        raise InputError("Give the shapes as a dict of prior weights, such as {'normal': 1}.")
    for name, weight in given.items():
        check_choice("shape", name, SHAPES)
        if (
            isinstance(weight, bool)
            or not isinstance(weight, Real)
            or not 0 <= float(weight) < math.inf
        ):
            raise InputError(f"The weight of {name!r} is {weight!r}; give a number of 0 or more.")
    total = sum(given.values())
    if total == 0:
        raise InputError("No shape has any weight; give one a weight above 0, as in {'normal': 1}.")
    return {name: given[name] / total for name in SHAPES if given.get(name)}
