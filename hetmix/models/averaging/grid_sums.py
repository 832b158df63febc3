"""The studies' likelihood under a mixture of normal curves, as a product of two matrices.

All the studies' densities stand on one even grid, which is fine enough for the most precise of them
and for the narrowest curve. The trapezoidal rule is then exact to about 1e-8. For many studies that
is several times quicker than `convolution`, and it needs no compiled code.
"""

import math
from collections.abc import Callable

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import TREAT, roughness_of, term_table
from hetmix.core.shapes import NormalMixture
from hetmix.models.averaging.convolution import Convolutions

# The longest step, in the integrand's SDs; and in the predictor, which resolves an arm's cut-off.
SPACING = 1.0
PITCH = 0.45
# How far the grid reaches beyond a curve's mean, in its SDs, if no study pulls it further.
REACH = 6.0
# The number of distinct studies from which a grid pays.
MANY = 400
# On a longer grid `convolution` is quicker, once it is compiled.
MOST_NODES = 1500
MOST_ROUGH_NODES = 50_000
MOST_CELLS = 30_000_000
# Log-densities are cut off here, so that no product is subnormal.
FLOOR = -340.0

# From points of the predictor to each study's log-density, in the shape (points, studies).
LogDensities = Callable[[Floats], Floats]


class GridSums:
    """Grids have steps that are powers of two, and are kept and extended as they are asked for."""

    def __init__(self, studies: Convolutions, log_densities: LogDensities, *, rough: bool) -> None:
        """A `rough` sum lets very narrow curves and very small densities be a little larger."""
        self._log_densities = log_densities
        self._rough = rough
        self._count = len(studies.centre)
        self._precision = 1.2 * float(studies.information.max())
        if not studies.quadratic:
            rate = max(each.rate for each in roughness_of(studies.code, studies.rows))
            self._precision += (rate / PITCH) ** 2
        self._grids: dict[int, tuple[int, Floats]] = {}

    def forget(self) -> None:
        self._grids = {}

    def loglik(
        self, counts: Floats, shape: NormalMixture, means: Floats, tau: float
    ) -> Floats | None:
        """As `convolution.loglik`; None where a grid would be too large or too inexact."""
        sds = tau * shape.sds
        if self._rough:
            sds = np.maximum(sds, 0.02 / math.sqrt(self._precision))
        offsets = tau * shape.means
        level = math.floor(math.log2(SPACING / math.sqrt(self._precision + sds.min() ** -2)))
        step = 2.0**level
        for reach in (REACH, 2 * REACH, 4 * REACH):
            first = math.floor((means.min() + (offsets - reach * sds).min()) / step)
            last = math.ceil((means.max() + (offsets + reach * sds).max()) / step)
            densities = self._densities(level, first, last + 1)
            if densities is None:
                return None
            distances = step * np.arange(first, last + 1) - means[:, None]
            weights = np.zeros_like(distances)
            for share, offset, sd in zip(shape.weights, offsets, sds, strict=True):
                exponent = np.maximum(-0.5 * ((distances - offset) / sd) ** 2, FLOOR)
                weights += share * step / (sd * math.sqrt(2 * math.pi)) * np.exp(exponent)
            sums = weights @ densities
            if (weights[:, [0, -1]] @ densities[[0, -1]] < 1e-7 * sums).all():
                break
        else:
            if not self._rough:
                return None
        values = np.log(sums, out=sums)
        return values @ counts if self._rough or values.min() > FLOOR + 30 else None

    def _densities(self, level: int, start: int, stop: int) -> Floats | None:
        if stop - start > (MOST_ROUGH_NODES if self._rough else MOST_NODES):
            return None
        first, known = self._grids.get(level, (start, np.empty((0, self._count))))
        end = first + len(known)
        if start < first or stop > end:
            margin = (stop - start) // 8
            below = np.arange(start - margin if start < first else first, first)
            above = np.arange(end, stop + margin if stop > end else end)
            nodes = len(below) + len(above) + sum(len(grid) for _, grid in self._grids.values())
            if nodes * self._count > MOST_CELLS:
                return None
            new = [
                self._log_densities(np.ldexp(side.astype(np.float64), level))
                for side in (below, above)
            ]
            for values in new:
                np.exp(np.maximum(values, FLOOR, out=values), out=values)
            first -= len(below)
            known = np.concatenate([new[0], known, new[1]])
            self._grids[level] = first, known
        return known[start - first : stop - first]


def grid_sums_for(studies: Convolutions) -> GridSums | None:
    """None where `convolution` is the better way."""
    if len(studies.centre) < MANY or not _is_smooth(studies):
        return None
    return GridSums(studies, _exact_densities(studies), rough=False)


def _is_smooth(studies: Convolutions) -> bool:
    """Whether no study's density has a corner."""
    return all(math.isnan(each.corner) for each in roughness_of(studies.code, studies.rows))


def _exact_densities(studies: Convolutions) -> LogDensities:
    def at(points: Floats) -> Floats:
        values = np.empty((len(points), len(studies.rows)))
        size = max(20_000 // max(len(points), 1), 1)
        eta = np.tile(points, (size, 1))
        for start in range(0, len(studies.rows), size):
            rows = studies.rows[start : start + size]
            table = term_table(studies.code, rows, TREAT, eta[: len(rows)])
            values[:, start : start + size] = table[0].T
        return values

    return at
