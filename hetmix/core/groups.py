"""Studies parted or ordered by a covariate."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Flags, Ints
from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.core.formulas import is_missing
from hetmix.studies.table import Studies

MOST_GROUPS = 50


class Groups(NamedTuple):
    members: dict[object, Flags]  # by the covariate's value
    lacking: Flags
    notes: list[str]


def covariate(studies: Studies, name: str, option: str = "by") -> pd.Series:
    covariates = studies.covariates
    if not isinstance(name, str) or name not in covariates:
        known = listing(covariates.columns, 20)
        fix = f"choose from {known}" if known else "these have none, so add a column"
        raise InputError(f"{option}={name!r} is not a covariate of the studies; {fix}.")
    return covariates[name]


def value_text(value: object) -> str:
    """Write a level as text, and a whole number without a point even if it is a float."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def groups_of(studies: Studies, by: str) -> Groups:
    """Form subgroups: numbers and categories in their own order, and text in the table's."""
    values = covariate(studies, by)
    lacking = is_missing(values)
    if lacking.all():
        raise InputError(f"No study has a value in '{by}'; fill it in, or choose another column.")
    levels = values[~lacking].drop_duplicates()
    if pd.api.types.is_numeric_dtype(values) or isinstance(values.dtype, pd.CategoricalDtype):
        levels = levels.sort_values()
    if len(levels) > MOST_GROUPS:
        # Numbers are one term of a formula, but categories would be as many terms as groups.
        trend = ", or use the column in a formula" if pd.api.types.is_numeric_dtype(values) else ""
        raise InputError(
            f"'{by}' has {len(levels)} different values, too many for subgroups; group them into "
            f"at most {MOST_GROUPS}{trend}."
        )
    members = {level: values.isin([level]).to_numpy(bool) for level in levels.tolist()}
    labels = [studies.labels[row] for row in np.flatnonzero(lacking)]
    note = (
        f"In no subgroup, for lack of a value in '{by}': {counted(len(labels))} "
        f"({listing(labels)})."
    )
    return Groups(members, lacking, [note] if labels else [])


def order_by(studies: Studies, name: str, option: str = "by") -> Ints:
    """Sort the studies by a covariate, with ties in the table's order and missing values last."""
    values = covariate(studies, name, option)
    values = values.mask(is_missing(values))
    try:
        return values.sort_values(kind="stable").index.to_numpy()
    except TypeError:
        raise InputError(
            f"Column '{name}' mixes numbers and text, so it has no order; make it one or the other."
        ) from None
