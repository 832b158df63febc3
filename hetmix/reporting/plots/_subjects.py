"""From what a plot is given (an analysis, fits or studies) to what it draws."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Flags, Floats, Ints
from hetmix._text.errors import InputError
from hetmix._text.words import counted
from hetmix.analysis.result import Analysis, findings_of, fit_in_role
from hetmix.core.fit import Fit
from hetmix.core.two_stage import USUAL, Correction, log_ratios, resolve_measure
from hetmix.mle.classical.weighted import first_stage
from hetmix.reporting.plots._scales import shown
from hetmix.studies.measures import scale_for
from hetmix.studies.table import Studies, require_studies

Fits: TypeAlias = Analysis | Fit | Iterable[Fit] | Mapping[str, Fit]

# Components that differ in their effect alone are the ones to colour studies by.
CLASSES = "conditional_nonparametric"


def by_role(analysis: Analysis, *roles: str) -> list[Fit]:
    """Return the fits that play these parts in the analysis, as far as it has them."""
    fits = (fit_in_role(analysis, role) for role in roles)
    return list({fit.name: fit for fit in fits if fit is not None}.values())


def named_fits(subject: Any, *roles: str) -> list[tuple[str, Fit]]:
    """List one or more fits of one measure by name. An analysis gives those in `roles`."""
    if isinstance(subject, Analysis):
        fits = by_role(subject, *roles)
        if not fits:
            raise InputError(
                "This analysis has no fit that the figure could show; its notes say what was not "
                "fitted."
            )
    elif isinstance(subject, Mapping):
        fits = list(subject.values())
    else:
        fits = list(subject) if isinstance(subject, Iterable) else [subject]
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError(
            f"Expected an analysis or fits, not {type(subject).__name__}; make one with "
            "hetmix.analyse."
        )
    if len({fit.measure for fit in fits}) > 1:
        raise InputError(
            "These fits estimate different measures, which cannot share an axis; plot them apart."
        )
    names = map(str, subject) if isinstance(subject, Mapping) else (fit.name for fit in fits)
    return list(zip(names, fits, strict=True))


def one_fit(subject: Any, role: str) -> Fit:
    fits = named_fits(subject, role)
    if len(fits) > 1:
        raise InputError("This figure shows one fit; call it once for each.")
    return fits[0][1]


def classifier(analysis: Analysis) -> Fit:
    """Choose the fit that colours and shrinks the studies: a mixture only if it is supported."""
    mixtures = by_role(analysis, CLASSES) if findings_of(analysis).supports_groups else []
    return mixtures[0] if mixtures else analysis.headline


def level_of(subject: Any) -> float:
    return findings_of(subject).level if isinstance(subject, Analysis) else 0.95


def studies_and_measure(subject: Any, measure: str | None) -> tuple[Studies, str | None]:
    if isinstance(subject, Studies):
        return subject, resolve_measure(subject, measure, difference=True)
    source = subject if isinstance(subject, Analysis) else one_fit(subject, "")
    return source.studies, resolve_measure(
        source.studies, measure or source.measure, difference=True
    )


@dataclass(frozen=True)
class Observed:
    """Each study's own estimate, which is NaN where it has none."""

    estimate: Floats
    se: Floats
    corrected: Flags

    @classmethod
    def of(
        cls, studies: Studies, measure: str | None, correction: Correction = USUAL
    ) -> "Observed":
        estimate, variance, corrected, estimable = log_ratios(studies, measure, correction)
        estimate, se = np.where(estimable, [estimate, np.sqrt(variance)], np.nan)
        return cls(estimate, se, corrected & estimable)

    @property
    def known(self) -> Flags:
        return ~np.isnan(self.estimate)

    def areas(self, largest: float, smallest: float) -> Floats:
        """Compute marker areas that grow with precision."""
        share = (np.nanmin(self.se, initial=np.inf) / self.se) ** 2
        return smallest + (largest - smallest) * np.nan_to_num(share)

    def absent(self) -> str:
        count = int((~self.known).sum())
        return (
            f"Not shown: {counted(count)} with no estimate, as nobody or everybody had the event."
            if count
            else ""
        )


def positions(fit: Fit, studies: Studies) -> Ints:
    """Find the rows of `studies` that the fit used.

    It may have left some out, and turned counts into estimates.
    """
    require_studies(studies)
    if fit.studies is studies:
        return np.arange(studies.k)

    def identities(table: Studies) -> Iterable[tuple[str, float]]:
        estimate = log_ratios(table, fit.measure, first_stage(fit)[1]).estimate
        return zip(table.labels, estimate.round(9).tolist(), strict=True)

    rows: dict[tuple[str, float], list[int]] = {}
    for row, identity in enumerate(identities(studies)):
        rows.setdefault(identity, []).append(row)
    try:
        return np.array([rows[identity].pop(0) for identity in identities(fit.studies)])
    except LookupError:
        raise InputError(
            f"'{fit.name}' was fitted to other studies; pass those that it was given."
        ) from None


def correction_words(studies: Studies) -> str:
    return "0.5 added to the events" if studies.kind == "rates" else "0.5 added to each cell"


def support_of(fit: Fit | None) -> pd.DataFrame | None:
    return getattr(fit, "support", None)


def classes(fit: Fit | None, studies: Studies) -> Ints:
    """Find each study's most probable component, or -1 if, say, each arm has its own."""
    result = np.full(studies.k, -1)
    shares = getattr(fit, "membership", None)
    if fit is not None and shares is not None and len(shares) == fit.k:
        result[positions(fit, studies)] = shares.to_numpy().argmax(axis=1)
    return result


def component_labels(fit: Any) -> list[str]:
    def effect(value: float) -> str:
        return f"{fit.measure or 'effect'} {shown(value, scale_for(fit.measure))}"

    return [f"{effect(row.effect)}, weight {shown(row.weight)}" for row in fit.support.itertuples()]


def fit_notes(*fits: Fit) -> list[str]:
    """Say what a reader must know about the fits whose effects a figure shows."""
    notes = [f"“{fit.name}” did not converge." for fit in fits if not fit.converged]
    if any(fit.formula for fit in fits):
        notes.append("With a formula, a model's effects are those where every term is 0.")
    return notes
