"""The shape average as a model: its alternatives, and the sum over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.model_data import ModelData
from hetmix.models.averaging import baseline_link
from hetmix.models.averaging.axes import MeanAxis, TauAxis
from hetmix.models.averaging.baseline_link import PooledRisk, linked_posterior
from hetmix.models.averaging.convolution import Effects
from hetmix.models.averaging.lattice import Points
from hetmix.models.averaging.lattice_posterior import LatticePosterior
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.averaging.posterior import Posterior
from hetmix.models.averaging.regression import Regression, regression_posterior
from hetmix.models.averaging.shape_family import SHAPES
from hetmix.models.averaging.shape_priors import Component
from hetmix.models.priors.densities import density_of
from hetmix.studies.table import Studies


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """The alternatives are the shapes of each component, and then any links to the pooled risk."""

    data: ModelData
    components: Sequence[Component]
    pooled_risk: PooledRisk | None  # None unless the effect may go with it

    @property
    def alternatives(self) -> list[tuple[str, float]]:
        """These are each one's shape and prior weight."""
        link = baseline_link.PRIOR_WEIGHT if self.pooled_risk else 0.0
        shapes = [each.shapes for each in self.components]
        unlinked = [(name, (1 - link) * weight) for each in shapes for name, weight in each.items()]
        return unlinked + [("normal", link * sum(each.values())) for each in shapes if link]

    def covariates(self, studies: Studies, design: Floats) -> Floats:
        return self.pooled_risk.standardised(studies) if self.pooled_risk else design[:, 1:]

    def likelihood(self) -> Likelihood:
        data = self.data
        return Likelihood.of(
            data.kernel, data.terms, self.covariates(data.studies, data.design.matrix)
        )

    def posterior(self, likelihood: Likelihood) -> Posterior:
        weights = iter(weight for _, weight in self.alternatives)
        covariates = likelihood.studies.covariates.shape[1]
        parts = [
            (
                TauAxis(likelihood, density_of(each.tau), density_of(each.effect)),
                effects_of(each.shapes, covariates),
                [next(weights) for _ in each.shapes],
            )
            for each in self.components
        ]
        if len(self.data.design.terms) > 1:
            return regression_posterior([Regression(*part) for part in parts])
        unlinked = [_summed(*part) for part in parts]
        linked = [
            linked_posterior(part[0], weight) for part, weight in zip(parts, weights, strict=False)
        ]
        return LatticePosterior.joined(unlinked + linked)


def effects_of(shapes: Mapping[str, float], covariates: int) -> Callable[[Points], Effects]:
    mixtures = [SHAPES[name] for name in shapes]
    # A row for each curve, and a column for each shape. Curves that a shape lacks have no weight.
    size = max(len(each.sds) for each in mixtures), len(shapes)
    shares, offsets, sds = np.zeros(size), np.zeros(size), np.ones(size)
    for n, mixture in enumerate(mixtures):
        own = slice(len(mixture.sds)), n
        shares[own], offsets[own], sds[own] = mixture

    def effects(at: Points) -> Effects:
        shape: Ints = at["alternative"]
        tau = at["tau"]
        means = at["effect"] + tau * offsets.take(shape, axis=1)
        spreads = tau * sds.take(shape, axis=1)
        return Effects(shares.take(shape, axis=1), means, spreads, np.zeros((covariates, len(tau))))

    return effects


def _summed(
    tau_axis: TauAxis, effects: Callable[[Points], Effects], weights: Sequence[float]
) -> LatticePosterior:
    likelihood = tau_axis.likelihood
    means = MeanAxis(likelihood, tau_axis.mean_prior, effects)
    return LatticePosterior.summed(
        lambda at: likelihood.at(effects(at)), effects, weights, tau_axis, means
    )
