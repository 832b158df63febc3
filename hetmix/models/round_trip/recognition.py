"""Which kernel a user's model observes the studies by, and where its predictors stand."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats
from scipy.special import log_expit

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.kernels import CONTROL, KERNELS, TREAT, Kernel, default_kernels, log_binomial
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.two_stage import resolve_measure
from hetmix.models.pymc.export import distinct
from hetmix.models.round_trip.graphs import Column, ModelGraph, Values
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.measures import OF_EVENTS, OF_MEANS
from hetmix.studies.table import Studies, arms


class Reading(NamedTuple):
    """The studies as a model observes them."""

    data: ModelData  # under a kernel of the model's basis
    # The control and treated predictors, if the outcomes have that kernel's distributions.
    predictors: list[Any] | None = None
    constant: Floats | float = 0.0  # what the kernel's log-density has and the model's lacks


def kernel_named(model: pm.Model) -> Kernel | None:
    """Return the kernel of a model from `build_*`, however it was copied or extended."""
    names = model.coords.get("kernel") or [""]
    return KERNELS.get(str(names[0]))


def arrangements(model: pm.Model, studies: Studies) -> Iterator[Studies]:
    """Yield the studies as they are, and then as the model's labels select and order them."""
    yield studies
    rows = {label: row for row, label in enumerate(distinct(studies.labels))}
    labels = [str(label) for label in model.coords["study"] or ()]
    if labels and labels != list(rows) and set(labels) <= set(rows):
        yield studies.subset([rows[label] for label in labels])


def read(graph: ModelGraph, studies: Studies, draws: Values) -> Reading | None:
    """Recognise the kernel by which the model observes the studies, or return None."""
    columns = graph.columns()
    for arranged in arrangements(graph.model, studies):
        reading = _as_estimates(columns, arranged)
        if reading is None and arranged.k == graph.k:
            if arranged.kind in TWO_ARMS:
                reading = _as_counts(graph, columns, arranged, draws)
            elif arranged.kind in ONE_ARM:
                reading = _as_one_arm(columns, arranged)
        if reading is not None:
            return reading
    return None


def _as_estimates(columns: list[Column], studies: Studies) -> Reading | None:
    if len(columns) != 1:
        return None
    (column,) = columns
    measures = OF_EVENTS if studies.kind in TWO_ARMS else OF_MEANS
    for measure in measures if studies.kind in (*TWO_ARMS, "means") else [None]:
        try:
            data = prepare(studies, "normal", measure)
        except InputError:
            continue
        if _same(column.observed, data.studies.estimate):
            known = isinstance(column.op, pm.Normal)
            return Reading(
                data, _effect_only(column.parameters[0], data.studies) if known else None
            )
    return None


def _as_one_arm(columns: list[Column], studies: Studies) -> Reading | None:
    if len(columns) != 1 or not _same(columns[0].observed, studies.events):
        return None
    (column,) = columns
    data = prepare(studies, default_kernels(studies.kind, None)[0])
    if studies.kind == "rates" and isinstance(column.op, pm.Poisson):
        return Reading(data, _effect_only(pt.log(column.parameters[0] / studies.time), studies))
    if studies.kind == "proportions" and isinstance(column.op, pm.Binomial):
        return Reading(data, _effect_only(_logit(column.parameters[1]), studies))
    return Reading(data)


def _as_counts(
    graph: ModelGraph, columns: list[Column], studies: Studies, draws: Values
) -> Reading | None:
    y_treat, n_treat, y_control, n_control = arms(studies)
    total = y_treat + y_control
    built = kernel_named(graph.model)
    named = built.name if built else None
    for first, *rest in (columns, columns[::-1]) if len(columns) in (1, 2) else ():
        excess = y_treat - np.maximum(total - n_control, 0)
        if not rest and named == "hypergeometric" and _same(first.observed, excess):
            data = prepare(studies, "hypergeometric")
            known = isinstance(first.op, pm.Categorical)
            return Reading(data, _from_shares(first.parameters[0], studies) if known else None)
        if not _same(first.observed, y_treat):
            continue
        if rest and named != "profile" and _same(rest[0].observed, y_control):
            return _as_arms(graph, first, rest[0], studies, draws, named)
        if rest and not (named == "profile" and _same(rest[0].observed, total)):
            continue
        if first.parameters and isinstance(first.op, pm.Binomial):
            size, share = first.parameters
            (sizes,) = graph.function([size + np.zeros(graph.k)], noise=False)(_first(draws))
            if _same(sizes[0], total):
                effect = _logit(share) - np.log(n_treat / n_control)
                constant = 0.0 if rest else stats.poisson.logpmf(total, total)
                return Reading(prepare(studies, "profile"), _effect_only(effect, studies), constant)
        elif rest:
            return Reading(prepare(studies, "profile"))
    return None


