"""Estimates with variances, standard errors or limits."""

import math

import pytest
from studies.reading.reading_support import notes, read, refusal

import hetmix as hm


@pytest.mark.parametrize(
    ("header", "spread", "measure"),
    [
        ("yi,vi", 0.04, None),
        ("yi,sei", 0.2, None),
        ("TE,seTE", 0.2, None),
        ("Effect size,Standard error", 0.2, None),
        ("lnOR,selnOR", 0.2, "OR"),
        ("log[Risk Ratio],SE", 0.2, "RR"),
        ("logrr,var_logrr", 0.04, "RR"),
        ("logHR,SE(logHR)", 0.2, None),
        ("_ES,_seES", 0.2, None),
    ],
)
def test_estimates(header, spread, measure):
    studies = read(f"study,{header},n1i,n2i\nA,-0.5,{spread},10,12\n")
    assert (studies.estimate[0], studies.variance[0], studies.measure) == (
        -0.5,
        pytest.approx(0.04),
        measure,
    )


@pytest.mark.parametrize(
    "text",
    [
        "OR,lower,upper\n2,1,4",
        "or,or.lb,or.ub\n2,1,4",
        "Odds ratio,Lower 95% CI,Upper 95% CI\n2,1,4",
        "OR,LCL,UCL\n2,1,4",
        "OR,95% CI\n2,1.0-4.0",
        'OR (95% CI),year\n"2.0 (1.0, 4.0)",2001',
        "OR;95% CI;\n;Lower;Upper\n2,0;1,0;4,0",
        "estimate,conf.low,conf.high,measure\n2,1,4,OR",
    ],
)
def test_a_ratio_with_its_limits(text):
    studies = read(text)
    assert studies.measure == "OR"
    assert (studies.estimate[0], studies.variance[0]) == pytest.approx(
        (math.log(2), (math.log(4) / 3.92) ** 2)
    )


def test_the_level_of_the_limits_is_honoured():
    assert read("RR,lower 90%,upper 90%\n2,1,4").variance[0] == pytest.approx(
        (math.log(4) / 2 / 1.644854) ** 2
    )


def test_an_estimate_of_unstated_scale_is_told_by_its_limits_or_refused():
    assert read("estimate,lower,upper\n2,1,3").estimate[0] == 2
    assert read("estimate,se,lower,upper\n2,0.35,1,4").estimate[0] == math.log(2)
    unclear = "estimate,lower,upper\n1.02,0.98,1.07"
    assert "--column ratio=estimate" in refusal(unclear)
    assert read(unclear, columns={"ratio": "estimate"}, measure="RR").estimate[0] == math.log(1.02)
    assert read(unclear, columns={"estimate": "estimate"}).estimate[0] == 1.02


@pytest.mark.parametrize("header", ["yi", "smd", "SMD"])
def test_estimates_can_be_declared_standardised_differences(header):
    studies = read(f"{header},se\n0.3,0.2\n0.1,0.1", measure="SMD")
    assert (studies.measure, studies.estimate.tolist()) == ("SMD", [0.3, 0.1])
    assert "2 estimates of the SMD, from 0.10 to 0.30." in repr(hm.analyse(studies))


@pytest.mark.parametrize("header", ["md", "RD", "OR", "ratio"])
def test_estimates_of_another_measure_cannot(header):
    assert "cannot be turned" in refusal(f"{header},lower,upper\n2,1,4", measure="SMD")


def test_doubtful_estimates_are_refused():
    assert "--column se=SE" in refusal("OR,SE\n2,0.3")
    assert read("OR,SE\n2,0.5", columns={"se": "SE"}).variance[0] == 0.25
    assert "column 'sei'" in refusal("yi,sei\n0.1,-0.2")
    assert "column 'lower'" in refusal("OR,lower,upper\n2,0,4")
    assert "column 'upper'" in refusal("OR,lower,upper\n2,4,1")
    assert "cannot be turned" in refusal("OR,lower,upper\n2,1,4", measure="RR")


def test_hrt_is_read_as_its_paper_used_it():
    studies = hm.datasets.load("hrt")
    assert (studies.k, studies.measure) == (36, "OR")
    assert "se_printed" in studies.covariates and "outside its limits in study 26" in notes(studies)
    # Böhning (2005), Table 4, one component, as recomputed from the printed ratios and limits.
    weights = 1 / studies.variance
    residuals = studies.estimate - (weights * studies.estimate).sum() / weights.sum()
    loglik = (
        sum(math.log(w / (2 * math.pi)) - w * r**2 for w, r in zip(weights, residuals, strict=True))
        / 2
    )
    assert loglik == pytest.approx(-34.4631, abs=5e-5)
