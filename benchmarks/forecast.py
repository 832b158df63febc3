"""Predict the largest trial of each real analysis from the others, and score the prediction.

    python benchmarks/forecast.py CORPUS_FOLDER HALVES_FOLDER [--measures OR RR SMD]

HALVES_FOLDER is what `learn_prior.py --halves` wrote. Each analysis gets the Cochrane prior that
was learnt from the other half of the reviews. Standard errors allow for clustering by review.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import half_of, on_each, print_table, read_for, review_of
from prior_grid import MEAN_EDGES, MEANS, TAU_EDGES, TAUS, log_likelihoods
from scipy import special, stats

import hetmix as hm
from hetmix.core.distributions import Continuous
from hetmix.core.kernels import TREAT, default_kernels, information_of, log_density
from hetmix.core.model_data import prepare
from hetmix.core.shapes import Normal
from hetmix.models.averaging.baseline_link import PooledRisk
from hetmix.models.averaging.shape_average import headline, without_link
from hetmix.models.averaging.shape_model import ShapeModel
from hetmix.models.averaging.shape_priors import learnt_components
from hetmix.models.priors.learnt import rows_of

Cdf = Callable[[np.ndarray], np.ndarray]
REFERENCE = "Headline"
# The priors of the mean and of τ for the whole Cochrane database (Bartoš et al. 2021, 2023).
BARTOS = {
    "OR": (stats.t(4, scale=0.58), stats.invgamma(1.77, scale=0.55)),
    "RR": (stats.t(3, scale=0.32), stats.invgamma(1.51, scale=0.23)),
    "SMD": (stats.t(5, scale=0.43), stats.invgamma(1.71, scale=0.40)),
}


def plug_in(fit: hm.mle.Fit, df: float = math.inf) -> Cdf:
    """Give the usual prediction: the variance of the mean is added to τ²."""
    spread = math.sqrt(fit.tau2 + fit.se**2)
    if not math.isfinite(fit.effect + spread):
        raise hm.InputError("The fit predicts nothing.")
    return lambda effects: stats.t.cdf(effects, df, fit.effect, spread)


def under_bartos(studies: hm.Studies, measure: str) -> Cdf:
    of_mean, of_tau = BARTOS[measure]
    (values,) = log_likelihoods(studies, measure, ["normal"], (1.0, 1.0))
    prior = np.outer(np.diff(of_tau.cdf(TAU_EDGES)), np.diff(of_mean.cdf(MEAN_EDGES)))
    masses = special.softmax(values + np.log(prior + 1e-300))
    tau, mean = np.nonzero(masses > 1e-9)
    return Continuous(Normal(), MEANS[mean], TAUS[tau], masses[tau, mean]).cdf


def under_cochrane(studies: hm.Studies, measure: str, table: str) -> Cdf:
    data = prepare(studies, default_kernels(studies.kind, measure)[1], measure)
    components = learnt_components(studies, measure, rows_of(table, measure))
    model = ShapeModel(data, components, None if measure == "SMD" else PooledRisk.of(studies))
    return model.posterior(model.likelihood()).predictive().cdf


def predictions(studies: hm.Studies, measure: str, table: str) -> dict[str, Cdf]:
    kernel = default_kernels(studies.kind, measure)[1]
    leading = headline(studies, measure)
    found = {}
    if measure == "OR":
        two_stage = partial(hm.mle.inverse_variance, studies, measure=measure)
        found = {
            "DerSimonian-Laird": plug_in(dl := two_stage(method="DL")),
            "REML, Hartung-Knapp": plug_in(two_stage(hartung_knapp=True), max(dl.k - 1, 1)),
            "GLMM": plug_in(hm.mle.glmm(studies, kernel=kernel)),
            "NPMLE": hm.mle.npmle(studies, kernel=kernel).distribution.cdf,
            "Shape average without the link": without_link(leading).distribution.cdf,
        }
    if measure == "SMD":
        bare = hm.Studies.from_effects(leading.studies.estimate, leading.studies.variance)
        found["Priors for an unknown scale"] = headline(bare).distribution.cdf
    else:
        turner = headline(studies, measure, priors={"tau": hm.models.turner_prior("any")})
        found["Turner's prior"] = turner.distribution.cdf
    return found | {
        REFERENCE: leading.distribution.cdf,
        "Bartoš's prior": under_bartos(studies, measure),
        "Cochrane prior": under_cochrane(studies, measure, table),
    }


def shares_below(trial: hm.Studies, measure: str, effects: np.ndarray) -> np.ndarray:
    """Give the mid-p chance of a lower result than the trial's, at each true effect."""
    if measure != "OR":
        own = prepare(trial, "normal", measure).studies
        return special.ndtr((own.estimate - effects) / np.sqrt(own.variance))
    treat, control = int(trial.n_treat[0]), int(trial.n_control[0])
    events = int(trial.events_treat[0] + trial.events_control[0])
    counts = np.arange(max(events - control, 0), min(events, treat) + 1)
    central = stats.hypergeom.logpmf(counts, treat + control, events, treat)
    chances = special.softmax(central + effects[:, None] * counts, axis=1)
    return chances @ ((np.sign(trial.events_treat[0] - counts) + 1) / 2)


