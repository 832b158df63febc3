"""Small tables on which a prior, a test or a sentence could mislead a reader."""

import re
from pathlib import Path

import numpy as np
import pytest
from sample_data import BCG
from scipy import stats
from scipy.special import expit
from summary_checks import faults

import hetmix as hm
from hetmix.comparisons.covariate_tests import formula_test


def analysed(name, **options):
    analysis = hm.analyse(hm.read(Path(__file__).parent / "cases" / f"{name}.csv"), **options)
    assert faults(analysis) == []
    return analysis


def limits(fit):
    return fit.confint().loc["effect", ["lower", "upper"]].to_numpy(float)


def test_one_arm_without_events_reaches_the_exact_limit():
    assert expit(limits(analysed("no_events").headline)[1]) >= stats.beta.ppf(0.975, 1, 300) - 1e-9
    assert np.exp(limits(analysed("sir_zero").headline)[1]) >= stats.gamma.ppf(0.975, 1) / 2 - 1e-9


def test_so_does_a_subgroup_without_events():
    studies = hm.Studies.from_proportions([0, 0, 5, 7], [150] * 4, covariates={"g": list("aabb")})
    upper = hm.analyse(studies, by="g").subgroups.loc["a", "upper"]
    assert expit(upper) >= stats.beta.ppf(0.975, 1, 300) - 1e-9


def test_two_large_standardised_ratios_of_2_are_above_1_and_the_prior_s_part_is_named():
    analysis = analysed("sir_two")
    assert limits(analysis.headline)[0] > 0
    assert "2.03 (1.89 to 2.18); the added width comes mostly from the prior" in analysis.summary


@pytest.mark.parametrize("measure", ["SMD", "MD", "ROM"])
def test_the_prior_of_tau_for_means_does_not_shrink_with_the_standard_errors(measure):
    scales = [
        hm.analyse(
            hm.Studies.from_means([52, 52.1], [10] * 2, [n] * 2, [50] * 2, [10] * 2, [n] * 2),
            measure=measure,
        )
        .headline.priors["tau"]
        .parameters["sigma"]
        for n in (20, 20_000)
    ]
    assert scales[0] == pytest.approx(scales[1])


def test_means_on_different_scales_are_not_averaged():
    assert "a mean of" not in repr(analysed("smd_scales", measure="SMD"))


def test_one_large_trial_leads_with_its_own_interval():
    summary = analysed("one_megatrial").summary
    assert re.match(r"The one study's risk ratio is 0.65 \(0.55 to 0.7[67]\)", summary)
    assert "compatible with no effect" not in summary


@pytest.mark.parametrize(
    ("studies", "measure"),
    [
        (
            hm.Studies.from_means([5, 5, -140], [10] * 3, [30] * 3, [9] * 3, [10] * 3, [30] * 3),
            "MD",
        ),
        (hm.Studies.from_effects([-0.3, -0.5, -15], [0.05] * 3), "SMD"),
        (hm.Studies.from_effects([0.3, 0.5, 12], [0.05] * 3), "OR"),
        (hm.Studies.from_effects([3, 5, 400, 4], [1] * 4), None),
    ],
)
def test_a_typing_error_is_named(studies, measure):
    (note,) = (
        note for note in hm.analyse(studies, measure=measure).notes if "typing error" in note
    )
    assert note.startswith("In 3 (")
    assert "typing error" not in " ".join(hm.analyse(studies.subset([0, 1]), measure=measure).notes)


def test_equal_control_risks_give_no_claim_about_risk():
    assert not re.search("control risk|commoner", analysed("same_control_risk").summary)


def test_subgroups_of_rare_events_are_tested_by_their_likelihood():
    """The conditional likelihood ratio has p = 0.0016, and corrected estimates have 0.039."""
    p_value = analysed("rare_subgroups", measure="OR", by="dose").p_values["subgroups"]
    assert 0.0016 < p_value < 0.0025


def test_with_rare_events_that_test_has_power_and_holds_its_size():
    rng, group, n = np.random.default_rng(0), np.arange(20) % 2, [200] * 20

    def rejects(effects):
        treat, control = rng.binomial(n, expit([-4.6 + effects, -4.6 + 0 * effects]))
        studies = hm.Studies.from_counts(treat, n, control, n, covariates={"x": group})
        return formula_test(studies, "OR", "x").p_value < 0.05

    assert np.mean([rejects(group - 0.5) for _ in range(100)]) > 0.42
    assert np.mean([rejects(rng.normal(size=20)) for _ in range(100)]) < 0.11


def test_subgroups_and_a_formula_tell_one_story():
    analysis = analysed("subgroup_zero", by="dose", formula="dose")
    assert analysis.p_values["subgroups"] == pytest.approx(analysis.p_values["formula"])
    means = analysis.regression.predict({"dose": ["high", "low"]})
    assert analysis.subgroups["effect"].tolist() == pytest.approx(means["estimate"], abs=0.05)
    assert any("limit comes from its prior alone" in note for note in analysis.notes)


def test_an_intercept_never_stands_among_the_mean_effects():
    analysis = hm.analyse(BCG, formula="latitude")
    assert np.exp(analysis.table["effect"]).between(0.4, 0.7).all()
    assert np.exp(analysis.regression.effect) > 1


def test_a_map_is_adjusted_for_its_covariates():
    rng = np.random.default_rng(0)
    poverty, expected = rng.normal(size=60), np.full(60, 40.0)
    observed = rng.poisson(
        expected * np.exp(0.5 * poverty + 0.8 * (np.arange(60) == poverty.argmin()))
    )
    studies = hm.Studies.from_rates(observed, expected, expected=True, covariates={"x": poverty})
    areas = hm.analyse(studies, formula="x").by_study()
    assert np.log(areas["expected"]).tolist() == pytest.approx(0.5 * poverty, abs=0.2)
    assert areas["adjusted"].argmax() == poverty.argmin() != areas["estimate"].argmax()
