"""The analyses of a file: parting a long table into them, and choosing one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from hetmix._text.errors import InputError
from hetmix._text.words import counted, listing
from hetmix.studies.reading.assembly import Origin, plain_studies
from hetmix.studies.reading.columns import Unrecognised, names
from hetmix.studies.reading.grid import Grid
from hetmix.studies.reading.options import Options, column_hint, hint, quoted
from hetmix.studies.reading.outcomes import SeveralOutcomes
from hetmix.studies.reading.parting import Part, parts
from hetmix.studies.reading.tables import find_table
from hetmix.studies.reading.values import Values, read_values
from hetmix.studies.table import Studies

SOLE = "1"
"""The id of the analysis of a table that holds just one."""

# A file's only analysis of the first of these that it has is taken unasked.
PREFERRED = ("counts", "estimates", "continuous", "one arm")


@dataclass(frozen=True)
class Analysis:
    """One analysis, not yet checked. `data` is one of `PREFERRED`, or "other"."""

    id: str
    title: str
    data: str
    rows: int
    load: Callable[[], Studies]
    way_out: str = ""


def failed(name: str, error: InputError) -> Analysis:
    """An analysis that raises this error when it is chosen."""

    def load() -> Studies:
        raise error

    return Analysis(name, "", "counts", 1, load)


def table_analyses(grid: Grid, options: Options, *, alone: bool) -> list[Analysis]:
    """One analysis for each outcome of the header, and for each part of the rows.

    Unless the grid stands `alone`, one without a known word for an outcome is taken for some other
    table.
    """
    try:
        return _parted(read_values(find_table(grid, options), options), options)
    except SeveralOutcomes as several:
        if not (alone or several.recognised):
            raise Unrecognised(str(several)) from None
        way_out = f" Or name the column of events, as in {several.hint}."
        analyses = []
        for outcome in several.outcomes:
            chosen = replace(options, outcome=outcome)
            try:
                analyses += _parted(read_values(find_table(grid, chosen), chosen), chosen)
            except InputError as error:
                analyses.append(failed(outcome, error))
        return [replace(analysis, way_out=analysis.way_out or way_out) for analysis in analyses]


def _parted(values: Values, options: Options) -> list[Analysis]:
    data = "estimates" if values.numbers.keys() & {"estimate", "ratio"} else "counts"
    if values.numbers.keys() & {"mean", "mean_treat"}:
        data = "continuous"
    elif values.table.layout.one_arm:
        data = "one arm"
    found = parts(values, options)
    analyses = []
    for part in found:
        name = " / ".join(filter(None, (options.outcome, part.name))) or SOLE
        # A column that has one value throughout parts nothing, and stays a covariate.
        taken = part if len(found) > 1 else Part(part.rows)
        origin = Origin(_origin(taken, options.outcome), _title(part, options.outcome))
        load = partial(plain_studies, _without(values, taken), part.rows, options, origin)
        analyses.append(Analysis(name, "", data, len(part.rows), load, _way_out(taken)))
    return analyses


def _origin(part: Part, outcome: str | None) -> str | None:
    taken = [f"the outcome {quoted(outcome)}"] if outcome else []
    if part.keys:
        taken.append(f"the rows whose {names(part.keys)} is {quoted(part.name)}")
    blanks = " A blank there was taken to repeat the value above." if part.filled else ""
    return f"Took {', in '.join(taken)}.{blanks}" if taken else None


def _title(part: Part, outcome: str | None) -> str | None:
    """A bare number says nothing without the title of its column."""
    values = [
        text if any(map(str.isalpha, text)) else f"{key.name} {text}"
        for key, text in part.keys.items()
        if text
    ]
    return ", ".join(filter(None, (outcome, *values))) or None


def _way_out(part: Part) -> str:
    if not part.keys:
        return ""
    first, *others = part.keys
    if others:
        return (
            f" To pool an analysis's rows whatever their {names(others)}, give "
            f"{column_hint('analysis', first.name)}."
        )
    return (
        f" To pool all rows whatever their {names(part.keys)}, give {column_hint('analysis', '')}."
    )


def _without(values: Values, part: Part) -> Values:
    """The same values with the parting columns no longer among the covariates."""
    table = values.table
    roles = {
        **table.layout.keys,
        **{"analysis" + "+" * at: column for at, column in enumerate(part.keys)},
    }
    return replace(values, table=replace(table, layout=replace(table.layout, keys=roles)))


def choose(analyses: Sequence[Analysis], wanted: str | None) -> tuple[Analysis, list[str]]:
    """The analysis that was named, or the only one that can be meant, with a note on others."""
    if wanted is not None:
        return _named(analyses, wanted.strip()), []
    if len(analyses) == 1:
        return analyses[0], []
    filled = [analysis for analysis in analyses if analysis.rows]
    by_data = ([analysis for analysis in filled if analysis.data == data] for data in PREFERRED)
    usable = next(filter(None, by_data), [])
    what = "means" if usable and usable[0].data == "continuous" else usable and usable[0].data
    if len(usable) == 1:
        others = _listed([analysis for analysis in analyses if analysis is not usable[0]])
        return usable[0], [f"It is the file's only analysis of {what}; not read: {others}."]
    if not usable:
        raise InputError(
            f"The file has no analysis of counts, means or estimates, only {_listed(analyses)}; "
            "give one."
        )
    raise InputError(
        f"The file holds {counted(len(usable), 'analysis', 'analyses')} of {what}: "
        f"{_listed(usable)}; choose one with {hint('analysis', usable[0].id)}, or take each with "
        f"read_all (--all).{usable[0].way_out}"
    )


def _named(analyses: Sequence[Analysis], wanted: str) -> Analysis:
    matches = [analysis for analysis in analyses if analysis.id == wanted]
    matches = matches or [
        each
        for each in analyses
        if wanted.casefold() in (each.id.casefold(), each.title.casefold())
    ]
    matches = matches or [
        each for each in analyses if wanted.casefold() in each.id.casefold().split(" / ")
    ]
    if len(matches) == 1:
        return matches[0]
    if [analysis.id for analysis in analyses] == [SOLE]:
        raise InputError(
            f"The table is not parted into analyses; leave out {hint('analysis', wanted)}, or "
            f"name the column that parts it with {column_hint('analysis')}."
        )
    fault = "More than one analysis is called" if matches else "There is no analysis"
    choices = matches or analyses
    raise InputError(
        f"{fault} {quoted(wanted)}; choose one of {_listed(choices)}, as in "
        f"{hint('analysis', choices[0].id)}.{matches[0].way_out if matches else ''}"
    )


def _listed(analyses: Sequence[Analysis]) -> str:
    def described(analysis: Analysis) -> str:
        details = [quoted(analysis.title)] if analysis.title else []
        if analysis.data in ("continuous", "other"):
            details.append(analysis.data)
        return f"{analysis.id} ({', '.join(details)})" if details else quoted(analysis.id)

    return listing(map(described, analyses), 12)
