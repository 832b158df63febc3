"""Solving Newton's equations, by a Cholesky factor that keeps to the Hessian's band."""

import numpy as np

from hetmix._runtime.arrays import Floats, Index, Ints
from hetmix._runtime.compiling import helper, inlined
from hetmix.mle.mixtures.matrices import BANDED, INFORMATION, RANK_ONE, tile

# The factor is made in panels of so many rows, which stay in the cache.
PANEL = 32
# Up to so many rows, tiles cost more than they save.
SMALL = 15
LEAST_PIVOT = 1e-14
# What `_factor_tile` may have in place of the row of a negative pivot.
NOT_YET, NEVER, FAILED = range(-1, -4, -1)
NO_PRODUCTS = ((0.0,) * 4,) * 4


@inlined
def find_band(sums: Floats, begins: Ints) -> None:
    """Find the Hessian's band: for each four rows, the first tile that is not negligible."""
    size = len(begins)
    for first in range(0, size, 4):
        begin = first if size >= BANDED else 0
        for j in range(first, min(first + 4, size)):
            m = 0
            while m < begin and abs(sums[j, m]) <= 1e-9 * sums[INFORMATION, j]:
                m = m + 1
            begin = m - m % 4
        for j in range(first, min(first + 4, size)):
            begins[j] = begin


@inlined
def _factor_tile(
    sums: Floats, root: Floats, first: int, left: int, begin: int, negative: Index
) -> Index:
    """Compute a tile of L in A = L·D·L'. D is 1 but for -1 in row `negative`; return that row."""
    products = tile(root, first, left, begin, left) if begin < left else NO_PRODUCTS
    end = min(first + 4, root.shape[1])
    # Column by column, since the entries of one do not wait for each other.
    for m in range(left, min(left + 4, end)):
        for j in range(max(first, m), end):
            known = products[j - first][m - left]
            for n in range(left, m):
                known += root[j, n] * root[m, n]
            if begin <= negative < m:
                known -= 2 * root[j, negative] * root[m, negative]
            if m < j:
                root[j, m] = (sums[j, m] + known) * (root[m, m] if m == negative else -root[m, m])
                continue
            pivot = root[j, j] - known
            if pivot < 0 and negative == NOT_YET:
                negative = j
                pivot = -pivot
            if not pivot > LEAST_PIVOT * root[j, j]:
                return FAILED
            root[j, j] = pivot**0.5 * (1 / pivot)
    return negative


@inlined
def _factor_by_tiles(sums: Floats, root: Floats, begins: Ints) -> Index:
    size = len(begins)
    # v·v' can make up for one negative pivot.
    negative: Index = np.int64(NOT_YET if size >= BANDED else NEVER)
    for top in range(0, size, PANEL):
        end = min(top + PANEL, size)
        for left in range(0, end, 4):
            for first in range(max(top, left), end, 4):
                if begins[first] <= left:
                    begin = max(begins[first], begins[left])
                    negative = _factor_tile(sums, root, first, left, begin, negative)
                if negative == FAILED:
                    return negative
    return negative


@inlined
def _factor_small(sums: Floats, root: Floats) -> bool:
    for m in range(root.shape[1]):
        pivot = root[m, m]
        for n in range(m):
            pivot -= root[m, n] * root[m, n]
        if not pivot > LEAST_PIVOT * root[m, m]:
            return False
        inverse = pivot**0.5 * (1 / pivot)
        root[m, m] = inverse
        for j in range(np.uint64(m + 1), np.uint64(root.shape[1])):
            entry = sums[j, m]
            for n in range(m):
                entry += root[j, n] * root[m, n]
            root[j, m] = -entry * inverse
    return True


@helper
def _solve_lower(root: Floats, begins: Ints, vector: Floats) -> None:
    """Replace b by L⁻¹b, by forward substitution."""
    for j in range(len(vector)):
        entry = vector[j]
        for m in range(np.uint64(begins[j]), np.uint64(j)):
            entry -= root[j, m] * vector[m]
        vector[j] = entry * root[j, j]


@helper
def _signed_product(first: Floats, second: Floats, negative: Index) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * (-second[j] if j == negative else second[j])
    return total


@helper
def solve_definite(sums: Floats, root: Floats, begins: Ints, vector: Floats) -> float:
    """Replace b by M⁻¹b, and return b'M⁻¹b / 2; or -1 if M is not positive definite.

    M is A, or for a band A + v·v'. Below its diagonal A is minus `sums`. Its diagonal comes in that
    of `root`, which receives the Cholesky factor with the diagonal inverted. `begins` is from
    `find_band`.
    """
    size = len(vector)
    negative: Index = np.int64(NEVER)
    if size > SMALL:
        negative = _factor_by_tiles(sums, root, begins)
    if negative == FAILED or (size <= SMALL and not _factor_small(sums, root)):
        return -1.0
    _solve_lower(root, begins, vector)
    squares = _signed_product(vector, vector, negative)
    if size >= BANDED:
        # Sherman and Morrison's formula.
        rank_one = root[-1]
        for j in range(size):
            rank_one[j] = sums[RANK_ONE, j]
        _solve_lower(root, begins, rank_one)
        length = 1 + _signed_product(rank_one, rank_one, negative)
        if negative >= 0 and not length < 0:
            return -1.0
        along = _signed_product(rank_one, vector, negative) / length
        squares -= along * along * length
        for j in range(size):
            vector[j] = (vector[j] - along * rank_one[j]) * (-1.0 if j == negative else 1.0)
    for j in range(size - 1, -1, -1):
        entry = vector[j] * root[j, j]
        vector[j] = entry
        for m in range(np.uint64(begins[j]), np.uint64(j)):
            vector[m] -= root[j, m] * entry
    return max(squares, 0.0) / 2
