"""The fits of an analysis, and how those of a loaded one differ from its saved table."""

import inspect
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from hetmix._text.errors import InputError
from hetmix._text.numbers import figure, fixed
from hetmix._text.scales import PLAIN, Scale
from hetmix._text.spelling import spelled
from hetmix._text.words import counted, listing
from hetmix.analysis.examination import examine
from hetmix.analysis.findings import Findings, ModelResult
from hetmix.analysis.settings import Settings
from hetmix.analysis.standard_set import (
    StandardSet,
    fit_bias_adjusted,
    fit_headline,
    fit_standard_set,
)
from hetmix.core.fit import Fit, intervals_of
from hetmix.models import BiasAverageFit, ShapeAverageFit

MOST_NAMED = 4
# Half the last digit of a criterion as it is printed.
VISIBLE_LOGLIK = 0.025
# A search leaves this much about a true 0, which a table would print with an exponent.
NOISE = 1e-6


class RefitWarning(UserWarning):
    """The models, fitted again, are not those of the saved table."""


class Fits:
    """The fits behind some findings. Those of a loaded analysis are made again on first use.

    It warns once of each difference that this shows. `refusal` says why there can be no refit.
    """

    def __init__(
        self, findings: Findings, fitted: StandardSet | None = None, refusal: str | None = None
    ) -> None:
        self._findings = findings
        self._fitted = fitted
        self._headline = fitted.headline if fitted else None
        self._refusal = refusal
        self._changed: dict[str, str] = {}
        self._lacking: list[str] = []
        self._added: list[str] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """The fits are large, and are left behind when an analysis comes back from a worker."""
        return Fits, (self._findings, None, self._refusal)

    @property
    def _settings(self) -> Settings:
        if self._refusal:
            raise InputError(self._refusal)
        return self._findings.settings

    @property
    def headline(self) -> ShapeAverageFit:
        if self._headline is None:
            fit = fit_headline(self._findings.studies, self._settings)
            before = self.note
            if saved := self._findings.role("headline"):
                self._compare(saved, fit)
            else:
                self._added = self._added or [fit.name]
            self._warn(before)
            self._headline = fit
        return self._headline

    @cached_property
    def bias_adjusted(self) -> BiasAverageFit | None:
        if self._fitted:
            return self._fitted.bias_adjusted
        fit = fit_bias_adjusted(self._findings.studies, self._settings)
        if fit and (saved := self._findings.role("bias_adjusted")):
            before = self.note
            self._compare(saved, fit)
            self._warn(before)
        return fit

    @property
    def standard_set(self) -> StandardSet:
        if self._fitted is None:
            fitted = fit_standard_set(self._findings.studies, self._settings)
            before = self.note
            saved = self._findings.models
            # The models that the summary quotes are named first.
            for name in dict.fromkeys([*reversed(list(self._findings.roles.values())), *saved]):
                if name in saved and name in fitted.fits:
                    self._compare(saved[name], fitted.fits[name])
            self._lacking = [name for name in saved if name not in fitted.fits]
            # No figure shows a bias average that the file was saved without.
            unused = fitted.roles.get("bias_adjusted")
            self._added = [name for name in fitted.fits if name not in saved and name != unused]
            self._warn(before)
            self._fitted = fitted
        return self._fitted

    @cached_property
    def p_values(self) -> Mapping[str, float]:
        """These serve a file that was saved without them. They need no sampled model."""
        settings = replace(self._settings, bayes=False)
        sampled = self._settings.bayes
        fitted = (
            fit_standard_set(self._findings.studies, settings) if sampled else self.standard_set
        )
        return examine(fitted, settings).p_values

    @property
    def note(self) -> str | None:
        """This says what differs, among the models that have been fitted again so far."""
        changes = [f"In “{name}”, {change}." for name, change in self._changed.items()]
        said = changes[:MOST_NAMED]
        if rest := list(self._changed)[MOST_NAMED:]:
            said.append(f"It also differs in {_models(rest)}.")
        if self._lacking:
            said.append(f"It lacks {_models(self._lacking)}.")
        if self._added:
            said.append(f"It adds {_models(self._added)}.")
        if not said:
            return None
        return (
            "The refit behind the figures, the fits and the table by study differs from the saved "
            f"table. {' '.join(said)} Analyse the studies again for results that agree throughout."
        )

    def _compare(self, saved: ModelResult, fit: Fit) -> None:
        if changes := list(_changes(saved, fit, self._findings)):
            self._changed[saved.name] = listing(changes, 4)

    def _warn(self, before: str | None) -> None:
        if self.note and self.note != before:
            words = spelled(self.note, getattr(sys.stderr, "encoding", None))
            warnings.warn(words, RefitWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """Find the stack level of the user's own line, whichever plot or property led here."""
    package = Path(__file__).parents[1]
    level = 0
    frame = inspect.currentframe()
    while frame and (
        Path(frame.f_code.co_filename).is_relative_to(package)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame = frame.f_back
        level += 1
    return level


def _models(names: list[str]) -> str:
    quoted = listing((f"“{name}”" for name in names), MOST_NAMED)
    return quoted if len(names) == 1 else f"{counted(len(names), 'model', 'models')}: {quoted}"


def _changes(saved: ModelResult, fit: Fit, findings: Findings) -> Iterator[str]:
    effect = partial(_change, scale=findings.scale)
    if fit.formula is None:
        yield from effect(f"the {findings.measure or 'effect'}", saved.effect.value, fit.effect)
    yield from _change("τ²", saved.tau2.value, fit.tau2)
    if abs(fit.loglik - saved.loglik) >= VISIBLE_LOGLIK:
        yield f"the log-likelihood is {fixed(fit.loglik, 2)} (saved {fixed(saved.loglik, 2)})"
    if fit.components != saved.components:
        yield f"the number of components is {fit.components} (saved {saved.components})"
    if fit.converged != saved.converged:
        yield "it now converges" if fit.converged else "it no longer converges"
    if saved.coefficients is not None and (table := getattr(fit, "coefficients", None)) is not None:
        for term, old in saved.coefficients["estimate"].items():
            new = table["estimate"].get(term, math.nan)
            yield from _change(f"the coefficient of {term}", old, new)
    # No figure shows the refit's limits for another model, and a mixture's are slow to find.
    if saved.name == findings.roles.get("headline"):
        lower, upper, _ = intervals_of(fit, findings.level)["effect"]
        yield from effect("the lower limit", saved.effect.lower, lower)
        yield from effect("the upper limit", saved.effect.upper, upper)


def _change(what: str, old: float, new: float, scale: Scale = PLAIN) -> Iterator[str]:
    """Describe a change that shows in print, unless it only straddles a rounding point."""
    before = figure(old, scale)
    after = figure(new, scale)
    close = math.isclose(scale.shown(old), scale.shown(new), rel_tol=1e-3)
    if before != after and not close and not abs(new - old) < NOISE:
        yield f"{what} is {_or_undefined(after)} (saved {_or_undefined(before)})"


def _or_undefined(shown: str) -> str:
    return "undefined" if shown == "-" else shown
