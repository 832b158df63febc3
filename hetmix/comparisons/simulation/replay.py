"""The replay: a real table's sizes and risks, with new outcomes drawn from known effects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_choice
from hetmix.comparisons.simulation import selection
from hetmix.comparisons.simulation.selection import Selection, as_selection
from hetmix.comparisons.simulation.settings import as_number, check_keys
from hetmix.core.kernels import OF_ONE_ARM
from hetmix.core.model_data import prepare
from hetmix.core.shapes import Drawable, Gamma, Normal, TwoPoints
from hetmix.core.two_stage import as_effects, effect_unit, pooled_level, resolve_measure
from hetmix.mle.mixtures.scale import scale_of
from hetmix.studies import datasets
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.measures import has_unit
from hetmix.studies.table import Studies, arms, require_studies, with_columns

SETTINGS = ("replay", "measure", "tau", "shape", "mean_sd", *selection.SETTINGS)
HIGHEST_RISK = 0.99

SHAPES: dict[str, Drawable] = {
    "normal": Normal(),
    "skewed": Gamma(skewness=math.sqrt(2)),
    "groups": TwoPoints(share=0.2),
}


class Truth(NamedTuple):
    """The true values of one replication."""

    true_effect: float
    true_tau2: float
    true_prediction: float  # the effect of one further study


@dataclass(frozen=True)
class Replay:
    studies: Studies
    measure: str | None
    shape: str
    tau: float
    mean_sd: float
    centre: float  # of the mean effects
    selection: Selection

    def __call__(self, rng: np.random.Generator) -> tuple[Studies, Truth]:
        return self.draw(rng)[:2]

    def draw(self, rng: np.random.Generator) -> tuple[Studies, Truth, int]:
        """Draw a table, its truth, and the number of selected studies that stayed insignificant."""
        k = self.studies.k
        mean = rng.normal(self.centre, self.mean_sd)
        spread = rng.choice([-1, 1]) * self.tau
        effects = mean + spread * SHAPES[self.shape].draw(k + 1, rng)
        share = rng.choice([0.0, 0.5, 1.0]) if self.studies.kind in TWO_ARMS else 0.0
        studies, out_of_reach = self.selection.apply(
            self._outcomes(effects[:-1], share, rng),
            lambda: self._outcomes(mean + spread * SHAPES[self.shape].draw(k, rng), share, rng),
            self.measure,
            rng,
        )
        return studies, Truth(mean, self.tau**2, float(effects[-1])), out_of_reach

    def _outcomes(self, effects: Floats, share: float, rng: np.random.Generator) -> Studies:
        """Draw the studies' results. The control arm takes this share of each effect."""
        studies = self.studies
        if studies.kind == "effects":
            return with_columns(studies, estimate=rng.normal(effects, np.sqrt(studies.variance)))
        if studies.kind in ONE_ARM:
            return OF_ONE_ARM[studies.kind].draw(studies, 0 * effects, effects, rng)
        y_treat, n_treat, y_control, n_control = arms(studies)
        sizes = np.array([n_treat, n_control])
        shifts = np.array([(1 - share) * effects, -share * effects])
        events = y_treat + y_control + 0.5
        if studies.kind == "person_time":
            treat, control = rng.poisson(sizes * events / sizes.sum(axis=0) * np.exp(shifts))
        else:
            risks = self._risks(events / (sizes.sum(axis=0) + 1), shifts)
            treat, control = rng.binomial(sizes.astype(np.int64), risks)
        return with_columns(studies, events_treat=treat, events_control=control)

    def _risks(self, level: Floats, shifts: Floats) -> Floats:
        if self.measure == "OR":
            return expit(logit(level) + shifts)
        risks = level * np.exp(shifts)
        # Lowering both arms together keeps the ratio.
        return risks * np.minimum(HIGHEST_RISK / risks.max(axis=0), 1.0)


def replayed_studies(source: Any) -> Studies:
    studies = datasets.load(source) if isinstance(source, str) else source
    require_studies(studies)
    return studies


def as_replay(settings: Mapping[str, Any]) -> Replay:
    check_keys(settings, SETTINGS, ("tau",))
    studies = replayed_studies(settings["replay"])
    measure = resolve_measure(studies, settings.get("measure"))
    if studies.kind == "means":
        studies, _, _ = as_effects(studies, measure)
    shape = settings.get("shape", "normal")
    check_choice("shape", shape, SHAPES)
    unit = (
        effect_unit(studies, measure)
        if has_unit(measure)
        else scale_of(prepare(studies, "normal")).unit
    )
    tau = as_number("tau", settings["tau"], least=0)
    mean_sd = as_number("mean_sd", settings.get("mean_sd", 0.7), least=0)
    if max(tau, mean_sd) > 5:
        raise InputError("'tau' and 'mean_sd' are SDs of log ratios; keep them at most 5.")
    centre = pooled_level(studies) if studies.kind in ONE_ARM else 0.0
    return Replay(
        studies, measure, shape, unit * tau, unit * mean_sd, centre, as_selection(settings)
    )
