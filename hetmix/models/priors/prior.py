"""Priors: how one is written, which families suit which parameter, and the defaults."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from hetmix._text.errors import InputError, check_choice

# PyMC's names for the families and their parameters.
PARAMETERS = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "HalfNormal": ("sigma",),
    "HalfStudentT": ("nu", "sigma"),
    "HalfCauchy": ("beta",),
    "Exponential": ("lam",),
    "LogNormal": ("mu", "sigma"),
    "Gamma": ("alpha", "beta"),
    "Uniform": ("lower", "upper"),
    "Beta": ("alpha", "beta"),
    "Dirichlet": ("a",),
}
LOCATIONS = ("Normal", "StudentT")
SCALES = (
    "HalfNormal",
    "HalfStudentT",
    "HalfCauchy",
    "Exponential",
    "LogNormal",
    "Gamma",
    "Uniform",
)
SUITABLE = {
    "effect": LOCATIONS,
    "spread": LOCATIONS,
    "baseline": LOCATIONS,
    "slopes": LOCATIONS,
    "tau": SCALES,
    "baseline_sd": SCALES,
    "correlation": ("Beta",),
    "slope": LOCATIONS,
    "not_significant": ("Beta",),
    "other_sign": ("Beta",),
    "weights": ("Dirichlet",),
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior, with PyMC's names for the family and its parameters: `Prior("HalfNormal",
    sigma=0.5)`.

    The families are Normal and StudentT for locations; HalfNormal, HalfStudentT, HalfCauchy,
    Exponential, LogNormal, Gamma and Uniform for standard deviations; Beta for (correlation + 1) /
    2 and for chances of publication; and Dirichlet, with one number `a`, for weights. `mu` and
    `lower` are 0 unless given.

    Args:
        family: PyMC's name for the distribution.
        parameters: Its parameters, by PyMC's names.

    Returns:
        A prior for the `priors` of any Bayesian model.

    Examples:
        >>> import hetmix as hm
        >>> hm.models.Prior("StudentT", nu=3, sigma=1)
        StudentT(nu=3, mu=0, sigma=1)
    """

    family: str
    _values: tuple[float, ...]

    def __init__(self, family: str, **parameters: float) -> None:
        check_choice("family", family, PARAMETERS)
        names = PARAMETERS[family]
        given = {name: 0.0 for name in ("mu", "lower") if name in names} | parameters
        if set(given) != set(names):
            raise InputError(
                f"A {family} prior takes {', '.join(names)}; got "
                f"{', '.join(parameters) or 'nothing'}."
            )
        for name, value in given.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(
                    f"The {family} prior's {name}={value!r} must be one finite number."
                )
            if name not in ("mu", "lower") and value <= 0:
                raise InputError(f"The {family} prior's {name}={value!r} must be above 0.")
        if family == "Uniform" and not 0 <= given["lower"] < given["upper"]:
            raise InputError(
                "A Uniform prior is for a standard deviation; give 0 <= lower < upper."
            )
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "_values", tuple(float(given[name]) for name in names))

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name."""
        return dict(zip(PARAMETERS[self.family], self._values, strict=True))

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        return f"{self.family}({listed})"


def default_priors(baseline: float, unit: float) -> dict[str, Prior]:
    """The defaults, given the studies' mean control predictor and the unit of the effects (1 for
    log ratios).
    """
    return {
        "effect": Prior("Normal", sigma=2.5 * unit),
        "tau": Prior("HalfNormal", sigma=0.5 * unit),
        "spread": Prior("Normal", sigma=unit),
        "baseline": Prior("Normal", mu=baseline, sigma=2.5),
        "baseline_sd": Prior("HalfNormal", sigma=1.5),
        "correlation": Prior("Beta", alpha=2, beta=2),
        "slopes": Prior("Normal", sigma=unit),
        "weights": Prior("Dirichlet", a=1),
    }


def check_priors(given: Any, used: list[str]) -> Mapping[str, Prior]:
    """The user's priors, if each belongs to a parameter of the model and suits it."""
    if given is None:
        return {}
    example = "{'effect': hetmix.models.Prior('Normal', mu=0, sigma=1)}"
    if not isinstance(given, Mapping):
        raise InputError(f"Give the priors as a dict, like {example}.")
    for name, prior in given.items():
        if name not in used:
            raise InputError(
                f"This model has no prior {name!r}; choose from {', '.join(map(repr, used))}."
            )
        if not isinstance(prior, Prior):
            raise InputError(f"The prior for {name!r} must be a Prior, as in {example}.")
        if prior.family not in SUITABLE[name]:
            raise InputError(
                f"A {prior.family} prior does not suit {name!r}; choose from "
                f"{', '.join(SUITABLE[name])}."
            )
    return given
