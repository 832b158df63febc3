"""From whatever a model returns to one row of the table."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hetmix._runtime.parallel.tasks import Stopped
from hetmix._text.errors import InputError
from hetmix.comparisons.simulation.models import Model
from hetmix.comparisons.simulation.settings import is_number
from hetmix.core.fit import Fit, intervals_of

Record = dict[str, Any]

PARAMETERS = ("effect", "tau2")
FLAGS = ("converged", "at_edge")
# Columns that the runner fills, and which an estimator therefore cannot return.
RESERVED = (
    "condition",
    "replication",
    "model",
    "true_effect",
    "true_tau2",
    "true_prediction",
    "failed",
    "error",
    "basis",
    "capped",
)
COLUMN_NAME = re.compile(r"[^\W\d]\w*")
# For a fit that ended with its process: the time limit that it passed, or 0 if it crashed. No
# estimator can return this name, and the table does not show it.
STOPPED_AT = "stopped-at"


def failure(error: Exception) -> Record:
    return {"failed": True, "converged": False, "error": _one_line(error)}


def stoppage(stopped: Stopped, time_limit: float | None) -> Record:
    if stopped.death is None:
        error = f"The fit passed the time limit of {time_limit:g} s."
    else:
        error = f"The fit killed its process ({stopped.death})."
    seconds = 0.0 if stopped.death else time_limit
    return {"failed": True, "converged": False, "error": error, STOPPED_AT: seconds}


def as_record(result: Any, model: Model, level: float, bic_n: str) -> Record:
    record = (
        _from_fit(result, model, level, bic_n)
        if isinstance(result, Fit)
        else _from_values(result, model)
    )
    if math.isinf(record["effect"]) or math.isinf(record.get("tau2", 0)):
        record["at_edge"] = True
    return record


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]


def _from_fit(fit: Fit, model: Model, level: float, bic_n: str) -> Record:
    record: Record = {"effect": fit.effect, "tau2": fit.tau2, "converged": fit.converged}
    record["at_edge"] = bool(getattr(fit, "at_edge", False))
    if is_number(se := getattr(fit, "se", None)):
        record["se"] = se
    if fit.components is not None:
        record["components"] = fit.components
    if fit.n_params is not None and fit.basis is not None:
        bic = fit.bic + (math.log(2) * fit.n_params if bic_n == "arms" else 0)
        record.update(
            basis=fit.basis, loglik=fit.loglik, n_params=fit.n_params, aic=fit.aic, bic=bic
        )
    if model.support and (support := getattr(fit, "support", None)) is not None:
        effects = support["effect"].to_numpy()
        weights = support["weight"].to_numpy()
        for number, point in enumerate(np.argsort(effects, kind="stable"), 1):
            record[f"effect_{number}"] = effects[point]
            record[f"weight_{number}"] = weights[point]
    if model.intervals:
        record.update(_limits(fit, level))
    return record


def _limits(fit: Fit, level: float) -> Record:
    """Record a fit's intervals. If they fail, the estimate still stands."""
    limits: Record = {
        f"{name}_{side}": math.nan for name in PARAMETERS for side in ("lower", "upper")
    }
    try:
        intervals = intervals_of(fit, level)
    except Exception as error:
        return {**limits, "error": _one_line(error)}
    for name in (*PARAMETERS, "prediction"):
        if name in intervals:
            limits[f"{name}_lower"], limits[f"{name}_upper"], _ = intervals[name]
    return limits


def _from_values(result: Any, model: Model) -> Record:
    """Record a user's estimate. One of the wrong shape is no failed fit, and stops the run."""
    values = (
        {"effect": result}
        if is_number(result)
        else dict(result)
        if hasattr(result, "keys")
        else None
    )
    if not isinstance(values, Mapping) or "effect" not in values:
        raise InputError(
            f"The estimator '{model.name}' returned {type(result).__name__} without an effect; "
            "return a number, a hetmix fit, or a dictionary with the key 'effect'."
        )
    record: Record = {}
    for key, value in values.items():
        if key in RESERVED or not isinstance(key, str) or not COLUMN_NAME.fullmatch(key):
            raise InputError(
                f"The estimator '{model.name}' returned the key {key!r}, which is not free; "
                "rename it."
            )
        if value is not None and not is_number(value) and not isinstance(value, bool | np.bool_):
            raise InputError(
                f"The estimator '{model.name}' returned {type(value).__name__} for '{key}'; "
                "return one number for each key, and an interval as 'effect_lower' and "
                "'effect_upper'."
            )
        record[key] = bool(value) if key in FLAGS else math.nan if value is None else float(value)
    return record
