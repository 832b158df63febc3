"""Score intervals and tests on real designs with known truths.

    python benchmarks/replay.py CORPUS_FOLDER [--tables N] [--half reporting|tuning] [--seed N]
    python benchmarks/replay.py --holling [--tables N]

Reviews are parted into two halves by a hash of their id. The priors and tests were chosen on the
tuning half, so figures to publish come from the other.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import add_replay_options, half_of, print_table, read_corpus

import hetmix as hm
from hetmix._runtime.parallel import replicate
from hetmix.comparisons import analytic_tests
from hetmix.comparisons.simulation.replay import Truth, as_replay
from hetmix.core.kernels import default_kernels
from hetmix.core.model_data import prepare
from hetmix.models.averaging.shape_average import headline, without_link

TRUTHS = hm.comparisons.load_design("replay")["conditions"]
REFERENCE = "DerSimonian-Laird"


def designs(corpus: Path, measure: str, half: str) -> list[hm.Studies]:
    def suits(name: str, studies: hm.Studies) -> bool:
        events = studies.events_treat + studies.events_control
        risk = events.sum() / (studies.n_treat + studies.n_control).sum()
        usual = studies.k <= 40 and events.sum() >= 10 and events.max() < 1000
        return usual and half_of(name) == half and (measure == "OR" or risk > 0.2)

    return [studies for name, studies in read_corpus(corpus).items() if suits(name, studies)]


def scored(limits: pd.Series, truth: float) -> tuple[bool, float]:
    """Whether it covers, and the interval score of Gneiting & Raftery (2007), cut at ±10."""
    lower, upper = np.clip(np.nan_to_num(limits.to_numpy(float)), -10, 10)
    return lower <= truth <= upper, upper - lower + 40 * max(lower - truth, truth - upper, 0)


def p_values(studies: hm.Studies, measure: str) -> dict[str, float]:
    """The test of heterogeneity of `analyse`, without its other fits."""
    _, kernel = default_kernels("counts", measure)
    data = prepare(studies, kernel)
    common = hm.mle.mixture(studies, kernel=kernel, components=1).effect
    residuals = analytic_tests.residuals_of(data, common)
    return {
        "Heterogeneity": analytic_tests.heterogeneity_p_value(data, residuals),
        "Cochran's Q": hm.mle.inverse_variance(studies, measure=measure, method="DL").q_p_value,
    }


def one_table(
    tables: list[hm.Studies], measure: str, rng: np.random.Generator
) -> tuple[list[dict], dict]:
    settings = dict(TRUTHS[rng.integers(len(TRUTHS))])
    name = settings.pop("name")
    replay = as_replay(settings | {"replay": tables[rng.integers(len(tables))], "measure": measure})
    studies, truth = replay(rng)
    main, _ = default_kernels("counts", measure)
    try:
        fits = {
            REFERENCE: hm.mle.inverse_variance(studies, measure=measure, method="DL"),
            "REML, Hartung-Knapp": hm.mle.inverse_variance(
                studies, measure=measure, hartung_knapp=True
            ),
            "Two-arm GLMM": hm.mle.glmm(studies, kernel=main),
            "Shape average without the link": without_link(leading := headline(studies, measure)),
            "Headline": leading,
        }
    except hm.InputError:
        # Fewer than two studies have an event, so the reference has no interval.
        return [], {}
    return scores(name, fits, truth), {"truth": name, **p_values(studies, measure)}


def scores(name: str, fits: dict[str, hm.mle.Fit], truth: Truth) -> list[dict]:
    rows = []
    for method, fit in fits.items():
        limits = fit.confint()[["lower", "upper"]]
        row = {"truth": name, "method": method}
        row["covers"], row["score"] = scored(limits.loc["effect"], truth.true_effect)
        row["tau_covers"], row["tau_score"] = scored(
            limits.loc["tau2"] ** 0.5, truth.true_tau2**0.5
        )
        row["predicts"], _ = scored(limits.loc["prediction"], truth.true_prediction)
        rows.append(row)
    return rows


def percent(shares: pd.Series) -> list[str]:
    return [f"{100 * share:.1f}" for share in shares]


def report(results: list[tuple[list[dict], dict]], truths: list[str]) -> None:
    table = pd.DataFrame([row for rows, _ in results for row in rows])
    means = table.drop(columns="truth").groupby("method", sort=False).mean()
    worst = table.groupby(["method", "truth"])["covers"].mean().groupby("method").min()
    ratios = (means / means.loc[REFERENCE]).map("{:.3f}".format)
    columns = [
        means.index,
        percent(means["covers"]),
        percent(worst[means.index]),
        ratios["score"],
        percent(means["tau_covers"]),
        ratios["tau_score"],
        percent(means["predicts"]),
    ]
    header = (
        "Interval",
        "Covers",
        "Worst truth",
        "Score",
        "τ covers",
        "τ score",
        "Prediction covers",
    )
    print_table(header, list(zip(*columns, strict=True)))
    by_truth = table.groupby(["method", "truth"])["score"].mean().unstack()[truths]
    ratios = (by_truth / by_truth.loc[REFERENCE]).loc[means.index[-1]]
    print_table(("Score by truth", *truths), [(means.index[-1], *ratios.round(2))])
    tests = pd.DataFrame([tested for _, tested in results if tested]).set_index("truth")
    rates = (tests < 0.05).groupby("truth").mean().loc[truths]
    print_table(("Rejects at 5%", *rates.index), [(name, *percent(rates[name])) for name in rates])


def holling(tables: int, seed: int, workers: int | None) -> None:
    design = hm.comparisons.load_design("holling-1") | {
        "models": [{"fit": "headline", "intervals": True}]
    }
    result = hm.comparisons.simulate(design, replications=tables, seed=seed, workers=workers)
    effect, tau2 = (result.summary(name).droplevel("model") for name in ("effect", "tau2"))
    columns = [
        effect.index,
        effect["bias"].round(3),
        percent(effect["coverage"]),
        percent(tau2["coverage"]),
    ]
    print_table(
        ("Condition", "Bias", "Effect covered", "τ² covered"),
        list(zip(*columns, strict=True)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path, nargs="?")
    parser.add_argument(
        "--holling", action="store_true", help="the eight conditions of Holling et al."
    )
    add_replay_options(parser, tables=6000)
    arguments = parser.parse_args()
    if arguments.holling:
        holling(arguments.tables, arguments.seed, arguments.workers)
        return
    for measure in ("OR", "RR"):
        tables = designs(arguments.corpus, measure, arguments.half)
        draw = partial(one_table, tables, measure)
        results = replicate(draw, arguments.tables, seed=arguments.seed, workers=arguments.workers)
        print(
            f"{measure}: {sum(bool(rows) for rows, _ in results):,} tables on {len(tables):,} "
            "designs\n"
        )
        report(results, [truth["name"] for truth in TRUTHS])


if __name__ == "__main__":
    main()
