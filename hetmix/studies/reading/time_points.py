"""The time of follow-up that a title names, as `events_6m` and `Deaths at day 30` do."""

import math
import re
from collections.abc import Mapping

from hetmix._text.errors import InputError
from hetmix.studies.reading.columns import Column, names
from hetmix.studies.reading.options import column_hint

_DAYS = {"h": 1 / 24, "d": 1.0, "w": 7.0, "m": 365.25 / 12, "y": 365.25}
_UNIT = r"(?:hour|hr|day|week|wk|month|mth|mo|year|yr)s?"
_NUMBER = r"(?P<number>\d{1,4}(?:\.\d+)?)"
_PATTERNS = [
    re.compile(pattern, re.I)
    for pattern in (
        # The 1 of `n1m` is an arm's, since it follows a lone letter.
        rf"(?<!\d)(?<!(?<![a-z])[a-z]){_NUMBER}(?:[ _.-]?(?={_UNIT}))?"
        rf"(?P<unit>{_UNIT}|[hdwmy])(?![a-z])",
        # So are those of `d1` and `m2`.
        rf"(?<![a-z])(?P<unit>{_UNIT}[ _.-]?|[dwmy](?![012](?!\d))){_NUMBER}(?!\d)",
    )
]


def without_time_points(title: str) -> str:
    """The title with any such as "6m" blanked, so that its letter is taken for nothing else."""
    return _PATTERNS[0].sub(lambda match: " " * len(match[0]), title)


def _days(title: str) -> list[float]:
    """Every reading, since "arm 1 day 30" has two."""
    return [
        float(match["number"]) * _DAYS[match["unit"][0].lower()]
        for pattern in _PATTERNS
        for match in pattern.finditer(title)
    ]


def refuse_different_times(
    values: Mapping[str, Column], roles: tuple[str, str], given: Mapping[str, Column]
) -> None:
    """Two columns of different times are of different outcomes, unless the user named both."""
    if not values.keys() >= set(roles) or given.keys() >= set(roles):
        return
    first, second = (_days(values[role].title) for role in roles)
    # Thirty days are a month, and 52 weeks a year.
    if (
        first
        and second
        and not any(math.isclose(a, b, rel_tol=0.02) for a in first for b in second)
    ):
        raise InputError(
            f"Columns {names(values[role] for role in roles)} name different times, so they may "
            "not be of one outcome; name the two that belong together, with "
            f"{column_hint(roles[0])} and {column_hint(roles[1])}."
        )
