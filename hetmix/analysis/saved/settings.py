"""A saved analysis's settings, which a later release or an editor may have made unusable."""

import math
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

from hetmix._text.words import listing
from hetmix.analysis.settings import Settings


def _is_text(value: Any) -> bool:
    return value is None or isinstance(value, str)


def _is_below(value: Any, limit: float) -> bool:
    return type(value) in (int, float) and 0 < value < limit


_RULES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "formula": ("text", _is_text),
    "by": ("text", _is_text),
    "tau_prior": ("text", _is_text),
    "prior": ("text", _is_text),
    "bayes": ("true or false", lambda value: isinstance(value, bool)),
    "seed": ("a whole number from 0 up", lambda value: type(value) is int and value >= 0),
    "level": ("a number between 0 and 1", lambda value: _is_below(value, 1)),
    "baseline_risk": (
        "a possible risk",
        lambda value: value is None or _is_below(value, math.inf),
    ),
}


class SavedSettings(NamedTuple):
    """`usable` is enough to show the saved results. With any `faults`, nothing may be refitted."""

    usable: Settings
    faults: dict[str, str]  # by the setting's name

    @classmethod
    def of(cls, record: dict[str, Any]) -> "SavedSettings":
        saved = record["settings"]
        faults = {
            name: fault for name, value in saved.items() if (fault := _fault(name, value, record))
        }
        for option in fields(Settings):
            if option.default is MISSING and option.name not in saved:
                faults[option.name] = f"{option.name!r} is missing"
        usable: dict[str, Any] = {
            "measure": record["measure"],
            "formula": None,
            "bayes": False,
            "seed": 0,
        }
        usable |= {name: saved[name] for name in saved if name not in faults}
        return cls(Settings(**usable), faults)

    @property
    def cautions(self) -> list[str]:
        if not self.faults:
            return []
        said = [
            f"In the saved settings {listing(self.faults.values())}, so the results are as saved, "
            "but the fits, the table by study and the figures that need them cannot be made "
            "again; correct the settings, or upgrade if a later hetmix wrote them."
        ]
        if "level" in self.faults:
            said.append("The tables call their intervals 95%; the summary has their true level.")
        return said


def _fault(name: str, value: Any, record: dict[str, Any]) -> str | None:
    if name not in {option.name for option in fields(Settings)}:
        return f"{name!r:.40} is not known"
    if name == "measure":
        wanted, fine = f"the results' {record['measure']!r}", value == record["measure"]
    elif name in _RULES:
        wanted, test = _RULES[name]
        fine = test(value)
        if fine and name == "baseline_risk" and record["data"]["kind"] != "person_time":
            fine = value is None or value < 1
    else:
        return None
    return None if fine else f"{name}={value!r:.40} is not {wanted}"
