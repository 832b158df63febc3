"""The mean (and RMSE) of a three-component mixture's τ² under each penalty, and that of the
stabilised NPMLE.

python benchmarks/penalty.py [--replications 1000] [--workers N]
"""

import argparse
from functools import partial

import numpy as np
from common import SIZES, Truth, print_table

import hetmix as hm
from hetmix._runtime.parallel import replicate

PENALTIES = (None, 2.0, 1.0, 0.5)


def estimates(truth: Truth, rng: np.random.Generator) -> list[float]:
    studies = truth.draw(rng)
    fits = [
        hm.mle.mixture(studies, kernel=truth.kernel, components=3, penalty=sd) for sd in PENALTIES
    ]
    return [fit.tau2 for fit in (*fits, hm.mle.npmle(studies, kernel=truth.kernel, penalty=1))]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    truths = [(f"{n}, RR", Truth.condition(n, "poisson")) for n in (1, 4, 5, 8)]
    truths += [(f"{n}, OR", Truth.condition(n, "binomial")) for n in (1, 4, 5, 8)]
    truths += [
        (f"{shape}, OR", Truth("binomial", shape, *size, 0.36))
        for shape in ("two classes", "normal")
        for size in SIZES[::3]
    ]
    rows = []
    for seed, (name, truth) in enumerate(truths):
        tau2 = np.array(
            replicate(
                partial(estimates, truth),
                arguments.replications,
                seed=seed,
                workers=arguments.workers,
            )
        )
        plain = f"{np.isinf(tau2[:, 0]).mean():.1%} infinite, median {np.median(tau2[:, 0]):.3f}"
        penalised = [
            f"{each.mean():.3f} ({np.sqrt(np.mean((each - truth.tau2) ** 2)):.3f})"
            for each in tau2.T[1:]
        ]
        rows.append([name, truth.k, truth.n, f"{truth.tau2:.3f}", plain, *penalised])
    print_table(
        [
            "Truth",
            "k",
            "n",
            "τ²",
            "No penalty",
            *(f"SD {sd:g}" for sd in PENALTIES[1:]),
            "NPMLE, SD 1",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
