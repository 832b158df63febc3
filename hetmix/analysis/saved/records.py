"""Findings as the plain values of format version 1, and back."""

import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from hetmix.analysis.estimate import Estimate
from hetmix.analysis.findings import Findings, Headline, ModelResult
from hetmix.analysis.saved.migration import specification_from_name
from hetmix.analysis.saved.settings import SavedSettings
from hetmix.analysis.small_studies import Account, Contradiction, SmallStudies
from hetmix.analysis.subgroups import ChiSquaredTest, Subgroup, Subgroups
from hetmix.core.likelihood_ratio import FTest
from hetmix.core.specification import Specification
from hetmix.studies.saved import studies_from, studies_record

Record = dict[str, Any]

EFFECT = ("effect", "lower", "upper")
TAU2 = ("tau2", "tau2_lower", "tau2_upper")
# Under these keys null is None. Under the others it stands for NaN.
NULLABLE = ("components", "n_params", "kernel", "formula", "penalty")


def record_of(findings: Findings) -> Record:
    record = {
        "k": findings.k,
        "measure": findings.measure,
        "summary": findings.summary,
        "answers": findings.answers,
        "cautions": findings.cautions,
        "headline": findings.headline and findings.headline._asdict(),
        "p_values": findings.p_values,
        "terms": [] if findings.terms is None else _terms_record(findings.terms),
        "preferred": findings.preferred,
        "roles": findings.roles,
        "stabilised": findings.stabilised,
        "explained": findings.explained,
        "models": list(map(_model_record, findings.models.values())),
        "data": studies_record(findings.studies),
        "settings": findings.settings.arguments,
        "versions": findings.versions,
    }
    if findings.subgroups:
        record["subgroups"] = _subgroups_record(findings.subgroups)
    if findings.small_studies:
        record["small_studies"] = _small_studies_record(findings.small_studies)
    if found := findings.contradiction:
        estimates = {"largest": _effect_record(found.largest), "rest": _effect_record(found.rest)}
        record["contradiction"] = found._asdict() | estimates
    if findings.settings.formula is not None:
        record["term_labels"] = findings.term_labels
    return record


def findings_from(record: Record, settings: SavedSettings) -> Findings:
    headline = record.get("headline")
    return Findings(
        studies=studies_from(record["data"]),
        settings=settings.usable,
        versions=record["versions"],
        models={row["name"]: _model_from(row) for row in record["models"]},
        roles=record["roles"],
        stabilised=record["stabilised"],
        headline=headline and _tuple_from(Headline, headline),
        p_values=_with_nan(record.get("p_values", {})),
        terms=_terms_from(record.get("terms")),
        term_labels=record.get("term_labels", {}),
        subgroups=_subgroups_from(record["subgroups"]) if "subgroups" in record else None,
        small_studies=_small_studies_from(record.get("small_studies")),
        contradiction=_contradiction_from(record.get("contradiction")),
        explained=record.get("explained") and _with_nan(record["explained"]),
        preferred=record["preferred"],
        answers=record.get("answers", {}),
        summary=tuple(record["summary"]),
        cautions=(*settings.cautions, *record["cautions"]),
    )


def _with_nan(record: Record) -> Record:
    return {
        key: math.nan if value is None and key not in NULLABLE else value
        for key, value in record.items()
    }


def _tuple_from(kind: Any, record: Record) -> Any:
    """Fill a named tuple whose fields are the keys. A later release may have added others."""
    return kind(**{key: value for key, value in _with_nan(record).items() if key in kind._fields})


def _effect_record(estimate: Estimate) -> Record:
    return dict(zip(EFFECT, estimate, strict=True))


def _estimate_from(record: Record, keys: tuple[str, ...] = EFFECT) -> Estimate:
    return Estimate(*map(_with_nan(record).__getitem__, keys))


def _terms_record(table: pd.DataFrame) -> list[Any]:
    return table.rename_axis("term").reset_index().to_dict("records")


def _terms_from(rows: list[Record] | None) -> pd.DataFrame | None:
    return pd.DataFrame(list(map(_with_nan, rows))).set_index("term") if rows else None


def _model_record(model: ModelResult) -> Record:
    specification = asdict(model.specification)
    record = model.row | {key: specification[key] for key in ("kernel", "formula", "penalty")}
    record["specification"] = specification
    if model.support is not None:
        record["support"] = model.support.to_dict("records")
    if model.max_gradient is not None:
        record["max_gradient"] = model.max_gradient
    if model.coefficients is not None:
        record["coefficients"] = _terms_record(model.coefficients)
    return record


def _model_from(record: Record) -> ModelResult:
    row = _with_nan(record)
    saved = row.get("specification")
    return ModelResult.of(
        row,
        Specification(**saved) if saved else specification_from_name(row),
        support=pd.DataFrame(list(map(_with_nan, row["support"]))) if "support" in row else None,
        max_gradient=row.get("max_gradient"),
        coefficients=_terms_from(row.get("coefficients")),
    )


def _subgroups_record(found: Subgroups) -> Record:
    rows = [
        {key: value for key, value in row._asdict().items() if key != "classical"}
        | dict(zip((*EFFECT, *TAU2), (*row.effect, *row.tau2), strict=True))
        | {role: _effect_record(each) for role, each in row.classical.items()}
        for row in found.rows
    ]
    return {
        "by": found.by,
        "rows": rows,
        "test": found.test._asdict(),
        "classical_test": found.classical_test and found.classical_test._asdict(),
        "notes": found.notes,
        "shared": found.shared,
    }


def _subgroups_from(record: Record) -> Subgroups:
    def subgroup(row: Record) -> Subgroup:
        classical = {role: _estimate_from(row[role]) for role in ("pooled", "reml") if role in row}
        estimates = {"effect": _estimate_from(row), "tau2": _estimate_from(row, TAU2)}
        return _tuple_from(Subgroup, row | estimates | {"classical": classical})

    return Subgroups(
        record["by"],
        tuple(map(subgroup, record["rows"])),
        _tuple_from(FTest, record["test"]),
        record["classical_test"] and _tuple_from(ChiSquaredTest, record["classical_test"]),
        tuple(record["notes"]),
        record.get("shared", False),
    )


def _small_studies_record(found: SmallStudies) -> Record:
    accounts = {
        name: each._asdict() | _effect_record(each.effect) for name, each in found.accounts.items()
    }
    return found._asdict() | {"accounts": accounts}


def _small_studies_from(record: Record | None) -> SmallStudies | None:
    if record is None:
        return None
    accounts = {
        name: _tuple_from(Account, row | {"effect": _estimate_from(row)})
        for name, row in record["accounts"].items()
    }
    return _tuple_from(SmallStudies, record | {"accounts": accounts})


def _contradiction_from(record: Record | None) -> Contradiction | None:
    if record is None:
        return None
    estimates = {key: _estimate_from(record[key]) for key in ("largest", "rest")}
    return _tuple_from(Contradiction, record | estimates | {"labels": tuple(record["labels"])})
