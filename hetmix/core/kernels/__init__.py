"""The kernels, and the one place where compiled loops choose among them."""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import helper, in_place, inlined, vectorised
from hetmix.core.kernels import (
    binomial,
    hypergeometric,
    log_binomial,
    normal,
    one_arm,
    poisson,
    profile,
)
from hetmix.core.kernels.base import (
    CONTROL,
    FAR,
    TREAT,
    Kernel,
    Linked,
    Roughness,
    Row,
    Term,
    Terms,
)

__all__ = [
    "CONTROL",
    "FAR",
    "KERNELS",
    "OF_ONE_ARM",
    "TREAT",
    "Kernel",
    "Terms",
    "add_terms",
    "default_kernels",
    "information_of",
    "kernel_for",
    "link",
    "log_density",
    "roughness",
    "roughness_of",
    "row_of",
    "term",
    "term_table",
]

KERNELS = {
    module.KERNEL.name: module.KERNEL
    for module in (poisson, binomial, profile, log_binomial, hypergeometric, normal)
}

# These bear the names of two-arm kernels, and take their place for such data.
OF_ONE_ARM = {"proportions": one_arm.BINOMIAL, "rates": one_arm.POISSON}


def kernel_for(name: str, kind: str) -> Kernel:
    """Return the kernel of this name for this kind of studies, whether or not it suits them."""
    own = OF_ONE_ARM.get(kind)
    return own if own and own.name == name else KERNELS[name]


@inlined
def link(code: int, eta: float) -> Linked:
    """Compute the part of a term's log-density that depends on the predictor alone."""
    if code == normal.CODE:
        return normal.link(eta)
    eta = min(max(eta, -FAR), FAR)
    if code == poisson.CODE:
        return poisson.link(eta)
    if code == binomial.CODE:
        return binomial.link(eta)
    if code == profile.CODE:
        return profile.link(eta)
    if code == hypergeometric.CODE:
        return hypergeometric.link(eta)
    if code == log_binomial.CODE:
        return log_binomial.link(eta)
    raise ValueError("No kernel has this code.")


@inlined
def term(code: int, row: Row, linked: Linked) -> Term:
    """Return one term's log-density, and its first and second derivative in the predictor."""
    if code == poisson.CODE:
        return poisson.term(row, linked)
    if code == binomial.CODE:
        return binomial.term(row, linked)
    if code == normal.CODE:
        return normal.term(row, linked)
    if code == profile.CODE:
        return profile.term(row, linked)
    if code == hypergeometric.CODE:
        return hypergeometric.term(row, linked)
    if code == log_binomial.CODE:
        return log_binomial.term(row, linked)
    raise ValueError("No kernel has this code.")


@inlined
def roughness(code: int, row: Row) -> Roughness:
    if code == log_binomial.CODE:
        return log_binomial.roughness(row)
    return Roughness(1.0, math.nan, 0.0, math.inf)


@inlined
def row_of(rows: Floats, study: int, arm: int) -> Row:
    return rows[study, arm, 0], rows[study, arm, 1], rows[study, arm, 2], rows[study, arm, 3]


@helper
def _any_term(code: int, row: Row, linked: Linked) -> Term:
    """Evaluate `term` out of line, so that the other loops of `add_terms` can be vectorised."""
    return term(code, row, linked)


