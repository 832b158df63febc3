"""The log-likelihood of a mixture and the gradient function, each with two derivatives.

The weights are not tied to sum to 1. The objective Σ_i log Σ_s q_s f_is - k·(Σ_s q_s - 1) has the
same maximum, at which they do, and it treats a log weight like any other parameter.

Studies are taken in blocks that stay in the processor's cache. The innermost loops run over
studies and have no branches, so that they use vector instructions.
"""

import math

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import inlined, vectorised
from hetmix.core.exponential import vector_exp
from hetmix.core.mixture_likelihood import (
    CONTROL_CURVATURE,
    CONTROL_SCORE,
    SPARE,
    TREAT_CURVATURE,
    TREAT_SCORE,
    VALUE,
    expectation,
    study_log_density,
)
from hetmix.mle.mixtures.densities import BLOCK, fill_cells
from hetmix.mle.mixtures.matrices import GRADIENT_ROW, INFORMATION, rescale, subtract_products
from hetmix.mle.mixtures.problem import BASE, EFFECT, SLOPES, WEIGHT, Problem
from hetmix.mle.mixtures.workspace import Workspace


@vectorised
def add_complete_data(
    coupling: float, index: Ints, n: int, cells: Floats, scores: Floats, sums: Floats
) -> None:
    """Add the complete-data part of the Hessian, Σ_i Σ_s w_is·(score·score' + curvature).

    This covers the columns before the slopes, and leaves each study's expected score in `scores`
    (Louis 1982). `coupling` is the treated arm's loading on BASE.
    """
    free = sums.shape[1]
    for j in range(free):
        for i in range(n):
            scores[j, i] = 0.0
    for s in range(len(index)):
        weight, base, effect = index[s, WEIGHT], index[s, BASE], index[s, EFFECT]
        members = by_base = by_effect = 0.0
        base_base = base_effect = effect_effect = control_curvature = treat_curvature = 0.0
        # A fixed column has the place -1, and so goes to one of the last three rows.
        of_weight = scores[weight]
        of_base = scores[base if base >= 0 else -2]
        of_effect = scores[effect if effect >= 0 else -3]
        for i in range(n):
            share = cells[VALUE, s, i]
            on_effect = cells[TREAT_SCORE, s, i]
            on_base = cells[CONTROL_SCORE, s, i] + coupling * on_effect
            of_weight[i] = share
            of_base[i] += share * on_base
            of_effect[i] += share * on_effect
            members += share
            by_base += share * on_base
            by_effect += share * on_effect
            base_base += share * on_base * on_base
            base_effect += share * on_base * on_effect
            effect_effect += share * on_effect * on_effect
            control_curvature += share * cells[CONTROL_CURVATURE, s, i]
            treat_curvature += share * cells[TREAT_CURVATURE, s, i]
        base_curvature = control_curvature + coupling * treat_curvature
        _add_own(sums, weight, members, members, 0.0)
        _add_own(sums, base, by_base, base_base, base_curvature)
        _add_own(sums, effect, by_effect, effect_effect, treat_curvature)
        _add_mixed(sums, weight, base, by_base)
        _add_mixed(sums, weight, effect, by_effect)
        _add_mixed(sums, base, effect, base_effect + coupling * treat_curvature)


@inlined
def _add_own(sums: Floats, j: int, gradient: float, square: float, curvature: float) -> None:
    if j >= 0:
        sums[GRADIENT_ROW, j] += gradient
        sums[INFORMATION, j] -= curvature
        sums[j, j] += square + curvature


@inlined
def _add_mixed(sums: Floats, j: int, m: int, value: float) -> None:
    if min(j, m) >= 0:
        sums[max(j, m), min(j, m)] += value


