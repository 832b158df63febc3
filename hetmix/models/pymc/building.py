"""The models as one would write them by hand in PyMC: to read, to draw from and to extend."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from hetmix.models.priors.pymc_priors import AnyPrior, PymcPrior
from hetmix.models.pymc.export import distinct
from hetmix.models.pymc.outcomes import outcomes_for
from hetmix.models.sampling.normal_effects import SampledGlmm
from hetmix.models.sampling.point_masses import SampledMixture
from hetmix.models.sampling.sampled_model import SampledModel

# What each model was built from, and the names of its stochastic parts at that time.
_built: WeakKeyDictionary[pm.Model, tuple[SampledModel, list[str]]] = WeakKeyDictionary()


def plain_model(sampled: SampledModel) -> pm.Model:
    data = sampled.ordered.data
    # The kernel's name is a coordinate so that it outlasts `pm.do` and other copies.
    coords = {"study": distinct(data.studies.labels), "kernel": [data.kernel.name]}
    if sampled.terms:
        coords |= {"term": list(data.design.terms), "slope": list(data.design.terms[1:])}
    with pm.Model(coords=coords, model=None) as model:
        if isinstance(sampled, SampledGlmm):
            add_glmm(sampled)
        elif isinstance(sampled, SampledMixture):
            model.add_coord("component", range(sampled.components))
            add_mixture(sampled, model)
    _built[model] = sampled, stochastic_parts(model)
    return model


def source_of(model: pm.Model) -> SampledModel | None:
    """Return what a model was built from, unless its density has been changed since."""
    sampled, parts = _built.get(model, (None, None))
    return sampled if parts == stochastic_parts(model) else None


def stochastic_parts(model: pm.Model) -> list[str]:
    return sorted({part.name for part in (*model.basic_RVs, *model.potentials)})


def variable(name: str, prior: AnyPrior, dims: Any = None, around: Any = 0.0) -> Any:
    if isinstance(prior, PymcPrior):
        model = pm.modelcontext(None)
        names = (dims,) if isinstance(dims, str) else dims or ()
        size = tuple(len(model.coords[dim]) for dim in names)
        return model.register_rv(prior.sized(size), name, dims=names or None)
    parameters = prior.parameters
    if "mu" in parameters:
        parameters["mu"] += around
    return getattr(pm, prior.family)(name, **parameters, dims=dims)


def add_coefficients(sampled: SampledModel, effect: Any, slopes: Any) -> None:
    """Add the coefficients of the terms as written, from those of the standardised terms."""
    scaling = sampled.ordered.scaling
    raw = slopes * np.diag(scaling)[1:]
    intercept = pm.Deterministic("effect", effect + slopes @ scaling[0, 1:])
    pm.Deterministic("coefficients", pt.concatenate([intercept[None], raw]), dims="term")


def add_glmm(sampled: SampledGlmm) -> None:
    priors = sampled.priors
    effect = variable("effect_at_means" if sampled.terms else "effect", priors["effect"])
    if sampled.terms:
        slopes = variable("slopes_per_sd", priors["slopes"], "slope")
        add_coefficients(sampled, effect, slopes)
        effect = effect + sampled.ordered.design @ slopes
    tau = 0.0
    deviation = pt.zeros(sampled.ordered.data.studies.k)
    if sampled.varying:
        tau = variable("tau", priors["tau"])
        pm.Deterministic("tau2", tau**2)
        if sampled.df:
            scale = math.sqrt(1 - 2 / sampled.df)
            deviation = pm.StudentT("effect_z", nu=sampled.df, sigma=scale, dims="study")
        else:
            deviation = pm.Normal("effect_z", dims="study")
    effect = pm.Deterministic("study_effect", effect + tau * deviation, dims="study")
    baseline = study_baselines(sampled, deviation) if sampled.kernel.paired else 0.0
    control = baseline - sampled.share * tau * deviation if sampled.share else baseline
    outcomes_of = outcomes_for(sampled.kernel.name, sampled.ordered.data.studies.kind)
    for outcome in outcomes_of(sampled.ordered.data.studies, control, control + effect):
        outcome.family(outcome.name, **outcome.parameters, observed=outcome.observed, dims="study")


def study_baselines(sampled: SampledGlmm, deviation: Any) -> Any:
    priors = sampled.priors
    if sampled.fixed:
        return variable("study_baseline", priors["baseline"], "study")
    mean = variable("baseline", priors["baseline"])
    sd = variable("baseline_sd", priors["baseline_sd"])
    if sampled.specification.baseline == "correlated":
        unit = variable("correlation_unit", priors["correlation"])
        rho = pm.Deterministic("correlation", 2 * unit - 1)
        mean = mean + sd * rho * deviation
        sd = sd * pt.sqrt(1 - rho**2)
    return pm.Normal("study_baseline", mean, sd, dims="study")


def add_mixture(sampled: SampledMixture, model: pm.Model) -> None:
    priors = sampled.priors
    count = sampled.components
    design = sampled.ordered.design
    if "weights" in sampled.pymc_priors:
        weight = model.register_rv(priors["weights"].sized(()), "weight", dims="component")
    elif count > 1:
        concentration = np.full(count, priors["weights"].parameters["a"])
        weight = pm.Dirichlet("weight", concentration, dims="component")
    else:
        weight = pt.ones(1)
    centre = variable("centre", priors["effect"])
    effect = pt.full((count,), centre)
    if "spread" in sampled.pymc_priors:
        departure = variable("component_departure", priors["spread"], "component")
        effect = pm.Deterministic(sampled.effect_variable, centre + departure, dims="component")
    elif sampled.varying:
        effect = variable(sampled.effect_variable, priors["spread"], "component", around=centre)
    # Components by studies.
    effects = effect[:, None] + np.zeros(len(design))
    if sampled.terms:
        dims = ("component", "slope") if sampled.specification.slopes == "varying" else "slope"
        slopes = variable("slopes_per_sd", priors["slopes"], dims) + np.zeros((count, 1))
        add_coefficients(sampled, weight @ effect, weight @ slopes)
        effects = effects + slopes @ design.T
    else:
        pm.Deterministic("effect", weight @ effect)
    pm.Deterministic("tau2", (weight @ (effects - weight @ effects) ** 2).mean())
    baseline = pt.zeros(count)
    if sampled.kernel.paired:
        baseline = variable("component_baseline", priors["baseline"], "component")
    observe_mixture(sampled, model, weight, baseline, effects)


def observe_mixture(
    sampled: SampledMixture, model: pm.Model, weight: Any, baseline: Any, effects: Any
) -> None:
    """Sum over each study's one class. `pm.Mixture` would give each arm a class of its own."""
    studies = sampled.ordered.data.studies
    outcomes_of = outcomes_for(sampled.kernel.name, sampled.ordered.data.studies.kind)

    def logp(value: Any, weight: Any, baseline: Any, effects: Any, _: Any) -> Any:
        control = baseline.reshape((-1, 1))
        outcomes = outcomes_of(studies, control, control + effects.T)
        by_class = sum(
            pm.logp(each.family.dist(**each.parameters), value[:, n])
            for n, each in enumerate(outcomes)
        )
        top = pt.max(by_class, axis=0)
        return top + pt.log((weight.reshape((-1, 1)) * pt.exp(by_class - top)).sum(axis=0))

    def random(
        weight: Any, baseline: Any, effects: Any, _: Any, rng: np.random.Generator, size: Any
    ) -> np.ndarray:
        count = sampled.components
        classes = rng.choice(count, studies.k, p=weight.reshape(-1, count)[0])
        control = baseline.reshape(-1, count)[0, classes]
        treat = control + effects[np.arange(studies.k), classes]
        drawn = sampled.kernel.draw(studies, control, treat, rng)
        return np.column_stack([outcome.observed for outcome in outcomes_of(drawn, *blank)])

    blank = pt.zeros(studies.k), pt.zeros(studies.k)
    outcomes = outcomes_of(studies, *blank)
    observed = np.column_stack([outcome.observed for outcome in outcomes])
    model.add_coord("outcome", [outcome.name for outcome in outcomes])
    pm.CustomDist(
        "studies",
        *(weight, baseline, effects.T, np.zeros(len(outcomes))),
        logp=logp,
        random=random,
        signature="(s),(s),(s),(o)->(o)",
        dtype=str(observed.dtype),
        observed=observed,
        dims=("study", "outcome"),
    )
