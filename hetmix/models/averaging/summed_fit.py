"""What the fits whose posterior is a sum on a lattice have in common."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from operator import itemgetter
from typing import Any, Self

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.words import listing
from hetmix.core.distributions import DistributionDraws, MixingDistribution, quantile_near
from hetmix.core.fit import Fit, Interval
from hetmix.core.model_data import ModelData
from hetmix.core.specification import Specification, name_of
from hetmix.models.averaging import each_study
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.averaging.posterior import Marginal, Posterior
from hetmix.models.priors.notes import conflict_notes, information_notes
from hetmix.models.priors.prior import Prior
from hetmix.studies.measures import scale_for


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SummedFit(Fit):
    """`effect` and `tau2` are posterior medians."""

    _data: ModelData
    _likelihood: Likelihood
    _posterior: Posterior
    _priors: Mapping[str, Prior]

    @classmethod
    def _of(
        cls,
        model: Specification,
        data: ModelData,
        posterior: Posterior,
        priors: Mapping[str, Prior],
        notes: list[str],
        **own: Any,
    ) -> Self:
        effect = posterior.mean_at().quantile(0.5)
        tau = float(posterior.tau_quantile(0.5))
        unsettled = "The sum over the posterior did not settle; do not rely on these numbers."
        # An intercept has no prior of its own, and nor has any part of a joint prior.
        medians = {"tau": tau} if model.formula else {"effect": effect, "tau": tau}
        return cls(
            name=name_of(model),
            specification=model,
            measure=data.measure,
            effect=effect,
            tau2=tau**2,
            kernel=data.kernel.name,
            formula=model.formula,
            converged=posterior.settled,
            notes=(
                *([] if posterior.settled else [unsettled]),
                *data.notes,
                *information_notes(data, varies=True),
                *conflict_notes(priors, medians if priors else {}),
                *notes,
            ),
            _left_out=data.left_out,
            _data=data,
            _posterior=posterior,
            _priors=priors,
            **own,
        )

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors by name, defaults included. A joint prior has none."""
        return dict(self._priors)

    @property
    def prob_negative(self) -> float:
        """The posterior probability that the mean effect is below 0."""
        return self._posterior.mean_at().cdf(0.0)

    @property
    def prob_new_negative(self) -> float:
        """The chance that treatment makes the event rarer in a new study.

        If the event is a harm, this is the chance that it helps, and 1 less it that it harms.
        """
        return min(float(self.distribution.cdf(0.0)), 1.0)

    @cached_property
    def distribution(self) -> MixingDistribution:
        """The distribution of effects averaged over the posterior, which is a new study's."""
        return self._posterior.predictive()

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term: the posterior median `estimate`, its SD `se`, `p_value`, and the 95% limits.

        `p_value` is twice the posterior probability of the less likely sign.
        """
        return coefficient_table(self, 0.95)

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's own effect: posterior mean `effect`, `sd`, and 95% `lower` and `upper`."""
        return pd.DataFrame(self._study_columns, index=self._study_index, copy=True)

    @cached_property
    def _study_columns(self) -> dict[str, Floats]:
        found = study_posteriors(self, 0.95, 0.0)
        return {name: found[name] for name in ("effect", "sd", "lower", "upper")}

    @cached_property
    def _by_level(self) -> dict[float, Mapping[str, Interval]]:
        return {}

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        if level not in self._by_level:
            self._by_level[level] = self._credible_intervals(level)
        return self._by_level[level]

    def _credible_intervals(self, level: float) -> Mapping[str, Interval]:
        least, most = self._posterior.shortest_tau_interval(level)
        intervals = {
            "effect": _equal_tailed(self._posterior.mean_at(), level),
            "tau2": Interval(least**2, most**2, "shortest for tau"),
            "prediction": _prediction_interval(self.distribution, level),
            "tau": Interval(least, most, "shortest"),
        }
        for term, slope in zip(self._data.design.terms[1:], self._posterior.slopes(), strict=True):
            intervals[f"`{term}`" if term in intervals else term] = _equal_tailed(slope, level)
        return intervals

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        distinct, places = np.unique(matrix, axis=0, return_inverse=True)
        rows = []
        for covariates in distinct[:, 1:]:
            mean = self._posterior.mean_at(covariates)
            if len(covariates):
                new = self._posterior.predictive(covariates)
                limits = _equal_tailed(mean, level), _prediction_interval(new, level)
            else:
                limits = itemgetter("effect", "prediction")(self._intervals(level))
            rows.append([mean.quantile(0.5), mean.moments[1], *limits[0][:2], *limits[1][:2]])
        columns = ["estimate", "se", "lower", "upper", "prediction_lower", "prediction_upper"]
        return pd.DataFrame(np.reshape(rows, (-1, 6))[places.ravel()], columns=columns)

    def _distribution_draws(self) -> DistributionDraws:
        return self._posterior.distribution_draws()

    def _with_priors(self, **priors: Prior) -> "SummedFit":
        """Fit the same model to the same studies, with some priors replaced."""
        raise NotImplementedError

    @property
    def _tau_unit(self) -> float:
        """This is 1 for log odds ratios: what the default prior of τ is a multiple of."""
        raise NotImplementedError

    def _details(self) -> list[str | pd.DataFrame]:
        priors = listing(f"{name} ~ {prior}" for name, prior in self.priors.items())
        chances = (
            f"; P(effect < 0) = {self.prob_negative:.3f}, and in a new study "
            f"{self.prob_new_negative:.3f}"
        )
        return [
            f"95% credible intervals{chances if scale_for(self.measure).has_null else ''}",
            self.confint().drop(columns="method"),
            f"Priors: {priors or 'learnt from Cochrane reviews'}",
        ]


