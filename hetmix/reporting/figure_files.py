"""The report's figures as files of their own."""

from collections.abc import Iterable
from pathlib import Path

from hetmix._runtime.files import write_bytes
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix.analysis.result import Analysis
from hetmix.reporting.page.figure_plan import Planned, render

FORMATS = ("pdf", "svg", "png")
# Journals ask for this resolution.
DOTS_PER_INCH = 300


@watched("Drawing the figures")
def write_figures(analysis: Analysis, figures: Iterable[tuple[Planned, Path]]) -> list[str]:
    """Write each figure in the format that its path's ending names, and return a line on each."""
    said = []
    for planned, path in figures:
        try:
            content, _ = render(analysis, planned, path.suffix[1:], dpi=DOTS_PER_INCH)
        except InputError as error:
            said.append(f"Did not draw {path}. {error}")
            continue
        write_bytes(path, content)
        said.append(f"Wrote {path}")
    return said
