"""Sampling a GLMM by NUTS, with a second, more careful run where the first fails its checks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import Progress
from hetmix.core.model_data import prepare
from hetmix.models.sampling import nuts
from hetmix.models.sampling.densities import log_posterior_of
from hetmix.models.sampling.diagnostics import LEAST_ESS
from hetmix.models.sampling.integration import FIRST_SLOPE
from hetmix.models.sampling.normal_effects import SampledGlmm, sampled_glmm
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.targets import Target, block_draws, pooled_mean
from hetmix.studies.table import Studies


def _starts(sampled: SampledGlmm, target: Target, run: Run) -> Floats:
    """Draw dispersed starting points: SDs from their priors, and means near their estimates."""
    rng = run.rng(0)
    parts = [block_draws([block], run.chains, rng, low=0.2) for block in target.blocks]
    for each in target.standardised:
        middle, error = pooled_mean(each.table, (parts[each.sd] ** 2).sum(axis=-1, keepdims=True))
        reach = np.minimum(2 * error, sampled.ordered.unit)
        parts[each.mean] = middle + reach * rng.uniform(-1, 1, parts[each.mean].shape)
    parts[FIRST_SLOPE] *= 0.1
    return np.hstack(parts)


def glmm_by_nuts(sampled: SampledGlmm, run: Run, progress: Progress) -> Draws:
    target = sampled.target()
    per_study = (2.5 if sampled.kernel.paired else 0.5) * (12 if sampled.df else 1)
    cost = len(target.arrays.rows) * per_study
    return nuts.sample(target, _starts(sampled, target, run), run, progress, microseconds=cost)


def sample_glmm(sampled: SampledGlmm, run: Run, by_nuts: Callable[[Run], Draws]) -> Draws:
    """Sample by NUTS. If that fails its checks, sample again for longer with smaller steps."""
    draws = by_nuts(run)
    faults = sampled.diagnose(draws).faults
    if not faults or run.chains * run.draws < 2 * LEAST_ESS:
        return draws
    careful = replace(
        run, target_accept=max(run.target_accept, 0.98), tune=2 * run.tune, draws=3 * run.draws
    )
    again = by_nuts(careful)
    stats = {name: values[:, 2::3] for name, values in again.stats.items()}
    diverging = again.stats["diverging"].reshape(run.chains, run.draws, 3)
    stats["diverging"] = np.asarray(diverging.any(axis=2))
    note = (
        f"In a first run {'; '.join(faults)}. These draws are from a second, with "
        f"target_accept={careful.target_accept} and three times the length."
    )
    return Draws(
        np.ascontiguousarray(again.theta[:, 2::3]), again.sampler, stats, (*again.notes, note)
    )


def compile_glmm_sampler() -> None:
    """Compile the GLMM's log-posterior, or load it from the cache, by a call on two studies."""
    studies = Studies.from_counts([1, 4], [20, 20], [5, 3], [20, 20])
    sampled = sampled_glmm(
        prepare(studies, "poisson"), "random", "varying", "treatment", None, None
    )
    log_posterior_of(sampled.target())
    sampled.log_densities(np.zeros((1, FIRST_SLOPE)), sampled.ordered.arrays)
