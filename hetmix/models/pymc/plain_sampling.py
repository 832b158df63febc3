"""The plain route: `pm.sample` on an ordinary PyMC model, through PyMC's public interface alone."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hetmix._runtime.interrupts import interruptible, raise_if_interrupted
from hetmix._runtime.progress import Progress
from hetmix._runtime.shared_state import muted_logs, muted_warnings
from hetmix.models.sampling.nuts import STATS
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.sampled_model import SampledModel
from hetmix.models.versions import deduplicated, observed_of, using_pymc

# These parts of PyMC write to the log while it samples.
LOGGERS = ("pymc", "pymc.sampling.mcmc", "pymc.stats.convergence", "pymc.backends.arviz")


def by_pymc(sampled: SampledModel, run: Run, progress: Progress) -> Draws:
    model = plain(sampled)
    if sampled.withheld is not None:
        axes = {variable.name: 0 for variable in model.observed_RVs}
        model = without_study(model, axes, sampled.withheld)
    return draws_from(sampled, run_pymc(model, run, progress))


def plain(sampled: SampledModel) -> Any:
    with using_pymc():
        from hetmix.models.pymc.building import plain_model

        return plain_model(sampled)


def draws_from(sampled: SampledModel, idata: Any) -> Draws:
    """Convert a posterior of the plain PyMC model to hetmix's own parameter vector."""
    theta = sampled.from_variables(lambda name: values_of(idata, name))
    return Draws(np.ascontiguousarray(theta), "pymc", stats_of(idata))


def values_of(idata: Any, name: str) -> np.ndarray:
    return idata.posterior[name].transpose("chain", "draw", ...).to_numpy()


def stats_of(idata: Any) -> dict[str, np.ndarray]:
    """Collect the sampler's statistics. One without trajectories reports no divergence."""
    shape = idata.posterior.sizes["chain"], idata.posterior.sizes["draw"]
    group = getattr(idata, "sample_stats", {})
    stats = {name: group[name].to_numpy() for name in STATS if name in group}
    diverging = stats.get("diverging", np.zeros(shape, bool))
    return stats | {"diverging": diverging.reshape(*shape, -1).any(axis=2)}


def run_pymc(model: Any, run: Run, progress: Progress) -> Any:
    """Run `pm.sample` with one chain after another, since a fork is unsafe beside threads."""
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
    with _quiet_pymc() as pm, interruptible():
        return pm.sample(
            model=model,
            nuts_sampler="pymc",
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=1,
            blas_cores=None,  # a limit would hold for the whole process
            target_accept=run.target_accept,
            random_seed=int(run.rng(4).integers(2**30)),
            progressbar=False,
            compute_convergence_checks=False,
            callback=advance,
        )


def without_study(model: Any, axes: Mapping[str, int], row: int) -> Any:
    """Copy a model so that one study's outcomes do not bear on the posterior.

    `axes` names the outcomes, each with its axis of studies.
    """
    with _quiet_pymc() as pm:
        copy = deduplicated(model).copy()
        data = {name: observed_of(copy, copy[name]) for name in axes}
        for name, axis in axes.items():
            kept = np.delete(np.arange(data[name].shape[axis]), row)
            logp = pm.logp(copy[name], data[name], warn_rvs=False)
            pm.Potential(f"{name} of the others", logp.take(kept, axis=axis).sum(), model=copy)
        return pm.do(copy, data)


@contextmanager
def _quiet_pymc() -> Iterator[Any]:
    """Give PyMC without its warnings, since hetmix makes its own checks and reports them."""
    with using_pymc() as pm, muted_logs(*LOGGERS), muted_warnings(), np.errstate(all="ignore"):
        yield pm
