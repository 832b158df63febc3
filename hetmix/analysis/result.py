"""The result of `analyse`, and loading a saved one."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, Protocol

import pandas as pd

from hetmix._runtime.files import HTML, JSON, check_ending, check_writable, write_text
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix._text.spelling import spelled
from hetmix.analysis.by_study import study_table
from hetmix.analysis.findings import Findings
from hetmix.analysis.refit import Fits
from hetmix.analysis.saved import files
from hetmix.analysis.saved.records import Record, findings_from, record_of
from hetmix.analysis.saved.settings import SavedSettings
from hetmix.comparisons.table import as_table
from hetmix.core.fit import Fit
from hetmix.models import BiasAverageFit, ShapeAverageFit
from hetmix.studies.table import Studies


class Renderer(Protocol):
    """What shows an analysis. `hetmix.reporting` lies above this package, and hands one in."""

    def text(self, analysis: "Analysis", full: bool) -> str: ...

    def notebook(self, analysis: "Analysis") -> str: ...

    def page(self, analysis: "Analysis") -> str: ...


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The standard set of models for one table of studies, compared. It prints as a report.

    Attributes:
        studies: The studies that every model was given.
    """

    studies: Studies
    _findings: Findings
    _fits: Fits
    _saved: Record | None = None  # the file that it was loaded from, which saving gives back whole
    _renderer: ClassVar[Renderer]

    @property
    def measure(self) -> str | None:
        """What the effects are, as in a fit; None for estimates on an unknown scale."""
        return self._findings.measure

    @property
    def summary(self) -> str:
        """The answers: the effect, whether it varies, its shape, covariates and small studies.

        A sign that standard output cannot hold is spelled, as "tau" for τ.
        """
        return spelled(" ".join(self._findings.summary))

    @property
    def headline(self) -> ShapeAverageFit:
        """The fit that the summary's first sentence quotes. A loaded analysis fits it again."""
        return self._fits.headline

    @property
    def regression(self) -> ShapeAverageFit | None:
        """The shape average with the formula, for its `coefficients` and `predict`; else None."""
        return self._fits.standard_set.regression if self._findings.settings.formula else None

    @property
    def bias_adjusted(self) -> BiasAverageFit | None:
        """The mean effect allowing for small-study effects, by `models.bias_average`.

        It is None for one arm, and with fewer than 10 or more than 1,000 studies.
        """
        return self._fits.bias_adjusted

    @property
    def p_values(self) -> dict[str, float]:
        """The tests behind the summary; NaN where these data allow none.

        "heterogeneity" tests a common effect. For counts of two arms, "control_risk" tests whether
        the effect goes with the control arm's true risk, by `mle.control_risk_regression`, and
        "baseline" whether it goes with the risk over both arms, which contains the effect. With a
        formula, "formula" tests all its terms together. With subgroups, "subgroups" tests that they
        share one mean. From ten studies on, except for one arm, "small_studies" tests whether the
        effect goes with a study's size.
        """
        return dict(self._findings.p_values or self._fits.p_values)

    @property
    def subgroups(self) -> pd.DataFrame | None:
        """Each subgroup's `k`, and its mean `effect` with `lower` and `upper`, and `tau2`.

        They come from one shape average, in which the subgroups share τ² and the shape. `tau2` is
        NaN where fewer than two studies are informative. None without subgroups.
        """
        found = self._findings.subgroups
        if found is None:
            return None
        return pd.DataFrame(
            [(row.k, *row.effect, row.tau2.value) for row in found.rows],
            index=pd.Index([row.value for row in found.rows], name=found.by),
            columns=["k", "effect", "lower", "upper", "tau2"],
        )

    @property
    def absolute(self) -> pd.DataFrame | None:
        """The headline as events per 1,000, with the columns `estimate`, `lower` and `upper`.

        The rows are `control`, `treated`, `difference` and, except for person-time, `nnt`. That is
        the number treated for one event fewer, or if negative for one more. Where its limits differ
        in sign, its interval is all that lies outside them. None without a control risk.
        """
        found = self._findings.absolute
        if found is None:
            return None
        rows = {
            "control": (found.control,) * 3,
            "treated": found.treated,
            "difference": found.difference,
        }
        if found.of_people:
            rows["nnt"] = found.nnt
        return pd.DataFrame(
            list(rows.values()), index=list(rows), columns=["estimate", "lower", "upper"]
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What to be careful of, and then how the data were read.

        Each model has further notes in `table`.
        """
        return (*self._findings.cautions, *self._findings.data_notes)

    @property
    def table(self) -> pd.DataFrame:
        """The comparison, with the columns of `hetmix.comparisons.compare`.

        Scores need `bayes=True`.
        """
        models = self._findings.models.values()
        return as_table([model.row for model in models], [model.specification for model in models])

    @property
    def preferred(self) -> dict[str, str]:
        """The name of the best model without covariates, by each criterion.

        Those are "aic", "bic" and, with `bayes=True`, "elpd_loo".
        """
        return dict(self._findings.preferred)

    @property
    def explained(self) -> dict[str, float] | None:
        """With a formula, how much heterogeneity the covariates explain, without baselines.

        The keys are `tau2_total`, `tau2_residual` and `tau2_share`, from normal random effects, and
        the gains in log-likelihood over homogeneity, `loglik_gain_regression` and
        `loglik_gain_npmle`.
        """
        shares = self._findings.explained
        return None if shares is None else dict(shares)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that repeat this analysis: `analyse(studies, **settings)`."""
        return dict(self._saved["settings"]) if self._saved else self._findings.settings.arguments

    @property
    def versions(self) -> dict[str, str]:
        """The versions of hetmix and its libraries that made it."""
        return dict(self._findings.versions)

    @property
    def fits(self) -> Mapping[str, Fit]:
        """The fits by name.

        A loaded analysis refits them on first use, from its data and settings, and warns if
        they differ from its table.
        """
        return MappingProxyType(self._fits.standard_set.fits)

    def by_study(self, threshold: float | None = None) -> pd.DataFrame:
        """Each study or area under its label, to join to a map's table.

        Args:
            threshold: A value as it is shown, such as a ratio of 1.5. By default that of no effect,
                and for proportions and rates that of all the studies together.

        Returns:
            `class`, `class_estimate` and `class_prob`: the study's most probable component in the
            mixture with the best BIC, numbered from the lowest. From the shape average: its
            shrunken `estimate`, `lower` and `upper`, and `prob_above`, the chance that its true
            value is above the `threshold`. With a formula, each is shrunk towards the mean at its
            own covariates, which is `expected`, and `adjusted` is its estimate against that. Values
            are as they are shown, and not logarithms.

        Examples:
            >>> import hetmix as hm
            >>> areas = hm.analyse(hm.datasets.load("sids")).by_study(threshold=1.5)
            >>> areas["prob_above"].idxmax()
            'Anson'
        """
        fits = self.fits.values()
        return study_table(self.regression or self.headline, fits, self._findings.level, threshold)

    def to_json(self) -> str:
        """Strict JSON, which `hetmix.load` opens again."""
        return json.dumps(files.strict(saved_form(self)), indent=1, allow_nan=False)

    def to_text(self, *, full: bool = False) -> str:
        """The report for a terminal.

        Args:
            full: Whether to give every model and note. By default it is one screen.

        Returns:
            Lines of at most 100 columns.

        Examples:
            >>> import hetmix as hm
            >>> analysis = hm.analyse(hm.datasets.load("lidocaine"))
            >>> analysis.to_text(full=True).splitlines()[0]
            'Summary: 6 studies, risk ratio'
        """
        return self._renderer.text(self, full)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_json()` to a file, which `hetmix.load` opens.

        Args:
            path: The file.

        Examples:
            >>> import hetmix as hm
            >>> analysis = hm.analyse(hm.datasets.load("lidocaine"))
            >>> analysis.save("lidocaine.json")
        """
        check_ending(path, JSON)
        write_text(path, self.to_json() + "\n")

    @watched("Drawing the report")
    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report as one self-contained page.

        Args:
            path: A file to write it to, if any.

        Returns:
            The page's HTML.

        Examples:
            >>> import hetmix as hm
            >>> analysis = hm.analyse(hm.datasets.load("lidocaine"))
            >>> analysis.to_html("lidocaine.html")[:15]
            '<!DOCTYPE html>'
        """
        if path is not None:
            check_ending(path, HTML)
            check_writable(path)
        text = self._renderer.page(self)
        if path is not None:
            write_text(path, text)
        return text

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self._renderer.notebook(self)


def show_with(renderer: Renderer) -> None:
    Analysis._renderer = renderer


def findings_of(analysis: Analysis) -> Findings:
    return analysis._findings


def saved_form(analysis: Analysis) -> Record:
    return analysis._saved or record_of(analysis._findings)


def refit_note(analysis: Analysis) -> str | None:
    """Say how the models that have been fitted again so far differ from the saved table."""
    return analysis._fits.note


def fit_in_role(analysis: Analysis, role: str) -> Fit | None:
    """Give the fit in this role. Where a refit lacks the saved model, another takes its part."""
    name = analysis._findings.roles.get(role)
    if name is not None and name not in analysis.fits:
        name = analysis._fits.standard_set.roles.get(role)
    return None if name is None else analysis.fits[name]


def load(path: str | os.PathLike[str], *, analysis: str | None = None) -> Analysis:
    """Open an analysis that `Analysis.save` or `hetmix analyse --json` wrote. Nothing is refitted.

    Args:
        path: The JSON file.
        analysis: Of a file that `--all --json` wrote, the id of one analysis.

    Returns:
        The analysis as it was saved.

    Examples:
        >>> import hetmix as hm
        >>> hm.analyse(hm.datasets.load("lidocaine")).save("lidocaine.json")
        >>> hm.load("lidocaine.json").studies.k
        6
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read '{path}' ({error.strerror}); check the name.") from None
    record = files.parse(content, str(path), analysis)
    try:
        settings = SavedSettings.of(record)
        findings = findings_from(record, settings)
        fits = Fits(findings, refusal=next(iter(settings.cautions), None))
        loaded = Analysis(findings.studies, findings, fits, record)
        loaded.to_text(full=True)
        loaded.to_text()
    except (LookupError, TypeError, AttributeError, ValueError):
        raise files.not_an_analysis(str(path)) from None
    return loaded