def one_analysis(measure: str, tables: dict[str, str], named: tuple[str, hm.Studies]) -> list[dict]:
    name, studies = named
    largest = np.arange(studies.k) == np.argmax(studies.n_treat + studies.n_control)
    trial = studies.subset(largest)
    data = prepare(trial, default_kernels(trial.kind, measure)[1], measure)
    if not data.edges.informative.all():
        return []
    try:
        other_half = next(table for half, table in tables.items() if half != half_of(name))
        found = predictions(studies.subset(~largest), measure, other_half)
    except hm.InputError:
        # The other trials give some method no finite estimate.
        return []
    error = information_of(data.kernel, data.terms)[0, TREAT] ** -0.5
    edges = data.terms.centre[0, TREAT] + 2 * error * np.sinh(np.linspace(-3.6, 3.6, 145))
    effects = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    density = np.exp(log_density(data.kernel, data.terms, 0.0, effects[None])[0])
    below = shares_below(trial, measure, effects)
    rows = []
    for method, cdf in found.items():
        masses = np.maximum(np.diff(np.concatenate([[0], cdf(edges), [1]])), 0)
        # No single trial may cost more than this, or a typing error would decide the comparison.
        score = max(math.log(masses @ density + 1e-300), math.log(density.max()) - 20)
        covers = 0.025 <= masses @ below <= 0.975
        rows.append({"analysis": name, "method": method, "score": score, "covers": covers})
    return [row | {"few": studies.k <= 5} for row in rows]


def gain(differences: pd.Series) -> str:
    by_review = (differences - differences.mean()).groupby(review_of).sum()
    return f"{differences.mean():+.3f} ({math.sqrt((by_review**2).sum()) / len(differences):.3f})"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpus", type=Path)
    parser.add_argument("halves", type=Path)
    parser.add_argument("--measures", nargs="+", choices=BARTOS, default=list(BARTOS))
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    tables = {
        half: (arguments.halves / f"{half}.csv").read_text() for half in ("tuning", "reporting")
    }
    for measure in arguments.measures:
        corpus = list(read_for(arguments.corpus, measure).items())
        results = on_each(partial(one_analysis, measure, tables), corpus, arguments.workers)
        table = pd.DataFrame([row for rows in results for row in rows]).set_index("analysis")
        reference = table[table["method"] == REFERENCE]
        print(f"{measure}: {len(reference):,} analyses; score {reference['score'].mean():.3f}\n")
        lines = []
        for method, part in table.groupby("method", sort=False):
            differences, few = part["score"] - reference["score"], part["few"]
            gains = map(gain, (differences, differences[few], differences[~few]))
            lines.append([method, *gains, f"{part['covers'].mean():.1%}"])
        print_table(("Method", "Gain (SE)", "3 to 5 studies", "More", "Covers"), lines)


if __name__ == "__main__":
    main()
