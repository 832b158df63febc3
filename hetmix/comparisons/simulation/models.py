"""The models of a design: the built-in fits that TOML can name, and the user's own estimators."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hetmix import mle
from hetmix._text.errors import InputError, check_choice, check_whole
from hetmix.comparisons.simulation.settings import (
    as_flag,
    as_list,
    as_table,
    check_keys,
    check_unique,
    is_list,
    within,
)
from hetmix.core.fit import Fit
from hetmix.core.kernels import KERNELS
from hetmix.core.wald import wald_limits
from hetmix.mle.classical.risk_ratio import profile_ratio, profile_variance
from hetmix.mle.mixtures.fitting import chosen_mixture
from hetmix.models import bias_average, shape_average
from hetmix.models.averaging.shape_average import headline
from hetmix.studies.kinds import TWO_ARMS
from hetmix.studies.measures import OF_EVENTS
from hetmix.studies.table import Studies, arms

CORRECTION = ("correction", "correction_rule")
# Each fit's required options, and its optional ones. A design can reach no function but these.
FITS = {
    "mixture": (
        ("kernel", "components"),
        ("effect", "penalty", "formula", "slopes", "level", "measure"),
    ),
    "npmle": (("kernel",), ("effect", "penalty", "formula", "measure")),
    "mixture_path": (("kernel",), ("criterion", "effect", "penalty", "formula", "measure")),
    "glmm": (("kernel",), ("baseline", "effect", "quadrature", "coding", "formula", "measure")),
    "inverse_variance": ((), ("method", "hartung_knapp", "formula", "measure", *CORRECTION)),
    "meta_regression": (("formula",), ("scale", "measure", *CORRECTION)),
    "control_risk_regression": ((), ("measure",)),
    "publication_bias": ((), ("test", "formula", "measure")),
    "selection_model": ((), ("method", "steps", "direction", "weights", "formula", "measure")),
    "trim_and_fill": ((), ("method", "estimator", "side", "measure")),
    "pet_peese": ((), ("direction", "measure")),
    "mantel_haenszel": ((), ("measure",)),
    "beta_binomial": ((), ("formula",)),
    "gamma_poisson": ((), ("formula",)),
    "peto": ((), ()),
    "crude": ((), ("measure",)),
    "profile_ratio": ((), ()),
    "shape_average": (("kernel",), ("measure", "baseline", "prior")),
    "headline": ((), ("measure", "prior")),
    "bias_average": ((), ("measure",)),
}
# The kinds of studies, for fits that have no kernel to say so and do not take every kind.
ONLY_FOR = {
    "mantel_haenszel": TWO_ARMS,
    "crude": TWO_ARMS,
    "control_risk_regression": TWO_ARMS,
    "profile_ratio": TWO_ARMS,
    "peto": ("counts",),
    "beta_binomial": ("counts", "proportions"),
    "gamma_poisson": ("rates",),
}
OWN_MEASURE = {"peto": "OR", "beta_binomial": "OR", "profile_ratio": "RR"}
COMMON = ("name", "fit", "intervals", "support")


@dataclass(frozen=True)
class Model:
    name: str
    fit: str | Callable[..., Any]
    options: Mapping[str, Any]
    measure: str | None  # None if it follows the condition
    intervals: bool = False
    support: bool = False
    wants_rng: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "fit": self.fit,
            **self.options,
            "intervals": self.intervals,
            "support": self.support,
        }

    def arguments(self, measure: str | None) -> dict[str, Any]:
        """Return the fit's options, with the condition's measure if the fit takes one."""
        if callable(self.fit) or self.measure is not None or measure not in OF_EVENTS:
            return dict(self.options)
        if "measure" not in FITS[self.fit][1]:
            return dict(self.options)
        return {**self.options, "measure": measure}

    def function(self, level: float) -> Callable[..., Any]:
        if callable(self.fit):
            return self.fit
        if self.fit == "profile_ratio":
            return lambda studies: profile_estimate(studies, level if self.intervals else None)
        own: dict[str, Callable[..., Any]] = {
            "shape_average": shape_average,
            "bias_average": bias_average,
            "headline": headline,
            "mixture_path": mixture_on_path,
            "publication_bias": partial(bias_test, level=level),
        }
        return own.get(self.fit) or getattr(mle, self.fit)


def mixture_on_path(studies: Studies, criterion: str = "BIC", **options: Any) -> Fit:
    """Fit the mixture whose number of components the criterion chooses."""
    check_choice("criterion", criterion, ("AIC", "BIC"))
    return chosen_mixture(studies, criterion.lower(), **options)


def bias_test(studies: Studies, level: float, **options: Any) -> dict[str, float]:
    """Test for small-study effects. The estimate of the effect is the regression's intercept."""
    test = mle.publication_bias(studies, **options)
    intercept = test.coefficients.iloc[0]
    return {
        "effect": intercept["estimate"],
        "tau2": 0.0,
        "se": intercept["se"],
        "slope": test.slope,
        "p_value": test.p_value,
        "rejected": float(test.p_value < 1 - level),
    }


