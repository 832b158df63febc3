"""Summing a smooth density over an even lattice, and only where it is not negligible.

The trapezoidal rule is exact to many digits once a step is shorter than the density's standard
deviation. So each sum measures that from its own values, and is repeated with a finer step if
need be.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints

# A node this far below the top, in log-density, is negligible.
DEPTH = 13.0
# A step may be at most the square root of this many standard deviations.
COARSEST = 0.85
MOST_NODES = 20_000


class Walk(NamedTuple):
    nodes: Ints  # in order; there may be gaps between separate modes
    values: Floats  # the log-density there

    @property
    def coarseness(self) -> float:
        """(step / SD)², as the mean second difference of the log-density."""
        inner = self.nodes[2:] - self.nodes[:-2] == 2
        if not inner.any():
            return 0.0
        bend = np.abs(self.values[2:] - 2 * self.values[1:-1] + self.values[:-2])[inner]
        heights = self.values[1:-1][inner]
        weights = np.exp(heights - heights.max())
        return float(bend @ weights / weights.sum())


def walk(
    log_density: Callable[[list[int]], Iterable[float]],
    seeds: list[int],
    floor: float = -math.inf,
    *,
    block: int = 1,
    ends: tuple[float, float] = (-math.inf, math.inf),
) -> Walk:
    """Climb from each local maximum among the seeds, then spread out until the density fades.

    Nodes below `floor` are negligible whatever the top is. `block` nodes are asked for at a time,
    and `ends` are the first and last node that exist.
    """
    known: dict[int, float] = {}

    def ask(nodes: Iterable[int]) -> None:
        new = [
            node
            for node in dict.fromkeys(nodes)
            if node not in known and ends[0] <= node <= ends[1]
        ]
        if new:
            known.update(zip(new, log_density(new), strict=True))

    def height(node: int) -> float:
        return known.get(node, -math.inf)

    def climb(node: int) -> int:
        stride = 1
        while True:
            ask((node - stride, node + stride))
            best = max(node, node - stride, node + stride, key=height)
            if best == node and stride == 1:
                return node
            stride = max(stride // 4, 1) if best == node else 2 * stride
            node = best

    ask(seeds)
    heights = [-math.inf, *map(height, seeds), -math.inf]
    triples = zip(seeds, heights, heights[1:], heights[2:], strict=False)
    peaks = {climb(seed) for seed, before, own, after in triples if before < own >= after}
    floor = max(floor, max(known.values()) - DEPTH)
    kept = set(peaks)
    for peak in peaks:
        for side in (-1, 1):
            node = peak
            while height(node) > floor and len(known) < MOST_NODES:
                node += side
                if node not in known:
                    ask(range(node, node + side * block, side))
                kept.add(node)
    nodes = sorted(kept & known.keys())
    return Walk(np.array(nodes), np.array([known[node] for node in nodes]))
