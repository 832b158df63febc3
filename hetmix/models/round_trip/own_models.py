"""From a model that the user wrote or extended, and its draws, to a fit."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import Progress
from hetmix._text.errors import InputError
from hetmix.core.distributions import DistributionDraws
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.core.shapes import Normal, StudentT
from hetmix.core.specification import Specification, basis_of
from hetmix.models.drawn_fit import HeldOut
from hetmix.models.pymc.building import stochastic_parts
from hetmix.models.pymc.plain_sampling import run_pymc, stats_of, values_of, without_study
from hetmix.models.round_trip.graphs import ModelGraph, NoDensity, Values
from hetmix.models.round_trip.marginals import Marginal, marginal
from hetmix.models.round_trip.pymc_fit import PymcFit
from hetmix.models.round_trip.recognition import (
    Reading,
    kernel_named,
    measure_of,
    read,
    unread_studies,
)
from hetmix.models.sampling.diagnostics import Diagnosis, advice, diagnose
from hetmix.models.sampling.runs import Run
from hetmix.models.versions import bulk_ess, deduplicated, interpreted, observed_of, using_pymc
from hetmix.studies.table import Studies

# The largest Monte Carlo error of a study's score from sampling without it.
MOST_ERROR = 0.25
UNREAD = (
    "the model's outcomes with the dimension 'study' are not both arms' counts, the treated count "
    "given the total, or these studies' estimates, so its density compares with no other"
)


@using_pymc()
def own_fit(model: Any, idata: Any, studies: Studies, measure: str | None, run: Run) -> PymcFit:
    quantities = _quantities(model, idata)
    draws = _free_draws(model, idata)
    shapes = {name: values.shape[1:] for name, values in draws.items()}
    shapes |= {each.name: observed_of(model, each).shape for each in model.observed_RVs}
    graph = ModelGraph(model, _study_count(model), shapes)
    reading = found = None
    no_density = ""
    try:
        reading = read(graph, studies, draws)
        if reading is None:
            raise NoDensity(UNREAD)
        found = marginal(graph, reading, draws, list(range(graph.k)))
    except NoDensity as why:
        no_density = f"A new study has no known density under this model: {why}."
    studies = reading.data.studies if reading else unread_studies(graph, studies)
    effects = _effects(idata, quantities, found)
    specification = _specification(reading, found, effects, quantities["tau2"])
    diagnosis = _diagnosis(idata, quantities)
    notes = [advice(diagnosis, idata.posterior.sizes["draw"])] if diagnosis.faults else []
    notes += reading.data.notes if reading else ()
    if effects.sd.any():
        notes.append(
            "The prediction interval and the distribution of effects are those of a "
            f"{'t' if specification.df else 'normal'} curve with the model's 'effect' and 'tau2'. "
            "They leave out any variation that 'tau2' does not hold."
        )
    predictors = _predictors(graph, reading, draws)
    own = _study_effects(idata, graph, quantities)
    if measure is None:
        measure, doubts = measure_of(
            graph, reading, bool(found and graph.latent), studies, predictors, own
        )
        notes += doubts
    if own is None:
        linked = reading is not None and measure == reading.data.measure and bool(graph.latent)
        own = predictors[TREAT] - predictors[CONTROL] if linked and predictors is not None else None
    if own is None:
        own = np.full((quantities["effect"].size, graph.k), np.nan)
        notes.append(
            "The model has no variable 'study_effect', so the studies' own effects are missing."
        )
    if no_density:
        notes.append(f"There is no elpd_loo. {no_density}")
    return PymcFit(
        name="PyMC model",
        specification=specification,
        studies=studies,
        _left_out=reading.data.left_out if reading else (),
        measure=measure,
        effect=float(np.median(quantities["effect"])),
        tau2=float(np.median(quantities["tau2"])),
        kernel=specification.kernel,
        basis=basis_of(specification, reading.data.kernel) if reading else None,
        components=specification.components,
        converged=not diagnosis.faults,
        notes=tuple(notes),
        sampler="pymc",
        model=model,
        _given=idata,
        _diagnosis=diagnosis,
        _quantities=quantities,
        _effects=effects,
        _own_effects=own,
        _log_likelihood=found.log_density if found else None,
        _no_density=no_density,
        _without=partial(_held_out, graph, reading, run, stochastic_parts(model)),
    )


def _study_count(model: Any) -> int:
    with interpreted() as mode:
        return int(model.dim_lengths["study"].eval(mode=mode))


def _flat(idata: Any, name: str) -> Floats:
    values = values_of(idata, name)
    return values.reshape(-1, *values.shape[2:])


def _free_draws(model: Any, idata: Any) -> Values:
    return {each.name: _flat(idata, each.name).astype(each.dtype) for each in model.free_RVs}


def _quantities(model: Any, idata: Any) -> dict[str, Floats]:
    """Collect `effect`, `tau2` and the other scalar free variables, by chain and draw."""
    posterior = idata.posterior
    # A built model with a common effect has no τ².
    common = kernel_named(model) and not {"tau", "tau2"} & set(model.named_vars)
    quantities: dict[str, Floats] = {}
    for name, meaning in (
        ("effect", "the mean log ratio"),
        ("tau2", "the variance of the effects"),
    ):
        if name == "tau2" and common:
            quantities[name] = np.zeros_like(quantities["effect"])
        elif (
            name not in posterior
            or posterior[name].size != posterior.sizes["chain"] * posterior.sizes["draw"]
        ):
            raise InputError(
                f"The posterior needs one number {name!r} at each draw; add pm.Deterministic("
                f"{name!r}, ...) for {meaning}, and sample again."
            )
        else:
            values = values_of(idata, name)
            quantities[name] = values.reshape(values.shape[:2]).astype(float)
    if not np.isfinite([*quantities.values()]).all() or quantities["tau2"].min() < 0:
        raise InputError(
            "'effect' must be finite and 'tau2' a finite variance at every draw; check their "
            "definitions."
        )
    singles = [each.name for each in model.free_RVs if each.ndim == 0]
    return quantities | {name: values_of(idata, name).astype(float) for name in singles}


def _diagnosis(idata: Any, quantities: dict[str, Floats]) -> Diagnosis:
    return diagnose(quantities, stats_of(idata)["diverging"])


def _effects(
    idata: Any, quantities: dict[str, Floats], found: Marginal | None
) -> DistributionDraws:
    """Describe the effects by a mixture's components if their moments agree, else by a curve."""
    mean = quantities["effect"].reshape(-1, 1)
    variance = quantities["tau2"].reshape(-1, 1)
    if all(name in idata.posterior for name in ("weight", "component_effect")):
        weights = _flat(idata, "weight")
        points = _flat(idata, "component_effect")
        if weights.ndim == 2 and weights.shape == points.shape:
            moments = [
                (weights * part).sum(axis=1, keepdims=True)
                for part in (points, (points - mean) ** 2)
            ]
            if np.allclose(moments, [mean, variance]):
                return DistributionDraws(weights, points, np.zeros_like(points), Normal())
    shape = StudentT(found.df) if found and found.df else Normal()
    return DistributionDraws(np.ones_like(mean), mean, np.sqrt(variance), shape)


