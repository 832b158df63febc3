"""From a model to its result: sample, check, and say what the reader must know."""

from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.specification import basis_of, name_of, specification_notes
from hetmix.models.fit import BayesianFit
from hetmix.models.priors.notes import conflict_notes, information_notes
from hetmix.models.routes import sample
from hetmix.models.sampling.diagnostics import advice
from hetmix.models.sampling.point_masses import SampledMixture
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.sampled_model import Latent, SampledModel


def posterior(sampled: SampledModel, run: Run) -> BayesianFit:
    return fit_of(sampled, run, sample(sampled, run))


def fit_of(sampled: SampledModel, run: Run, draws: Draws, given: Any = None) -> BayesianFit:
    """Make a fit of the draws. `given` is the user's ArviZ object, if they came from one."""
    data = sampled.ordered.data
    model = sampled.specification
    latent = sampled.latent(draws, run)
    summaries = sampled.summaries(draws.theta)
    diagnosis = sampled.diagnose(draws)
    components = None
    if isinstance(sampled, SampledMixture):
        occupied = latent.variables["occupied"][0].astype(int)
        components = int(np.bincount(occupied).argmax()) if sampled.sparse else model.components
    notes = [advice(diagnosis, run.draws)] if diagnosis.faults else []
    notes += [
        *data.notes,
        *information_notes(data, varies=model.varies),
        *scale_notes(sampled),
        *conflict_notes(sampled.priors, _medians(sampled, draws, summaries)),
        *occupancy_notes(sampled, latent),
        *draws.notes,
        *specification_notes(model, data.kernel),
    ]
    return BayesianFit(
        name=name_of(model),
        specification=model,
        studies=data.studies,
        _left_out=data.left_out,
        measure=data.measure,
        effect=float(np.median(summaries["effect"])),
        tau2=float(np.median(summaries["tau2"])),
        kernel=data.kernel.name,
        basis=basis_of(model, data.kernel),
        components=components,
        formula=data.design.formula,
        converged=not diagnosis.faults,
        notes=tuple(notes),
        sampler=draws.sampler,
        seed=run.seed,
        _sampled=sampled,
        _run=run,
        _fitter=posterior,
        _draws=draws,
        _latent=latent,
        _diagnosis=diagnosis,
        _given=given,
    )


def scale_notes(sampled: SampledModel) -> list[str]:
    unit = sampled.ordered.unit
    if unit == 1:
        return []
    if sampled.ordered.data.measure is not None:
        return [f"The default priors follow the size of the estimates, in a unit of {unit:.3g}."]
    return [
        "These estimates are too large for log ratios, so the default priors were widened "
        f"{unit:.3g}-fold."
    ]


def _medians(sampled: SampledModel, draws: Draws, summaries: dict[str, Floats]) -> dict[str, float]:
    """Return the posterior medians of the parameters whose priors the data may contradict."""
    # The first parameter is the one that the effect's prior is for, with or without a formula.
    checked = {"effect": draws.theta[..., 0]}
    if "tau" in summaries:
        checked["tau"] = summaries["tau"]
    if "spread" in sampled.used and "spread" not in sampled.pymc_priors:
        checked["spread"] = sampled.priors["spread"].parameters["mu"] + np.sqrt(summaries["tau2"])
    return {
        name: float(np.median(values))
        for name, values in checked.items()
        if name not in sampled.pymc_priors
    }


def occupancy_notes(sampled: SampledModel, latent: Latent) -> list[str]:
    if not isinstance(sampled, SampledMixture) or sampled.components == 1:
        return []
    occupied = latent.variables["occupied"][0]
    count = sampled.components
    if sampled.sparse:
        crowded = float((occupied >= 0.8 * count).mean())
        words = (
            f"Nearly all {count} components are occupied in {crowded:.0%} of the draws; raise "
            "max_components."
        )
        return [words] if crowded > 0.05 else []
    spare = float((occupied < count).mean())
    words = (
        f"A component holds no study in {spare:.0%} of the draws. It then follows its prior, "
        "which widens τ² and the prediction interval; fewer components may do."
    )
    return [words] if spare > 0.25 else []
