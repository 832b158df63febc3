"""The result of a simulation study."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hetmix._text.display import Printable
from hetmix._text.errors import InputError, check_choice, check_whole
from hetmix._text.words import counted, listing
from hetmix.comparisons.simulation.chunks import BLANKS, Chunk, Columns
from hetmix.comparisons.simulation.design import Design
from hetmix.comparisons.simulation.notes import capped_notes, fit_notes, reach_notes, stop_notes
from hetmix.comparisons.simulation.records import STOPPED_AT
from hetmix.comparisons.simulation.selection import OUT_OF_REACH
from hetmix.comparisons.simulation.summaries import choices, rate, summarise
from hetmix.studies.table import Studies

Rows = dict[Any, dict[str, Any]]

FIRST = (
    "replication",
    "effect",
    "tau2",
    "se",
    "effect_lower",
    "effect_upper",
    "tau2_lower",
    "tau2_upper",
)
THEN = ("components", "loglik", "n_params", "aic", "bic", "basis")
LAST = ("failed", "converged", "at_edge", "error")
NOT_ESTIMATES = (
    "condition",
    "model",
    "replication",
    "true_effect",
    "true_tau2",
    "true_prediction",
    "basis",
    *LAST,
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Printable):
    """The result of `simulate`.

    Attributes:
        name: The design's name.
        table: One row for each condition, replication and model, failed fits included.
        conditions: One row for each condition: its place in the grid, `k`, `measure`, `true_effect`
            and `true_tau2`.
        replications: The number of data sets in each condition.
        seed: The seed.
        notes: Failures, infinite estimates and anything else that the reader must know.
    """

    name: str
    table: pd.DataFrame
    conditions: pd.DataFrame
    replications: int
    seed: int
    notes: tuple[str, ...]
    _design: Design

    def summary(self, parameter: str = "effect") -> pd.DataFrame:
        """Tabulate bias, median, SD, RMSE and coverage, each with its Monte Carlo error.

        The mean, bias, SD and RMSE are those of the finite estimates; `failed` and `not_finite`
        count the others. The median and coverage include infinite estimates. Edge and unconverged
        fits are counted, and stay in.

        Args:
            parameter: "effect", "tau2", or another numeric column of `table`, which then has no
                true value. In a replay, "prediction" scores the prediction intervals.

        Returns:
            A row for each condition and model.

        Examples:
            >>> import hetmix as hm
            >>> result = hm.comparisons.simulate("holling-1", replications=2, workers=1)
            >>> int(result.summary("tau2")["replications"].iloc[0])
            2
        """
        known = [name for name in self.table.columns if name not in NOT_ESTIMATES]
        if {"true_prediction", "prediction_lower"} <= set(self.table.columns):
            known.append("prediction")
        check_choice("parameter", parameter, known)
        truth = self.conditions.get(f"true_{parameter}", {})
        groups: Any = self.table.groupby(["condition", "model"], observed=True)
        rows = {
            key: summarise(group, parameter, truth.get(key[0], math.nan), self._design.level)
            for key, group in groups
        }
        return _by_condition_and_model(rows)

    def selection(
        self, criterion: str = "BIC", *, models: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Count how often each model has the smallest criterion within its basis, by condition.

        Of models that tie, the first in the design wins. `incomplete` counts the replications in
        which a rival had no criterion; the choice is then among the rest.

        Args:
            criterion: "AIC" or "BIC".
            models: The names of the models that compete; by default, all that have a likelihood.

        Returns:
            A row for each condition and model, with its `rate`.

        Examples:
            >>> import hetmix as hm
            >>> result = hm.comparisons.simulate("holling-1", replications=2, workers=1)
            >>> list(result.selection("AIC"))
            ['basis', 'rate', 'rate_mcse', 'incomplete']
        """
        check_choice("criterion", criterion, ("AIC", "BIC"))
        rows = selection_rows(self._rivals(models), criterion.lower(), self.replications)
        if not rows:
            raise InputError(
                "No two of these models have likelihoods with the same basis; add a rival to the "
                "design."
            )
        return _by_condition_and_model(rows)

    def studies(self, condition: str, replication: int) -> Studies:
        """Draw one replication's data again, to see why a fit failed or to use them elsewhere.

        Args:
            condition: Its name.
            replication: Its number, from 0.

        Returns:
            The studies that every model was given.

        Examples:
            >>> import hetmix as hm
            >>> result = hm.comparisons.simulate("holling-1", replications=2, workers=1)
            >>> result.studies("1 RR", 1).k
            8
        """
        by_name = {each.name: each for each in self._design.conditions}
        if str(condition) not in by_name:
            raise InputError(
                f"There is no condition {condition!r}; there are {listing(map(repr, by_name))}."
            )
        number = check_whole("replication", replication, 0, self.replications - 1)
        return by_name[str(condition)].draw(self.seed, number).studies

    def _rivals(self, models: Sequence[str] | None) -> pd.DataFrame:
        if models is None:
            return self.table
        names = [models] if isinstance(models, str) else list(models)
        for name in names:
            check_choice("models", name, [model.name for model in self._design.models])
        return self.table[self.table["model"].isin(names)]

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        summary = self.summary()
        shown = [
            name for name in ("true", "bias", "bias_mcse", "rmse", "coverage") if name in summary
        ]
        counts = [name for name in ("failed", "not_finite") if summary[name].any()]
        words = "The effect. For more, see summary(), summary('tau2'), selection() and table."
        return title_of(self), [words, summary[shown + counts].round(4)], self.notes