def _as_arms(
    graph: ModelGraph,
    treat: Column,
    control: Column,
    studies: Studies,
    draws: Values,
    named: str | None,
) -> Reading:
    _, n_treat, _, n_control = arms(studies)

    def both(family: Any) -> bool:
        return all(isinstance(column.op, family) for column in (treat, control))

    if both(pm.Poisson):
        rates = control.parameters[0] / n_control, treat.parameters[0] / n_treat
        return Reading(prepare(studies, "poisson"), [pt.log(rate) for rate in rates])
    if both(pm.Binomial) and studies.kind == "counts":
        risks = [column.parameters[1] + np.zeros(graph.k) for column in (control, treat)]
        if _profiled(graph.function(risks, noise=False), studies, draws):
            effect = pt.log(risks[1] / risks[0])
            return Reading(prepare(studies, "log_binomial"), _effect_only(effect, studies))
        return Reading(prepare(studies, "binomial"), [_logit(risk) for risk in risks])
    if named:
        return Reading(prepare(studies, named))
    by_odds = both(pm.BetaBinomial) and studies.kind == "counts"
    return Reading(prepare(studies, "binomial" if by_odds else "poisson"))


def _profiled(risks_at: Callable[[Values], list[Floats]], studies: Studies, draws: Values) -> bool:
    """Tell whether the control risks maximise the likelihood, given the effect."""
    (control,), (treat,) = risks_at(_first(draws))
    with np.errstate(all="ignore"):
        _, best = log_binomial.risks(studies, np.log(treat / control))
    return bool(np.allclose(control, best, rtol=1e-6, atol=1e-12))


def _from_shares(shares: Any, studies: Studies) -> list[Any]:
    """Recover the log odds ratio from the probabilities of two neighbouring counts."""
    y_treat, n_treat, y_control, n_control = arms(studies)
    total = y_treat + y_control
    fewest = np.maximum(total - n_control, 0)
    free = np.minimum(total, n_treat) > fewest
    lower = np.maximum(y_treat - 1, fewest)
    ways = (n_treat - lower) * (total - lower) / ((lower + 1) * (n_control - total + lower + 1))
    rows = np.arange(studies.k)
    steps = (lower - fewest).astype(np.int64)
    odds = shares[rows, steps + 1] / shares[rows, steps] / np.where(free, ways, 1.0)
    return _effect_only(pt.log(odds) * free, studies)


def _effect_only(effect: Any, studies: Studies) -> list[Any]:
    blank = pt.zeros(studies.k)
    return [blank, effect + blank]


def _logit(share: Any) -> Any:
    return pt.log(share) - pt.log1p(-share)


def _first(draws: Values) -> Values:
    return {name: values[:1] for name, values in draws.items()}


def _same(observed: Any, expected: Any) -> bool:
    return np.shape(observed) == np.shape(expected) and np.allclose(observed, expected, 1e-9, 1e-9)


def unread_studies(graph: ModelGraph, studies: Studies) -> Studies:
    """Match the studies to a model of no known kernel, unless it plainly observes others."""
    fitting = [each for each in arrangements(graph.model, studies) if each.k == graph.k]
    if not fitting:
        raise InputError(
            f"The model's dimension 'study' has length {graph.k}, and there are {studies.k} "
            "studies; pass those that it observes."
        )
    studies = fitting[-1]
    if studies.kind == "means":
        return studies
    if studies.kind == "effects":
        known = [studies.estimate]
    elif studies.kind in ONE_ARM:
        known = [studies.events]
    else:
        known = [studies.events_treat, studies.events_control]
    observed = [column.observed for column in graph.columns()]
    # Estimates that the user worked out from counts may differ from ours.
    comparable = studies.kind == "effects" or all((each == each.round()).all() for each in observed)
    if (
        observed
        and comparable
        and not any(np.allclose(each, column) for each in observed for column in known)
    ):
        raise InputError(
            "The model observes other numbers than these studies hold; pass the studies that it "
            "was given, in the same order."
        )
    return studies


def measure_of(
    graph: ModelGraph,
    reading: Reading | None,
    linear: bool,
    studies: Studies,
    predictors: Floats | None,
    own: Floats | None,
) -> tuple[str | None, list[str]]:
    """Find the measure of which `effect` is the logarithm, with a note if that is a guess.

    `linear` says that the kernel's predictors are linear in the latent values. `own` is the
    studies' effects as the model states them.
    """
    model = graph.model
    built = kernel_named(model)
    if reading:
        measure = reading.data.measure
    elif built and built.measure and studies.kind in TWO_ARMS:
        measure = built.measure
    else:
        by_odds = any(isinstance(each.owner.op, pm.Binomial) for each in model.observed_RVs)
        measure = "OR" if by_odds and studies.kind == "counts" else resolve_measure(studies, None)
    if studies.kind != "counts" or (built and built.measure):
        return measure, []
    if reading and predictors is not None:
        if reading.data.kernel.name != "binomial" or linear:
            return measure, []
        for candidate, scale in (("OR", predictors), ("RR", log_expit(predictors))):
            if own is not None and np.allclose(scale[TREAT] - scale[CONTROL], own, atol=1e-6):
                return candidate, []
    return measure, [
        f"'effect' is taken to be a log {measure}; pass measure= to confirm or change that."
    ]
