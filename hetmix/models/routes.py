"""Each model's sampler, and the choice between the compiled route and plain PyMC."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from hetmix._runtime.progress import Progress
from hetmix._text.errors import InputError
from hetmix.models.pymc.plain_sampling import by_pymc
from hetmix.models.sampling.glmm_sampling import glmm_by_nuts, sample_glmm
from hetmix.models.sampling.hooks import MissingHook
from hetmix.models.sampling.mixture_sampling import mixture_by_nuts, sample_mixture
from hetmix.models.sampling.normal_effects import SampledGlmm
from hetmix.models.sampling.point_masses import SampledMixture
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.sampled_model import SampledModel


def sample(sampled: SampledModel, run: Run) -> Draws:
    if sampled.pymc_priors and run.sampler != "pymc":
        raise InputError(
            f"The prior for {sampled.pymc_priors[0]!r} is a PyMC distribution; pass "
            "sampler='pymc', or give a hetmix.models.Prior."
        )
    with Progress(run.progress) as progress:
        route = partial(_by_either_route, sampled, progress)
        if isinstance(sampled, SampledGlmm):
            return sample_glmm(sampled, run, partial(route, glmm_by_nuts))
        if isinstance(sampled, SampledMixture):
            return sample_mixture(sampled, run, partial(route, mixture_by_nuts), progress)
    raise TypeError(f"There is no sampler for {type(sampled).__name__}.")


def _by_either_route(
    sampled: SampledModel, progress: Progress, fast: Callable[[Any, Run, Progress], Draws], run: Run
) -> Draws:
    """Sample by the fast route, unless the plain one was asked for or is the only one left."""
    if run.sampler == "pymc":
        return by_pymc(sampled, run, progress)
    try:
        return fast(sampled, run, progress)
    except MissingHook as missing:
        note = (
            f"The fast sampler needs {missing}, which the installed version lacks, so pm.sample "
            "was run on the plain model instead. That is slower, and the posterior is the same."
        )
    return replace(by_pymc(sampled, run, progress), notes=(note,))
