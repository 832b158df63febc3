"""What the reader of a simulation's table must be told."""

from typing import Any

import numpy as np
import pandas as pd

from hetmix._text.words import counted, listing
from hetmix.comparisons.simulation.selection import MOST_REDRAWS


def _share(table: pd.DataFrame, flags: Any) -> str:
    models = listing((f"'{name}'" for name in table["model"][flags].unique().sort_values()), most=4)
    return f"{int(flags.sum()):,} of {counted(len(table), 'fit', 'fits')} (of {models})"


def fit_notes(table: pd.DataFrame) -> list[str]:
    failed = table["failed"]
    notes = []
    for flags, words in (
        (failed, "failed"),
        (~failed & (table["error"] != ""), "gave no interval"),
    ):
        if flags.any():
            notes.append(
                f"{_share(table, flags)} {words}. Most often: "
                f"{table['error'][flags].mode().iloc[0]}"
            )
    if (unconverged := ~table["converged"] & ~failed).any():
        notes.append(f"{_share(table, unconverged)} did not converge. They stay in the summaries.")
    if (unbounded := ~failed & (~np.isfinite(table["effect"]) | np.isinf(table["tau2"]))).any():
        notes.append(
            f"{_share(table, unbounded)} have an effect or τ² that is infinite or undefined. "
            "Means, bias, SD and RMSE are those of the finite estimates alone, and flatter these "
            "models; medians include the infinite ones."
        )
    return notes


def capped_notes(rows: pd.DataFrame) -> list[str]:
    if rows.empty:
        return []
    count = len(rows.drop_duplicates(["condition", "replication"]))
    where = listing(f"'{name}'" for name in rows["condition"].unique())
    return [
        f"In {counted(count, 'replication', 'replications')} (of {where}) a risk came out above 1 "
        "and was set to 1, which moves the effects there from the stated truth. Lower the "
        "baseline, or use the OR."
    ]


def reach_notes(table: pd.DataFrame, out_of_reach: pd.Series) -> list[str]:
    """Say how many selected studies never became significant, and in which conditions."""
    rows = table[out_of_reach > 0].drop_duplicates(["condition", "replication"])
    where = listing(f"'{name}'" for name in rows["condition"].unique())
    studies = counted(int(out_of_reach[rows.index].sum()), "selected study", "selected studies")
    return [
        f"In {counted(len(rows), 'replication', 'replications')} (of {where}), {studies} did not "
        f"become significant in {MOST_REDRAWS:,} further draws. Each keeps its first result, so "
        "selection is weaker there than the design states."
    ]


def stop_notes(table: pd.DataFrame, stopped_at: pd.Series) -> list[str]:
    notes = []
    if (overdue := stopped_at > 0).any():
        notes.append(
            f"{_share(table, overdue)} passed the time limit, and count as failed. Which fits do "
            "depends on the machine and its load. With a checkpoint, a longer limit tries them "
            "again."
        )
    if (crashed := stopped_at == 0).any():
        places = table.loc[crashed, ["condition", "replication"]].drop_duplicates()
        where = listing(
            f"replication {number} of '{name}'" for name, number in places.itertuples(index=False)
        )
        notes.append(
            f"{_share(table, crashed)} killed the worker process at every attempt, and count as "
            f"failed: {where}. If memory ran out, run again with fewer workers; otherwise try the "
            "model on those data, which `studies(condition, replication)` of the result draws."
        )
    return notes
