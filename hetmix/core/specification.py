"""What a model is: one specification for both schools, with its validator and its name."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from hetmix._text.errors import InputError, check_choice, check_whole
from hetmix.core.kernels import Kernel

MOST_NODES = 100
MOST_COMPONENTS = {"likelihood": 50, "bayesian": 100}

ESTIMATORS = {
    "crude": "Crude",
    "mantel_haenszel": "Mantel-Haenszel",
    "peto": "Peto",
    "inverse_variance": "Inverse variance",
    "meta_regression": "Meta-regression",
    "selection_model": "Selection model",
    "trim_and_fill": "Trim-and-fill",
    "pet_peese": "PET-PEESE",
}
METHODS = {
    "common": "common effect",
    "DL": "DerSimonian-Laird",
    "PM": "Paule-Mandel",
    "ML": "ML",
    "REML": "REML",
}
# The first word of a name, by school and mixing distribution.
FAMILIES = {
    ("likelihood", "normal"): "GLMM",
    ("likelihood", "beta"): "Beta-binomial",
    ("likelihood", "gamma"): "Gamma-Poisson",
    ("likelihood", "discrete"): "Mixture",
    ("likelihood", "nonparametric"): "NPMLE",
    ("bayesian", "normal"): "Bayesian GLMM",
    ("bayesian", "t"): "Bayesian GLMM",
    ("bayesian", "discrete"): "Bayesian mixture",
    ("bayesian", "nonparametric"): "Bayesian nonparametric",
    ("bayesian", "shapes"): "Bayesian shape average",
    ("bayesian", "biases"): "Bayesian bias average",
}


@dataclass(frozen=True, kw_only=True)
class Specification:
    """Which model a fit is: kernel × mixing distribution × way of inference.

    Programs should tell fits apart by this, and not by their names. An option that has no bearing
    on a model holds its default.

    Attributes:
        school: "likelihood", "bayesian", or "classical" for the pooled and two-stage estimators.
        mixing: The distribution of the latent values over studies: "point", "normal", "t", "beta",
            "gamma", "discrete" (a fixed number of components), "nonparametric", "shapes" for an
            average over several, or "biases" for normal effects averaged over accounts of bias.
        kernel: The name of the density of one study; None for a pooled table.
        effect: "varying", or "common" where τ² is fixed at 0.
        components: Of a discrete mixture; of a Bayesian nonparametric one, the most it may use.
        baseline: Of a two-arm GLMM: "random", "correlated" or "fixed". Of a shape average,
            "correlated" if the effect may go with the pooled risk. Else None.
        coding: "treatment" (0/1) or "centred" (±½).
        formula: The covariates that act on the effect, or None.
        slopes: Whether the formula's slopes are "common" to all components or "varying".
        level: Whether a "study" or an "arm" belongs to one component.
        penalty: The SD of the penalty on a mixture's effects, or None.
        df: The degrees of freedom of t effects, or None.
        quadrature: A fixed number of nodes for each random effect, or None.
        estimator: Of a classical fit, the name of the function that made it.
        method: Of an inverse-variance fit, how τ² was estimated.
        scaled: Whether an inverse-variance fit estimates the scale of its residuals.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.npmle(hm.datasets.load("lidocaine"), kernel="profile")
        >>> fit.specification.school, fit.specification.mixing
        ('likelihood', 'nonparametric')
    """

    school: str = "classical"
    mixing: str = "point"
    kernel: str | None = None
    effect: str = "varying"
    components: int | None = None
    baseline: str | None = None
    coding: str = "treatment"
    formula: str | None = None
    slopes: str = "common"
    level: str = "study"
    penalty: float | None = None
    df: float | None = None
    quadrature: int | None = None
    estimator: str | None = None
    method: str | None = None
    scaled: bool = False

    @property
    def is_mixture(self) -> bool:
        """Whether the mixing distribution is a set of points with weights."""
        return self.mixing in ("discrete", "nonparametric")

    @property
    def varies(self) -> bool:
        """Whether the model lets the effect differ between studies."""
        return self.effect == "varying" and self.components != 1


def control_share(model: Specification) -> float:
    """The control arm's share of an effect's departure from the mean."""
    return 0.5 if model.coding == "centred" else 0.0


def basis_of(model: Specification, kernel: Kernel) -> str:
    """What the likelihood describes. Criteria compare only within a basis."""
    return "fixed baselines" if model.baseline == "fixed" else kernel.basis


def specify(kernel: Kernel, terms: int = 1, **options: Any) -> Specification:
    """Check a model's options, and put those that have no bearing on it back to their defaults.

    `terms` counts the formula's terms, the intercept among them.
    """
    model = Specification(kernel=kernel.name, **options)
    check_choice("effect", model.effect, ("varying", "common"))
    if model.is_mixture:
        return _checked_mixture(model, kernel, terms)
    return _checked_glmm(model, kernel) if model.mixing in ("normal", "t") else model


def _checked_glmm(model: Specification, kernel: Kernel) -> Specification:
    check_choice("baseline", model.baseline, ("random", "fixed", "correlated"))
    check_choice("coding", model.coding, ("treatment", "centred"))
    if model.baseline == "correlated" and not kernel.paired:
        raise InputError(
            f"The {kernel.name} kernel has no baseline to correlate; use 'poisson' or 'binomial' "
            "on two arms."
        )
    if model.baseline == "correlated" and not model.varies:
        raise InputError(
            "A common effect cannot be correlated with the baseline; use baseline='random', or "
            "effect='varying'."
        )
    nodes = model.quadrature
    if nodes is not None:
        nodes = check_whole("quadrature", nodes, 1, MOST_NODES)
    baseline = model.baseline if kernel.paired else None
    has_integral = (model.varies or baseline == "random") and not kernel.quadratic
    return replace(
        model,
        baseline=baseline,
        coding=model.coding if kernel.paired and model.varies else "treatment",
        quadrature=nodes if has_integral else None,
        df=_checked_df(model) if model.mixing == "t" else None,
    )


def _checked_df(model: Specification) -> float:
    if not model.varies:
        raise InputError("df describes how effects vary; use it with effect='varying'.")
    if not (isinstance(model.df, Real) and 2 < float(model.df) <= 1e6):
        raise InputError(
            f"df={model.df!r} must be a number above 2, so that τ² exists; use 4, or None for "
            "normal effects."
        )
    return float(model.df)


def _checked_mixture(model: Specification, kernel: Kernel, terms: int) -> Specification:
    check_choice("slopes", model.slopes, ("common", "varying"))
    if isinstance(model.level, Real):
        raise InputError(
            f"Here level is 'study' or 'arm'; for an interval, call confint(level={model.level}) "
            "on the fit."
        )
    check_choice("level", model.level, ("study", "arm"))
    if model.level == "arm" and not kernel.paired:
        raise InputError(
            f"The {kernel.name} kernel has no separate arms; for level='arm' choose 'poisson' or "
            "'binomial' on two arms."
        )
    if model.slopes == "varying" and (model.effect == "common" or terms == 1):
        raise InputError("slopes='varying' needs a formula with a covariate, and effect='varying'.")
    penalty = model.penalty
    if penalty is not None and (
        isinstance(penalty, bool) or not isinstance(penalty, Real) or not 0 < penalty < math.inf
    ):
        raise InputError(
            f"penalty={penalty!r} must be a positive standard deviation, such as 1, or None."
        )
    most = MOST_COMPONENTS[model.school]
    components = None
    if model.mixing == "discrete":
        components = check_whole("components", model.components, 1, most)
    elif model.school == "bayesian":
        components = check_whole("max_components", model.components, 2, most)
    # A common effect leaves nothing to penalise.
    penalty = None if penalty is None or model.effect == "common" else float(penalty)
    return replace(model, components=components, penalty=penalty)


def specification_notes(model: Specification, kernel: Kernel) -> list[str]:
    """What follows from a mixture's options alone, in either school."""
    if (
        model.is_mixture
        and model.components != 1
        and model.effect == "common"
        and not kernel.paired
    ):
        return [
            f"The {kernel.name} kernel has no baseline, so with a common effect nothing can differ "
            "between components: this is the fit with one point."
        ]
    return []


