"""The unit of work: a run of replications of one condition, returned as plain columns."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hetmix._runtime.parallel import stream
from hetmix._runtime.parallel.tasks import Stopped, step
from hetmix._text.errors import InputError
from hetmix.comparisons.simulation.conditions import Condition, name_key
from hetmix.comparisons.simulation.design import Design
from hetmix.comparisons.simulation.models import Model
from hetmix.comparisons.simulation.records import Record, as_record, failure, stoppage
from hetmix.comparisons.simulation.selection import OUT_OF_REACH
from hetmix.comparisons.simulation.settings import within
from hetmix.mle.mixtures.families import Member, family_fits
from hetmix.studies.kinds import ONE_ARM
from hetmix.studies.table import Studies

Columns = dict[str, np.ndarray]

# What a row holds where its model said nothing; every other column is a float, and NaN there.
BLANKS: dict[str, Any] = {
    "failed": False,
    "converged": True,
    "at_edge": False,
    "basis": "",
    "error": "",
}
FAMILY_OPTIONS = ("kernel", "measure")


class Chunk(NamedTuple):
    condition: int  # its position in the design
    start: int
    stop: int


class Fitter:
    """This fits the models of one condition.

    Mixtures that differ only in S come from one pass along their path.
    """

    def __init__(self, design: Design, condition: Condition) -> None:
        self.design = design
        self.condition = condition
        self.models = design.models_for(condition)
        self.functions = [model.function(design.level) for model in self.models]
        self.arguments = [model.arguments(condition.measure) for model in self.models]
        groups: dict[tuple[Any, ...], dict[int, Member]] = {}
        for position, (model, arguments) in enumerate(
            zip(self.models, self.arguments, strict=True)
        ):
            if model.fit == "mixture" and arguments.keys() <= {*Member._fields, *FAMILY_OPTIONS}:
                key = tuple((name, arguments.get(name)) for name in FAMILY_OPTIONS)
                own = {name: arguments[name] for name in Member._fields if name in arguments}
                groups.setdefault(key, {})[position] = Member(**own)
        self.paths = [(dict(key), members) for key, members in groups.items() if len(members) > 1]

    def records(self, studies: Studies, replication: int) -> Iterator[Record]:
        ready: dict[int, Record] = {}
        for options, members in self.paths:
            shared = step(
                (replication, *members), partial(self._from_path, studies, options, members)
            )
            if not isinstance(shared, Stopped):
                ready |= shared
        for position in range(len(self.models)):
            record = ready.get(position) or step(
                (replication, position), partial(self._alone, position, studies, replication)
            )
            if isinstance(record, Stopped):
                record = stoppage(record, self.design.time_limit)
            yield record

    def _alone(self, position: int, studies: Studies, replication: int) -> Record:
        try:
            result = self._fit(position, studies, replication)
        except Exception as error:
            return failure(error)
        return self._record(position, result)

    def _record(self, position: int, result: Any) -> Record:
        return as_record(result, self.models[position], self.design.level, self.design.bic_n)

    def _fit(self, position: int, studies: Studies, replication: int) -> Any:
        model = self.models[position]
        function = self.functions[position]
        if model.wants_rng:
            key = name_key(self.condition.name), replication, name_key(model.name)
            return function(studies, rng=stream(self.design.seed, *key))
        return function(studies, **self.arguments[position])

    def _from_path(
        self, studies: Studies, options: dict[str, Any], members: dict[int, Member]
    ) -> dict[int, Record]:
        try:
            fits = family_fits(studies, list(members.values()), **options)
        except Exception:
            # Each is then fitted alone, so that only those at fault are recorded as failed.
            return {}
        return {
            position: self._record(position, fit)
            for position, fit in zip(members, fits, strict=True)
        }


def run_chunk(design: Design, chunk: Chunk) -> Columns:
    """Compute a row for each replication and model, with the models varying fastest."""
    condition = design.conditions[chunk.condition]
    fitter = Fitter(design, condition)
    records: list[Record] = []
    capped = []
    for replication in range(chunk.start, chunk.stop):
        drawn = condition.draw(design.seed, replication)
        capped.append(drawn.capped)
        truth = drawn.truth._asdict() if drawn.truth else {}
        truth |= {OUT_OF_REACH: drawn.out_of_reach} if drawn.out_of_reach else {}
        records += [record | truth for record in fitter.records(drawn.studies, replication)]
    names = {"effect", "tau2", *BLANKS}.union(*records)
    columns = {
        name: np.array([record.get(name, BLANKS[name]) for record in records])
        if name in BLANKS
        else np.array([record.get(name, math.nan) for record in records], dtype=np.float64)
        for name in sorted(names)
    }
    columns["replication"] = np.arange(chunk.start, chunk.stop).repeat(len(fitter.models))
    columns["capped"] = np.repeat(capped, len(fitter.models))
    return columns


def dry_run(design: Design) -> None:
    """Draw each condition and fit each built-in model once, so that a wrong setting fails now."""
    tried = set()
    for condition in design.conditions:
        studies = condition.draw(design.seed, 0).studies
        for model in design.models_for(condition):
            case = (model.name, studies.kind, condition.measure)
            if isinstance(model.fit, str) and case not in tried:
                tried.add(case)
                _try(model, model.function(design.level), studies, condition)


def _try(model: Model, function: Callable[..., Any], drawn: Studies, condition: Condition) -> None:
    with within(f"Model '{model.name}' in condition '{condition.name}'"):
        arguments = model.arguments(condition.measure)
        if arguments.pop("formula", None) is not None and drawn.covariates.columns.empty:
            raise InputError(
                "a formula needs covariates; draw studies that have them with 'generate'."
            )
        if model.fit == "meta_regression":
            arguments["formula"] = "1"
        function(
            _easy_studies(drawn.kind, min(max(12, arguments.get("components", 1)), 200)),
            **arguments,
        )


def _easy_studies(kind: str, k: int) -> Studies:
    steps = np.arange(k)
    if kind in ("effects", "means"):
        return Studies.from_effects(np.sin(steps), 0.1 + 0.01 * (steps % 5))
    if kind in ONE_ARM:
        one_arm = Studies.from_rates if kind == "rates" else Studies.from_proportions
        return one_arm(10 + 7 * steps % 23, 100 + steps)
    make = Studies.from_counts if kind == "counts" else Studies.from_person_time
    return make(10 + 7 * steps % 23, 100 + steps, 10 + 5 * steps % 17, 100 + steps)