def profile_estimate(studies: Studies, level: float | None) -> dict[str, float]:
    """Estimate a common risk ratio by profile likelihood (Böhning 2006, equation 19)."""
    if studies.kind not in TWO_ARMS:
        raise InputError("The profile estimator needs counts, not estimates; use inverse_variance.")
    columns = arms(studies)
    ratio = float(profile_ratio(*columns))
    if math.isnan(ratio):
        raise InputError("No study has an event, so the data say nothing about the RR.")
    with np.errstate(divide="ignore"):
        effect = float(np.log(ratio))
    se = math.sqrt(profile_variance(*columns, ratio)) if math.isfinite(effect) else math.inf
    estimate = {"effect": effect, "tau2": 0.0, "se": se}
    if level is not None:
        estimate["effect_lower"], estimate["effect_upper"] = map(
            float, wald_limits(effect, se, level)
        )
    return estimate


def as_models(
    entries: Any, estimators: Mapping[str, Callable[..., Any]] | None
) -> tuple[Model, ...]:
    if not is_list(entries):
        raise InputError("'models' must be a list of tables; in TOML, head each with [[models]].")
    if estimators is not None and not (
        isinstance(estimators, Mapping) and all(map(callable, estimators.values()))
    ):
        raise InputError("Give estimators as a dictionary from names to functions of the studies.")
    own = [{"name": name, "fit": function} for name, function in (estimators or {}).items()]
    models: list[Model] = []
    for number, entry in enumerate([*entries, *own], 1):
        with within(f"Model {number}"):
            models += _expanded(as_table("models", entry))
    if not models:
        raise InputError(
            "The design has nothing to fit; add a [[models]] table, or pass estimators."
        )
    check_unique("models", [model.name for model in models])
    return tuple(models)


def _expanded(entry: Mapping[str, Any]) -> list[Model]:
    """Make one model of an entry, or one for each number in its list of components."""
    fit: Any = entry.get("fit")
    intervals, support = (as_flag(key, entry.get(key, False)) for key in ("intervals", "support"))
    if callable(fit):
        check_keys(entry, COMMON)
        name = str(entry.get("name", getattr(fit, "__name__", "estimator")))
        return [Model(name, fit, {}, None, intervals, support, _wants_rng(fit))]
    check_choice("fit", fit, FITS)
    required, optional = FITS[fit]
    check_keys(entry, (*COMMON, *required, *optional), required)
    if support and fit not in ("mixture", "mixture_path", "npmle"):
        raise InputError("only mixtures and the NPMLE have a support to record; remove 'support'.")
    if intervals and fit == "publication_bias":
        raise InputError("a test of publication bias has no intervals; remove 'intervals'.")
    options = {
        key: value for key, value in entry.items() if key not in COMMON and value is not None
    }
    variants = [options]
    several = is_list(options.get("components"))
    if fit == "mixture":
        sizes = as_list("components", entry["components"]) if several else [entry["components"]]
        variants = [{**options, "components": check_whole("components", size, 1)} for size in sizes]
    measure = _measure(fit, options)
    return [
        Model(_name(entry, variant, several), fit, variant, measure, intervals, support)
        for variant in variants
    ]


def _measure(fit: str, options: Mapping[str, Any]) -> str | None:
    if "kernel" in FITS[fit][0]:
        check_choice("kernel", options.get("kernel"), KERNELS)
    if "measure" in options:
        check_choice("measure", options["measure"], ("RR", "OR"))
        return options["measure"]
    return KERNELS[options["kernel"]].measure if "kernel" in options else OWN_MEASURE.get(fit)


def _name(entry: Mapping[str, Any], options: Mapping[str, Any], several: bool) -> str:
    size = f"S={options['components']}" if "components" in options else ""
    if "name" in entry:
        return f"{entry['name']} {size}" if several else str(entry["name"])
    bare = ("effect", "method", "measure")
    rest = [
        str(v) if key in bare else f"{key}={v}"
        for key, v in options.items()
        if key not in ("kernel", "components")
    ]
    return " ".join(filter(None, (options.get("kernel"), size or entry["fit"], *rest)))


def _wants_rng(function: Callable[..., Any]) -> bool:
    try:
        return "rng" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
