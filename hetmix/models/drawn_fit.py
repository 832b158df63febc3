"""What every fit that rests on posterior draws has, whoever sampled it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix.core.distributions import DistributionDraws, MixingDistribution
from hetmix.core.fit import Fit, Interval
from hetmix.models.sampling.diagnostics import Diagnosis

METHOD = "posterior quantiles"
SAMPLERS = {"nuts": "NUTS", "gibbs": "tempered Gibbs", "pymc": "PyMC"}


class HeldOut(NamedTuple):
    """A study's log predictive density from sampling without it, and whether that run converged."""

    log_density: float
    converged: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DrawnFit(Fit):
    """`effect` and `tau2` are posterior medians, and intervals are equal-tailed."""

    sampler: str
    _diagnosis: Diagnosis

    @property
    def diagnostics(self) -> pd.DataFrame:
        """`r_hat` and `ess_bulk` of the quantities that do not depend on the components' labels."""
        return self._diagnosis.table.copy()

    @property
    def divergences(self) -> int:
        """The number of draws whose trajectory diverged. The Gibbs sampler has no trajectories."""
        return self._diagnosis.divergences

    @property
    def prob_negative(self) -> float:
        """The posterior probability that `effect` is below 0: that treatment lowers the risk."""
        return float((self._summaries()["effect"] < 0).mean())

    @property
    def distribution(self) -> MixingDistribution:
        """The distribution of effects, averaged over the posterior: that of a new study's."""
        return self._distribution_draws().average()

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's posterior mean `effect`, its `sd`, and 95% limits `lower` and `upper`."""
        values = self._study_draws()
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        columns = {
            "effect": values.mean(axis=0),
            "sd": values.std(axis=0),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, index=self._study_index)

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        tails = (1 - level) / 2, (1 + level) / 2
        limits: dict[str, Interval] = {}
        for name, values in self._summaries().items():
            if name != "tau" and not name.startswith("coefficients["):
                lower, upper = np.quantile(values, tails)
                limits[name] = Interval(float(lower), float(upper), METHOD)
            if name == "tau2":
                lower, upper = self.distribution.quantile(tails).tolist()
                limits["prediction"] = Interval(lower, upper, "posterior predictive")
        return limits

    def _summaries(self) -> dict[str, Floats]:
        """Return the draws of `effect`, `tau2` and the other scalar parameters."""
        raise NotImplementedError

    def _study_draws(self) -> Floats:
        """Return the draws of each study's own effect, by draw and study."""
        raise NotImplementedError

    def _distribution_draws(self) -> DistributionDraws:
        raise NotImplementedError

    def _pointwise(self) -> Floats:
        raise NotImplementedError

    def _held_out(self, row: int) -> HeldOut:
        raise NotImplementedError

    def _interval_lines(self) -> list[str | pd.DataFrame]:
        return [
            f"95% credible intervals; P(effect < 0) = {self.prob_negative:.3f}",
            self.confint().drop(columns="method"),
        ]

    def _sampling_line(self, chains: int, draws: int) -> str:
        table = self._diagnosis.table
        return (
            f"{chains} × {draws:,} draws by {SAMPLERS[self.sampler]}: R-hat at most "
            f"{table['r_hat'].max():.3f}, bulk ESS at least {table['ess_bulk'].min():.0f}"
        )


def row_quantiles(means: Floats, level: float) -> pd.DataFrame:
    """Summarise draws of the mean effect at each row by their median, SD and limits."""
    lower, upper = np.quantile(means, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"estimate": np.median(means, axis=0), "se": means.std(axis=0)}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper})


def pointwise_log_likelihood(fit: DrawnFit) -> Floats:
    """Return the log-likelihood by chain, draw and study, with latent values integrated out."""
    return fit._pointwise()


def held_out(fit: DrawnFit, row: int) -> HeldOut:
    return fit._held_out(row)
