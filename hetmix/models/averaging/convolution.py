"""Each study's likelihood convolved with a normal curve: G(m, s) = ∫ f(θ)·Normal(θ | m, s²) dθ.

A posterior over mean, τ and shape needs G at thousands of points for each study. log G is smooth
in the coordinates

    x = asinh(s / e),    y = asinh((m - c) / (2·√(s² + e²))),

where c and e are the study's own estimate and error. So it is tabulated there, only where it is
asked for, and interpolated by polynomials of degree 5. A study of 100,000 events gets the same
table as one of ten, at its own scale. The table's entries are trapezoidal sums over one set of
samples of f. Both steps measure their own error, and where that is too large, G is integrated by
the accurate setting of `core.quadrature`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmix._runtime.arrays import Flags, Floats, Ints
from hetmix._runtime.compiling import (
    INTEGRALS_BETWEEN_CHECKS,
    heed_interrupt_at,
    helper,
    in_place,
    inlined,
)
from hetmix.core.kernels import TREAT, Kernel, Terms, information_of, roughness, row_of
from hetmix.core.quadrature.hessian import HessianSums
from hetmix.core.quadrature.integrals import Random, integrate
from hetmix.core.quadrature.modes import Arm, Predictor, Study, find_mode, rough_mode, term_at
from hetmix.core.quadrature.rules import Rules, accurate_rules

X_STEP, Y_STEP = 0.25, 0.15
# Beyond the table, G is integrated directly.
X_NODES, Y_NODES = 44, 81
# The largest fifth difference of a cell that is interpolated, for each unit of 1 + |log G|. The
# error is under a hundredth of it.
LARGEST_DIFFERENCE = 0.02
UNSEEN, SMOOTH, ROUGH = range(3)
# f is sampled at this many points on either side of c.
SAMPLES = 400


class Effects(NamedTuple):
    """At each of n nodes, the distribution of a study's effect, as a mixture of normal curves."""

    weights: Floats  # (curves, n); 0 for a curve that a node lacks
    means: Floats  # (curves, n)
    sds: Floats  # (curves, n)
    slopes: Floats  # (covariates, n): a study's covariates times these are added to the means

    def take(self, nodes: Ints) -> "Effects":
        return Effects(*(each.take(nodes, axis=1) for each in self))

    def padded(self, curves: int) -> "Effects":
        """Add copies of the first curve, without weight, until there are so many."""
        chosen = np.arange(curves) * (np.arange(curves) < len(self.weights))
        weights = self.weights[chosen]
        weights[len(self.weights) :] = 0
        return Effects(weights, self.means[chosen], self.sds[chosen], self.slopes)


class Convolutions(NamedTuple):
    """The distinct studies of a kernel with one latent value."""

    code: int
    quadratic: bool
    rows: Floats
    centre: Floats
    information: Floats
    error: Floats
    covariates: Floats  # (studies, covariates)
    slot: Ints  # each study's place in the table, which those of one likeness share
    table: Floats  # (slots, X_NODES, Y_NODES); 0 where it has not been needed yet
    cells: NDArray[np.int8]  # the same shape: UNSEEN, SMOOTH or ROUGH
    samples: Floats  # (slots, 2·SAMPLES + 1): f; 0 where it has not been needed yet
    rules: Rules
    no_hessian: HessianSums

    def part(self, studies: slice | Flags) -> "Convolutions":
        """Take some of the studies. The table is shared."""
        by_study = ("rows", "centre", "information", "error", "covariates", "slot")
        return self._replace(**{name: getattr(self, name)[studies] for name in by_study})


def convolutions_of(kernel: Kernel, terms: Terms, covariates: Floats | None = None) -> Convolutions:
    information = information_of(kernel, terms)[:, TREAT].copy()
    # A count's density changes over about one unit of the log ratio, however little it tells.
    error = np.maximum(information, 0.0 if kernel.quadratic else 1.0) ** -0.5
    slot = np.arange(len(error))
    if kernel.likeness:
        _, slot = np.unique(kernel.likeness(terms.rows), return_inverse=True)
    table = np.zeros((0 if kernel.quadratic else slot.max() + 1, X_NODES, Y_NODES))
    centre = terms.centre[:, TREAT].copy()
    rows = np.ascontiguousarray(terms.rows)
    return Convolutions(
        kernel.code,
        kernel.quadratic,
        rows,
        centre,
        information,
        error,
        np.zeros((len(error), 0)) if covariates is None else covariates,
        slot,
        table,
        np.zeros(table.shape, np.int8),
        np.zeros((len(table), 2 * SAMPLES + 1)),
        accurate_rules(),
        HessianSums(np.zeros((0, 0)), np.zeros((0, 0)), 0.0),
    )


