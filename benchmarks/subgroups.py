"""The size of tests of subgroups, on real designs with known truths.

    python benchmarks/subgroups.py CORPUS_FOLDER [--tables N] [--seed N]

It uses the designs and truths of replay.py, from the half that nothing was tuned on.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table
from replay import TRUTHS, designs, percent

import hetmix as hm
from hetmix._runtime.parallel import replicate
from hetmix.comparisons.analytic_tests import subgroup_test
from hetmix.comparisons.simulation.replay import as_replay
from hetmix.studies.table import arms


def one_table(tables: list[hm.Studies], measure: str, rng: np.random.Generator) -> list[dict]:
    settings = dict(TRUTHS[rng.integers(len(TRUTHS))])
    name = settings.pop("name")
    replay = as_replay(settings | {"replay": tables[rng.integers(len(tables))], "measure": measure})
    studies, _ = replay(rng)
    size = studies.n_treat + studies.n_control
    splits = {
        "2 at random": rng.integers(2, size=studies.k),
        "3 at random": rng.integers(3, size=studies.k),
        "Small and large": size > np.median(size),
    }
    rows = []
    for split, group in splits.items():
        p = subgroup_test(studies, measure, [group == each for each in np.unique(group)]).p_value
        if np.isnan(p):
            continue
        marked = hm.Studies.from_counts(*arms(studies), covariates={"group": group})
        classical = hm.mle.inverse_variance(marked, measure=measure).subgroups("group").p_value
        for test, value in (("F", p), ("χ²", classical)):
            rows.append({"split": split, "test": test, "truth": name, "rejects": value < 0.05})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--tables", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for measure in ("OR", "RR"):
        draw = partial(one_table, designs(arguments.corpus, measure, "reporting"), measure)
        results = replicate(draw, arguments.tables, seed=arguments.seed, workers=arguments.workers)
        table = pd.DataFrame([row for rows in results for row in rows])
        lines = []
        for (split, test), part in table.groupby(["split", "test"]):
            worst = part.groupby("truth")["rejects"].mean().max()
            shares = percent(pd.Series([part["rejects"].mean(), worst]))
            lines.append((measure, split, test, f"{len(part):,}", *shares))
        print_table(("Measure", "Subgroups", "Test", "Tables", "Rejects", "Worst truth"), lines)


if __name__ == "__main__":
    main()
