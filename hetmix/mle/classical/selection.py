"""Selection models, in which a study's chance of publication is a step function of its p-value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.numbers import number
from hetmix._text.words import counted, listing
from hetmix.core.fit import Interval
from hetmix.core.specification import name_of
from hetmix.core.wald import coefficient_table, critical_value, prediction_table
from hetmix.mle.classical import adjusted
from hetmix.mle.classical.adjusted import DIRECTIONS, AdjustedFit
from hetmix.mle.classical.base import chi2_p_value
from hetmix.mle.classical.heterogeneity import estimate_tau2
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.mle.classical.selection_likelihood import TAU2, Point, SelectionLikelihood, inverse
from hetmix.mle.classical.weighted import shrunken_effects, two_stage_specification
from hetmix.studies.table import Studies

MOST_STEPS = 30
# An interval with fewer studies than this gets a note.
SPARSE = 3


class SelectionTest(NamedTuple):
    """The likelihood-ratio test that all the weights are equal."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SelectionFit(AdjustedFit):
    """The result of `selection_model`.

    `effect` and `tau2` describe all studies, published or not. `confint` gives profile-likelihood
    intervals, whereas `se`, `p_value`, `coefficients` and `predict` are Wald's.

    Attributes:
        se: The standard error of `effect`.
        steps: The p-values at which the chance of publication changes.
        direction: The favoured sign, "positive" or "negative"; "both" for two-sided p-values.
        test: The `statistic`, `df` and `p_value` of the likelihood-ratio test of no selection.
            With fixed weights there is no test, and its `p_value` is NaN.
        at_edge: Whether an interval holds no study, which puts its estimated weight at 0.
    """

    steps: tuple[float, ...]
    direction: str
    test: SelectionTest
    at_edge: bool
    _fixed: tuple[float, ...] | None  # the weights, if they were given
    _likelihood: SelectionLikelihood  # of the estimates times `_sign`, as are the next two
    _peak: Point
    _covariance: Floats
    _free: Flags  # which of θ were estimated, without the weights at 0
    _limits: dict[tuple[int, float], tuple[float, float]] = field(default_factory=dict)

    @property
    def coefficients(self) -> pd.DataFrame:
        """One row per term: `estimate`, `se` and the two-sided `p_value`."""
        return coefficient_table(self._design.terms, *self._beta)

    @property
    def selection(self) -> pd.DataFrame:
        """One row per interval of p-values, with its number of `studies` and its `weight`.

        A weight is the chance of publication, relative to that in the first interval that holds a
        study. `lower` and `upper` are its 95% profile-likelihood limits.
        """
        likelihood = self._likelihood
        places = range(likelihood.p, len(self._free) - 1)
        logs = [(self._peak.theta[place], *self._profile(place, 0.95)) for place in places]
        index = pd.Index(_interval_names(self.steps), name="p_value")
        with np.errstate(over="ignore"):
            table = pd.DataFrame(np.exp(logs), index=index, columns=["weight", "lower", "upper"])
        table.insert(0, "studies", likelihood.counts)
        return table

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's `effect`, shrunk towards the adjusted mean, with `se` and 95% limits."""
        return shrunken_effects(self, None)

    @property
    def _sign(self) -> int:
        return DIRECTIONS[self.direction] or 1

    @property
    def _beta(self) -> tuple[Floats, Floats]:
        """The coefficients on the studies' own scale, and their covariance."""
        p = self._likelihood.p
        return self._sign * self._peak.theta[:p], self._covariance[:p, :p]

    def _profile(self, place: int, level: float) -> tuple[float, float]:
        """Return the limits of one element of θ, which are computed once for each level."""
        value = float(self._peak.theta[place])
        if not self._free[place] and math.isfinite(value):
            return value, value
        if not self.converged:
            return 0.0 if place == TAU2 else -math.inf, math.inf
        if (place, level) not in self._limits:
            drop = critical_value(level) ** 2 / 2
            se = math.sqrt(self._covariance[place, place])
            self._limits[place, level] = (
                self._likelihood.tau2_limits(self._peak, self._free, drop)
                if place == TAU2
                else self._likelihood.limits(self._peak, self._free, place, drop, se)
            )
        return self._limits[place, level]

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        def of_term(place: int) -> Interval:
            lower, upper = sorted(self._sign * limit for limit in self._profile(place, level))
            return Interval(lower, upper, "profile")

        rows = {
            "effect": of_term(0),
            "tau2": Interval(
                *self._profile(TAU2, level), "profile" if self._free[TAU2] else "assumed"
            ),
        }
        for place, term in enumerate(self._design.terms[1:], 1):
            rows[f"`{term}`" if term in rows else term] = of_term(place)
        return rows

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        return prediction_table(matrix, *self._beta, level)

    def _refit(self, studies: Studies) -> "SelectionFit":
        return selection_model(
            studies,
            measure=self.measure,
            method=str(self.specification.method),
            formula=self.formula,
            steps=self.steps,
            direction=self.direction,
            weights=self._fixed,
        )

    def _log_predictive(self, studies: Studies) -> Floats:
        matrix = np.ones((studies.k, 1))
        if self.formula is not None:
            matrix = self._design.matrix_for(studies.covariates)
        new = SelectionLikelihood(
            self._sign * studies.estimate,
            studies.variance,
            matrix,
            self.steps,
            self.direction == "both",
        )
        return new.log_densities(self._peak.theta)

    def _details(self) -> list[str | pd.DataFrame]:
        parts = super()._details()
        if self.formula is not None:
            parts.append(self.coefficients)
        sides = "two-sided p-value"
        if self.direction != "both":
            sides = f"one-sided p-value for a {self.direction} effect"
        parts += [f"Relative chance of publication, by the {sides}:", self.selection]
        if self._fixed is None:
            statistic, df, p_value = self.test
            parts.append(
                f"Test of no selection: χ² {number(statistic)} on {df} df, p {p_value:.3g}"
            )
        return parts


