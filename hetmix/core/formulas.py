"""Covariates by formula: the studies that a formula can use, and the matrix that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from pandas.api import types

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.core.formula_rules import Parsed, parse
from hetmix.studies.table import Studies


@dataclass(frozen=True, eq=False)
class Design:
    """The terms that act on the effect. The intercept is always the first."""

    formula: str | None
    terms: tuple[str, ...]
    matrix: Floats  # (k, terms)
    columns: tuple[str, ...] = ()  # the covariates that the formula reads
    spec: Any = None  # formulaic's record of levels and centres
    # Those covariates, as they were evaluated.
    seen: Mapping[str, pd.Series] = field(default_factory=dict)

    def matrix_for(self, covariates: Any) -> Floats:
        """Build the design matrix for new covariates, given as a DataFrame or a dict of columns."""
        frame = _as_frame(covariates)
        if not self.columns:
            return np.ones((len(frame), 1))
        for column in self.columns:
            if column not in frame:
                raise InputError(
                    f"The formula needs column '{column}'; give a value for "
                    f"{listing(self.columns)}."
                )
        if frame.empty:
            return np.empty((0, len(self.terms)))
        values = pd.DataFrame(
            {column: _like(frame[column], self.seen[column]) for column in self.columns}
        )
        matrix = _evaluate(self.spec, values, self.formula)[0]
        _check_finite(matrix, self.terms, [f"Row {row + 1}" for row in range(len(frame))])
        return matrix


def complete_cases(studies: Studies, formula: str | None) -> tuple[Studies, list[str]]:
    """Return the studies that have every covariate of the formula, and a note on the others."""
    if formula is None:
        return studies, []
    covariates = studies.covariates
    missing = {
        column: is_missing(covariates[column]) for column in _parse_for(formula, covariates).columns
    }
    missing = {column: flags for column, flags in missing.items() if flags.any()}
    if not missing:
        return studies, []
    lacking = np.logical_or.reduce(list(missing.values()))
    columns = listing(f"'{name}'" for name in missing)
    if lacking.all():
        raise InputError(
            f"No study has all of {columns}; fill them in, or take a term out of the formula."
        )
    left_out = [studies.labels[i] for i in np.flatnonzero(lacking)]
    note = (
        f"Left out {counted(len(left_out))} with a missing value in {columns}: {listing(left_out)}."
    )
    return studies.subset(~lacking), [note]


def design_for(studies: Studies, formula: str | None) -> Design:
    """Build and check the design matrix of studies that have no missing covariate."""
    if formula is None:
        return Design(None, ("Intercept",), np.ones((studies.k, 1)))
    covariates = studies.covariates
    parsed = _parse_for(formula, covariates)
    # Labels name the studies, since rows may have been left out by now.
    places = [f"Study '{label}'" for label in studies.labels]
    seen = {column: _as_plain(covariates[column], parsed, places) for column in parsed.columns}
    matrix, spec = _evaluate(parsed.formula, pd.DataFrame(seen, index=covariates.index), formula)
    terms = tuple(map(str, spec.column_names))
    if terms[:1] != ("Intercept",):
        raise InputError(f"The formula {formula!r} has no intercept; remove its '0 +' or '- 1'.")
    _check_finite(matrix, terms, places)
    if len(terms) > studies.k:
        raise InputError(
            f"The formula {formula!r} has {len(terms)} terms for {counted(studies.k)}, so some "
            f"are collinear, from '{collinear_term(matrix, terms)}' on; use fewer terms."
        )
    if term := collinear_term(matrix, terms):
        raise InputError(
            f"The term '{term}' is collinear with the terms before it in these "
            f"{counted(studies.k)}; take it out of the formula."
        )
    return Design(formula, terms, matrix, tuple(parsed.columns), spec, seen)


def collinear_term(matrix: Floats, terms: tuple[str, ...]) -> str | None:
    """Find the first term that is a linear combination of the terms before it."""
    centred = matrix[:, 1:] - matrix[:, 1:].mean(axis=0)
    size = np.linalg.norm(centred, axis=0)
    fresh = np.zeros(len(size))
    diagonal = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    fresh[: len(diagonal)] = diagonal
    dependent = (fresh <= 1e-9 * size) | (size <= 1e-13 * np.linalg.norm(matrix[:, 1:], axis=0))
    return terms[1 + int(dependent.argmax())] if dependent.any() else None


def _parse_for(formula: str, covariates: pd.DataFrame) -> Parsed:
    parsed = parse(formula)
    for column in parsed.columns:
        if column not in covariates:
            known = (
                f"choose from {listing(covariates.columns, 20)}"
                if covariates.shape[1]
                else "these have none"
            )
            raise InputError(
                f"The formula names '{column}', which is not a covariate of the studies; {known}."
            )
    return parsed


def is_missing(values: pd.Series) -> Flags:
    if types.is_numeric_dtype(values):
        return values.isna().to_numpy()
    return values.isna().to_numpy() | [
        isinstance(value, str) and not value.strip() for value in values
    ]


def _as_plain(values: pd.Series, parsed: Parsed, places: list[str]) -> pd.Series:
    """Convert a complete column to the type that formulaic takes for flags, numbers or levels."""
    column = str(values.name)
    if not types.is_object_dtype(values) and values.dtype.kind in "mMc":
        raise InputError(
            f"Column '{column}' holds {values.dtype} values; give plain numbers, such as the year."
        )
    if len(set(map(str, values))) == 1:
        raise InputError(
            f"Column '{column}' is the same in every study, so it is collinear with the intercept; "
            "take it out of the formula."
        )
    if column in parsed.numeric:
        # As floats, since integers overflow and flags add up as "or", both in silence.
        return _as_numbers(values, places)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    kind = types.infer_dtype(values)
    if kind in ("boolean", "integer"):
        return values.astype(bool if kind == "boolean" else np.int64)
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return values.astype(np.float64)
    text = values.astype(str).astype(object)
    numbers = pd.to_numeric(text, errors="coerce").notna()
    if (
        column not in parsed.categorical
        and numbers.mean() > 0.5
        and (kind != "string" or not numbers.all())
    ):
        return _as_numbers(
            values, places, f"correct it, leave it empty, or write C({column}) for categories"
        )
    return text


def _as_numbers(values: pd.Series, places: list[str], fix: str = "correct it") -> pd.Series:
    numbers = pd.to_numeric(values.astype(object), errors="coerce").astype(np.float64)
    for row in np.flatnonzero(numbers.isna())[:1]:
        raise InputError(
            f"{places[row]}, column '{values.name}': '{values.iloc[row]}' is not a number; {fix}."
        )
    return numbers


def _like(values: pd.Series, seen: pd.Series) -> pd.Series:
    """Convert new values of a covariate to the type that it had in the fit."""
    places = [f"Row {row + 1}" for row in range(len(values))]
    for row in np.flatnonzero(is_missing(values))[:1]:
        raise InputError(
            f"{places[row]}, column '{values.name}': the value is missing; fill it in."
        )
    if seen.dtype.kind in "if":
        return _as_numbers(values, places)
    given = (values.astype(str) if seen.dtype == object else values).astype(object)
    levels = sorted(set(seen), key=str)
    for row in np.flatnonzero([value not in levels for value in given])[:1]:
        raise InputError(
            f"{places[row]}, column '{values.name}': no study has the level '{given.iloc[row]}'; "
            f"choose from {listing(levels, 20)}."
        )
    return given.astype(seen.dtype)


def _as_frame(covariates: Any) -> pd.DataFrame:
    """Make a DataFrame of covariates. A single value in a dict holds in every row."""
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_dict()
    if isinstance(covariates, Mapping) and not any(map(types.is_list_like, covariates.values())):
        covariates = [dict(covariates)]
    try:
        frame = pd.DataFrame(covariates).reset_index(drop=True)
    except (TypeError, ValueError):
        raise InputError(
            "Give the covariates as a DataFrame, or as a dict of columns of one length."
        ) from None
    if frame.columns.has_duplicates:
        raise InputError(
            f"The name '{frame.columns[frame.columns.duplicated()][0]}' is taken twice; drop one "
            "column."
        )
    return frame


def _check_finite(matrix: Floats, terms: tuple[str, ...], places: list[str]) -> None:
    for row, term in np.argwhere(~np.isfinite(matrix))[:1]:
        raise InputError(
            f"{places[row]}, term '{terms[term]}': the value is not finite; correct the covariate "
            "or the formula."
        )


def _evaluate(formula: Any, frame: pd.DataFrame, text: str | None) -> tuple[Floats, Any]:
    """Return the design matrix, and formulaic's record of how it was made."""
    context = {"sqrt": np.sqrt, "abs": np.abs, "C": partial(_categorical, text)}
    try:
        with np.errstate(all="ignore"):
            table = formula.get_model_matrix(frame, context=context, na_action="ignore")
            return np.array(table, dtype=np.float64, order="C"), table.model_spec
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())
        raise InputError(f"The formula {text!r} cannot be applied: {reason}") from None


def _categorical(text: str | None, /, data: Any, *arguments: Any, **options: Any) -> Any:
    """Do as formulaic's `C`, but refuse an unseen level, which it would code as the reference."""
    from formulaic import FactorValues
    from formulaic.transforms import C

    factor = C(data, *arguments, **options)

    def encode(values: Any, **how: Any) -> Any:
        levels = how["encoder_state"].get("categories", options.get("levels"))
        if levels is not None and (unseen := set(data).difference(levels)):
            raise InputError(
                f"The formula {text!r} meets an unseen level ({listing(sorted(unseen, key=str))}); "
                "use a known level."
            )
        return cast(Any, factor).__formulaic_metadata__.encoder(values, **how)

    return FactorValues(factor, encoder=encode)
