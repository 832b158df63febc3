"""Time and memory against the number of studies.

Each figure is from its own process.

python benchmarks/scaling.py [--largest 100000]
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
from common import Truth, duration, estimates, print_table

import hetmix as hm

ONE_CORE = os.environ | dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
MODELS = {
    "Mixture, poisson, S = 3": partial(hm.mle.mixture, kernel="poisson", components=3),
    "NPMLE, normal": partial(hm.mle.npmle, kernel="normal"),
    "NPMLE, profile": partial(hm.mle.npmle, kernel="profile"),
    "NPMLE, binomial": partial(hm.mle.npmle, kernel="binomial"),
    "GLMM, binomial, random baseline": partial(hm.mle.glmm, kernel="binomial"),
    "GLMM, binomial, fixed baseline": partial(hm.mle.glmm, kernel="binomial", baseline="fixed"),
    "GLMM, hypergeometric": partial(hm.mle.glmm, kernel="hypergeometric"),
}


def one_fit(name: str, k: int) -> str:
    def studies(size: int) -> hm.Studies:
        rng = np.random.default_rng(0)
        return (
            estimates(size, rng)
            if name.endswith("normal")
            else Truth("binomial", "normal", size, 60, 0.36).draw(rng)
        )

    MODELS[name](studies(50))
    data, began = studies(k), time.process_time()
    fit = MODELS[name](data)
    seconds, megabytes = (
        time.process_time() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    return (
        duration(seconds)
        + (f", {megabytes:.0f} MB" if k >= 100_000 else "")
        + ("" if fit.converged else " (not converged)")
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--largest", type=int, default=100_000)
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(one_fit(arguments.one[0], int(arguments.one[1])))
        return
    sizes = [k for k in (100, 1000, 10_000, 100_000) if k <= arguments.largest]
    run = partial(subprocess.check_output, env=ONE_CORE, text=True)
    rows = [
        [name, *(run([sys.executable, __file__, "--one", name, str(k)]).strip() for k in sizes)]
        for name in MODELS
    ]
    print_table(["Model", *(f"k = {k:,}" for k in sizes)], rows)


if __name__ == "__main__":
    main()