def _equal_tailed(marginal: Marginal, level: float) -> Interval:
    lower, upper = (marginal.quantile((1 + side * level) / 2) for side in (-1, 1))
    return Interval(lower, upper, "posterior quantiles")


def _prediction_interval(new: MixingDistribution, level: float) -> Interval:
    moments = new.mean, math.sqrt(new.variance)
    lower, upper = (quantile_near(new.cdf, (1 + side * level) / 2, *moments) for side in (-1, 1))
    return Interval(lower, upper, "posterior predictive")


def coefficient_table(fit: SummedFit, level: float) -> pd.DataFrame:
    """Give `coefficients`, with limits at any level."""
    rows = []
    for each in (fit._posterior.mean_at(), *fit._posterior.slopes()):
        below = each.cdf(0.0)
        lower, upper, _ = _equal_tailed(each, level)
        rows.append([each.quantile(0.5), each.moments[1], 2 * min(below, 1 - below), lower, upper])
    index = pd.Index(fit._data.design.terms, name="term")
    return pd.DataFrame(rows, index, ["estimate", "se", "p_value", "lower", "upper"])


def fitted_means(fit: SummedFit) -> Floats:
    """Give the posterior mean of the mean effect at each study's covariates."""
    terms = fit._posterior.mean_at(), *fit._posterior.slopes()
    return fit._data.design.matrix @ np.array([each.moments[0] for each in terms])


def study_posteriors(fit: SummedFit, level: float, threshold: float) -> dict[str, Floats]:
    """Give the columns of `study_effects` at any level, and the chance `above` a threshold."""
    return each_study.study_posteriors(fit._posterior, fit._likelihood, level, threshold)


def check_weights(given: Any, defaults: Mapping[str, float], noun: str) -> dict[str, float]:
    """Give the prior weight of each alternative that has one, as shares of their sum."""
    if given is None:
        return dict(defaults)
    example = repr({next(iter(defaults)): 1})
    if not isinstance(given, Mapping):
        raise InputError(f"Give the {noun}s as a dict of prior weights, such as {example}.")
    for name, weight in given.items():
        check_choice(noun, name, defaults)
        is_number = isinstance(weight, Real) and not isinstance(weight, bool)
        if not (is_number and 0 <= weight < math.inf):
            raise InputError(f"The weight of {name!r} is {weight!r}; give a number of 0 or more.")
    total = sum(given.values())
    if total == 0:
        raise InputError(f"No {noun} has any weight; give one a weight above 0, as in {example}.")
    return {name: given[name] / total for name in defaults if given.get(name)}
