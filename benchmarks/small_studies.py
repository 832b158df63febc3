"""Score the bias average and the test for small-study effects, under selective publication.

    python benchmarks/small_studies.py smd [--tables N] [--seed N]
    python benchmarks/small_studies.py counts CORPUS_FOLDER [--half reporting|tuning]
    python benchmarks/small_studies.py size CORPUS_FOLDER [--half reporting|tuning]

The priors were chosen on seed 1 and on the tuning half of the corpus, so figures to publish come
from other seeds and from the other half.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import add_replay_options, print_table
from replay import TRUTHS, designs, scored
from scipy.special import expit, logit

import hetmix as hm
from hetmix._runtime.parallel import replicate
from hetmix.comparisons import analytic_tests
from hetmix.comparisons.simulation.replay import as_replay
from hetmix.comparisons.simulation.selection import Selection
from hetmix.core.kernels import default_kernels
from hetmix.core.model_data import prepare

SHARES = (0.0, 0.5, 0.75)
MEANS, TAUS = (0.0, 0.2, 0.5), (0.0, 0.1, 0.25)
LOG_ODDS_PER_SMD = np.pi / np.sqrt(3)


def p_values(studies: hm.Studies, measure: str) -> dict[str, float]:
    """The tests of `analyse`, without its other fits."""
    _, kernel = default_kernels(studies.kind, measure)
    common = hm.mle.mixture(studies, kernel=kernel, components=1, measure=measure).effect
    residuals = analytic_tests.residuals_of(prepare(studies, kernel, measure), common)
    return {
        "test": analytic_tests.small_study_test(studies, measure, residuals).p_value,
        "largest": analytic_tests.large_study_test(studies, measure, residuals)[1],
    }


def null_table(tables: list[hm.Studies], measure: str, rng: np.random.Generator) -> dict:
    settings = dict(TRUTHS[rng.integers(len(TRUTHS))])
    name = settings.pop("name")
    real = tables[rng.integers(len(tables))]
    studies, _ = as_replay(settings | {"replay": real, "measure": measure})(rng)
    row = {"truth": name, "few": studies.k < 10, **p_values(studies, measure)}
    try:
        row["egger"] = hm.mle.publication_bias(studies, measure=measure).p_value
    except hm.InputError:
        row["egger"] = np.nan
    return row


def report_sizes(rows: list[dict]) -> None:
    table = pd.DataFrame(rows)
    names = [truth["name"] for truth in TRUTHS]
    lines = []
    for words, column, few in (
        ("Small-study test", "test", False),
        ("Egger's test", "egger", False),
        ("Largest studies against the rest, k < 10", "largest", True),
        ("The same, k ≥ 10", "largest", False),
    ):
        part = table[table["few"] == few]
        rates = (part[column] < 0.05).groupby(part["truth"]).mean()[names]
        lines.append([words, len(part), *(f"{rate:.1%}" for rate in rates)])
    print_table(("Rejects at 5%", "Tables", *names), lines)


def scores(studies: hm.Studies, measure: str, truth: float) -> dict[str, float]:
    fits = {
        "reml": hm.mle.inverse_variance(studies, measure=measure, method="REML"),
        "average": hm.models.bias_average(studies, measure),
    }
    row = {"k": studies.k, "mean": abs(truth), **p_values(studies, measure)}
    for name, fit in fits.items():
        covers, score = scored(fit.confint().loc["effect", ["lower", "upper"]], truth)
        row |= {f"{name}_error": (fit.effect - truth) ** 2, f"{name}_covers": covers}
        row[f"{name}_score"] = score
    return row | {"settled": fits["average"].converged}


def published(
    draw: Callable[[], hm.Studies], share: float, sign: int, measure: str, rng: np.random.Generator
) -> hm.Studies:
    return Selection(share, sign).apply(draw(), draw, measure, rng)[0]


def smd_table(rng: np.random.Generator) -> dict[str, float]:
    share, mean, tau, k = (rng.choice(each) for each in (SHARES, MEANS, TAUS, (10, 20, 40)))
    n = rng.choice([16, 32, 64, 125, 250], k)

    def draw() -> hm.Studies:
        treat, control = rng.normal(0, n**-0.5, (2, k))
        sds = np.sqrt(rng.chisquare(n - 1, (2, k)) / (n - 1))
        return hm.Studies.from_means(
            treat + rng.normal(mean, tau, k), sds[0], n, control, sds[1], n
        )

    return scores(published(draw, share, 1, "SMD", rng), "SMD", mean) | {"share": share, "tau": tau}


def counts_table(tables: list[hm.Studies], rng: np.random.Generator) -> dict[str, float]:
    """Each study keeps its sizes and its pooled risk. Treatment makes the event rarer."""
    real = tables[rng.integers(len(tables))]
    share, mean, tau = (rng.choice(each) for each in (SHARES, MEANS, TAUS))
    mean, tau = -LOG_ODDS_PER_SMD * mean, LOG_ODDS_PER_SMD * tau
    sizes = np.array([real.n_treat, real.n_control]).astype(int)
    events = real.events_treat + real.events_control
    level = logit((events + 0.5) / (sizes.sum(axis=0) + 1))
    control_share = rng.choice([0.0, 0.5, 1.0])

    def draw() -> hm.Studies:
        shifts = np.outer([1 - control_share, -control_share], rng.normal(mean, tau, real.k))
        treat, control = rng.binomial(sizes, expit(level + shifts))
        return hm.Studies.from_counts(treat, sizes[0], control, sizes[1])

    row = scores(published(draw, share, -1, "OR", rng), "OR", mean)
    return row | {"share": share, "tau": tau, "rare": np.median(events) < 10}


def report(rows: list[dict[str, float]], kinds: tuple[str, ...]) -> None:
    table = pd.DataFrame(rows)
    print(f"{(~table['settled']).sum()} of {len(table):,} sums did not settle.\n")
    groups = [(f"{share:g}", "all", part) for share, part in table.groupby("share")]
    for kind in kinds:
        for (share, level), part in table.groupby(["share", kind]):
            groups.append((f"{share:g}", f"{kind} = {level:.2g}", part))
    lines = []
    for share, words, part in groups:
        means = part.mean()
        errors = np.sqrt(means[["reml_error", "average_error"]].to_numpy(float))
        cells = [
            f"{error:.3f}, {means[f'{name}_covers']:.1%}, {means[f'{name}_score']:.2f}"
            for name, error in zip(("reml", "average"), errors, strict=True)
        ]
        found = (part["test"] < 0.05).mean()
        lines.append(
            [share, words, len(part), *cells, f"{errors[1] / errors[0]:.2f}", f"{found:.0%}"]
        )
    header = ("REML: RMSE, covers, score", "Bias average", "Ratio of RMSEs", "Test rejects")
    print_table(("Selected", "Kind", "Tables", *header), lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=("smd", "counts", "size"))
    parser.add_argument("corpus", type=Path, nargs="?")
    add_replay_options(parser, tables=3000)
    arguments = parser.parse_args()
    run = partial(
        replicate, replications=arguments.tables, seed=arguments.seed, workers=arguments.workers
    )
    if arguments.task == "smd":
        report(run(smd_table), ("k", "mean", "tau"))
    elif arguments.task == "counts":
        tables = [each for each in designs(arguments.corpus, "OR", arguments.half) if each.k >= 10]
        report(run(partial(counts_table, tables)), ("rare", "mean"))
    else:
        for measure in ("OR", "RR"):
            tables = designs(arguments.corpus, measure, arguments.half)
            # Two thirds of the draws go to the designs that the test is for.
            many = [each for each in tables if each.k >= 10]
            tables += many * round(2 * len(tables) / len(many) - 3)
            print(f"{measure}: {len(many)} designs with ten studies or more\n")
            report_sizes(run(partial(null_table, tables, measure)))


if __name__ == "__main__":
    main()
