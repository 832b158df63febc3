"""Studies on their way from a table to `Studies`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix.studies.kinds import COLUMNS
from hetmix.studies.reading.columns import Pair


@dataclass(frozen=True)
class Draft:
    """One entry per study, and `rows` gives each one's row.

    `roles` has the file's columns as they were found, and `names` the source of each column of
    `numbers`. `origin` is the sentence on which analysis was taken, and `doubt_on_arms` the caution
    that swapping them answers.
    """

    numbers: dict[str, Floats]
    names: dict[str, str]
    roles: dict[str, str]
    labels: list[str]
    rows: list[int]
    row_name: Callable[[int], str]
    covariates: dict[str, pd.Series] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    measure: str | None = None
    origin: str | None = None
    title: str | None = None
    arm_names: Pair[str] | None = None
    cautions: tuple[str, ...] = ()
    doubt_on_arms: str | None = None
    review_measure: str | None = None

    @property
    def kind(self) -> str:
        """The kind of `Studies` that its numbers make, once they have their final roles."""
        return next(kind for kind, roles in COLUMNS.items() if set(roles) <= self.numbers.keys())

    @property
    def has_means(self) -> bool:
        return not self.numbers.keys().isdisjoint(("mean", "mean_treat"))

    def place(self, index: int) -> str:
        """The row of the study at this position, as the user knows it."""
        return self.row_name(self.rows[index])

    def noting(self, *notes: str) -> "Draft":
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def cautioning(self, *cautions: str, about_arms: bool = False) -> "Draft":
        """With further notes that belong beside the answer."""
        doubt = cautions[0] if about_arms else self.doubt_on_arms
        return replace(
            self.noting(*cautions), cautions=(*self.cautions, *cautions), doubt_on_arms=doubt
        )

    def keeping(self, kept: Sequence[int]) -> "Draft":
        """The studies at these positions."""
        index = list(kept)
        return replace(
            self,
            numbers={role: column[index] for role, column in self.numbers.items()},
            labels=[self.labels[at] for at in index],
            rows=[self.rows[at] for at in index],
            covariates={
                name: column.iloc[index].reset_index(drop=True)
                for name, column in self.covariates.items()
            },
        )
