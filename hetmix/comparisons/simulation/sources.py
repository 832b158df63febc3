"""What draws the studies of one replication."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hetmix._runtime.arrays import Floats, Ints
from hetmix._text.errors import InputError
from hetmix.comparisons.simulation import replay
from hetmix.comparisons.simulation.quantities import (
    Quantity,
    draw_classes,
)
from hetmix.comparisons.simulation.selection import Selection
from hetmix.core.kernels import OF_ONE_ARM
from hetmix.studies import checks
from hetmix.studies.kinds import COLUMNS
from hetmix.studies.table import Studies


class Drawn(NamedTuple):
    """One meta-analysis."""

    studies: Studies
    capped: int = 0  # how many of its risks had to be held at 1
    truth: replay.Truth | None = None  # where it changes from one replication to the next
    out_of_reach: int = 0  # how many of its selected studies never became significant


@dataclass(frozen=True)
class Population:
    """The classes of studies, their effects, and which of them are published."""

    k: int
    weights: Floats
    fixed_classes: Ints | None
    effect: Quantity
    selection: Selection

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        classes = (
            draw_classes(self.weights, rng, self.k)
            if self.fixed_classes is None
            else self.fixed_classes
        )
        return classes, self.effect.draw(rng, classes)

    def published(
        self,
        outcomes: Callable[[Floats], Studies],
        classes: Ints,
        effects: Floats,
        measure: str | None,
        rng: np.random.Generator,
    ) -> Drawn:
        """Draw the outcomes of these effects, and then apply the selection.

        A study that is drawn again gets a new effect, but keeps its class, size and baseline.
        """
        studies, out_of_reach = self.selection.apply(
            outcomes(effects), lambda: outcomes(self.effect.draw(rng, classes)), measure, rng
        )
        return Drawn(studies, out_of_reach=out_of_reach)


@dataclass(frozen=True)
class Counts:
    """Two arms of binomial or Poisson counts."""

    population: Population
    kind: str
    measure: str
    baseline: Quantity  # named "baseline" for a linear predictor, and "risk" for a risk or rate
    size_treat: Quantity
    size_control: Quantity | None  # None for arms of equal size
    swap_sizes: bool

    def __call__(self, rng: np.random.Generator) -> Drawn:
        classes, effects = self.population.draw(rng)
        control = self._predictors(rng, classes)
        sizes = self._sizes(rng, classes)
        above_one = np.zeros(sizes.shape, bool)

        def outcomes(effects: Floats) -> Studies:
            predictors = np.array([control + effects, control])
            if self.kind == "counts" and self.measure == "RR":
                above_one[predictors > 1e-12] = True
            events = self._events(rng, predictors, sizes).astype(np.float64)
            return _unchecked(self.kind, None, events[0], sizes[0], events[1], sizes[1])

        drawn = self.population.published(outcomes, classes, effects, self.measure, rng)
        return drawn._replace(capped=int(above_one.sum()))

    def _events(self, rng: np.random.Generator, predictors: Floats, sizes: Floats) -> Ints:
        risks = expit(predictors) if self.measure == "OR" else np.exp(np.minimum(predictors, 100))
        if self.kind == "counts":
            return rng.binomial(sizes.astype(np.int64), np.minimum(risks, 1))
        _check_means(sizes * risks)
        return rng.poisson(sizes * risks)

    def _predictors(self, rng: np.random.Generator, classes: Ints) -> Floats:
        """Draw the control arms' linear predictors: their logits, or log risks or rates."""
        values = self.baseline.draw(rng, classes)
        if self.baseline.name == "baseline":
            return values
        if values.min() < 0 or (self.kind == "counts" and values.max() > 1):
            worst = values.min() if values.min() < 0 else values.max()
            raise InputError(
                f"a risk of {worst:.4g} is impossible; give a log or logit as 'baseline', not "
                "'risk'."
            )
        with np.errstate(divide="ignore"):
            return logit(values) if self.measure == "OR" else np.log(values)

    def _sizes(self, rng: np.random.Generator, classes: Ints) -> Floats:
        treat = self.size_treat.draw(rng, classes)
        sizes = np.array(
            [treat, treat if self.size_control is None else self.size_control.draw(rng, classes)]
        )
        sizes = _possible(sizes)
        if self.swap_sizes:
            sizes = np.where(rng.random(len(classes)) < 0.5, sizes, sizes[::-1])
        return np.maximum(np.rint(sizes), 1) if self.kind == "counts" else sizes


@dataclass(frozen=True)
class OneArm:
    """Binomial or Poisson counts, whose logit or log rate is the effect."""

    population: Population
    kind: str
    measure: str
    size: Quantity

    def __call__(self, rng: np.random.Generator) -> Drawn:
        classes, effects = self.population.draw(rng)
        sizes = _possible(self.size.draw(rng, classes))
        if self.kind == "proportions":
            sizes = np.maximum(np.rint(sizes), 1)
        nothing = np.zeros_like(sizes)
        kernel = OF_ONE_ARM[self.kind]
        eventless = _unchecked(self.kind, self.measure, nothing, sizes)

        def outcomes(effects: Floats) -> Studies:
            if self.kind == "rates":
                _check_means(sizes * np.exp(np.minimum(effects, 100)))
            return kernel.draw(eventless, nothing, effects, rng)

        return self.population.published(outcomes, classes, effects, self.measure, rng)


def _possible(sizes: Floats) -> Floats:
    if sizes.min() <= 0 or sizes.max() > checks.MAX_COUNT:
        worst = sizes.min() if sizes.min() <= 0 else sizes.max()
        raise InputError(
            f"a size of {worst:.4g} is impossible; keep sizes above 0 and at most 1e12."
        )
    return sizes


def _check_means(means: Floats) -> None:
    if means.max() > checks.MAX_COUNT:
        raise InputError(
            "an arm expects more than 1e12 events; lower the size, the baseline or the effect."
        )


@dataclass(frozen=True)
class Estimates:
    """Normal estimates with known variances."""

    population: Population
    measure: str | None
    variance: Quantity

    def __call__(self, rng: np.random.Generator) -> Drawn:
        classes, effects = self.population.draw(rng)
        variances = self.variance.draw(rng, classes)
        if variances.min() <= 0:
            raise InputError(
                f"a variance of {variances.min():.4g} is impossible; keep variances above 0."
            )

        def outcomes(effects: Floats) -> Studies:
            estimates = rng.normal(effects, np.sqrt(variances))
            return _unchecked("effects", self.measure, estimates, variances)

        return self.population.published(outcomes, classes, effects, self.measure, rng)


@dataclass(frozen=True)
class Generated:
    """The user's own generator."""

    function: Callable[[np.random.Generator], Studies]

    def __call__(self, rng: np.random.Generator) -> Drawn:
        studies = self.function(rng)
        if not isinstance(studies, Studies):
            raise InputError(
                f"'generate' returned {type(studies).__name__}; return hetmix.Studies."
            )
        return Drawn(studies)


def _unchecked(kind: str, measure: str | None, *columns: Floats) -> Studies:
    """Build studies without the usual checks, which drawn values pass by construction."""
    return Studies(
        kind,
        _labels(len(columns[0])),
        measure,
        (),
        dict(zip(COLUMNS[kind], columns, strict=True)),
        None,
    )


@lru_cache(maxsize=8)
def _labels(k: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, k + 1)))
