"""The sum of a smooth posterior over nested lattices, only where it is not negligible.

A model names its axes, such as shape, τ and mean. Each node of one axis carries a *line*: an even
lattice along the next axis, with its own range and step. All the lines of an axis are explored
together, in rounds, so that the likelihood is asked for thousands of nodes at a time.

The trapezoidal rule is exact to many digits once a step is shorter than the density's standard
deviation. Each line measures that from its own values, and is summed again with a shorter step if
need be.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import compiled
from hetmix.models.priors.densities import Density

# A node is negligible if its log-mass is this far below the largest.
DEPTH = 13.0
# A line's first step, and the longest that is accepted, in standard deviations.
FIRST_STEP, LONGEST_STEP = 0.7, 0.92
MOST_REFINEMENTS = 8
MOST_ROUNDS = 200
MOST_NODES = 1_000_000
# The most nodes by which one end of a line grows in a round.
MOST_AT_ONCE = 16
# Along a line without ends, steps grow by a factor e in this many, so a heavy tail needs few nodes.
STRETCH = 16.0
# Node n of line j has the key j·KEYS + KEYS/2 + n, so that sorted keys run through line after line.
KEYS = 2**32

# The values of the axes so far, by name, with an entry for each node.
Points = dict[str, Any]


class Lines(NamedTuple):
    """An axis along some lines. Its *positions* are scaled so that a step of 1 should do."""

    # From lines and positions to the values there, and their derivatives by the position.
    at: Callable[[Ints, Floats], tuple[Floats, Floats]]
    seed_lines: Ints
    seed_positions: Floats  # where the search for each line's modes begins
    length: float = math.inf  # positions lie between 0 and this, unless it is infinite


class Axis(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def prior(self) -> Density: ...

    def lines(self, outer: Points) -> Lines:
        """Lay out a line for each node of the outer axes."""


class Nodes(NamedTuple):
    """The nodes of one axis. Those of a line stand together, in order."""

    line: Ints  # the node of the previous axis that carries it
    coordinate: Floats  # a line is even in this; if it has ends, this is the position
    step: Floats
    value: Floats
    width: Floats  # the step, on the scale of the values
    log_mass: Floats  # prior times likelihood times volume, summed over the later axes

    def take(self, chosen: Ints) -> "Nodes":
        columns: list[Any] = [column[chosen] for column in self]
        return Nodes(*columns)

    def coordinate_of(self, value: float) -> Floats:
        """Give a value's coordinate on each node's line, if values are linear in the position."""
        sine = np.sinh(self.coordinate / STRETCH)
        scale = STRETCH * self.width / (self.step * np.sqrt(1 + sine**2))
        return STRETCH * np.arcsinh(sine + (value - self.value) / scale)


class Spacing(NamedTuple):
    """Where the nodes of each line stand among the positions of their axis."""

    length: float
    origins: Floats
    steps: Floats

    def place(self, keys: Ints) -> tuple[Floats, Floats, Floats]:
        """Give these nodes' coordinates, their positions, and the positions' derivatives."""
        line = keys // KEYS
        coordinate = (keys % KEYS - KEYS // 2 + 0.5) * self.steps[line]
        if math.isfinite(self.length):
            return coordinate, coordinate, np.ones(len(keys))
        angle = np.clip(coordinate / STRETCH, -60, 60)
        return coordinate, self.origins[line] + STRETCH * np.sinh(angle), np.cosh(angle)

    def keys_at(self, line: Ints, position: Floats) -> Ints:
        """Give the sorted keys of the cells that hold these positions."""
        if not math.isfinite(self.length):
            position = STRETCH * np.arcsinh((position - self.origins[line]) / STRETCH)
        nodes = np.floor(position / self.steps[line]).astype(np.int64)
        return _distinct(line * KEYS + KEYS // 2 + nodes)

    def existing(self, keys: Ints) -> Ints:
        if not math.isfinite(self.length):
            return keys
        position, _, _ = self.place(keys)
        return keys[(position > 0) & (position < self.length)]

    def refined(self, peaks: Ints, in_sds: Floats) -> "Spacing":
        """Centre some lines on these nodes, and shorten their steps, which were so many SDs."""
        line = peaks // KEYS
        _, position, derivative = self.place(peaks)
        origins, steps = self.origins.copy(), self.steps.copy()
        origins[line] = position
        steps[line] *= FIRST_STEP / np.clip(in_sds[line] / derivative, 1, 8)
        if math.isfinite(self.length):
            steps[line] = self.length / np.ceil(self.length / steps[line])
        return Spacing(self.length, origins, steps)


class Lattice(NamedTuple):
    axes: list[Nodes]
    settled: bool  # whether every line that matters was covered, with steps that are short enough


def sum_posterior(
    log_likelihood: Callable[[Points], Floats],
    axes: Sequence[Axis],
    outer: Points,
    log_priors: Floats,
    floor: float = -math.inf,
) -> Lattice:
    """Sum over the axes, at each of the outer points. Log-masses below `floor` are negligible."""
    axis, *inner_axes = axes
    lines = axis.lines(outer)
    spacing = Spacing(lines.length, np.zeros(len(log_priors)), np.ones(len(log_priors)))
    asked = spacing.keys_at(lines.seed_lines, lines.seed_positions)
    rounds: list[list[Nodes]] = []
    # The nodes in use, sorted by key. `source` says where each stands among those of all rounds.
    keys: Ints = np.zeros(0, np.int64)
    source: Ints = np.zeros(0, np.int64)
    heights: Floats = np.zeros(0)
    settled, refinements, lowest = True, 0, floor
    for _ in range(MOST_ROUNDS):
        line = asked // KEYS
        step = spacing.steps[line]
        coordinate, position, by_coordinate = spacing.place(asked)
        value, by_position = lines.at(line, position)
        width = by_position * by_coordinate * step
        log_prior = log_priors[line] + axis.prior.log_density(value) + np.log(width)
        points = {name: column[line] for name, column in outer.items()} | {axis.name: value}
        if inner_axes:
            inner = sum_posterior(log_likelihood, inner_axes, points, log_prior, lowest - 2)
            log_mass = log_sums(inner.axes[0].log_mass, inner.axes[0].line)
        else:
            inner = Lattice([], True)
            log_mass = log_prior + log_likelihood(points)
        settled &= inner.settled and not np.isnan(log_mass).any()
        first = sum(len(each[0].line) for each in rounds)
        rounds.append([Nodes(line, coordinate, step, value, width, log_mass), *inner.axes])
        keys = np.concatenate([keys, asked])
        order = keys.argsort(kind="stable")
        keys = keys[order]
        source = np.concatenate([source, np.arange(first, first + len(asked))])[order]
        heights = np.concatenate([heights, np.fmax(log_mass, -1e100)])[order]
        lowest = max(floor, heights.max() - DEPTH)
        asked = spacing.existing(_next_keys(keys, heights, lowest))
        if len(keys) + len(asked) > MOST_NODES:
            break
        if len(asked):
            continue
        line = keys // KEYS
        in_sds, tops = _steps_in_sds(keys, heights)
        coarse = (in_sds > LONGEST_STEP) & (tops > lowest)
        is_top = heights == np.maximum.reduceat(heights, _starts(line))[line]
        if not coarse.any() or refinements == MOST_REFINEMENTS:
            useful = (heights > lowest - 2) | is_top
            return Lattice(_gathered(rounds, source[useful]), settled and not coarse.any())
        refinements += 1
        # A line begins again from those of its nodes that mattered.
        again = coarse[line] & ((heights > lowest) | is_top)
        _, positions, _ = spacing.place(keys[again])
        spacing = spacing.refined(keys[coarse[line] & is_top], in_sds)
        asked = spacing.keys_at(line[again], positions)
        kept = ~coarse[line]
        keys, source, heights = keys[kept], source[kept], heights[kept]
    return Lattice(_gathered(rounds, source), False)


def log_sums(log_values: Floats, groups: Ints) -> Floats:
    """Give log Σ exp for each run of equal `groups`."""
    return np.logaddexp.reduceat(log_values, _starts(groups))


def _starts(values: Ints) -> Ints:
    """Find where each run of equal values begins."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys)
    return keys[_starts(keys)] if len(keys) else keys


