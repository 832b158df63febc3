"""The error that bad input raises, and checks of arguments that every layer shares."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The data or an argument cannot be used. The message is one line, and names the fix."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name}={value!r} is not known; choose from {', '.join(map(repr, choices))}."
        )


def check_level(level: Any) -> None:
    """Refuse a confidence level outside (0, 1)."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level={level!r} must lie between 0 and 1; use 0.95 for a 95% interval.")


def check_whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return the value as an int, if it is a whole number within the limits."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name}={value!r} must be a whole number {span}.")
    return int(value)