@inlined
def _from_samples(studies: Convolutions, i: int, distance: float, sd: float) -> float:
    """Give log G at m = c + distance by the trapezoidal rule, or NaN where that would be inexact.

    The integrand is log-concave, so the sum runs outward until its terms vanish. From one sample to
    the next, the normal curve changes by a factor that itself changes by a constant factor.
    """
    row, error = row_of(studies.rows, i, TREAT), studies.error[i]
    rough = roughness(studies.code, row)
    step = min(error / 4, studies.rules.max_step / rough.rate)
    mode = distance / (1 + (sd / error) ** 2) / step
    if sd < step or not math.isnan(rough.corner) or not abs(mode) < SAMPLES - 1:
        return math.nan
    samples, start, squared = studies.samples[studies.slot[i]], round(mode), (step / sd) ** 2
    offset = start - distance / step
    decay, upward = math.exp(-squared), math.exp(-squared * (offset + 0.5))
    total = alternating = 0.0
    for side in (1, -1):
        j = start if side > 0 else start - 1
        curve = 1.0 if side > 0 else decay / upward
        factor = upward if side > 0 else curve * decay
        last = 0.0
        while True:
            if abs(j) > SAMPLES:
                return math.nan
            if samples[SAMPLES + j] == 0:
                value = term_at(studies.code, studies.quadratic, row, studies.centre[i] + j * step)
                samples[SAMPLES + j] = max(math.exp(value.value), 1e-300)
            term = curve * samples[SAMPLES + j]
            total += term
            alternating += term if j & 1 else -term
            if not (term > 1e-9 * total or term > last) or samples[SAMPLES + j] == 1e-300:
                break
            last, j = term, j + side
            curve *= factor
            factor *= decay
        if not term <= 1e-9 * total:
            return math.nan
    # The alternating sum is the error of a rule with twice the step. This rule's is far smaller.
    if not abs(alternating) < 0.02 * total < math.inf:
        return math.nan
    return math.log(total * step / (sd * math.sqrt(2 * math.pi))) - squared * offset * offset / 2


@helper
def _integrated(studies: Convolutions, i: int, distance: float, sd: float) -> float:
    """Give log G at m = c + distance, without the table."""
    value = _from_samples(studies, i, distance, sd)
    if not math.isnan(value):
        return value
    arm = Arm(row_of(studies.rows, i, TREAT), studies.centre[i], studies.information[i])
    absent = Arm(arm.row, 0.0, 0.0)
    # Literal flags would have numba compile the integral a second time.
    no = bool(np.False_)
    study = Study(studies.code, no, studies.quadratic, absent, arm)
    control = Predictor(0.0, 0.0, 0.0)
    treat = Predictor(studies.centre[i] + distance, 0.0, sd)
    z1, z2 = rough_mode(study, control, treat)
    mode = find_mode(study, control, treat, z1, z2, no, studies.rules.tolerance)
    random = Random(no, sd > 0)
    return integrate(study, control, treat, mode, random, studies.rules, studies.no_hessian).value


@inlined
def lagrange(t: float) -> tuple[float, float, float, float, float, float]:
    """Give the weights of the nodes −2 … 3 for a point t between 0 and 1."""
    a, b, c, d, e, f = t + 2, t + 1, t, t - 1, t - 2, t - 3
    return (
        -b * c * d * e * f * (1 / 120),
        a * c * d * e * f * (1 / 24),
        -a * b * d * e * f * (1 / 12),
        a * b * c * e * f * (1 / 12),
        -a * b * c * d * f * (1 / 24),
        a * b * c * d * e * (1 / 120),
    )