def _next_keys(keys: Ints, heights: Floats, floor: float) -> Ints:
    """Choose the nodes of the next round, in both directions."""
    upward = _beyond_ends(keys, heights, floor)
    downward = -_beyond_ends(-keys[::-1], heights[::-1].copy(), floor)
    return _distinct(np.concatenate([upward, downward]))


@compiled
def _beyond_ends(keys: Ints, heights: Floats, floor: float) -> Ints:
    """Continue upward from each run of nodes that ends above the floor, or at a local maximum.

    A parabola through the run's last nodes predicts how far the density stays above the floor. If
    it rises to a distant peak, the nodes between are skipped.
    """
    new = np.empty(len(keys) * (MOST_AT_ONCE + 1), np.int64)
    count = 0
    for i in range(len(keys)):
        after = keys[i + 1] - keys[i] if i + 1 < len(keys) else KEYS
        if after == 1:
            continue
        before = keys[i] - keys[i - 1] if i > 0 else KEYS
        height = heights[i]
        is_peak = before > KEYS // 2 or height > heights[i - 1]
        is_peak = is_peak and (after > KEYS // 2 or height >= heights[i + 1])
        if not (height > floor or is_peak):
            continue
        curvature = FIRST_STEP**2
        if i > 1 and keys[i] - keys[i - 2] == 2:
            curvature = max(2 * heights[i - 1] - height - heights[i - 2], 0.02)
        peak = (height - heights[i - 1]) / curvature - 0.5 if before == 1 else 0.0
        radius = math.sqrt(max(peak * peak + 2 * (height - floor) / curvature, 0.0))
        first, last = 2, int(min(peak + radius + 1, MOST_AT_ONCE, after - 1))
        if is_peak and (peak > MOST_AT_ONCE or peak > radius + 2):
            # A leap goes at most half way to the next known node, or as far again as the last.
            farthest = min(after // 2, 2 * MOST_AT_ONCE + abs(keys[i] % KEYS - KEYS // 2))
            first = max(int(min(peak, farthest)) - 1, 2)
            last = min(first + 2, after - 1)
        new[count] = keys[i] + 1
        count += 1
        for distance in range(first, last + 1):
            new[count] = keys[i] + distance
            count += 1
    return new[:count]


def _steps_in_sds(keys: Ints, heights: Floats) -> tuple[Floats, Floats]:
    """Give each line's step in standard deviations, and a bound on its largest log-mass.

    The square of that step is the mean second difference of the log-density.
    """
    line = keys // KEYS
    rise, fall = heights[1:-1] - heights[:-2], heights[1:-1] - heights[2:]
    inner, differences, is_peak = np.zeros((3, len(keys)))
    inner[1:-1] = keys[2:] - keys[:-2] == 2
    differences[1:-1] = np.abs(rise + fall) * inner[1:-1]
    is_peak[1:-1] = (rise >= 0) & (fall >= 0)
    # A parabola's vertex stands at most an eighth of that difference above the nearest node.
    bounds = heights + is_peak * differences / 8
    tops = np.maximum.reduceat(bounds, _starts(line))
    weights = np.exp(bounds - tops[line]) * inner
    total, weight = np.bincount(line, weights * differences), np.bincount(line, weights)
    return np.sqrt(total / np.maximum(weight, 1e-300)), tops


def _gathered(rounds: list[list[Nodes]], chosen: Ints) -> list[Nodes]:
    """Join the rounds' nodes, and keep the chosen ones of the first axis with all they carry."""
    result: list[Nodes] = []
    starts = renumbered = np.zeros(0, np.int64)
    for parts in zip(*rounds, strict=True):
        sizes = np.array([len(part.line) for part in parts])
        nodes = Nodes(*map(np.concatenate, zip(*parts, strict=True)))
        if result:
            nodes = nodes._replace(line=renumbered[nodes.line + np.repeat(starts, sizes)])
            chosen = nodes.line.argsort(kind="stable")[np.count_nonzero(nodes.line < 0) :]
        result.append(nodes.take(chosen))
        starts = np.cumsum(sizes) - sizes
        renumbered = np.full(len(nodes.line), -1)
        renumbered[chosen] = np.arange(len(chosen))
    return result
