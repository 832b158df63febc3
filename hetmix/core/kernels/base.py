"""What defines a kernel: the density of one study, given its latent values.

A kernel's log-density is a sum over one or two *terms*, each concave in its own linear predictor η.
A two-arm kernel has a term for the control arm and one for the treated arm. The others have the
second term alone, and its predictor is the effect.

A term's data are a `Row` of four numbers, whose meaning is the kernel's own affair. Its formula
comes as two compiled functions: `link(η)` holds the costly work that all studies share, and
`term(row, link)` returns the log-density with its first two derivatives in η. The log-density is
measured from the study's `constant`, which keeps it small, and so accurate, for very large studies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.studies.table import Studies, arms

Row = tuple[float, float, float, float]
# What `link` hands to `term`. Its meaning, like a row's, is the kernel's own affair.
Linked = tuple[float, float, float]

CONTROL = 0
TREAT = 1

# Predictors are held within ±FAR, where a risk is 0 or 1 to machine precision but nothing
# overflows.
FAR = 150.0


class Term(NamedTuple):
    """A log-density, and its first two derivatives in the predictor."""

    value: float
    score: float
    curvature: float


class Roughness(NamedTuple):
    """How a term departs from those of the logit and Poisson kind, for the quadrature to heed."""

    rate: float  # the third derivative is at most about this many times the second
    corner: float  # where the slope or the curvature jumps, or all but jumps; or NaN
    width: float  # a step that is short enough to pass over that jump
    steepest: float  # the largest curvature away from it


@dataclass(frozen=True)
class Terms:
    """The studies as a kernel sees them. The second axis is [control, treated]."""

    rows: Floats  # (k, 2, 4)
    constant: Floats  # (k,): added to the terms, it gives the log-density with all its constants
    centre: Floats  # (k, 2): a finite predictor near each term's maximum

    def take(self, index: np.ndarray) -> "Terms":
        return Terms(self.rows[index], self.constant[index], self.centre[index])


@dataclass(frozen=True, kw_only=True)
class Kernel:
    """All that the layers above may know of a kernel."""

    name: str
    code: int  # selects the formulas in compiled loops
    arms: int  # the number of terms, and of latent values
    kinds: tuple[str, ...]  # the kinds of Studies that it suits
    measure: str | None  # None if it takes that of its studies
    basis: str  # criteria compare only within a basis
    heading: str  # what that basis is, for a table
    description: str  # for a methods section: what was assumed, or how baselines were removed
    edges: tuple[bool, bool]  # whether the density can stay positive as η → -inf, and as η → +inf
    terms: Callable[[Studies], Terms]
    # New outcomes, given the control and the treated predictor.
    draw: Callable[[Studies, Floats, Floats, np.random.Generator], Studies]
    conditional: str | None = None  # of a two-arm kernel, its counterpart without baselines
    quadratic: bool = False  # whether each term is a parabola, on a scale that the data set
    # Whether each term is the density of a sum of trials, in their logit.
    bernoulli_sum: bool = False
    # How many of a row's first entries hold its data, if the term is smooth in them. 0 if it needs
    # whole counts.
    smooth_entries: int = 0
    # The variance of each study's score at an effect, where that is not minus its curvature.
    score_variance: Callable[[Studies, Floats], Floats] | None = None
    # Rows for standard errors, where a corner would give the real ones an infinite curvature.
    without_corners: Callable[[Floats], Floats] | None = None
    # A number for each row. Terms that share it are one function of the distance from their centre.
    likeness: Callable[[Floats], Floats] | None = None
    notes: Callable[[Studies], list[str]] | None = None  # on studies that it treats specially

    @property
    def paired(self) -> bool:
        """Whether a study has a baseline, and its control arm a term."""
        return self.arms == 2

    @property
    def used_arms(self) -> tuple[int, ...]:
        return (CONTROL, TREAT) if self.paired else (TREAT,)


def both_arms(studies: Studies) -> tuple[Floats, Floats]:
    """Return the events and the sizes or person-times, each with the rows [control, treated]."""
    y_treat, n_treat, y_control, n_control = arms(studies)
    return np.array([y_control, y_treat]), np.array([n_control, n_treat])


def two_terms(columns: list[Floats], constant: Floats, centre: Floats) -> Terms:
    """Pack arrays that have a row for each arm."""
    rows = np.zeros((centre.shape[1], 2, 4))
    rows.T[: len(columns)] = columns
    return Terms(rows, constant[CONTROL] + constant[TREAT], centre.T.copy())


def one_term(columns: list[Floats], constant: Floats, centre: Floats) -> Terms:
    """Pack the columns of a kernel whose one latent value is the effect."""
    rows = np.zeros((len(constant), 2, 4))
    rows[:, TREAT].T[: len(columns)] = columns
    return Terms(rows, constant, np.column_stack([np.zeros_like(centre), centre]))


def log_share(part: Floats, whole: Floats) -> Floats:
    """Return log(part / whole), and 0 where the part is 0, since it is then multiplied by 0."""
    return np.log(np.divide(part, whole, out=np.ones(part.shape), where=part > 0))
