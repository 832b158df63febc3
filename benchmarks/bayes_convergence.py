"""Do the default settings converge on the bundled data sets?

    python benchmarks/bayes_convergence.py [--kernels all] [--seed 0]
        [--models glmm 2 3 nonparametric]

The target is R-hat ≤ 1.01 and bulk ESS ≥ 400 for the effect and τ², with no divergence. The exit
status is 1 if a fit misses it. By default each data set gets its natural kernel: binomial, Poisson
for person-time, normal for estimates. `--kernels all` tries every kernel that suits it.
"""

import argparse
import sys
import time

import pandas as pd

import hetmix as hm

KERNELS = {
    "counts": ["binomial", "poisson", "profile", "hypergeometric", "normal"],
    "person_time": ["poisson", "profile", "normal"],
    "effects": ["normal"],
    "rates": ["poisson", "normal"],
}


def fit_one(studies: hm.Studies, kernel: str, model: str, seed: int) -> hm.models.BayesianFit:
    if model == "glmm":
        return hm.models.glmm(studies, kernel=kernel, seed=seed, progress=False)
    if model == "nonparametric":
        return hm.models.nonparametric(studies, kernel=kernel, seed=seed, progress=False)
    return hm.models.mixture(
        studies, kernel=kernel, components=int(model), seed=seed, progress=False
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kernels", choices=["natural", "all"], default="natural")
    parser.add_argument("--models", nargs="+", default=["glmm", "2", "3"])
    parser.add_argument("--seed", type=int, default=0)
    options, rows = parser.parse_args(), []
    for name in hm.datasets.names():
        studies = hm.datasets.load(name)
        for kernel in KERNELS[studies.kind][: None if options.kernels == "all" else 1]:
            for model in options.models:
                start = time.process_time()
                fit = fit_one(studies, kernel, model, options.seed)
                table = fit.diagnostics.loc[["effect", "tau2"]]
                second = any("These draws are from" in note for note in fit.notes)
                rows.append(
                    {"model": model, "r_hat": table["r_hat"].max(), "ess": table["ess_bulk"].min()}
                    | {
                        "divergences": fit.divergences,
                        "second_run": second,
                        "converged": fit.converged,
                    }
                )
                seconds = time.process_time() - start
                print(
                    f"{name:14}{kernel:15}{model:14}{fit.sampler:6}R-hat {rows[-1]['r_hat']:.4f}  "
                    f"ESS {rows[-1]['ess']:5.0f}  divergences {fit.divergences}  {seconds:5.1f} "
                    "CPU s"
                    + ("  second run" if second else "")
                    + ("" if fit.converged else "  NOT CONVERGED"),
                    flush=True,
                )
    results = pd.DataFrame(rows)
    summary = results.groupby("model", sort=False).agg(
        fits=("r_hat", "size"),
        converged=("converged", "sum"),
        second_runs=("second_run", "sum"),
        largest_r_hat=("r_hat", "max"),
        smallest_ess=("ess", "min"),
        divergences=("divergences", "sum"),
    )
    print(summary.to_string())
    return int(not results["converged"].all())


if __name__ == "__main__":
    sys.exit(main())
