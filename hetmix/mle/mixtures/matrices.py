"""The matrix arithmetic of Newton's method, without a call to BLAS.

Most matrices here have under ten rows, where such a call costs more than the work; and the results
must not depend on a number of threads. Products are summed in tiles of four rows by four, whose
sixteen sums stay in the processor's registers.

Derivatives are kept in a matrix `sums`. With P free parameters, its first P rows hold the Hessian's
lower triangle, and three more follow.
"""

import numpy as np

from hetmix._runtime.arrays import Floats, Index, Ints
from hetmix._runtime.compiling import helper, inlined, vector_step, vectorised

# Those rows: the gradient; the diagonal of the information that the data would have if the classes
# were known; and a vector v whose product v·v' is still to be taken from the Hessian.
GRADIENT_ROW, INFORMATION, RANK_ONE = range(-3, 0)
# From so many parameters on, the factor keeps to the band, and heeds the row RANK_ONE.
BANDED = 600
# A matrix that is read in tiles needs this many rows after its last.
EXTRA_ROWS = 3
# From so many rows on, it is worth looking whether most entries are next to 0.
MAYBE_SPARSE = 150
NEXT_TO_ZERO = 1e-13


Four = tuple[float, float, float, float]


@vectorised
def clear(matrix: Floats) -> None:
    for j in range(matrix.size):
        matrix.flat[j] = 0.0


@helper
def rescale(matrix: Floats, factor: float) -> None:
    for j in range(matrix.size):
        matrix.flat[j] *= factor


@helper
def copy_into(source: Floats, target: Floats) -> None:
    """Copy the source into the target's first rows."""
    for j in range(source.size):
        target.flat[j] = source.flat[j]


@vector_step
def _plus(totals: Four, factor: float, values: Four) -> Four:
    a, b, c, d = totals
    e, f, g, h = values
    return a + factor * e, b + factor * f, c + factor * g, d + factor * h


@vectorised
def tile(matrix: Floats, j: int, m: int, begin: Index, end: int) -> tuple[Four, Four, Four, Four]:
    """Return the inner products of rows j to j + 3 with rows m to m + 3, over these columns."""
    first = second = third = fourth = (0.0, 0.0, 0.0, 0.0)
    for i in range(np.uint64(begin), np.uint64(end)):
        values = matrix[m, i], matrix[m + 1, i], matrix[m + 2, i], matrix[m + 3, i]
        first = _plus(first, matrix[j, i], values)
        second = _plus(second, matrix[j + 1, i], values)
        third = _plus(third, matrix[j + 2, i], values)
        fourth = _plus(fourth, matrix[j + 3, i], values)
    return first, second, third, fourth


@helper
def subtract_products(scores: Floats, n: int, places: Ints, values: Floats, sums: Floats) -> None:
    """Subtract the outer products of n studies' scores from the lower triangle of `sums`.

    A precise study bears on few of many components, and is then taken by itself. `places` and
    `values` are room for its scores.
    """
    free = sums.shape[1]
    if free >= MAYBE_SPARSE and 4 * _list_entries(scores, n // 2, places, values) < free:
        for i in range(n):
            for a in range(_list_entries(scores, i, places, values)):
                target = sums[places[a]]
                value = values[a]
                for b in range(a + 1):
                    target[np.uint64(places[b])] -= value * values[b]
        return
    for j in range(0, free, 4):
        for m in range(j, -1, -4):
            products = tile(scores, j, m, np.int64(0), n)
            # Components far from all these studies have no scores, and so no products.
            if m == j and j + 4 <= free and _trace(products) < NEXT_TO_ZERO**2:
                break
            for row in range(j, min(j + 4, free)):
                for column in range(m, min(m + 4, row + 1)):
                    sums[row, column] -= products[row - j][column - m]


@inlined
def _trace(products: tuple[Four, Four, Four, Four]) -> float:
    return products[0][0] + products[1][1] + products[2][2] + products[3][3]


@helper
def _list_entries(scores: Floats, i: int, places: Ints, values: Floats) -> int:
    """List the rows in which column i is not next to 0, and return their number."""
    count = 0
    for j in range(len(places)):
        places[count] = j
        values[count] = scores[j, i]
        count = count + (abs(scores[j, i]) > NEXT_TO_ZERO)
    return count
