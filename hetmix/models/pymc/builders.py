"""The public functions that build the plain PyMC models."""

from collections.abc import Mapping
from typing import Any

from hetmix.core.model_data import prepare
from hetmix.models.priors.prior import Prior
from hetmix.models.pymc.plain_sampling import plain
from hetmix.models.sampling.normal_effects import sampled_glmm
from hetmix.models.sampling.point_masses import sampled_mixture
from hetmix.studies.table import Studies


def build_glmm(
    studies: Studies,
    *,
    kernel: str,
    baseline: str = "random",
    effect: str = "varying",
    formula: str | None = None,
    measure: str | None = None,
    coding: str = "treatment",
    df: float | None = None,
    priors: Mapping[str, Prior | Any] | None = None,
) -> Any:
    """Build the model of `glmm` in plain PyMC, with each study's latent values as variables.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        baseline: For the two-arm kernels: "random" (normal, independent of the effects),
            "correlated" (with the effects), or "fixed" (each with its own vague prior).
        effect: "varying" or "common".
        formula: Covariates that act on the effect, like "a + b".
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM".
        coding: "treatment" puts a study's departure from the mean effect in the treated arm,
            "centred" half in each.
        df: Degrees of freedom, above 2, for Student-t effects. τ² is still their variance.
        priors: `Prior`s or PyMC distributions that replace the defaults, by name:
            "effect", "tau", "baseline",
            "baseline_sd", "correlation", "slopes".

    Returns:
        An unsampled `pm.Model`, to inspect, extend or pass to `pm.sample`.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("bibliotherapy")
        >>> model = hm.models.build_glmm(studies, kernel="binomial")
        >>> [variable.name for variable in model.free_RVs]
        ['effect', 'tau', 'effect_z', 'baseline', 'baseline_sd', 'study_baseline']

    References:
        Smith, Spiegelhalter & Thomas (1995).
    """
    data = prepare(studies, kernel, measure, formula)
    return plain(sampled_glmm(data, baseline, effect, coding, df, priors))


def build_mixture(
    studies: Studies,
    *,
    kernel: str,
    components: int,
    effect: str = "varying",
    formula: str | None = None,
    slopes: str = "common",
    measure: str | None = None,
    priors: Mapping[str, Prior | Any] | None = None,
) -> Any:
    """Build the model of `mixture` in plain PyMC, with each study's class summed out.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        components: The number of components.
        effect: "varying", or "common" for components that differ only in their baseline.
        formula: Covariates that act on the effect, like "a + b".
        slopes: "common" to all components, or "varying".
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM".
        priors: `Prior`s or PyMC distributions that replace the defaults, by name:
            "effect", "spread", "baseline",
            "weights", "slopes".

    Returns:
        An unsampled `pm.Model`, to inspect, extend or pass to `pm.sample`.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("bibliotherapy")
        >>> model = hm.models.build_mixture(studies, kernel="binomial", components=2)
        >>> [variable.name for variable in model.free_RVs]
        ['weight', 'centre', 'component_effect', 'component_baseline']

    References:
        Holling et al. (2022) for the likelihood.
    """
    data = prepare(studies, kernel, measure, formula)
    return plain(sampled_mixture(data, components, effect, slopes, priors))


def build_nonparametric(
    studies: Studies,
    *,
    kernel: str,
    effect: str = "varying",
    formula: str | None = None,
    measure: str | None = None,
    max_components: int = 20,
    priors: Mapping[str, Prior | Any] | None = None,
) -> Any:
    """Build the model of `nonparametric` in plain PyMC, with each study's class summed out.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        effect: "varying", or "common" for components that differ only in their baseline.
        formula: Covariates that act on the effect, like "a + b".
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM".
        max_components: The number of components, occupied or not; from 2 to 100.
        priors: `Prior`s or PyMC distributions that replace the defaults, by name:
            "effect", "spread", "baseline",
            "weights", "slopes".

    Returns:
        An unsampled `pm.Model`, to inspect, extend or pass to `pm.sample`.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("bibliotherapy")
        >>> model = hm.models.build_nonparametric(studies, kernel="binomial", max_components=10)
        >>> len(model.coords["component"])
        10

    References:
        Ishwaran & Zarepour (2002); Rousseau & Mengersen (2011).
    """
    data = prepare(studies, kernel, measure, formula)
    return plain(sampled_mixture(data, max_components, effect, "common", priors, sparse=True))
