"""A classical fit repeated in each subgroup, with the χ² test of their differences."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from hetmix._text.display import Printable
from hetmix._text.errors import InputError, check_level
from hetmix._text.numbers import number
from hetmix.core.fit import Fit, intervals_of, refit_to
from hetmix.core.groups import groups_of, value_text

COLUMNS = ["k", "effect", "se", "lower", "upper", "tau2", "i2"]


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Printable):
    """The result of a classical fit's `subgroups`.

    Attributes:
        name: The name of the model.
        table: One row a subgroup: `k`, `effect`, `se`, `lower`, `upper`, `tau2` and `i2`.
        q: The weighted sum of squares of the subgroups' effects about their mean.
        q_df: Its degrees of freedom.
        notes: Which studies and subgroups were left out.
    """

    name: str
    table: pd.DataFrame
    q: float
    q_df: int
    notes: tuple[str, ...]

    @property
    def p_value(self) -> float:
        """The χ² p-value of `q`."""
        return float(special.chdtrc(self.q_df, self.q)) if self.q_df else math.nan

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        test = f"Between subgroups: Q {number(self.q)} on {self.q_df} df, p {self.p_value:.3g}"
        parts: list[str | pd.DataFrame] = [self.table, test] if self.q_df else [self.table]
        return f"{self.name}, by {self.table.index.name}", parts, self.notes


def subgroups_of(fit: Fit, by: str, level: float) -> Subgroups:
    check_level(level)
    if fit.formula is not None:
        raise InputError(
            "Subgroups need a fit without a formula; or add the column to the formula."
        )
    groups = groups_of(fit.studies, by)
    notes = list(groups.notes)
    rows = []
    for value, members in groups.members.items():
        row: dict[str, float] = {"k": int(members.sum())}
        try:
            part = refit_to(fit, fit.studies.subset(members))
        except InputError as error:
            notes.append(f"Subgroup '{value_text(value)}' has no estimate. {error}")
        else:
            row |= {name: getattr(part, name) for name in ("effect", "se", "tau2", "i2")}
            row["lower"], row["upper"], _ = intervals_of(part, level)["effect"]
            if not 0 < row["se"] < math.inf:
                notes.append(f"Subgroup '{value_text(value)}' has no usable SE, and is not tested.")
        rows.append(row)
    table = pd.DataFrame(rows, index=pd.Index(list(groups.members), name=by), columns=COLUMNS)
    tested = table[np.isfinite(table["se"]) & (table["se"] > 0)]
    if len(tested) < 2:
        notes.append("Fewer than two subgroups have an estimate, so there is no test.")
        return Subgroups(fit.name, table, math.nan, 0, tuple(notes))
    weights = tested["se"] ** -2
    q = weights @ (tested["effect"] - np.average(tested["effect"], weights=weights)) ** 2
    return Subgroups(fit.name, table, float(q), len(tested) - 1, tuple(notes))