def selection_model(
    studies: Studies,
    *,
    measure: str | None = None,
    method: str = "ML",
    formula: str | None = None,
    steps: float | Sequence[float] | None = None,
    direction: str | None = None,
    weights: Sequence[float] | None = None,
) -> SelectionFit:
    """Estimate the mean effect of all studies, when the p-value decides which are published.

    The steps cut the p-values into intervals. Each interval has a weight, which is the relative
    chance that a study in it is published. The mean, τ² and the weights are estimated together by
    maximum likelihood. Counts first become estimates, as in `inverse_variance`.

    Args:
        studies: Counts, person-time, means or estimates.
        measure: "RR", "OR" or "RD". Required for counts with sizes. Means take "MD", "SMD" or
            "ROM".
        method: "ML" estimates the τ² of normal effects, and "common" fixes it at 0.
        formula: Covariates that act on the effect.
        steps: The p-values at which the chance of publication changes, in rising order. They are
            one-sided unless `direction` is "both". The default is significance at the usual level:
            0.025 one-sided, or 0.05 two-sided.
        direction: The sign of the effects that publication favours: "positive", "negative" or
            "both". By default it is the sign of the sum of the studies' z statistics.
        weights: One weight for each interval, from the smallest p-values on. They are then assumed
            and not estimated, which shows what selection of that strength would do.

    Returns:
        A `SelectionFit`, with the adjusted `effect` and `tau2`, the weights in `selection`, and the
        `test` of no selection.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.selection_model(hm.datasets.load("magnesium"), measure="OR")
        >>> round(fit.effect, 3), fit.selection["weight"].round(3).tolist()
        (0.038, [1.0, 0.033])

    References:
        Vevea & Hedges (1995); Vevea & Woods (2005) for assumed weights.
    """
    check_choice("method", method, ("ML", "common"))
    data = adjusted.estimates_for(studies, measure, formula)
    effects = data.studies
    adjusted.require_null("A selection model", data.measure)
    direction, notes = adjusted.favoured_direction(effects, direction)
    cuts = _checked_steps(steps, direction)
    fixed = None if weights is None else _checked_weights(weights, len(cuts) + 1)
    p, df = len(data.design.terms), len(cuts) if fixed is None else 0
    n_params = p + (method == "ML") + df
    adjusted.require_enough("This selection model", effects.k, n_params + 1)

    sign = DIRECTIONS[direction] or 1
    order = data.canonical_order()
    arrays = sign * effects.estimate[order], effects.variance[order], data.design.matrix[order]
    likelihood = SelectionLikelihood(*arrays, cuts, direction == "both")
    plain = LeastSquares(*arrays)
    plain_tau2 = estimate_tau2(plain, method)
    log_weights, estimated = _starting_weights(likelihood, fixed)
    free = np.concatenate([np.ones(p, bool), estimated, [method == "ML"]])
    peak = likelihood.maximise(np.r_[plain.solve(0.0).coefficients, log_weights, 0.0], free)
    covariance = _covariance(peak, free)
    statistic = max(2 * (peak.value - plain.loglik(plain_tau2)), 0.0) if df else math.nan

    if fixed is None:
        notes += _weight_notes(likelihood, peak, cuts) + adjusted.few_studies_notes(effects.k)
    else:
        notes.append("The weights are assumed, so the result holds only if selection is like that.")
    if not peak.converged:
        notes.append(
            "The likelihood has no maximum that could be found: these studies cannot tell the "
            "effect from the selection. Do not use the estimates; assume the weights instead."
        )
    model = two_stage_specification("selection_model", method, formula)
    return SelectionFit(
        name=name_of(model),
        specification=model,
        studies=effects,
        _left_out=data.left_out,
        measure=data.measure,
        effect=sign * float(peak.theta[0]),
        tau2=float(peak.theta[TAU2]),
        kernel="normal",
        basis=data.kernel.basis,
        formula=formula,
        loglik=peak.value,
        n_params=n_params,
        converged=peak.converged,
        notes=(*data.notes, *notes),
        se=math.sqrt(covariance[0, 0]),
        steps=cuts,
        direction=direction,
        test=SelectionTest(statistic, df, chi2_p_value(statistic, df)),
        at_edge=bool(np.isinf(log_weights).any()),
        _fixed=fixed,
        _likelihood=likelihood,
        _peak=peak,
        _covariance=covariance,
        _free=free,
    )


