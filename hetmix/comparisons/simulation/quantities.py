"""A quantity that may differ between studies: an effect, a baseline, a size or a variance."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._text.errors import InputError, check_choice
from hetmix.comparisons.simulation.settings import (
    as_list,
    as_number,
    as_weights,
    check_keys,
    is_list,
    is_number,
    within,
)
from hetmix.core.shapes import Drawable, Gamma, Normal, StudentT

Generator = np.random.Generator


@dataclass(frozen=True)
class Law:
    """A distribution. Its moments are NaN where only draws can tell."""

    draw: Callable[[Generator, int], Any]
    mean: float = math.nan
    variance: float = math.nan


def constant(value: float) -> Law:
    return Law(lambda rng, n: np.full(n, value), value, 0.0)


def _shifted_and_scaled(shape: Drawable, mean: Any, sd: Any) -> Law:
    mean = as_number("mean", mean)
    sd = as_number("sd", sd, least=0)
    return Law(lambda rng, n: mean + sd * shape.draw(n, rng), mean, sd * sd)


def normal(mean: Any, sd: Any) -> Law:
    return _shifted_and_scaled(Normal(), mean, sd)


def student(mean: Any, sd: Any, df: Any) -> Law:
    return _shifted_and_scaled(StudentT(as_number("df", df, above=2)), mean, sd)


def skewed(mean: Any, sd: Any, skewness: Any) -> Law:
    skewness = as_number("skewness", skewness)
    if not 1e-3 <= abs(skewness) <= 100:
        raise InputError(
            f"skewness={skewness!r} must be from 0.001 to 100 in size; for 0, use 'normal'."
        )
    return _shifted_and_scaled(Gamma(skewness), mean, sd)


def uniform(lower: Any, upper: Any) -> Law:
    lower = as_number("lower", lower)
    upper = as_number("upper", upper, least=lower)
    return Law(
        lambda rng, n: rng.uniform(lower, upper, n),
        (lower + upper) / 2,
        (upper - lower) * (upper - lower) / 12,
    )


def lognormal(median: Any, sd_log: Any) -> Law:
    centre = math.log(as_number("median", median, above=0))
    sd = as_number("sd_log", sd_log, least=0)
    if sd > 10:
        raise InputError(f"sd_log={sd_log!r} must be at most 10; it is the SD of the logarithm.")
    mean = median * math.exp(sd * sd / 2)
    return Law(lambda rng, n: rng.lognormal(centre, sd, n), mean, mean * mean * math.expm1(sd * sd))


def poisson(mean: Any) -> Law:
    """Make a zero-truncated Poisson distribution, since an arm cannot be empty."""
    rate = as_number("mean", mean, least=0.1)
    if rate > 1e12:
        raise InputError(f"mean={mean!r} must be at most 1e12.")

    def draw(rng: Generator, n: int) -> Ints:
        values = rng.poisson(rate, n)
        while not values.all():
            values[values == 0] = rng.poisson(rate, n - np.count_nonzero(values))
        return values

    truncated = -rate / math.expm1(-rate)
    return Law(draw, truncated, truncated * (1 + rate - truncated))


def discrete(values: Any, weights: Any = None) -> Law:
    points = np.array([as_number("values", value) for value in as_list("values", values)])
    shares = as_weights([1] * len(points) if weights is None else weights)
    if len(shares) != len(points):
        raise InputError(
            f"there are {len(points)} values and {len(shares)} weights; give one weight per value."
        )
    moments = mixed_moments([constant(point) for point in points], shares)
    return Law(lambda rng, n: points[draw_classes(shares, rng, n)], *moments)


# Each distribution's builder, with its required and optional settings.
DISTRIBUTIONS: dict[str, tuple[Callable[..., Law], tuple[str, ...], tuple[str, ...]]] = {
    "normal": (normal, ("mean", "sd"), ()),
    "t": (student, ("mean", "sd", "df"), ()),
    "gamma": (skewed, ("mean", "sd", "skewness"), ()),
    "uniform": (uniform, ("lower", "upper"), ()),
    "lognormal": (lognormal, ("median", "sd_log"), ()),
    "poisson": (poisson, ("mean",), ()),
    "discrete": (discrete, ("values",), ("weights",)),
}


def as_law(value: Any) -> Law:
    """Convert a number, a table, a scipy distribution or a function of (rng, n) to a `Law`."""
    if isinstance(value, Law):
        return value
    if is_number(value):
        return constant(as_number("value", value))
    if isinstance(value, Mapping):
        check_choice("distribution", value.get("distribution"), DISTRIBUTIONS)
        build, required, optional = DISTRIBUTIONS[value["distribution"]]
        check_keys(value, ("distribution", *required, *optional), required)
        return build(**{key: item for key, item in value.items() if key != "distribution"})
    if hasattr(value, "rvs") and hasattr(value, "dist"):
        return Law(
            lambda rng, n: value.rvs(size=n, random_state=rng),
            float(value.mean()),
            float(value.var()),
        )
    if callable(value) and not hasattr(value, "rvs"):
        return Law(value)
    raise InputError(
        f"{value!r} cannot be used; give a number, a list with one entry per class, "
        'or a table such as {distribution = "normal", mean = 0, sd = 1}.'
    )


@dataclass(frozen=True)
class Quantity:
    """One law for all studies, or one for each class."""

    name: str
    laws: tuple[Law, ...]
    constants: Floats | None  # each class's value, if all are plain numbers

    def draw(self, rng: Generator, classes: Ints) -> Floats:
        if self.constants is not None:
            return self.constants[classes]
        if len(self.laws) == 1:
            return self.sample(self.laws[0], rng, len(classes))
        values = np.empty(len(classes))
        for number, law in enumerate(self.laws):
            members = classes == number
            values[members] = self.sample(law, rng, int(np.count_nonzero(members)))
        return values

    def sample(self, law: Law, rng: Generator, n: int) -> Floats:
        try:
            values = np.asarray(law.draw(rng, n), dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"'{self.name}' must be a function of (rng, n) that gives n numbers: {error}"
            ) from error
        if values.shape != (n,) or not np.isfinite(values).all():
            raise InputError(
                f"'{self.name}' was asked for {n} finite numbers and gave something else; correct "
                "it."
            )
        return values


def as_quantity(name: str, value: Any, classes: int) -> Quantity:
    with within(f"'{name}'"):
        if is_list(value) and len(value) != classes:
            raise InputError(
                f"a list gives one entry per class, and this has {len(value)} for {classes}; "
                "give as many 'weights', or put values to be compared under [grid]."
            )
        items = list(value) if is_list(value) else [value]
        laws = tuple(map(as_law, items))
    return Quantity(
        name,
        laws,
        np.full(classes, items, dtype=np.float64) if all(map(is_number, items)) else None,
    )


def draw_classes(weights: Floats, rng: Generator, n: int) -> Ints:
    return weights[:-1].cumsum().searchsorted(rng.random(n), side="right")


def mixed_moments(laws: Sequence[Law], weights: Floats) -> tuple[float, float]:
    """Compute the mean and variance of a mixture of distributions."""
    if len(laws) == 1:
        return laws[0].mean, laws[0].variance
    # Measured from the first mean, equal means give a variance of exactly 0, which an interval can
    # then cover.
    offsets = np.array([law.mean - laws[0].mean for law in laws])
    shift = weights @ offsets
    spread = weights @ (np.array([law.variance for law in laws]) + (offsets - shift) ** 2)
    return float(laws[0].mean + shift), float(spread)
