"""Separation: counts that let the likelihood rise for ever, so that an estimate is not finite.

A predictor whose term is largest at an edge can *escape* to it. The directions in which some
escape while no other moves are the *directions of recession* (Geyer 2009). A contrast that they
change is infinite if they all change it the same way, and otherwise undefined.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.words import listing
from hetmix.core.formulas import Design
from hetmix.core.kernels import CONTROL, FAR, TREAT, Kernel, Terms, term_table
from hetmix.studies.table import Studies


class Edges(NamedTuple):
    """These flag the terms, by study and arm, that are largest at -inf, and at +inf."""

    low: Flags
    high: Flags

    @property
    def falls(self) -> Flags:
        """The studies that, with a baseline of their own, fit no worse as the effect falls."""
        return self.low[:, TREAT] | self.high[:, CONTROL]

    @property
    def rises(self) -> Flags:
        return self.high[:, TREAT] | self.low[:, CONTROL]

    @property
    def informative(self) -> Flags:
        """The studies whose arms can be told apart."""
        return ~(self.falls & self.rises)

    def take(self, index: np.ndarray) -> "Edges":
        return Edges(self.low[index], self.high[index])


def edges_of(kernel: Kernel, terms: Terms) -> Edges:
    """Find the terms that peak at an edge, from their scores there, which are whole numbers."""
    k = len(terms.constant)
    edges = Edges(np.zeros((k, 2), bool), np.zeros((k, 2), bool))
    ends = np.tile([-FAR, FAR], (k, 1))
    for arm in kernel.used_arms if any(kernel.edges) else ():
        _, score, _ = term_table(kernel.code, terms.rows, arm, ends)
        edges.low[:, arm] = kernel.edges[0] & (score[:, 0] < 0.5)
        edges.high[:, arm] = kernel.edges[1] & (score[:, 1] > -0.5)
    return edges


@dataclass(frozen=True, eq=False)
class Recession:
    directions: Floats  # (parameters, d): an orthonormal basis; d = 0 if every estimate is finite
    escapes: Floats  # (n, d): the escaping predictors in that basis, signed to run to +inf
    escaping: Flags  # which of the predictors those are

    def limits(self, contrasts: Floats) -> Floats:
        """Return what recession adds to each contrast of the parameters: 0, ±inf, or NaN."""
        distinct, inverse = np.unique(contrasts, axis=0, return_inverse=True)
        return np.array([self._limit(contrast) for contrast in distinct])[inverse.ravel()]

    def _limit(self, contrast: Floats) -> float:
        part = contrast @ self.directions
        size = float(np.linalg.norm(part))
        if size <= 1e-8 * np.linalg.norm(contrast):
            return 0.0
        if self._in_cone(part / size):
            return math.inf
        return -math.inf if self._in_cone(-part / size) else math.nan

    def _in_cone(self, target: Floats) -> bool:
        """Tell whether the target lies in the convex cone that the escaping predictors span."""
        if not len(self.escapes):
            return False
        weights, _, rank, _ = np.linalg.lstsq(self.escapes.T, target, rcond=1e-9)
        if rank < len(self.escapes) and weights.min() < -1e-8:
            from scipy.optimize import nnls

            weights = nnls(self.escapes.T, target)[0]
        return bool(np.linalg.norm(np.maximum(weights, 0) @ self.escapes - target) < 1e-6)


def recession_of(predictors: Floats, sides: Floats) -> Recession:
    """Find the directions of recession, given each predictor's row and open side (±1 or 0)."""
    escaping = np.zeros(len(sides), bool)
    directions = _null_space(predictors[sides == 0])
    signed = predictors * sides[:, None]
    if directions.size and sides.any():
        escaping[sides != 0] = _can_escape(signed[sides != 0] @ directions)
        directions = _null_space(predictors[~escaping])
    escapes = signed[escaping] @ directions
    if escaping.any():
        escapes /= np.linalg.norm(escapes, axis=1, keepdims=True)
        escapes = np.unique(escapes.round(12) + 0.0, axis=0)
    return Recession(directions, escapes, escaping)


def _null_space(rows: Floats) -> Floats:
    width = rows.shape[1]
    if width == 1 and rows.any():
        return np.zeros((1, 0))
    padded = np.vstack([rows, np.zeros((width, width))])
    _, singular, axes = np.linalg.svd(padded, full_matrices=False)
    return axes[singular <= 1e-9 * max(singular[0], 1.0)].T


def _can_escape(rows: Floats) -> Flags:
    """Flag the rows that some direction raises while it lowers none, by linear programming."""
    rows = np.where(np.abs(rows) > 1e-9, rows, 0.0)
    if rows.shape[1] == 1:
        return (rows[:, 0] != 0) & ~((rows > 0).any() & (rows < 0).any())
    from scipy import sparse
    from scipy.optimize import linprog

    # Directions add up, so one raises them all by at least 1: maximise Σ min(rise, 1).
    distinct, inverse = np.unique(rows.round(12), axis=0, return_inverse=True)
    count, width = distinct.shape
    result = linprog(
        np.append(np.zeros(width), -np.ones(count)),
        sparse.hstack([sparse.csr_array(-distinct), sparse.eye_array(count)]),
        np.zeros(count),
        bounds=[(-1e7, 1e7)] * width + [(0, 1)] * count,
    )
    return (result.x[width:] > 0.5)[inverse.ravel()]


def separation(kernel: Kernel, terms: Terms, design: Design) -> tuple[list[str], Flags]:
    """Return the terms with no finite estimate, and the studies whose effect goes with them."""
    if kernel.quadratic or len(design.terms) == 1:
        return [], np.zeros(len(design.matrix), bool)
    edges = edges_of(kernel, terms)
    matrix = design.matrix / np.abs(design.matrix).max(axis=0)
    sides = 1.0 * edges.rises - edges.falls
    directions = recession_of(matrix[edges.informative], sides[edges.informative]).directions
    loose = np.linalg.norm(directions, axis=1) > 1e-6
    separated = [term for term, flag in zip(design.terms, loose, strict=True) if flag]
    return separated, np.linalg.norm(matrix @ directions, axis=1) > 1e-6


def separation_notes(kernel: Kernel, terms: Terms, studies: Studies, design: Design) -> list[str]:
    separated, moving = separation(kernel, terms, design)
    if not separated:
        return []
    where = listing(studies.labels[i] for i in np.flatnonzero(moving))
    # A reference level has no term of its own, so the level is named as well.
    for column, values in design.seen.items():
        levels = set(values[moving])
        if levels and len(levels) <= 3 and not levels & set(values[~moving]):
            where += f"; {column} = {listing(sorted(levels, key=str))}"
    return [
        f"The data are separated on {listing(map(repr, separated))}: the studies there ({where}) "
        "have no events, or nothing but events, in one arm. The data set no limit to such a "
        "coefficient on one side, where a Bayesian fit's limit comes from its prior alone; merge "
        "levels or drop the term."
    ]
