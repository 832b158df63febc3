"""What makes two designs the same, as plain data that a checkpoint can keep."""

import hashlib
import json
import math
from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hetmix.comparisons.simulation.design import Design
from hetmix.comparisons.simulation.settings import is_list
from hetmix.studies.table import Studies

MAX_DEPTH = 12
# A checkpoint knows a function of hetmix by the module that held it when it was first released.
FIRST_MODULES = {
    "hetmix.models.averaging.shape_average": "hetmix.models.shape_average_model",
    "hetmix.models.priors.evidence": "hetmix.models.evidence_priors",
    "hetmix.models.pymc.builders": "hetmix.models.builders",
    "hetmix.models.round_trip.api": "hetmix.models.round_trip",
    "hetmix.reporting.plots._funnel": "hetmix.reporting.plots._diagnostics",
}


def describe(design: Design) -> dict[str, Any]:
    """List everything that the results depend on.

    Chunks refer to conditions and models by position, so order counts.
    """
    return {
        "replications": design.replications,
        "seed": design.seed,
        "level": design.level,
        "bic_n": design.bic_n,
        "conditions": [
            {"name": condition.name, **_plain(condition.settings)}
            for condition in design.conditions
        ],
        "models": [{"name": model.name, **_plain(model.settings)} for model in design.models],
    }


def first_difference(saved: Any, given: Any) -> str | None:
    """Name where two descriptions first differ, as in "conditions / 3 RR / k", or return None."""
    if isinstance(saved, dict) and isinstance(given, dict):
        pairs = [(key, saved.get(key), given.get(key)) for key in {**saved, **given}]
    elif isinstance(saved, list) and isinstance(given, list) and len(saved) == len(given):
        names = [item.get("name", "") if isinstance(item, dict) else "" for item in given]
        pairs = list(zip(names, saved, given, strict=True))
    else:
        return None if saved == given else ""
    for key, old, new in pairs:
        if (inner := first_difference(old, new)) is not None:
            return " / ".join(filter(None, (key, inner)))
    return None


def _plain(value: Any, parents: tuple[int, ...] = ()) -> Any:
    """Convert a value to JSON data that is the same in every process."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else repr(float(value))
    if id(value) in parents or len(parents) > MAX_DEPTH:
        return type(value).__name__
    parents = (*parents, id(value))
    if isinstance(value, Mapping):
        return {str(_plain(key, parents)): _plain(item, parents) for key, item in value.items()}
    if is_list(value) and not (isinstance(value, np.ndarray) and value.size > 1000):
        return [_plain(item, parents) for item in value]
    text = json.dumps(_plain(_parts(value, parents), parents), sort_keys=True)
    return "sha256:" + hashlib.sha256(text.encode()).hexdigest()


def _parts(value: Any, parents: tuple[int, ...]) -> Any:
    """Return the parts that decide how an object behaves.

    Its pickle will not do: that changes with line numbers and addresses.
    """
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, Studies):
        return value.to_frame()
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, np.ndarray):
        return [value.shape, str(value.tolist()) if value.dtype == object else value.tobytes()]
    if isinstance(value, bytes | complex | PurePath | np.generic):
        return repr(value)
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(_plain(item, parents), sort_keys=True) for item in value)
    if hasattr(value, "py_func"):
        return value.py_func
    if isinstance(value, ModuleType | type | np.ufunc):
        return value.__name__
    if hasattr(value, "rvs") and hasattr(value, "dist"):
        return [value.dist.name, value.args, value.kwds]
    kind = type(value)
    wrapped = getattr(value, "__wrapped__", None)
    return [
        kind.__name__,
        getattr(value, "__name__", None),
        wrapped,
        vars(kind).get("__call__"),
        getattr(value, "__dict__", None),
    ]


def _function_parts(function: FunctionType) -> Any:
    """Return a function's code, with the values and functions that it refers to.

    A library's functions count by name alone.
    """
    code = function.__code__
    if str(function.__module__).startswith("hetmix.") or "site-packages" in code.co_filename:
        return [FIRST_MODULES.get(function.__module__, function.__module__), function.__qualname__]
    used = {
        name: function.__globals__[name] for name in _names(code) if name in function.__globals__
    }
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:
            cells.append(None)
    return [code, function.__defaults__, function.__kwdefaults__, cells, used]


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(
        *(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType))
    )
