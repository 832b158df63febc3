"""Quadrature rules, and how a study's integral gets its nodes.

A rule is chosen by the integrand's *width*: the posterior standard deviation of the predictor. The
narrower it is, the closer to normal, and the fewer Gauss-Hermite nodes it needs. A wide integrand,
typically a normal density cut off by an arm without events, would need hundreds. It gets the
trapezoidal rule, which converges geometrically on such functions.

There are two settings. `accurate_rules` serve a maximum, to about 1e-6 in a study's
log-likelihood. `COARSE` serves a sampler, to about 1e-3, and is several times quicker.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import helper, inlined

SINGLE_NODE = 0
TRAPEZOID = -1
# The last axis of `Rules.table`. A rule's limits stand beside its first node.
NODE, WEIGHT, WIDEST, MOST_SKEWED = range(4)

# The largest width for each number of nodes.
WIDTHS = {5: 0.06, 7: 0.16, 9: 0.25, 11: 0.31, 13: 0.37}
SPACING = 1.05
# Away from its focus, the steps of a stretched trapezoidal rule grow by e in this many steps.
STRETCH = 7.0
# After so many such factors the steps are even, to machine precision.
EVEN = 25.0


class Rules(NamedTuple):
    table: Floats  # by Gauss-Hermite rule, its nodes from 0 upward; a weight of 0 ends them
    spacing: float  # of the trapezoidal rule, in standard deviations
    max_step: float  # its longest step in a predictor, which resolves the cut-off of an arm
    depth: float  # it stops where the log-integrand is this far below its peak
    tolerance: float  # how closely modes are found, in standard deviations
    refits_mode: bool  # whether the mode in z₂ is found anew at each z₁, or taken to move linearly


def _table(widths: dict[int, float], skews: dict[int, float] | None = None) -> Floats:
    table = np.zeros((len(widths) + 1, max(widths) // 2 + 2, 4))
    for rule, count in enumerate((1, *widths)):
        nodes, weights = (half[count // 2 :] for half in hermegauss(count))
        table[rule, : len(nodes), NODE] = nodes
        table[rule, : len(nodes), WEIGHT] = weights * np.exp(nodes**2 / 2)
        table[rule, 0, WIDEST] = widths.get(count, 0.0)
        table[rule, 0, MOST_SKEWED] = (skews or {}).get(count, math.inf)
    return table


COARSE = Rules(
    _table({3: 0.3, 5: 0.36, 7: 0.52}, skews={3: 0.025}),
    spacing=1.35,
    max_step=0.9,
    depth=10.5,
    tolerance=0.03,
    refits_mode=False,
)


@cache
def accurate_rules(refinement: int = 0) -> Rules:
    """Make the rules for maximum likelihood. Each refinement adds nodes to every rule."""
    table = _table({count + 4 * refinement: width for count, width in WIDTHS.items()})
    spacing = SPACING * 0.75**refinement
    return Rules(table, spacing, max_step=spacing / 2, depth=21.0, tolerance=0.02, refits_mode=True)


@cache
def fixed_rules(count: int) -> Rules:
    """Make one Gauss-Hermite rule for every integral, with exact modes for a smooth result."""
    table = _table({count: math.inf})
    return Rules(table, spacing=0.0, max_step=0.0, depth=0.0, tolerance=0.0, refits_mode=True)


class Axis(NamedTuple):
    """How one of the two integrals is taken."""

    rule: int
    scale: float  # the SD of a Gauss-Hermite rule, or the trapezoid's step


@inlined
def axis_for(rules: Rules, precision: float, loading: float) -> Axis:
    """Choose the rule for an axis on which a unit step moves a predictor by `loading`."""
    sd = 1 / math.sqrt(precision)
    width = loading * sd
    # The prior is normal, so only the likelihood's part of the precision can skew the integrand.
    skew = width * (1 - 1 / precision)
    for rule in range(1, len(rules.table)):
        if not (width > rules.table[rule, 0, WIDEST] or skew > rules.table[rule, 0, MOST_SKEWED]):
            return Axis(rule, sd)
    return Axis(TRAPEZOID, trapezoid_step(rules, precision, loading))


@inlined
def node_of(rules: Rules, axis: Axis, j: int) -> tuple[float, float]:
    """Return the j-th node's distance from the mode, and its weight."""
    if axis.rule == TRAPEZOID:
        return j * axis.scale, axis.scale
    table = rules.table
    return axis.scale * table[axis.rule, j, NODE], axis.scale * table[axis.rule, j, WEIGHT]


@inlined
def trapezoid_step(rules: Rules, precision: float, loading: float) -> float:
    """Return a step that is short enough to resolve both the peak and an arm's cut-off."""
    return 1 / math.sqrt(precision / rules.spacing**2 + (loading / rules.max_step) ** 2)


@helper
def stretched(position: float, fine: float, coarse: float) -> tuple[float, float]:
    """Return a node's distance from the focus and weight, as steps grow from `fine` to `coarse`."""
    log_sine = abs(position) / STRETCH + math.log(fine / coarse)
    if log_sine > EVEN:
        return math.copysign(STRETCH * coarse * log_sine, position), coarse
    growth = math.exp(position / STRETCH)
    ratio = 0.5 * fine / coarse
    sine = ratio * (growth - 1 / growth)
    weight = coarse * ratio * (growth + 1 / growth) / math.sqrt(1 + sine * sine)
    return STRETCH * coarse * math.asinh(sine), weight


@inlined
def stretched_position(distance: float, fine: float, coarse: float) -> float:
    """Invert `stretched`: return the position among the nodes of a distance from the focus."""
    if abs(distance) > EVEN * STRETCH * coarse:
        return math.copysign(abs(distance) / coarse - STRETCH * math.log(fine / coarse), distance)
    return STRETCH * math.asinh(math.sinh(distance / (STRETCH * coarse)) * coarse / fine)
