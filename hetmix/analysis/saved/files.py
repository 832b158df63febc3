"""The file of a saved analysis: strict JSON that holds its data, settings, versions and results.

JSON has no infinity or NaN. Both are written as null, and `infinities` lists where the infinite
ones stood.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hetmix._text.errors import InputError
from hetmix._text.words import listing
from hetmix.analysis.saved.records import Record

FORMAT_VERSION = 1


def strict(record: Record) -> Record:
    """Give the record with only finite numbers, ready for JSON."""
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
    """Read the record of a saved analysis, with its infinities back in place. NaN becomes None."""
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
            return record
        if found > FORMAT_VERSION:
            raise InputError(
                f"'{source}' has format version {found}, from a later hetmix; upgrade to open it."
            )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise not_an_analysis(source)


def many(results: Mapping[str, Record | str], titles: Mapping[str, str]) -> str:
    """Write all the analyses of a file. Each has its record, or the error that stopped it."""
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
