"""Each prior's density, written once for the lattices and the samplers.

Every family is one of five forms. The normal is a Student's t with infinite degrees of freedom, the
exponential is a gamma, and Dirichlet weights are the shares of independent gamma masses.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hetmix._runtime.compiling import helper, inlined
from hetmix.models.priors.prior import LOCATIONS, Prior

STUDENT, GAMMA, LOG_NORMAL, BETA, UNIFORM = range(5)


@inlined
def student_kernel(df: float, z: Any) -> tuple[Any, Any]:
    """Return the log-density of a standard t, without its constant, and its derivative."""
    if df == math.inf:
        return -0.5 * z * z, -z
    return -0.5 * (df + 1) * np.log1p(z * z / df), -(df + 1) * z / (df + z * z)


@helper
def log_kernel(
    form: float, shape: float, location: float, scale: float, value: Any, rest: Any
) -> tuple[Any, Any]:
    """Return a log-density without its constant, and its derivative. In Python it takes arrays.

    `rest` is 1 − value. Only the beta reads it, which thus keeps its precision near 1.
    """
    if form == STUDENT:
        height, slope = student_kernel(shape, (value - location) / scale)
        return height, slope / scale
    if form == GAMMA:
        return (shape - 1) * np.log(value) - scale * value, (shape - 1) / value - scale
    if form == LOG_NORMAL:
        z = (np.log(value) - location) / scale
        return -0.5 * z * z - np.log(value), -(z / scale + 1) / value
    if form == BETA:
        height = (shape - 1) * np.log(value) + (scale - 1) * np.log(rest)
        return height, (shape - 1) / value - (scale - 1) / rest
    return 0 * value, 0 * value


class Density(NamedTuple):
    """A prior in its form. scipy.stats would take longer to load than a fit takes."""

    form: int
    shape: float = 0.0  # a t's degrees of freedom; a gamma's shape; a beta's first shape
    location: float = 0.0
    scale: float = 1.0  # a gamma's rate; a beta's second shape
    lower: float = 0.0  # a t that begins at 0 is folded there
    upper: float = math.inf

    @property
    def log_constant(self) -> float:
        """This is what `log_kernel` leaves out."""
        if self.form == GAMMA:
            return self.shape * math.log(self.scale) - math.lgamma(self.shape)
        if self.form == BETA:
            return -float(special.betaln(self.shape, self.scale))
        if self.form == UNIFORM:
            return -math.log(self.upper - self.lower)
        if self.form == LOG_NORMAL:
            return -math.log(self.scale * math.sqrt(2 * math.pi))
        df = self.shape
        area = math.sqrt(2 * math.pi) if df == math.inf else df**0.5 * special.beta(df / 2, 0.5)
        return math.log(self._folds / (self.scale * area))

    def log_density(self, value: Any) -> Any:
        """The values must lie inside the prior's range."""
        height, _ = log_kernel(self.form, self.shape, self.location, self.scale, value, 1 - value)
        return height + self.log_constant

    def cdf(self, value: Any) -> Any:
        if self.form == GAMMA:
            return special.gammainc(self.shape, self.scale * value)
        if self.form == BETA:
            return special.betainc(self.shape, self.scale, value)
        if self.form == UNIFORM:
            return (value - self.lower) / (self.upper - self.lower)
        if self.form == LOG_NORMAL:
            with np.errstate(divide="ignore"):
                return special.ndtr((np.log(value) - self.location) / self.scale)
        z = (value - self.location) / self.scale
        share = special.ndtr(z) if self.shape == math.inf else special.stdtr(self.shape, z)
        return self._folds * share - (self._folds - 1)

    def quantile(self, share: Any) -> Any:
        if self.form == GAMMA:
            return special.gammaincinv(self.shape, share) / self.scale
        if self.form == BETA:
            return special.betaincinv(self.shape, self.scale, share)
        if self.form == UNIFORM:
            return self.lower + share * (self.upper - self.lower)
        if self.form == LOG_NORMAL:
            return np.exp(self.location + self.scale * special.ndtri(share))
        share = (share + (self._folds - 1)) / self._folds
        z = special.ndtri(share) if self.shape == math.inf else special.stdtrit(self.shape, share)
        return self.location + self.scale * z

    @property
    def _folds(self) -> int:
        return 2 if self.lower == 0 else 1


def density_of(prior: Prior) -> Density:
    """Give the density of a prior; of a Dirichlet, that of one of its gamma masses."""
    given = prior.parameters
    match prior.family:
        case "HalfCauchy":
            return Density(STUDENT, 1.0, scale=given["beta"])
        case "Exponential":
            return Density(GAMMA, 1.0, scale=given["lam"])
        case "Gamma":
            return Density(GAMMA, given["alpha"], scale=given["beta"])
        case "Dirichlet":
            return Density(GAMMA, given["a"])
        case "LogNormal":
            return Density(LOG_NORMAL, location=given["mu"], scale=given["sigma"])
        case "Beta":
            return Density(BETA, given["alpha"], scale=given["beta"], upper=1.0)
        case "Uniform":
            return Density(UNIFORM, lower=given["lower"], upper=given["upper"])
    lower = -math.inf if prior.family in LOCATIONS else 0.0
    return Density(STUDENT, given.get("nu", math.inf), given.get("mu", 0.0), given["sigma"], lower)
