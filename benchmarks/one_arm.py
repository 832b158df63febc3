"""Score the headline for one arm on the corpus's control arms, or time it on many areas.

python benchmarks/one_arm.py CORPUS_FOLDER [--tables N] [--half reporting|tuning] [--seed N]
python benchmarks/one_arm.py --areas 3000
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import add_replay_options, print_table
from replay import REFERENCE, designs, report, scores

import hetmix as hm
from hetmix._runtime.parallel import replicate
from hetmix.comparisons import analytic_tests
from hetmix.comparisons.covariate_tests import formula_test
from hetmix.comparisons.simulation.replay import as_replay
from hetmix.core.model_data import prepare
from hetmix.models.averaging.shape_average import headline
from hetmix.studies.table import with_covariates

TRUTHS = {
    "common": {"tau": 0},
    "normal 0.3": {"tau": 0.3},
    "normal 0.7": {"tau": 0.7},
    "normal 1.2": {"tau": 1.2},
    "normal 2": {"tau": 2},
    "skewed 1.2": {"tau": 1.2, "shape": "skewed"},
    "two groups 1.2": {"tau": 1.2, "shape": "groups"},
}


def one_table(tables: list[hm.Studies], rng: np.random.Generator) -> tuple[list[dict], dict]:
    name = list(TRUTHS)[rng.integers(len(TRUTHS))]
    studies, truth = as_replay(TRUTHS[name] | {"replay": tables[rng.integers(len(tables))]})(rng)
    fits = {
        REFERENCE: hm.mle.inverse_variance(studies, method="DL"),
        "GLMM": hm.mle.glmm(studies, kernel="binomial"),
        "Bayesian shape average": headline(studies),
    }
    data = prepare(studies, "binomial")
    common = hm.mle.mixture(studies, kernel="binomial", components=1).effect
    residuals = analytic_tests.residuals_of(data, common)
    covariates = pd.DataFrame({"noise": rng.normal(size=studies.k), "size": np.log(studies.n)})
    tested = partial(formula_test, with_covariates(studies, covariates), None)
    return scores(name, fits, truth), {
        "truth": name,
        "Heterogeneity": analytic_tests.heterogeneity_p_value(data, residuals),
        "Cochran's Q": fits[REFERENCE].q_p_value,
        "Noise covariate": tested("noise").p_value,
        "Log size as covariate": tested("size").p_value,
    }


def seconds(work: Callable[[], object]) -> float:
    """The best of three runs, after one to warm up."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def time_areas(k: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    expected = rng.lognormal(2, 1, k)
    observed = rng.poisson(expected * np.exp(rng.normal(0, 0.3, k)))
    tables = [
        hm.datasets.load("caesarean"),
        hm.Studies.from_rates(observed, expected, expected=True),
    ]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.csv") for number in range(len(tables))]
        for studies, path in zip(tables, paths, strict=True):
            hm.reporting.export(studies, path)
        run = partial(subprocess.run, check=True, capture_output=True)
        ways = {
            "In Python": [partial(hm.analyse, studies) for studies in tables],
            "The command": [
                partial(run, [sys.executable, "-m", "hetmix", "analyse", path]) for path in paths
            ],
        }
        rows = []
        for way, works in ways.items():
            few, many = map(seconds, works)
            rows.append((way, f"{few:.2f} s", f"{many:.2f} s", f"{many / few:.1f}"))
    print_table(("", "caesarean", f"{k:,} areas", "Ratio"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path, nargs="?")
    parser.add_argument("--areas", type=int)
    add_replay_options(parser, tables=3000)
    arguments = parser.parse_args()
    if arguments.areas:
        time_areas(arguments.areas, arguments.seed)
        return
    tables = [
        hm.Studies.from_proportions(studies.events_control, studies.n_control)
        for studies in designs(arguments.corpus, "OR", arguments.half)
    ]
    draw = partial(one_table, tables)
    results = replicate(draw, arguments.tables, seed=arguments.seed, workers=arguments.workers)
    print(f"{len(results):,} tables on {len(tables):,} designs\n")
    report(results, list(TRUTHS))


if __name__ == "__main__":
    main()
