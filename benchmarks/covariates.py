"""The size and power of the tests of subgroups, covariates and the control risk.

    python benchmarks/covariates.py CORPUS_FOLDER [--tables N] [--seed N] [--only TASK ...]

Sizes are on the designs and truths of replay.py, from the half that nothing was tuned on.
"""

import argparse
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import Truth, print_table
from replay import TRUTHS, designs, percent
from scipy.special import chdtrc, expit, logit

import hetmix as hm
from hetmix._runtime.parallel import replicate
from hetmix.comparisons.covariate_tests import formula_test
from hetmix.comparisons.simulation.replay import SHAPES, as_replay
from hetmix.studies.table import with_covariates

NAMES = [truth["name"] for truth in TRUTHS]


def of_covariates(tables: list[hm.Studies], measure: str, rng: np.random.Generator) -> dict:
    settings = dict(TRUTHS[rng.integers(len(TRUTHS))])
    row = {"truth": settings.pop("name")}
    replay = as_replay(settings | {"replay": tables[rng.integers(len(tables))], "measure": measure})
    studies, _ = replay(rng)
    size = studies.n_treat + studies.n_control
    covariates = {
        "Noise": rng.normal(size=studies.k),
        "2 random subgroups": rng.integers(2, size=studies.k).astype(str),
        "3 random subgroups": rng.integers(3, size=studies.k).astype(str),
        "Small and large studies": 1.0 * (size > np.median(size)),
    }
    for name, values in covariates.items():
        marked = with_covariates(studies, pd.DataFrame({"x": values}))
        row[name] = formula_test(marked, measure, "x").p_value
    with suppress(hm.InputError):
        marked = with_covariates(studies, pd.DataFrame({"x": covariates["2 random subgroups"]}))
        usual = hm.mle.inverse_variance(marked, measure=measure).subgroups("x").p_value
        row["2 random subgroups, by the usual χ²"] = usual
    return row | {"k": studies.k}


def of_control_risk(tables: list[hm.Studies], measure: str, rng: np.random.Generator) -> dict:
    """The control arms keep the real risks, whatever their effects."""
    truth, real = TRUTHS[rng.integers(len(TRUTHS))], tables[rng.integers(len(tables))]
    sizes = np.array([real.n_treat, real.n_control], int)
    risks = (real.events_treat + real.events_control + 0.5) / (sizes.sum(axis=0) + 1)
    spread = rng.choice([-1, 1]) * truth["tau"]
    effects = rng.normal(0, 0.7) + spread * SHAPES[truth.get("shape", "normal")].draw(real.k, rng)
    if measure == "OR":
        both = np.array([expit(logit(risks) + effects), risks])
    else:
        both = np.array([risks * np.exp((1 - risks.mean()) * effects), risks])
        both *= min(0.99 / both.max(), 1)
    treat, control = rng.binomial(sizes, both)
    studies = hm.Studies.from_counts(treat, sizes[0], control, sizes[1])
    p_value = hm.mle.control_risk_regression(studies, measure).slope_p_value
    return {"truth": truth["name"], "Control risk": p_value, "k": real.k}


def sizes(rows: list[dict], measure: str) -> list[list[str]]:
    table = pd.DataFrame(rows)
    lines = []
    for name in table.columns.drop(["truth", "k"]):
        tested = table.dropna(subset=name)
        rejects = tested[name] < 0.05
        by_k = rejects.groupby(pd.cut(tested["k"], [0, 5, 10, 40]), observed=False).mean()
        by_truth = rejects.groupby(tested["truth"]).mean()[NAMES]
        lines.append([name, measure, f"{len(tested):,}", *percent(by_truth), *percent(by_k)])
    return lines


def rare_subgroups(gap: float, tau: float, rng: np.random.Generator) -> list[float]:
    """Twenty trials of 200 an arm at a risk of 1%, in two subgroups whose log ORs are so apart."""
    group, n = np.arange(20) % 2, np.full(20, 200)
    treat = rng.binomial(n, expit(logit(0.01) + rng.normal(gap * (group - 0.5), tau)))
    studies = hm.Studies.from_counts(treat, n, rng.binomial(n, 0.01), n, covariates={"x": group})
    fits = [hm.mle.glmm(studies, kernel="hypergeometric", formula=each) for each in (None, "x")]
    two_stage = hm.mle.inverse_variance(studies, measure="OR", formula="x")
    return [
        formula_test(studies, "OR", "x").p_value,
        chdtrc(1, max(2 * (fits[1].loglik - fits[0].loglik), 0)),
        two_stage.coefficients["p_value"].iloc[1],
    ]


def equal_controls(k: int, rng: np.random.Generator) -> list[float]:
    n = np.full(k, 1000)
    treat = rng.binomial(n, 0.1 * np.exp(rng.normal(-0.2, 0.3, k)))
    studies = hm.Studies.from_counts(treat, n, rng.binomial(n, 0.1), n)
    return [hm.mle.control_risk_regression(studies, each).slope_p_value for each in ("RR", "OR")]


def holling(number: int, rng: np.random.Generator) -> list[float]:
    return [
        hm.mle.control_risk_regression(
            Truth.condition(number, kernel).draw(rng), measure
        ).slope_p_value
        for kernel, measure in (("poisson", "RR"), ("binomial", "OR"))
    ]


def main() -> None:
    tasks = ("sizes", "power", "control-risk")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--only", nargs="+", choices=tasks, default=tasks)
    parser.add_argument("--tables", type=int, default=4200)
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    run = partial(replicate, seed=arguments.seed, workers=arguments.workers)

    def rejected(draw: partial, tables: int) -> list[str]:
        return percent(pd.Series(np.mean(np.array(run(draw, tables)) < 0.05, axis=0)))

    if "sizes" in arguments.only:
        lines = []
        for measure in ("OR", "RR"):
            tables = designs(arguments.corpus, measure, "reporting")
            for task in (of_covariates, of_control_risk):
                lines += sizes(run(partial(task, tables, measure), arguments.tables), measure)
        print_table(("Test", "", "Tables", *NAMES, "k ≤ 5", "6 to 10", "More"), lines)
    if "power" in arguments.only:
        lines = [
            [gap, tau, *rejected(partial(rare_subgroups, gap, tau), 2000)]
            for gap, tau in ((1, 0), (0, 0), (0, 0.5), (0, 1))
        ]
        print_table(("Gap", "τ", "hetmix", "Likelihood ratio, χ²", "REML, Wald"), lines)
    if "control-risk" in arguments.only:
        draws = {f"Equal control risks, k = {k}": partial(equal_controls, k) for k in (8, 30)}
        draws |= {f"Holling's condition {n}": partial(holling, n) for n in (2, 4, 6, 8)}
        lines = [[name, *rejected(draw, 200)] for name, draw in draws.items()]
        print_table(("Tables", "RR", "OR"), lines)


if __name__ == "__main__":
    main()
