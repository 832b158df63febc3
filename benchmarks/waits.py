"""Time the long waits in this tree and in an earlier release, in the same run.

    python benchmarks/waits.py RELEASE_FOLDER [--only first bayes trials npmle] [--rounds N]

RELEASE_FOLDER holds that release's source, as `git archive COMMIT | tar -x -C FOLDER` leaves it.
Times are by the clock, with every core allowed, and the two sides take turns. A command is timed
whole, once with empty caches and then three times in each round, and medians are given. A fit is
timed in Python, after a small one.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import Truth, duration, print_table
from scipy.special import expit

import hetmix as hm

HERE = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "hetmix", "analyse", "--example", "caesarean"]
# Runs inside either tree, on tables that this one wrote.
FITTING = """
import json, sys, time
import pandas as pd
import hetmix as hm

def fit(table):
    studies = hm.Studies.from_counts(**table)
    if sys.argv[1] == "npmle":
        return hm.mle.npmle(studies, kernel="binomial").loglik
    rows = hm.analyse(studies, measure="OR").table
    return rows.query("basis == 'counts'")["loglik"].max()

tables = [pd.read_csv(path) for path in sys.argv[2:]]
fit(tables[0].head(12))
found = []
for table in tables:
    began = time.perf_counter()
    loglik = fit(table)
    found.append((time.perf_counter() - began, loglik))
print(json.dumps(found))
"""
Row = list[str]


def environment(tree: Path, cache: str | None = None) -> dict[str, str]:
    caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}/pytensor"}
    return {**os.environ, "PYTHONPATH": str(tree), **(caches if cache else {})}


def command(tree: Path, cache: str, *options: str) -> float:
    began = time.perf_counter()
    subprocess.run(
        [*COMMAND, *options],
        cwd=tree,
        env=environment(tree, cache),
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - began


def compared(work: str, released: float, now: float, remark: str = "") -> Row:
    return [work, duration(released), duration(now), f"{released / now:.1f}×", remark]


def commands(trees: list[Path], rounds: int, *options: str) -> np.ndarray:
    """Give each tree's seconds for the first run, and for a later one."""
    first = []
    later = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            sides = [(tree, f"{folder}/{number}") for number, tree in enumerate(trees)]
            first.append([command(*side, *options) for side in sides])
            later += [[command(*side, *options) for side in sides] for _ in range(3)]
    return np.array([np.median(first, axis=0), np.median(later, axis=0)])


def first_run(trees: list[Path], rounds: int) -> Iterator[Row]:
    first, later = commands(trees, rounds)
    yield compared("First run", *first)
    yield compared("A later run", *later)


def bayes(trees: list[Path], rounds: int) -> Iterator[Row]:
    first, later = commands(trees, rounds, "--bayes")
    yield compared("`--bayes`, first run", *first)
    yield compared("`--bayes`, later", *later)


def fits(tree: Path, work: str, tables: list[hm.Studies]) -> np.ndarray:
    """The mean seconds, and the mean of the largest log-likelihood."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.csv") for number in range(len(tables))]
        for studies, path in zip(tables, paths, strict=True):
            columns = ["events_treat", "n_treat", "events_control", "n_control"]
            studies.to_frame()[columns].to_csv(path, index=False)
        arguments = [sys.executable, "-c", FITTING, work, *paths]
        output = subprocess.check_output(arguments, cwd=tree, env=environment(tree))
    return np.mean(json.loads(output), axis=0)


def large_trials(k: int, seed: int) -> hm.Studies:
    """50,000 an arm, at risks of about 25%."""
    rng = np.random.default_rng(seed)
    baseline = rng.normal(np.log(1 / 3), 0.3, k)
    sizes = np.full(k, 50_000)
    events = rng.binomial(sizes, expit([baseline + rng.normal(-0.2, 0.2, k), baseline]))
    return hm.Studies.from_counts(events[0], sizes, events[1], sizes)


def trials(trees: list[Path], rounds: int) -> Iterator[Row]:
    """The release is not given the 600, which it would take very long over."""
    seeds = range(101, 101 + rounds)
    released, now = (fits(tree, "analyse", [large_trials(60, s) for s in seeds]) for tree in trees)
    gain = f"log-likelihood {now[1] - released[1]:+.4f}"
    yield compared("OR, 60 trials of 50,000 an arm", released[0], now[0], gain)
    many, _ = fits(trees[1], "analyse", [large_trials(600, seed) for seed in seeds])
    yield ["The same, 600 trials", "", duration(many), "", f"{many / now[0]:.1f} times the 60"]


def npmle(trees: list[Path], rounds: int) -> Iterator[Row]:
    """The smaller tables are timed on more seeds, as their times vary more."""
    before = None
    for k, count in ((1000, 4 * rounds), (10_000, 2 * rounds), (100_000, rounds)):
        truth = Truth("binomial", "normal", k, 60, 0.36)
        tables = [truth.draw(np.random.default_rng(101 + seed)) for seed in range(count)]
        released, now = (fits(tree, "npmle", tables) for tree in trees)
        remark = f"log-likelihood {now[1] - released[1]:+.4f}"
        remark += f"; {now[0] / before:.0f} times the last row" if before else ""
        before = now[0]
        yield compared(f"Two-arm NPMLE, k = {k:,}", released[0], now[0], remark)


def main() -> None:
    tasks = {"first": first_run, "bayes": bayes, "trials": trials, "npmle": npmle}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("release", type=Path)
    parser.add_argument("--only", nargs="+", choices=tasks, default=list(tasks))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    trees = [arguments.release.resolve(), HERE]
    for tree in trees:
        # As pip does when it installs.
        compileall.compile_dir(tree / "hetmix", quiet=1)
    rows = [row for name in arguments.only for row in tasks[name](trees, arguments.rounds)]
    print_table(("Work", "Release", "This tree", "Sooner by", ""), rows)


if __name__ == "__main__":
    main()
