"""The report's figures as files of their own."""

import io
from collections.abc import Iterable
from pathlib import Path

from hetmix._runtime.files import write_bytes
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix.analysis.result import Analysis
from hetmix.reporting.page.figure_plan import Planned, house_style, sheet_for

FORMATS = ("pdf", "svg", "png")
# Journals ask for fonts that are embedded whole, and for 300 dots an inch.
STYLE = {"pdf.fonttype": 42, "savefig.dpi": 300}


@watched("Drawing the figures")
def write_figures(analysis: Analysis, figures: Iterable[tuple[Planned, Path]]) -> list[str]:
    """Each in the format that its path's ending names. Returns a line on each."""
    said = []
    with house_style(STYLE):
        for planned, path in figures:
            try:
                sheet = sheet_for(analysis, planned)
            except InputError as error:
                said.append(f"Did not draw {path}. {error}")
                continue
            content = io.BytesIO()
            sheet.savefig(content, format=path.suffix[1:])
            write_bytes(path, content.getvalue())
            said.append(f"Wrote {path}")
    return said
