"""One maximum of a mixture model, with what follows from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.distributions import mean_and_variance
from hetmix.mle.mixtures.components import Components, components_of
from hetmix.mle.mixtures.gradient import peaks
from hetmix.mle.mixtures.problem import MixtureModel, recoded
from hetmix.mle.mixtures.scale import has_unit_one
from hetmix.mle.mixtures.search import Maximum
from hetmix.mle.mixtures.solver import Solver
from hetmix.studies.measures import has_unit

# With this τ², the ratios of two typical studies differ more than tenfold.
IMPLAUSIBLE = 4
# With this one they differ by about a tenth, and it does not matter which study that is due to.
NEGLIGIBLE = 0.005


class LoneStudy(NamedTuple):
    label: str
    tau2_without: float  # over the other components


@dataclass(frozen=True, eq=False)
class FittedMixture:
    solver: Solver
    maximum: Maximum
    size: int | None  # the number of components asked for; None for the NPMLE

    @property
    def model(self) -> MixtureModel:
        return self.solver.model

    @property
    def unrestricted(self) -> bool:
        """Whether this is the NPMLE, which the gradient function certifies."""
        return self.size is None and self.model.specification.penalty is None

    @property
    def has_gradient(self) -> bool:
        return self.model.specification.slopes == "common"

    @cached_property
    def components(self) -> Components:
        return components_of(self.model, self.solver.problem, self.maximum.theta)

    @cached_property
    def tau2(self) -> float:
        if self.model.specification.effect == "common":
            return 0.0
        return self.components.variance(self.model.data.design.matrix)

    @cached_property
    def log_joint(self) -> Floats:
        data = self.model.data
        units = self.model.units(data.terms, data.design.matrix)
        return self.components.log_joint(data.kernel, *units)

    @cached_property
    def log_fitted(self) -> Floats:
        return np.logaddexp.reduce(self.log_joint, axis=1)

    @cached_property
    def membership(self) -> Floats:
        return np.exp(self.log_joint - self.log_fitted[:, None])

    @cached_property
    def lone_study(self) -> LoneStudy | None:
        """The study, if there is one, whose own component makes most of a finite τ²."""
        negligible = NEGLIGIBLE if has_unit(self.model.data.measure) else 0.0
        if not negligible < self.tau2 < math.inf or not self.has_gradient:
            return None
        points = self.components
        for s, dominance in enumerate(points.dominance.tolist()):
            if dominance > 0.6:
                without = np.where(points.row == points.row[s], np.nan, points.effect)
                others = mean_and_variance(points.weight, without)[1]
                if others < 0.5 * self.tau2:
                    row = int(self.membership[:, s].argmax()) % self.model.data.studies.k
                    return LoneStudy(self.model.data.studies.labels[row], others)
        return None

    @property
    def implausible(self) -> bool:
        return self.model.data.studies.kind != "effects" and self.tau2 > self.most_plausible

    @property
    def most_plausible(self) -> float:
        unit = 1.0 if has_unit_one(self.model.data.measure) else self.solver.scale.unit
        return IMPLAUSIBLE * unit**2

    @property
    def fragile(self) -> bool:
        """Whether τ² is infinite, implausible, or rests on one study."""
        return self.implausible or self.lone_study is not None

    def log_max_gradient(self) -> float:
        if not self.has_gradient:
            return math.nan
        plain = self.solver.relative(penalty=None).problem
        return peaks(plain, recoded(self.maximum.theta, self.solver.problem, plain)).log_supremum
