"""Finite and overfitted mixtures: their parameters and priors, and how their draws are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.distributions import DistributionDraws
from hetmix.core.model_data import ModelData
from hetmix.core.shapes import Normal
from hetmix.core.specification import specify
from hetmix.models.priors.prior import Prior
from hetmix.models.priors.pymc_priors import check_any_priors
from hetmix.models.sampling.relabelling import align, chunks, learn_reference
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.sampled_model import Latent, SampledModel
from hetmix.models.sampling.study_arrays import Arrays, OrderedStudies
from hetmix.models.sampling.summation import Classified, mixture_studies
from hetmix.models.sampling.targets import Block, Target


def sampled_mixture(
    data: ModelData, components: Any, effect: str, slopes: str, priors: Any, *, sparse: bool = False
) -> "SampledMixture":
    model = specify(
        data.kernel,
        len(data.design.terms),
        school="bayesian",
        mixing="nonparametric" if sparse else "discrete",
        components=components,
        effect=effect,
        slopes=slopes,
        formula=data.design.formula,
    )
    ordered = OrderedStudies.of(data)
    count = int(components) if data.kernel.paired or effect == "varying" else 1
    wanted = {
        "effect": True,
        "spread": model.varies,
        "baseline": data.kernel.paired,
        "weights": count > 1,
        "slopes": len(data.design.terms) > 1,
    }
    used = [name for name, needed in wanted.items() if needed]
    given = check_any_priors(priors, used, count)
    defaults = ordered.default_priors()
    if sparse:
        defaults["weights"] = Prior("Dirichlet", a=1 / count)
    return SampledMixture(
        ordered=ordered,
        priors={**defaults, **given},
        used=tuple(used),
        given=dict(given),
        components=count,
        specification=model,
    )


@dataclass(frozen=True, eq=False)
class Support:
    """Draws of the components.

    Components are on the last axis, or for `slopes` and `coefficients` on the last but one.
    """

    weight: Floats
    effect: Floats  # at the terms' means
    control: Floats
    slopes: Floats  # per SD of each term
    coefficients: Floats

    def mean(self, values: Floats) -> Floats:
        return (self.weight * values).sum(axis=-1)

    def variance(self, values: Floats) -> Floats:
        values = values - values[..., :1]
        return self.mean((values - self.mean(values)[..., None]) ** 2)


class Allocation(NamedTuple):
    """This is the assignment of studies to components at each draw."""

    log_density: Floats  # (draws, k), without the constants
    classes: Ints  # (draws, k), under each draw's own labels
    orders: Ints  # (draws, components): each draw's labels in the common order
    membership: Floats  # (k, components), in the common order


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledMixture(SampledModel):
    """This is a mixture with its data. Its parameter vector is laid out in `summation`."""

    components: int  # those that are sampled: one, if they have nothing to differ in

    @property
    def sparse(self) -> bool:
        """Whether the mixture is overfitted, with a prior that empties the spare components."""
        return self.specification.mixing == "nonparametric"

    @property
    def varying(self) -> bool:
        return "spread" in self.used

    @property
    def slope_count(self) -> int:
        return self.terms * (self.components if self.specification.slopes == "varying" else 1)

    @property
    def effect_variable(self) -> str:
        """The plain model's name for the components' effects at the terms' means."""
        return "component_effect_at_means" if self.terms else "component_effect"

    @property
    def layout(self) -> Ints:
        flags = self.varying, self.specification.slopes == "varying", self.kernel.paired
        return np.array([self.kernel.code, self.components, *flags], dtype=np.int64)

    def target(self) -> Target:
        """Lay out the parameters for NUTS. Absent ones are 0, and a lone component's mass is 1."""
        sizes = {"effect": 1, **dict.fromkeys(("weights", "spread", "baseline"), self.components)}
        sizes["slopes"] = self.slope_count
        blocks = [
            Block(name, self.priors[name], n * (name in self.used), name == "spread")
            for name, n in sizes.items()
        ]
        free = np.repeat([name in self.used for name in sizes], list(sizes.values()))
        shift = np.zeros(len(free))
        shift[1] = self.components == 1
        matrix = np.eye(len(free))[:, free]
        return Target(True, blocks, matrix, shift, self.layout, np.zeros(1), self.ordered.arrays)

    def from_variables(self, draws_of: Callable[[str], Floats]) -> Floats:
        centre = draws_of("centre")[..., None]
        absent = np.zeros((*centre.shape[:2], self.components))
        # A spare component's weight can underflow.
        weight = np.maximum(draws_of("weight"), 1e-300) if self.components > 1 else absent + 1
        effect = absent
        if "spread" in self.pymc_priors:
            effect = centre + draws_of("component_departure")
        elif self.varying:
            effect = draws_of(self.effect_variable)
        parts = [centre, weight, effect]
        parts.append(draws_of("component_baseline") if self.kernel.paired else absent)
        if self.terms:
            parts.append(draws_of("slopes_per_sd").reshape(*centre.shape[:2], -1))
        return np.concatenate(parts, axis=-1)

    def on(self, data: ModelData) -> "SampledMixture":
        model = self.specification
        return sampled_mixture(
            data, model.components, model.effect, model.slopes, self.given, sparse=self.sparse
        )

    def support(self, theta: Floats) -> Support:
        count = self.components
        shape = theta.shape[:-1]
        centre, mass, effect, control, slopes = np.split(
            theta, [1, 1 + count, 1 + 2 * count, 1 + 3 * count], axis=-1
        )
        effect = effect if self.varying else np.broadcast_to(centre, effect.shape)
        sets = count if self.specification.slopes == "varying" else 1
        slopes = slopes.reshape(*shape, sets, self.terms)
        slopes = np.broadcast_to(slopes, (*shape, count, self.terms))
        weight = mass / mass.sum(axis=-1, keepdims=True)
        coefficients = self.ordered.coefficients(effect, slopes)
        return Support(weight, effect, control * self.kernel.paired, slopes, coefficients)

    def coefficients(self, theta: Floats) -> Floats:
        support = self.support(theta)
        return (support.weight[..., None] * support.coefficients).sum(axis=-2)

    def component_coefficients(self, theta: Floats) -> Floats:
        return self.support(theta).coefficients

    def summaries(self, theta: Floats) -> dict[str, Floats]:
        support = self.support(theta)
        design = self.ordered.arrays.design
        tau2 = support.variance(support.effect)
        if self.specification.slopes == "varying":
            # The terms are centred, so the variance averaged over studies splits along their
            # principal axes.
            axes = np.linalg.qr(design / math.sqrt(len(design)), mode="r")
            tau2 = tau2 + sum(support.variance(support.slopes @ axis) for axis in axes)
        values = {"effect": self.coefficients(theta)[..., 0], "tau2": tau2}
        if self.kernel.paired:
            values |= {
                "baseline": support.mean(support.control),
                "baseline_sd": support.variance(support.control) ** 0.5,
            }
        return values | self.slope_summaries(theta)

    def classify(self, theta: Floats, arrays: Arrays | None = None) -> Classified:
        arrays = arrays or self.ordered.arrays
        return mixture_studies(np.ascontiguousarray(theta), self.layout, *arrays.by_study_last)

    def log_densities(self, theta: Floats, arrays: Arrays) -> Floats:
        parts = chunks(len(theta), len(arrays.rows) * self.components)
        values = np.vstack([self.classify(theta[part], arrays).log_density for part in parts])
        return values + arrays.constant

    def monitored(self, draws: Draws) -> dict[str, Floats]:
        """Monitor the log-likelihood too, since modes can agree on the effect and τ²."""
        total = self.log_densities(draws.flat, self.ordered.arrays).sum(axis=1)
        by_chain = total.reshape(draws.theta.shape[:2])
        return self.summaries(draws.theta) | {"log_likelihood": by_chain}

    def latent(self, draws: Draws, run: Run) -> Latent:
        arrays = self.ordered.arrays
        places = self.ordered.places
        support = self.support(draws.flat)
        values, classes, orders, membership = self.allocate(draws.flat, run.rng(2))
        effects = np.take_along_axis(support.effect, classes, axis=1)
        for j in range(self.terms):
            slope = np.take_along_axis(support.slopes[..., j], classes, axis=1)
            effects += slope * arrays.design[:, j]
        rank = self.ranking(support, orders, membership)
        variables = self.component_variables(support, orders[:, rank])
        centre = draws.flat[:, 0]
        variables["centre"] = centre, ()
        if "spread" in self.pymc_priors:
            departure = variables[self.effect_variable][0] - centre[:, None]
            variables["component_departure"] = departure, ("component",)
        occupied = 1.0 + (np.diff(np.sort(classes, axis=1), axis=1) > 0).sum(axis=1)
        variables["occupied"] = occupied, ()
        log_likelihood = (values + arrays.constant)[:, places]
        return Latent(log_likelihood, effects[:, places], variables, membership[places][:, rank])

    def allocate(self, theta: Floats, rng: np.random.Generator) -> Allocation:
        """Draw each study's class at each draw, and align the components' labels."""
        reference = learn_reference(theta, self.classify)
        values = np.empty((len(theta), len(self.ordered.places)))
        classes = np.empty(values.shape, np.int64)
        orders = np.empty((len(theta), self.components), np.int64)
        membership = np.zeros_like(reference)
        for part in chunks(len(theta), reference.size):
            values[part], shares = self.classify(theta[part])
            uniform = rng.random((*shares.shape[:2], 1))
            classes[part] = (shares.cumsum(axis=2)[..., :-1] < uniform).sum(axis=2)
            orders[part], total = align(shares, reference)
            membership += total / len(theta)
        return Allocation(values, classes, orders, membership)

    def ranking(self, support: Support, orders: Ints, membership: Floats) -> np.ndarray:
        """Order the components for display: by effect, or by size in an overfitted mixture."""
        if self.sparse:
            return np.argsort(-membership.sum(axis=0), kind="stable")
        index = np.arange(len(orders))[:, None], orders
        control = np.median(support.control[index], axis=0)
        effect = np.median(support.coefficients[..., 0][index], axis=0)
        return np.lexsort((control, effect))

    def component_variables(
        self, support: Support, orders: Ints
    ) -> dict[str, tuple[Floats, tuple[str, ...]]]:
        index = np.arange(len(orders))[:, None], orders
        variables: dict[str, tuple[Floats, tuple[str, ...]]] = {
            "weight": (support.weight[index], ("component",)),
            "component_effect": (support.coefficients[index][..., 0], ("component",)),
        }
        if self.kernel.paired:
            variables["component_baseline"] = support.control[index], ("component",)
        if self.specification.slopes == "varying":
            variables["component_coefficients"] = support.coefficients[index], ("component", "term")
            variables["slopes_per_sd"] = support.slopes[index], ("component", "slope")
        elif self.terms:
            variables["slopes_per_sd"] = support.slopes[:, 0], ("slope",)
        if self.terms:
            variables[self.effect_variable] = support.effect[index], ("component",)
        return variables

    def effect_distribution(self, theta: Floats) -> DistributionDraws:
        support = self.support(theta)
        locations = support.coefficients[..., 0]
        return DistributionDraws(support.weight, locations, np.zeros_like(locations), Normal())

    def prior_draws(self, count: int, rng: np.random.Generator) -> Floats:
        theta = super().prior_draws(count, rng)
        if "weights" in self.pymc_priors:
            return theta
        # Masses of a small shape underflow.
        concentration = [self.priors["weights"].parameters["a"]] * self.components
        theta[:, 1 : 1 + self.components] = rng.dirichlet(concentration, count)
        return theta

    def predictors(self, theta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        support = self.support(theta)
        design = self.ordered.arrays.design
        classes = rng.choice(self.components, len(design), p=support.weight)
        control = support.control[classes]
        shift = (support.slopes[classes] * design).sum(axis=1)
        return control, control + support.effect[classes] + shift
