"""Predictive checks, and how much τ² owes to its prior."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError, check_choice, check_whole
from hetmix.core.two_stage import log_ratios
from hetmix.models.averaging.summed_fit import SummedFit
from hetmix.models.fit import BayesianFit
from hetmix.models.posterior import posterior
from hetmix.models.priors.prior import Prior, check_priors
from hetmix.models.priors.pymc_priors import check_any_priors, is_distribution
from hetmix.models.round_trip.pymc_fit import PymcFit
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.table import Studies, arms


def predictive_check(
    fit: BayesianFit, *, source: str = "posterior", replicates: int = 1000, seed: int = 0
) -> pd.DataFrame:
    """Compare the data with replicates from the model, in which every study gets a new effect.

    Args:
        fit: A Bayesian fit.
        source: Whether the parameters come from the "posterior" or the "prior".
        replicates: The number of replicated data sets.
        seed: The seed of the replicates.

    Returns:
        A row per statistic: the `observed` value; the `lower` (2.5%), `median` and `upper` (97.5%)
        replicates; and `p_value`, the share of replicates above the observed value, with ties
        counted as half. A value near 0 or 1 marks something that the model fails to reproduce.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.models.glmm(hm.datasets.load("lidocaine"), kernel="binomial")
        >>> float(hm.models.predictive_check(fit, replicates=50).loc["events, treated", "observed"])
        37.0

    References:
        Gelman, Meng & Stern (1996).
    """
    _require_bayesian(fit)
    check_choice("source", source, ("posterior", "prior"))
    count = check_whole("replicates", replicates, 1)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    sampled = fit._sampled
    posterior_draws = fit._draws.flat
    if source == "prior":
        predictors = (sampled.predictors(theta, rng) for theta in sampled.prior_draws(count, rng))
    else:
        chosen = rng.integers(len(posterior_draws), size=count)
        predictors = (sampled.replicate(posterior_draws[draw], rng) for draw in chosen)
    replicated = pd.DataFrame(
        [statistics(sampled.simulate(pair, rng), fit.measure) for pair in predictors]
    )
    observed = pd.Series(statistics(fit.studies.subset(sampled.ordered.order), fit.measure))
    limits = replicated.quantile([0.025, 0.5, 0.975]).set_axis(["lower", "median", "upper"]).T
    p_value = (replicated > observed).mean() + (replicated == observed).mean() / 2
    return pd.concat([observed.rename("observed"), limits, p_value.rename("p_value")], axis=1)


def statistics(studies: Studies, measure: str | None) -> dict[str, float]:
    values = {}
    if studies.kind in ONE_ARM:
        values = {
            "zero-event studies": float((studies.events == 0).sum()),
            "events": float(studies.events.sum()),
        }
    if studies.kind in TWO_ARMS:
        y_treat, n_treat, y_control, n_control = arms(studies)
        values = {
            "zero-event arms": float((y_treat == 0).sum() + (y_control == 0).sum()),
            "double-zero studies": float((y_treat + y_control == 0).sum()),
            "events, treated": float(y_treat.sum()),
            "events, control": float(y_control.sum()),
        }
        if measure == "RR":
            # A Poisson replicate can exceed its arm's size, so the sizes count as exposures.
            studies = Studies.from_person_time(y_treat, n_treat, y_control, n_control)
    estimate, variance, _, _ = log_ratios(studies, measure)
    return values | {
        "smallest estimate": float(estimate.min()),
        "largest estimate": float(estimate.max()),
        "Cochran's Q": float(
            ((estimate - np.average(estimate, weights=1 / variance)) ** 2 / variance).sum()
        ),
    }


@watched("Trying other priors")
def prior_sensitivity(
    fit: BayesianFit | SummedFit, *, priors: Iterable[Prior] | None = None
) -> pd.DataFrame:
    """Fit again under other priors for the heterogeneity: "tau", or in a mixture "spread".

    Args:
        fit: A Bayesian fit with a varying effect.
        priors: The priors to try. By default, half-normals of scale 0.25, 0.5, 1 and 2 for "tau",
            and normals of SD 0.25, 0.5, 1 and 2 for "spread".

    Returns:
        A row per prior, the fit's own first: `tau2` and `effect`, each with its 95% limits, the
        limits of the prediction interval, and `converged`.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.models.shape_average(hm.datasets.load("lidocaine"), kernel="hypergeometric")
        >>> hm.models.prior_sensitivity(fit)["tau2"].iloc[1:].is_monotonic_increasing
        True

    References:
        Röver et al. (2021).
    """
    if not isinstance(fit, SummedFit):
        _require_bayesian(fit)
    if not fit.priors:
        raise InputError(
            "The Cochrane prior has no separate prior for τ to replace; fit again without it, and "
            "compare the two."
        )
    name = next((name for name in ("tau", "spread") if name in fit.priors), None)
    if name is None:
        raise InputError(
            f"'{fit.name}' has no heterogeneity of effects, and so no prior for τ²; use a varying "
            "effect."
        )
    if priors is None:
        family = "HalfNormal" if name == "tau" else "Normal"
        unit = fit._tau_unit if isinstance(fit, SummedFit) else fit._sampled.ordered.unit
        priors = [Prior(family, sigma=scale * unit) for scale in (0.25, 0.5, 1, 2)]
    check: Any = check_priors if isinstance(fit, SummedFit) else check_any_priors
    listed = priors if isinstance(priors, Iterable) and not is_distribution(priors) else [priors]
    others = [check({name: prior}, [name])[name] for prior in listed]
    rows: dict[str, dict[str, float]] = {}
    for prior in dict.fromkeys([fit.priors[name], *others]):
        other = _under(fit, name, prior) if rows else fit
        limits = other._intervals(0.95)
        row = {}
        for quantity in ("tau2", "effect", "prediction"):
            if quantity != "prediction":
                row[quantity] = getattr(other, quantity)
            row[f"{quantity}_lower"] = limits[quantity].lower
            row[f"{quantity}_upper"] = limits[quantity].upper
        rows[repr(prior)] = row | {"converged": other.converged}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)


def _under(fit: BayesianFit | SummedFit, name: str, prior: Prior) -> BayesianFit | SummedFit:
    if isinstance(fit, SummedFit):
        return fit._with_priors(**{name: prior})
    return posterior(fit._sampled.with_prior(name, prior), fit._run)


def _require_bayesian(fit: object) -> None:
    if isinstance(fit, PymcFit):
        raise InputError(
            f"hetmix cannot simulate or change '{fit.name}'; use pm.sample_posterior_predictive, "
            "or sample your model again under other priors."
        )
    if not isinstance(fit, BayesianFit):
        raise InputError(
            f"Expected a sampled Bayesian fit, not {type(fit).__name__}; make one with "
            "hetmix.models.glmm."
        )
