"""What a summed posterior says of each study: its effect, and how well the others predict it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import TREAT, term_table
from hetmix.core.shapes import Normal
from hetmix.models.averaging.convolution import Effects, log_likelihoods
from hetmix.models.averaging.likelihood import Likelihood, blocks
from hetmix.models.averaging.posterior import Posterior

# If leaving a study out puts more than this share on the faintest nodes, the sum is done anew.
FAINT, MOST_ON_FAINT = 9.0, 2e-3


def _divided_out(posterior: Posterior, likelihood: Likelihood) -> Iterator[tuple[slice, Floats]]:
    """For a few distinct studies at a time, give the nodes' log-masses over each's likelihood."""
    for part in blocks(len(likelihood.counts), len(posterior.masses)):
        own = log_likelihoods(likelihood.studies.part(part), posterior.effects)
        yield part, posterior.log_masses - own


def leave_one_out(
    posterior: Posterior, likelihood: Likelihood, summed: Callable[[Likelihood], Posterior]
) -> tuple[Floats, bool]:
    """Give each study's log predictive density given the others, and whether every sum settled."""
    scores = np.empty(len(likelihood.counts))
    faint = posterior.log_masses < posterior.log_masses.max() - FAINT
    settled = True
    for part, others in _divided_out(posterior, likelihood):
        scores[part] = -np.logaddexp.reduce(others, axis=1)
        on_faint = np.exp(others[:, faint] + scores[part, None]).sum(axis=1)
        for study in part.start + np.flatnonzero(on_faint > MOST_ON_FAINT):
            without = summed(likelihood.without(study))
            scores[study] = posterior.log_evidence - without.log_evidence
            settled &= without.settled
    return (scores + likelihood.constants)[likelihood.places], settled


def study_posteriors(
    posterior: Posterior, likelihood: Likelihood, level: float, threshold: float
) -> dict[str, Floats]:
    """Multiply each study's likelihood by the distribution that the others predict for it.

    The columns are the mean, the SD, the equal-tailed limits and the mass above the threshold.
    """
    studies = likelihood.studies
    grid = _effect_grid(posterior, likelihood)
    effects = posterior.smoothed
    # Without slopes, every study has the same density at each node.
    shared = None if len(effects.slopes) else _densities(effects, np.zeros(0), grid)
    near = np.sinh(np.linspace(-3.5, 3.5, 401))
    rows = []
    for part, others in _divided_out(posterior, likelihood):
        weights = np.exp(others - others.max(axis=1, keepdims=True))
        for i, weight in enumerate(weights, part.start):
            if shared is None:
                likely = weight > 1e-5
                nodes = Effects(*(column[:, likely] for column in effects))
                prior = weight[likely] @ _densities(nodes, studies.covariates[i], grid)
            else:
                prior = weight @ shared
            own = studies.centre[i] + studies.error[i] * near
            points = np.union1d(grid, own[(own > grid[0]) & (own < grid[-1])])
            values = term_table(studies.code, studies.rows[i : i + 1], TREAT, points[None])[0, 0]
            values += np.interp(points, grid, np.log(prior + 1e-300))
            rows.append(_summary(points, values, level, threshold))
    columns = np.array(rows)[likelihood.places].T
    return dict(zip(("effect", "sd", "lower", "upper", "above"), columns, strict=True))


def _densities(effects: Effects, covariates: Floats, grid: Floats) -> Floats:
    """Give the density of the effect of a study with these covariates: (nodes, grid)."""
    total = np.zeros((effects.means.shape[1], len(grid)))
    means = effects.means + covariates @ effects.slopes
    for weight, mean, sd in zip(effects.weights, means, effects.sds, strict=True):
        total += (weight / sd)[:, None] * Normal().density((grid - mean[:, None]) / sd[:, None])
    return total


def _effect_grid(posterior: Posterior, likelihood: Likelihood) -> Floats:
    """The grid is fine where the predictive distribution is narrow, and reaches every study."""
    centre, error = posterior.mean_moments
    farthest = np.abs(likelihood.studies.centre - centre).max()
    reach = farthest + 12 * math.sqrt(posterior.predictive.variance)
    finest = min(error, float(posterior.means.width @ posterior.masses))
    end = math.asinh(reach / finest)
    return centre + finest * np.sinh(np.linspace(-end, end, 801))


def _summary(points: Floats, log_densities: Floats, level: float, threshold: float) -> list[float]:
    density = np.exp(log_densities - log_densities.max())
    masses = (density[1:] + density[:-1]) * np.diff(points)
    masses /= masses.sum()
    middles = (points[1:] + points[:-1]) / 2
    mean = masses @ middles
    cumulative = np.append(0.0, np.cumsum(masses))
    limits = np.interp([(1 - level) / 2, (1 + level) / 2], cumulative, points)
    above = max(1 - float(np.interp(threshold, points, cumulative)), 0.0)
    return [mean, math.sqrt(masses @ (middles - mean) ** 2), *limits, above]