@vectorised
def add_terms(
    code: int,
    columns: Floats,
    start: int,
    eta: float,
    shifts: Floats,
    values: Floats,
    scores: Floats,
    curvatures: Floats,
) -> None:
    """Add to `values` the terms of as many studies from `start`, and give their derivatives.

    `columns` holds one arm's rows, in the shape (4, k). The predictor is eta, plus each study's
    shift if there are any. A kernel whose term is plain arithmetic has a loop to itself.
    """
    linked = link(code, eta)
    shared = len(shifts) == 0
    if shared and code == poisson.CODE:
        for i in range(len(values)):
            found = poisson.term(_column(columns, start + i), linked)
            values[i], scores[i], curvatures[i] = _added(values[i], found)
    elif shared and code == binomial.CODE:
        for i in range(len(values)):
            found = binomial.term(_column(columns, start + i), linked)
            values[i], scores[i], curvatures[i] = _added(values[i], found)
    elif shared and code == normal.CODE:
        for i in range(len(values)):
            found = normal.term(_column(columns, start + i), linked)
            values[i], scores[i], curvatures[i] = _added(values[i], found)
    else:
        for i in range(len(values)):
            linked = linked if shared else link(code, eta + shifts[i])
            found = _any_term(code, _column(columns, start + i), linked)
            values[i], scores[i], curvatures[i] = _added(values[i], found)


@inlined
def _column(columns: Floats, study: int) -> Row:
    # An unsigned index spares the test for one that counts from the end.
    i = np.uint64(study)
    return columns[0, i], columns[1, i], columns[2, i], columns[3, i]


@inlined
def _added(value: float, found: Term) -> Term:
    return Term(value + found.value, found.score, found.curvature)


def term_table(code: int, rows: Floats, arm: int, eta: Floats) -> Floats:
    """Tabulate one arm's log-densities, scores and curvatures at predictors of shape (k, n)."""
    table = np.empty((3, *eta.shape))
    _fill_table(code, rows, arm, eta, table)
    return table


@in_place
def _fill_table(code: int, rows: Floats, arm: int, eta: Floats, table: Floats) -> None:
    for i in range(eta.shape[0]):
        row = row_of(rows, i, arm)
        for j in range(eta.shape[1]):
            table[0, i, j], table[1, i, j], table[2, i, j] = term(code, row, link(code, eta[i, j]))


def log_density(kernel: Kernel, terms: Terms, control: Floats | float, treat: Floats) -> Floats:
    """Return each study's log-density with all constants, at predictors broadcast to (k, n).

    An infinite predictor gives the limit. Kernels with one latent value take the effect as `treat`.
    """
    shape = np.broadcast_shapes((len(terms.constant), 1), np.shape(control), np.shape(treat))
    total = np.repeat(terms.constant[:, None], shape[1], axis=1)
    for arm in kernel.used_arms:
        eta = np.empty(shape)
        eta[:] = control if arm == CONTROL else treat
        value, score, _ = term_table(kernel.code, terms.rows, arm, eta)
        # A term that is still falling at ±FAR has the limit -inf.
        total += np.where(np.isinf(eta) & (np.abs(score) > 0.5), -np.inf, value)
    return total


def information_of(kernel: Kernel, terms: Terms) -> Floats:
    """Return each term's observed information at its centre, ignoring a corner, as (k, 2)."""
    information = np.zeros((len(terms.rows), 2))
    for arm in kernel.used_arms:
        _, _, curvature = term_table(
            kernel.code, terms.rows, arm, terms.centre[:, arm, None].copy()
        )
        information[:, arm] = np.abs(curvature[:, 0])
    if kernel.without_corners:
        steepest = [each.steepest for each in roughness_of(kernel.code, terms.rows)]
        information[:, TREAT] = np.minimum(information[:, TREAT], steepest)
    return information


def roughness_of(code: int, rows: Floats) -> list[Roughness]:
    """Describe how far each treated arm's log-density is from smooth, for the quadrature."""
    return [roughness(code, tuple(row)) for row in rows[:, TREAT].tolist()]


def default_kernels(kind: str, measure: str | None) -> tuple[str, str]:
    """Name the kernel that models all the data, and the best one without baselines."""
    if kind in OF_ONE_ARM:
        return OF_ONE_ARM[kind].name, OF_ONE_ARM[kind].name
    if kind in ("effects", "means"):
        return "normal", "normal"
    if measure == "OR":
        return "binomial", "hypergeometric"
    return "poisson", "log_binomial" if kind == "counts" else "profile"
