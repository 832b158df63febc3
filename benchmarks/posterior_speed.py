"""Time the posteriors that are summed, beside their nearest peers in the same run.

    python benchmarks/posterior_speed.py [--only selmodel pymc]

The bias average is timed beside one selection model of metafor, for which R needs numDeriv too.
The shape average, with the normal shape alone, is timed beside the same model in plain PyMC. Each
side has one core and a warm-up, and times are CPU seconds.
"""

import argparse
import logging
import time
from collections.abc import Iterator

import numpy as np
import pymc as pm
from common import duration, print_table
from speed import Task, one, run_ours, run_peer

import hetmix as hm
from hetmix.comparisons.simulation.selection import Selection

Row = list[str]


def compared(work: str, peer: str, theirs: float, ours: float, remark: str = "") -> Row:
    return [work, f"{peer}, {duration(theirs)}", duration(ours), f"{theirs / ours:,.1f}×", remark]


def half_selected(rng: np.random.Generator, k: int = 100) -> hm.Studies:
    """Standardised differences with a mean of 0.2 and τ = 0.1."""
    variance = 2 / rng.choice([16, 32, 64, 125, 250], k)

    def draw() -> hm.Studies:
        return hm.Studies.from_effects(rng.normal(0.2, np.sqrt(variance + 0.1**2)), variance)

    return Selection(0.5, 1).apply(draw(), draw, "SMD", rng)[0]


def against_selmodel() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    cases = [(half_selected(rng), {"measure": "SMD"}) for _ in range(20)]
    task = Task("Bias average, 100 studies", "metafor", cases, one(hm.models.bias_average), 3)
    theirs = run_peer("selmodel", task)["seconds"].mean()
    yield compared(task.work, "metafor `selmodel`", theirs, run_ours(task)[0])


def against_pymc() -> Iterator[Row]:
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    for name, kernel, measure in (("hrt", "normal", None), ("caesarean", "log_binomial", None)):
        studies, options = hm.datasets.load(name), {"kernel": kernel, "measure": measure}
        normal_shape = one(hm.models.shape_average, shapes={"normal": 1})
        work = f"Normal shape, `{name}`, {kernel}"
        ours, (fit,) = run_ours(Task(work, "PyMC", [(studies, options)], normal_shape, 20))
        with hm.models.build_glmm(studies, **options, priors=fit.priors):
            run = {"nuts_sampler": "pymc", "cores": 1, "random_seed": 1, "progressbar": False}
            pm.sample(draws=10, tune=20, chains=1, compute_convergence_checks=False, **run)
            began = time.process_time()
            draws = pm.sample(chains=4, **run).posterior
            theirs = time.process_time() - began
        sampled = [float(draws[each].median()) for each in ("effect", "tau2")]
        remark = "effect {:.3f} against {:.3f}, τ² {:.3f} against {:.3f}"
        remark = remark.format(fit.effect, sampled[0], fit.tau2, sampled[1])
        yield compared(work, "PyMC", theirs, ours, remark)


def main() -> None:
    tasks = {"selmodel": against_selmodel, "pymc": against_pymc}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=tasks, default=list(tasks))
    rows = [row for name in parser.parse_args().only for row in tasks[name]()]
    print_table(("Work", "Peer", "hetmix", "Ratio", "Posterior medians"), rows)


if __name__ == "__main__":
    main()
