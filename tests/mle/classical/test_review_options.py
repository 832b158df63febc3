"""Risk differences, corrections, subgroups and cumulative fits, against
tests/reference/reviews.R.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import hetmix as hm

METAFOR = json.loads((Path(__file__).parents[2] / "reference" / "reviews.json").read_text("utf-8"))
load = hm.datasets.load


@pytest.fixture(scope="module")
def smoking():
    return hm.read(load("smoking").to_frame().eval("kind = patch + 2 * high_support"))


@pytest.mark.parametrize("name", ["lidocaine", "bibliotherapy", "caesarean"])
def test_risk_differences(name):
    pooled = hm.mle.mantel_haenszel(load(name), measure="RD")
    assert [pooled.effect, pooled.se] == pytest.approx(METAFOR[f"MH RD {name}"])
    fit = hm.mle.inverse_variance(load(name), measure="RD", method="DL")
    assert [fit.effect, fit.se, fit.tau2] == pytest.approx(METAFOR[f"DL RD {name}"])
    assert fit.k == load(name).k
    assert "(RD), τ²" in repr(fit)


def test_a_mixture_of_differences_is_that_of_the_same_estimates_on_no_known_scale():
    fit = hm.mle.npmle(load("respiratory"), kernel="normal", measure="RD")
    plain = hm.Studies.from_effects(fit.studies.estimate, fit.studies.variance)
    other = hm.mle.npmle(plain, kernel="normal")
    assert fit.measure == "RD"
    assert [fit.effect, fit.loglik] == pytest.approx([other.effect, other.loglik])
    assert fit.confint()["upper"].tolist() == pytest.approx(other.confint()["upper"].tolist())


@pytest.mark.parametrize("size", [0.1, 0])
@pytest.mark.parametrize("rule", ["zero", "any", "all"])
def test_corrections(rule, size):
    fit = hm.mle.inverse_variance(
        load("caesarean"), measure="OR", method="DL", correction=size, correction_rule=rule
    )
    assert [fit.effect, fit.se, fit.k] == pytest.approx(METAFOR[f"correction {rule} {size}"])
    assert ("correction of 0.1" if size else "uncorrected zero cell") in " ".join(fit.notes)


def test_the_opposite_arm_s_correction_is_shared_by_size():
    studies = hm.Studies.from_counts([0], [30], [2], [10])
    fit = hm.mle.inverse_variance(studies, measure="OR", correction_rule="opposite")
    assert fit.effect == pytest.approx(math.log((0.75 / 30.75) / (2.25 / 8.25)))


@pytest.mark.parametrize("test", ["z", "knha"])
def test_the_omnibus_test(smoking, test):
    fit = hm.mle.inverse_variance(
        smoking, measure="RR", formula="C(kind)", hartung_knapp=test == "knha"
    )
    assert [fit.omnibus.statistic, fit.omnibus.p_value] == pytest.approx(METAFOR[f"omnibus {test}"])


def test_the_tests_between_subgroups(smoking):
    fits = {
        "DL": hm.mle.inverse_variance(smoking, measure="RR", method="DL"),
        "MH": hm.mle.mantel_haenszel(smoking, measure="RR"),
    }
    for name, fit in fits.items():
        found = fit.subgroups("kind")
        assert [found.q, found.p_value, *found.table["effect"]] == pytest.approx(
            METAFOR[f"between {name}"]
        )
    p = hm.analyse(fits["DL"].studies, by="kind").p_values["subgroups"]
    assert p == pytest.approx(METAFOR["omnibus adhoc"][1])


def test_cumulative_fits_in_the_order_of_a_covariate():
    frame = load("betablocker").to_frame().assign(year=np.arange(22))
    fit = hm.mle.inverse_variance(hm.read(frame[::-1]), measure="OR", method="DL")
    table = hm.comparisons.cumulative(fit, by="year", level=0.9)
    assert [*table["effect"], *table["lower"]] == pytest.approx(METAFOR["cumulative"])


def test_a_first_study_without_events_has_a_row_that_says_so():
    fit = hm.mle.mantel_haenszel(
        hm.Studies.from_counts([0, 2], [9, 9], [0, 4], [9, 9]), measure="RR"
    )
    table = hm.comparisons.cumulative(fit)
    assert table["effect"].tolist() == pytest.approx([math.nan, math.log(0.5)], nan_ok=True)
    assert "No study has an event" in table["notes"].iloc[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: hm.analyse(s, measure="RD"), "baseline_risk"),
        (lambda s: hm.mle.crude(s, measure="RD"), "mantel_haenszel"),
        (lambda s: hm.models.shape_average(s, kernel="normal", measure="RD"), "takes a ratio"),
        (lambda s: hm.analyse(hm.mle.inverse_variance(s, measure="RD").studies), "takes a ratio"),
        (lambda s: hm.mle.npmle(s, kernel="poisson", measure="RD"), "RD are normal"),
        (lambda s: hm.mle.mantel_haenszel(load("cholesterol"), measure="RD"), "Person-time"),
        (lambda s: hm.mle.inverse_variance(s, measure="RR", correction=-1), "from 0 to 1"),
        (lambda s: hm.mle.mixture(s, kernel="poisson", components=2, level=0.9), "confint"),
    ],
)
def test_refusals_name_the_way_out(call, message):
    with pytest.raises(hm.InputError, match=message):
        call(load("lidocaine"))
