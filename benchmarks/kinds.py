"""Replay each kind of data, and give the headline's coverage by the studies' number and size.

    python benchmarks/kinds.py CORPUS_FOLDER [--kinds KIND ...] [--tables N] [--half HALF]
    python benchmarks/kinds.py CORPUS_FOLDER --large-effects

A third of the tables keep only one or two of a design's studies, and a quarter have twenty times
the people, since the corpus has few such. `--large-effects` compares the default and the Cochrane
prior, by the size of the true odds ratio.
"""

import argparse
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import add_replay_options, half_of, print_table, read_for
from replay import TRUTHS, designs, scored
from scipy.special import expit, logit

import hetmix as hm
from hetmix._runtime.parallel import replicate
from hetmix.comparisons.simulation.replay import SHAPES, as_replay
from hetmix.models.averaging.shape_average import headline

# The truths are for log odds ratios. These factors give effects of a like size for each kind.
SCALES = {"OR": 1, "RR": 1, "proportion": 1.5, "rate": 1.5, "SIR": 0.6}
SCALES |= dict.fromkeys(("SMD", "MD", "ROM"), 0.55)
NUMBERS = {"1 or 2": (1, 2), "3 to 5": (3, 5), "6 or more": (6, np.inf)}
SIZES = ("small", "middling", "large")


def of_means(
    real: hm.Studies, kind: str, effects: np.ndarray, times: int, rng: np.random.Generator
) -> hm.Studies:
    """The outcome has an SD of 10 in every study, about a control mean of 40."""
    sizes = np.maximum([real.n_treat, real.n_control], 3) * times
    treated = 40 * np.exp(effects / 4) if kind == "ROM" else 40 + 10 * effects
    means = rng.normal([treated, np.full(real.k, 40.0)], 10 / np.sqrt(sizes))
    sds = 10 * np.sqrt(rng.chisquare(sizes - 1) / (sizes - 1))
    return hm.Studies.from_means(means[0], sds[0], sizes[0], means[1], sds[1], sizes[1])


def drawn(
    real: hm.Studies, kind: str, times: int, rng: np.random.Generator
) -> tuple[hm.Studies, float]:
    """Give a table and its true mean. One arm keeps the sizes and total risk of the controls."""
    truth = {
        key: value for key, value in TRUTHS[rng.integers(len(TRUTHS))].items() if key != "name"
    }
    if kind in ("OR", "RR"):
        columns = real.events_treat, real.n_treat, real.events_control, real.n_control
        larger = hm.Studies.from_counts(*(times * column for column in columns))
        studies, values = as_replay(truth | {"replay": larger, "measure": kind})(rng)
        return studies, values.true_effect
    mean = SCALES[kind] * rng.normal(0, 0.7)
    spread = SCALES[kind] * truth["tau"] * rng.choice([-1, 1])
    effects = mean + spread * SHAPES[truth.get("shape", "normal")].draw(real.k, rng)
    if real.kind == "means":
        return of_means(real, kind, effects, times, rng), mean * {"MD": 10, "ROM": 0.25}.get(
            kind, 1
        )
    n = (times * real.n_control).astype(int)
    risk = (real.events_control.sum() + 0.5) / (real.n_control.sum() + 1)
    if kind == "proportion":
        events = rng.binomial(n, expit(logit(risk) + effects))
        return hm.Studies.from_proportions(events, n), mean + logit(risk)
    events = rng.poisson(n * risk * np.exp(effects))
    if kind == "SIR":
        return hm.Studies.from_rates(events, n * risk, expected=True), mean
    return hm.Studies.from_rates(events, n), mean + np.log(risk)


def one_table(tables: list[hm.Studies], kind: str, rng: np.random.Generator) -> dict:
    real = tables[rng.integers(len(tables))]
    if rng.random() < 1 / 3:
        real = real.subset(rng.choice(real.k, rng.integers(1, 3), replace=False))
    times = 20 if rng.random() < 1 / 4 else 1
    studies, truth = drawn(real, kind, times, rng)
    measure = None if kind in ("proportion", "rate", "SIR") else kind
    limits = headline(studies, measure).confint().loc["effect", ["lower", "upper"]]
    # Events, and not people, make a study of counts large.
    size = real.n_control if real.kind == "means" else real.events_control + 0.5
    row = {"k": real.k, "size": times * np.median(size)}
    if real.k > 2:
        with suppress(hm.InputError):
            peer = hm.mle.inverse_variance(studies, measure=measure, hartung_knapp=True).confint()
            width = peer.loc["effect", "upper"] - peer.loc["effect", "lower"]
            row["width"] = (limits["upper"] - limits["lower"]) / width if width else np.nan
    return row | {"covers": limits["lower"] <= truth <= limits["upper"]}


def coverage_by_group(rows: list[dict]) -> list[str]:
    table = pd.DataFrame(rows)
    thirds = pd.qcut(table["size"].rank(method="first"), 3, labels=SIZES)
    return [
        f"{100 * table['covers'][table['k'].between(*limits) & (thirds == size)].mean():.0f}"
        for limits in NUMBERS.values()
        for size in SIZES
    ]


def under_both_priors(tables: list[hm.Studies], rng: np.random.Generator) -> dict:
    truth = {"tau": rng.choice([0, 0.2, 0.6]), "mean_sd": 1.0, "measure": "OR"}
    studies, values = as_replay(truth | {"replay": tables[rng.integers(len(tables))]})(rng)
    events = (studies.events_treat + studies.events_control).sum()
    row = {"size": abs(values.true_effect), "events": "under 50" if events < 50 else "more"}
    for name, prior in (("default", None), ("Cochrane", "cochrane")):
        fit = headline(studies, "OR", prior=prior)
        limits = fit.confint().loc["effect", ["lower", "upper"]]
        row[f"{name} covers"] = 100 * scored(limits, values.true_effect)[0]
        row[f"{name} error"] = (fit.effect - values.true_effect) * np.sign(values.true_effect)
        row[f"{name} width"] = limits["upper"] - limits["lower"]
    return row


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--kinds", nargs="+", choices=SCALES, default=list(SCALES))
    parser.add_argument("--large-effects", action="store_true")
    add_replay_options(parser, tables=3000)
    arguments = parser.parse_args()
    run = partial(
        replicate, replications=arguments.tables, seed=arguments.seed, workers=arguments.workers
    )
    counts = designs(arguments.corpus, "OR", arguments.half)
    if arguments.large_effects:
        table = pd.DataFrame(run(partial(under_both_priors, counts)))
        keys = [table.pop("events"), pd.cut(table.pop("size"), [0, 0.5, 1, np.inf])]
        groups = table.groupby(keys, observed=True)
        lines = [[*key, len(part), *part.mean().round(2)] for key, part in groups]
        return print_table(("Events", "Size of the log OR", "Tables", *table.columns), lines)
    named = read_for(arguments.corpus, "SMD").items()
    means = [each for name, each in named if half_of(name) == arguments.half and each.k <= 40]
    lines = []
    for kind in arguments.kinds:
        rows = run(partial(one_table, means if kind in ("SMD", "MD", "ROM") else counts, kind))
        overall = np.mean([row["covers"] for row in rows])
        width = pd.DataFrame(rows)["width"].median()
        lines.append([kind, f"{100 * overall:.1f}", *coverage_by_group(rows), f"{width:.2f}"])
    header = [f"{number}, {size}" for number in NUMBERS for size in SIZES]
    return print_table(("Kind", "All", *header, "Width over Hartung-Knapp's"), lines)


if __name__ == "__main__":
    main()
