"""The compiled loops' own exponential and matrix arithmetic, against numpy's."""

import numba
import numpy as np
import pytest

from hetmix.core.exponential import LOG_NEGLIGIBLE, vector_exp
from hetmix.mle.mixtures.cholesky import find_band, solve_definite
from hetmix.mle.mixtures.matrices import BANDED, EXTRA_ROWS, subtract_products

shares = numba.njit(lambda values: [vector_exp(value) for value in values])
solve = numba.njit(lambda sums, root, begins, vector: solve_definite(sums, root, begins, vector))
subtract = numba.njit(lambda a, n, places, values, b: subtract_products(a, n, places, values, b))


def test_the_exponential():
    x = np.random.default_rng(0).uniform(LOG_NEGLIGIBLE, 700, 20_000)
    x = np.concatenate([x, np.linspace(-3, 3, 20_001)])
    assert (np.abs(shares(x) / np.exp(x) - 1) < 4e-16 * (1 + np.abs(x))).all()
    special = shares(np.array([0.0, LOG_NEGLIGIBLE - 1e-9, -1e9, -np.inf, np.nan]))
    np.testing.assert_array_equal(special, [1.0, 0.0, 0.0, 0.0, np.nan])


def solved(matrix, vector, rank_one=0.0):
    # The rows after the last may hold anything.
    root = np.full((len(vector) + EXTRA_ROWS, len(vector)), np.nan)
    np.fill_diagonal(root, matrix.diagonal())
    sums = np.vstack([-matrix, vector, np.abs(matrix.diagonal()), 0 * vector + rank_one])
    begins = np.zeros(len(vector), np.int64)
    find_band(sums, begins)
    return solve(sums, root, begins, vector)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 9, 31, 32, 33, 70])
def test_a_definite_system_is_solved_and_another_refused(size):
    rng = np.random.default_rng(size)
    factor = rng.normal(size=(size, 2 * size))
    matrix = factor @ factor.T
    given = rng.normal(size=size)
    expected = np.linalg.solve(matrix, given)
    vector = given.copy()
    assert solved(matrix, vector) == pytest.approx(given @ expected / 2, rel=1e-10)
    np.testing.assert_allclose(vector, expected, rtol=1e-9)
    lowest = np.linalg.eigvalsh(matrix)[0]
    assert solved(matrix - 1.01 * lowest * np.eye(size), given) == -1


@pytest.mark.parametrize("negative", [None, 0, 141, BANDED])
def test_a_band_with_a_rank_one_term_that_can_make_up_for_one_negative_pivot(negative):
    size = BANDED + 1
    rng = np.random.default_rng(4)
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    below = np.tril(rng.normal(size=(size, size)) * (apart < rng.integers(1, 40, (size, 1))), -1)
    below[-1, :-1] = rng.normal(0, 0.3, size - 1)
    band = below + below.T + 20 * np.eye(size)
    rank_one, given = rng.normal(size=(2, size))
    if negative is not None:
        band[negative, negative] = -3.0
        assert solved(band, given.copy(), rank_one) == -1
        rank_one[negative] = 40.0
    whole = band + np.outer(rank_one, rank_one)
    assert np.linalg.eigvalsh(whole)[0] > 0
    expected = np.linalg.solve(whole, given)
    vector = given.copy()
    assert solved(band, vector, rank_one) == pytest.approx(given @ expected / 2, rel=1e-9)
    np.testing.assert_allclose(vector, expected, rtol=1e-7)
    band[[50, 200], [50, 200]] = -3.0
    assert solved(band, given, 100 * rank_one) == -1


@pytest.mark.parametrize(("size", "share"), [(1, 1.0), (7, 1.0), (160, 1.0), (161, 0.05)])
def test_products_of_dense_and_of_sparse_scores(size, share):
    rng = np.random.default_rng(size)
    scores = np.full((size + EXTRA_ROWS, 40), np.nan)
    scores[:size, :37] = used = rng.normal(size=(size, 37)) * (rng.random((size, 37)) < share)
    sums = np.zeros((size + 2, size))
    subtract(scores, 37, np.zeros(size, np.int64), np.zeros(size), sums)
    np.testing.assert_allclose(sums[:size], -np.tril(used @ used.T), atol=1e-12)
    assert not sums[size:].any()