@vectorised
def add_slopes(
    loading: Floats, index: Ints, start: int, n: int, cells: Floats, scores: Floats, sums: Floats
) -> None:
    """Do for the slopes what `add_complete_data` does for the columns before them.

    The block of slope by slope is a weighted cross-product of the covariates. Components that share
    their slopes add up their weights first, so that this costly product is taken once.
    """
    if len(loading) == SLOPES or index[0, SLOPES] < 0:
        return
    shared = index[0, SLOPES] == index[-1, SLOPES]
    weights = cells[SPARE, 0]
    for s in range(len(index)):
        share, score = cells[VALUE, s], cells[TREAT_SCORE, s]
        curvature = cells[TREAT_CURVATURE, s]
        for i in range(n):
            earlier = weights[i] if shared and s > 0 else 0.0
            weights[i] = earlier + share[i] * (score[i] * score[i] + curvature[i])
        for a in range(SLOPES, len(loading)):
            j = index[s, a]
            x = loading[a, start : start + n]
            gradient = with_control = with_effect = information = 0.0
            for i in range(n):
                loaded = share[i] * x[i]
                scores[j, i] += loaded * score[i]
                gradient += loaded * score[i]
                with_control += loaded * score[i] * cells[CONTROL_SCORE, s, i]
                with_effect += loaded * (score[i] * score[i] + curvature[i])
                information -= loaded * x[i] * curvature[i]
            sums[GRADIENT_ROW, j] += gradient
            sums[INFORMATION, j] += information
            _add_mixed(sums, j, index[s, WEIGHT], gradient)
            _add_mixed(sums, j, index[s, BASE], with_control + loading[BASE, 0] * with_effect)
            _add_mixed(sums, j, index[s, EFFECT], with_effect)
            for b in range(SLOPES, a + 1 if s == len(index) - 1 or not shared else SLOPES):
                product = 0.0
                for i in range(n):
                    product += weights[i] * x[i] * loading[b, np.uint64(start + i)]
                sums[j, index[s, b]] += product


@inlined
def add_loglik(problem: Problem, theta: Floats, work: Workspace, sums: Floats) -> float:
    """Return the mixture's log-likelihood, and add its gradient and Hessian to `sums`."""
    k = len(problem.centre)
    index = work.position
    cells = work.cells
    scores = work.scores
    copies = problem.copies
    value = 0.0
    for start in range(0, k, BLOCK):
        n = min(BLOCK, k - start)
        fill_cells(problem, theta, start, n, cells)
        value += expectation(theta[:, WEIGHT], n, cells)
        if len(copies):
            for i in range(n):
                value += (copies[start + i] - 1) * study_log_density(cells, i)
            _scale_columns(cells[VALUE], copies[start : start + n], 1.0)
        add_complete_data(problem.loading[BASE, 0], index, n, cells, scores, sums)
        add_slopes(problem.loading, index, start, n, cells, scores, sums)
        if len(copies):
            _scale_columns(scores, copies[start : start + n], -0.5)
        subtract_products(scores, n, work.places, work.quantity_sums[0], sums)
    excess = -1.0
    for s in range(len(theta)):
        weight = math.exp(theta[s, WEIGHT])
        excess += weight
        _add_own(sums, index[s, WEIGHT], -problem.size * weight, 0.0, -problem.size * weight)
    return value - problem.size * excess


@vectorised
def _scale_columns(matrix: Floats, factors: Floats, power: float) -> None:
    for j in range(len(matrix)):
        for i in range(len(factors)):
            matrix[j, i] *= factors[i] if power == 1 else 1 / math.sqrt(factors[i])


@inlined
def add_log_gradient(
    problem: Problem, point: Floats, fitted: Floats, work: Workspace, sums: Floats
) -> float:
    """Return log mean_i f_i(point) / exp(fitted_i), which is log d; `sums` gets its derivatives."""
    k = len(problem.centre)
    free = sums.shape[1]
    ratios = work.cells[VALUE, 0]
    top = -np.inf
    total = 0.0
    for start in range(0, k, BLOCK):
        n = min(BLOCK, k - start)
        fill_cells(problem, point, start, n, work.cells)
        before = top
        for i in range(n):
            top = max(top, ratios[i] - fitted[np.uint64(start + i)])
        if top > before:
            total *= math.exp(before - top)
            rescale(sums, math.exp(before - top))
        total += _to_shares(ratios, fitted[start : start + n], top)
        add_complete_data(problem.loading[BASE, 0], work.position, n, work.cells, work.scores, sums)
    rescale(sums, 1 / total)
    for j in range(free):
        for m in range(j + 1):
            sums[j, m] -= sums[free, j] * sums[free, m]
    return top + math.log(total / k)


@vectorised
def _to_shares(values: Floats, fitted: Floats, top: float) -> float:
    total = 0.0
    for i in range(len(fitted)):
        values[i] = vector_exp(values[i] - fitted[i] - top)
        total += values[i]
    return total
