"""A mixture's intervals by profile likelihood.

A profile that trusts the fit's number of components covers badly when that number is too small, and
without a penalty it is unbounded when one component can be spared. The default, the envelope,
therefore profiles a weakly penalised likelihood over mixtures with as many components as the data
can use, and one more.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.distributions import Discrete
from hetmix.core.fit import Interval
from hetmix.core.profile import floor_below
from hetmix.core.wald import critical_value
from hetmix.mle.mixtures.densities import classify
from hetmix.mle.mixtures.fitted import FittedMixture
from hetmix.mle.mixtures.limits import outermost, with_outlier
from hetmix.mle.mixtures.problem import BASE, EFFECT, MixtureModel, Problem
from hetmix.mle.mixtures.quantities import LOCATION, LOG_ODDS, MEAN, SPREAD, UNCONSTRAINED, Goal
from hetmix.mle.mixtures.search import Maximum
from hetmix.mle.mixtures.solver import GROWN, Solver, interior_start
from hetmix.mle.mixtures.starts import splits
from hetmix.mle.mixtures.unrestricted import MAX_SUPPORT


class Limits(NamedTuple):
    effect_lower: float
    effect_upper: float
    tau2_lower: float
    tau2_upper: float


def all_intervals(fitted: FittedMixture, level: float, method: str) -> dict[str, Interval]:
    moments = moment_intervals(fitted, level, method)
    prediction = prediction_interval(fitted, level, method)
    return {**moments, "prediction": prediction, **_components(fitted, level)}


def moment_intervals(fitted: FittedMixture, level: float, method: str) -> dict[str, Interval]:
    """Find profile-likelihood intervals for the mean effect and τ², which hold the estimates."""
    solver = fitted.solver
    mean = fitted.components.mean
    tau2 = fitted.tau2
    homogeneous = is_homogeneous(fitted)
    method = "profile" if homogeneous else method
    key = (method, level, fitted.size if method == "profile" else None)
    if key not in solver.memo:
        solver.memo[key] = (
            _own_profile(fitted, level) if method == "profile" else _envelope(solver, level)
        )
    low, high, tau2_low, tau2_high = solver.memo[key]
    spread = Interval(float(np.fmin(tau2_low, tau2)), float(np.fmax(tau2_high, tau2)), method)
    return {
        "effect": Interval(float(np.fmin(low, mean)), float(np.fmax(high, mean)), method),
        "tau2": Interval(0.0, 0.0, "fixed at 0") if homogeneous else spread,
    }


def is_homogeneous(fitted: FittedMixture) -> bool:
    return fitted.model.specification.effect == "common" or fitted.size == 1


def _envelope_fit(solver: Solver) -> FittedMixture:
    """Fit the weakly penalised mixture with as many components as the data can use."""
    common_slopes = solver.model.specification.slopes == "common"
    if common_slopes and solver.too_many_terms:
        raise InputError(f"These limits rest on the NPMLE. {solver.too_many_terms}")
    if common_slopes and not solver.relative(penalty=None).has_npmle:
        raise InputError(
            f"These limits rest on the NPMLE, which would need over {MAX_SUPPORT} points here; use "
            "those of a GLMM or of hetmix.models.shape_average."
        )
    weak = solver.relative(penalty=solver.scale.interval_penalty)
    return FittedMixture(weak, weak.maximum(None), None)


def is_informative(fitted: FittedMixture) -> bool:
    """Tell whether two or more studies bear on the effect, and bound it on both sides."""
    largest = _envelope_fit(fitted.solver)
    return largest.solver.scale.informative > 1 and math.isfinite(largest.components.mean)


def _envelope(solver: Solver, level: float) -> Limits:
    largest = _envelope_fit(solver)
    k = solver.model.data.studies.k
    weak = largest.solver
    top = largest.maximum
    if ("limits", level) not in weak.memo:
        # As far as heterogeneity outweighs sampling error, the variance is estimated from k
        # studies: z moves toward t.
        share = 0.0
        if 0 < largest.tau2 < math.inf:
            share = largest.tau2 / (largest.tau2 + solver.scale.typical_variance)
        z, t = critical_value(level), critical_value(level, max(k - 1, 1))
        quantile = (1 - share) * z + share * t
        # τ² = 0 sets every contrast between the components' effects to 0, and each costs a degree
        # of freedom.
        drop_to_lower_tau2 = chdtri(len(top.theta), 1 - level) / 2
        limits = _profile(weak, weak.problem, top, top, quantile**2 / 2, drop_to_lower_tau2)
        if not is_informative(largest):
            # An upper limit would be the penalty's alone.
            limits = limits._replace(tau2_lower=0.0, tau2_upper=math.inf)
        weak.memo["limits", level] = limits
    return weak.memo["limits", level]


def _own_profile(fitted: FittedMixture, level: float) -> Limits:
    solver = fitted.solver
    problem, top = _coupled(fitted)
    fewer = None
    if not is_homogeneous(fitted):
        fewer = fitted.maximum if fitted.size is None else solver.maximum(fitted.size - 1)
        fewer = fewer._replace(theta=interior_start(fewer.theta, solver.problem, problem))
    drop = chdtri(1, 1 - level) / 2
    return _profile(solver, problem, top, fewer, drop, drop)


def _coupled(fitted: FittedMixture) -> tuple[Problem, Maximum]:
    problem = fitted.model.problem(coupled=True)
    theta = interior_start(fitted.maximum.theta, fitted.solver.problem, problem)
    return problem, fitted.maximum._replace(theta=theta)


def _profile(
    solver: Solver,
    problem: Problem,
    top: Maximum,
    fewer: Maximum | None,
    drop: float,
    drop_to_lower_tau2: float,
) -> Limits:
    """Profile the mean effect and τ² over mixtures with one component more than `fewer`.

    For a homogeneous model `fewer` is None.
    """
    floor = floor_below(top.value, drop)
    size = len(top.theta)
    pool = solver.search.pools[size - 1][1:4] if size <= len(solver.search.pools) else []
    others = [
        interior_start(each.theta, solver.problem, problem)[None]
        for each in pool
        if each.value > floor
    ]
    reach = solver.scale.interval_penalty
    spare = fewer is not None and fewer.value > floor

    def limit(kind: int, sign: int, offsets: list[float], floor: float = floor) -> float:
        if spare and offsets and not problem.precision:
            # A spare component can carry next to no weight to any distance.
            return sign * math.inf
        starts = others.copy()
        if fewer is not None and offsets and fewer.value > floor - 1:
            starts.append(with_outlier(problem, fewer.theta, offsets))
            if len(fewer.theta) == 1:
                starts.append(splits(problem, fewer.theta, classify(problem, fewer.theta).sums))
        goal = _goal(solver.model, kind)
        return outermost(problem, goal, top, starts, floor, sign, 0.2 * reach).at

    mean = limit(MEAN, -1, [-reach]), limit(MEAN, 1, [reach])
    if fewer is None:
        return Limits(*mean, 0.0, 0.0)
    common = solver.relative(effect="common", penalty=None)
    floor = floor_below(top.value, drop_to_lower_tau2)
    flat = size == 1 or common.maximum(size if size <= GROWN else None).value > floor
    lowest = 0.0 if flat else limit(SPREAD, -1, [], floor)
    return Limits(*mean, lowest**2, limit(SPREAD, 1, [-reach, reach]) ** 2)


def _goal(model: MixtureModel, kind: int, component: int = 0) -> Goal:
    """Define a quantity of the effect at the point where every covariate term is 0."""
    vector = np.concatenate([np.zeros(EFFECT), model.scaling[0]])
    return UNCONSTRAINED._replace(kind=kind, vector=vector, component=component)


def prediction_interval(fitted: FittedMixture, level: float, method: str) -> Interval:
    """Find the prediction interval, for the true effect of a new study.

    It is the wider of the fitted quantiles and a t interval, with the mean's own error added.
    """
    of_the_mean = moment_intervals(fitted, level, method)["effect"]
    if is_homogeneous(fitted):
        return of_the_mean
    low, high, _ = of_the_mean
    if method == "envelope":
        low, high, _, _ = _envelope(fitted.solver, level)
        fitted = _envelope_fit(fitted.solver)
    points = fitted.components
    k = fitted.model.data.studies.k
    if not is_informative(fitted) or not math.isfinite(points.mean):
        return Interval(-math.inf, math.inf, method)
    least = critical_value(level, k - 1) * math.sqrt(fitted.tau2)
    tails = equal_tails(points.distribution, level) - points.mean
    below, above = np.hypot(
        np.maximum(tails * [-1, 1], least), [low - points.mean, high - points.mean]
    )
    return Interval(float(points.mean - below), float(points.mean + above), method)


def equal_tails(distribution: Discrete, level: float) -> Floats:
    """Return the equal-tailed interval, or the whole line if no effect is defined."""
    limits = distribution.quantile([(1 - level) / 2, (1 + level) / 2])
    return np.where(np.isnan(limits), [-np.inf, np.inf], limits)


def _components(fitted: FittedMixture, level: float) -> dict[str, Interval]:
    """Find profile-likelihood intervals for each component's weight, effect and baseline."""
    model = fitted.model
    points = fitted.components
    problem, top = _coupled(fitted)
    floor = floor_below(top.value, chdtri(1, 1 - level) / 2)
    scale = 0.2 * fitted.solver.scale.unit
    rows: dict[str, Interval] = {}

    def interval(goal: Goal, estimate: float) -> Interval:
        step = 0.5 if goal.kind == LOG_ODDS else scale
        lower, upper = (
            outermost(problem, goal, top, [], floor, sign, step).at
            if sign * estimate < math.inf
            else sign * math.inf
            for sign in (-1, 1)
        )
        if goal.kind == LOG_ODDS:
            return Interval(expit(lower), expit(upper), "profile")
        return Interval(lower, upper, "profile")

    for s, row in enumerate(points.row.tolist()):
        on_effect = _goal(model, LOCATION, row)
        if len(points.row) > 1:
            rows[f"weight[{s}]"] = interval(_goal(model, LOG_ODDS, row), 0.0)
            if model.specification.effect == "varying":
                rows[f"effect[{s}]"] = interval(on_effect, points.effect[s])
        if problem.arms == 2:
            baseline = np.eye(len(problem.role))[BASE]
            rows[f"control[{s}]"] = interval(on_effect._replace(vector=baseline), points.control[s])
    return rows
