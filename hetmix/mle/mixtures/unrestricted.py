"""The NPMLE: add a point at each peak of the gradient function above 1, climb, and repeat."""

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.kernels import CONTROL, TREAT, term_table
from hetmix.mle.mixtures.axes import study_modes
from hetmix.mle.mixtures.condensing import FINE_WIDTH, condensed, thinned
from hetmix.mle.mixtures.densities import CELLS_AT_ONCE, classify, log_table
from hetmix.mle.mixtures.gradient import Peaks, peaks
from hetmix.mle.mixtures.newton import BOLD, CAUTIOUS
from hetmix.mle.mixtures.problem import BASE, FIXED, SHARED, WEIGHT, Problem
from hetmix.mle.mixtures.search import (
    ROUGH,
    SAME,
    Maximum,
    Search,
    climb,
    has_twins,
    ranked,
    reweighted,
)
from hetmix.mle.mixtures.starts import additions

# The search stops at half of the promised sup d - 1.
CERTIFIED = 1e-6
AIM = 5e-7
MAX_SUPPORT = 400
# A problem of more studies than MANY is first solved on few that stand for them; failing that, one
# of more than VERY_MANY is first solved on a part.
MANY = 1500
VERY_MANY = 8000


class TooManyPoints(InputError):
    """The NPMLE is past the limit on its size."""


def unrestricted(problem: Problem, search: Search | None = None) -> Maximum:
    """The NPMLE.

    Given the shared columns the problem is concave. Over them it is not, so several starts are
    tried.
    """
    if problem.k > MANY and not len(problem.copies):
        fewer = condensed(problem) or (thinned(problem) if problem.k > VERY_MANY else None)
        if fewer:
            theta = unrestricted(fewer).theta
            # Two arms leave wide cells, and a long way from their maximum to the true one.
            far = problem.arms == 2 and problem.k > 8 * fewer.k
            if far and (finer := condensed(problem, (FINE_WIDTH,))):
                theta = certify(finer, theta, BOLD).theta
            return certify(problem, theta, BOLD)
    search = search or Search(problem)
    best = certify(problem, initial_support(problem, search.best(1).theta[0]))
    shared = np.flatnonzero(problem.role == SHARED)
    if len(shared) == 0:
        return best
    sizes = range(2, 5 if len(shared) > 1 or problem.arms == 1 else 3)
    anchors = [
        each.theta for size in sizes if search.best(size) for each in search.pools[:size][-1][:3]
    ]
    best = _best_from(problem, best, anchors)
    for _ in range(5):
        before = best.value
        best = _best_from(problem, best, _perturbed(problem, best.theta, shared))
        if best.value < before + SAME:
            break
    return best


def _best_from(problem: Problem, best: Maximum, anchors: list[Floats]) -> Maximum:
    """Restart from each anchor's shared values."""
    pinned = problem.with_roles(SHARED, FIXED)
    starts = [
        climb(pinned, initial_support(problem, anchor[0]), tolerance=1e-2).theta
        for anchor in anchors
    ]
    rough = ranked([climb(problem, start, tolerance=ROUGH) for start in starts])
    for maximum in rough:
        # The gradient function can still add a little to a rough maximum.
        elsewhere = np.abs(maximum.theta[0] - best.theta[0])[problem.role == SHARED].max() > 1e-3
        if maximum.value > best.value + SAME or (elsewhere and maximum.value > best.value - 0.5):
            other = certify(problem, maximum.theta)
            best = other if other.value > best.value + 1e-9 else best
    return best


def _perturbed(problem: Problem, theta: Floats, shared: np.ndarray) -> list[Floats]:
    """Theta with one shared column moved by a part of the spread of the studies' own effects."""
    spread = np.std(problem.centre[:, TREAT] - problem.centre[:, CONTROL])
    steps = spread * np.array([-1.0, -0.4, -0.15, 0.15, 0.4, 1.0])
    return [theta + step * np.eye(theta.shape[1])[column] for column in shared for step in steps]


def initial_support(problem: Problem, anchor: Floats) -> Floats:
    """A first mixing distribution, with a point near enough to every study."""
    theta, covers = _covering(problem, anchor, MAX_SUPPORT)
    if not covers:
        raise TooManyPoints(
            "These studies are so precise and so far apart that the NPMLE needs more than "
            f"{MAX_SUPPORT} points, which is the limit; fit a mixture with a fixed number of "
            "components or a GLMM."
        )
    return theta


def rough_shortfall(problem: Problem, npmle: Maximum, size: int) -> float:
    """How far one climb with at most this many points stays below the NPMLE."""
    theta, covers = _covering(problem, npmle.theta[0], size)
    return 0.0 if covers else npmle.value - climb(problem, theta, ROUGH).value