def _numbers(given: Any) -> tuple[float, ...]:
    """Read a number or a list of numbers. Anything else becomes NaN, which no check passes."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    return tuple(
        float(each) if isinstance(each, Real) and not isinstance(each, bool) else math.nan
        for each in (given if isinstance(given, Iterable) else [given])
    )


def _checked_steps(steps: Any, direction: str) -> tuple[float, ...]:
    if steps is None:
        return (0.05 if direction == "both" else 0.025,)
    cuts = _numbers(steps)
    # The last interval always ends at 1, whether or not that is written.
    cuts = cuts[:-1] if cuts[-1:] == (1,) else cuts
    if not 0 < len(cuts) <= MOST_STEPS or not all(a < b for a, b in pairwise((0, *cuts, 1))):
        raise InputError(
            f"steps={steps!r} must be 1 to {MOST_STEPS} rising p-values between 0 and 1, such as "
            "[0.025, 0.5]."
        )
    return cuts


def _checked_weights(weights: Any, intervals: int) -> tuple[float, ...]:
    values = _numbers(weights)
    if len(values) != intervals or not all(0 < value < math.inf for value in values):
        raise InputError(
            f"weights={weights!r} must be {intervals} numbers above 0, one for each interval of "
            f"p-values, such as {[1] + [0.5] * (intervals - 1)}."
        )
    return values


def _starting_weights(
    likelihood: SelectionLikelihood, fixed: tuple[float, ...] | None
) -> tuple[Floats, Flags]:
    """Return the log weights to start from, and which of them are to be estimated.

    An empty interval's weight only adds to the denominators, so its estimate is exactly 0. The
    first of the others is held at 1, since only the weights' ratios matter.
    """
    if fixed is not None:
        return np.log(fixed), np.zeros(len(fixed), bool)
    occupied = likelihood.counts > 0
    return np.where(occupied, 0.0, -np.inf), occupied & (occupied.cumsum() > 1)


def _covariance(peak: Point, free: Flags) -> Floats:
    """Invert the observed information. A τ² of 0 lies on the boundary, and is taken as known."""
    if not peak.converged:
        return np.diag(np.full(len(free), np.inf))
    inner = np.append(free[:TAU2], peak.theta[TAU2] > 0)
    covariance = np.zeros_like(peak.hessian)
    covariance[np.ix_(inner, inner)] = inverse(-peak.hessian[np.ix_(inner, inner)])
    return covariance


def _interval_names(steps: Sequence[float]) -> list[str]:
    return [f"{low:g} to {high:g}" for low, high in pairwise((0, *steps, 1))]


def _weight_notes(
    likelihood: SelectionLikelihood, peak: Point, steps: Sequence[float]
) -> list[str]:
    names, counts = np.array(_interval_names(steps)), likelihood.counts
    fix = "Use fewer steps, or assume the weights." if len(steps) > 1 else "Try assumed weights."
    notes = []
    if (counts == 0).any():
        notes.append(
            f"No study has a p-value from {listing(names[counts == 0])}, so the weight there is "
            "estimated as 0: the fit supposes that such results are never published. The estimate "
            f"and the test are then unreliable. {fix}"
        )
    for name, count in zip(names, counts.tolist(), strict=True):
        if 0 < count < SPARSE:
            notes.append(
                f"The weight of p-values from {name} rests on {counted(count)}, so it is poorly "
                "estimated."
            )
    if (peak.theta[likelihood.p : TAU2] > 0).any():
        notes.append(
            "A weight is above 1, as if larger p-values were published more readily. That is not "
            "the usual publication bias; chance or effects that are not normal can cause it."
        )
    return notes
