"""Each study's likelihood convolved with a normal curve: G(m, s) = ∫ f(θ)·Normal(θ | m, s²) dθ.

A posterior over mean, τ and shape needs G at thousands of points for each study. log G is smooth
in the coordinates

    x = asinh(s / e),    y = asinh((m - c) / (2·√(s² + e²))),

where c and e are the study's own estimate and error. So it is tabulated there, by the accurate
setting of `core.quadrature` and only where it is asked for, and interpolated by polynomials of
degree 5. A study of 100,000 events gets the same table as one of ten, at its own scale.
"""

import math
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import (
    INTEGRALS_BETWEEN_CHECKS,
    compiled,
    heed_interrupt_at,
    helper,
    in_place,
    inlined,
)
from hetmix.core.kernels import TREAT, Kernel, Terms, information_of, row_of
from hetmix.core.quadrature.hessian import HessianSums
from hetmix.core.quadrature.integrals import Random, integrate
from hetmix.core.quadrature.modes import Arm, Predictor, Study, find_mode, rough_mode
from hetmix.core.quadrature.rules import Rules, accurate_rules
from hetmix.core.shapes import NormalMixture

X_STEP, Y_STEP = 0.25, 0.15
# Beyond the table, G is integrated directly.
X_NODES, Y_NODES = 44, 81
ORDER = 6


class Convolutions(NamedTuple):
    """The distinct studies of a kernel with one latent value."""

    code: int
    quadratic: bool
    steep: bool  # whether its terms fall exponentially in the predictor, as Poisson's do
    rows: Floats
    centre: Floats
    information: Floats
    error: Floats
    slot: Ints  # each study's place in the table, which those of one likeness share
    table: Floats  # (slots, X_NODES, Y_NODES); 0 where it has not been needed yet
    rules: Rules
    no_hessian: HessianSums


def convolutions_of(kernel: Kernel, terms: Terms) -> Convolutions:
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
        kernel.edges == (True, False),
        rows,
        centre,
        information,
        error,
        slot,
        table,
        accurate_rules(),
        HessianSums(np.zeros((0, 0)), np.zeros((0, 0)), 0.0),
    )


@helper
def integrated(studies: Convolutions, i: int, mean: float, sd: float) -> float:
    """log G, by quadrature."""
    arm = Arm(row_of(studies.rows, i, TREAT), studies.centre[i], studies.information[i])
    absent = Arm(arm.row, 0.0, 0.0)
    # Literal flags would have numba compile the integral a second time.
    no = bool(np.False_)
    study = Study(studies.code, no, studies.quadratic, absent, arm)
    control = Predictor(0.0, 0.0, 0.0)
    treat = Predictor(mean, 0.0, sd)
    z1, z2 = rough_mode(study, control, treat)
    mode = find_mode(study, control, treat, z1, z2, no, studies.rules.tolerance)
    random = Random(no, sd > 0)
    return integrate(study, control, treat, mode, random, studies.rules, studies.no_hessian).value


@inlined
def lagrange(t: float) -> tuple[float, float, float, float, float, float]:
    """The weights of the nodes -2 … 3 for a point t between 0 and 1."""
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
def add_curve(
    studies: Convolutions, i: int, means: Floats, offset: float, sd: float, values: Floats
) -> None:
    """Put one study's log G at (means + offset, sd) into `values`."""
    centre = studies.centre[i] - offset
    error = studies.error[i]
    spread = math.sqrt(sd * sd + error * error)
    if studies.quadratic:
        constant = math.log(error / spread)
        for n in range(len(means)):
            values[n] = constant - 0.5 * ((means[n] - centre) / spread) ** 2
        return
    table = studies.table
    slot = studies.slot[i]
    x = math.asinh(sd / error) / X_STEP
    first_x = int(x) - 2
    across = lagrange(x - int(x))
    # The table's columns from `first_y` on, at this SD. Neighbouring means mostly share them.
    first_y = -ORDER
    c0 = c1 = c2 = c3 = c4 = c5 = 0.0
    smooth = True
    for n in range(len(means)):
        z = (means[n] - centre) / (2 * spread)
        y = math.copysign(math.log(abs(z) + math.sqrt(z * z + 1)), z) / Y_STEP + Y_NODES // 2
        if first_x + ORDER > X_NODES or not 2 <= y < Y_NODES - 3:
            values[n] = integrated(studies, i, means[n] + offset, sd)
            continue
        if int(y) - 2 != first_y:
            first_y = int(y) - 2
            c0 = c1 = c2 = c3 = c4 = c5 = 0.0
            for a in range(ORDER):
                # G is even in s.
                row = abs(first_x + a)
                for column in range(first_y, first_y + ORDER):
                    if table[slot, row, column] == 0:
                        _tabulate(studies, i, row, column)
                c0 += across[a] * table[slot, row, first_y]
                c1 += across[a] * table[slot, row, first_y + 1]
                c2 += across[a] * table[slot, row, first_y + 2]
                c3 += across[a] * table[slot, row, first_y + 3]
                c4 += across[a] * table[slot, row, first_y + 4]
                c5 += across[a] * table[slot, row, first_y + 5]
            # Far above its count, a Poisson term falls too steeply for a polynomial to follow.
            steepest = table[slot, max(first_x, 0), first_y + ORDER - 1]
            smooth = not studies.steep or steepest > 3.5 * table[slot, first_x + 3, first_y + 2] - 4
        if not smooth:
            values[n] = integrated(studies, i, means[n] + offset, sd)
            continue
        w0, w1, w2, w3, w4, w5 = lagrange(y - int(y))
        values[n] = w0 * c0 + w1 * c1 + w2 * c2 + w3 * c3 + w4 * c4 + w5 * c5


