"""Coverage and width of 95% intervals for the mean effect and τ², by simulation.

    python benchmarks/interval_coverage.py [--replications 1000] [--alternatives 200] [--workers N]

The default interval, the GLMM's and DerSimonian-Laird's get every replication. The plain profile
and the bootstrap of the two-component mixture, which cost more, get the first few, under the
binomial kernel.
"""

import argparse
from functools import partial

import numpy as np
from common import SIZES, Truth, print_table

import hetmix as hm
from hetmix._runtime.parallel import replicate
from hetmix.mle.mixtures import intervals

QUANTITIES = ("effect", "tau2")


def populations() -> dict[str, Truth]:
    measures = {"RR": "poisson", "OR": "binomial"}
    paper = {
        f"{n}, {measure}": Truth.condition(n, kernel)
        for measure, kernel in measures.items()
        for n in range(1, 9)
    }
    normal = {f"normal, τ² {tau2}, OR": tau2 for tau2 in (0.04, 0.36)}
    return paper | {
        f"{name} {size}": Truth("binomial", "normal", *size, tau2)
        for name, tau2 in normal.items()
        for size in SIZES
    }


def score(truth: Truth, limits: dict) -> list[float]:
    """Whether each interval covers, and then its width. A missing limit covers nothing."""
    covers = [limits[name][0] <= getattr(truth, name) <= limits[name][1] for name in QUANTITIES]
    return [*covers, *(float(limits[name][1]) - float(limits[name][0]) for name in QUANTITIES)]


def defaults(truth: Truth, rng: np.random.Generator) -> np.ndarray:
    studies = truth.draw(rng)
    mixture = hm.mle.mixture(studies, kernel=truth.kernel, components=2, penalty=1)
    others = (
        hm.mle.glmm(studies, kernel=truth.kernel),
        hm.mle.inverse_variance(studies, measure=mixture.measure, method="DL"),
    )
    limits = [dict(fit._intervals(0.95)) for fit in (mixture, *others)]
    limits[0]["prediction"] = intervals.prediction_interval(mixture._fitted, 0.95, "envelope")
    new = truth.latent(rng, 200)[1]
    predicted = [
        np.mean((each["prediction"][0] <= new) & (new <= each["prediction"][1])) for each in limits
    ]
    return np.column_stack([[score(truth, each) for each in limits], predicted])


def alternatives(truth: Truth, rng: np.random.Generator) -> np.ndarray:
    fit = hm.mle.mixture(truth.draw(rng), kernel=truth.kernel, components=2)
    resampled = fit.confint(method="bootstrap", replications=79, progress=False)
    bootstrap = {name: tuple(resampled.loc[name]) for name in QUANTITIES}
    return np.array(
        [
            score(truth, each)
            for each in (intervals.moment_intervals(fit._fitted, 0.95, "profile"), bootstrap)
        ]
    )


def cells(results: np.ndarray, quantity: int) -> list[str]:
    """For each method: per cent covered, and the median width."""
    covered, widths = (
        results[:, :, quantity].mean(axis=0),
        np.nanmedian(results[:, :, 2 + quantity], axis=0),
    )
    return [
        f"{100 * share:.1f} ({width:.2f})" for share, width in zip(covered, widths, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--alternatives", type=int, default=200)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    main_rows, predictions, other_rows = [], [], []
    for seed, (name, truth) in enumerate(populations().items()):
        run = partial(replicate, seed=seed, workers=arguments.workers, description=name)
        start = [name.split(" (")[0], truth.k, truth.n]
        if arguments.replications:
            results = np.array(run(partial(defaults, truth), arguments.replications))
            main_rows.append([*start, *cells(results, 0), *cells(results, 1)])
            predictions.append(
                [*start, *(f"{100 * share:.1f}" for share in results[:, :, 4].mean(axis=0))]
            )
        if arguments.alternatives and truth.kernel == "binomial":
            results = np.array(run(partial(alternatives, truth), arguments.alternatives))
            other_rows.append([*start, *cells(results, 0), *cells(results, 1)])
    start, methods = ["Truth", "k", "n"], ("mixture", "GLMM", "DL")
    print_table(
        [*start, *(f"{what}: {method}" for what in ("Effect", "τ²") for method in methods)],
        main_rows,
    )
    print_table([*start, *(f"New study: {method}" for method in methods)], predictions)
    print_table(
        [
            *start,
            *(
                f"{what}: {method}"
                for what in ("Effect", "τ²")
                for method in ("profile", "bootstrap")
            ),
        ],
        other_rows,
    )


if __name__ == "__main__":
    main()
