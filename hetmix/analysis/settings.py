"""The options of an analysis."""

from dataclasses import dataclass, fields
from typing import Any

from hetmix.models.priors.evidence import ChosenPrior, parse_turner_prior
from hetmix.models.priors.prior import Prior


@dataclass(frozen=True)
class Settings:
    measure: str | None
    formula: str | None
    bayes: bool
    seed: int
    by: str | None = None
    level: float = 0.95
    baseline_risk: float | None = None
    tau_prior: str | None = None
    prior: str | None = None

    @property
    def chosen_prior(self) -> ChosenPrior | None:
        return None if self.tau_prior is None else parse_turner_prior(self.tau_prior, self.measure)

    @property
    def priors(self) -> dict[str, Prior]:
        """These replace the defaults of the models that have a τ."""
        return {"tau": chosen.prior} if (chosen := self.chosen_prior) else {}

    @property
    def arguments(self) -> dict[str, Any]:
        """These repeat the analysis. An option that has a default is left out where it has it."""
        return {
            option.name: getattr(self, option.name)
            for option in fields(self)
            if getattr(self, option.name) != option.default
        }