def _specification(
    reading: Reading | None, found: Marginal | None, effects: DistributionDraws, tau2: Floats
) -> Specification:
    """Describe the model by the nearest of hetmix's own specifications."""
    count = effects.weights.shape[1]
    df = found.df if found else None
    return Specification(
        school="bayesian",
        mixing="discrete" if count > 1 else "t" if df else "normal",
        kernel=reading.data.kernel.name if reading else None,
        effect="varying" if tau2.any() else "common",
        components=count if count > 1 else None,
        baseline="fixed" if found and found.fixed_baselines else None,
        df=df,
    )


def _predictors(graph: ModelGraph, reading: Reading | None, draws: Values) -> Floats | None:
    """Evaluate the kernel's linear predictors by arm, draw and study."""
    if reading is None or reading.predictors is None:
        return None
    blank = np.zeros(graph.k)
    try:
        return np.array(
            graph.function([each + blank for each in reading.predictors], noise=False)(draws)
        )
    except NoDensity:
        return None


def _study_effects(idata: Any, graph: ModelGraph, quantities: dict[str, Floats]) -> Floats | None:
    """Return the studies' own effects by draw and study, if the model states them."""
    if "study_effect" in idata.posterior:
        values = _flat(idata, "study_effect")
        if values.shape[1:] == (graph.k,):
            return values
    if not quantities["tau2"].any():
        return np.repeat(quantities["effect"].reshape(-1, 1), graph.k, axis=1)
    return None


def _held_out(graph: ModelGraph, reading: Any, run: Run, parts: list[str], row: int) -> HeldOut:
    """Sample the user's model without one study. A rough answer is refused."""
    model = deduplicated(graph.model)
    doubt = f"Importance sampling is unreliable for {reading.data.studies.labels[row]}, and"
    if parts != stochastic_parts(model):
        raise InputError(f"{doubt} the model has changed since it was sampled; sample it again.")
    axes = {each.name: graph.axis(each) or 0 for each in graph.outcomes}
    try:
        with Progress(run.progress) as progress:
            idata = run_pymc(without_study(model, axes, row), run, progress)
        with using_pymc():
            values = marginal(graph, reading, _free_draws(model, idata), [row]).log_density[:, 0]
    except (NoDensity, NotImplementedError, RuntimeError, ValueError) as error:
        why = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"{doubt} sampling without it failed: {why}.") from error
    densities = np.exp(values - values.max())
    effective = bulk_ess(densities.reshape(run.chains, -1))
    if not densities.std() / densities.mean() < MOST_ERROR * math.sqrt(effective):
        raise InputError(f"{doubt} even without it too few draws bear on its density.")
    converged = not _diagnosis(idata, _quantities(model, idata)).faults
    return HeldOut(float(logsumexp(values) - math.log(len(values))), converged)
