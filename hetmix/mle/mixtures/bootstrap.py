"""A mixture's intervals from refits to resampled studies."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.parallel import replicate
from hetmix._text.errors import InputError, check_whole
from hetmix.core.distributions import Discrete
from hetmix.core.fit import Interval
from hetmix.core.model_data import ModelData
from hetmix.mle.mixtures.components import Components
from hetmix.mle.mixtures.fitted import FittedMixture
from hetmix.mle.mixtures.intervals import equal_tails, is_homogeneous, is_informative
from hetmix.mle.mixtures.problem import MixtureModel
from hetmix.mle.mixtures.solver import Solver


class Refit(NamedTuple):
    """These are the estimates that the bootstrap keeps from one resample."""

    mean: float
    tau2: float
    # Rows: the weight, effect and control predictor. Columns: the original components.
    counterparts: Floats
    support: Floats  # rows: the refit's own effects and weights


def bootstrap_intervals(
    fitted: FittedMixture, level: float, replications: int, **execution: Any
) -> dict[str, Interval]:
    """Compute percentile intervals by the nonparametric bootstrap over studies.

    A refit in which a quantity is undefined counts against both of its limits.
    """
    check_whole("replications", replications, 19)
    if not is_informative(fitted):
        raise InputError(
            "Every resample of these studies would give the same answer; use method='envelope'."
        )
    model = fitted.model
    size = len(fitted.components.weight)
    refit = partial(_refit, model, fitted.size, fitted.membership)
    refits = replicate(refit, replications, description="Bootstrap", **execution)
    rows = {
        "effect": _percentiles(np.array([each.mean for each in refits]), level),
        "tau2": _percentiles(np.array([each.tau2 for each in refits]), level, least=0.0),
    }
    effects, weights = np.hstack([each.support for each in refits])
    low, high = equal_tails(Discrete(effects, weights), level).tolist()
    rows["prediction"] = Interval(low, high, "bootstrap")
    if is_homogeneous(fitted):
        rows["tau2"] = Interval(0.0, 0.0, "fixed at 0")
    weight, effect, control = np.stack([each.counterparts for each in refits], axis=-1)
    for s in range(size):
        if size > 1:
            rows[f"weight[{s}]"] = _percentiles(weight[s], level)
        if size > 1 and model.specification.effect == "varying":
            rows[f"effect[{s}]"] = _percentiles(effect[s], level)
        if model.data.kernel.paired:
            rows[f"control[{s}]"] = _percentiles(control[s], level)
    return rows


def _resampled_rows(data: ModelData, rng: np.random.Generator) -> np.ndarray | None:
    """Draw studies with replacement, and draw again while the design matrix lacks full rank."""
    k = data.studies.k
    for _ in range(1000):
        drawn = data.canonical_order()[rng.integers(k, size=k)]
        if np.linalg.matrix_rank(data.design.matrix[drawn]) == len(data.design.terms):
            return drawn
    return None


def _refit(
    model: MixtureModel, components: int | None, membership: Floats, rng: np.random.Generator
) -> Refit:
    data = model.data
    size = membership.shape[1]
    drawn = _resampled_rows(data, rng)
    if drawn is None:
        return Refit(np.nan, np.nan, np.full((3, size), np.nan), np.empty((2, 0)))
    design = replace(data.design, matrix=data.design.matrix[drawn])
    resample = replace(
        data, studies=data.studies.subset(drawn), terms=data.terms.take(drawn), design=design
    )
    solver = Solver(replace(model, data=resample))
    refit = FittedMixture(solver, solver.maximum(components), components)
    points = refit.components
    # At arm level the memberships hold the control arms, and then the treated ones.
    original = membership.reshape(-1, data.studies.k, size)[:, drawn].reshape(-1, size)
    matched = _counterparts(points, original, refit.membership)
    return Refit(points.mean, refit.tau2, matched, np.array([points.effect, points.weight]))


def _counterparts(points: Components, original: Floats, membership: Floats) -> Floats:
    """Undo label switching: match each component to the refitted one with most of its studies.

    Its weight is that of all refitted components which draw mostly on the original one.
    """
    shared = original.T @ membership
    best = shared.argmax(axis=1)
    weight = np.bincount(shared.argmax(axis=0), points.weight, len(shared))
    absent = np.where(shared.sum(axis=1) < 0.1 * original.mean(), np.nan, 0.0)
    return np.array([weight, points.effect[best] + absent, points.control[best] + absent])


def _percentiles(values: Floats, level: float, least: float = -np.inf) -> Interval:
    rank = max(int((len(values) + 1) * (1 - level) / 2 + 1e-9), 1) - 1
    lower = np.sort(np.where(np.isnan(values), least, values))[rank]
    upper = np.sort(np.where(np.isnan(values), np.inf, values))[-1 - rank]
    return Interval(float(lower), float(upper), "bootstrap")
