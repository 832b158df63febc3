"""The priors of the shape average: its defaults for each kind of data, and the learnt one."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hetmix.core.model_data import ModelData
from hetmix.core.two_stage import effect_unit, pooled_level
from hetmix.mle.mixtures.scale import scale_of
from hetmix.models.priors.learnt import Row
from hetmix.models.priors.prior import Prior
from hetmix.studies.measures import has_unit, is_one_arm
from hetmix.studies.table import Studies

# The scales of the mean effect and of τ.
OF_RATIOS = 1.5, 0.8
OF_ONE_ARM = 2.5, 2.0
OF_STANDARDISED_RATIOS = 1.5, 0.5
OF_STANDARDISED_DIFFERENCES = 1.0, 0.4


class Component(NamedTuple):
    """A part of a prior, within which the mean effect, τ and the shape are independent."""

    effect: Prior
    tau: Prior
    shapes: Mapping[str, float]  # their weights, which sum to the component's


def default_priors(data: ModelData, given: Studies, within_sd: float | None) -> dict[str, Prior]:
    """`given` are the studies before any became estimates, and `within_sd` is their typical SD."""
    if data.measure == "SIR":
        return _heavy_tailed(*OF_STANDARDISED_RATIOS)
    if is_one_arm(data.measure):
        # No value is neutral for a proportion, and a rate's depends on the unit of time.
        return _heavy_tailed(*OF_ONE_ARM, centre=pooled_level(given))
    if has_unit(data.measure):
        of_mean, of_tau = np.multiply(OF_RATIOS, room(given, data.measure))
        return {
            "effect": Prior("StudentT", nu=5, sigma=of_mean),
            "tau": Prior("HalfNormal", sigma=of_tau),
        }
    if within_sd:
        return _heavy_tailed(*np.multiply(OF_STANDARDISED_DIFFERENCES, within_sd))
    unit = scale_of(data).unit
    size = math.hypot(unit, float(np.median(np.abs(data.studies.estimate))))
    return _heavy_tailed(*np.multiply(OF_RATIOS, (size, unit)))


def _heavy_tailed(of_mean: float, of_tau: float, centre: float = 0.0) -> dict[str, Prior]:
    return {
        "effect": Prior("StudentT", nu=5, mu=centre, sigma=of_mean),
        "tau": Prior("HalfStudentT", nu=4, sigma=of_tau),
    }


def room(studies: Studies, measure: str | None) -> tuple[float, float]:
    """Give the factors by which a common event narrows the priors of a risk ratio's mean and τ.

    It leaves a risk little room to rise, but as much as ever to fall.
    """
    unit = effect_unit(studies, measure)
    return math.sqrt(unit), unit


def learnt_components(given: Studies, measure: str | None, rows: Iterable[Row]) -> list[Component]:
    of_mean, of_tau = room(given, measure)
    return [
        Component(
            Prior("Normal", sigma=row.effect_sd * of_mean),
            Prior("HalfNormal", sigma=row.tau_scale * of_tau),
            {row.shape: row.weight},
        )
        for row in rows
    ]
