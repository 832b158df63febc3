"""The public functions that sample the models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hetmix._runtime.progress import watched
from hetmix._text.errors import check_choice
from hetmix.core.model_data import prepare
from hetmix.models.fit import BayesianFit
from hetmix.models.posterior import posterior
from hetmix.models.priors.prior import Prior
from hetmix.models.sampling.normal_effects import sampled_glmm
from hetmix.models.sampling.point_masses import sampled_mixture
from hetmix.models.sampling.runs import check_run
from hetmix.studies.table import Studies

SAMPLERS = ("auto", "nuts", "gibbs", "pymc")


@watched("Fitting the Bayesian GLMM")
def glmm(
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
    sampler: str = "auto",
    seed: int | None = 0,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    target_accept: float = 0.8,
    progress: bool | None = None,
) -> BayesianFit:
    """Sample the posterior of a normal random-effects model.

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
        priors: `Prior`s that replace the defaults, by name: "effect", "tau", "baseline",
            "baseline_sd", "correlation", "slopes".
        sampler: "auto" or "nuts" for the fast route. "pymc" runs `pm.sample` on the model of
            `build_glmm`, and takes any PyMC distribution as a prior.
        seed: The same seed gives the same draws; None takes a fresh one.
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain.
        chains: The number of chains.
        target_accept: NUTS's acceptance rate. Nearer 1 is slower and diverges less.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.

    Returns:
        A `BayesianFit`. `effect` and `tau2` are posterior medians, and `idata` holds the draws.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("respiratory")
        >>> fit = hm.models.glmm(studies, kernel="profile", draws=500, chains=2, seed=1)
        >>> fit.prob_negative > 0.99
        True
        >>> list(fit.confint().index)
        ['effect', 'tau2', 'prediction']

    References:
        Smith, Spiegelhalter & Thomas (1995); Röver et al. (2021) on priors for τ.
    """
    data = prepare(studies, kernel, measure, formula)
    sampled = sampled_glmm(data, baseline, effect, coding, df, priors)
    check_choice("sampler", sampler, ("auto", "nuts", "pymc"))
    run = check_run(seed, draws, tune, chains, target_accept, progress)
    return posterior(sampled, replace(run, sampler=sampler))


@watched("Fitting the Bayesian mixture")
def mixture(
    studies: Studies,
    *,
    kernel: str,
    components: int,
    effect: str = "varying",
    formula: str | None = None,
    slopes: str = "common",
    measure: str | None = None,
    priors: Mapping[str, Prior | Any] | None = None,
    sampler: str = "auto",
    seed: int | None = 0,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float = 0.95,
    progress: bool | None = None,
) -> BayesianFit:
    """Sample the posterior of a finite mixture, in which a study's two arms share a component.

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
        priors: `Prior`s that replace the defaults, by name: "effect", "spread", "baseline",
            "weights", "slopes".
        sampler: "nuts", "gibbs" (tempered, so that it crosses between modes), or "auto": NUTS, and
            then Gibbs if the checks fail. "pymc" runs `pm.sample` on the model of `build_mixture`,
            and takes any PyMC distribution as a prior.
        seed: The same seed gives the same draws; None takes a fresh one.
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain.
        chains: The number of chains.
        target_accept: NUTS's acceptance rate. Nearer 1 is slower and diverges less.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.

    Returns:
        A `BayesianFit`. `effect` and `tau2` are posterior medians; `support` and `membership`
        describe the components after relabelling.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("respiratory")
        >>> fit = hm.models.mixture(studies, kernel="profile", components=2, draws=500, seed=1)
        >>> fit.prob_negative > 0.95
        True
        >>> fit.membership.shape
        (22, 2)

    References:
        Stephens (2000) for the relabelling; Syed et al. (2022) for the tempering.
    """
    data = prepare(studies, kernel, measure, formula)
    sampled = sampled_mixture(data, components, effect, slopes, priors)
    check_choice("sampler", sampler, SAMPLERS)
    run = check_run(seed, draws, tune, chains, target_accept, progress)
    return posterior(sampled, replace(run, sampler=sampler))


@watched("Fitting the Bayesian mixture")
def nonparametric(
    studies: Studies,
    *,
    kernel: str,
    effect: str = "varying",
    formula: str | None = None,
    measure: str | None = None,
    max_components: int = 20,
    priors: Mapping[str, Prior | Any] | None = None,
    sampler: str = "gibbs",
    seed: int | None = 0,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float = 0.95,
    progress: bool | None = None,
) -> BayesianFit:
    """Sample the counterpart of the NPMLE: a mixture whose prior empties the spare components.

    The weights are Dirichlet(1 / max_components), which approaches a Dirichlet process of
    concentration 1.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        effect: "varying", or "common" for components that differ only in their baseline.
        formula: Covariates that act on the effect, like "a + b".
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM".
        max_components: The number of components, occupied or not; from 2 to 100.
        priors: `Prior`s that replace the defaults, by name: "effect", "spread", "baseline",
            "weights", "slopes".
        sampler: "gibbs", "nuts", "auto" or "pymc", as for `mixture`. NUTS mixes poorly on this
            model, by either route.
        seed: The same seed gives the same draws; None takes a fresh one.
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain.
        chains: The number of chains.
        target_accept: NUTS's acceptance rate. Nearer 1 is slower and diverges less.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.

    Returns:
        A `BayesianFit`. Its `occupied` is the posterior of the number of components in use, and
        `components` is the mode of that.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("cholesterol")
        >>> fit = hm.models.nonparametric(studies, kernel="profile", draws=200, chains=2, seed=1)
        >>> fit.components > 1
        True

    References:
        Ishwaran & Zarepour (2002); Rousseau & Mengersen (2011).
    """
    data = prepare(studies, kernel, measure, formula)
    sampled = sampled_mixture(data, max_components, effect, "common", priors, sparse=True)
    check_choice("sampler", sampler, SAMPLERS)
    run = check_run(seed, draws, tune, chains, target_accept, progress)
    return posterior(sampled, replace(run, sampler=sampler))
