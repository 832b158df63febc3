"""A model's maxima for any number of components, found as they are asked for."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.core.specification import MOST_COMPONENTS
from hetmix.core.term_limits import MIXTURE_TERMS
from hetmix.mle.mixtures.densities import LARGEST_MEMBERSHIP, classify
from hetmix.mle.mixtures.problem import BASE, EFFECT, OWN, WEIGHT, MixtureModel, Problem, recoded
from hetmix.mle.mixtures.scale import Scale, scale_of
from hetmix.mle.mixtures.search import DISTINCT, MANY_POINTS, ROUGH, Maximum, Search, local_maximum
from hetmix.mle.mixtures.unrestricted import TooManyPoints, certify, unrestricted

MAX_COMPONENTS = MOST_COMPONENTS["likelihood"]
# The penalised path ends where a further component gains less than this.
LEAST_GAIN = 1e-3
# Up to this size the penalised NPMLE is grown point by point; past it, pruning the plain one is
# quicker.
GROWN = 8
# Of more than MANY_POINTS, only so many are tried for pruning.
MOST_TRIALS = 8


class Solver:
    """This holds all the maxima of one model, so that fits share searches and intervals."""

    def __init__(
        self, model: MixtureModel, relatives: dict[tuple[str, float | None], "Solver"] | None = None
    ) -> None:
        self.model = model
        self.problem = model.problem()
        self.search = Search(self.problem, by_arm=model.specification.level == "arm")
        self.constant = math.fsum(model.data.terms.constant.tolist())
        self.memo: dict[Any, Any] = {}
        self._relatives = {} if relatives is None else relatives
        self._relatives[model.specification.effect, model.specification.penalty] = self

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.model.data)

    def relative(self, *, effect: str | None = None, penalty: float | None) -> "Solver":
        """Return the solver for the same data with another penalty, or with a common effect."""
        own = self.model.specification
        effect = effect or own.effect
        if (effect, penalty) not in self._relatives:
            slopes = own.slopes if effect == "varying" else "common"
            other = replace(own, effect=effect, slopes=slopes, penalty=penalty)
            Solver(replace(self.model, specification=other), self._relatives)
        return self._relatives[effect, penalty]

    def maximum(self, components: int | None) -> Maximum:
        """Return the best fit with at most this many components, or with None the NPMLE."""
        if components is not None:
            if components > 1 and self.model.can_vary:
                MIXTURE_TERMS.check(self.model.data.design)
            return self.search.best(components)
        if "unrestricted" not in self.memo:
            if self.problem.precision:
                self.memo["unrestricted"] = self._penalised_npmle()
            else:
                self.model.npmle_limit.check(self.model.data.design)
                self.memo["unrestricted"] = unrestricted(self.problem, self.search)
        return self.memo["unrestricted"]

    @property
    def too_many_terms(self) -> str | None:
        """The reason, if there is one, why the formula rules out the search for the NPMLE."""
        return self.model.npmle_limit.refusal(self.model.data.design)

    @cached_property
    def has_npmle(self) -> bool:
        if self.too_many_terms:
            return False
        try:
            self.maximum(None)
        except TooManyPoints:
            return False
        return True

    def path(self, worthwhile: Callable[[int], bool] = lambda _: True) -> list[int | None]:
        """List the sizes 1, 2, … below the NPMLE's while they are worthwhile, then None for it."""
        sizes: list[int] = []
        for size in range(1, MAX_COMPONENTS + 1):
            if (
                size >= len(self.maximum(None).theta)
                or not worthwhile(size)
                or len(self.maximum(size).theta) < size
            ):
                break
            sizes.append(size)
            if (finite := self.maximum(size)).value > self.maximum(None).value + DISTINCT:
                # Shared parameters make the problem multimodal, and this search has found the
                # better mode.
                self.memo["unrestricted"] = (
                    finite if self.problem.precision else certify(self.problem, finite.theta)
                )
        return [*sizes[: len(self.maximum(None).theta) - 1], None]

    def _penalised_npmle(self) -> Maximum:
        """Return the better of a fit grown from one point and one pruned from the NPMLE."""
        if self.model.specification.slopes == "varying":
            return self._grown()
        plain = self.relative(penalty=None)
        problem = self.problem
        start = interior_start(plain.maximum(None).theta, plain.problem, problem)
        pruned = _pruned(problem, local_maximum(problem, start))
        # No penalised fit is above the plain one of its size.
        if len(pruned.theta) > GROWN and pruned.value > plain.maximum(GROWN).value + LEAST_GAIN:
            return local_maximum(problem, pruned.theta)
        grown = self._grown()
        better = pruned.value > grown.value + LEAST_GAIN
        return local_maximum(problem, pruned.theta) if better else grown

    def _grown(self) -> Maximum:
        size = 1
        while (
            size < GROWN
            and self.search.best(size + 1).value > self.search.best(size).value + LEAST_GAIN
        ):
            size += 1
        return self.search.best(size)


def _pruned(problem: Problem, maximum: Maximum) -> Maximum:
    """Remove each support point, lightest first, whose loss the others can make up for."""
    many = len(maximum.theta) > MANY_POINTS
    order = _heaviest_first(maximum.theta)
    ranks = _spare_ranks(problem, maximum.theta, order) if many else range(len(order))
    for rank in reversed(ranks):
        if len(order) == 1:
            break
        smaller = local_maximum(problem, maximum.theta[np.delete(order, rank)], ROUGH)
        if smaller.value > maximum.value - LEAST_GAIN:
            maximum = smaller
            # Chosen ranks must keep pointing at their own points.
            order = np.arange(len(order) - 1) if many else _heaviest_first(smaller.theta)
    return maximum


def _heaviest_first(theta: Floats) -> Ints:
    return np.argsort(-theta[:, WEIGHT], kind="stable")


def _spare_ranks(problem: Problem, theta: Floats, order: Ints) -> list[int]:
    """Choose the few points worth trying to remove: none that holds a study nearly alone."""
    held = classify(problem, theta).sums[order, LARGEST_MEMBERSHIP]
    return np.flatnonzero(held < min(0.9, np.sort(held)[MOST_TRIALS])).tolist()


def interior_start(theta: Floats, source: Problem, problem: Problem) -> Floats:
    """Recode a theta of `source` as a start for a coupled problem, away from the edges."""
    theta = recoded(theta, source, problem)
    if problem.max_step == np.inf:
        return theta
    low = problem.centre.min(axis=0) - 5
    high = problem.centre.max(axis=0) + 5
    control = np.clip(theta[:, BASE], low[CONTROL], high[CONTROL])
    treat = np.clip(theta[:, BASE] + theta[:, EFFECT], low[TREAT], high[TREAT])
    if problem.role[EFFECT] == OWN:
        theta[:, BASE] = control
        theta[:, EFFECT] = treat - control
        return theta
    # With a shared effect one arm moves the other, and an arm that was at an edge must stay at
    # least as far out.
    effect = np.clip(theta[:, EFFECT], low[TREAT] - high[CONTROL], high[TREAT] - low[CONTROL])
    control_side = np.sign(theta[:, BASE] - control)
    treat_side = np.sign(theta[:, BASE] + theta[:, EFFECT] - treat)
    further_out = control_side * (treat - effect - control) > 0
    holds_treat = (control_side != 0) & (
        (treat_side == 0) | ((treat_side == control_side) & further_out)
    )
    theta[:, BASE] = np.where(holds_treat, treat - effect, control)
    theta[:, EFFECT] = effect
    return theta
