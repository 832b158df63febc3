"""Analyses that were saved without specifications. Only here is a model's name ever parsed."""

from collections.abc import Mapping
from typing import Any

from hetmix.core.specification import ESTIMATORS, FAMILIES, METHODS, Specification


def specification_from_name(row: Mapping[str, Any]) -> Specification:
    """Recover the model of a row that `analyse` wrote in the first release."""
    family, *parts = row["name"].partition(" ~ ")[0].split(", ")
    shared = {"kernel": row["kernel"], "formula": row["formula"]}
    for estimator, words in ESTIMATORS.items():
        if words == family:
            method = next((key for key, words in METHODS.items() if words in parts), None)
            varies = method not in (None, "common")
            return Specification(
                estimator=estimator,
                method=method,
                mixing="normal" if varies else "point",
                effect="varying" if varies else "common",
                **shared,
            )
    school, mixing = {words: key for key, words in reversed(FAMILIES.items())}[family]
    return Specification(
        school=school,
        mixing=mixing,
        effect="common" if "common effect" in parts else "varying",
        components=row["components"] if mixing == "discrete" else None,
        baseline=next((kind for kind in ("random", "fixed") if f"{kind} baseline" in parts), None),
        penalty=row["penalty"],
        **shared,
    )
