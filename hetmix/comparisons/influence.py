"""How much the conclusions rest on each single study."""

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.parallel import check_execution, run_tasks
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError, check_choice
from hetmix.core.fit import Fit, can_refit, refit_to
from hetmix.mle.mixtures import MixtureFit, mixture
from hetmix.mle.mixtures.fitting import chosen_mixture
from hetmix.mle.mixtures.solver import MAX_COMPONENTS
from hetmix.studies.table import Studies

# Each study costs a fit to all the others, so the work grows as k².
MOST_STUDIES = 5_000


class Outcome(NamedTuple):
    fit: Fit
    chosen: int | None  # the number of components that the criterion chooses; None if no mixture


class Row(NamedTuple):
    """The estimates without one study."""

    effect: float
    tau2: float
    components: int | None
    converged: bool
    notes: str


Fitter = Callable[[Studies], Outcome]


@watched("Measuring influence")
def influence(
    fit_or_studies: Fit | Studies,
    *,
    kernel: str | None = None,
    penalty: float | None = None,
    measure: str | None = None,
    criterion: str = "BIC",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Leave out each study in turn, and fit the rest.

    Args:
        fit_or_studies: A likelihood or classical fit, whose model is refitted as it stands. Or
            studies, for which the number of components is chosen anew each time, and the effect and
            τ² are those of the chosen mixture.
        kernel: With studies, the mixture's kernel: any that `hetmix.mle.mixture` takes.
        penalty: With studies, the mixture's penalty.
        measure: With studies, "RR" or "OR" for the normal kernel.
        criterion: "BIC" or "AIC", which chooses the number of components.
        workers: The number of processes; 1 means this one. By default a long run uses every core.
        client: A Dask client, or the address of a scheduler, to run on a cluster.
        progress: Whether to show a bar. By default one appears in a terminal or notebook.

    Returns:
        One row for each study left out, indexed by its label. It holds `effect`, `tau2` and, for
        mixtures, the chosen number of `components`; how far each is from its value on all studies
        (`effect_change` and so on); `converged`; and `notes`, which explain any value that is
        missing or infinite.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.glmm(hm.datasets.load("bibliotherapy"), kernel="profile")
        >>> table = hm.comparisons.influence(fit, workers=1)
        >>> table[["effect", "effect_change"]].head(3).round(2)
                                    effect  effect_change
        study
        Ackerson et al. (1998)        0.72           0.13
        Cobham (2012)                 0.59           0.00
        Jacob and De Guzman (2016)    0.59           0.00

    References:
        Viechtbauer & Cheung (2010).
    """
    check_execution(workers, client, progress)
    check_choice("criterion", criterion, ("BIC", "AIC"))
    options = {"kernel": kernel, "penalty": penalty, "measure": measure}
    studies, fitter = _plan(fit_or_studies, options, criterion.lower())
    if not 2 <= studies.k <= MOST_STUDIES:
        raise InputError(
            f"Leaving one out needs from 2 to {MOST_STUDIES:,} studies, and there are "
            f"{studies.k:,}."
        )
    whole, size = fitter(studies)
    task = partial(_without, fitter, studies, whole.notes)
    execution: dict[str, Any] = {"workers": workers, "client": client, "progress": progress}
    rows = dict(run_tasks(task, range(studies.k), description="Leaving one out", **execution))
    labels = pd.Index(studies.labels, name="study")
    table = pd.DataFrame([rows[index] for index in range(studies.k)], index=labels)
    return _with_changes(table, whole, size)


def _plan(
    subject: Fit | Studies, options: dict[str, Any], criterion: str
) -> tuple[Studies, Fitter]:
    if isinstance(subject, Studies):
        if options["kernel"] is None:
            raise InputError(
                "Studies need a kernel, such as kernel='poisson'; or pass a fit in their place."
            )
        return subject, partial(_by_criterion, options, criterion)
    if not isinstance(subject, Fit):
        raise InputError(
            f"Expected a fit or Studies, not {type(subject).__name__}; make studies with "
            "hetmix.read."
        )
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(
            f"A fit brings its own {given[0]}; leave that option out, or pass the studies."
        )
    if not can_refit(subject):
        raise InputError(f"'{subject.name}' cannot be refitted; use its counterpart in hetmix.mle.")
    return subject.studies, partial(_same_model, subject, criterion)


def _by_criterion(options: dict[str, Any], criterion: str, studies: Studies) -> Outcome:
    best = chosen_mixture(studies, criterion, **options)
    return Outcome(best, best.components)


def _same_model(fit: Fit, criterion: str, studies: Studies) -> Outcome:
    if not isinstance(fit, MixtureFit):
        return Outcome(refit_to(fit, studies), None)
    model = fit.specification
    options: dict[str, Any] = {"kernel": fit.kernel, "effect": model.effect, "formula": fit.formula}
    if (model.level, model.slopes) == ("study", "common"):
        return Outcome(refit_to(fit, studies), _by_criterion(options, criterion, studies).chosen)
    # These models have no path that ends at an NPMLE, so the choice looks two components past the
    # fit's own.
    sizes = range(1, min((fit.components or 0) + 2, MAX_COMPONENTS) + 1)
    rivals = [
        mixture(studies, components=size, level=model.level, slopes=model.slopes, **options)
        for size in sizes
    ]
    return Outcome(refit_to(fit, studies), min(rivals, key=attrgetter(criterion)).components)


def _without(fitter: Fitter, studies: Studies, known: tuple[str, ...], index: int) -> Row:
    try:
        fit, size = fitter(studies.subset(np.arange(studies.k) != index))
    except InputError as error:
        note = f"The other studies cannot be fitted. {error}"
        return Row(math.nan, math.nan, components=None, converged=False, notes=note)
    sound = fit.converged and math.isfinite(fit.effect) and math.isfinite(fit.tau2)
    notes = " ".join(note for note in fit.notes if not sound or note not in known)
    return Row(fit.effect, fit.tau2, size, fit.converged, notes)


def _with_changes(table: pd.DataFrame, whole: Fit, size: int | None) -> pd.DataFrame:
    table["components"] = table["components"].astype("Int64")
    values = {"effect": whole.effect, "tau2": whole.tau2}
    if size is not None:
        values["components"] = size
    for name, value in values.items():
        # An estimate that is infinite with and without the study has not moved.
        unmoved = (table[name] == value).fillna(False)
        table[f"{name}_change"] = (table[name] - value).mask(unmoved, 0)
    if not (math.isfinite(whole.effect) and math.isfinite(whole.tau2)):
        note = f"On all studies the effect is {whole.effect:.4g} and τ² is {whole.tau2:.4g}. "
        table["notes"] = (note + table["notes"]).str.strip()
    return table[[*values, *(f"{name}_change" for name in values), "converged", "notes"]]
