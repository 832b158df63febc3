"""The studies' joint likelihood, and the normal approximation that says where to look for it."""

from dataclasses import dataclass, replace

import numpy as np

from hetmix._runtime.arrays import Flags, Floats, Ints
from hetmix.core.kernels import TREAT, Kernel, Terms
from hetmix.models.averaging.convolution import (
    Convolutions,
    Effects,
    convolutions_of,
    log_likelihoods,
)

CELLS_AT_ONCE = 1_000_000


def blocks(count: int, cells_of_each: int) -> list[slice]:
    """Part a range into blocks whose arrays stay small."""
    size = max(CELLS_AT_ONCE // cells_of_each, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The distinct studies in an order that depends on their values alone, with their counts."""

    studies: Convolutions
    counts: Floats
    rows: Ints  # for each of them, one of the user's rows that holds it
    places: Ints  # where each of the user's rows stands among them
    constants: Floats

    @classmethod
    def of(cls, kernel: Kernel, terms: Terms, covariates: Floats | None = None) -> "Likelihood":
        covariates = np.zeros((len(terms.constant), 0)) if covariates is None else covariates
        keys = np.column_stack([terms.centre[:, TREAT], terms.rows[:, TREAT], covariates])
        _, rows, places, counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        distinct = terms.take(rows)
        studies = convolutions_of(kernel, distinct, covariates[rows])
        return cls(studies, counts.astype(float), rows, places.ravel(), distinct.constant)

    def at(self, effects: Effects) -> Floats:
        """Give the log-likelihood at each node, without its constants."""
        total = np.zeros(effects.means.shape[1])
        for part in blocks(len(self.counts), len(total)):
            values = log_likelihoods(self.studies.part(part), effects)
            total += np.einsum("i,in->n", self.counts[part], values)
        return total

    def part(self, studies: Flags) -> "Likelihood":
        """Keep the likelihood of these distinct studies alone. The tables are shared."""
        return replace(self, studies=self.studies.part(studies), counts=self.counts[studies])

    def without(self, study: int) -> "Likelihood":
        """Take away one copy of this distinct study. The tables are shared."""
        return replace(self, counts=self.counts - (np.arange(len(self.counts)) == study))

    def weights(self, variances: Floats) -> Floats:
        """Give the inverse-variance weights, with a row for each variance of the true effects."""
        information = self.studies.information
        return self.counts * information / (1 + information * variances[:, None])