def name_of(model: Specification) -> str:
    """The name under which a fit of this model is shown and saved."""
    name = ", ".join(name_parts(model).values())
    return name if model.formula is None else f"{name} ~ {model.formula}"


def name_parts(model: Specification) -> dict[str, str]:
    """The parts of a name, by what they state, so that a table can omit what its heading says."""
    if model.estimator is not None:
        return _classical_parts(model)
    parts = {"family": FAMILIES[model.school, model.mixing]}
    if model.mixing in ("beta", "gamma"):
        return parts
    parts["kernel"] = str(model.kernel)
    if model.baseline:
        parts["baseline"] = f"{model.baseline} baseline"
    if model.mixing == "discrete":
        parts["components"] = f"S = {model.components}"
    if model.components != 1 and model.mixing not in ("shapes", "biases"):
        parts["effect"] = f"t({model.df:g}) effect" if model.df else f"{model.effect} effect"
    if model.coding == "centred":
        parts["coding"] = "±½ coding"
    if model.quadrature:
        parts["quadrature"] = "Laplace" if model.quadrature == 1 else f"{model.quadrature} nodes"
    if model.slopes == "varying":
        parts["slopes"] = "varying slopes"
    if model.level == "arm":
        parts["level"] = "arm level"
    if model.penalty is not None:
        parts["penalty"] = "stabilised"
    return parts


def _classical_parts(model: Specification) -> dict[str, str]:
    parts = {"family": ESTIMATORS[str(model.estimator)]}
    if model.estimator in ("inverse_variance", "selection_model", "trim_and_fill"):
        parts["method"] = METHODS[str(model.method)]
    if model.scaled:
        regression = model.estimator == "meta_regression"
        parts["scale"] = "estimated scale" if regression else "Hartung-Knapp"
    return parts
