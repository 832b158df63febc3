"""What every sampled model has: its specification, studies and priors, and how draws are read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.distributions import DistributionDraws
from hetmix.core.kernels import FAR, Kernel
from hetmix.core.model_data import ModelData
from hetmix.core.specification import Specification
from hetmix.models.priors.pymc_priors import AnyPrior, PymcPrior
from hetmix.models.sampling.diagnostics import Diagnosis, diagnose
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.study_arrays import Arrays, OrderedStudies
from hetmix.models.sampling.targets import Target, block_draws
from hetmix.studies.table import Studies


@dataclass(frozen=True, eq=False)
class Latent:
    """These are the draws of the studies' and components' values, in the user's order."""

    log_likelihood: Floats  # (draws, k)
    study_effect: Floats  # (draws, k)
    # Values and dimensions. With the summaries, they cover the plain model's free variables.
    variables: Mapping[str, tuple[Floats, tuple[str, ...]]] = field(default_factory=dict)
    membership: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledModel:
    """A model with its data. Every prior is present; `used` names those that bear on this model."""

    specification: Specification
    ordered: OrderedStudies
    priors: Mapping[str, Any]  # each a `Prior` or a `PymcPrior`
    used: tuple[str, ...]
    given: Mapping[str, AnyPrior]  # the priors that the user chose
    withheld: int | None = None  # the user's row that `arrays` lacks

    @property
    def pymc_priors(self) -> list[str]:
        """The names of the priors that only the plain route can sample."""
        return [name for name, prior in self.given.items() if isinstance(prior, PymcPrior)]

    @property
    def kernel(self) -> Kernel:
        return self.ordered.data.kernel

    @property
    def terms(self) -> int:
        """The number of terms after the intercept."""
        return self.ordered.arrays.design.shape[1]

    def without(self, row: int) -> Self:
        """Withhold one of the user's rows, keeping the priors and scaling. This is only to sample.

        Fit only to be sampled.
        """
        kept = self.ordered.arrays.take(self.ordered.order != row)
        return replace(self, ordered=replace(self.ordered, arrays=kept), withheld=row)

    def with_prior(self, name: str, prior: AnyPrior) -> Self:
        return replace(self, priors={**self.priors, name: prior}, given={**self.given, name: prior})

    def on(self, data: ModelData) -> "SampledModel":
        """Set up the same model for other studies."""
        raise NotImplementedError

    def target(self) -> Target:
        raise NotImplementedError

    def from_variables(self, draws_of: Callable[[str], Floats]) -> Floats:
        """Assemble the parameter vector by chain and draw from the plain PyMC model's variables."""
        raise NotImplementedError

    def summaries(self, theta: Floats) -> dict[str, Floats]:
        """Compute the label-invariant quantities, `effect` and `tau2` first, from theta."""
        raise NotImplementedError

    def coefficients(self, theta: Floats) -> Floats:
        """Compute the mean effect's intercept and slopes."""
        raise NotImplementedError

    def component_coefficients(self, theta: Floats) -> Floats:
        """Compute each component's intercept and slopes. Components are on axis −2."""
        return self.coefficients(theta)[..., None, :]

    def slope_summaries(self, theta: Floats) -> dict[str, Floats]:
        coefficients = self.coefficients(theta)
        terms = self.ordered.data.design.terms
        return {f"coefficients[{term}]": coefficients[..., j] for j, term in enumerate(terms) if j}

    def log_densities(self, theta: Floats, arrays: Arrays) -> Floats:
        """Compute each study's log-density at each draw, with its latent values integrated out."""
        raise NotImplementedError

    def latent(self, draws: Draws, run: Run) -> Latent:
        raise NotImplementedError

    def effect_distribution(self, theta: Floats) -> DistributionDraws:
        """Give each draw's distribution of effects, where every term is 0."""
        raise NotImplementedError

    def diagnose(self, draws: Draws) -> Diagnosis:
        if not draws.checked:
            draws.checked.append(diagnose(self.monitored(draws), draws.stats["diverging"]))
        return draws.checked[0]

    def monitored(self, draws: Draws) -> dict[str, Floats]:
        """Compute the quantities whose convergence is checked."""
        return self.summaries(draws.theta)

    def prior_draws(self, count: int, rng: np.random.Generator) -> Floats:
        target = self.target()
        return block_draws(target.blocks, count, rng) @ target.matrix.T + target.shift

    def predictors(self, theta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw new control and treated predictors for the studies of `arrays`, given theta."""
        raise NotImplementedError

    def replicate(self, theta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the predictors of a posterior predictive replicate."""
        return self.predictors(theta, rng)

    def simulate(self, predictors: tuple[Floats, Floats], rng: np.random.Generator) -> Studies:
        """Draw new outcomes at these predictors, with the studies in the order of `arrays`."""
        limit = FAR if any(self.kernel.edges) else math.inf
        control, treat = np.clip(predictors, -limit, limit)
        return self.kernel.draw(
            self.ordered.data.studies.subset(self.ordered.order), control, treat, rng
        )