@inlined
def _tabulate(studies: Convolutions, i: int, row: int, column: int) -> None:
    error = studies.error[i]
    reach = 2 * error * math.cosh(row * X_STEP) * math.sinh((column - Y_NODES // 2) * Y_STEP)
    value = integrated(studies, i, studies.centre[i] + reach, error * math.sinh(row * X_STEP))
    studies.table[studies.slot[i], row, column] = value if value != 0 else -1e-300


@inlined
def study_logliks(
    studies: Convolutions, i: int, shape: NormalMixture, means: Floats, tau: float, work: Floats
) -> None:
    """Put one study's log-likelihood at these means into work[0]. `work` has a row to spare."""
    count = len(shape.weights)
    for j in range(count):
        add_curve(studies, i, means, tau * shape.means[j], tau * shape.sds[j], work[j])
    if count == 1:
        return
    for n in range(len(means)):
        largest = -math.inf
        for j in range(count):
            largest = max(largest, work[j, n])
        total = 0.0
        for j in range(count):
            total += shape.weights[j] * math.exp(work[j, n] - largest)
        work[0, n] = largest + math.log(total)


def loglik(
    studies: Convolutions, counts: Floats, shape: NormalMixture, means: Floats, tau: float
) -> Floats:
    """The log-likelihood of all studies at these means, without its constants."""
    total = np.zeros(len(means))
    _add_logliks(
        studies, counts, shape, means, tau, np.empty((len(shape.weights), len(means))), total
    )
    return total


@in_place
def _add_logliks(
    studies: Convolutions,
    counts: Floats,
    shape: NormalMixture,
    means: Floats,
    tau: float,
    work: Floats,
    total: Floats,
) -> None:
    for i in range(len(counts)):
        heed_interrupt_at(i, INTEGRALS_BETWEEN_CHECKS)
        if counts[i]:
            study_logliks(studies, i, shape, means, tau, work)
            for n in range(len(means)):
                total[n] += counts[i] * work[0, n]


@compiled
def pointwise(studies: Convolutions, shape: NormalMixture, means: Floats, tau: float) -> Floats:
    """The same for each study, shape (studies, means)."""
    values = np.empty((len(studies.centre), len(means)))
    work = np.empty((len(shape.weights), len(means)))
    for i in range(len(values)):
        heed_interrupt_at(i, INTEGRALS_BETWEEN_CHECKS)
        study_logliks(studies, i, shape, means, tau, work)
        for n in range(len(means)):
            values[i, n] = work[0, n]
    return values


@compiled
def at_curves(studies: Convolutions, means: Floats, sds: Floats) -> Floats:
    """Each study's log G at each of these normal curves, shape (studies, curves)."""
    values = np.empty((len(studies.centre), len(means)))
    for i in range(len(values)):
        heed_interrupt_at(i, INTEGRALS_BETWEEN_CHECKS)
        for n in range(len(means)):
            add_curve(studies, i, means[n : n + 1], 0.0, sds[n], values[i, n : n + 1])
    return values
