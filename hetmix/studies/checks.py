"""What a table of studies must satisfy. Every error names the row, the column and the fix."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Flags, Floats
from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.studies.kinds import COLUMNS, ONE_ARM

MAX_STUDIES = 1_000_000
MAX_COUNT = 1e12
CORRECTED = (
    "{} is not a whole number, so a continuity correction seems to have been added; it is not "
    "needed, since zeros are welcome, so give the counts as observed"
)


@dataclass(frozen=True)
class Places:
    """Messages use these names for rows and columns, so as to point into the user's own table."""

    row: Callable[[int], str]
    columns: Mapping[str, str]

    def column(self, role: str) -> str:
        return self.columns.get(role, role)

    def error(self, index: int, role: str, fault: str) -> InputError:
        row = self.row(index)
        return InputError(f"{row[:1].upper()}{row[1:]}, column '{self.column(role)}': {fault}.")

    def refuse(self, bad: Flags, role: str, values: Floats, fault: str) -> None:
        """Raise for the first bad row; `{}` in the fault stands for its value."""
        if bad.any():
            index = int(bad.argmax())
            raise self.error(index, role, fault.format(f"{values[index]:.15g}"))


def as_table(
    kind: str,
    columns: Mapping[str, Any],
    labels: Iterable[object] | None,
    row_name: Callable[[int], str] | None,
    column_names: Mapping[str, str],
) -> tuple[tuple[str, ...], dict[str, Floats], Places]:
    """Check the columns, and return the labels, the numbers and the user's names for them."""
    cells = {role: as_cells(role, columns[role]) for role in COLUMNS[kind]}
    given = None if labels is None else [labels] if isinstance(labels, str) else list(labels)
    names = as_labels(given, count_rows(cells if given is None else {**cells, "labels": given}))

    def numbered(index: int) -> str:
        return f"row {index + 1}" + (f" ({names[index]})" if names[index] != str(index + 1) else "")

    places = Places(row_name or numbered, column_names)
    numbers = {role: as_numbers(role, values, places) for role, values in cells.items()}
    check_values(kind, numbers, places)
    return names, numbers, places


def empty_arms(kind: str, columns: Mapping[str, Floats], places: Places) -> tuple[Flags, str]:
    """Flag the studies with a size or exposure of 0, and give a note if there are any."""
    sizes = {role: values for role, values in columns.items() if role.startswith(("n", "time"))}
    empty = (np.array(list(sizes.values())) == 0).any(axis=0)
    if not empty.any():
        return empty, ""
    if empty.all():
        role = next(role for role, values in sizes.items() if values[0] == 0)
        raise places.error(
            0, role, "the arm is empty, and every study has an empty arm; give the arms' sizes"
        )
    rows = listing(places.row(int(index)) for index in np.flatnonzero(empty))
    fault = "a size or exposure of 0" if kind in ONE_ARM else "an empty arm"
    return empty, f"Left out {counted(int(empty.sum()))} with {fault}: {rows}."


def as_cells(role: str, values: Any) -> np.ndarray:
    """Convert one column to a flat array, whatever it holds."""
    try:
        cells = np.atleast_1d(
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values
        )
    except ValueError:
        cells = np.empty((0, 0))
    if cells.ndim != 1:
        raise InputError(
            f"Column '{role}' must hold one value per study; pass a flat list or array."
        )
    return cells


def count_rows(columns: Mapping[str, Any]) -> int:
    """Return the number of studies, on which all columns must agree."""
    lengths = {role: len(values) for role, values in columns.items()}
    k = max(lengths.values())
    if k != min(lengths.values()):
        found = ", ".join(f"{role} has {length}" for role, length in lengths.items())
        raise InputError(f"The columns differ in length ({found}); give each one value per study.")
    if k == 0:
        raise InputError(
            f"The table is empty; give one row per study, with columns {', '.join(columns)}."
        )
    if k > MAX_STUDIES:
        raise InputError(
            f"The table has {k:,} rows and the limit is {MAX_STUDIES:,}; analyse it in parts."
        )
    return k


def as_labels(given: Sequence[Any] | None, k: int) -> tuple[str, ...]:
    """Make one line of text for each study. A blank becomes the study's number."""
    if given is None:
        return tuple(map(str, range(1, k + 1)))
    texts = ("" if pd.isna(label) is True else " ".join(str(label).split()) for label in given)
    return tuple(text or str(number) for number, text in enumerate(texts, 1))


