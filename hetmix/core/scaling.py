"""Putting a formula's terms on a common scale, and coefficients back on the user's."""

import numpy as np

from hetmix._runtime.arrays import Floats


def scaling(matrix: Floats, *, uncorrelated: bool) -> Floats:
    """Return the matrix T for which `matrix @ T` has the intercept, then standardised terms.

    Coefficients θ of the scaled terms are `T @ θ` for the terms as written. A search for a maximum
    wants `uncorrelated` terms. A prior on slopes does not, so that it can speak of each term.
    """
    transform = np.eye(matrix.shape[1])
    if matrix.shape[1] == 1:
        return transform
    mean = matrix[:, 1:].mean(axis=0)
    centred = (matrix[:, 1:] - mean) / np.sqrt(len(matrix))
    if uncorrelated:
        root = np.linalg.qr(centred, mode="r")
        transform[1:, 1:] = np.linalg.inv(root * np.sign(np.diag(root))[:, None])
    else:
        transform[1:, 1:] = np.diag(1 / np.linalg.norm(centred, axis=0))
    transform[0, 1:] = -mean @ transform[1:, 1:]
    return transform
