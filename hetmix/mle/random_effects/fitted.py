"""A maximised likelihood, and the inference on effects that follows from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.kernels import TREAT
from hetmix.core.model_data import ModelData
from hetmix.core.separation import Recession, recession_of
from hetmix.core.term_limits import FIT_TERMS, GLOBAL_REFIT_TERMS, RATIO_TEST_TERMS
from hetmix.mle.random_effects import search
from hetmix.mle.random_effects.likelihood import ANGLE, MEAN, SIGMA, TAU, Likelihood, Point
from hetmix.mle.random_effects.profiles import tau_limits, upper_limit
from hetmix.mle.random_effects.sample import Sample, sample_of

MOST_REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Layout:
    """This links the user's studies to the sample that is fitted."""

    data: ModelData
    transform: Floats  # the user's coefficients are transform·θ
    everyone: Sample  # all studies, in the user's order
    used: Ints  # those that the likelihood depends on, in canonical order

    @property
    def sample(self) -> Sample:
        return self.everyone.take(self.used)

    @property
    def informative(self) -> int:
        """The number of studies whose arms can be told apart."""
        return int(self.everyone.edges.informative.sum())

    def contrasts(self, matrix: Floats) -> Floats:
        """Convert rows of the user's design matrix to contrasts of θ."""
        return np.hstack([matrix @ self.transform, np.zeros((len(matrix), -MEAN))])


def lay_out(data: ModelData, *, shared_baselines: bool) -> Layout:
    """Standardise the design. Unless baselines are shared, drop studies that fit any effect."""
    FIT_TERMS.check(data.design)
    order = data.canonical_order()
    transform = data.scaling(uncorrelated=True)
    everyone = sample_of(data.kernel, data.terms, data.design.matrix @ transform)
    used = order if shared_baselines else order[everyone.edges.informative[order]]
    return Layout(data, transform, everyone, used)


