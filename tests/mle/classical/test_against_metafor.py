"""The expectations come from metafor and lm, through tests/reference/classical.R."""

import json
from functools import cache, partial
from pathlib import Path

import pytest

import hetmix as hm
from hetmix.mle.classical import (
    inverse_variance,
    mantel_haenszel,
    meta_regression,
    peto,
    publication_bias,
)

REFERENCE = json.loads(
    (Path(__file__).parents[2] / "reference" / "classical.json").read_text("utf-8")
)
PLAIN = REFERENCE["plain"]
WEIGHTED = {case: entry["weighted"] for case, entry in PLAIN.items()} | REFERENCE["regressions"]

load = cache(hm.datasets.load)
close = partial(pytest.approx, rel=1e-6, abs=1e-9)


def arguments(case):
    name, measure, *formula = case.split(" ", 2)
    return load(name), {"measure": measure} | ({"formula": formula[0]} if formula else {})


def check_pooled(fit, expected):
    for name in ("effect", "se", "p_value", "q", "q_p_value"):
        assert getattr(fit, name) == close(expected[name]), name


@pytest.mark.parametrize("case", [case for case in PLAIN if "mantel_haenszel" in PLAIN[case]])
def test_mantel_haenszel(case):
    studies, options = arguments(case)
    fit, expected = mantel_haenszel(studies, **options), PLAIN[case]["mantel_haenszel"]
    check_pooled(fit, expected)
    if fit.measure == "OR":
        table = fit.homogeneity()[["statistic", "p_value"]]
        assert table.loc["Breslow-Day"].tolist() == close(expected["breslow_day"])
        assert table.loc["Tarone"].tolist() == close(expected["tarone"])


@pytest.mark.parametrize("case", [case for case in PLAIN if "peto" in PLAIN[case]])
def test_peto(case):
    check_pooled(peto(arguments(case)[0]), PLAIN[case]["peto"])


@pytest.mark.parametrize("method", ["common", "DL", "PM", "ML", "REML"])
@pytest.mark.parametrize("case", WEIGHTED)
def test_inverse_variance(case, method):
    studies, options = arguments(case)
    fit, expected = inverse_variance(studies, method=method, **options), WEIGHTED[case][method]
    for column, values in fit.coefficients.items():
        assert values.tolist() == close(expected[column]), column
    assert (fit.effect, fit.se, fit.p_value) == close(
        [expected[name][0] for name in ("estimate", "se", "p_value")]
    )
    assert (fit.tau2, fit.q, fit.q_p_value) == close(
        [expected[name] for name in ("tau2", "q", "q_p_value")]
    )
    assert fit.i2 == close(WEIGHTED[case]["DL"]["i2"])
    if method in ("common", "ML"):
        assert (fit.loglik, fit.aic, fit.bic) == close(expected["criteria"])
    if method != "common":
        limits = fit.confint()[["lower", "upper"]]
        assert limits.loc["tau2"].tolist() == close(expected["tau2_limits"])
        assert fit.predict().iloc[0].tolist() == close(expected["first_study"])
        if fit.formula is None:
            assert [*limits.loc["effect"], *limits.loc["prediction"]] == close(
                expected["first_study"][2:]
            )

    scaled = inverse_variance(studies, method=method, hartung_knapp=True, **options)
    assert scaled.coefficients["se"].tolist() == close(expected["scaled_se"])
    assert scaled.coefficients["p_value"].tolist() == close(expected["scaled_p_value"])
    assert scaled.confint().loc["effect", ["lower", "upper"]].tolist() == close(
        expected["scaled_effect"]
    )


@pytest.mark.parametrize("case", REFERENCE["regressions"])
@pytest.mark.parametrize(("scale", "prefix"), [("known", ""), ("estimated", "scaled_")])
def test_meta_regression(case, scale, prefix):
    studies, options = arguments(case)
    fit, expected = meta_regression(studies, scale=scale, **options), WEIGHTED[case]["common"]
    assert fit.coefficients["estimate"].tolist() == close(expected["estimate"])
    assert fit.coefficients["se"].tolist() == close(expected[f"{prefix}se"])
    assert fit.coefficients["p_value"].tolist() == close(expected[f"{prefix}p_value"])
    assert (fit.loglik, fit.aic, fit.bic) == close(expected["criteria"])


@pytest.mark.parametrize(
    ("case", "test"), [(case, test) for case in PLAIN for test in PLAIN[case]["bias"]]
)
def test_publication_bias(case, test):
    studies, options = arguments(case)
    result = publication_bias(studies, test=test, **options)
    assert (result.slope, result.se, result.statistic, result.p_value) == close(
        PLAIN[case]["bias"][test]
    )
