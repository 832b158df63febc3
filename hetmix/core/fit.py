"""What every fit has in common.

A model fills in the private methods of `Fit`. Other packages reach them through the functions at
the end of this file, which keeps them out of the users' way.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.display import Printable
from hetmix._text.errors import InputError, check_level
from hetmix._text.numbers import number
from hetmix._text.words import counted
from hetmix.core.distributions import DistributionDraws, MixingDistribution, normal
from hetmix.core.formulas import Design, design_for
from hetmix.core.specification import Specification
from hetmix.studies.measures import scale_for
from hetmix.studies.table import Studies


class Interval(NamedTuple):
    lower: float
    upper: float
    method: str


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Printable):
    """An immutable result.

    Effects are log ratios of treatment to control, unless `measure` says otherwise.

    Attributes:
        name: A short description of the model.
        specification: Which model it is, for programs to read.
        studies: The studies that it was fitted to.
        measure: "RR" or "OR"; "RD" if effects are risk differences, and so no logarithms; for means
            "MD", "SMD" or, as a logarithm, "ROM"; for one arm "proportion", as a logit, or "rate"
            or "SIR", as logarithms; None for estimates on an unknown scale.
        effect: The mean of the distribution of effects. With a formula, the mean where every term
            is 0.
        tau2: The variance of that distribution. With a formula, the variance that the terms leave.
        kernel: The name of the kernel; None for an estimator without a likelihood.
        basis: Log-likelihoods and criteria compare only between fits with the same basis and
            studies.
        components: The number of components of a mixture, else None.
        formula: The covariates that act on the effect, or None.
        loglik: The maximised log-likelihood with all constants; NaN where there is none.
        n_params: The number of parameters that the criteria count, or None.
        converged: False if the numbers should not be trusted; the notes then say why.
        notes: Anything that the reader must know.
    """

    name: str
    studies: Studies
    measure: str | None
    effect: float
    tau2: float
    kernel: str | None = None
    basis: str | None = None
    components: int | None = None
    formula: str | None = None
    loglik: float = math.nan
    n_params: int | None = None
    converged: bool = True
    notes: tuple[str, ...] = ()
    specification: Specification = field(default_factory=Specification)
    _left_out: tuple[str, ...] = ()  # those of the notes that say which studies were left out

    @property
    def k(self) -> int:
        """The number of studies used."""
        return self.studies.k

    @property
    def aic(self) -> float:
        """-2·loglik + 2·n_params. Smaller is better."""
        return math.nan if self.n_params is None else -2 * self.loglik + 2 * self.n_params

    @property
    def bic(self) -> float:
        """-2·loglik + log(k)·n_params. Smaller is better."""
        count = self.n_params
        return math.nan if count is None else -2 * self.loglik + math.log(self.k) * count

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Give confidence intervals, with the columns `lower`, `upper` and `method`.

        Args:
            level: The level of the intervals.

        Returns:
            The rows `effect`, `tau2` and others that the model has.

        Examples:
            >>> import hetmix as hm
            >>> fit = hm.mle.mantel_haenszel(hm.datasets.load("lidocaine"), measure="RR")
            >>> fit.confint(0.9)["method"].tolist()
            ['Wald', 'assumed']
        """
        check_level(level)
        return interval_table(self._intervals(level))

    @property
    def distribution(self) -> MixingDistribution | None:
        """The fitted distribution of the true effects; None for the two-arm beta-binomial model."""
        return normal(self.effect, self.tau2)

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's own `effect` under the model, with 95% limits `lower` and `upper`.

        Under a common effect, that is the mean effect at the study's covariates.
        """
        table = self.predict().rename(columns={"estimate": "effect"})
        return table[["effect", "se", "lower", "upper"]].set_axis(self._study_index)

    def predict(self, covariates: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Predict the mean effect at these covariates, or at those of each study.

        Args:
            covariates: A DataFrame or a dict with the columns that the formula reads.
            level: The level of the limits.

        Returns:
            The columns `estimate`, `se`, `lower` and `upper`. Where the effect varies,
            `prediction_lower` and `prediction_upper` bound the true effect of a new study.

        Examples:
            >>> import hetmix as hm
            >>> fit = hm.mle.glmm(hm.datasets.load("smoking"), kernel="profile", formula="patch")
            >>> fit.predict({"patch": [0, 1]})["estimate"].round(2).tolist()
            [0.4, 0.63]
        """
        check_level(level)
        if covariates is None:
            return self._predict(self._design.matrix, level)
        table = self._predict(self._design.matrix_for(covariates), level)
        return table.set_axis(covariates.index) if isinstance(covariates, pd.DataFrame) else table

    @cached_property
    def _design(self) -> Design:
        return design_for(self.studies, self.formula)

    @property
    def _study_index(self) -> pd.Index:
        return pd.Index(self.studies.labels, name="study")

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        """Make the table of `predict`, for rows of the design matrix."""
        raise NotImplementedError

    def _distribution_draws(self) -> DistributionDraws | None:
        """Return posterior draws of the mixing distribution, or None for a likelihood fit."""
        return None

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        """Return the default intervals of at least `effect` and `tau2`, without a DataFrame."""
        raise NotImplementedError

    def _refit(self, studies: Studies) -> "Fit":
        """Fit the same model to other studies, of the same kind as `self.studies`."""
        raise NotImplementedError

    def _log_predictive(self, studies: Studies) -> Floats:
        """Return each new study's log-density, with its latent values integrated out."""
        raise InputError(
            f"'{self.name}' has no density for a new study; use a mixture or a random-baseline "
            "GLMM."
        )

    def _simulate(self, rng: np.random.Generator) -> Studies:
        """Draw new outcomes for `self.studies`, with latent values from the fitted distribution."""
        raise InputError(
            f"'{self.name}' defines no model to simulate from; use a mixture or a GLMM."
        )

    def _details(self) -> list[str | pd.DataFrame]:
        """Return what a model prints below the lines that all share."""
        return []

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        scale = scale_for(self.measure)
        shown = "" if scale.linear else f" {number(scale.shown(self.effect))}"
        ratio = f" ({self.measure}{shown})" if self.measure else ""
        lines: list[str | pd.DataFrame] = [
            f"effect {number(self.effect)}{ratio}, τ² {number(self.tau2)}"
        ]
        if self.n_params is not None and not math.isnan(self.loglik):
            lines.append(
                f"log-likelihood {self.loglik:.4f} with "
                f"{counted(self.n_params, 'parameter', 'parameters')}, AIC {self.aic:.2f}, BIC "
                f"{self.bic:.2f}"
            )
        title = f"{self.name}: {counted(self.k)}" + ("" if self.converged else " (NOT CONVERGED)")
        return title, lines + self._details(), self.notes


