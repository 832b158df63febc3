"""Undo the switching of a mixture's labels between draws (Stephens 2000)."""

from collections.abc import Callable, Iterator

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.threads import pieces
from hetmix.models.sampling.summation import Classified

# The reference is learnt from this many draws, or from as many as have CELLS probabilities.
TRAINING = 400
CELLS = 4_000_000
# So many probabilities stay in the processor's cache.
CELLS_AT_ONCE = 100_000


def chunks(count: int, cells_each: int) -> Iterator[slice]:
    return pieces(count, CELLS_AT_ONCE // max(cells_each, 1))


def align(shares: Floats, reference: Floats) -> tuple[Ints, Floats]:
    """Permute each draw's labels to match the reference, and sum the permuted probabilities."""
    from scipy.optimize import linear_sum_assignment

    scores = np.log(reference + 1e-3).T @ shares
    assignments = (linear_sum_assignment(score, maximize=True) for score in scores)
    orders = np.array([columns for _, columns in assignments])
    by_component = shares.transpose(0, 2, 1)[np.arange(len(shares))[:, None], orders]
    return orders, by_component.sum(axis=0).T


def learn_reference(theta: Floats, classify: Callable[[Floats], Classified]) -> Floats:
    """Iterate to the mean class probabilities that the relabelled draws agree with best."""
    cells = classify(theta[:1]).membership.size
    count = min(TRAINING, len(theta), max(CELLS // cells, 20))
    values, shares = classify(theta[np.linspace(0, len(theta) - 1, count).astype(int)])
    reference = shares[values.sum(axis=1).argmax()]
    for _ in range(30):
        previous = reference
        reference = align(shares, reference)[1] / count
        if np.abs(reference - previous).max() < 1e-3:
            break
    return reference