@helper
def _examine(studies: Convolutions, i: int, row: int, column: int) -> int:
    """Tabulate the 6 × 6 nodes about a cell, and judge whether they can be interpolated."""
    table = studies.table[studies.slot[i]]
    error = studies.error[i]
    for a in range(row - 2, row + 4):
        # G is even in s.
        x = abs(a) * X_STEP
        for b in range(column - 2, column + 4):
            if table[abs(a), b] == 0:
                distance = 2 * error * math.cosh(x) * math.sinh((b - Y_NODES // 2) * Y_STEP)
                value = _integrated(studies, i, distance, error * math.sinh(x))
                table[abs(a), b] = value if value != 0 else -1e-300
    limit = LARGEST_DIFFERENCE * (1 + min(abs(table[row, column]), abs(table[row, column + 1])))
    for side in range(2):
        along_x = along_y = 0.0
        for n, factor in enumerate((1.0, -5.0, 10.0, -10.0, 5.0, -1.0)):
            along_x += factor * table[abs(row - 2 + n), column + side]
            along_y += factor * table[row + side, column - 2 + n]
        if not (abs(along_x) < limit and abs(along_y) < limit):
            return ROUGH
    return SMOOTH


@helper
def _fill_curve(
    studies: Convolutions, i: int, effects: Effects, curve: int, values: Floats, columns: Floats
) -> None:
    """Put a study's log G under one curve of each node into `values`, by runs of equal SD."""
    weights, sds, error = effects.weights[curve], effects.sds[curve], studies.error[i]
    start = 0
    while start < len(values):
        sd, stop = sds[start], start + 1
        while stop < len(values) and sds[stop] == sd and weights[stop] == weights[start]:
            stop += 1
        run, means = values[start:stop], effects.means[curve, start:stop]
        spread = math.sqrt(sd * sd + error * error)
        for n in range(len(run)):
            run[n] = (means[n] - studies.centre[i]) / spread
        for j, covariate in enumerate(studies.covariates[i]):
            for n in range(len(run)):
                run[n] += effects.slopes[j, start + n] * covariate / spread
        if weights[start] == 0:
            run[:] = -math.inf
        elif studies.quadratic:
            constant = math.log(error / spread)
            for n in range(len(run)):
                run[n] = constant - run[n] ** 2 / 2
        else:
            _interpolate(studies, i, sd, spread, run, columns)
        start = stop


@inlined
def _interpolate(
    studies: Convolutions, i: int, sd: float, spread: float, values: Floats, columns: Floats
) -> None:
    """Replace each (m − c) / spread by log G. `columns` is room for the table's at this SD."""
    table, cells = studies.table[studies.slot[i]], studies.cells[studies.slot[i]]
    x = math.log((sd + spread) / studies.error[i]) / X_STEP
    row = int(min(x, X_NODES))
    a0, a1, a2, a3, a4, a5 = lagrange(x - row)
    for n in range(len(values)):
        z = values[n] / 2
        values[n] = math.copysign(math.log(abs(z) + math.sqrt(z * z + 1)), z) / Y_STEP
    # The columns from `low` up to `high` are known.
    low = high = 0
    for n in range(len(values)):
        y = values[n] + Y_NODES // 2
        inside = row + 3 < X_NODES and 2 <= y < Y_NODES - 3
        column = int(y) if inside else 0
        if inside and cells[row, column] == UNSEEN:
            cells[row, column] = _examine(studies, i, row, column)
        if not inside or cells[row, column] == ROUGH:
            distance = 2 * spread * math.sinh(values[n] * Y_STEP)
            values[n] = _integrated(studies, i, distance, sd)
            continue
        if not low <= column - 2 <= high:
            low = high = column - 2
        while high < column + 4:
            near = a0 * table[abs(row - 2), high] + a1 * table[abs(row - 1), high]
            near += a2 * table[row, high] + a3 * table[row + 1, high]
            columns[high] = near + a4 * table[row + 2, high] + a5 * table[row + 3, high]
            high += 1
        b0, b1, b2, b3, b4, b5 = lagrange(y - column)
        at = columns[column - 2 : column + 4]
        values[n] = b0 * at[0] + b1 * at[1] + b2 * at[2] + b3 * at[3] + b4 * at[4] + b5 * at[5]


def log_likelihoods(studies: Convolutions, effects: Effects) -> Floats:
    """Give each study's log-likelihood at each node, without its constant: (studies, nodes)."""
    values = np.empty((len(studies.centre), effects.means.shape[1]))
    _fill(studies, effects, np.empty(effects.weights.shape), np.empty(Y_NODES), values)
    return values


@in_place
def _fill(
    studies: Convolutions, effects: Effects, by_curve: Floats, columns: Floats, values: Floats
) -> None:
    curves, nodes = by_curve.shape
    for i in range(len(values)):
        heed_interrupt_at(i, INTEGRALS_BETWEEN_CHECKS)
        for curve in range(curves):
            _fill_curve(studies, i, effects, curve, by_curve[curve], columns)
        for n in range(nodes):
            top = 0
            for curve in range(1, curves):
                if by_curve[curve, n] > by_curve[top, n]:
                    top = curve
            total = effects.weights[top, n]
            for curve in range(curves):
                if curve != top and effects.weights[curve, n] > 0:
                    ratio = math.exp(by_curve[curve, n] - by_curve[top, n])
                    total += effects.weights[curve, n] * ratio
            values[i, n] = by_curve[top, n] + (math.log(total) if total != 1 else 0.0)
