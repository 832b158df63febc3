"""One arm's counts, with true values from the distribution that gives a closed form.

    beta-binomial:  events ~ Binomial(n, p),   p ~ Beta(μ·φ, (1 - μ)·φ),   logit μ = effect
    gamma-Poisson:  events ~ Poisson(t·λ),     λ ~ Gamma(φ, rate φ / μ),   log μ = effect

The precision φ takes the place of τ in a GLMM, so that the same search and profiles serve.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammaln, polygamma

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.distributions import Continuous, MixingDistribution, normal
from hetmix.core.fit import Interval
from hetmix.core.kernels import FAR, TREAT
from hetmix.core.model_data import prepare
from hetmix.core.quadrature.hessian import LOCAL_EFFECT, LOCAL_V
from hetmix.core.shapes import LogGamma, LogitBeta, log_gamma_draws
from hetmix.core.specification import specify
from hetmix.core.wald import critical_value, wald_limits
from hetmix.mle.random_effects.closed_forms import (
    ClosedFormLikelihood,
    beta_binomial_density,
    either,
    log_rising,
)
from hetmix.mle.random_effects.fitted import lay_out, solve
from hetmix.mle.random_effects.likelihood import MEAN, TAU
from hetmix.mle.random_effects.notes import estimate_notes, trustworthy, variance_notes
from hetmix.mle.random_effects.result import GlmmFit, shared_fields
from hetmix.studies.kinds import KIND_WORDS
from hetmix.studies.table import Studies, require_studies

MEANING = {
    "beta": (
        "The effect is the logit of the mean proportion, which lies nearer to ½ than the mean "
        "logit of other models. τ² is the variance of the logits at that mean."
    ),
    "gamma": (
        "The effect is the logarithm of the mean, which lies above the mean logarithm of other "
        "models. τ² is the variance of the logarithms."
    ),
}


@dataclass(frozen=True, eq=False)
class ConjugateLikelihood(ClosedFormLikelihood):
    family: str = "gamma"

    def by_study(self, theta: Floats, baselines: Floats) -> tuple[Floats, Floats]:
        if theta[TAU] == 0:
            return super().by_study(theta, baselines)
        return self.differenced(self._log_density, (LOCAL_EFFECT, LOCAL_V), theta, baselines)

    def _log_density(self, effect: Floats, tau: Floats) -> Floats:
        density = beta_binomial_density if self.family == "beta" else _gamma_poisson_density
        return density(self.sample.terms.rows[:, TREAT], effect, self.precision(tau))

    def shapes(self, effect: Any, tau: float) -> tuple[Any, Any]:
        """Return the beta distribution's two shapes, or the gamma distribution's shape and rate."""
        effect = np.clip(effect, -FAR, FAR)
        precision = self.precision(tau)
        if self.family == "beta":
            return precision * expit(effect), precision * expit(-effect)
        return precision + 0 * effect, precision * np.exp(-effect)

    def moments(self, first: Any, second: Any) -> tuple[Any, Any]:
        """Return the mean and variance of a beta variable's logit or a gamma variable's log."""
        if self.family == "beta":
            return digamma(first) - digamma(second), polygamma(1, first) + polygamma(1, second)
        return digamma(first) - np.log(second), polygamma(1, first)

    def variance(self, effect: float, tau2: float) -> float:
        """Convert the search's own τ² to the variance of the true logits or logarithms."""
        if not 0 < tau2 < math.inf or not math.isfinite(effect):
            return tau2
        return float(self.moments(*self.shapes(effect, math.sqrt(tau2)))[1])