def design_of(result: Simulation) -> Design:
    return result._design


def selection_rows(table: pd.DataFrame, column: str, replications: int) -> Rows:
    """Count how often each model wins by "aic" or "bic", by condition and model."""
    rows: Rows = {}
    if column not in table:
        return rows
    for condition, group in table.groupby("condition", observed=True):
        rated = group[group["basis"] != ""]
        for basis, rivals in rated.groupby("basis", observed=True, sort=False):
            criteria = rivals.pivot(index="replication", columns="model", values=column)
            criteria = criteria.sort_index(axis=1)
            if criteria.shape[1] < 2:
                continue
            wins, decided, incomplete = choices(criteria.reindex(range(replications)).to_numpy())
            for model, count in zip(criteria.columns, wins, strict=True):
                share, error = rate(int(count), decided)
                rows[condition, model] = {
                    "basis": basis,
                    "rate": share,
                    "rate_mcse": error,
                    "incomplete": incomplete,
                }
    return rows


def title_of(result: Simulation) -> str:
    sizes = (
        counted(len(result.conditions), "condition", "conditions"),
        counted(result.replications, "replication", "replications"),
        counted(len(result._design.models), "model", "models"),
    )
    return f"{result.name}: {', '.join(sizes)}, seed {result.seed}"


def _by_condition_and_model(rows: Rows) -> pd.DataFrame:
    # Categories in the design's order keep the index sorted, so that partial look-ups do not warn.
    levels = [
        pd.Categorical(names, categories=list(dict.fromkeys(names)))
        for names in zip(*rows, strict=True)
    ]
    return pd.DataFrame(
        list(rows.values()), index=pd.MultiIndex.from_arrays(levels, names=["condition", "model"])
    )


def assemble(design: Design, finished: Mapping[Chunk, Columns], notes: Sequence[str]) -> Simulation:
    conditions = pd.DataFrame(
        [
            {
                **each.factors,
                **{key: getattr(each, key) for key in ("k", "measure", "true_effect", "true_tau2")},
            }
            for each in design.conditions
        ],
        index=pd.Index([each.name for each in design.conditions], name="condition"),
    )
    table = _table(design, _without_overlap(design, finished))
    capped = table.pop("capped") > 0
    stops = stop_notes(table, table.pop(STOPPED_AT)) if STOPPED_AT in table else []
    reach = reach_notes(table, table.pop(OUT_OF_REACH)) if OUT_OF_REACH in table else []
    for name in ("true_effect", "true_tau2"):
        stated = conditions[name].to_numpy()[table["condition"].cat.codes]
        table[name] = np.where(
            np.isnan(stated), table.pop(name) if name in table else stated, stated
        )
    own = dict.fromkeys(note for each in design.conditions for note in each.notes)
    return Simulation(
        name=design.name,
        table=table,
        conditions=conditions,
        replications=design.replications,
        seed=design.seed,
        notes=(*fit_notes(table), *stops, *capped_notes(table[capped]), *reach, *own, *notes),
        _design=design,
    )


def _without_overlap(
    design: Design, finished: Mapping[Chunk, Columns]
) -> list[tuple[int, Columns]]:
    """Sort the chunks, and trim the overlaps that runs with different chunk sizes leave."""
    parts = []
    reached = [0] * len(design.conditions)
    for chunk in sorted(finished):
        columns = finished[chunk]
        if chunk.start < reached[chunk.condition]:
            fresh = columns["replication"] >= reached[chunk.condition]
            columns = {name: values[fresh] for name, values in columns.items()}
        parts.append((chunk.condition, columns))
        reached[chunk.condition] = max(chunk.stop, reached[chunk.condition])
    return parts


def _table(design: Design, parts: list[tuple[int, Columns]]) -> pd.DataFrame:
    names = [model.name for model in design.models]
    fitted = [
        [names.index(model.name) for model in design.models_for(each)] for each in design.conditions
    ]
    lengths = [len(columns["replication"]) for _, columns in parts]
    condition_codes = np.repeat([condition for condition, _ in parts], lengths)
    model_codes = np.concatenate([np.tile(codes, design.replications) for codes in fitted])
    present = set().union(*(columns for _, columns in parts))
    table: dict[str, Any] = {
        "condition": pd.Categorical.from_codes(
            condition_codes, pd.Index([each.name for each in design.conditions])
        ),
        "model": pd.Categorical.from_codes(model_codes, pd.Index(names)),
    }
    further = sorted(
        present - {*FIRST, *THEN, *LAST},
        key=lambda name: (name.rstrip("0123456789"), len(name), name),
    )
    for name in (*FIRST, *THEN, *further, *LAST):
        if name in present:
            table[name] = _joined(name, [columns.get(name) for _, columns in parts], lengths)
    return pd.DataFrame(table, copy=False)


def _joined(name: str, pieces: list[Any], lengths: list[int]) -> Any:
    if isinstance(BLANKS.get(name), str):
        # Fixed-width text would make every row as long as the longest error message.
        texts = [np.unique(piece, return_inverse=True) for piece in pieces]
        return np.concatenate([values.astype(object)[codes] for values, codes in texts])
    return np.concatenate(
        [
            np.full(n, np.nan) if piece is None else piece
            for piece, n in zip(pieces, lengths, strict=True)
        ]
    )
