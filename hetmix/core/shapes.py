"""Shapes of a mixing distribution, each with mean 0 and variance 1.

The fits, the shape average and the simulations all take theirs from here.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from scipy import special

from hetmix._runtime.arrays import Floats


class Drawable(Protocol):
    """A shape that a simulation can draw effects from."""

    def draw(self, size: int, rng: np.random.Generator) -> Floats: ...


class Shape(Drawable, Protocol):
    """A continuous shape that a fit can have."""

    name: ClassVar[str]

    def density(self, z: Any) -> Floats: ...

    def cdf(self, z: Any) -> Floats: ...


@dataclass(frozen=True)
class Normal:
    name: ClassVar[str] = "normal"

    def density(self, z: Any) -> Floats:
        return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    def cdf(self, z: Any) -> Floats:
        return special.ndtr(z)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal(size)


@dataclass(frozen=True)
class StudentT:
    name: ClassVar[str] = "t"
    df: float

    @property
    def scale(self) -> float:
        return math.sqrt(1 - 2 / self.df)

    def density(self, z: Any) -> Floats:
        log_kernel = -(self.df + 1) / 2 * np.log1p((z / self.scale) ** 2 / self.df)
        log_constant = special.betaln(self.df / 2, 0.5) + math.log(self.scale * math.sqrt(self.df))
        return np.exp(log_kernel - log_constant)

    def cdf(self, z: Any) -> Floats:
        return special.stdtr(self.df, z / self.scale)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.scale * rng.standard_t(self.df, size)


class NormalMixture(NamedTuple):
    """A mixture of normal curves, as the shape average weighs them."""

    weights: Floats
    means: Floats
    sds: Floats

    @classmethod
    def standardised(
        cls, weights: list[float], means: list[float], sds: list[float]
    ) -> "NormalMixture":
        share = np.array(weights)
        centred = np.array(means) - share @ means
        spread = math.sqrt(share @ (centred**2 + np.square(sds)))
        return cls(share, centred / spread, np.array(sds) / spread)

    def mirrored(self) -> "NormalMixture":
        return self._replace(means=-self.means)


@dataclass(frozen=True)
class Gamma:
    """A gamma variable with this skewness, which is mirrored if that is negative."""

    skewness: float

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        shape = 4 / self.skewness**2
        return (rng.standard_gamma(shape, size) - shape) * (self.skewness / 2)


@dataclass(frozen=True)
class TwoPoints:
    """Two values, of which the upper has this share of the studies."""

    share: float

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        odds = self.share / (1 - self.share)
        return np.where(rng.random(size) < self.share, odds**-0.5, -(odds**0.5))


@dataclass(frozen=True)
class LogGamma:
    """The logarithm of a gamma variable."""

    name: ClassVar[str] = "log-gamma"
    shape: float

    @property
    def sd(self) -> float:
        return math.sqrt(special.polygamma(1, self.shape))

    def _logarithm(self, z: Any) -> Floats:
        return np.minimum(special.digamma(self.shape) + self.sd * z, 700.0)

    def density(self, z: Any) -> Floats:
        x = self._logarithm(z)
        return self.sd * np.exp(self.shape * x - np.exp(x) - special.gammaln(self.shape))

    def cdf(self, z: Any) -> Floats:
        x = self._logarithm(z)
        # Far out, where exp underflows, the first term of the series is exact.
        tail = np.exp(np.minimum(self.shape * x - special.gammaln(self.shape + 1), 0.0))
        return np.where(x < -40, tail, special.gammainc(self.shape, np.exp(x)))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        x = log_gamma_draws(np.full(size, self.shape), rng)
        return (x - special.digamma(self.shape)) / self.sd


@dataclass(frozen=True)
class LogitBeta:
    """The logit of a beta variable."""

    name: ClassVar[str] = "logit-beta"
    a: float
    b: float

    @property
    def mean(self) -> float:
        return float(special.digamma(self.a) - special.digamma(self.b))

    @property
    def sd(self) -> float:
        return math.sqrt(special.polygamma(1, self.a) + special.polygamma(1, self.b))

    def density(self, z: Any) -> Floats:
        x = self.mean + self.sd * z
        log_kernel = self.a * special.log_expit(x) + self.b * special.log_expit(-x)
        return self.sd * np.exp(log_kernel - special.betaln(self.a, self.b))

    def cdf(self, z: Any) -> Floats:
        x = self.mean + self.sd * z
        near = np.where(x < 0, self.a, self.b)
        log_tail = -near * np.abs(x) - np.log(near) - special.betaln(self.a, self.b)
        tail = np.where(
            np.abs(x) > 60,
            np.exp(np.minimum(log_tail, 0.0)),
            special.betainc(near, self.a + self.b - near, special.expit(-np.abs(x))),
        )
        return np.where(x < 0, tail, 1 - tail)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        first, second = (log_gamma_draws(np.full(size, each), rng) for each in (self.a, self.b))
        return (first - second - self.mean) / self.sd


def log_gamma_draws(shapes: Floats, rng: np.random.Generator) -> Floats:
    """Logarithms of gamma variables, which stay finite however small a shape is."""
    return np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(len(shapes)) / shapes