def _covering(problem: Problem, anchor: Floats, most: int) -> tuple[Floats, bool]:
    """Points at the studies that those before serve worst, and whether they serve all."""
    points = study_modes(problem, anchor).points
    points[:, WEIGHT] = 0.0
    predictors = {CONTROL: points[:, BASE], TREAT: (points * problem.loading.T).sum(axis=1)}
    # Each study's log-density at its own point.
    saturated = np.zeros(problem.k)
    rows = problem.rows
    for arm in (CONTROL, TREAT) if problem.arms == 2 else (TREAT,):
        values, _, _ = term_table(problem.code, rows, arm, predictors[arm][:, None].copy())
        saturated += values.ravel()
    chosen: list[int] = []
    nearest = np.full(problem.k, -np.inf)
    owner = np.zeros(problem.k, np.int64)
    study = problem.k // 2
    while len(chosen) < most and nearest[study] <= -problem.arms:
        fitted = log_table(problem, points[study : study + 1])[0] - saturated
        fitted[study] = 0.0
        owner[fitted > nearest] = len(chosen)
        nearest = np.maximum(nearest, fitted)
        chosen.append(study)
        study = int(nearest.argmin())
    theta = points[chosen]
    members = np.bincount(owner, problem.copies if len(problem.copies) else None, len(chosen))
    theta[:, WEIGHT] = np.log((members + 0.1) / (problem.size + 0.1 * len(chosen)))
    return theta, bool(nearest[study] > -problem.arms)


def certify(problem: Problem, theta: Floats, damping: float = CAUTIOUS) -> Maximum:
    """Climb from theta until the gradient function is nowhere above 1."""
    best = simplified(problem, climb(problem, theta, 1e-8, damping))
    for attempt in range(40):
        found = peaks(problem, best.theta)
        if not found.log_supremum > AIM:
            return best
        start = with_points(problem, best.theta, found)
        grown = climb(problem, start if attempt < 2 else reweighted(problem, start), tolerance=1e-8)
        # Should simplifying keep undoing what the gradient function asks for, keep the extra
        # points.
        best = simplified(problem, grown) if attempt < 25 else climb(problem, grown.theta)
    return best._replace(converged=peaks(problem, best.theta).log_supremum < CERTIFIED)


def with_points(problem: Problem, theta: Floats, found: Peaks) -> Floats:
    """Theta with the different points added, each with a part of its best weight."""
    most = 30 if problem.k <= VERY_MANY or len(problem.copies) else 4
    points = np.ascontiguousarray(found.points[found.heights > AIM][:most])
    new = additions(problem, theta, found.divisors, points, most)[:, -1]
    new[:, WEIGHT] -= np.log(2 * len(new))
    grown = np.concatenate([theta, new])
    grown[:, WEIGHT] -= np.logaddexp.reduce(grown[:, WEIGHT])
    return grown


def simplified(problem: Problem, maximum: Maximum) -> Maximum:
    """Drop points without weight, and merge those that the data do not tell apart."""
    if has_twins(problem, maximum.theta):
        # They are merged whatever the log-likelihood says, which can only be rounding error.
        maximum = climb(problem, _merged(problem, maximum.theta, 1e-7))
    for closeness in (1e-2, 1e-4, 1e-7, 0.0):
        theta = _merged(problem, maximum.theta, closeness)
        simpler = climb(problem, theta, damping=BOLD)
        if simpler.value > maximum.value - 1e-11 * (1 + problem.size / 100):
            return simplified(problem, simpler) if len(theta) < len(maximum.theta) else simpler
    return maximum


def _merged(problem: Problem, theta: Floats, closeness: float) -> Floats:
    """Give each point's weight to a heavier one whose densities are nearly proportional."""
    theta = theta[np.argsort(-theta[:, WEIGHT], kind="stable")]
    theta = theta[theta[:, WEIGHT] + np.log(problem.size) > np.log(closeness * 1e-2 + 1e-12)]
    distance = 1 - _cosines(problem, theta)
    kept = [0]
    for s in range(1, len(theta)):
        closest = kept[distance[s, kept].argmin()]
        if distance[s, closest] < closeness:
            theta[closest, WEIGHT] = np.logaddexp(theta[closest, WEIGHT], theta[s, WEIGHT])
        else:
            kept.append(s)
    return theta[kept]


def _cosines(problem: Problem, theta: Floats) -> Floats:
    """Between the points' vectors f_is / f_i(Q)."""
    fitted = classify(problem, theta).logliks
    products = np.zeros((len(theta), len(theta)))
    block = max(CELLS_AT_ONCE // len(theta), 64)
    for start in range(0, problem.k, block):
        part = slice(start, start + block)
        ratios = log_table(problem.take(part), theta) - fitted[part]
        np.exp(np.clip(ratios, -100, 100, out=ratios), out=ratios)
        products += ratios @ ratios.T
    lengths = np.sqrt(products.diagonal())
    return products / lengths / lengths[:, None]
