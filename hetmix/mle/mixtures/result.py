"""The result of fitting a mixture."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError, check_choice, check_level
from hetmix._text.numbers import as_ratio
from hetmix.core.distributions import Discrete, mean_and_variance
from hetmix.core.fit import Fit, Interval, interval_table
from hetmix.core.kernels import log_density
from hetmix.core.wald import coefficient_table, prediction_table
from hetmix.mle.mixtures import intervals, regression
from hetmix.mle.mixtures.bootstrap import bootstrap_intervals
from hetmix.mle.mixtures.components import Components
from hetmix.mle.mixtures.fitted import FittedMixture
from hetmix.studies.table import Studies

SUPPORT_COLUMNS = pd.Index(["weight", "effect", "control", "treat"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MixtureFit(Fit):
    """A finite mixture or an NPMLE. It has all that `Fit` has.

    Attributes:
        penalty: The SD of the penalty on the components' effects; None for maximum likelihood.
    """

    penalty: float | None
    _fitted: FittedMixture
    _fitter: Callable[[Studies], "MixtureFit"]

    @property
    def support(self) -> pd.DataFrame:
        """One row per component: `weight`, `effect`, each arm's predictor, and varying slopes."""
        points = self._points
        model = self._fitted.model
        values = [points.weight, points.effect]
        if model.data.kernel.paired:
            values += [points.control, points.treat]
        columns = SUPPORT_COLUMNS[: len(values)]
        if model.specification.slopes == "varying":
            values += list(points.slopes.T)
            columns = pd.Index([*columns, *model.data.design.terms[1:]])
        index = pd.RangeIndex(len(points.weight), name="component")
        return pd.DataFrame(np.column_stack(values), index, columns)

    @property
    def at_edge(self) -> bool:
        """Whether some component has a risk of exactly 0 or 1."""
        return self._points.at_edge

    @property
    def baseline_variance(self) -> float:
        """The variance of the control arm's predictor; NaN for a kernel that has no baseline."""
        if not self._fitted.model.data.kernel.paired:
            return math.nan
        _, variance = mean_and_variance(self._points.weight, self._points.control)
        return variance

    @property
    def membership(self) -> pd.DataFrame:
        """The posterior probability of each component (columns) for each study (rows)."""
        table = pd.DataFrame(self._fitted.membership, index=self._units(), copy=True)
        return table.rename_axis(columns="component")

    @property
    def classification(self) -> pd.Series:
        """Each study's most probable component."""
        likeliest = self._fitted.membership.argmax(axis=1)
        return pd.Series(likeliest, index=self._units(), name="component")

    @property
    def distribution(self) -> Discrete:
        """The components' effects with their weights."""
        return Discrete(self._points.effect.copy(), self._points.weight.copy())

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's posterior mean `effect`, with 95% limits `lower` and `upper`.

        Components without a defined effect are left out. The limits allow for the error of each
        component's effect, but take the weights and the number of components as known, so they
        err on the narrow side.
        """
        return pd.DataFrame(regression.study_effects(self._fitted), index=self._units())

    @cached_property
    def max_gradient(self) -> float:
        """The supremum of the gradient function over the whole space, edges included.

        No mixing distribution beats this one by more than k·log(max_gradient) in log-likelihood.
        """
        return as_ratio(self._fitted.log_max_gradient())

    def gradient(
        self,
        effect: ArrayLike | None = None,
        *,
        control: ArrayLike | None = None,
        treat: ArrayLike | None = None,
    ) -> Floats:
        """Evaluate the gradient function, the mean of f(study | point) / f(study | fit).

        Wherever it exceeds 1, a new component would raise the likelihood. Arguments broadcast, and
        predictors may be ∓inf.

        Args:
            effect: The point's log ratio. A kernel with one latent value takes this alone.
            control: The control arm's log rate or log odds, for a two-arm kernel. Give it with
                `effect` or with `treat`; under a common effect it can stand alone.
            treat: The treated arm's log rate or log odds.

        Returns:
            Its value at each point, in the shape to which the arguments broadcast.

        Examples:
            >>> import hetmix as hm
            >>> studies = hm.datasets.load("respiratory")
            >>> fit = hm.mle.mixture(studies, kernel="profile", components=1)
            >>> fit.gradient([-1.5, fit.effect]).round(2).tolist()
            [1.82, 1.0]

        References:
            Lindsay (1983); Böhning (2006).
        """
        model = self._fitted.model
        if not self._fitted.has_gradient:
            raise InputError(
                "With slopes that vary by component there is no gradient function; use "
                "slopes='common'."
            )
        control, treat = np.broadcast_arrays(*self._predictors(effect, control, treat))
        terms, matrix = model.units(model.data.terms, model.data.design.matrix)
        shift = matrix[:, 1:] @ self._points.slopes[:1].T
        fitted = self._fitted.log_fitted[:, None]
        values = np.empty(treat.size)
        block = max(10**6 // len(matrix), 1)
        for start in range(0, treat.size, block):
            part = slice(start, start + block)
            densities = log_density(
                model.data.kernel, terms, control.flat[part], treat.flat[part] + shift
            )
            with np.errstate(over="ignore"):
                values[part] = np.exp(densities - fitted).mean(axis=0)
        return values.reshape(treat.shape)[()]

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term: `estimate`, `se` and `p_value`, given the number of components.

        Varying slopes are averaged.
        """
        return coefficient_table(self._design.terms, *regression.estimates(self._fitted))

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        """Give Wald limits for this number of components, and shift the prediction interval."""
        table = prediction_table(matrix, *regression.estimates(self._fitted), level)
        if self.specification.varies:
            lower, upper, _ = intervals.prediction_interval(self._fitted, level, "envelope")
            shift = table["estimate"] - self.effect if self.formula else 0.0
            table["prediction_lower"] = np.where(np.isfinite(shift), lower + shift, -np.inf)[()]
            table["prediction_upper"] = np.where(np.isfinite(shift), upper + shift, np.inf)[()]
        return table

    @watched("Finding the limits")
    def confint(
        self,
        level: float = 0.95,
        *,
        method: str = "envelope",
        replications: int = 1000,
        seed: int = 0,
        workers: int | None = 1,
        client: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Give intervals for the mean effect, τ², a new study's effect and each component.

        Args:
            level: The confidence level.
            method: "envelope" profiles a weakly penalised likelihood over several numbers of
                components, and so does not trust this fit's. "profile" profiles this fit's own
                likelihood; its limits are often infinite. "bootstrap" refits resampled studies and
                takes percentiles.
            replications: For the bootstrap: the number of resamples.
            seed: For the bootstrap.
            workers: For the bootstrap: the number of processes; None for all cores.
            client: For the bootstrap: a Dask client or a scheduler's address.
            progress: For the bootstrap: whether to show a bar. By default, in a terminal or
                notebook.

        Returns:
            The columns `lower`, `upper` and `method`. The rows are `effect`, `tau2`, `prediction`
            and, where the model has them, `weight[s]`, `effect[s]` and `control[s]` of each
            component s.

        Examples:
            >>> import hetmix as hm
            >>> studies = hm.datasets.load("respiratory")
            >>> fit = hm.mle.mixture(studies, kernel="profile", components=2)
            >>> fit.confint().loc[["effect", "tau2"]].round(2)
                    lower  upper    method
            effect  -1.26  -0.67  envelope
            tau2     0.00   0.63  envelope

        References:
            Venzon & Moolgavkar (1988) for profile-likelihood limits; Efron & Tibshirani (1993) for
            the percentile bootstrap.
        """
        check_level(level)
        check_choice("method", method, ("envelope", "profile", "bootstrap"))
        if method != "bootstrap":
            return interval_table(intervals.all_intervals(self._fitted, level, method))
        options = {"seed": seed, "workers": workers, "client": client, "progress": progress}
        return interval_table(bootstrap_intervals(self._fitted, level, replications, **options))

    @property
    def _points(self) -> Components:
        return self._fitted.components

    def _units(self) -> pd.Index:
        labels = self._study_index
        if self._fitted.model.specification.level == "study":
            return labels
        arms = pd.MultiIndex.from_product([["control", "treat"], labels], names=["arm", "study"])
        return arms.swaplevel()

    def _predictors(self, effect: Any, control: Any, treat: Any) -> tuple[Floats, Floats]:
        model = self._fitted.model
        if not model.data.kernel.paired:
            if effect is None or control is not None or treat is not None:
                raise InputError(
                    f"The {self.kernel} kernel has no baseline; give the effect alone."
                )
            return np.zeros(()), np.asarray(effect, float)
        if effect is None and treat is None and model.specification.effect == "common":
            effect = self.effect
        if control is None or (effect is None) == (treat is None):
            raise InputError(
                f"The {self.kernel} kernel has two latent values; give control with effect or "
                "with treat."
            )
        control = np.asarray(control, float)
        return control, np.asarray(treat, float) if effect is None else control + effect

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        return intervals.moment_intervals(self._fitted, level, "envelope")

    def _refit(self, studies: Studies) -> "MixtureFit":
        return self._fitter(studies)

    def _log_predictive(self, studies: Studies) -> Floats:
        model = self._fitted.model
        terms, matrix = model.units(*model.data.for_new(studies))
        joint = self._points.log_joint(model.data.kernel, terms, matrix)
        return np.logaddexp.reduce(joint, axis=1).reshape(-1, studies.k).sum(axis=0)

    def _simulate(self, rng: np.random.Generator) -> Studies:
        points = self._points
        model = self._fitted.model
        of_control = of_treat = rng.choice(len(points.weight), self.k, p=points.weight)
        if model.specification.level == "arm":
            of_treat = rng.choice(len(points.weight), self.k, p=points.weight)
        shift = (model.data.design.matrix[:, 1:] * points.slopes[of_treat]).sum(axis=1)
        treat = points.treat[of_treat] + shift
        return model.data.kernel.draw(self.studies, points.control[of_control], treat, rng)

    def _details(self) -> list[str | pd.DataFrame]:
        parts: list[str | pd.DataFrame] = []
        if self._fitted.unrestricted:
            parts.append(f"sup of the gradient function {self.max_gradient:.7g}")
        parts.append(self.support)
        if self.formula:
            parts.append(self.coefficients)
        return parts


def fitted_of(fit: MixtureFit) -> FittedMixture:
    """Return the maximum behind a fit, for the analysis that goes on from its search."""
    return fit._fitted
