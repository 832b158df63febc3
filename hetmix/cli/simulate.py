"""The command `hetmix simulate`."""

import math
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from hetmix._runtime.files import check_outputs, write_bytes
from hetmix._runtime.interrupts import INTERRUPTED, INTERRUPTED_STATUS
from hetmix._runtime.progress import since_start
from hetmix._text.display import WIDTH
from hetmix._text.errors import InputError
from hetmix._text.spelling import spelled
from hetmix.comparisons import simulation
from hetmix.comparisons.simulation.design import design_text
from hetmix.comparisons.simulation.result import Simulation, selection_rows, title_of
from hetmix.comparisons.simulation.runner import how_to_resume
from hetmix.reporting.export import csv_bytes
from hetmix.studies import read

MOST_PRINTED_CONDITIONS = 40
MEASURES = ("bias", "median", "sd", "rmse", "coverage")
COUNTS = {
    "failed": "failed",
    "unconverged": "unconverged",
    "at_edge": "at edge",
    "not_finite": "not finite",
}


def simulate(
    design: Annotated[
        Path | None, typer.Argument(help="A design in TOML.", show_default=False)
    ] = None,
    example: Annotated[
        str | None, typer.Option(help="A shipped design, such as holling-1.", metavar="NAME")
    ] = None,
    list_examples: Annotated[
        bool, typer.Option("--list", help="List the shipped designs.")
    ] = False,
    show: Annotated[
        bool, typer.Option("--show", help="Print the shipped design's TOML; run nothing.")
    ] = False,
    studies: Annotated[
        str | None, typer.Option(help="For a replay: your own table.", metavar="FILE")
    ] = None,
    replications: Annotated[int | None, typer.Option(help="Data sets for each condition.")] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the design's seed.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes; by default, one for each core.")
    ] = None,
    chunk_size: Annotated[
        int | None, typer.Option(help="Replications in one unit of work.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="A folder to save to, and to resume from.")
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(help="Count a fit that takes longer as failed.", metavar="SECONDS"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write every fit to a .csv or .parquet file.")
    ] = None,
    summary: Annotated[
        Path | None, typer.Option(help="Write the summaries to a .csv or .parquet file.")
    ] = None,
    progress: Annotated[
        bool | None, typer.Option(help="Show a bar; by default, in a terminal.")
    ] = None,
) -> None:
    """Run a simulation study, and print bias, coverage and selection rates."""
    if list_examples:
        for name in simulation.design_names():
            line = f"{name:<21}{simulation.load_design(name)['description']}"
            typer.echo(textwrap.fill(line, WIDTH, subsequent_indent=" " * 21))
        return
    if (design is None) == (example is None) or (show and example is None):
        raise InputError(
            "Give either a TOML file or --example NAME, which --show needs; --list shows the names."
        )
    if example is not None:
        text = design_text(example)
        if show:
            # TOML is UTF-8, and any other output is that only while it is ASCII.
            is_utf8 = "utf" in (getattr(sys.stdout, "encoding", None) or "utf").lower()
            typer.echo(text if is_utf8 else spelled(text, "ascii"), nl=False)
            return
    _check_outputs([out, summary], [design, studies])
    try:
        with since_start(progress, "Simulating"):
            result = simulation.simulate(
                example or str(design),
                replications=replications,
                seed=seed,
                workers=workers,
                chunk_size=chunk_size,
                checkpoint=checkpoint,
                client=scheduler,
                progress=progress,
                studies=None if studies is None else read(studies),
                time_limit=time_limit,
            )
            summaries = _summaries(result)
            if out is not None:
                _write(result.table, out)
            if summary is not None:
                _write(summaries.reset_index(), summary)
    except KeyboardInterrupt:
        typer.echo(f"{INTERRUPTED} {how_to_resume(checkpoint)}", err=True)
    else:
        typer.echo("\n".join(_lines(result, summaries)))
        return
    raise typer.Exit(INTERRUPTED_STATUS)


def _check_outputs(paths: list[Path | None], sources: list[Path | str | None]) -> None:
    """Check the paths before the run, so that hours of work do not end in an error."""
    given = [path for path in paths if path is not None]
    for path in given:
        if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
            raise InputError(f"Cannot write '{path}'; name a file that ends in .csv or .parquet.")
    if len({path.resolve() for path in given}) < len(given):
        raise InputError("--out and --summary name the same file; give each its own.")
    for source in sources:
        check_outputs(given, source)


def _write(table: pd.DataFrame, path: Path) -> None:
    is_csv = path.suffix.lower() == ".csv"
    write_bytes(path, csv_bytes(table) if is_csv else table.to_parquet(index=False))


def _summaries(result: Simulation) -> pd.DataFrame:
    """Tabulate both parameters' summaries, with each model's selection rates beside them."""
    rates: dict[Any, dict[str, Any]] = {}
    for criterion in ("aic", "bic"):
        for key, row in selection_rows(result.table, criterion, result.replications).items():
            columns = {f"{criterion}_{name}": row[name] for name in ("rate", "rate_mcse")}
            rates[key] = rates.get(key, {}) | columns | {"basis": row["basis"]}
    tables = {parameter: result.summary(parameter) for parameter in ("effect", "tau2")}
    beside = pd.DataFrame(
        [rates.get(key, {}) for key in tables["effect"].index], index=tables["effect"].index
    )
    return pd.concat(
        {name: pd.concat([table, beside], axis=1) for name, table in tables.items()},
        names=["parameter"],
    )


def _lines(result: Simulation, summaries: pd.DataFrame) -> Iterator[str]:
    yield _wrapped(title_of(result))
    yield "Monte Carlo standard errors are in brackets."
    for condition in result.conditions.index[:MOST_PRINTED_CONDITIONS]:
        effect, tau2 = (summaries.xs((name, condition)) for name in ("effect", "tau2"))
        yield ""
        yield _wrapped(f"Condition {condition}")
        truth = effect["true"].iloc[0]
        title = "error of the effect" if math.isnan(truth) else f"effect = {truth:.4g}"
        yield from _columns(title, effect, MEASURES, {})
        # A model that has no τ², or assumes a common effect, has nothing to show for it.
        lost = tau2["not_finite"].where(tau2["median"].notna(), 0)
        varying = tau2[(tau2["mean"] > 0) | (lost > 0)]
        yield from _columns(f"τ² = {tau2['true'].iloc[0]:.4g}", varying, MEASURES, {})
        counts = {words: effect[name] for name, words in COUNTS.items()}
        counts["not finite"] = effect["not_finite"].combine(lost, max)
        counts = {words: values for words, values in counts.items() if values.any()}
        yield from _columns("choices and counts", effect, ("aic_rate", "bic_rate"), counts)
    if (rest := len(result.conditions) - MOST_PRINTED_CONDITIONS) > 0:
        yield f"\nThe other {rest:,} conditions are not printed; --summary FILE writes them all."
    for note in result.notes:
        yield _wrapped(f"Note: {note}")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ")


def _columns(
    title: str, rows: pd.DataFrame, measures: tuple[str, ...], counts: dict[str, Any]
) -> Iterator[str]:
    """Lay out a line for each model. A name too long for its column gets a line of its own."""
    columns = [
        [name.replace("_", " "), *map(_with_error, rows[name], rows[f"{name}_mcse"])]
        for name in measures
        if name in rows and rows[name].notna().any()
    ]
    columns += [[words, *map(str, values)] for words, values in counts.items()]
    if not columns:
        return
    widths = [max(map(len, column)) + 2 for column in columns]
    names = [spelled(f"  {title}"), *(spelled(f"    {name}") for name in rows.index)]
    room = min(max(map(len, names)), WIDTH - sum(widths))
    for name, *cells in zip(names, *columns, strict=True):
        if not any(cells):
            continue
        if len(name) > room:
            yield _wrapped(name)
        figures = "".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        yield ((name if len(name) <= room else "").ljust(room) + figures).rstrip()


def _with_error(value: float, error: float) -> str:
    if math.isnan(value):
        return ""
    if math.isnan(error):
        return f"{value:.3g}"
    if max(abs(value), error) < 10:
        return f"{value:.3f} ({error:.3f})".replace("(0.", "(.")
    return f"{value:.3g} ({error:.1g})"
