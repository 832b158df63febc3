"""Degenerate input gets an answer with a note, or a clear error."""

import math
from functools import partial

import numpy as np
import pytest

import hetmix as hm
from hetmix.mle import (
    crude,
    inverse_variance,
    mantel_haenszel,
    meta_regression,
    peto,
    publication_bias,
)

counts = hm.Studies.from_counts
CASES = {
    "one study": counts([3], [20], [6], [20]),
    "two studies": counts([3, 9], [20, 30], [6, 2], [20, 30]),
    "one study with events": counts([0, 0, 2], [9, 9, 9], [0, 0, 1], [9, 9, 9]),
    "no treated events": counts([0, 0, 0], [20, 30, 40], [1, 4, 2], [20, 30, 40]),
    "no control events": counts([1, 4, 2], [20, 30, 40], [0, 0, 0], [20, 30, 40]),
    "all treated": counts([20, 30, 40], [20, 30, 40], [1, 4, 2], [20, 30, 40]),
    "all or none": counts([20, 0, 40], [20, 30, 40], [0, 30, 0], [20, 30, 40]),
    "identical": counts([3] * 4, [20] * 4, [6] * 4, [20] * 4),
    "one per arm": counts([1, 0, 1], [1] * 3, [0, 1, 1], [1] * 3),
    "one huge study": counts([3, 9, 4e7, 1], [20, 30, 1e9, 9], [6, 2, 3e7, 5], [20, 30, 1e9, 9]),
}
RATES = hm.Studies.from_person_time(
    [1, 0, 9e5, 4], [1e-3, 1, 1e9, 1e9], [2, 3, 8e5, 1], [1e-3, 1e9, 1e9, 1e-3]
)
ESTIMATORS = [crude, mantel_haenszel]
ESTIMATORS += [
    partial(inverse_variance, method=method) for method in ("common", "DL", "PM", "ML", "REML")
]
NO_EVENTS, ALL_EVENTS = (
    counts([0] * 3, [9] * 3, [0] * 3, [8] * 3),
    counts([9] * 3, [9] * 3, [8] * 3, [8] * 3),
)


def check_explained(fit):
    intervals, notes = fit.confint()[["lower", "upper"]], " ".join(fit.notes)
    assert not intervals.isna().any(axis=None)
    assert intervals.loc["effect", "lower"] <= fit.effect <= intervals.loc["effect", "upper"]
    assert np.isfinite([fit.tau2, fit.q, *fit.weights]).all()
    assert np.isinf(intervals).any(axis=None) == ("unbounded" in notes)
    assert np.isnan([fit.q_p_value, fit.i2]).any() == ("cannot be tested" in notes)
    assert fit.name in fit._repr_html_()
    if hasattr(fit, "homogeneity"):
        assert np.isfinite(fit.homogeneity()["statistic"]).all()


@pytest.mark.parametrize("case", CASES)
def test_whatever_is_not_finite_has_its_note(case):
    check_explained(peto(CASES[case]))
    for estimator in ESTIMATORS:
        check_explained(estimator(CASES[case], measure="RR"))
        check_explained(estimator(CASES[case], measure="OR"))


def test_person_time_over_twelve_orders_of_magnitude():
    for estimator in ESTIMATORS:
        check_explained(estimator(RATES, measure="RR"))


@pytest.mark.parametrize("measure", ["RR", "OR"])
@pytest.mark.parametrize("estimator", [crude, mantel_haenszel])
def test_an_arm_without_events_gives_an_infinite_effect(estimator, measure):
    assert estimator(CASES["no treated events"], measure=measure).effect == -math.inf
    assert estimator(CASES["no control events"], measure=measure).effect == math.inf


@pytest.mark.parametrize(
    "estimator", [*ESTIMATORS, *(partial(publication_bias, test=t) for t in ("egger", "harbord"))]
)
def test_data_with_one_outcome_only_are_refused(estimator):
    for studies, measure in [(NO_EVENTS, "RR"), (NO_EVENTS, "OR"), (ALL_EVENTS, "OR")]:
        with pytest.raises(hm.InputError, match="event"):
            estimator(studies, measure=measure)


def test_an_interval_without_width_is_flagged():
    assert "no width" in mantel_haenszel(ALL_EVENTS, measure="RR").notes[0]
    assert (
        "no width"
        in inverse_variance(CASES["identical"], measure="RR", hartung_knapp=True).notes[0]
    )


def test_a_regression_with_as_many_terms_as_studies():
    studies = hm.Studies.from_effects([1, 3], [1, 1], covariates={"x": [0, 1]})
    fit = inverse_variance(studies, formula="x")
    check_explained(fit)
    assert fit.coefficients["estimate"].tolist() == pytest.approx([1, 2])


EFFECTS, TWO = hm.Studies.from_effects([0, 1, 3], [1, 2, 3]), CASES["two studies"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: inverse_variance(TWO), "pass measure="),
        (lambda: publication_bias(TWO), "pass measure="),
        (lambda: mantel_haenszel(TWO, measure=None), "pass measure="),
        (lambda: mantel_haenszel(TWO, measure="HR"), "choose from 'RR', 'OR'"),
        (lambda: mantel_haenszel(RATES, measure="OR"), "no odds ratio"),
        (lambda: mantel_haenszel(EFFECTS, measure="RR"), "use inverse_variance"),
        (lambda: crude(TWO.to_frame(), measure="RR"), "Expected Studies"),
        (lambda: peto(RATES), "use mantel_haenszel"),
        (lambda: inverse_variance(EFFECTS, method="reml"), "choose from 'common'"),
        (lambda: inverse_variance(EFFECTS, hartung_knapp="no"), "True or False"),
        (
            lambda: inverse_variance(EFFECTS.subset(0), hartung_knapp=True),
            "more studies than terms",
        ),
        (lambda: inverse_variance(EFFECTS).confint(95), "0.95"),
        (lambda: meta_regression(EFFECTS, formula="1", scale="free"), "choose from 'known'"),
        (lambda: publication_bias(EFFECTS, test="peters"), "choose from 'egger', 'macaskill'"),
        (lambda: publication_bias(TWO, measure="RR"), "at least 3"),
        (lambda: publication_bias(CASES["identical"], measure="RR"), "same in every study"),
        (
            lambda: publication_bias(hm.Studies.from_effects([1, 1, 1], [1, 2, 3])),
            "exactly on a line",
        ),
    ],
)
def test_errors_name_the_fix(call, words):
    with pytest.raises(hm.InputError, match=words):
        call()
