"""The NPMLE: add a point at each peak of the gradient function above 1, maximise, and repeat."""

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.kernels import CONTROL, TREAT, term_table
from hetmix.mle.mixtures.axes import study_modes
from hetmix.mle.mixtures.condensing import FINE_WIDTH, condensed, thinned
from hetmix.mle.mixtures.densities import CELLS_AT_ONCE, classify, log_table
from hetmix.mle.mixtures.gradient import Peaks, peaks
from hetmix.mle.mixtures.newton import HEAVY_DAMPING, LIGHT_DAMPING
from hetmix.mle.mixtures.problem import BASE, FIXED, SHARED, WEIGHT, Problem
from hetmix.mle.mixtures.search import (
    ROUGH,
    SAME,
    Maximum,
    Search,
    has_coincident_points,
    local_maximum,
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
    """Find the nonparametric maximum-likelihood estimate of the mixing distribution.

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
                theta = certify(finer, theta, LIGHT_DAMPING).theta
            return certify(problem, theta, LIGHT_DAMPING)
    search = search or Search(problem)
    best = certify(problem, initial_support(problem, search.best(1).theta[0]))
    shared = np.flatnonzero(problem.role == SHARED)
    if len(shared) == 0:
        return best
    sizes = range(2, 5 if len(shared) > 1 or problem.arms == 1 else 3)
    references = [
        each.theta for size in sizes if search.best(size) for each in search.pools[:size][-1][:3]
    ]
    best = _best_from(problem, best, references)
    for _ in range(5):
        before = best.value
        best = _best_from(problem, best, _perturbed(problem, best.theta, shared))
        if best.value < before + SAME:
            break
    return best


def _best_from(problem: Problem, best: Maximum, references: list[Floats]) -> Maximum:
    """Restart from each reference's shared parameters, and return the best certified maximum."""
    held = problem.with_roles(SHARED, FIXED)
    starts = [
        local_maximum(held, initial_support(problem, reference[0]), tolerance=1e-2).theta
        for reference in references
    ]
    rough = ranked([local_maximum(problem, start, tolerance=ROUGH) for start in starts])
    for maximum in rough:
        # The gradient function can still add a little to a rough maximum.
        elsewhere = np.abs(maximum.theta[0] - best.theta[0])[problem.role == SHARED].max() > 1e-3
        if maximum.value > best.value + SAME or (elsewhere and maximum.value > best.value - 0.5):
            other = certify(problem, maximum.theta)
            best = other if other.value > best.value + 1e-9 else best
    return best


def _perturbed(problem: Problem, theta: Floats, shared: np.ndarray) -> list[Floats]:
    """Make copies of theta with one shared parameter moved by part of the estimates' SD."""
    spread = np.std(problem.centre[:, TREAT] - problem.centre[:, CONTROL])
    steps = spread * np.array([-1.0, -0.4, -0.15, 0.15, 0.4, 1.0])
    return [theta + step * np.eye(theta.shape[1])[column] for column in shared for step in steps]


def initial_support(problem: Problem, reference: Floats) -> Floats:
    """Make a first mixing distribution, with a support point near enough to every study."""
    theta, covers = _covering(problem, reference, MAX_SUPPORT)
    if not covers:
        raise TooManyPoints(
            "These studies are so precise and so far apart that the NPMLE needs more than "
            f"{MAX_SUPPORT} points, which is the limit; fit a mixture with a fixed number of "
            "components or a GLMM."
        )
    return theta


def rough_shortfall(problem: Problem, npmle: Maximum, size: int) -> float:
    """Return the log-likelihood by which one local fit of this size falls short of the NPMLE."""
    theta, covers = _covering(problem, npmle.theta[0], size)
    return 0.0 if covers else npmle.value - local_maximum(problem, theta, ROUGH).value


def _covering(problem: Problem, reference: Floats, most: int) -> tuple[Floats, bool]:
    """Add points, each at the study that fits worst so far, and tell whether all then fit."""
    points = study_modes(problem, reference).points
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


def certify(problem: Problem, theta: Floats, damping: float = HEAVY_DAMPING) -> Maximum:
    """Add support points and maximise, until the gradient function is nowhere above 1."""
    best = simplified(problem, local_maximum(problem, theta, 1e-8, damping))
    for attempt in range(40):
        found = peaks(problem, best.theta)
        if not found.log_supremum > AIM:
            return best
        start = with_points(problem, best.theta, found)
        grown = local_maximum(
            problem, start if attempt < 2 else reweighted(problem, start), tolerance=1e-8
        )
        # Should simplifying keep undoing what the gradient function asks for, keep the extra
        # points.
        best = simplified(problem, grown) if attempt < 25 else local_maximum(problem, grown.theta)
    return best._replace(converged=peaks(problem, best.theta).log_supremum < CERTIFIED)


def with_points(problem: Problem, theta: Floats, found: Peaks) -> Floats:
    """Add the distinct peaks above 1 as support points, each with part of its best weight."""
    most = 30 if problem.k <= VERY_MANY or len(problem.copies) else 4
    points = np.ascontiguousarray(found.points[found.heights > AIM][:most])
    new = additions(problem, theta, found.divisors, points, most)[:, -1]
    new[:, WEIGHT] -= np.log(2 * len(new))
    grown = np.concatenate([theta, new])
    grown[:, WEIGHT] -= np.logaddexp.reduce(grown[:, WEIGHT])
    return grown


def simplified(problem: Problem, maximum: Maximum) -> Maximum:
    """Drop points without weight, and merge those that the data do not tell apart."""
    if has_coincident_points(problem, maximum.theta):
        # They are merged whatever the log-likelihood says, which can only be rounding error.
        maximum = local_maximum(problem, _merged(problem, maximum.theta, 1e-7))
    for closeness in (1e-2, 1e-4, 1e-7, 0.0):
        theta = _merged(problem, maximum.theta, closeness)
        simpler = local_maximum(problem, theta, damping=LIGHT_DAMPING)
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
    """Return the cosines between the support points' vectors of ratios f_is / f_i(Q)."""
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
