"""Turner et al. (2015), against the figures of bayesmeta's TurnerEtAlPrior."""

import math

import pytest

import hetmix as hm
from hetmix.models.priors.evidence import COMPARISONS, TABLE, parse_turner_prior


@pytest.mark.parametrize(
    ("text", "mean", "sd"),
    [
        ("any", -2.56, 1.74),
        ("all-cause mortality/pharmacological vs placebo", -3.95, 1.34),
        ("All cause / control vs. Non pharm", -4.17, 1.55),
        ("surgical/pharma vs placebo / control", -2.14, 1.74),
        ("surgical / device/placebo/control vs pharma", -2.14, 1.74),
        ("cause-specific/pharm v pharm", -3.95, 1.79),
        ("pain/pharm versus non-pharm", -0.80, 1.25),
        ("subjective/non vs non", -2.26, 1.45),
    ],
)
def test_a_string_gives_the_published_prior_restated_for_tau(text, mean, sd):
    assert parse_turner_prior(text, "OR").prior == hm.models.Prior(
        "LogNormal", mu=mean / 2, sigma=sd / 2
    )


def test_every_listed_choice_can_be_typed():
    assert len(TABLE) == 16
    for outcome in TABLE:
        for comparison in COMPARISONS:
            chosen = parse_turner_prior(f"{outcome}/{comparison}", "OR")
            assert (chosen.outcome, chosen.comparison) == (outcome, comparison)
            assert chosen.prior == hm.models.turner_prior(outcome, comparison)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mortality/pharm vs placebo", "more than one.*'all-cause mortality', 'cause-specific"),
        ("sleep/pharm vs placebo", "no outcome 'sleep'.*'pain'"),
        ("", "no outcome"),
        ("pain", "needs a comparison.*'pharmacological vs pharmacological'"),
        ("pain/placebo vs control", "no comparison"),
        ("pain/p vs p", "no comparison"),
        ("pharm vs placebo", "needs an outcome"),
    ],
)
def test_errors_list_the_choices(text, words):
    with pytest.raises(hm.InputError, match=words):
        parse_turner_prior(text, "OR")


def test_another_measure_is_noted():
    by_odds, by_risks, unknown = (
        parse_turner_prior("any", each).notes for each in ("OR", "RR", None)
    )
    assert len(by_odds) == 1 and "Turner et al. (2015)" in by_odds[0]
    assert "events are rare" in by_risks[1] and "not known" in unknown[1]


def test_without_information_the_shape_average_returns_the_published_median():
    studies = hm.Studies.from_effects([0.0, 0.0, 0.0], [1e6] * 3)
    priors = {"tau": hm.models.turner_prior("withdrawals", "non-pharm vs control")}
    fit = hm.models.shape_average(studies, kernel="normal", priors=priors)
    assert fit.tau2 == pytest.approx(math.exp(-3.21), rel=0.02)
