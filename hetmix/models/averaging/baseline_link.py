"""Effects that go with how common the event is.

Study i's effect is μ + τ·(ρ·xᵢ + √(1 − ρ²)·zᵢ), where xᵢ is its standardised pooled risk and zᵢ is
normal. Without that link, the studies with many events would pull μ towards their own effects.
xᵢ depends on the table's margins alone, so the conditional kernels stand and the arms stay
symmetric. But it contains the effect, so ρ says how to average and is no finding about patients.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.models.averaging.axes import MeanAxis, TauAxis
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Lines, Points
from hetmix.models.averaging.lattice_posterior import LatticePosterior
from hetmix.models.priors.densities import UNIFORM, Density
from hetmix.studies.table import Studies, arms

# The prior probability that ρ is not 0.
PRIOR_WEIGHT = 0.3
FIRST_CELLS = 6


class PooledRisk(NamedTuple):
    """The mean and SD of the studies' pooled risks, as logits; for person-time, of log rates."""

    mean: float
    sd: float

    @classmethod
    def of(cls, studies: Studies) -> "PooledRisk | None":
        """Give None if all are the same, since no effect can then go with them."""
        levels = np.sort(_levels(studies))
        return cls(float(levels.mean()), float(levels.std())) if np.ptp(levels) > 1e-9 else None

    def standardised(self, studies: Studies) -> Floats:
        """Give these studies' x, as one column."""
        return ((_levels(studies) - self.mean) / self.sd)[:, None]


def _levels(studies: Studies) -> Floats:
    y_treat, n_treat, y_control, n_control = arms(studies)
    events, exposure = y_treat + y_control + 0.5, n_treat + n_control
    return np.log(events / (exposure + 1 - events if studies.kind == "counts" else exposure))


class AngleAxis:
    """ρ is the sine of a uniform angle. The density is then periodic, which suits the lattice."""

    name = "angle"
    prior = Density(UNIFORM, lower=-math.pi / 2, upper=math.pi / 2)

    def lines(self, outer: Points) -> Lines:
        count, step = len(outer["tau"]), math.pi / FIRST_CELLS
        return Lines(
            lambda _, position: (step * position - math.pi / 2, np.full(len(position), step)),
            np.arange(count).repeat(FIRST_CELLS),
            np.tile(np.arange(FIRST_CELLS) + 0.5, count),
            FIRST_CELLS,
        )


def _effects(at: Points) -> Effects:
    tau, angle = at["tau"][None], at["angle"]
    return Effects(np.ones(tau.shape), at["effect"][None], tau * np.cos(angle), tau * np.sin(angle))


def linked_posterior(tau_axis: TauAxis, weight: float) -> LatticePosterior:
    """Sum over τ, ρ and μ. The studies' one covariate must be their x."""
    likelihood = tau_axis.likelihood
    posterior = LatticePosterior.summed(
        lambda at: likelihood.at(_effects(at)),
        _effects,
        [weight],
        tau_axis,
        AngleAxis(),
        MeanAxis(likelihood, tau_axis.mean_prior, _effects),
    )
    return replace(posterior, explained=posterior.effects.slopes[0] ** 2)
