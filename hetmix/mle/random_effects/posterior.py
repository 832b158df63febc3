"""What a fit says of single studies: their effects, their densities, and new latent values."""

from dataclasses import replace

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.core.quadrature.hessian import GRADIENT, LOCAL_BASELINE, LOCAL_U
from hetmix.mle.random_effects.fitted import FittedGlmm
from hetmix.mle.random_effects.likelihood import MEAN, SIGMA, TAU, WITH_EFFECT
from hetmix.mle.random_effects.sample import sample_of
from hetmix.studies.table import Studies


def study_effects(fitted: FittedGlmm) -> tuple[Floats, Floats]:
    """Return each study's posterior mean effect and its SD, in the user's order.

    By Stein's lemma, posterior moments of a normal effect are derivatives of the study's
    log-likelihood. The variance includes the uncertainty of the coefficients and baselines (Kass &
    Steffey 1989), not that of τ².
    """
    layout = fitted.layout
    point = fitted.point
    share = fitted.likelihood.share
    contrasts = layout.contrasts(layout.data.design.matrix)
    mean, se = fitted.estimates(contrasts)
    tau2 = point.theta[TAU] ** 2
    if tau2 == 0:
        return mean, se
    accurate = replace(fitted.likelihood, nodes=None)
    _, derivatives = accurate.by_study(point.theta, point.baselines)
    # The covariance of the study's effect with the two local means, m and a.
    u = accurate.local(point.theta, point.baselines)[0, LOCAL_U]
    covariance = np.array([tau2, u * point.theta[SIGMA] - share * tau2])
    response = derivatives[:, :2, :2] @ covariance
    to_effect, to_baseline = response.T
    variance = np.maximum(tau2 + response @ covariance, 0.0)
    sensitivity = contrasts[layout.used] * (1 + to_effect[:, None])
    if accurate.baseline == "fixed":
        information = np.maximum(-derivatives[:, LOCAL_BASELINE, LOCAL_BASELINE], 1e-11)
        variance += to_baseline**2 / information
        through_baseline = to_baseline * point.follow[:, WITH_EFFECT]
        sensitivity += contrasts[layout.used] * through_baseline[:, None]
    else:
        sensitivity[:, MEAN] = to_baseline
    sd = np.sqrt(se**2 + tau2)
    variance += ((sensitivity @ fitted.covariance) * sensitivity).sum(axis=1)
    sd[layout.used] = np.sqrt(variance)
    mean[layout.used] += derivatives[:, GRADIENT, :2] @ covariance
    return mean, np.where(np.isfinite(mean), sd, np.inf)


def log_predictive(fitted: FittedGlmm, studies: Studies) -> Floats:
    """Return new studies' marginal log-densities, with all constants. No baseline may be fixed."""
    layout = fitted.layout
    terms, matrix = layout.data.for_new(studies)
    sample = sample_of(layout.data.kernel, terms, matrix @ layout.transform)
    likelihood = replace(fitted.likelihood, sample=sample, nodes=None)
    values, _ = likelihood.by_study(fitted.point.theta, np.zeros(sample.k))
    density = values + terms.constant
    if fitted.recession.directions.size:
        control = np.zeros((sample.k, len(fitted.point.theta)))
        control[:, MEAN] = sample.kernel.paired
        predictors = {CONTROL: control, TREAT: control + layout.contrasts(matrix)}
        for arm in sample.kernel.used_arms:
            limit = fitted.recession.limits(predictors[arm])
            density[(limit < 0) & ~sample.edges.low[:, arm]] = -np.inf
            density[(limit > 0) & ~sample.edges.high[:, arm]] = -np.inf
    return density


def latent_values(fitted: FittedGlmm, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw new random effects, and return both arms' predictors. Fixed baselines stay as fitted."""
    likelihood = replace(fitted.likelihood, sample=fitted.layout.everyone)
    effect, baseline, sigma, v, u = likelihood.local(fitted.point.theta, fitted.baselines()).T
    z1, z2 = rng.standard_normal((2, len(effect)))
    deviation = u * z1 + v * z2
    control = baseline + sigma * z1 - likelihood.share * deviation
    return control, control + effect + deviation
