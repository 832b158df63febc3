"""Time this tree beside an earlier release, on the same data in the same run.

    python benchmarks/against_release.py CORPUS_FOLDER RELEASE_FOLDER [--rounds N] [--only TASK ...]

RELEASE_FOLDER holds that release's source, as `git archive COMMIT | tar -x -C FOLDER` leaves it.
The two sides take turns, and each is given its quickest round, in CPU seconds after a warm-up.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from common import duration, print_table

# Runs inside either tree, with that tree's own list of tasks.
TIMING = """
import json, sys, time
from pathlib import Path
from statistics import median
import common, speed
import hetmix as hm

wanted = sys.argv[2:]
seconds = {}
for name, task in speed.tasks(Path(sys.argv[1])).items():
    if name in (wanted or [name]):
        seconds[task.work] = speed.run_ours(task)[0]
tables = list(common.read_corpus(Path(sys.argv[1])).values())[::14]
kernels = {"RR": "log_binomial", "OR": "hypergeometric"}
for name, fit in (
    ("headline", lambda s, measure: hm.models.shape_average(s, kernel=kernels[measure]).confint()),
    ("analyse", lambda s, measure: hm.analyse(s, measure=measure)),
):
    for measure in kernels if name in (wanted or [name]) else []:
        clock = []
        for studies in [hm.datasets.load("caesarean"), *tables]:
            fit(studies, measure)
            clock.append(time.process_time())
        spans = [end - start for start, end in zip(clock, clock[1:])]
        seconds[f"{name}, {measure}: median over the corpus"] = median(spans)
studies = hm.datasets.load("respiratory")
for name, model, options in (
    ("Bayesian GLMM", hm.models.glmm, {}),
    ("Bayesian mixture", hm.models.mixture, {"components": 2}),
    ("Bayesian nonparametric", hm.models.nonparametric, {}),
):
    if "bayes" in (wanted or ["bayes"]):
        model(studies, kernel="binomial", draws=10, tune=20, **options)
        began = time.process_time()
        model(studies, kernel="binomial", **options)
        seconds[f"{name}, `respiratory`"] = time.process_time() - began
print(json.dumps(seconds))
"""


def times(tree: Path, corpus: Path, only: list[str]) -> dict[str, float]:
    paths = os.pathsep.join(map(str, (tree, tree / "benchmarks")))
    done = subprocess.run(
        [sys.executable, "-c", TIMING, str(corpus.resolve()), *only],
        cwd=tree,
        env={**os.environ, "PYTHONPATH": paths},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("release", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=[], metavar="TASK")
    arguments = parser.parse_args()
    trees = arguments.release.resolve(), Path(__file__).resolve().parents[1]
    rounds = [
        [times(tree, arguments.corpus, arguments.only) for tree in trees]
        for _ in range(arguments.rounds)
    ]
    rows = []
    for work in rounds[0][0]:
        released, now = (min(each[side][work] for each in rounds) for side in (0, 1))
        rows.append([work, duration(released), duration(now), f"{now / released:.2f}"])
    print_table(("Work", "Release", "This tree", "Ratio of times"), rows)


if __name__ == "__main__":
    main()