def interval_table(intervals: Mapping[str, Interval]) -> pd.DataFrame:
    return pd.DataFrame(
        list(intervals.values()), index=list(intervals), columns=["lower", "upper", "method"]
    )


def intervals_of(fit: Fit, level: float = 0.95) -> Mapping[str, Interval]:
    """Return the default intervals of at least `effect` and `tau2`."""
    return fit._intervals(level)


def mean_effect(fit: Fit, level: float) -> tuple[float, float, float]:
    """Return the mean effect and its limits; with a formula, at the studies' average terms."""
    if fit.formula is None:
        return fit.effect, *fit._intervals(level)["effect"][:2]
    average = [math.fsum(column) / fit.k for column in fit._design.matrix.T.tolist()]
    row = fit._predict(np.array([average]), level).iloc[0]
    return float(row["estimate"]), float(row["lower"]), float(row["upper"])


def can_refit(fit: Fit) -> bool:
    return type(fit)._refit is not Fit._refit


def refit_to(fit: Fit, studies: Studies) -> Fit:
    """Fit the same model to other studies."""
    return fit._refit(studies)


def log_predictive(fit: Fit, studies: Studies) -> Floats:
    """Return each new study's log-density, with its latent values integrated out."""
    return fit._log_predictive(studies)


def simulate_from(fit: Fit, rng: np.random.Generator) -> Studies:
    """Draw new outcomes for the fit's studies, as a parametric bootstrap does."""
    return fit._simulate(rng)


def distribution_draws(fit: Fit) -> DistributionDraws | None:
    return fit._distribution_draws()


def design_of(fit: Fit) -> Design:
    return fit._design


def left_out_notes(fit: Fit) -> tuple[str, ...]:
    return fit._left_out
