"""A mixture model as the compiled loops see it.

The parameters are a matrix `theta` with one row per component and the columns

    WEIGHT   the logarithm of its weight
    BASE     the control arm's predictor (0 for a kernel with one latent value)
    EFFECT   the effect; or, where the problem is not `coupled`, the treated arm's predictor
    SLOPES…  the coefficients of the covariates, which are centred and made orthonormal

A column is each component's OWN, SHARED by all rows, or FIXED.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.kernels import CONTROL, TREAT, Terms
from hetmix.core.model_data import ModelData
from hetmix.core.specification import Specification
from hetmix.core.term_limits import NPMLE_TERMS, TermLimit

WEIGHT, BASE, EFFECT, SLOPES = range(4)
OWN, SHARED, FIXED = range(3)
# Where a column's maximum can lie at infinity.
NO_EDGE, LOW_EDGE, BOTH_EDGES = range(3)
NO_COPIES = np.zeros(0)


class Problem(NamedTuple):
    code: int  # the kernel's
    arms: int
    columns: Floats  # (2, 4, k): the kernel's rows, in canonical order along the last axis
    centre: Floats  # (k, 2)
    loading: Floats  # (columns, k): the treated arm's predictor is theta[s] @ loading
    role: Ints
    edge: Ints
    pivot: Floats  # a column with both edges heads for the one on its side of this value
    max_step: float  # the longest step of a predictor; infinite for the normal kernel
    precision: float  # of the penalty on the effects; 0 for maximum likelihood
    copies: Floats  # of a sample, how many studies each stands for; otherwise empty
    size: float  # how many they stand for together

    @property
    def k(self) -> int:
        return len(self.centre)

    @property
    def rows(self) -> Floats:
        return np.ascontiguousarray(self.columns.transpose(2, 0, 1))

    @property
    def coupled(self) -> bool:
        """Whether the EFFECT column is a difference from the BASE column."""
        return bool(self.loading[BASE, 0])

    def with_roles(self, old: int, new: int) -> "Problem":
        return self._replace(role=np.where(self.role == old, new, self.role))

    def take(self, index: np.ndarray | slice, copies: Floats = NO_COPIES) -> "Problem":
        centre = np.ascontiguousarray(self.centre[index])
        return self._replace(
            columns=np.ascontiguousarray(self.columns[..., index]),
            centre=centre,
            loading=np.ascontiguousarray(self.loading[:, index]),
            copies=copies,
            size=float(copies.sum() if len(copies) else len(centre)),
        )


@dataclass(frozen=True, eq=False)
class MixtureModel:
    """This holds the data and the structure of a mixture, but no number of components."""

    data: ModelData
    specification: Specification
    npmle_limit: TermLimit = NPMLE_TERMS

    @property
    def can_vary(self) -> bool:
        """Whether anything can differ between components."""
        return self.data.kernel.paired or self.specification.effect == "varying"

    def n_params(self, components: int) -> int:
        arms = self.data.kernel.arms
        slopes = len(self.data.design.terms) - 1
        model = self.specification
        shared = (model.effect == "common") + slopes * (model.slopes == "common")
        return (components if self.can_vary else 1) * (1 + arms + slopes - shared) + shared - 1

    def units(self, terms: Terms, matrix: Floats) -> tuple[Terms, Floats]:
        """Return what is classified: the studies, or at arm level control and then treated arms."""
        if self.specification.level == "study":
            return terms, matrix
        k = len(matrix)
        rows = np.concatenate([terms.rows, terms.rows])
        rows[:k, TREAT] = rows[k:, CONTROL] = 0
        by_arm = Terms(rows, np.tile(terms.constant / 2, 2), np.tile(terms.centre, (2, 1)))
        return by_arm, np.tile(matrix, (2, 1))

    @cached_property
    def scaling(self) -> Floats:
        return self.data.scaling(uncorrelated=True)

    def problem(self, *, coupled: bool = False) -> Problem:
        """Lay out the arrays. Unless `coupled`, each arm has a column, so one can reach an edge."""
        data, model = self.data, self.specification
        terms, matrix = self.units(*data.in_order)
        arms = data.kernel.arms
        slopes = matrix.shape[1] - 1
        low, high = data.kernel.edges
        effect_is_linear = coupled or model.penalty is not None
        loading = np.zeros((SLOPES + slopes, len(matrix)))
        loading[BASE] = arms == 2 and (effect_is_linear or model.effect == "common")
        loading[EFFECT] = 1.0
        if slopes:
            loading[SLOPES:] = (matrix @ self.scaling).T[1:]
        role = [OWN, OWN if arms == 2 else FIXED, OWN if model.effect == "varying" else SHARED]
        role += [OWN if model.slopes == "varying" else SHARED] * slopes
        side = BOTH_EDGES if high else LOW_EDGE if low else NO_EDGE
        edge = [LOW_EDGE, side, NO_EDGE if effect_is_linear or loading[BASE, 0] else side]
        edge += [NO_EDGE] * slopes
        pivot = np.zeros(len(role))
        pivot[EFFECT] = terms.centre[:, TREAT].mean() if arms == 1 else 0.0
        return Problem(
            data.kernel.code,
            arms,
            columns_of(terms.rows),
            terms.centre,
            loading,
            np.array(role, dtype=np.int64),
            np.array(edge, dtype=np.int64),
            pivot,
            4.0 if low else np.inf,
            0.0 if model.penalty is None else model.penalty**-2.0,
            NO_COPIES,
            float(len(matrix)),
        )


def columns_of(rows: Floats) -> Floats:
    return np.ascontiguousarray(rows.transpose(1, 2, 0))


def recoded(theta: Floats, source: Problem, target: Problem) -> Floats:
    """Express the same mixing distribution in another problem's parametrisation."""
    theta = theta.copy()
    theta[..., EFFECT] += (source.coupled - target.coupled) * theta[..., BASE]
    return theta
