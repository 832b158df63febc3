"""Fitted mixing distributions of the effect, with one interface for every model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_whole
from hetmix._text.numbers import number
from hetmix.core.roots import falling_root
from hetmix.core.shapes import Normal, Shape

BISECTIONS = 60


class MixingDistribution:
    """How the true effects are distributed over studies, as a fit sees it: `fit.distribution`.

    Effects are log ratios. With a formula they are those of a study whose terms are all 0. For a
    Bayesian fit this is the average over the posterior, which is the distribution of a new study's
    effect; its variance is τ² together with the uncertainty of the mean.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.glmm(hm.datasets.load("caesarean"), kernel="profile")
        >>> fit.distribution
        normal distribution of effects: mean -1.043, variance 0.2288
        >>> round(float(fit.distribution.cdf(0)), 3)  # the share of studies with a ratio below 1
        0.985
    """

    @property
    def kind(self) -> str:
        """One of "point", "discrete", "normal", "t", "log-gamma" and "logit-beta"; "blend" for an
        average of curves.
        """
        raise NotImplementedError

    @property
    def mean(self) -> float:
        """The mean effect, over the components whose effect is defined."""
        raise NotImplementedError

    @property
    def variance(self) -> float:
        """The variance of the effects; infinite if a component's effect is."""
        raise NotImplementedError

    def cdf(self, effect: ArrayLike) -> Any:
        """Give the cumulative distribution function: the share of effects at or below each value.

        Args:
            effect: A log ratio, or an array of them.

        Returns:
            A share for each.

        Examples:
            >>> import hetmix as hm
            >>> fit = hm.mle.glmm(hm.datasets.load("caesarean"), kernel="profile")
            >>> fit.distribution.cdf([-1, 0]).round(2).tolist()
            [0.54, 0.99]
        """
        raise NotImplementedError

    def quantile(self, share: ArrayLike) -> Any:
        """Give the smallest effect at which `cdf` reaches each share.

        Args:
            share: A number between 0 and 1, or an array of them.

        Returns:
            A log ratio for each.

        Examples:
            >>> import hetmix as hm
            >>> fit = hm.mle.glmm(hm.datasets.load("caesarean"), kernel="profile")
            >>> round(float(fit.distribution.quantile(0.5)), 2)
            -1.04
        """
        shares = np.asarray(share, dtype=np.float64)
        if not ((shares > 0) & (shares < 1)).all():
            raise InputError(f"share={share!r} must lie between 0 and 1; use 0.5 for the median.")
        return self._quantile(shares)[()]

    def draws(self, size: int, *, seed: int | np.random.Generator | None = 0) -> Floats:
        """Draw the true effects of new studies. The same seed gives the same draws.

        Args:
            size: How many.
            seed: A seed or a generator; None takes a fresh one.

        Returns:
            Their log ratios.

        Examples:
            >>> import hetmix as hm
            >>> fit = hm.mle.glmm(hm.datasets.load("caesarean"), kernel="profile")
            >>> fit.distribution.draws(100, seed=1).shape
            (100,)
        """
        return self._draws(check_whole("size", size, 0), np.random.default_rng(seed))

    def _quantile(self, shares: Floats) -> Floats:
        # Chebyshev's inequality brackets the quantile.
        reach = np.sqrt(self.variance / np.minimum(shares, 1 - shares))
        return invert(self.cdf, shares, self.mean - reach, self.mean + reach)

    def _draws(self, size: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def __repr__(self) -> str:
        moments = f"mean {number(self.mean)}, variance {number(self.variance)}"
        return f"{self.kind} distribution of effects: {moments}"


@dataclass(frozen=True, eq=False, repr=False)
class Discrete(MixingDistribution):
    """These are weighted points. An effect may be infinite, or NaN with both arms at one edge."""

    effects: Floats
    weights: Floats

    @property
    def kind(self) -> str:
        return "point" if len(np.unique(self.effects)) == 1 else "discrete"

    @property
    def mean(self) -> float:
        return mean_and_variance(self.weights, self.effects)[0]

    @property
    def variance(self) -> float:
        return mean_and_variance(self.weights, self.effects)[1]

    def cdf(self, effect: ArrayLike) -> Any:
        effects, cumulative = self._steps()
        passed = np.searchsorted(effects, effect, side="right")
        start = 0.0 if len(effects) else math.nan
        return np.where(np.isnan(effect), np.nan, np.append(start, cumulative)[passed])[()]

    def _quantile(self, shares: Floats) -> Floats:
        effects, cumulative = self._steps()
        return np.asarray(np.append(effects, np.nan)[np.searchsorted(cumulative, shares)])

    def _draws(self, size: int, rng: np.random.Generator) -> Floats:
        return self._quantile(rng.random(size))

    def _steps(self) -> tuple[Floats, Floats]:
        """Return the defined effects in order, and the cdf at each."""
        order = np.argsort(self.effects)[: np.count_nonzero(~np.isnan(self.effects))]
        cumulative = np.cumsum(self.weights[order])
        return self.effects[order], cumulative / cumulative[-1:]


@dataclass(frozen=True, eq=False, repr=False)
class Continuous(MixingDistribution):
    """This is one shape at a mean and SD or, for a posterior, a weighted mixture of several."""

    shape: Shape
    means: Floats
    sds: Floats
    weights: Floats

    @property
    def kind(self) -> str:
        if len(self.means) > 1:
            return "blend"
        return self.shape.name

    @property
    def mean(self) -> float:
        return float(self.weights @ self.means)

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.sds**2 + (self.means - self.mean) ** 2))

    def cdf(self, effect: ArrayLike) -> Any:
        return self.shape.cdf(self._standardised(effect)) @ self.weights

    def density(self, effect: ArrayLike) -> Any:
        return self.shape.density(self._standardised(effect)) @ (self.weights / self.sds)

    def _standardised(self, effect: ArrayLike) -> Floats:
        return (np.asarray(effect, dtype=np.float64)[..., None] - self.means) / self.sds

    def _draws(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        return self.means[chosen] + self.sds[chosen] * self.shape.draw(size, rng)


def point(effect: float) -> Discrete:
    return Discrete(np.array([effect]), np.ones(1))


def normal(mean: float, variance: float) -> MixingDistribution:
    """Return the normal distribution of effects, or the point to which it has degenerated."""
    if variance == 0 or math.isinf(mean):
        return point(mean)
    if not math.isfinite(mean + variance):
        return point(math.nan)
    return Continuous(Normal(), np.array([mean]), np.sqrt([variance]), np.ones(1))


@dataclass(frozen=True, eq=False)
class DistributionDraws:
    """This holds a mixing distribution for each posterior draw: weighted points or curves."""

    weights: Floats  # (draws, components)
    locations: Floats  # (draws, components)
    sd: Floats  # (draws, components): about each location, and 0 for points
    shape: Shape

    def average(self, shift: Any = 0.0) -> MixingDistribution:
        """Return the posterior predictive distribution. `shift` moves each draw's locations."""
        weights = self.weights.ravel() / len(self.weights)
        locations = (self.locations + shift).ravel()
        if not self.sd.any():
            return Discrete(locations, weights)
        return Continuous(self.shape, locations, np.maximum(self.sd.ravel(), 1e-100), weights)

    def curves(self, grid: Floats, cumulative: bool, bandwidth: float, most: int = 4000) -> Floats:
        """Tabulate the cdf or density of evenly spaced draws. Points get a normal bandwidth."""
        kept = slice(None, None, math.ceil(len(self.sd) / most))
        least = 1e-9 * bandwidth if cumulative or self.sd.any() else bandwidth
        parts = self.weights[kept].T, self.locations[kept].T, np.maximum(self.sd[kept].T, least)
        total = np.zeros((len(self.sd[kept]), len(grid)))
        for weight, location, sd in zip(*parts, strict=True):
            scale = sd[:, None]
            z = (grid - location[:, None]) / scale
            curve = self.shape.cdf(z) if cumulative else self.shape.density(z) / scale
            total += weight[:, None] * curve
        return total


def mean_and_variance(weights: Floats, values: Floats) -> tuple[float, float]:
    """Return the weighted mean and variance, leaving out NaN. A lone value has variance 0."""
    pairs = zip(weights.tolist(), values.tolist(), strict=True)
    defined = [(weight, value) for weight, value in pairs if not math.isnan(value)]
    if not defined:
        return math.nan, math.nan if len(values) > 1 else 0.0
    if len({value for _, value in defined}) == 1:
        return defined[0][1], 0.0
    total = sum(weight for weight, _ in defined)
    mean = sum(weight * value for weight, value in defined) / total
    if not math.isfinite(mean):
        return mean, math.inf
    return mean, sum(weight * (value - mean) ** 2 for weight, value in defined) / total


def invert(cdf: Callable[[Floats], Floats], shares: Any, low: Any, high: Any) -> Floats:
    """Find where a rising function reaches each share, by bisection between the two bounds."""
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        short = cdf(middle) < shares
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return np.asarray((low + high) / 2)


def quantile_near(cdf: Callable[[float], float], share: float, mean: float, sd: float) -> float:
    """Find a quantile of a smooth distribution of about this mean and SD, in few calls of `cdf`."""

    def shortfall(z: float) -> float:
        """Measure the miss on the probit scale, where the cdf is nearly a straight line."""
        return target - float(ndtri(min(max(cdf(mean + sd * z), 1e-300), 1 - 1e-16)))

    target = float(ndtri(share))
    # The miss at the normal quantile is about the distance to the true one.
    miss = shortfall(target)
    beyond = target + math.copysign(min(1.2 * abs(miss) + 1e-3, 1.0), miss)
    (low, at_low), (high, at_high) = sorted([(target, miss), (beyond, shortfall(beyond))])
    while at_low <= 0 and low > -1e9:
        low, high, at_high = 3 * low - 2 * high, low, at_low
        at_low = shortfall(low)
    while at_high > 0 and high < 1e9:
        low, high, at_low = high, 3 * high - 2 * low, at_high
        at_high = shortfall(high)
    return mean + sd * falling_root(shortfall, low, high, at_low, at_high)
