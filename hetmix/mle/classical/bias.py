"""Regression tests for small-study effects, of which publication bias is one cause."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.display import Printable
from hetmix._text.errors import InputError, check_choice
from hetmix._text.numbers import number
from hetmix._text.words import counted, listing
from hetmix.core.formulas import collinear_term, complete_cases, design_for
from hetmix.core.two_stage import as_effects, log_ratios
from hetmix.core.wald import coefficient_table, wald_p_value
from hetmix.mle.classical.base import chosen_measure
from hetmix.mle.classical.least_squares import LeastSquares
from hetmix.mle.classical.scores import null_scores
from hetmix.mle.classical.weighted import NO_SCATTER
from hetmix.studies.kinds import COLUMNS, KIND_WORDS, ONE_ARM, TWO_ARMS
from hetmix.studies.table import Studies, arms


class Regression(NamedTuple):
    title: str
    term: str  # the name of the term that is tested
    kinds: tuple[str, ...]  # of the studies that it suits


class Variables(NamedTuple):
    """The response, weights and predictor of a test's regression, for the usable studies."""

    studies: Studies
    response: Floats
    variance: Floats  # the inverse of each study's weight
    predictor: Floats  # the term that is tested
    notes: list[str]


TESTS = {
    "egger": Regression("Egger's test", "standard_error", tuple(COLUMNS)),
    "macaskill": Regression("Macaskill's test", "inverse_variance", tuple(COLUMNS)),
    "peters": Regression("Peters' test", "inverse_size", ("counts",)),
    "harbord": Regression("Harbord's test", "score_standard_error", ("counts", "person_time")),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BiasTest(Printable):
    """The result of `publication_bias`.

    Attributes:
        test: The name of the test.
        measure: "RR" or "OR"; None for estimates on an unknown scale.
        formula: The covariates adjusted for, or None.
        k: The number of studies used.
        slope: The coefficient of the term for study size or precision; 0 if there is no small-study
            effect.
        se: Its standard error.
        statistic: Its t statistic.
        df: The degrees of freedom of that statistic.
        p_value: Two-sided.
        notes: Anything that the reader must know.
    """

    test: str
    measure: str | None
    formula: str | None
    k: int
    slope: float
    se: float
    statistic: float
    df: int
    p_value: float
    notes: tuple[str, ...]
    _terms: tuple[str, ...]
    _estimate: Floats
    _covariance: Floats

    @property
    def coefficients(self) -> pd.DataFrame:
        """The whole regression, with the tested term last: `estimate`, `se`, `p_value`."""
        return coefficient_table(self._terms, self._estimate, self._covariance, self.df)

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        result = f"t {number(self.statistic)} on {self.df} df, p {self.p_value:.3g}"
        title = f"{TESTS[self.test].title} for small-study effects: {counted(self.k)}"
        return title, [result, self.coefficients], self.notes


def publication_bias(
    studies: Studies, *, test: str = "egger", measure: str | None = None, formula: str | None = None
) -> BiasTest:
    """Test whether the effect depends on a study's size.

    Each test is a weighted regression with an estimated scale. Publication bias is only one cause
    of such a dependence.

    Args:
        studies: Counts, person-time or estimates. Peters' test needs counts with sizes; Harbord's,
            any counts.
        test: "egger" regresses the estimate on its standard error, "macaskill" on its inverse
            variance, and "peters" on 1 / sample size. "harbord" is Egger's test on the scores and
            their variances.
        measure: "RR" or "OR". Required for counts with sizes. Means take "MD", "SMD" or "ROM".
        formula: Covariates to adjust for.

    Returns:
        A `BiasTest`, with the tested `slope`, its `se` and a two-sided `p_value`.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("caesarean")
        >>> test = hm.mle.publication_bias(studies, test="harbord", measure="OR")
        >>> round(test.slope, 2), round(test.p_value, 3)
        (-0.33, 0.319)

    References:
        Egger et al. (1997); Macaskill et al. (2001), in the form of Böhning (2005); Peters et al.
        (2006); Harbord et al. (2006).
    """
    check_choice("test", test, TESTS)
    measure = chosen_measure(studies, measure)
    title, term, _ = TESTS[test]
    _check_kind(test, studies.kind)
    studies, notes = complete_cases(studies, formula)
    studies, response, variance, predictor, more = _variables(studies, test, measure)
    design = design_for(studies, formula)
    terms = (*design.terms, term)
    matrix = np.column_stack([design.matrix, predictor])
    _check_design(test, matrix, terms, formula)
    regression = LeastSquares(response, variance, matrix)
    fitted = regression.solve(0.0)
    if fitted.q / regression.df < NO_SCATTER:
        raise InputError(
            f"{title} cannot be done: the studies lie exactly on a line; check for repeated rows."
        )
    covariance = fitted.covariance * fitted.q / regression.df
    slope = float(fitted.coefficients[-1])
    se = math.sqrt(covariance[-1, -1])
    if studies.k < 10:
        more.append(
            "With fewer than 10 studies the test has little power; a large p-value does not rule "
            "out bias."
        )
    return BiasTest(
        test=test,
        measure=measure,
        formula=formula,
        k=studies.k,
        slope=slope,
        se=se,
        statistic=slope / se,
        df=regression.df,
        p_value=float(wald_p_value(slope, se, regression.df)),
        notes=(*notes, *more),
        _terms=terms,
        _estimate=fitted.coefficients,
        _covariance=covariance,
    )


def _check_kind(test: str, kind: str) -> None:
    if kind not in TESTS[test].kinds:
        suitable = ", ".join(repr(name) for name, entry in TESTS.items() if kind in entry.kinds)
        raise InputError(
            f"{TESTS[test].title} does not suit {KIND_WORDS[kind]}; choose from {suitable}."
        )


def _check_design(test: str, matrix: Floats, terms: tuple[str, ...], formula: str | None) -> None:
    title, term, _ = TESTS[test]
    if len(matrix) <= len(terms):
        raise InputError(
            f"{title} needs at least {len(terms) + 1} usable studies, and has {len(matrix)}; "
            "leave it out."
        )
    if collinear_term(matrix, terms):
        fault = "is the same in every study"
        if formula is not None:
            fault = "is collinear with the formula's terms"
        raise InputError(f"{title} cannot be done: its term '{term}' {fault}; use another test.")


def _variables(studies: Studies, test: str, measure: str | None) -> Variables:
    """Compute the response, the weights and the predictor that this test prescribes."""
    if test == "harbord":
        score, information = null_scores(studies, measure)
        studies, used, notes = _with_both_outcomes(studies, information)
        information = information[used]
        response = score[used] / information
        return Variables(studies, response, 1 / information, information**-0.5, notes)
    if test == "peters":
        a, n_treat, c, n_control = arms(studies)
        size = n_treat + n_control
        weight = (a + c) * (size - a - c) / size
        studies, used, notes = _with_both_outcomes(studies, weight)
        _, corrected, dropped = as_effects(studies, measure)
        notes += corrected + dropped
        response = log_ratios(studies, measure).estimate
        return Variables(studies, response, 1 / weight[used], 1 / size[used], notes)
    effects, notes, dropped = as_effects(studies, measure)
    notes += dropped
    if studies.kind in ONE_ARM or measure == "SMD":
        notes.append(
            "Each study's variance depends on its estimate, which can mimic a small-study effect."
        )
    if studies.kind in TWO_ARMS:
        notes.append(
            "A log ratio and its variance come from the same counts, which can mimic a "
            "small-study effect. Harbord's test suffers less from that."
        )
    predictor = np.sqrt(effects.variance) if test == "egger" else 1 / effects.variance
    return Variables(effects, effects.estimate, effects.variance, predictor, notes)


def _with_both_outcomes(studies: Studies, weight: Floats) -> tuple[Studies, np.ndarray, list[str]]:
    """Leave out, with a note, the studies of weight 0: nobody or everybody had the event."""
    used = weight > 0
    if not used.any():
        raise InputError(
            "In each study nobody or everybody had the event, so there is no test; check the "
            "counts."
        )
    left_out = [studies.labels[i] for i in np.flatnonzero(~used)]
    note = (
        f"Left out {counted(len(left_out))} in which nobody or everybody had the event: "
        f"{listing(left_out)}."
    )
    return studies.subset(used), used, [note] if left_out else []
