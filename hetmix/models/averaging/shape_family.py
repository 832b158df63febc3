"""The shapes that `shape_average` weighs, with their prior weights."""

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
