"""What the fits whose posterior is a sum on a lattice have in common."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Self

import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError, check_choice
from hetmix._text.words import listing
from hetmix.core.distributions import DistributionDraws, MixingDistribution, quantile_near
from hetmix.core.fit import Fit, Interval
from hetmix.core.model_data import ModelData
from hetmix.core.specification import name_of, specify
from hetmix.models.averaging import each_study
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.averaging.posterior import Posterior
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
    _given: Mapping[str, Prior]  # those of the priors that are no defaults

    @classmethod
    def _of(
        cls,
        mixing: str,
        data: ModelData,
        posterior: Posterior,
        priors: Mapping[str, Prior],
        notes: list[str],
        **own: Any,
    ) -> Self:
        effect = posterior.mean_quantile(0.5)
        tau = float(posterior.tau_quantile(0.5))
        unsettled = "The sum over the posterior did not settle; do not rely on these numbers."
        model = specify(data.kernel, school="bayesian", mixing=mixing)
        return cls(
            name=name_of(model),
            specification=model,
            measure=data.measure,
            effect=effect,
            tau2=tau**2,
            kernel=data.kernel.name,
            converged=posterior.settled,
            notes=(
                *([] if posterior.settled else [unsettled]),
                *data.notes,
                *information_notes(data, varies=True),
                *conflict_notes(priors, {"effect": effect, "tau": tau}),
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
        """The priors by name, defaults included."""
        return dict(self._priors)

    @property
    def prob_negative(self) -> float:
        """The posterior probability that the mean effect is below 0."""
        return self._posterior.mean_cdf(0.0)

    @property
    def prob_new_negative(self) -> float:
        """The chance that treatment makes the event rarer in a new study.

        If the event is a harm, this is the chance that it helps, and 1 less it that it harms.
        """
        return min(float(self.distribution.cdf(0.0)), 1.0)

    @property
    def distribution(self) -> MixingDistribution:
        """The distribution of effects averaged over the posterior, which is a new study's."""
        return self._posterior.predictive

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's own effect: posterior mean `effect`, `sd`, and 95% `lower` and `upper`."""
        return pd.DataFrame(self._study_columns, index=self._study_index, copy=True)

    @cached_property
    def _study_columns(self) -> dict[str, Floats]:
        found = study_posteriors(self, 0.95, 0.0)
        return {name: found[name] for name in ("effect", "sd", "lower", "upper")}

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        tails = (1 - level) / 2, (1 + level) / 2
        new = self.distribution
        sd = math.sqrt(new.variance)
        lower, upper = map(self._posterior.mean_quantile, tails)
        lowest, highest = (quantile_near(new.cdf, tail, new.mean, sd) for tail in tails)
        least, most = self._posterior.shortest_tau_interval(level)
        return {
            "effect": Interval(lower, upper, "posterior quantiles"),
            "tau2": Interval(least**2, most**2, "shortest for tau"),
            "prediction": Interval(lowest, highest, "posterior predictive"),
            "tau": Interval(least, most, "shortest"),
        }

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        limits = self._intervals(level)
        _, sd = self._posterior.mean_moments
        columns = {
            "estimate": self.effect,
            "se": sd,
            "lower": limits["effect"].lower,
            "upper": limits["effect"].upper,
            "prediction_lower": limits["prediction"].lower,
            "prediction_upper": limits["prediction"].upper,
        }
        return pd.DataFrame(columns, index=range(len(matrix)))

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
            f"Priors: {priors}",
        ]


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
