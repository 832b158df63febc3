"""The compiled loops' own exponential and matrix arithmetic, against numpy's."""

import numba
import numpy as np
import pytest

from hetmix.core.exponential import NOTHING, share_of
from hetmix.mle.mixtures.matrices import EXTRA_ROWS, solve_definite, subtract_products

shares = numba.njit(lambda values: [share_of(value) for value in values])
solve = numba.njit(lambda negated, root, vector: solve_definite(negated, root, vector))
subtract = numba.njit(lambda a, n, places, values, b: subtract_products(a, n, places, values, b))


def test_the_exponential():
    x = np.random.default_rng(0).uniform(NOTHING, 700, 20_000)
    x = np.concatenate([x, np.linspace(-3, 3, 20_001)])
    assert (np.abs(shares(x) / np.exp(x) - 1) < 4e-16 * (1 + np.abs(x))).all()
    special = shares(np.array([0.0, NOTHING - 1e-9, -1e9, -np.inf, np.nan]))
    np.testing.assert_array_equal(special, [1.0, 0.0, 0.0, 0.0, np.nan])


def solved(matrix, vector):
    # The rows after the last may hold anything.
    root = np.full((len(vector) + EXTRA_ROWS, len(vector)), np.nan)
    np.fill_diagonal(root, matrix.diagonal())
    return solve(-matrix, root, vector)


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


@pytest.mark.parametrize(("size", "share"), [(1, 1.0), (7, 1.0), (160, 1.0), (161, 0.05)])
def test_products_of_dense_and_of_sparse_scores(size, share):
    rng = np.random.default_rng(size)
    scores = np.full((size + EXTRA_ROWS, 40), np.nan)
    scores[:size, :37] = used = rng.normal(size=(size, 37)) * (rng.random((size, 37)) < share)
    sums = np.zeros((size + 2, size))
    subtract(scores, 37, np.zeros(size, np.int64), np.zeros(size), sums)
    np.testing.assert_allclose(sums[:size], -np.tril(used @ used.T), atol=1e-12)
    assert not sums[size:].any()