def _gamma_poisson_density(rows: Floats, eta: Floats, precision: Floats) -> Floats:
    """Return the negative binomial log-density, in whichever of two forms loses fewer digits."""
    events = rows[:, :1]
    log_mean = np.log(rows[:, 1:2]) + np.clip(eta, -FAR, FAR)

    def near_poisson(events: Floats, precision: Floats, log_mean: Floats) -> Floats:
        return (
            log_rising(precision, events)
            + events * log_mean
            - gammaln(events + 1)
            - (events + precision) * np.log1p(np.exp(log_mean) / precision)
        )

    def near_gamma(events: Floats, precision: Floats, log_mean: Floats) -> Floats:
        mean = np.exp(log_mean)
        return (
            log_rising(events + 1, precision)
            + precision * np.log1p(events)
            - np.log(events + precision)
            - gammaln(precision)
            - events * np.log1p(precision / mean)
            - precision * np.log1p(mean / precision)
        )

    return either(precision > events, near_poisson, near_gamma, events, precision, log_mean)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConjugateFit(GlmmFit):
    """The result of `gamma_poisson`, and of `beta_binomial` for one arm."""

    _likelihood: ConjugateLikelihood

    @property
    def _tau(self) -> float:
        return float(self._fitted.point.theta[TAU])

    @property
    def _is_spread(self) -> bool:
        return 0 < self.tau2 < math.inf and math.isfinite(self.effect)

    @property
    def distribution(self) -> MixingDistribution:
        """The fitted distribution of the true logits or logarithms."""
        return self._distribution_at(self.effect) if self._is_spread else normal(self.effect, 0.0)

    def _distribution_at(self, effect: float) -> Continuous:
        first, second = map(float, self._likelihood.shapes(effect, self._tau))
        mean, variance = self._likelihood.moments(first, second)
        shape = LogitBeta(first, second) if self._likelihood.family == "beta" else LogGamma(first)
        return Continuous(shape, np.array([mean]), np.sqrt([variance]), np.ones(1))

    def _study_shapes(self) -> tuple[Floats, Floats]:
        effects = self._fitted.layout.everyone.design @ self._fitted.point.theta[:MEAN]
        return self._likelihood.shapes(effects, self._tau)

    def _study_moments(self) -> tuple[Floats, Floats]:
        """Return each conjugate posterior's mean and SD, allowing for the overall mean's error."""
        layout = self._fitted.layout
        mean, se = self._fitted.estimates(layout.contrasts(layout.data.design.matrix))
        if not 0 < self.tau2 < math.inf:
            return mean, se
        rows = layout.everyone.terms.rows[:, TREAT]
        first, second = self._study_shapes()
        own, variance = self._likelihood.moments(first + rows[:, 0], second + rows[:, 1])
        shrinkage = variance / self._likelihood.moments(first, second)[1]
        finite = np.isfinite(mean)
        sd = np.sqrt(variance + (shrinkage * np.where(finite, se, 0.0)) ** 2)
        return np.where(finite, own, mean), np.where(finite, sd, se)

    def _new_study(self, mean: Any, se: Any, level: float) -> tuple[Any, Any]:
        """Return the fitted quantiles, widened as Higgins's interval widens normal ones."""
        lower, upper = super()._new_study(mean, se, level)
        if not self._is_spread:
            return lower, upper
        tails = np.array([1 - level, 1 + level]) / 2
        plain_lower, _ = wald_limits(mean, np.sqrt(self.tau2 + 0 * se), level)
        extra = plain_lower - lower
        distinct, places = np.unique(mean, return_inverse=True)
        quantiles = np.array([
            self._distribution_at(each).quantile(tails) if math.isfinite(each) else [each, each]
            for each in distinct
        ])[places.reshape(np.shape(mean))]  # fmt: skip
        return quantiles[..., 0] - extra, quantiles[..., 1] + extra

    def _heterogeneity_intervals(self, level: float) -> Mapping[str, Interval]:
        limits = self._fitted.tau2_limits(critical_value(level))
        lower, upper = (self._likelihood.variance(self.effect, each) for each in limits)
        lowest, highest = self._new_study(self.effect, self.se, level)
        return {
            "tau2": Interval(lower, upper, "profile"),
            "prediction": Interval(float(lowest), float(highest), "widened quantiles"),
        }

    def _simulate(self, rng: np.random.Generator) -> Studies:
        first, second = self._study_shapes()
        divisor = (
            log_gamma_draws(second, rng) if self._likelihood.family == "beta" else np.log(second)
        )
        effects = log_gamma_draws(first, rng) - divisor
        return self._fitted.layout.data.kernel.draw(self.studies, 0 * effects, effects, rng)


def conjugate_fit(
    studies: Studies, formula: str | None, fitter: Callable[..., GlmmFit]
) -> ConjugateFit:
    """Fit the beta-binomial model to proportions, or the gamma-Poisson model to rates."""
    kernel, family = ("poisson", "gamma") if studies.kind == "rates" else ("binomial", "beta")
    data = prepare(studies, kernel, None, formula)
    model = specify(data.kernel, school="likelihood", mixing=family, formula=formula)
    layout = lay_out(data, shared_baselines=False)
    spread = 1.0
    if family == "beta":
        risks = (data.studies.events + 0.5) / (data.studies.n + 1)
        risk = math.fsum(risks.tolist()) / len(risks)
        spread = risk * (1 - risk)
    likelihood = ConjugateLikelihood(layout.sample, None, True, family=family, spread=spread)
    fitted = solve(layout, likelihood)
    fields = shared_fields(fitted, model)
    return ConjugateFit(
        **fields,
        tau2=likelihood.variance(fields["effect"], fitted.variance(TAU)),
        correlation=likelihood.correlation(fitted.variance(TAU)) if family == "beta" else None,
        converged=trustworthy(fitted),
        notes=(*data.notes, MEANING[family], *estimate_notes(fitted), *variance_notes(fitted)),
        _fitter=partial(fitter, formula=formula),
        _likelihood=likelihood,
    )


def gamma_poisson(studies: Studies, *, formula: str | None = None) -> GlmmFit:
    """Fit Poisson counts with gamma-distributed rates, the negative binomial model.

    Args:
        studies: One arm's counts with person-time or expected counts, from `Studies.from_rates`.
        formula: Covariates that act on the logarithm of the mean rate.

    Returns:
        A `GlmmFit`. `effect` is the logarithm of the mean rate or ratio, and `tau2` the variance of
        the true logarithms.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.Studies.from_rates([2, 15, 40, 7], [10, 12, 18, 11])
        >>> round(hm.mle.gamma_poisson(studies).effect, 2)
        0.09

    References:
        Clayton & Kaldor (1987).
    """
    require_studies(studies)
    if studies.kind != "rates":
        raise InputError(
            f"The gamma-Poisson model needs {KIND_WORDS['rates']}, not "
            f"{KIND_WORDS[studies.kind]}; use glmm, or Studies.from_rates."
        )
    return conjugate_fit(studies, formula, gamma_poisson)