def as_covariates(covariates: Any, k: int, kind: str) -> pd.DataFrame | None:
    """Copy the covariates into a frame with one row per study, or return None without any."""
    if covariates is None:
        return None
    try:
        if isinstance(covariates, Mapping):
            # Series are taken by position, like every other column, and not aligned on their index.
            covariates = {
                name: pd.Series(values).reset_index(drop=True)
                for name, values in covariates.items()
            }
            count_rows({"studies": range(k), **covariates})
        frame = pd.DataFrame(covariates).rename(columns=str).reset_index(drop=True).copy()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give the covariates as a DataFrame or a dict of columns. {error}"
        ) from None
    if frame.columns.empty:
        return None
    count_rows({"studies": range(k), "covariates": frame})
    names = pd.Index(["labels", *COLUMNS[kind], *frame.columns])
    if names.has_duplicates:
        raise InputError(
            f"The name '{names[names.duplicated()][0]}' is taken twice; rename that covariate."
        )
    return frame


def as_numbers(role: str, cells: np.ndarray, places: Places) -> Floats:
    """Convert one column to finite floats."""
    if cells.dtype.kind in "iuf":
        values = cells.astype(np.float64)
    else:
        values = np.array(
            [_number(cell, index, role, places) for index, cell in enumerate(cells.tolist())]
        )
    if not np.isfinite(values).all():
        places.refuse(
            np.isnan(values), role, values, "the value is missing; fill it in or remove the row"
        )
        places.refuse(
            np.isinf(values), role, values, "{} is not finite; correct it or remove the row"
        )
    return values


def _number(cell: Any, index: int, role: str, places: Places) -> float:
    if pd.isna(cell) is True or (isinstance(cell, str) and not cell.strip()):
        return np.nan
    try:
        if not isinstance(cell, bool):
            return float(cell)
    except (TypeError, ValueError):
        pass
    raise places.error(index, role, f"{cell!r} is not a number; correct it or remove the row")


def check_values(kind: str, columns: Mapping[str, Floats], places: Places) -> None:
    """Refuse values that no study could have."""
    if kind == "effects":
        estimate, variance = columns["estimate"], columns["variance"]
        fault = "{} is not positive; give the squared standard error"
        places.refuse(variance <= 0, "variance", variance, fault)
        for role, extreme in (
            ("estimate", np.abs(estimate)),
            ("variance", np.abs(np.log(variance)) * 1e13),
        ):
            places.refuse(extreme > 1e15, role, columns[role], "{} is too extreme; change the unit")
        return
    for role, values in columns.items():
        if role.startswith(("mean", "sd")):
            extreme = (np.abs(values) > 1e15) | ((values != 0) & (np.abs(values) < 1e-15))
            places.refuse(extreme, role, values, "{} is too extreme; change the unit")
        if not role.startswith("mean"):
            places.refuse(values < 0, role, values, "{} is negative; give a value of 0 or more")
        if role.startswith(("events", "n")):
            places.refuse(values % 1 == 0.5, role, values, CORRECTED)
            fault = "{} is not a whole number; give the raw count"
            places.refuse(values != np.rint(values), role, values, fault)
            places.refuse(
                values > MAX_COUNT, role, values, "{} is above the limit of 1e12; check the entry"
            )
    if kind == "means":
        flat = (columns["sd_treat"] == 0) & (columns["sd_control"] == 0)
        flat &= (columns["n_treat"] > 0) & (columns["n_control"] > 0)
        fault = "{} in both arms leaves the study no variance; give the SDs, or remove the row"
        places.refuse(flat, "sd_treat", columns["sd_treat"], fault)
        return
    roles = COLUMNS[kind]
    for events, size in zip(roles[::2], roles[1::2], strict=True):
        if size.startswith("n"):
            bad = columns[events] > columns[size]
            fault = "exceed the arm's size" if kind == "counts" else "exceed the size"
        else:
            bad = (columns[events] > 0) & (columns[size] == 0)
            fault = "cannot occur in a person-time of"
        if bad.any():
            index = int(bad.argmax())
            raise places.error(
                index,
                events,
                f"{columns[events][index]:.0f} events {fault} {columns[size][index]:.15g} (column "
                f"'{places.column(size)}'); correct the entry, or check that the columns are not "
                "swapped",
            )
