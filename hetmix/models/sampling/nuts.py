"""Running nutpie's NUTS on a compiled density."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import Progress
from hetmix.models.sampling import hooks
from hetmix.models.sampling.densities import log_posterior_of
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.targets import Target
from hetmix.models.sampling.transforms import from_sampler, to_sampler
from hetmix.models.versions import arviz

# ArviZ's names, and nutpie's.
STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}
# nutpie stops only between draws. With a gradient of more microseconds than this, that can be too
# long to wait.
SLOW_GRADIENT = 300
# A chain is short if one gradient for each draw takes fewer microseconds than this. The bar then
# advances by chains, since a call of Python code at each draw would be a good part of the work.
SHORT_CHAIN = 250_000


def sample(
    target: Target,
    starts: Floats,
    run: Run,
    progress: Progress,
    *,
    microseconds: float,
    depth: int = 10,
) -> Draws:
    """Run one chain from each row of `starts`, which holds the blocks' values.

    `microseconds` is the rough cost of a gradient. Cheap ones gain nothing from threads, which then
    mostly wait for the interpreter's lock. The draws are the same with any number of threads.
    """
    threads = min(os.cpu_count() or 1, 1 + int(microseconds / 25))
    # nutpie imports ArviZ, which may need a folder that it can write to.
    arviz()
    points = to_sampler(target, starts)
    chains = [
        Chain(log_posterior_of(target), point, run, number, progress)
        for number, point in enumerate(points)
    ]
    length = run.tune + run.draws
    short = microseconds * length < SHORT_CHAIN
    progress.begin("Sampling with NUTS", run.chains * length)
    samplers: list[Any] = []
    traces = []
    try:
        for number in range(run.chains):
            for chain in chains[len(samplers) : number + threads]:
                samplers.append(chain.start(depth, slow=microseconds > SLOW_GRADIENT, short=short))
            traces.append(hooks.last_draws(samplers[number].wait(), [*STATS.values()], run.draws))
            progress.advance(length if short else 0)
    except BaseException:
        for chain in chains:
            chain.cancelled = True
        for sampler in samplers:
            with suppress(Exception):
                sampler.cancel()
        raise
    values = from_sampler(target, np.array([trace["point"] for trace in traces]))
    stats = {
        ours: np.array([trace[name][:, 0] for trace in traces]) for ours, name in STATS.items()
    }
    return Draws(values @ target.matrix.T + target.shift, "nuts", stats)


@dataclass(eq=False)
class Chain:
    """Each chain is a nutpie run of its own, since nutpie does not tell a chain its number."""

    density: Callable[[Floats], tuple[float, Floats]]
    point: Floats
    run: Run
    number: int
    progress: Progress
    cancelled: bool = False

    def first_point(self, seed: int) -> Floats:
        """Jitter the start. nutpie asks again if it cannot begin, as where a gradient is 0."""
        return self.point + 1e-6 * np.random.default_rng(seed).standard_normal(len(self.point))

    def record(self, point: Floats) -> dict[str, Floats]:
        self.progress.advance(1)
        return {"point": point}

    def density_until_cancelled(self, point: Floats) -> tuple[float, Floats]:
        """Return the log-posterior, or once cancelled −∞, which ends the trajectory."""
        return (-np.inf, np.ones_like(point)) if self.cancelled else self.density(point)

    def start(self, depth: int, *, slow: bool, short: bool) -> Any:
        run = self.run
        record: Any = partial(dict.fromkeys, ["point"]) if short else self.record
        return hooks.start_chain(
            self.density_until_cancelled if slow else self.density,
            record,
            self.first_point,
            len(self.point),
            draws=run.draws,
            tune=run.tune,
            seed=int(run.rng(1, self.number).integers(2**63)),
            target_accept=run.target_accept,
            maxdepth=depth,
        )
