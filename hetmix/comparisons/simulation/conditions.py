"""One condition of a design: how a meta-analysis is drawn, and the truth that it is drawn from."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.parallel import stream
from hetmix._text.errors import InputError, check_choice, check_whole
from hetmix.comparisons.simulation import replay, selection
from hetmix.comparisons.simulation.quantities import (
    Law,
    Quantity,
    as_quantity,
    mixed_moments,
)
from hetmix.comparisons.simulation.settings import (
    as_flag,
    as_number,
    as_weights,
    check_keys,
    is_list,
    within,
)
from hetmix.comparisons.simulation.sources import (
    Counts,
    Drawn,
    Estimates,
    Generated,
    OneArm,
    Population,
)
from hetmix.studies import checks, datasets
from hetmix.studies.kinds import KIND_WORDS, ONE_ARM, TWO_ARMS
from hetmix.studies.table import Studies, arms

KINDS = {
    "binomial": "counts",
    "poisson": "person_time",
    "normal": "effects",
    "proportion": "proportions",
    "rate": "rates",
}
TRUTH = ("measure", "true_effect", "true_tau2")
SHARED = ("k", "outcome", "weights", "assignment", "effect", "ratio", *selection.SETTINGS, *TRUTH)
ARMS = ("baseline", "risk", "size", "size_treat", "size_control", "balanced", "swap_sizes", "like")
SETTINGS = (*SHARED, *ARMS, "variance", "generate", "replay", "tau", "shape", "mean_sd")
MOMENT_DRAWS = 1_000_000


Source = Callable[[np.random.Generator], Drawn]


@dataclass(frozen=True)
class Condition:
    name: str
    factors: Mapping[str, Any]  # its place in the grid
    settings: Mapping[str, Any]  # as the design gives them
    source: Source
    kind: str | None  # None for the user's own generator
    k: int | None
    measure: str | None
    true_effect: float
    true_tau2: float
    notes: tuple[str, ...] = ()

    def draw(self, seed: int, replication: int) -> Drawn:
        """Draw the studies of one replication.

        The random stream follows the condition's name, so other conditions can come and go without
        changing this one's data.
        """
        rng = stream(seed, name_key(self.name), replication)
        with within(f"Condition '{self.name}'"):
            return self.source(rng)


@lru_cache(maxsize=1024)
def name_key(name: str) -> int:
    """Turn a name into the key of a random stream."""
    # The top bit keeps every key two words long, so that no two sequences of keys run together.
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8]) | 1 << 63


def as_condition(name: str, factors: Mapping[str, Any], settings: Mapping[str, Any]) -> Condition:
    with within(f"Condition '{name}'"):
        check_keys(settings, SETTINGS)
        if "replay" in settings:
            return _replayed(name, factors, settings)
        if "measure" in settings:
            check_choice("measure", settings["measure"], ("RR", "OR"))
        condition = (_generated if "generate" in settings else _described)(name, factors, settings)
        stated: dict[str, Any] = {
            key: as_number(key, settings[key], least=least)
            for key, least in (("true_effect", -math.inf), ("true_tau2", 0))
            if key in settings
        }
        return replace(condition, **stated)


def _generated(name: str, factors: Mapping[str, Any], settings: Mapping[str, Any]) -> Condition:
    if "selected" in settings:
        raise InputError(
            "'generate' gives whole tables, whose studies cannot be drawn again one by one; "
            "select them within your function, and remove 'selected'."
        )
    check_keys(settings, ("generate", *TRUTH), ("true_effect",))
    if not callable(settings["generate"]):
        raise InputError(
            "'generate' must be a Python function of a random generator; a TOML file cannot hold "
            "one."
        )
    source = Generated(settings["generate"])
    return Condition(
        name, factors, settings, source, None, None, settings.get("measure"), math.nan, math.nan
    )


def _replayed(name: str, factors: Mapping[str, Any], settings: Mapping[str, Any]) -> Condition:
    """Build a replay. It has no one true effect, since each replication draws its own mean."""
    source = replay.as_replay(settings)
    kind = source.studies.kind
    draw = partial(_replay_once, source)
    return Condition(
        name,
        factors,
        settings,
        draw,
        kind,
        source.studies.k,
        source.measure,
        math.nan,
        source.tau**2,
    )


def _replay_once(source: replay.Replay, rng: np.random.Generator) -> Drawn:
    studies, truth, out_of_reach = source.draw(rng)
    return Drawn(studies, truth=truth, out_of_reach=out_of_reach)


def _described(name: str, factors: Mapping[str, Any], settings: Mapping[str, Any]) -> Condition:
    """Build a condition whose settings give the distributions of its sizes, risks and effects."""
    outcome = settings.get("outcome", "binomial")
    check_choice("outcome", outcome, KINDS)
    source: Counts | OneArm | Estimates
    if outcome == "normal":
        check_keys(settings, (*SHARED, "variance"), ("variance",))
        population = _population(settings)
        variance = as_quantity("variance", settings["variance"], len(population.weights))
        source = Estimates(population, settings.get("measure"), variance)
    elif KINDS[outcome] in ONE_ARM:
        allowed = [key for key in SHARED if key not in ("measure", "ratio")]
        check_keys(settings, (*allowed, "size"), ("size", "effect"))
        population = _population(settings)
        size = as_quantity("size", settings["size"], len(population.weights))
        source = OneArm(population, KINDS[outcome], outcome, size)
    else:
        check_keys(settings, (*SHARED, *ARMS), ("measure",) if outcome == "binomial" else ())
        source = _counts(_with_template(settings), KINDS[outcome])
    effect, tau2, drawn = _moments(source.population)
    notes: tuple[str, ...] = ()
    if drawn and not {"true_effect", "true_tau2"} <= set(settings):
        notes = (
            f"The true effect or τ² was estimated from {MOMENT_DRAWS:,} draws; state both to be "
            "exact.",
        )
    k = source.population.k
    return Condition(
        name, factors, settings, source, KINDS[outcome], k, source.measure, effect, tau2, notes
    )


def _one_of(settings: Mapping[str, Any], first: str, second: str) -> str:
    if (first in settings) == (second in settings):
        raise InputError(f"give exactly one of '{first}' and '{second}'.")
    return first if first in settings else second


def _population(settings: Mapping[str, Any]) -> Population:
    check_keys(settings, SETTINGS, ("k",))
    k = check_whole("k", settings["k"], 1, checks.MAX_STUDIES)
    weights = as_weights(settings.get("weights", [1]))
    assignment = settings.get("assignment", "random")
    check_choice("assignment", assignment, ("random", "fixed"))
    fixed = None
    if assignment == "fixed":
        members = np.diff(np.rint(k * weights.cumsum()), prepend=0).astype(np.int64)
        fixed = np.repeat(np.arange(len(weights)), members)
        weights = members / k
    effect = given = settings[_one_of(settings, "effect", "ratio")]
    if "ratio" in settings:
        logs = [
            math.log(as_number("ratio", ratio, above=0))
            for ratio in (given if is_list(given) else [given])
        ]
        effect = logs if is_list(given) else logs[0]
    effects = as_quantity("effect", effect, len(weights))
    return Population(k, weights, fixed, effects, selection.as_selection(settings))


def _counts(settings: Mapping[str, Any], kind: str) -> Counts:
    measure = settings.get("measure", "RR")
    if kind == "person_time" and measure == "OR":
        raise InputError(
            "Poisson counts have no odds ratio; use measure 'RR' or outcome 'binomial'."
        )
    population = _population(settings)

    def quantity(first: str, second: str) -> Quantity:
        key = _one_of(settings, first, second)
        return as_quantity(key, settings[key], len(population.weights))

    balanced, swap = (as_flag(key, settings.get(key, False)) for key in ("balanced", "swap_sizes"))
    treat = quantity("size", "size_treat")
    control = quantity("size", "size_control")
    if balanced and "size" not in settings:
        raise InputError("balanced arms share one draw; give 'size', not a size for each arm.")
    return Counts(
        population,
        kind,
        measure,
        quantity("baseline", "risk"),
        treat,
        None if balanced else control,
        swap,
    )


def _with_template(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Take the sizes, and unless a baseline is given the control risks, study by study from real
    data.
    """
    if "like" not in settings:
        return settings
    like = settings["like"]
    studies = like if isinstance(like, Studies) else datasets.load(like)
    if studies.kind not in TWO_ARMS:
        raise InputError(
            "'like' needs studies with counts of two arms, and these are "
            f"{KIND_WORDS[studies.kind]}; choose other studies."
        )
    for key in ("k", "size", "size_treat", "size_control"):
        if key in settings:
            raise InputError(f"'like' already fixes '{key}'; remove one of the two.")
    _, treat, events, control = arms(studies)
    risk = {} if "baseline" in settings else {"risk": _per_study(events / control)}
    return {
        "k": studies.k,
        "size_treat": _per_study(treat),
        "size_control": _per_study(control),
        **risk,
        **settings,
    }


def _per_study(values: Floats) -> Law:
    return Law(lambda rng, n: values)


def _moments(population: Population) -> tuple[float, float, bool]:
    """Return the effects' mean and variance, and whether they had to be estimated from draws."""
    laws = []
    drawn = False
    for law in population.effect.laws:
        if math.isnan(law.mean):
            values = population.effect.sample(law, stream(0), MOMENT_DRAWS)
            law = replace(law, mean=float(values.mean()), variance=float(values.var()))
            drawn = True
        laws.append(law)
    return *mixed_moments(laws, population.weights), drawn
