"""Each study's chance of a result that passes a boundary, such as that of significance.

Given its true effect θ, that chance rises from 0 to 1 like a cdf. For an estimate it is a normal
cdf. For counts it is the tail of the noncentral hypergeometric distribution given the margins,
which is written here as a mixture of normal cdfs, to within about 0.005. Under normal effects each
of those stays a normal cdf, with τ² added to its variance.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammaln, ndtr, ndtri

from hetmix._runtime.arrays import Flags, Floats
from hetmix.studies.table import Studies, arms

# The mixture has so many curves, whose spread is this share of the whole variance.
CURVES, WITHIN = 9, 0.25
# The tables of a tail sum, in steps from the boundary, and the log odds ratios at which it is
# taken, in standard errors from that of the boundary.
TABLES = np.arange(-24, 24) + 0.5
ODDS_RATIOS = np.linspace(-6, 6, 37)


class Boundary(NamedTuple):
    """A bound on the studies' results, on the side of larger effects."""

    passed: Flags  # by the result that each study had
    locations: Floats  # (studies, curves); infinite if no result passes, or every one does
    scales: Floats  # (studies, curves)
    weights: Floats  # (curves,)

    def chances(self, studies: slice, means: Floats, taus: Floats) -> Floats:
        """Give these studies' chances to pass, with a column for each mean and τ."""
        spread = np.sqrt(self.scales[studies, :, None] ** 2 + taus**2)
        return self.weights @ ndtr((means - self.locations[studies, :, None]) / spread)


def boundary(studies: Studies, measure: str | None, sign: int, z: float) -> Boundary:
    """Give the boundary at which a study's test statistic, times `sign`, reaches z.

    Its effects are also multiplied by `sign`. For counts the test is the score test, which is
    Pearson's χ².
    """
    if studies.kind == "effects":
        error = np.sqrt(studies.variance)[:, None]
        return Boundary(sign * studies.estimate >= z * error[:, 0], z * error, error, np.ones(1))
    y1, n1, y2, n2 = arms(studies)
    if sign < 0:
        y1, n1, y2, n2 = y2, n2, y1, n1
    events, share = y1 + y2, n1 / (n1 + n2)
    variance = events * share * (1 - share)
    fewest, most = np.zeros(studies.k), events
    if studies.kind == "counts":
        variance = variance * (1 - events / (n1 + n2))
        fewest, most = np.maximum(events - n2, 0), np.minimum(events, n1)
    needed = np.ceil(events * share + z * np.sqrt(variance) - 1e-9)
    # A study with only one possible table is never significant, nor of the other sign.
    needed = np.where((variance == 0) & (z > 0), most + 1, needed)
    nodes, weights = hermegauss(CURVES)
    locations = np.repeat(np.where(needed > most, np.inf, -np.inf)[:, None], CURVES, axis=1)
    scales = np.ones(locations.shape)
    between, within = math.sqrt(1 - WITHIN) * nodes, math.sqrt(WITHIN)
    for i in np.flatnonzero((fewest < needed) & (needed <= most)):
        margins = needed[i] - 0.5, events[i], n1[i], n2[i]
        effects, tails = _tails(*margins, of_people=studies.kind == "counts")
        if studies.kind == "counts" and measure == "RR":
            effects = _log_risk_ratios(effects, *margins[1:])
        # Each curve spans the effects at which the tail's probit is one SD from the curve's node.
        low, high = np.interp([between - within, between + within], ndtri(tails), effects)
        locations[i], scales[i] = (high + low) / 2, np.maximum(high - low, 1e-12) / 2
    return Boundary(y1 >= needed, locations, scales, weights / weights.sum())


def _tails(
    bound: float, events: float, n1: float, n2: float, *, of_people: bool
) -> tuple[Floats, Floats]:
    """Give log odds or rate ratios, and the chance at each of over `bound` events in the first arm.

    Where very many tables are likely, the sum takes every so many of them.
    """
    cells = np.array(
        [bound, events - bound, n1 - bound, n2 - events + bound][: 4 if of_people else 2]
    )
    signs = np.array([1, -1, -1, 1])[: len(cells)]
    error = math.sqrt((1 / cells).sum())
    steps = TABLES * max(1 / (3 * error), 1.0)
    tables = cells + steps[:, None] * signs
    possible = (tables > -0.25).all(axis=1)
    steps, tables = steps[possible], tables[possible]
    log_ratios = signs @ np.log(cells) + error * ODDS_RATIOS
    log_weights = log_ratios[:, None] * steps - gammaln(tables + 1).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    tails = np.clip(weights[:, steps > 0].sum(axis=1) / weights.sum(axis=1), 1e-15, 1 - 1e-15)
    return log_ratios - (0.0 if of_people else math.log(n1 / n2)), tails


def _log_risk_ratios(log_odds_ratios: Floats, events: float, n1: float, n2: float) -> Floats:
    """Give the log risk ratios of the tables that have these margins and odds ratios."""
    excess = np.expm1(log_odds_ratios)
    linear = n1 + n2 + excess * (n1 - events)
    risk = 2 * events / (linear + np.sqrt(linear**2 + 4 * n2 * excess * events))
    return log_odds_ratios - np.log1p(excess * risk)
