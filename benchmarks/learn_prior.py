"""Learn the joint prior of mean, τ and shape from the corpus, and write its table.

    python benchmarks/learn_prior.py CORPUS_FOLDER [--halves FOLDER]

The prior is a mixture over a dictionary of simple priors. Their weights maximise the analyses'
marginal likelihood, by EM, and the least useful are dropped one by one. The analyses of one review
are alike, so n of them count as √n. The package's table is replaced. `--halves` also writes
the table that each half of the reviews gives alone, for forecast.py.
"""

import argparse
import itertools
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import half_of, on_each, read_for, review_of
from prior_grid import half_normal_masses, log_likelihoods, normal_masses

import hetmix as hm
from hetmix.models.averaging.shape_priors import room
from hetmix.models.priors.learnt import MEASURES

TABLE = Path(__file__).parents[1] / "hetmix/models/priors/cochrane.csv"
SHAPES = ("normal", "heavy tails", "a few outliers")
TAU_SCALES = (0.05, 0.1, 0.2, 0.35, 0.55, 0.8, 1.2, 1.8)
EFFECT_SDS = (0.05, 0.1, 0.2, 0.35, 0.55, 0.8, 1.2, 1.8)
DICTIONARY = pd.DataFrame(
    itertools.product(SHAPES, TAU_SCALES, EFFECT_SDS), columns=["shape", "tau_scale", "effect_sd"]
)
COMPONENTS = 8


def evidences(measure: str, studies: hm.Studies) -> np.ndarray:
    """Give the marginal likelihood under each prior of the dictionary, up to one factor."""
    values = log_likelihoods(studies, measure, SHAPES, room(studies, measure))
    of_tau = np.array([half_normal_masses(scale) for scale in TAU_SCALES])
    of_mean = np.array([normal_masses(sd) for sd in EFFECT_SDS])
    found = (of_tau @ np.exp(values - values.max()) @ of_mean.T).ravel()
    # A table that is absurd under every prior, as after a typing error, then counts for little.
    return found / max(found.max(), 1e-300) + 1e-6


def fitted(evidence: np.ndarray, counts: np.ndarray, weights: np.ndarray, steps: int) -> np.ndarray:
    for _ in range(steps):
        weights = weights * ((counts / (evidence @ weights)) @ evidence) / counts.sum()
    return weights


def learn(evidence: np.ndarray, names: list[str]) -> pd.DataFrame:
    reviews = pd.Series([review_of(name) for name in names])
    counts = reviews.map(reviews.value_counts()).to_numpy() ** -0.5
    weights = fitted(evidence, counts, np.full(len(DICTIONARY), 1 / len(DICTIONARY)), 3000)
    kept = np.flatnonzero(weights > 1e-3)
    weights = weights[kept]
    while len(kept) > COMPONENTS:
        others = [np.arange(len(kept)) != n for n in range(len(kept))]
        refits = [fitted(evidence[:, kept[own]], counts, weights[own], 100) for own in others]
        logliks = [
            counts @ np.log(evidence[:, kept[own]] @ refit)
            for own, refit in zip(others, refits, strict=True)
        ]
        best = int(np.argmax(logliks))
        kept, weights = kept[others[best]], refits[best]
    weights = fitted(evidence[:, kept], counts, weights, 3000)
    table = DICTIONARY.iloc[kept].assign(weight=weights.round(4)).query("weight > 0")
    return table.sort_values(["effect_sd", "tau_scale"])[
        ["weight", "effect_sd", "tau_scale", "shape"]
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--halves", type=Path, metavar="FOLDER")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    outputs = {None: TABLE}
    if arguments.halves:
        outputs |= {half: arguments.halves / f"{half}.csv" for half in ("tuning", "reporting")}
    tables: dict[Path, dict[str, pd.DataFrame]] = {path: {} for path in outputs.values()}
    for measure in MEASURES:
        corpus = read_for(arguments.corpus, measure)
        found = on_each(partial(evidences, measure), list(corpus.values()), arguments.workers)
        by_name = dict(zip(corpus, found, strict=True))
        for half, path in outputs.items():
            names = [name for name in corpus if half in (None, half_of(name))]
            tables[path][measure] = learn(np.array([by_name[name] for name in names]), names)
    for path, parts in tables.items():
        pd.concat(parts, names=["measure", None]).droplevel(1).to_csv(path, lineterminator="\n")


if __name__ == "__main__":
    main()