@dataclass(frozen=True, eq=False)
class FittedGlmm:
    layout: Layout
    likelihood: Likelihood
    maxima: search.Maxima
    recession: Recession
    hides_tau: bool  # a whole arm, or every study, escapes, which leaves nothing to estimate τ from
    quadrature_error: float  # the log-likelihood, less that with more nodes

    @property
    def point(self) -> Point:
        return self.maxima.best.point

    @property
    def loglik(self) -> float:
        return self.point.value + math.fsum(self.layout.data.terms.constant.tolist())

    @property
    def unbounded(self) -> bool:
        """Whether the likelihood is still rising at the largest standard deviation."""
        return math.isinf(self.variance(SIGMA) + self.variance(TAU))

    def variance(self, scale: int) -> float:
        sd = abs(float(self.point.theta[scale]))
        if sd >= self.likelihood.largest_sd:
            return math.inf
        return 0.0 if scale == SIGMA and sd < 1e-6 else sd * sd

    @property
    def correlation(self) -> float:
        if self.likelihood.baseline != "correlated":
            return 0.0
        if self.variance(SIGMA) == 0 or self.variance(TAU) == 0:
            return math.nan
        return math.sin(self.point.theta[ANGLE]) * math.copysign(1.0, self.point.theta[SIGMA])

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the observed information, valid for contrasts with a finite estimate."""
        free = self.likelihood.free()
        escaping = self.recession.directions
        for scale in (SIGMA, TAU):
            if self.variance(scale) == 0:
                free = free[:, (free[scale] == 0) & (free[ANGLE] == 0)]
        information, axes = np.linalg.eigh(
            free.T @ (escaping @ escaping.T - self._hessian()) @ free
        )
        axes = free @ axes
        return axes / np.maximum(information, 1e-10 / self.likelihood.unit**2) @ axes.T

    def _hessian(self) -> Floats:
        """Return the Hessian. At τ = 0 the maximum may lie on a kernel's corner, so round those."""
        sample = self.likelihood.sample
        if sample.kernel.without_corners is None or self.variance(TAU) > 0:
            return self.point.hessian
        terms = replace(sample.terms, rows=sample.kernel.without_corners(sample.terms.rows))
        smooth = replace(self.likelihood, sample=replace(sample, terms=terms))
        return smooth.at(self.point.theta, self.point.baselines).hessian

    def estimates(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Return each contrast's estimate and standard error; the SE is inf unless it is finite."""
        estimate = contrasts @ self.point.theta
        if self.unbounded:
            # A mean that grows with the standard deviation is infinite too; one that does not is
            # lost in it.
            growing = np.abs(estimate) > 0.05 * self.likelihood.largest_sd
            estimate = np.where(growing, np.copysign(np.inf, estimate), np.nan)
        if self.recession.directions.size:
            limits = self.recession.limits(contrasts)
            estimate = np.where(limits == 0, estimate, limits)
        se = np.sqrt(((contrasts @ self.covariance) * contrasts).sum(axis=1))
        return estimate, np.where(np.isfinite(estimate), se, np.inf)

    def profile_limits(self, contrast: Floats, z: float) -> tuple[float, float]:
        estimate, se = (float(value[0]) for value in self.estimates(contrast[None]))
        if math.isnan(estimate) or self.unbounded:
            return -math.inf, math.inf
        lower, upper = (
            estimate
            if estimate == side * math.inf
            else side * upper_limit(self.likelihood, self.maxima, side * contrast, z, se)
            for side in (-1, 1)
        )
        return lower, upper

    def tau2_limits(self, z: float) -> tuple[float, float]:
        if not self.maxima.others:
            return 0.0, math.inf
        lower, upper = tau_limits(self.likelihood, self.maxima, z)
        return lower * lower, upper * upper

    def deviance_at_zero(self, contrast: Floats) -> float:
        """Return the likelihood-ratio statistic for a contrast of 0, or NaN if terms are too many.

        One term among very many hardly moves the others, so the search then starts from the maxima
        of the full model, and does not scan τ again.
        """
        design = self.layout.data.design
        if RATIO_TEST_TERMS.refusal(design):
            return math.nan
        axis = contrast / np.linalg.norm(contrast)
        held = None
        if GLOBAL_REFIT_TERMS.refusal(design):
            held = search.nearby_maximum(self.likelihood, self.maxima, axis)
        if held is None or not held.converged:
            held = search.maximise(self.likelihood, axis).best
        return 2 * max(self.point.value - held.point.value, 0.0)

    def baselines(self) -> Floats:
        """Return each fixed baseline's offset in the user's order, infinite if it is set aside."""
        everyone = self.layout.everyone
        offsets = np.zeros(everyone.k)
        if self.likelihood.baseline == "fixed":
            offsets[:] = np.where(everyone.edges.low[:, TREAT], -np.inf, np.inf)
            offsets[self.layout.used] = self.point.baselines
        return offsets


def solve(layout: Layout, likelihood: Likelihood) -> FittedGlmm:
    """Maximise, and add nodes until more of them no longer change the log-likelihood."""
    plain = search.without_random_effects(likelihood)
    recession, hides_tau = _recession(likelihood)
    while True:
        common = search.with_common_effect(likelihood, plain)
        maxima = search.Maxima(common, common) if hides_tau else search.over_tau(likelihood, common)
        error = _quadrature_error(likelihood, maxima.best.point)
        settled = likelihood.nodes or abs(error) <= tolerated_error(likelihood)
        if settled or likelihood.refinement == MOST_REFINEMENTS:
            return FittedGlmm(layout, likelihood, maxima, recession, hides_tau, error)
        likelihood = replace(likelihood, refinement=likelihood.refinement + 1)


def _recession(likelihood: Likelihood) -> tuple[Recession, bool]:
    """Find the directions of recession, and whether they leave nothing to estimate τ from."""
    design = likelihood.sample.design
    edges = likelihood.sample.edges
    if likelihood.random_baseline:
        # All the control arms, then all the treated ones.
        predictors = np.column_stack([np.vstack([0 * design, design]), np.ones(2 * len(design))])
        sides = (1.0 * edges.high - edges.low).T.ravel()
    else:
        predictors = design
        sides = 1.0 * edges.rises - edges.falls
    found = recession_of(predictors, sides)
    directions = np.zeros((design.shape[1] - MEAN, found.directions.shape[1]))
    directions[: len(found.directions)] = found.directions
    by_arm = found.escaping.reshape(2 if likelihood.random_baseline else 1, -1)
    return replace(found, directions=directions), bool(by_arm.all(axis=1).any())


def tolerated_error(likelihood: Likelihood) -> float:
    return 1e-5 + 1e-7 * likelihood.sample.k


def _quadrature_error(likelihood: Likelihood, point: Point) -> float:
    if likelihood.sample.kernel.quadratic or not point.theta[[SIGMA, TAU]].any():
        return 0.0
    finer = replace(
        likelihood, nodes=None, refinement=0 if likelihood.nodes else likelihood.refinement + 1
    )
    return point.value - float(finer.by_study(point.theta, point.baselines)[0].sum())
