"""What an analysis found. Sentences, tables and figures all read this, and it holds no fit.

A number that does not apply is NaN.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from hetmix._text.scales import Scale
from hetmix._text.words import counted
from hetmix.analysis.absolute import Absolute, absolute_effect
from hetmix.analysis.estimate import Estimate, is_significant
from hetmix.analysis.settings import Settings
from hetmix.analysis.small_studies import Contradiction, SmallStudies
from hetmix.analysis.subgroups import Subgroups
from hetmix.comparisons.table import CRITERIA, SCORES, Row
from hetmix.core.exact_limit import exact_limits
from hetmix.core.specification import Specification
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.measures import fitted_words, measure_words, scale_for
from hetmix.studies.table import Studies

# From this posterior probability on, the bias average alone casts doubt on the headline.
LIKELY_BIAS = 0.95


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelResult:
    """One model's row of the comparison, and what is kept of its fit."""

    name: str
    basis: str
    k: int
    components: int | None
    n_params: int | None
    loglik: float
    aic: float
    bic: float
    delta_aic: float
    delta_bic: float
    aic_weight: float
    bic_weight: float
    effect: Estimate
    tau2: Estimate
    scores: Mapping[str, float]  # empty unless studies were left out in turn
    converged: bool
    notes: tuple[str, ...]
    specification: Specification
    support: pd.DataFrame | None = None
    max_gradient: float | None = None
    coefficients: pd.DataFrame | None = None

    @classmethod
    def of(cls, row: Row, specification: Specification, **details: Any) -> "ModelResult":
        """Type a row of `comparison_rows`."""
        plain = ("name", "basis", "k", "components", "n_params", *CRITERIA, "converged")
        return cls(
            **{key: row[key] for key in plain},
            effect=Estimate(row["effect"], row["effect_lower"], row["effect_upper"]),
            tau2=Estimate(row["tau2"], row["tau2_lower"], row["tau2_upper"]),
            scores={key: row[key] for key in SCORES if key in row},
            notes=tuple(row["notes"]),
            specification=specification,
            **details,
        )

    @property
    def row(self) -> Row:
        """This is the reverse of `of`."""
        first = ("name", "basis", "k", "components", "n_params", *CRITERIA)
        row = {key: getattr(self, key) for key in first}
        row |= zip(("effect", "effect_lower", "effect_upper"), self.effect, strict=True)
        row |= zip(("tau2", "tau2_lower", "tau2_upper"), self.tau2, strict=True)
        return row | dict(self.scores) | {"converged": self.converged, "notes": self.notes}

    @property
    def elpd_loo(self) -> float:
        return self.scores.get("elpd_loo", math.nan)


class Headline(NamedTuple):
    """What the summary quotes of the leading model, beyond its row of the comparison."""

    name: str
    informative_studies: int
    i2: float  # from Cochran's Q, as other programs give it
    tau: float
    tau_lower: float
    tau_upper: float
    prediction_lower: float
    prediction_upper: float
    prob_new_negative: float
    priors: Mapping[str, str]
    shapes: Mapping[str, float]  # their posterior weights
    not_normal: bool = False  # whether the NPMLE's points clearly beat a normal curve
    baseline_slope: float = math.nan  # of the effect on the pooled risk
    control_risk_slope: float = math.nan  # of the effect on the control arm's true risk


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """The first release saved no `headline`, `p_values` or `answers`, so these may be empty."""

    studies: Studies
    settings: Settings
    versions: Mapping[str, str]
    models: Mapping[str, ModelResult]
    roles: Mapping[str, str]  # the names of the models that the summary speaks of
    stabilised: Mapping[str, str]  # the name of each fragile fit's penalised counterpart
    headline: Headline | None
    p_values: Mapping[str, float]
    terms: pd.DataFrame | None  # the coefficients of the shape average with the formula
    term_labels: Mapping[str, str]
    subgroups: Subgroups | None
    small_studies: SmallStudies | None = None
    contradiction: Contradiction | None = None
    explained: Mapping[str, float] | None = None
    preferred: Mapping[str, str] = field(default_factory=dict)
    answers: Mapping[str, list[str]] = field(default_factory=dict)  # by question
    summary: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    def role(self, role: str) -> ModelResult | None:
        return self.models.get(self.roles.get(role, ""))

    def ranked(self, role: str, criterion: str) -> list[ModelResult]:
        """Rank the fits without a formula on this role's basis. Of equals, the simplest leads."""
        reference = self.role(role)
        predictive = criterion == "elpd_loo"

        def loss(model: ModelResult) -> float:
            return -model.elpd_loo if predictive else getattr(model, criterion)

        rivals = [
            model
            for model in self.models.values()
            if reference and model.basis == reference.basis and math.isfinite(loss(model))
            if model.specification.formula is None
            if predictive or model.specification.penalty is None
        ]
        return sorted(rivals, key=lambda model: round(loss(model), 6))

    @property
    def k(self) -> int:
        return self.studies.k

    @property
    def kind(self) -> str:
        return self.studies.kind

    @property
    def one_arm(self) -> bool:
        return self.kind in ONE_ARM

    @property
    def two_arms(self) -> bool:
        """Whether the studies are counts of two arms."""
        return self.kind in TWO_ARMS

    @property
    def measure(self) -> str | None:
        return self.settings.measure

    @property
    def level(self) -> float:
        return self.settings.level

    @property
    def scale(self) -> Scale:
        return scale_for(self.measure)

    @property
    def informative(self) -> bool:
        """This is false if the headline is its prior, since no study's arms can be told apart."""
        return self.headline is None or self.headline.informative_studies > 0

    @property
    def supports_groups(self) -> bool:
        return self.headline is not None and self.headline.not_normal

    @property
    def goes_with_control_risk(self) -> bool:
        return is_significant(self.p_values.get("control_risk", math.nan))

    @property
    def small_studies_differ(self) -> bool:
        """Whether the test finds small-study effects."""
        return is_significant(self.p_values.get("small_studies", math.nan))

    @property
    def bias_is_likely(self) -> bool:
        return self.small_studies is not None and self.small_studies.prob_bias >= LIKELY_BIAS

    @property
    def small_studies_in_doubt(self) -> bool:
        """Whether the test, the bias average or the largest studies speak against the headline."""
        return self.small_studies_differ or self.bias_is_likely or self.contradiction is not None

    @cached_property
    def exact(self) -> tuple[float, float] | None:
        """These are the exact limits of a common effect, where one arm never has an event."""
        return exact_limits(self.studies, self.measure, self.level)

    @property
    def absolute(self) -> Absolute | None:
        return self.absolute_of("headline")

    def absolute_of(self, role: str) -> Absolute | None:
        model = self.role(role)
        if model is None or not self.informative:
            return None
        risk = self.settings.baseline_risk
        return absolute_effect(self.studies, self.measure, model.effect, risk)

    @property
    def data_notes(self) -> tuple[str, ...]:
        return tuple(note for note in self.studies.notes if note not in self.cautions)

    @property
    def title(self) -> str:
        facts = f"{counted(self.k)}, {self.measure_words}"
        return f"{self.studies.title} ({facts})" if self.studies.title else facts

    @property
    def measure_words(self) -> str:
        return measure_words(self.measure, self.kind) or "estimates as given"

    @property
    def fitted_words(self) -> str:
        return fitted_words(self.measure)
