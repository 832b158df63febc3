"""The result of a model that the user wrote or extended in PyMC."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.core.distributions import DistributionDraws
from hetmix.models.drawn_fit import DrawnFit, HeldOut, row_quantiles
from hetmix.models.pymc.export import with_log_likelihood


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PymcFit(DrawnFit):
    """A posterior of the user's own model.

    Attributes:
        model: That model.
    """

    model: Any
    _given: Any
    _quantities: Mapping[str, Floats]  # by chain and draw
    _effects: DistributionDraws
    _own_effects: Floats
    _log_likelihood: Floats | None  # by draw and study
    _no_density: str  # why that is None
    _without: Callable[[int], HeldOut]

    @cached_property
    def idata(self) -> Any:
        """The draws. Their log-likelihood has the latent values integrated out, or is absent."""
        return with_log_likelihood(self._given, self._log_likelihood)

    def _summaries(self) -> dict[str, Floats]:
        return {name: values.ravel() for name, values in self._quantities.items()}

    def _study_draws(self) -> Floats:
        return self._own_effects

    def _distribution_draws(self) -> DistributionDraws:
        return self._effects

    def _pointwise(self) -> Floats:
        if self._log_likelihood is None:
            raise InputError(self._no_density)
        return self._log_likelihood.reshape(*self._quantities["effect"].shape, self.k)

    def _held_out(self, row: int) -> HeldOut:
        return self._without(row)

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        """Give every row the posterior of `effect`, since the model's covariates are unknown."""
        table = row_quantiles(self._summaries()["effect"][:, None], level)
        if self.specification.varies:
            lower, upper, _ = self._intervals(level)["prediction"]
            table = table.assign(prediction_lower=lower, prediction_upper=upper)
        return table.iloc[np.zeros(len(matrix), int)].reset_index(drop=True)

    def _details(self) -> list[str | pd.DataFrame]:
        return [*self._interval_lines(), self._sampling_line(*self._quantities["effect"].shape)]
