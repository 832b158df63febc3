"""What a mixture's observed information gives: errors of its coefficients and its components."""

import numpy as np
from scipy.special import ndtr

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.distributions import invert
from hetmix.mle.mixtures.fitted import FittedMixture
from hetmix.mle.mixtures.matrices import GRADIENT_ROW
from hetmix.mle.mixtures.newton import derivatives
from hetmix.mle.mixtures.problem import EFFECT, WEIGHT, columns_of, recoded
from hetmix.mle.mixtures.quantities import UNCONSTRAINED
from hetmix.mle.mixtures.workspace import positions


def _covariance(fitted: FittedMixture) -> tuple[Floats, Ints, Floats]:
    """Invert the observed information. Return the coupled theta, its positions, and the inverse."""
    problem = fitted.model.problem(coupled=True)
    theta = recoded(fitted.maximum.theta, fitted.solver.problem, problem)
    if without_corners := fitted.model.data.kernel.without_corners:
        problem = problem._replace(columns=columns_of(without_corners(problem.rows)))
    index = positions(problem.role, len(theta))
    _, sums = derivatives(problem, UNCONSTRAINED, theta)
    information = -(np.tril(sums[:GRADIENT_ROW]) + np.tril(sums[:GRADIENT_ROW], -1).T)
    # Parameters at an edge have no information, and are held there.
    covariance = np.linalg.pinv(information, rtol=1e-11, hermitian=True)
    return theta, index, np.asarray(covariance, np.float64)


def estimates(fitted: FittedMixture) -> tuple[Floats, Floats]:
    """Return the coefficients, averaged over components, and their delta-method covariance."""
    points = fitted.components
    theta, index, of_parameters = _covariance(fitted)
    share = np.zeros(len(theta))
    share[points.row] = np.where(np.isnan(points.effect), 0.0, points.weight)
    share /= share.sum() or 1.0
    mean = share @ theta[:, EFFECT:]
    jacobian = np.zeros((len(mean), len(of_parameters)))
    for s in range(len(theta)):
        jacobian[:, index[s, WEIGHT]] += share[s] * (theta[s, EFFECT:] - mean)
        jacobian[np.arange(len(mean)), index[s, EFFECT:]] += share[s]
    estimate = fitted.model.scaling @ mean
    jacobian = fitted.model.scaling @ jacobian
    covariance = jacobian @ of_parameters @ jacobian.T

    data = fitted.model.data
    unbounded = np.isin(data.design.terms, data.separated_terms)
    estimate[0] = points.mean
    unbounded[0] |= not np.isfinite(points.mean)
    estimate[unbounded] = np.where(estimate[unbounded] == 0, np.nan, estimate[unbounded]) * np.inf
    covariance[unbounded] = covariance[:, unbounded] = np.nan
    return estimate, covariance


def study_effects(fitted: FittedMixture) -> dict[str, Floats]:
    """Compute each unit's posterior mean effect and 95% limits, over the defined components.

    In the limits each component is a normal curve with its own standard error, not a known point.
    """
    model = fitted.model
    matrix = model.units(model.data.terms, model.data.design.matrix)[1]
    effects = fitted.components.study_effects(matrix)
    membership = np.where(np.isnan(effects), 0.0, fitted.membership)
    with np.errstate(invalid="ignore"):
        membership /= membership.sum(axis=1, keepdims=True)
        mean = (membership * np.where(membership > 0, effects, 0.0)).sum(axis=1)
    _, index, covariance = _covariance(fitted)
    scaled = matrix @ model.scaling
    blocks = [
        covariance[np.ix_(places, places)] for places in index[fitted.components.row, EFFECT:]
    ]
    variances = np.column_stack([((scaled @ block) * scaled).sum(axis=1) for block in blocks])
    errors = np.sqrt(np.maximum(variances, 1e-200))
    return {
        "effect": mean,
        "lower": _lower_limit(effects, errors, membership),
        "upper": -_lower_limit(-effects, errors, membership),
    }


def _lower_limit(effects: Floats, errors: Floats, membership: Floats) -> Floats:
    """Find each posterior's 2.5% quantile. A component at -inf counts as below any value."""
    finite = np.isfinite(effects)
    centres = np.where(finite, effects, 0.0)
    errors = np.where(finite, errors, 1.0)
    inside = np.where(finite, membership, 0.0)
    tail = 0.025 - np.where(effects == -np.inf, membership, 0.0).sum(axis=1)

    def cdf(values: Floats) -> Floats:
        return (inside * ndtr((values[:, None] - centres) / errors)).sum(axis=1)

    low = (centres - 8 * errors).min(axis=1)
    high = (centres + 8 * errors).max(axis=1)
    return np.where((tail > 0) & (inside.sum(axis=1) > tail), invert(cdf, tail, low, high), -np.inf)
