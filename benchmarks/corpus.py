"""Run `analyse` for RR and OR on every meta-analysis of a corpus, and check each result.

    python benchmarks/corpus.py CORPUS_FOLDER [--every N] [--workers N]

The folder holds analyses.csv (analysis, events_treat, n_treat, events_control, n_control) and
best_loglik.csv (analysis, kernel, components, loglik). The exit status is 1 if a target is missed.
"""

import argparse
import json
import math
import sys
import time
import warnings
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table, read_corpus
from scipy.special import logsumexp

import hetmix as hm
from hetmix._runtime.parallel import run_tasks

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import brute_force
import summary_checks

Check = tuple[str, bool, str]
BEST = "fit is within 0.001 of the best known, or above"


def check_output(analysis: hm.Analysis) -> list[Check]:
    models = json.loads(analysis.to_json())["models"]
    checks = [
        ("every NaN or infinity has a note", not summary_checks.unexplained(model), model["name"])
        for model in models
    ]
    checks += [("fit converged", model["converged"], model["name"]) for model in models]
    faults = summary_checks.faults(analysis)
    return [
        *checks,
        ("no sentence contradicts a number, and all fits one screen", not faults, str(faults)),
    ]


def check_paths(analysis: hm.Analysis) -> list[Check]:
    checks: list[Check] = []
    plain = [
        fit
        for fit in analysis.fits.values()
        if isinstance(fit, hm.mle.MixtureFit) and fit.penalty is None
    ]
    for npmle in (fit for fit in plain if fit.specification.mixing == "nonparametric"):
        common, name = npmle.specification.effect == "common", npmle.name
        path = [
            fit
            for fit in plain
            if fit.kernel == npmle.kernel
            and (
                (fit.specification.effect == "common") == common
                or fit.specification.components == 1
            )
        ]
        rises = all(later.loglik >= fit.loglik - 1e-6 for fit, later in pairwise(path))
        rivals = [
            fit
            for fit in analysis.fits.values()
            if fit.basis == npmle.basis
            and fit.n_params
            and not (common and fit.specification.varies)
        ]
        recomputed = logsumexp(brute_force.log_joint(npmle), axis=1).sum()
        checks += [
            ("log-likelihood never falls as S grows", rises, name),
            (
                "NPMLE is no lower than the GLMM or any fit that it contains",
                all(npmle.loglik >= fit.loglik - 1e-5 for fit in rivals),
                name,
            ),
            (
                "NPMLE's log-likelihood follows from its support",
                abs(recomputed - npmle.loglik) < 1e-5,
                name,
            ),
            ("NPMLE has sup d ≤ 1 + 1e-6", npmle.max_gradient <= 1 + 1e-6, name),
        ]
        # A common effect at infinity leaves no axis to search along.
        if not common or math.isfinite(npmle.effect):
            checks.append(
                (
                    "a separate dense search confirms that",
                    brute_force.max_gradient(npmle, common) <= 1 + 1e-6,
                    name,
                )
            )
    return checks


def check(task: tuple[hm.Studies, str, list[tuple[int, float]]]) -> tuple[list[Check], float, bool]:
    """The checks, the seconds that `analyse` took, and whether a mixture needed
    stabilising.
    """
    studies, measure, known = task
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.process_time()
        try:
            analysis = hm.analyse(studies, measure=measure)
            seconds, checks = time.process_time() - began, check_output(analysis)
        except Exception as error:
            return [("no exception", False, repr(error))], math.nan, False
    checks += [
        ("no exception", True, ""),
        ("no warning", not caught, str(caught and caught[0].message)),
    ]
    for components, loglik in known:
        fit = hm.mle.mixture(
            studies, kernel="poisson" if measure == "RR" else "binomial", components=components
        )
        checks.append((BEST, fit.loglik > loglik - 1e-3, f"{fit.name}: {fit.loglik - loglik:.4f}"))
    return (
        checks + check_paths(analysis),
        seconds,
        any(fit.specification.penalty for fit in analysis.fits.values()),
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth analysis")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    known: dict[tuple[str, str], list[tuple[int, float]]] = {}
    for row in pd.read_csv(arguments.corpus / "best_loglik.csv").itertuples():
        known.setdefault((row.analysis, "RR" if row.kernel == "poisson" else "OR"), []).append(
            (row.components, row.loglik)
        )
    analyses = read_corpus(arguments.corpus)
    keys = [
        (name, measure) for name in list(analyses)[:: arguments.every] for measure in ("RR", "OR")
    ]
    tasks = [(analyses[name], measure, known.get((name, measure), [])) for name, measure in keys]
    passed, total, seconds, stabilised = Counter(), Counter(), [], 0
    for number, (checks, took, fragile) in run_tasks(check, tasks, workers=arguments.workers):
        seconds.append(took)
        stabilised += fragile
        for name, good, detail in checks:
            passed[name] += good
            total[name] += 1
            if not good:
                print("FAILED", *keys[number], name, detail, sep=" | ", flush=True)
    print_table(
        ("Check", "Passed", "Of"),
        [(name, f"{passed[name]:,}", f"{total[name]:,}") for name in sorted(total)],
    )
    median, slow, slowest = np.nanpercentile(seconds, [50, 99, 100])
    print(
        f"CPU seconds per analysis: median {median:.3f}, 99th percentile {slow:.2f}, longest "
        f"{slowest:.1f}."
    )
    print(f"Some mixture was stabilised in {stabilised:,} of {len(tasks):,} runs.")
    return int(any(passed[name] < (0.995 if name == BEST else 1) * total[name] for name in total))


if __name__ == "__main__":
    sys.exit(main())
