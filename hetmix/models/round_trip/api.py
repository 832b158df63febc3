"""The public way back from PyMC: a model and its draws become a fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix.core.model_data import prepare
from hetmix.core.two_stage import resolve_measure
from hetmix.models.drawn_fit import DrawnFit
from hetmix.models.posterior import fit_of
from hetmix.models.pymc.plain_sampling import draws_from
from hetmix.models.sampling.runs import Run
from hetmix.models.sampling.sampled_model import SampledModel
from hetmix.models.versions import deduplicated, load_pymc, observed_of
from hetmix.studies.table import Studies, fingerprint, require_studies

LEAST_DRAWS = 10


@watched("Reading the posterior")
def from_pymc(
    model: Any, idata: Any, studies: Studies, *, name: str | None = None, measure: str | None = None
) -> DrawnFit:
    """Make a fit of a PyMC model that you have sampled, to stand in `compare` and the plots.

    Its `elpd_loo` has each study's own latent values integrated out, like that of every other fit.
    Where that cannot be done accurately there is no score, and a note says why.

    Args:
        model: A `pm.Model` from `build_glmm`, `build_mixture` or `build_nonparametric`, extended
            or not. Or your own, with the variables `effect` and `tau2`, and with the dimension
            `study` on its outcomes and on each study's latent values.
        idata: What `pm.sample` returned for it. It is not changed.
        studies: The studies that the model observes.
        name: The fit's name in tables and figures.
        measure: "RR" or "OR", if `effect` is not the log ratio that the outcomes' usual link gives.

    Returns:
        A fit with `effect`, `tau2`, `confint`, `distribution`, `study_effects`, `diagnostics` and
        `idata`. A model from `build_*` whose density is unchanged gives a whole `BayesianFit`.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("lidocaine")
        >>> first = hm.models.glmm(studies, kernel="profile", draws=200)
        >>> fit = hm.models.from_pymc(first.model, first.idata, studies, name="Mine")
        >>> fit.name, fit.effect == first.effect
        ('Mine', True)
    """
    pm = load_pymc()
    from hetmix.models.pymc.building import source_of
    from hetmix.models.round_trip.own_models import own_fit

    if not isinstance(model, pm.Model):
        raise InputError(
            f"Expected a pm.Model, not {type(model).__name__}; pass the model first, and then its "
            "draws."
        )
    require_studies(studies)
    if measure is not None:
        resolve_measure(studies, measure)
    _check_draws(deduplicated(model), idata)
    sizes = idata.posterior.sizes
    # These settings serve for sampling again without a study.
    draws, chains = max(sizes["draw"], 500), min(max(sizes["chain"], 2), 4)
    run = Run(0, min(draws, 2000), 1000, chains, target_accept=0.95, progress=None, sampler="pymc")
    sampled = source_of(model)
    fit: DrawnFit
    if sampled is None:
        fit = own_fit(model, idata, studies, measure, run)
    else:
        _check_source(sampled, studies, measure)
        fit = fit_of(sampled, replace(run, draws=draws), draws_from(sampled, idata), idata)
    return fit if name is None else replace(fit, name=str(name))


def _check_draws(model: Any, idata: Any) -> None:
    posterior = getattr(idata, "posterior", None)
    if posterior is None or not {"chain", "draw"} <= set(getattr(posterior, "sizes", ())):
        raise InputError(
            "idata holds no posterior by chain and draw; pass what pm.sample returned."
        )
    if "study" not in model.coords:
        raise InputError(
            "The model has no dimension 'study'; make it with pm.Model(coords={'study': ...}), "
            "and give its outcomes dims='study'."
        )
    if posterior.sizes["draw"] < LEAST_DRAWS:
        raise InputError(
            f"idata has too few draws to judge; sample at least {LEAST_DRAWS} a chain."
        )
    for variable in model.free_RVs:
        if variable.name not in posterior:
            raise InputError(
                f"idata has no draws of {variable.name!r}; sample this very model, and keep all "
                "its free variables."
            )
        if not np.isfinite(posterior[variable.name].to_numpy()).all():
            raise InputError(f"Some draws of {variable.name!r} are not finite; sample again.")
    labels = model.coords["study"]
    if (
        labels
        and "study" in posterior.coords
        and [*map(str, posterior["study"].to_numpy())] != [*map(str, labels)]
    ):
        raise InputError("idata is of other studies than the model; sample this very model.")
    observed = getattr(idata, "observed_data", {})
    for variable in model.observed_RVs:
        if variable.name in observed:
            values = observed_of(model, variable)
            if not np.array_equal(np.ravel(values), observed[variable.name].to_numpy().ravel()):
                raise InputError(
                    f"idata was sampled with other values of {variable.name!r} than the model "
                    "has; sample this very model."
                )


def _check_source(sampled: SampledModel, studies: Studies, measure: str | None) -> None:
    data = sampled.ordered.data
    if measure not in (None, data.measure):
        raise InputError(f"This model does not estimate the {measure}; leave out the measure.")
    given = prepare(studies, data.kernel.name, data.measure, data.design.formula).studies
    if fingerprint(given) != fingerprint(data.studies):
        raise InputError("The model was built for other studies; pass those that it was given.")
