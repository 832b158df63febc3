"""Reading a design, and expanding its grid into conditions."""

import itertools
import math
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from hetmix._text.errors import InputError, check_choice, check_level, check_whole
from hetmix.comparisons.simulation.conditions import SETTINGS, Condition, as_condition
from hetmix.comparisons.simulation.models import ONLY_FOR, Model, as_models
from hetmix.comparisons.simulation.settings import (
    as_list,
    as_table,
    check_keys,
    check_unique,
    is_list,
    is_number,
    within,
)
from hetmix.core.kernels import KERNELS, kernel_for
from hetmix.studies.kinds import ONE_ARM
from hetmix.studies.table import Studies, require_studies

FORMAT_VERSION = 1
KEYS = (
    *("format_version", "name", "description", "replications", "seed", "level", "bic_n"),
    *("data", "conditions", "grid", "models"),
)
MAX_CONDITIONS = 10_000
MAX_ROWS = 20_000_000

# A setting replaces those that say the same thing in another way.
REPLACES = {
    "effect": ("ratio",),
    "ratio": ("effect",),
    "baseline": ("risk",),
    "risk": ("baseline",),
    "size": ("size_treat", "size_control"),
}


@dataclass(frozen=True)
class Design:
    """A checked design."""

    name: str
    replications: int
    seed: int
    level: float
    bic_n: str
    conditions: tuple[Condition, ...]
    models: tuple[Model, ...]
    time_limit: float | None = None  # of this run, and no part of what makes two designs the same

    def models_for(self, condition: Condition) -> tuple[Model, ...]:
        """Return the models that estimate this condition's measure.

        A model of the odds ratio has no true value in a condition that states the risk ratio.
        """
        return tuple(
            m
            for m in self.models
            if None in (m.measure, condition.measure)
            or condition.kind in ONE_ARM
            or m.measure == condition.measure
        )


def design_names() -> tuple[str, ...]:
    """List the names of the designs that ship with hetmix.

    Returns:
        Names for `simulate` and `load_design`.

    Examples:
        >>> import hetmix as hm
        >>> "replay" in hm.comparisons.design_names()
        True
    """
    entries = (files(__package__) / "designs").iterdir()
    return tuple(
        sorted(
            entry.name.removesuffix(".toml") for entry in entries if entry.name.endswith(".toml")
        )
    )


def design_text(name: str) -> str:
    check_choice("example", name, design_names())
    return (files(__package__) / "designs" / f"{name}.toml").read_text(encoding="utf-8")


