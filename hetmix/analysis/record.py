"""The saved form of an analysis: strict JSON that holds its data, settings, versions and results.

JSON has no infinity or NaN. Both are written as null, and `infinities` lists where the infinite
ones stood.
"""

import json
import math
import platform
import sys
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix._version import __version__
from hetmix.core.fit import Fit

FORMAT_VERSION = 1
Record = dict[str, Any]
KEYS = (
    "k",
    "measure",
    "summary",
    "cautions",
    "preferred",
    "roles",
    "stabilised",
    "models",
    "data",
    "settings",
    "versions",
)


def versions(bayes: bool) -> dict[str, str]:
    found = {"hetmix": __version__, "python": platform.python_version()}
    for name in (
        "numpy",
        "scipy",
        "pandas",
        "numba",
        *(("pymc", "nutpie", "arviz") if bayes else ()),
    ):
        try:
            found[name] = sys.modules[name].__version__ if name in sys.modules else version(name)
        except PackageNotFoundError:
            continue
    return found


def model_details(fit: Fit) -> Record:
    """What a saved analysis keeps of a fit, beyond its row of the comparison."""
    model = fit.specification
    details: Record = {"kernel": fit.kernel, "formula": fit.formula, "penalty": model.penalty}
    details["specification"] = asdict(model)
    if (support := getattr(fit, "support", None)) is not None:
        details["support"] = support.to_dict("records")
    if (model.school, model.mixing, model.penalty) == ("likelihood", "nonparametric", None):
        details["max_gradient"] = getattr(fit, "max_gradient", None)
    if fit.formula is not None and (table := getattr(fit, "coefficients", None)) is not None:
        details["coefficients"] = table.rename_axis("term").reset_index().to_dict("records")
    return details


def strict(record: Record) -> Record:
    """The record with only finite numbers, ready for JSON."""
    infinities: list[Record] = []

    def convert(value: Any, path: tuple[str | int, ...]) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, dict):
            return {key: convert(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [convert(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, float) and math.isinf(value):
            infinities.append({"path": list(path), "sign": 1 if value > 0 else -1})
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {"format_version": FORMAT_VERSION, **convert(record, ()), "infinities": infinities}


def parse(text: bytes, source: str, analysis: str | None) -> Record:
    """The record in a saved analysis, with its infinities back in place. What was NaN is None."""
    try:
        record = json.loads(text)
        found = record.pop("format_version")
        if found == FORMAT_VERSION:
            if "analyses" in record or analysis is not None:
                record = _one_of_many(record.get("analyses", []), source, analysis)
            for infinity in record.pop("infinities"):
                holder = record
                for step in infinity["path"][:-1]:
                    holder = holder[step]
                holder[infinity["path"][-1]] = infinity["sign"] * math.inf
            if all(key in record for key in KEYS):
                return record
        elif found > FORMAT_VERSION:
            raise InputError(
                f"'{source}' has format version {found}, from a later hetmix; upgrade to open it."
            )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise not_an_analysis(source)


def many(results: Mapping[str, Record | str], titles: Mapping[str, str]) -> str:
    """The JSON of all the analyses of a file. Each has its record, or the error that stopped it."""
    entries = [
        {"analysis": key, "title": titles[key]}
        | ({"error": result} if isinstance(result, str) else strict(result))
        for key, result in results.items()
    ]
    return json.dumps(
        {"format_version": FORMAT_VERSION, "analyses": entries}, indent=1, allow_nan=False
    )


def _one_of_many(entries: list[Record], source: str, analysis: str | None) -> Record:
    saved = {entry["analysis"]: entry for entry in entries if "error" not in entry}
    if not saved:
        raise InputError(
            f"'{source}' does not hold several analyses; leave out the choice of analysis."
        )
    if analysis not in saved and (analysis is not None or len(saved) > 1):
        raise InputError(
            f"'{source}' holds the analyses {listing(saved, 12)}; choose with analysis= "
            "(--analysis)."
        )
    entry = saved[analysis or next(iter(saved))]
    return {
        key: value
        for key, value in entry.items()
        if key not in ("analysis", "title", "format_version")
    }


def not_an_analysis(source: str) -> InputError:
    return InputError(
        f"'{source}' is not a saved analysis, or is damaged; make one with `hetmix analyse FILE "
        "--json`."
    )
