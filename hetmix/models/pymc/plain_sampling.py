"""The plain route: `pm.sample` on an ordinary PyMC model, through PyMC's public interface alone."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hetmix._runtime.interrupts import interruptible, raise_if_interrupted
from hetmix._runtime.progress import Progress
from hetmix.models.sampling.nuts import STATS
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.sampled_model import SampledModel
from hetmix.models.versions import load_pymc, mend, observed_of


def by_pymc(sampled: SampledModel, run: Run, progress: Progress) -> Draws:
    model = plain(sampled)
    if sampled.withheld is not None:
        axes = {variable.name: 0 for variable in model.observed_RVs}
        model = without_study(model, axes, sampled.withheld)
    return draws_from(sampled, run_pymc(model, run, progress))


def plain(sampled: SampledModel) -> Any:
    load_pymc()
    from hetmix.models.pymc.building import plain_model

    return plain_model(sampled)


def draws_from(sampled: SampledModel, idata: Any) -> Draws:
    """From a posterior of the plain model."""
    theta = sampled.from_variables(lambda name: values_of(idata, name))
    return Draws(np.ascontiguousarray(theta), "pymc", stats_of(idata))


def values_of(idata: Any, name: str) -> np.ndarray:
    return idata.posterior[name].transpose("chain", "draw", ...).to_numpy()


def stats_of(idata: Any) -> dict[str, np.ndarray]:
    """A sampler without trajectories reports no divergence."""
    shape = idata.posterior.sizes["chain"], idata.posterior.sizes["draw"]
    group = getattr(idata, "sample_stats", {})
    stats = {name: group[name].to_numpy() for name in STATS if name in group}
    diverging = stats.get("diverging", np.zeros(shape, bool))
    return stats | {"diverging": diverging.reshape(*shape, -1).any(axis=2)}


def run_pymc(model: Any, run: Run, progress: Progress) -> Any:
    """The chains take turns in this process, since a fork is unsafe once threads have run."""
    pm = load_pymc()
    begun = False

    def advance(**_: object) -> None:
        nonlocal begun
        # PyMC takes Ctrl-C as the end of one chain, and begins the next.
        raise_if_interrupted()
        if not begun:
            progress.begin("Sampling with pm.sample", run.chains * (run.tune + run.draws))
            begun = True
        progress.advance(1)

    progress.begin("Compiling the model")
    with _quietly(), interruptible():
        return pm.sample(
            model=model,
            nuts_sampler="pymc",
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=1,
            target_accept=run.target_accept,
            random_seed=int(run.rng(4).integers(2**30)),
            progressbar=False,
            compute_convergence_checks=False,
            callback=advance,
        )


def without_study(model: Any, axes: Mapping[str, int], row: int) -> Any:
    """A copy in which one study's outcomes do not bear on the posterior.

    `axes` names the outcomes, each with its axis of studies.
    """
    pm = load_pymc()
    with _quietly():
        copy = mend(model).copy()
        data = {name: observed_of(copy, copy[name]) for name in axes}
        for name, axis in axes.items():
            kept = np.delete(np.arange(data[name].shape[axis]), row)
            logp = pm.logp(copy[name], data[name], warn_rvs=False)
            pm.Potential(f"{name} of the others", logp.take(kept, axis=axis).sum(), model=copy)
        return pm.do(copy, data)


@contextmanager
def _quietly() -> Iterator[None]:
    """hetmix makes its own checks, and reports them in the fit."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
