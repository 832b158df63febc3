"""The result of a Bayesian model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hetmix._runtime.arrays import Floats
from hetmix.core.distributions import DistributionDraws
from hetmix.core.model_data import prepare
from hetmix.models.drawn_fit import DrawnFit, HeldOut, row_quantiles
from hetmix.models.priors.prior import Prior
from hetmix.models.pymc.export import as_idata, with_log_likelihood
from hetmix.models.pymc.plain_sampling import plain
from hetmix.models.routes import sample
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.sampled_model import Latent, SampledModel
from hetmix.studies.table import Studies


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BayesianFit(DrawnFit):
    """A sampled posterior.

    `effect` and `tau2` are posterior medians, and intervals are equal-tailed.

    Attributes:
        sampler: "nuts", "gibbs" or "pymc": what made the draws.
        seed: The seed that repeats them.
    """

    seed: int
    _sampled: SampledModel
    _run: Run
    _fitter: Callable[[SampledModel, Run], "BayesianFit"]
    _draws: Draws
    _latent: Latent
    _given: Any = None  # the user's own draws, if they did the sampling

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: an InferenceData under PyMC 5, a DataTree under PyMC 6."""
        if self._given is not None:
            return with_log_likelihood(self._given, self._latent.log_likelihood)
        return as_idata(self._sampled, self._draws, self._latent, self.name, self.seed)

    @property
    def model(self) -> Any:
        """The same model as a plain `pm.Model`."""
        return plain(self._sampled)

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors in use, defaults included."""
        return {name: self._sampled.priors[name] for name in self._sampled.used}

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term: the posterior median `estimate`, its SD `se`, `p_value`, and the 95% limits.

        `p_value` is twice the posterior probability of the less likely sign. That probability
        counts at least one draw, so it is never 0.
        """
        values = self._sampled.coefficients(self._draws.flat)
        lower, estimate, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        rarer = np.maximum(np.minimum((values < 0).sum(axis=0), (values > 0).sum(axis=0)), 1)
        columns = {
            "estimate": estimate,
            "se": values.std(axis=0),
            "p_value": 2 * rarer / len(values),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, index=list(self._sampled.ordered.data.design.terms))

    @property
    def membership(self) -> pd.DataFrame | None:
        """Each study's posterior probability of each component, after relabelling.

        None for a GLMM.
        """
        shares = self._latent.membership
        if shares is None:
            return None
        return pd.DataFrame(shares.copy(), index=self._study_index).rename_axis(columns="component")

    @property
    def support(self) -> pd.DataFrame | None:
        """The relabelled components: mean `weight`, and median `effect`, `control` and `treat`.

        None for a GLMM.
        """
        draws = {name: values for name, (values, _) in self._latent.variables.items()}
        if "weight" not in draws:
            return None
        columns = {"effect": draws["component_effect"]}
        if "component_baseline" in draws:
            columns |= {
                "control": draws["component_baseline"],
                "treat": draws["component_baseline"] + columns["effect"],
            }
        medians = {name: np.median(values, axis=0) for name, values in columns.items()}
        return pd.DataFrame({"weight": draws["weight"].mean(axis=0), **medians})

    @property
    def occupied(self) -> pd.Series | None:
        """The posterior distribution of the number of components that hold a study.

        None for a GLMM.
        """
        if "occupied" not in self._latent.variables:
            return None
        draws, _ = self._latent.variables["occupied"]
        counts = pd.Series(draws.astype(int), name="occupied")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    def _distribution_draws(self) -> DistributionDraws:
        return self._sampled.effect_distribution(self._draws.flat)

    def _summaries(self) -> dict[str, Floats]:
        return self._sampled.summaries(self._draws.flat)

    def _study_draws(self) -> Floats:
        return self._latent.study_effect

    def _pointwise(self) -> Floats:
        return self._latent.log_likelihood.reshape(*self._draws.theta.shape[:2], self.k)

    def _held_out(self, row: int) -> HeldOut:
        """Sample the posterior without one study, by the compiled route wherever that can serve."""
        ordered = self._sampled.ordered
        others = self._sampled.without(row)
        run = self._run
        if self.sampler == "gibbs":
            run = replace(run, sampler="gibbs")
        elif run.sampler == "pymc" and not others.pymc_priors:
            run = replace(run, sampler="auto")
        draws = sample(others, run)
        values = others.log_densities(draws.flat, ordered.arrays.take(ordered.order == row))
        density = float(logsumexp(values) - math.log(len(values)))
        return HeldOut(density, not others.diagnose(draws).faults)

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        """Give the posterior median, SD and equal-tailed limits of the mean effect at each row."""
        tails = [(1 - level) / 2, (1 + level) / 2]
        distinct, inverse = np.unique(matrix, axis=0, return_inverse=True)
        means = self._sampled.coefficients(self._draws.flat) @ distinct.T
        table = row_quantiles(means, level)
        if self.specification.varies:
            draws = self._distribution_draws()
            slopes = self._sampled.component_coefficients(self._draws.flat)[..., 1:]
            limits = [draws.average(slopes @ row[1:]).quantile(tails) for row in distinct]
            table[["prediction_lower", "prediction_upper"]] = np.reshape(limits, (-1, 2))
        return table.iloc[inverse.ravel()].reset_index(drop=True)

    def _refit(self, studies: Studies) -> "BayesianFit":
        data = prepare(studies, self._sampled.kernel.name, self.measure, self.formula)
        return self._fitter(self._sampled.on(data), self._run)

    def _log_predictive(self, studies: Studies) -> Floats:
        arrays = self._sampled.ordered.for_new(studies)
        values = self._sampled.log_densities(self._draws.flat, arrays)
        return logsumexp(values, axis=0) - math.log(len(values))

    def _simulate(self, rng: np.random.Generator) -> Studies:
        sampled = self._sampled
        theta = self._draws.flat
        predictors = sampled.replicate(theta[rng.integers(len(theta))], rng)
        return sampled.simulate(predictors, rng).subset(sampled.ordered.places)

    def _details(self) -> list[str | pd.DataFrame]:
        parts = self._interval_lines()
        if self.formula is not None:
            parts.append(self.coefficients)
        support = self.support
        occupied = self.occupied
        if support is not None and occupied is not None:
            if self.specification.mixing == "nonparametric":
                likely = occupied[occupied >= 0.01]
                listed = ", ".join(f"{count} ({share:.2f})" for count, share in likely.items())
                parts.append(f"occupied components (probability): {listed}")
            else:
                parts.append(support)
        return [*parts, self._sampling_line(*self._draws.theta.shape[:2])]
