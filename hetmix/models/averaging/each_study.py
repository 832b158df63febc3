"""What a summed posterior says of each study: its effect, and how well the others predict it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import TREAT, term_table
from hetmix.core.shapes import Normal
from hetmix.models.averaging.convolution import Effects, log_likelihoods
from hetmix.models.averaging.likelihood import Likelihood, blocks
from hetmix.models.averaging.posterior import Posterior, mean_and_sd

# With slopes each study has its own prior, which so many of the posterior's points then make.
TYPICAL_POINTS = 600
NEAR = np.sinh(np.linspace(-3.5, 3.5, 401))


def _divided_out(
    log_masses: Floats, effects: Effects, likelihood: Likelihood
) -> Iterator[tuple[slice, Floats]]:
    """For a few distinct studies at a time, give the points' log-masses over each's likelihood."""
    for part in blocks(len(likelihood.counts), len(log_masses)):
        yield part, log_masses - log_likelihoods(likelihood.studies.part(part), effects)


def leave_one_out(
    posterior: Posterior, likelihood: Likelihood, summed: Callable[[Likelihood], Posterior]
) -> tuple[Floats, bool]:
    """Give each study's log predictive density given the others, and whether every sum settled."""
    scores = np.empty(len(likelihood.counts))
    settled = True
    for part, others in _divided_out(posterior.log_masses, posterior.effects, likelihood):
        scores[part] = -np.logaddexp.reduce(others, axis=1)
        for study in part.start + np.flatnonzero(~posterior.can_carry(others + scores[part, None])):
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
    priors = _own_priors if posterior.effects.slopes.any() else _shared_priors
    rows = []
    for i, (grid, prior) in enumerate(priors(posterior, likelihood)):
        own = studies.centre[i] + studies.error[i] * NEAR
        points = np.union1d(grid, own[(own > grid[0]) & (own < grid[-1])])
        values = term_table(studies.code, studies.rows[i : i + 1], TREAT, points[None])[0, 0]
        values += np.interp(points, grid, np.log(prior + 1e-300))
        rows.append(_summary(points, values, level, threshold))
    columns = np.array(rows)[likelihood.places].T
    return dict(zip(("effect", "sd", "lower", "upper", "above"), columns, strict=True))


def _shared_priors(posterior: Posterior, likelihood: Likelihood) -> Iterator[tuple[Floats, Floats]]:
    """Give each study's prior on a grid, where all have the same density at each point."""
    centre, error = posterior.mean_at().moments
    farthest = np.abs(likelihood.studies.centre - centre).max()
    reach = farthest + 12 * math.sqrt(posterior.predictive().variance)
    grid = _grid(centre, error / 2, reach, 801)
    densities = _densities(*posterior.smoothed[:3], grid)
    for _, others in _divided_out(posterior.log_masses, posterior.effects, likelihood):
        for weights in np.exp(others - others.max(axis=1, keepdims=True)):
            yield grid, weights @ densities


def _own_priors(posterior: Posterior, likelihood: Likelihood) -> Iterator[tuple[Floats, Floats]]:
    """Give each study's prior on a grid, from typical points.

    Narrow curves are widened to hide the gaps between those, and their means shrunk to make up.
    """
    chosen = posterior.typical_points(TYPICAL_POINTS)
    effects = posterior.effects.take(chosen)
    shares, studies = effects.weights, likelihood.studies
    middles = (shares * effects.means).sum(axis=0)
    spread = math.sqrt((shares * (effects.sds**2 + (effects.means - middles) ** 2)).sum(0).mean())
    for part, others in _divided_out(np.zeros(len(chosen)), effects, likelihood):
        for i, weights in enumerate(np.exp(others - others.max(axis=1, keepdims=True)), part.start):
            fitted = middles + studies.covariates[i] @ effects.slopes
            centre, error = fitted.mean(), fitted.std()
            added = np.maximum((error / 4) ** 2 - effects.sds**2, 0.0)
            shrinkage = np.sqrt(1 - (shares * added).sum(axis=0) / error**2)
            means = effects.means - middles + centre + shrinkage * (fitted - centre)
            reach = abs(studies.centre[i] - centre) + 12 * math.hypot(spread, error)
            grid = _grid(centre, error, reach, 161)
            yield grid, weights @ _densities(shares, means, np.sqrt(effects.sds**2 + added), grid)


def _densities(shares: Floats, means: Floats, sds: Floats, grid: Floats) -> Floats:
    """Give the density of each point's mixture of curves: (points, grid)."""
    total = np.zeros((means.shape[1], len(grid)))
    for share, mean, sd in zip(shares, means, sds, strict=True):
        used = share > 0
        standardised = (grid - mean[used, None]) / sd[used, None]
        total[used] += (share / sd)[used, None] * Normal().density(standardised)
    return total


def _grid(centre: float, finest: float, reach: float, count: int) -> Floats:
    """The grid is even within about `finest` of its centre, and ever coarser beyond."""
    end = math.asinh(reach / finest)
    return centre + finest * np.sinh(np.linspace(-end, end, count))


def _summary(points: Floats, log_densities: Floats, level: float, threshold: float) -> list[float]:
    density = np.exp(log_densities - log_densities.max())
    masses = (density[1:] + density[:-1]) * np.diff(points)
    masses /= masses.sum()
    middles = (points[1:] + points[:-1]) / 2
    cumulative = np.append(0.0, np.cumsum(masses))
    limits = np.interp([(1 - level) / 2, (1 + level) / 2], cumulative, points)
    above = max(1 - float(np.interp(threshold, points, cumulative)), 0.0)
    return [*mean_and_sd(middles, masses), *limits, above]
