"""How far the first run's early answer lies from the final one, on the corpus.

python benchmarks/early_answer.py CORPUS_FOLDER [--every N]
"""

import argparse
import re
from collections import Counter
from pathlib import Path

from common import print_table, read_corpus

from hetmix.analysis import analyse
from hetmix.analysis.first_run import _first_answer
from hetmix.analysis.result import record_of
from hetmix.analysis.standard_set import Settings
from hetmix.analysis.summary import EFFECT

NUMBER = re.compile(r"\d[\d,]*\.?\d*")


def verdict(early: list[str], final: list[str]) -> str:
    if not early:
        return "No early answer"
    # The two-arm NPMLE's sentence comes with the full answer alone.
    first, last = (" ".join(s for s in each if "two-arm" not in s) for each in (early, final))
    if first == last:
        return "The same"
    if NUMBER.sub("", first) != NUMBER.sub("", last):
        return "Other words"
    pairs = zip(NUMBER.findall(first), NUMBER.findall(last), strict=True)
    steps = [
        abs(float(a.replace(",", "")) - float(b.replace(",", ""))) * 10 ** len(b.partition(".")[2])
        for a, b in pairs
    ]
    return "One unit in a last digit" if max(steps) < 1.5 else "More than that"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--every", type=int, default=5)
    arguments = parser.parse_args()
    counts = Counter()
    for number, studies in enumerate(
        list(read_corpus(arguments.corpus).values())[:: arguments.every]
    ):
        analysis = analyse(studies, measure="OR" if number % 2 else "RR")
        early = _first_answer(studies, Settings(**analysis.settings))
        counts[verdict(early, record_of(analysis)["answers"][EFFECT])] += 1
    print_table(("The early answer", "Analyses"), counts.most_common())


if __name__ == "__main__":
    main()
