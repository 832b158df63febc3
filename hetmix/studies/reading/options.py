"""The choices that settle an ambiguous file, and how a message names them."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from hetmix._text.errors import InputError, check_choice
from hetmix.studies.measures import OF_EVENTS, OF_MEANS

COUNTS = ("events", "nonevents", "n", "time")
ARM_ROLES = tuple(f"{count}_{arm}" for arm in ("treat", "control") for count in COUNTS)
EFFECT_ROLES = ("estimate", "variance", "se", "ratio", "lower", "upper")
KEY_ROLES = ("labels", "subgroup", "analysis")
MEAN_ROLES = ("mean_treat", "sd_treat", "mean_control", "sd_control", "mean", "sd")
ROLES = (*ARM_ROLES, *COUNTS, "arm", "expected", *MEAN_ROLES, *EFFECT_ROLES, *KEY_ROLES)

_SYNONYMS = {"study": "labels", "label": "labels", "ci_lower": "lower", "ci_upper": "upper"}
_CHOICES = {
    "exposure": ("size", "time"),
    "measure": (*OF_EVENTS, *OF_MEANS, "review"),
    "missing": ("error", "drop"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`, checked and turned into text.

    `outcome` is no argument: it is set while each outcome of a wide table is read in turn.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    analysis: str | None = None
    sheet: str | None = None
    subgroup: str | None = None
    control: str | None = None
    treated: str | None = None
    exposure: str | None = None
    measure: str | None = None
    missing: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    swap_arms: bool = False
    outcome: str | None = None

    @property
    def ratio(self) -> str | None:
        """The measure, if it is one in particular."""
        return None if self.measure == "review" else self.measure


def checked(
    columns: Mapping[str, Any] | None = None, swap_arms: Any = False, **given: Any
) -> Options:
    """Options from a caller's arguments."""
    known = [option.name for option in fields(Options) if option.name != "outcome"]
    if swap_arms not in (True, False, None):
        raise InputError(f"swap_arms={swap_arms!r} must be True or False.")
    for name in given:
        check_choice("option", name, known)
    texts = {name: str(value) for name, value in given.items() if value is not None}
    for name in texts.keys() & _CHOICES.keys():
        check_choice(name, texts[name], _CHOICES[name])
    return Options(
        _checked_columns({} if columns is None else columns), swap_arms=bool(swap_arms), **texts
    )


def _checked_columns(columns: Mapping[str, Any]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise InputError(
            f"Give the columns as a mapping of roles to names: {column_hint('events_treat')}."
        )
    roles = {}
    for key, name in columns.items():
        role = str(key).strip().lower().replace("-", "_").replace("non_events", "nonevents")
        role = _SYNONYMS.get(role, role)
        if role not in ROLES:
            raise InputError(
                f"'{key}' is not a role of a column; write role=name, with a role of "
                f"{', '.join(ROLES)}."
            )
        roles[role] = "" if name is None else str(name).strip()
    return roles


def hint(name: str, value: str | bool = "NAME") -> str:
    """An option as Python and the command spell it."""
    if isinstance(value, bool):
        return f"{name}={value} (--{name.replace('_', '-')})"
    return f"{name}={_for_python(value)} (--{name} {_for_shell(value)})"


def column_hint(role: str, name: str = "NAME") -> str:
    """The choice of one column as Python and the command spell it."""
    return f'columns={{"{role}": {_for_python(name)}}} (--column {_for_shell(f"{role}={name}")})'


def _for_python(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _for_shell(text: str) -> str:
    if re.fullmatch(r"[\w.,=-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def quoted(text: object) -> str:
    """A piece of the user's file, short and on one line."""
    line = " ".join(str(text).split())
    line = "".join(letter if letter.isprintable() else "?" for letter in line[:200])
    return f"'{line}'" if len(line) <= 60 else f"'{line[:57]}...'"
