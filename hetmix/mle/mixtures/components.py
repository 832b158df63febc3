"""A fitted mixture's components in the user's terms, with those at an edge put exactly there."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.distributions import Discrete, mean_and_variance
from hetmix.core.kernels import FAR, Kernel, Terms, log_density
from hetmix.mle.mixtures.densities import (
    LARGEST_MEMBERSHIP,
    MEMBERS,
    classify,
)
from hetmix.mle.mixtures.problem import BASE, EFFECT, SLOPES, WEIGHT, MixtureModel, Problem

# An arm is tried at the edge if it has less than LEAST_INFORMATION, and left there if that loses
# less than TOLERANCE in log-likelihood.
LEAST_INFORMATION = 1e-3
TOLERANCE = 1e-8
# A component whose memberships sum to less than this holds no study.
LEAST_MEMBERS = 1e-3


@dataclass(frozen=True, eq=False)
class Components:
    """Each array has one entry per component of the fitted mixture.

    Predictors and effects are those of a study whose covariate terms are all 0.
    """

    weight: Floats
    control: Floats  # 0 for a kernel with one latent value
    treat: Floats
    effect: Floats  # ±inf with one arm at the edge; NaN with both at the same edge
    dominance: Floats  # one study's largest share of its memberships
    slopes: Floats  # (components, terms - 1)
    row: np.ndarray  # its row in theta

    @cached_property
    def distribution(self) -> Discrete:
        return Discrete(self.effect, self.weight)

    @cached_property
    def moments(self) -> tuple[float, float]:
        return mean_and_variance(self.weight, self.effect)

    @property
    def mean(self) -> float:
        mean, _ = self.moments
        return mean

    @property
    def at_edge(self) -> bool:
        return not math.isfinite(sum(self.control.tolist()) + sum(self.effect.tolist()))

    def variance(self, matrix: Floats) -> float:
        """Return τ², the variance of the effect over the components, averaged over the studies."""
        _, variance = self.moments
        common_slopes = self.slopes.size == 0 or (self.slopes == self.slopes[0]).all()
        if common_slopes or not math.isfinite(variance):
            return variance
        defined = ~np.isnan(self.effect)
        weight = self.weight[defined] / self.weight[defined].sum()
        effects = self.study_effects(matrix)[:, defined]
        return float(np.mean((effects - effects @ weight[:, None]) ** 2 @ weight))

    def study_effects(self, matrix: Floats) -> Floats:
        """Return the effect of each study in each component, in the shape (k, components)."""
        return self.effect + matrix[:, 1:] @ self.slopes.T

    def log_joint(self, kernel: Kernel, terms: Terms, matrix: Floats) -> Floats:
        """Return log(q_s·f_is), the log joint density of study i and component s, by i and s."""
        treat = self.treat + matrix[:, 1:] @ self.slopes.T
        return np.log(self.weight) + log_density(kernel, terms, self.control, treat)


def components_of(model: MixtureModel, problem: Problem, theta: Floats) -> Components:
    """Convert theta to the user's scale, with components in order of effect and then baseline."""
    sums = classify(problem, theta).sums
    control = theta[:, BASE]
    slopes = theta[:, SLOPES:]
    if problem.coupled:
        effect = theta[:, EFFECT]
        treat = effect + control
    else:
        treat = theta[:, EFFECT]
        effect = treat - control
    information = sums[:, :MEMBERS]
    least = min(information[:, 2 - problem.arms :].ravel().tolist())
    if any(model.data.kernel.edges) and least <= LEAST_INFORMATION:
        predictors = np.column_stack([control, treat])
        control, treat = _at_edges(model, problem, theta, predictors, information).T
        effect = _edge_effects(model, effect, control, treat, sums[:, MEMBERS])
        # With no information at all, any value of the one predictor gives the same densities.
        treat = np.where(np.isnan(treat), 0.0, treat)
    if slopes.size:
        scaling = model.scaling
        offset = slopes @ scaling[0, 1:]
        slopes = slopes @ scaling[1:, 1:].T
        effect = effect + offset
        treat = treat + offset
    row = np.lexsort((control, effect))
    dominance = sums[:, LARGEST_MEMBERSHIP] / (sums[:, MEMBERS] + 1e-300)
    weight = np.exp(theta[:, WEIGHT])
    columns = np.array([weight / sum(weight.tolist()), control, treat, effect, dominance])
    weight, control, treat, effect, dominance = columns.take(row, axis=1)
    return Components(weight, control, treat, effect, dominance, slopes.take(row, axis=0), row)


def _edge_effects(
    model: MixtureModel, effect: Floats, control: Floats, treat: Floats, members: Floats
) -> Floats:
    inside = np.isfinite(control) & np.isfinite(treat)
    with np.errstate(invalid="ignore"):
        limits = np.where(inside, effect, treat - control)
    if model.specification.effect == "varying":
        return limits
    # A component that holds no study says nothing about the shared effect.
    counted = members > LEAST_MEMBERS
    if inside[counted].any():
        return effect
    mean, _ = mean_and_variance(members[counted], limits[counted])
    return np.full(len(effect), mean)


def _at_edges(
    model: MixtureModel, problem: Problem, theta: Floats, predictors: Floats, information: Floats
) -> Floats:
    """Set a predictor to ∓inf if it is no worse at that edge, and to NaN if it is so at both."""
    edges = list(compress((-np.inf, np.inf), model.data.kernel.edges))
    loading = problem.loading.copy()
    loading[BASE] = 0.0
    by_arm = problem._replace(loading=loading)
    trial = theta.copy()
    trial[:, BASE:SLOPES] = predictors
    floor = classify(by_arm, trial).logliks.sum() - TOLERANCE
    for s, arm in np.argwhere(information <= LEAST_INFORMATION):
        if arm not in model.data.kernel.used_arms:
            continue
        no_worse = []
        inside = trial[s, BASE + arm]
        for edge in edges:
            trial[s, BASE + arm] = math.copysign(FAR, edge)
            if classify(by_arm, trial).logliks.sum() >= floor:
                no_worse.append(edge)
        trial[s, BASE + arm] = math.copysign(FAR, no_worse[0]) if len(no_worse) == 1 else inside
        if len(no_worse) == 1:
            predictors[s, arm] = no_worse[0]
        elif no_worse and problem.arms == 1:
            predictors[s, arm] = np.nan
    return predictors
