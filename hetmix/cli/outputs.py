"""The files that `hetmix analyse` writes. All are checked before anything is fitted."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from hetmix._runtime.files import HTML, check_ending, check_outputs, write_text
from hetmix._runtime.shared_state import muted_warnings
from hetmix._text.errors import InputError
from hetmix.analysis.refit import RefitWarning
from hetmix.analysis.result import Analysis, refit_note
from hetmix.reporting.export import check_format, export, export_either
from hetmix.reporting.page.html import review_page
from hetmix.reporting.tables import overview


@dataclass(frozen=True)
class Outputs:
    html: Path | None
    table: Path | None
    figures: Path | None
    figure_format: str | None
    by_study: Path | None = None
    threshold: float | None = None

    def check(self, source: str | None, analyses: Iterable[str] | None = None) -> None:
        """Refuse paths that cannot be written. `analyses` are the ids of a whole review."""
        if self.html:
            check_ending(self.html, HTML)
        tables = [path for path in (self.table, self.by_study) if path]
        for path in tables:
            check_format(path)
        if self.threshold is not None and not self.by_study:
            raise InputError("--threshold is for the table of studies; add --by-study OUT.")
        if self.by_study and analyses is not None:
            raise InputError(
                "--by-study is for one analysis; choose it with --analysis, not --all."
            )
        paths = [self.html, *tables] if self.html else tables
        check_outputs([*paths, *self._figure_paths(analyses)], source)

    def _figure_paths(self, analyses: Iterable[str] | None) -> list[Path]:
        if self.figures is None:
            if self.figure_format:
                raise InputError("--figure-format needs a folder; add --figures DIR.")
            return []
        from hetmix.reporting.figure_files import FORMATS
        from hetmix.reporting.page.figure_plan import NAMES

        if self._ending not in FORMATS:
            raise InputError(
                f"--figure-format {self.figure_format} is not known; give pdf, svg or png."
            )
        if not self.figures.exists():
            if self.figures.suffix[1:].lower() in FORMATS:
                raise InputError(
                    f"--figures names a folder, not a file such as '{self.figures}'; choose the "
                    "format with --figure-format."
                )
            return [self.figures]
        if not self.figures.is_dir():
            raise InputError(f"'{self.figures}' is a file; give --figures a folder.")
        names = NAMES if analyses is None else _forest_names(analyses).values()
        return list(map(self._figure, names))

    @property
    def _ending(self) -> str:
        return (self.figure_format or "pdf").lower()

    def _figure(self, name: str) -> Path:
        return Path(str(self.figures), f"{name}.{self._ending}")

    def _make_folder(self) -> None:
        try:
            Path(str(self.figures)).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make '{self.figures}' ({error.strerror}); name another folder."
            ) from None

    def write(self, analysis: Analysis) -> Iterator[str]:
        """Write the files. Yield a line on each, and one if a refit differs from what was saved."""
        with muted_warnings(RefitWarning):
            said = list(self._written(analysis))
        yield from said
        if note := refit_note(analysis):
            yield f"Warning: {note}"

    def _written(self, analysis: Analysis) -> Iterator[str]:
        if self.by_study:
            export(analysis.by_study(self.threshold), self.by_study)
            yield f"Wrote {self.by_study}"
        if self.table:
            export(analysis, self.table)
            yield f"Wrote {self.table}"
        if self.html:
            analysis.to_html(self.html)
            yield f"Wrote {self.html}"
        if self.figures:
            from hetmix.reporting.figure_files import write_figures
            from hetmix.reporting.page.figure_plan import plan

            self._make_folder()
            yield from write_figures(
                analysis, [(each, self._figure(each.name)) for each in plan(analysis)]
            )

    def write_review(
        self, results: Mapping[str, Analysis | str], titles: Mapping[str, str]
    ) -> Iterator[str]:
        """Write a review's files. An analysis that failed is given as its error's message."""
        found = overview.findings_of_each(results)
        if self.table:
            summary = overview.summary_of_findings(found, titles)
            export_either(overview.overview_table(found, titles), [summary], self.table)
            yield f"Wrote {self.table}"
        if self.html:
            write_text(self.html, review_page(results, titles))
            yield f"Wrote {self.html}"
        if self.figures:
            from hetmix.reporting.figure_files import write_figures
            from hetmix.reporting.page.figure_plan import FOREST

            self._make_folder()
            for key, name in _forest_names(results).items():
                if isinstance(analysis := results[key], Analysis):
                    yield from write_figures(analysis, [(FOREST, self._figure(name))])


def _forest_names(analyses: Iterable[str]) -> dict[str, str]:
    """Make a safe and distinct file name of each analysis's id, which comes from the input."""
    names: dict[str, str] = {}
    for key in analyses:
        name = "forest-" + re.sub(r"[^\w.-]+", "-", key)[:60]
        while name.casefold() in map(str.casefold, names.values()):
            name += "_"
        names[key] = name
    return names
