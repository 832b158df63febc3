"""Selective publication: a share of the studies is drawn again until it is significant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Flags
from hetmix._text.errors import InputError, check_choice
from hetmix.comparisons.simulation.settings import as_number
from hetmix.core.two_stage import log_ratios
from hetmix.core.wald import critical_value
from hetmix.mle.classical.adjusted import DIRECTIONS
from hetmix.studies.kinds import COLUMNS
from hetmix.studies.table import Studies, with_columns

SETTINGS = ("selected", "direction", "null")
MOST_REDRAWS = 1000
CRITICAL_Z = critical_value(0.95)
# A chunk counts here the selected studies that never became significant. No estimator can return
# this name, and the table does not show it.
OUT_OF_REACH = "out-of-reach"


@dataclass(frozen=True)
class Selection:
    """Which studies must be significant to be published."""

    share: float = 0.0
    sign: int = 1  # of the favoured results; 0 for either
    null: float = 0.0  # the effect that each study is tested against

    def apply(
        self,
        studies: Studies,
        redraw: Callable[[], Studies],
        measure: str | None,
        rng: np.random.Generator,
    ) -> tuple[Studies, int]:
        """Give each selected study its first significant result among the tables of `redraw`.

        A study that has none within `MOST_REDRAWS` tables keeps its first result. The number of
        such studies is returned beside the table.
        """
        if not self.share:
            return studies, 0
        waiting = (rng.random(studies.k) < self.share) & ~self._significant(studies, measure)
        columns = {role: getattr(studies, role).copy() for role in COLUMNS[studies.kind]}
        for _ in range(MOST_REDRAWS):
            if not waiting.any():
                break
            again = redraw()
            found = waiting & self._significant(again, measure)
            for role, values in columns.items():
                values[found] = getattr(again, role)[found]
            waiting &= ~found
        return with_columns(studies, **columns), int(waiting.sum())

    def _significant(self, studies: Studies, measure: str | None) -> Flags:
        """Test each study's own estimate by Wald's z, at the two-sided 5% level."""
        estimate, variance, _, estimable = log_ratios(studies, measure)
        z = (estimate - self.null) / np.sqrt(np.where(estimable, variance, np.nan))
        return (self.sign * z if self.sign else np.abs(z)) >= CRITICAL_Z


def as_selection(settings: Mapping[str, Any]) -> Selection:
    """Read the settings `selected`, `direction` and `null`."""
    if "selected" not in settings and (stray := [key for key in SETTINGS if key in settings]):
        raise InputError(f"'{stray[0]}' describes selection; also give the share 'selected'.")
    share = as_number("selected", settings.get("selected", 0), least=0)
    if share > 1:
        raise InputError(f"selected={share:g} must be a share from 0 to 1, such as 0.5.")
    direction = settings.get("direction", "positive")
    check_choice("direction", direction, DIRECTIONS)
    return Selection(share, DIRECTIONS[direction], as_number("null", settings.get("null", 0)))
