"""The estimate as the studies accumulate."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Ints
from hetmix._runtime.parallel import run_tasks
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError, check_level
from hetmix.core.fit import Fit, can_refit, intervals_of, refit_to
from hetmix.core.formulas import is_missing
from hetmix.core.groups import covariate, order_by


@watched("Adding the studies in turn")
def cumulative(fit: Fit, *, by: str | None = None, level: float = 0.95) -> pd.DataFrame:
    """Fit the first study, then the first two, and so on up to all.

    The intervals make no allowance for looking many times.

    Args:
        fit: A classical or likelihood fit, or a shape average. Its model is refitted as it stands.
        by: A covariate that orders the studies, such as the year. By default they keep their order.
        level: The level of the intervals.

    Returns:
        One row for each study added, indexed by its label: `k`, `effect`, `lower`, `upper`, `tau2`,
        `converged`, and `notes`, which explain any value that is missing or infinite.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.mantel_haenszel(hm.datasets.load("lidocaine"), measure="RR")
        >>> table = hm.comparisons.cumulative(fit)
        >>> table["k"].tolist(), round(float(table["effect"].iloc[-1]), 2)
        ([1, 2, 3, 4, 5, 6], 0.55)

    References:
        Lau et al. (1992).
    """
    check_level(level)
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, not {type(fit).__name__}; pass one, such as analysis.headline."
        )
    if not can_refit(fit):
        raise InputError(f"'{fit.name}' cannot be refitted; use its counterpart in hetmix.mle.")
    order = np.arange(fit.k)
    if by is not None:
        for row in np.flatnonzero(is_missing(covariate(fit.studies, by)))[:1]:
            raise InputError(
                f"Study '{fit.studies.labels[row]}', column '{by}': the value is missing; fill it "
                "in, or leave the study out."
            )
        order = order_by(fit.studies, by)
    sizes = range(1, fit.k + 1)
    rows = dict(run_tasks(partial(_first, fit, order, level), sizes, description="Accumulating"))
    labels = pd.Index([fit.studies.labels[row] for row in order], name="study")
    return pd.DataFrame([rows[number] for number in range(fit.k)], index=labels)


def _first(whole: Fit, order: Ints, level: float, k: int) -> dict[str, Any]:
    row = {"k": k} | dict.fromkeys(("effect", "lower", "upper", "tau2"), math.nan)
    try:
        fit = refit_to(whole, whole.studies.subset(order[:k]))
    except InputError as error:
        return row | {"converged": False, "notes": f"These studies cannot be fitted. {error}"}
    lower, upper, _ = intervals_of(fit, level)["effect"]
    row |= {"effect": fit.effect, "lower": lower, "upper": upper, "tau2": fit.tau2}
    sound = fit.converged and all(map(math.isfinite, row.values()))
    notes = " ".join(note for note in fit.notes if not sound or note not in whole.notes)
    return row | {"converged": fit.converged, "notes": notes}