def load_design(source: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a shipped design or a TOML file into a dictionary, to change and pass to `simulate`.

    Args:
        source: A name from `design_names`, or a path.

    Returns:
        The design's settings.

    Examples:
        >>> import hetmix as hm
        >>> hm.comparisons.load_design("holling-1")["replications"]
        5500
    """
    if isinstance(source, str) and source in design_names():
        return tomllib.loads(design_text(source))
    path = Path(source).expanduser()
    try:
        return {"name": path.stem, **tomllib.loads(path.read_text(encoding="utf-8-sig"))}
    except FileNotFoundError:
        raise InputError(
            f"There is no design '{source}'; give a TOML file or one of "
            f"{', '.join(design_names())}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read '{source}': {error.strerror}; give a TOML file.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{source}' is not valid TOML: {error}.") from None


def as_design(
    source: Any,
    replications: int | None,
    seed: int | None,
    estimators: Mapping[str, Callable[..., Any]] | None,
    studies: Studies | None = None,
) -> Design:
    """Check everything that can be checked before any data are drawn."""
    table = load_design(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(table, Mapping):
        raise InputError(
            "A design is a TOML file, a shipped design's name or a dictionary, not "
            f"{type(table).__name__}."
        )
    if studies is not None:
        table = _replaying(table, studies)
    if table.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"The design has format_version {table['format_version']!r}; this hetmix reads "
            f"{FORMAT_VERSION}."
        )
    with within("The design"):
        if misplaced := [key for key in table if key in SETTINGS]:
            raise InputError(f"'{misplaced[0]}' describes the studies; move it under [data].")
        check_keys(table, KEYS)
    check_level(table.get("level", 0.95))
    check_choice("bic_n", table.get("bic_n", "studies"), ("studies", "arms"))
    design = Design(
        name=str(table.get("name", "simulation")),
        replications=check_whole(
            "replications",
            table.get("replications", 1000) if replications is None else replications,
            1,
        ),
        seed=check_whole("seed", table.get("seed", 0) if seed is None else seed, 0),
        level=float(table.get("level", 0.95)),
        bic_n=table.get("bic_n", "studies"),
        conditions=_conditions(table),
        models=as_models(table.get("models", []), estimators),
    )
    _check_pairs(design)
    return design


def _replaying(table: Mapping[str, Any], studies: Studies) -> Mapping[str, Any]:
    """Put these studies into a replay, and drop the models and measures that do not suit them."""
    require_studies(studies)
    data = as_table("data", table.get("data", {}))
    if "replay" not in data:
        raise InputError(
            "Only a replay takes studies; use the design 'replay', or set 'replay' under [data]."
        )
    grid = dict(as_table("grid", table.get("grid", {})))
    if studies.kind != "counts":
        grid.pop("measure", None)

    def suits(model: Any) -> bool:
        if (kernel := as_table("models", model).get("kernel", "")) in KERNELS:
            return studies.kind in kernel_for(kernel, studies.kind).kinds
        return studies.kind in ONLY_FOR.get(str(model.get("fit")), (studies.kind,))

    models = [model for model in table.get("models", []) if suits(model)]
    return {**table, "data": {**data, "replay": studies}, "grid": grid, "models": models}


def _check_pairs(design: Design) -> None:
    used = set()
    rows = 0
    for condition in design.conditions:
        models = design.models_for(condition)
        if not models:
            raise InputError(
                f"No model estimates the {condition.measure} of condition '{condition.name}'; add "
                "one."
            )
        used |= {model.name for model in models}
        rows += len(models) * design.replications
    for model in design.models:
        if model.name not in used:
            raise InputError(
                f"Model '{model.name}' estimates the {model.measure}, and no condition has that "
                "measure."
            )
    if rows > MAX_ROWS:
        raise InputError(
            f"The table would have {rows:,} rows and the limit is {MAX_ROWS:,}; run the design in "
            "parts."
        )


def _conditions(table: Mapping[str, Any]) -> tuple[Condition, ...]:
    shared, grid = (as_table(key, table.get(key, {})) for key in ("data", "grid"))
    listed = as_list("conditions", table["conditions"]) if "conditions" in table else [{}]
    cells = []
    for number, entry in enumerate(listed, 1):
        own = dict(as_table("conditions", entry))
        name = str(own.pop("name", number if len(listed) > 1 else ""))
        axes = {**as_table("grid", own.pop("grid", {})), **grid}
        for key in own.keys() & axes.keys():
            raise InputError(
                f"'{key}' is set both in a condition and in the grid; keep one of the two."
            )
        for factors, settings in _crossed(axes, _merged(shared, own)):
            words = ([name] if name else []) + [f"{key}={label}" for key, label in factors.items()]
            cells.append((", ".join(words) or "1", factors, settings))
        _check_count(len(cells))
    check_unique("conditions", [name for name, _, _ in cells])
    return tuple(as_condition(*cell) for cell in cells)


def _check_count(conditions: int) -> None:
    if conditions > MAX_CONDITIONS:
        raise InputError(
            f"The design has more than {MAX_CONDITIONS:,} conditions; thin out the grid."
        )


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    replaced = {other for key in changes for other in REPLACES.get(key, ())}
    kept = {key: value for key, value in base.items() if key not in replaced}
    if "size" in kept and changes.keys() & {"size_treat", "size_control"}:
        kept |= dict.fromkeys(("size_treat", "size_control"), kept.pop("size"))
    return {**kept, **changes}


def _crossed(
    axes: Mapping[str, Any], base: Mapping[str, Any]
) -> Iterator[tuple[dict[str, Any], Mapping[str, Any]]]:
    """Yield the labels and the settings of every combination of the axes' levels."""
    levels = [
        [_level(key, value, n) for n, value in enumerate(as_list(key, values), 1)]
        for key, values in axes.items()
    ]
    _check_count(math.prod(map(len, levels)))
    for combination in itertools.product(*levels):
        settings = base
        for _, changes in combination:
            settings = _merged(settings, changes)
        yield {key: label for key, (label, _) in zip(axes, combination, strict=True)}, settings


def _level(key: str, value: Any, number: int) -> tuple[Any, Mapping[str, Any]]:
    """Return the label of one level of an axis, and the settings that it changes.

    An axis is named after a setting, or else its levels are tables of several settings.
    """
    if key in SETTINGS:
        return _label(value, number), {key: value}
    if not isinstance(value, Mapping):
        with within("The grid"):
            check_keys({key: value}, SETTINGS)
    changes = dict(value)
    return _label(changes.pop("name", number), number), changes


def _label(value: Any, number: int) -> Any:
    if is_number(value) or isinstance(value, str | bool):
        return value
    if is_list(value):
        return "/".join(str(_label(item, number)) for item in value)
    if isinstance(value, Mapping):
        parameters = (
            str(_label(item, number)) for key, item in value.items() if key != "distribution"
        )
        return f"{value.get('distribution')}({' '.join(parameters)})"
    return f"#{number}"
