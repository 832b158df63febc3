"""What an analysis found, typed, for the code that describes or draws it. It needs no fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from hetmix._text.scales import Scale
from hetmix._text.words import counted
from hetmix.analysis.absolute import Absolute, absolute_effect
from hetmix.analysis.estimate import Estimate
from hetmix.analysis.migration import specification_from_name
from hetmix.comparisons.table import SCORES
from hetmix.core.groups import value_text
from hetmix.core.specification import Specification
from hetmix.studies.measures import fitted_words, measure_words, scale_for
from hetmix.studies.table import Studies

Record = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class ModelResult:
    """One row of the comparison. A number that does not apply is NaN."""

    name: str
    specification: Specification
    basis: str
    k: int
    components: int | None
    n_params: int | None
    loglik: float
    aic: float
    bic: float
    delta_aic: float
    delta_bic: float
    effect: Estimate
    tau2: Estimate
    scores: Mapping[str, float]
    coefficients: tuple[Record, ...]
    converged: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, row: Record, specification: Specification | None = None) -> "ModelResult":
        number = partial(_number, row)

        def estimate(key: str) -> Estimate:
            return Estimate(number(key), number(f"{key}_lower"), number(f"{key}_upper"))

        if saved := row.get("specification"):
            specification = Specification(**saved)
        return cls(
            name=row["name"],
            specification=specification or specification_from_name(row),
            basis=row["basis"],
            k=row["k"],
            components=row["components"],
            n_params=row["n_params"],
            loglik=number("loglik"),
            aic=number("aic"),
            bic=number("bic"),
            delta_aic=number("delta_aic"),
            delta_bic=number("delta_bic"),
            effect=estimate("effect"),
            tau2=estimate("tau2"),
            scores={key: number(key) for key in SCORES},
            coefficients=tuple(row.get("coefficients", ())),
            converged=row["converged"],
            notes=tuple(row["notes"]),
        )


class Subgroup(NamedTuple):
    value: Any
    k: int
    effect: Estimate
    tau2: Estimate
    i2: float
    classical: Mapping[str, Estimate]  # by role

    @property
    def name(self) -> str:
        return value_text(self.value)

    @classmethod
    def of(cls, row: Record) -> "Subgroup":
        def estimate(source: Record, *keys: str) -> Estimate:
            return Estimate(*(_number(source, key) for key in keys))

        limits = ("effect", "lower", "upper")
        return cls(
            row["value"],
            row["k"],
            estimate(row, *limits),
            estimate(row, "tau2", "tau2_lower", "tau2_upper"),
            _number(row, "i2"),
            {role: estimate(row[role], *limits) for role in ("pooled", "reml") if role in row},
        )


class Subgroups(NamedTuple):
    by: str
    rows: tuple[Subgroup, ...]
    test: Record
    classical_test: Record | None

    @classmethod
    def of(cls, record: Record) -> "Subgroups":
        rows = tuple(map(Subgroup.of, record["rows"]))
        return cls(record["by"], rows, record["test"], record["classical_test"])


def _number(row: Record, key: str) -> float:
    return math.nan if row.get(key) is None else row[key]


@dataclass(frozen=True, eq=False)
class Report:
    """An analysis as it is saved. `roles` names the models that the summary speaks of."""

    studies: Studies
    headline: Record | None  # what the summary quotes beyond the row of its model
    p_values: Mapping[str, float]
    terms: tuple[Record, ...]  # of the regression that the formula's test is of
    term_labels: Mapping[str, str]
    subgroups: Subgroups | None
    k: int
    kind: str
    measure: str | None
    summary: tuple[str, ...]
    answers: Mapping[str, list[str]]  # the summary by question; empty if it was saved without
    cautions: tuple[str, ...]
    data_notes: tuple[str, ...]
    models: Mapping[str, ModelResult]
    roles: Mapping[str, str]
    preferred: Mapping[str, str]
    settings: Record
    versions: Mapping[str, str]

    @classmethod
    def of(cls, record: Record, studies: Studies) -> "Report":
        return cls(
            k=record["k"],
            kind=record["data"]["kind"],
            measure=record["measure"],
            summary=tuple(record["summary"]),
            answers=record.get("answers", {}),
            studies=studies,
            terms=tuple(record.get("terms", ())),
            p_values={
                name: math.nan if p is None else p for name, p in record.get("p_values", {}).items()
            },
            headline=record.get("headline"),
            term_labels=record.get("term_labels", {}),
            subgroups=Subgroups.of(record["subgroups"]) if "subgroups" in record else None,
            cautions=tuple(record["cautions"]),
            data_notes=tuple(note for note in studies.notes if note not in record["cautions"]),
            models={row["name"]: ModelResult.of(row) for row in record["models"]},
            roles=record["roles"],
            preferred=record["preferred"],
            settings=record["settings"],
            versions=record["versions"],
        )

    def role(self, role: str) -> ModelResult | None:
        return self.models.get(self.roles.get(role, ""))

    @property
    def informative(self) -> bool:
        """False if the headline is its prior, since no study's arms can be told apart."""
        return self.headline is None or self.headline["informative_studies"] > 0

    @property
    def level(self) -> float:
        return self.settings.get("level", 0.95)

    @property
    def scale(self) -> Scale:
        return scale_for(self.measure)

    @property
    def fitted_words(self) -> str:
        return fitted_words(self.measure)

    @property
    def supports_groups(self) -> bool:
        """Whether the NPMLE's points describe the effects clearly better than a normal curve."""
        return bool(self.headline and self.headline.get("not_normal"))

    @property
    def absolute(self) -> Absolute | None:
        headline = self.role("headline")
        if headline is None or not self.informative:
            return None
        risk = self.settings.get("baseline_risk")
        return absolute_effect(self.studies, self.measure, headline.effect, risk)

    @property
    def title(self) -> str:
        facts = f"{counted(self.k)}, {self.measure_words}"
        return f"{self.studies.title} ({facts})" if self.studies.title else facts

    @property
    def measure_words(self) -> str:
        return measure_words(self.measure, self.kind) or "estimates as given"
