"""Time hetmix and its R peers on the same data in the same run, on one core.

    python benchmarks/speed.py CORPUS_FOLDER [--only TASK ...]

R needs flexmix, metafor, BiasedUrn, numDeriv, lme4 and mixsqp. Times are CPU seconds after a
warm-up, so they leave out loading and compiling on both sides. The log-likelihoods stand beside
them, since speed at a worse maximum does not count.
"""

import os

os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
)

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import SHAPES, Truth, duration, estimates, print_table, read_corpus
from glmm_metafor import shortfall

import hetmix as hm
from hetmix.mle.mixtures.families import Member, family_fits


class Task(NamedTuple):
    work: str
    peer: str
    cases: list[tuple[hm.Studies, dict[str, Any]]]
    fit: Callable[..., list[hm.mle.Fit]]
    repeats: int


def ten_models(studies: hm.Studies) -> list[hm.mle.Fit]:
    """As `simulate` fits them: each path from one search."""
    members = [Member(1), Member(2), Member(3), Member(2, "common"), Member(3, "common")]
    return [
        fit
        for kernel in ("poisson", "binomial")
        for fit in family_fits(studies, members, kernel=kernel)
    ]


def one(model: Callable[..., hm.mle.Fit], **fixed: Any) -> Callable[..., list[hm.mle.Fit]]:
    return lambda studies, **options: [model(studies, **fixed, **options)]


def tasks(corpus: Path) -> dict[str, Task]:
    rng, caesarean = np.random.default_rng(1), [(hm.datasets.load("caesarean"), {})]
    holling = [
        (Truth.condition(number, "poisson").draw(rng), {})
        for number in range(1, 9)
        for _ in range(3)
    ]
    analyses, best = (
        read_corpus(corpus),
        pd.read_csv(corpus / "best_loglik.csv").query("components <= 3"),
    )
    sample = [
        (analyses[row.analysis], {"kernel": row.kernel, "components": row.components})
        for row in best.sample(100, random_state=1).itertuples()
    ]
    glmm = hm.mle.glmm
    fixed = one(glmm, kernel="binomial", baseline="fixed", coding="centred")
    laplace = one(glmm, kernel="binomial", quadrature=1)
    large = {
        f"npmle-{number}": Task(
            f"Normal NPMLE, k = 100,000: {shape}",
            "mixsqp",
            [(estimates(100_000, np.random.default_rng(100 + number), shape), {})],
            one(hm.mle.npmle, kernel="normal"),
            3,
        )
        for number, shape in enumerate(SHAPES, 1)
    }
    return {
        "holling": Task(
            "One replication of Holling's study, ten models",
            "flexmix",
            holling,
            ten_models,
            10,
        ),
        "mixture": Task(
            "One mixture, S = 2 or 3, corpus data", "flexmix", sample, one(hm.mle.mixture), 10
        ),
        "fixed": Task("Fixed-baseline GLMM, `caesarean`", "metafor UM.FS", caesarean, fixed, 50),
        "conditional": Task(
            "Hypergeometric-normal, `caesarean`",
            "metafor CM.EL",
            caesarean,
            one(glmm, kernel="hypergeometric"),
            50,
        ),
        "laplace": Task(
            "Random-baseline GLMM, Laplace, `caesarean`", "lme4", caesarean * 10, laplace, 10
        ),
        **large,
    }


def run_peer(name: str, task: Task) -> pd.DataFrame:
    frames = [
        studies.to_frame().assign(set=number, **options)
        for number, (studies, options) in enumerate(task.cases)
    ]
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder) / "in.csv", Path(folder) / "out.csv"
        pd.concat(frames).to_csv(source, index=False)
        script = Path(__file__).with_name("speed_peers.R")
        subprocess.run(["Rscript", script, name.partition("-")[0], source, target], check=True)
        return pd.read_csv(target)


def run_ours(task: Task) -> tuple[float, list[hm.mle.Fit]]:
    def every_case() -> list[hm.mle.Fit]:
        return [fit for studies, options in task.cases for fit in task.fit(studies, **options)]

    fits, began = every_case(), time.process_time()
    for _ in range(task.repeats):
        every_case()
    return (time.process_time() - began) / task.repeats / len(task.cases), fits


def measure(name: str, task: Task) -> list[str]:
    peer, (seconds, fits) = run_peer(name, task), run_ours(task)
    peer_seconds = peer.groupby("set")["seconds"].first().mean()
    # metafor's log-likelihood has other constants, so its estimates are scored by ours.
    theirs = (
        np.array([fits[0].loglik - shortfall(fits[0], *peer["value"])])
        if "metafor" in task.peer
        else peer["value"].to_numpy()
    )
    gain = np.array([fit.loglik for fit in fits]) - theirs
    reached = f"{fits[0].loglik:.4f} against {theirs[0]:.4f}"
    if len(set(gain.round(6))) > 1:
        reached = (
            f"of {len(gain)} fits, higher by over 0.01 in {(gain > 0.01).sum()}, lower by over "
            "0.001 in "
        )
        reached += f"{(gain < -0.001).sum()}" + (
            f"; the peer failed in {np.isnan(gain).sum()}" if np.isnan(gain).any() else ""
        )
    ratio = peer_seconds / seconds
    return [
        task.work,
        f"{task.peer}, {duration(peer_seconds)}",
        duration(seconds),
        f"{ratio:,.0f}×",
        reached,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path, help="a folder with analyses.csv and best_loglik.csv")
    parser.add_argument("--only", nargs="+", metavar="TASK")
    arguments = parser.parse_args()
    chosen = {
        name: task
        for name, task in tasks(arguments.corpus).items()
        if not arguments.only or name.partition("-")[0] in arguments.only
    }
    subprocess.run(["Rscript", "-e", 'cat("R uses", sessionInfo()$BLAS, "\\n\\n")'], check=True)
    header = ("Work", "Peer", "hetmix", "Ratio", "Log-likelihood, hetmix against peer")
    print_table(header, [measure(name, task) for name, task in chosen.items()])


if __name__ == "__main__":
    main()
