"""Checks on the values in a design.

Each error names the setting, and `within` adds where it stands.
"""

import difflib
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from hetmix._text.errors import InputError


@contextmanager
def within(place: str) -> Iterator[None]:
    """Begin the message of any InputError with this place in the design."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_keys(
    table: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    """Refuse a misspelt or missing setting."""
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            fix = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known)}."
            raise InputError(f"the setting '{key}' is not known here; {fix}")
    for key in required:
        if key not in table:
            raise InputError(f"the setting '{key}' is missing; add it.")


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def as_number(
    name: str, value: Any, *, above: float = -math.inf, least: float = -math.inf
) -> float:
    if not is_number(value) or not abs(value) < 1e300:
        raise InputError(f"{name}={value!r} must be a finite number.")
    if value <= above or value < least:
        limit = f"above {above:g}" if value <= above else f"at least {least:g}"
        raise InputError(f"{name}={value!r} must be {limit}.")
    return float(value)


def as_list(name: str, value: Any) -> list[Any]:
    if not is_list(value) or len(value) == 0:
        raise InputError(f"'{name}' must be a list with at least one entry.")
    return list(value)


def as_table(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"'{name}' must be a table of settings, not {type(value).__name__}.")
    return value


def as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={value!r} must be true or false.")
    return bool(value)


def as_weights(value: Any) -> np.ndarray:
    """Read positive weights, and scale them to sum to 1.

    They may be given in any unit, so that thirds can be written as [1, 1, 1].
    """
    weights = np.array(
        [as_number("weights", weight, above=0) for weight in as_list("weights", value)]
    )
    return weights / weights.sum()


def check_unique(what: str, names: list[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"Two {what} are called '{name}'; give each its own name.")
        seen.add(name)
