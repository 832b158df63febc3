"""The beta-binomial model (Kuss 2015): every arm draws its own risk from a beta distribution.

    events ~ Binomial(n, p),    p ~ Beta(μ·φ, (1 - μ)·φ)
    logit μ = mean baseline (+ effect, if treated)

The precision φ is common to all arms, and two outcomes in one arm have the correlation
ρ = 1 / (1 + φ). It takes the place of the baselines' standard deviation σ in a common-effect GLMM,
so that the same search serves both.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import digamma, expit, logit, polygamma

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.fit import Interval
from hetmix.core.kernels import CONTROL, FAR, TREAT
from hetmix.core.model_data import prepare
from hetmix.core.quadrature.hessian import LOCAL_BASELINE, LOCAL_EFFECT, LOCAL_SIGMA
from hetmix.core.specification import specify
from hetmix.mle.random_effects.closed_forms import ClosedFormLikelihood, beta_binomial_density
from hetmix.mle.random_effects.conjugate import conjugate_fit
from hetmix.mle.random_effects.fitted import lay_out, solve
from hetmix.mle.random_effects.likelihood import MEAN, SIGMA
from hetmix.mle.random_effects.notes import estimate_notes, trustworthy
from hetmix.mle.random_effects.result import GlmmFit, shared_fields
from hetmix.studies.kinds import KIND_WORDS
from hetmix.studies.table import Studies, arms, require_studies

UNPAIRED = (
    "The beta-binomial model takes the two arms of a study to be independent, which breaks their "
    "pairing. Its effect is the odds ratio of the mean risks, and τ² is undefined (NaN); "
    "`correlation` measures the heterogeneity."
)


class BetaBinomialLikelihood(ClosedFormLikelihood):
    def by_study(self, theta: Floats, baselines: Floats) -> tuple[Floats, Floats]:
        if not self.random_baseline:
            return super().by_study(theta, baselines)
        active = LOCAL_EFFECT, LOCAL_BASELINE, LOCAL_SIGMA
        return self.differenced(self._log_density, active, theta, baselines)

    def _log_density(self, effect: Floats, baseline: Floats, sigma: Floats) -> Floats:
        rows, precision = self.sample.terms.rows, self.precision(sigma)
        control = beta_binomial_density(rows[:, CONTROL], baseline, precision)
        return control + beta_binomial_density(rows[:, TREAT], baseline + effect, precision)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BetaBinomialFit(GlmmFit):
    """The result of `beta_binomial`."""

    _precision: float

    @property
    def distribution(self) -> None:
        """The model has a distribution of risks, and none of effects."""

    def _shapes(self) -> tuple[Floats, Floats]:
        """Return the beta distributions' two shape parameters, each by arm and study."""
        theta = self._fitted.point.theta
        design = self._fitted.layout.everyone.design
        eta = np.clip(theta[MEAN] + np.outer([0, 1], design @ theta[:MEAN]), -FAR, FAR)
        return self._precision * expit(eta), self._precision * expit(-eta)

    def _study_moments(self) -> tuple[Floats, Floats]:
        """Return the mean and SD of each log odds ratio, from the two arms' beta posteriors."""
        mean, se = super()._study_moments()
        if self.correlation == 0:
            return mean, se
        events, others, _, _ = self._fitted.layout.everyone.terms.rows.T
        a, b = self._shapes()
        a = a + events
        b = b + others
        log_odds = digamma(a) - digamma(b)
        variance = polygamma(1, a) + polygamma(1, b)
        finite = np.isfinite(mean)
        mean = np.where(finite, log_odds[TREAT] - log_odds[CONTROL], mean)
        return mean, np.where(finite, variance.sum(axis=0) ** 0.5, se)

    def _heterogeneity_intervals(self, level: float) -> Mapping[str, Interval]:
        return {"tau2": Interval(math.nan, math.nan, "undefined")}

    def _simulate(self, rng: np.random.Generator) -> Studies:
        control, treat = logit(rng.beta(*self._shapes()))
        return self._fitted.layout.data.kernel.draw(self.studies, control, treat, rng)


def beta_binomial(studies: Studies, *, formula: str | None = None) -> GlmmFit:
    """Fit the beta-binomial model of Kuss (2015) by maximum likelihood.

    Every arm has its own risk, drawn from a beta distribution whose mean depends on the treatment.
    The effect is the log odds ratio of the two mean risks. The model has no τ²; `correlation` is
    that of two outcomes in one arm. `study_effects` takes the two beta distributions as known.

    For one arm, the effect is the logit of the mean proportion, and τ² the variance of the logits.

    Args:
        studies: Counts with sizes, of two arms or one. Studies without events stay in, and no count
            is corrected.
        formula: Covariates that act on the effect, such as "patch * high_support".

    Returns:
        A `GlmmFit`. For two arms its `tau2` is NaN, and its `distribution` None.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.beta_binomial(hm.datasets.load("bibliotherapy"))
        >>> round(fit.effect, 3), round(fit.correlation, 3)
        (0.384, 0.078)

    References:
        Kuss (2015).
    """
    require_studies(studies)
    if studies.kind == "proportions":
        return conjugate_fit(studies, formula, beta_binomial)
    if studies.kind != "counts":
        raise InputError(
            f"The beta-binomial model needs counts with sizes, not {KIND_WORDS[studies.kind]}; "
            "use glmm."
        )
    data = prepare(studies, "binomial", None, formula)
    model = specify(data.kernel, school="likelihood", mixing="beta", formula=formula)
    layout = lay_out(data, shared_baselines=True)
    y_treat, n_treat, y_control, n_control = (column[layout.used] for column in arms(data.studies))
    risk = float(np.mean((y_treat + y_control + 0.5) / (n_treat + n_control + 1)))
    likelihood = BetaBinomialLikelihood(layout.sample, "random", spread=risk * (1 - risk))
    fitted = solve(layout, likelihood)
    correlation = likelihood.correlation(fitted.variance(SIGMA))
    notes = [*data.notes, UNPAIRED, *estimate_notes(fitted)]
    if correlation == 0:
        notes.append("The correlation is estimated as 0, so the arms are plain binomial.")
    return BetaBinomialFit(
        **shared_fields(fitted, model),
        tau2=math.nan,
        correlation=correlation,
        converged=trustworthy(fitted),
        notes=tuple(notes),
        _fitter=partial(beta_binomial, formula=formula),
        _precision=float(likelihood.precision(fitted.point.theta)[SIGMA]),
    )
