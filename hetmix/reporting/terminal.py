"""An analysis as plain text, at most 100 columns wide."""

from collections.abc import Iterable, Iterator, Sequence

from hetmix._text.display import WIDTH, wrapped
from hetmix._text.spelling import spelled
from hetmix._text.words import counted
from hetmix.analysis.findings import Findings
from hetmix.reporting.tables import effect_tables, model_tables
from hetmix.reporting.tables.cells import Table
from hetmix.studies.overview import arms_line

SCREEN = 39  # lines


def text(findings: Findings, full: bool) -> str:
    """The summary first, then cautions, the models and how the data were read."""
    if full or not findings.answers:
        return _joined(
            _summary(findings),
            _section("Be careful", findings.cautions),
            *map(table_lines, model_tables.results(findings)),
            _section("Data", findings.data_notes),
        )
    for screen in _screens(findings):
        if screen.count("\n") < SCREEN:
            break
    return screen


def _screens(findings: Findings) -> Iterator[str]:
    """Ever shorter ones. Rows go first, since the summary holds their gist; then the last notes."""
    summary = _summary(findings)
    groups = [effect_tables.subgroups(findings, brief=True)] if findings.subgroups else []
    slopes = (
        [effect_tables.coefficients(findings, brief=True)] if findings.terms is not None else []
    )

    def screen(rows: int, further: list[Table], cautions: int, notes: int) -> str:
        return _joined(
            summary,
            _section("Be careful", findings.cautions, cautions),
            *map(
                table_lines,
                [*further, *([model_tables.main_models(findings, rows)] if rows else [])]
                if findings.informative
                else [],
            ),
            ["--full gives the table of subgroups."] if groups and not further else [],
            _section("Data", findings.data_notes, notes),
        )

    cautions = len(findings.cautions)
    notes = len(findings.data_notes)
    for rows in range(len(model_tables.MAIN_ROLES), 4, -1):
        yield screen(rows, groups + slopes, cautions, notes)
    for shown in range(notes - 1, -1, -1):
        yield screen(5, groups + slopes, cautions, shown)
    for further in (groups + slopes, groups) if groups else ():
        yield screen(3, further, cautions, 0)
        yield screen(0, further, cautions, 0)
    # The subgroups are an answer, which the lesser cautions make room for.
    for shown in range(cautions - 1, 1, -1) if groups else ():
        yield screen(0, groups, shown, 0)
    for shown in range(cautions, -1, -1):
        yield screen(3, [], shown, 0)


def _joined(*blocks: Iterable[str]) -> str:
    return "\n\n".join(filter(None, ("\n".join(block) for block in blocks)))


def _summary(findings: Findings) -> list[str]:
    answers = [" ".join([question, *sentences]) for question, sentences in findings.answers.items()]
    heading = [f"Summary: {findings.title}", arms_line(findings.studies, findings.measure)]
    return [*(wrapped(line) for line in heading), *bullets(answers or findings.summary)]


def _section(heading: str, sentences: Sequence[str], most: int | None = None) -> list[str]:
    shown = sentences[:most]
    if hidden := len(sentences) - len(shown):
        heading += f" (--full gives {counted(hidden, 'more note', 'more notes')})"
    return [heading, *bullets(shown)] if sentences else []


def bullets(sentences: Iterable[str]) -> list[str]:
    return [wrapped(text, initial_indent="- ", subsequent_indent="  ") for text in sentences]


def columns(rows: Sequence[Sequence[str] | str]) -> Iterator[str]:
    """A table with names on the left and figures on the right.

    A plain string is a heading between rows.
    """
    rows = [spelled(row) if isinstance(row, str) else list(map(spelled, row)) for row in rows]
    cells = [row for row in rows if not isinstance(row, str)]
    widths = [max(len(row[column]) for row in cells) + 2 for column in range(1, len(cells[0]))]
    room = max(min(max(len(row[0]) for row in cells), WIDTH - sum(widths)), 0)
    for row in rows:
        name = row if isinstance(row, str) else row[0]
        if isinstance(row, str) or len(name) > room:
            yield wrapped(name)
            name = ""
        if not isinstance(row, str):
            line = name.ljust(room) + "".join(
                cell.rjust(width) for cell, width in zip(row[1:], widths, strict=True)
            )
            yield (
                line.rstrip()
                if len(line) <= WIDTH
                else wrapped(" ".join(row[1:]), initial_indent="    ")
            )


def table_lines(table: Table) -> Iterator[str]:
    """The title takes the place of the first column's header, and a star marks the best."""
    contested = table.contested

    def marked(cells: list[str], best: list[int]) -> list[str]:
        return [
            cell + ("*" if column in best else " " if column in contested else "")
            for column, cell in enumerate(cells)
        ]

    rows: list[Sequence[str] | str] = [(table.title, *marked(table.header[1:], []))]
    for heading, members in table.groups:
        if heading:
            rows.append(heading)
        for row in members:
            indent = "    " if row.dependent else "  "
            rows.append((indent + row.name, *marked(row.cells, row.best)))
    yield from columns(rows)
    legend = f"* is the best within its heading. {table.legend}" if contested else table.legend
    if legend:
        yield wrapped(legend)
