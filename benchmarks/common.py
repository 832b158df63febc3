"""What the benchmarks share: the corpus, simulated studies, and printing a table."""

import argparse
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import hetmix as hm
from hetmix._runtime.parallel import run_tasks

# Holling et al. (2022), Table 5: the two classes' baselines and effects, by kernel and whether the
# effect varies.
WEIGHTS = np.array([0.62, 0.38])
CLASSES = {
    ("poisson", True): ((-3.24, -2.01), (0.41, 0.68)),
    ("poisson", False): ((-3.37, -1.96), (0.61, 0.61)),
    ("binomial", True): ((-3.21, -1.86), (0.44, 0.84)),
    ("binomial", False): ((-3.40, -1.78), (0.72, 0.72)),
}
# Their Table 6: conditions 1 to 4 have these studies and mean arm sizes, and 5 to 8 the same with a
# common effect.
SIZES = ((8, 60), (50, 60), (8, 600), (50, 600))


class Truth:
    """A population of studies.

    `shape` is "two classes", "common" or "normal"; `tau2` replaces the paper's value.
    """

    def __init__(self, kernel: str, shape: str, k: int, n: int, tau2: float | None = None) -> None:
        self.kernel, self.shape, self.k, self.n = kernel, shape, k, n
        self.baselines, effects = map(np.array, CLASSES[kernel, shape != "common"])
        self.effect = float(WEIGHTS @ effects) if shape != "common" else float(effects[0])
        paper = float(WEIGHTS @ (effects - self.effect) ** 2)
        self.tau2 = paper if tau2 is None else tau2
        self.effects = (
            effects
            if tau2 is None
            else self.effect + (effects - self.effect) * np.sqrt(tau2 / paper)
        )

    @classmethod
    def condition(cls, number: int, kernel: str) -> "Truth":
        return cls(kernel, "two classes" if number <= 4 else "common", *SIZES[(number - 1) % 4])

    def latent(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        if self.shape == "normal":
            return rng.normal(-2.8, 0.6, size), rng.normal(self.effect, np.sqrt(self.tau2), size)
        classes = rng.choice(2, size, p=WEIGHTS)
        return self.baselines[classes], self.effects[classes]

    def draw(self, rng: np.random.Generator) -> hm.Studies:
        baseline, effect = self.latent(rng, self.k)
        sizes, predictors = (
            rng.poisson(self.n, (2, self.k)),
            np.array([baseline + effect, baseline]),
        )
        risks = (
            expit(predictors) if self.kernel == "binomial" else np.minimum(np.exp(predictors), 1.0)
        )
        events = rng.binomial(sizes, risks)
        return hm.Studies.from_counts(events[0], sizes[0], events[1], sizes[1])


# From a generator and k to true effects.
SHAPES = {
    "70% at 0": lambda rng, k: (rng.random(k) > 0.7) * rng.normal(size=k),
    "normal": lambda rng, k: rng.normal(0, 0.6, k),
    "t with 3 df": lambda rng, k: 0.5 * rng.standard_t(3, k),
    "two points": lambda rng, k: rng.choice([-0.5, 1.0], k, p=[0.7, 0.3]),
    "gamma": lambda rng, k: rng.gamma(2, 0.5, k),
}


def estimates(k: int, rng: np.random.Generator, shape: str = "70% at 0") -> hm.Studies:
    variance = rng.uniform(0.05, 0.5, k)
    return hm.Studies.from_effects(rng.normal(SHAPES[shape](rng, k), np.sqrt(variance)), variance)


def read_corpus(folder: Path) -> dict[str, hm.Studies]:
    table = pd.read_csv(folder / "analyses.csv")
    return {
        str(name): hm.Studies.from_counts(**rows.drop(columns="analysis"))
        for name, rows in table.groupby("analysis")
    }


def read_means(folder: Path) -> dict[str, hm.Studies]:
    table = pd.read_csv(folder / "means.csv")
    return {
        str(name): hm.Studies.from_means(**rows.drop(columns="analysis"))
        for name, rows in table.groupby("analysis")
    }


def read_for(folder: Path, measure: str) -> dict[str, hm.Studies]:
    return read_means(folder) if measure in ("MD", "SMD", "ROM") else read_corpus(folder)


def review_of(analysis: str) -> str:
    return analysis.split("-")[0]


def half_of(analysis: str) -> str:
    """A hash parts the reviews. Methods are tuned on one half, and reported on the other."""
    return "reporting" if zlib.crc32(review_of(analysis).encode()) % 2 else "tuning"


def add_replay_options(parser: argparse.ArgumentParser, tables: int) -> None:
    parser.add_argument("--tables", type=int, default=tables)
    parser.add_argument("--half", choices=("reporting", "tuning"), default="reporting")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--workers", type=int)


def on_each(function: Callable[[Any], Any], items: Sequence[Any], workers: int | None) -> list[Any]:
    chunks = [items[start : start + 20] for start in range(0, len(items), 20)]
    done = dict(run_tasks(lambda chunk: list(map(function, chunk)), chunks, workers=workers))
    return [result for number in sorted(done) for result in done[number]]


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, as the docs hold it."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
