"""What the summary claims, on inputs that invite a wrong claim."""

from pathlib import Path

import numpy as np
import pytest
import summary_checks
from sample_data import random_counts, swapped
from scipy import stats

import hetmix as hm
from hetmix.comparisons import analytic_tests, simulate
from hetmix.core.model_data import prepare

HERE = Path(__file__).parent
counts = hm.Studies.from_counts
PLAIN = "Bayesian shape average, log_binomial"


def test_the_first_sentence_quotes_the_headline_and_says_that_it_is_bayesian(tmp_path):
    analysis = hm.analyse(hm.datasets.load("respiratory"))
    assert analysis.headline is analysis.fits[f"{PLAIN}, correlated baseline"]
    plain = hm.models.shape_average(analysis.studies, kernel="log_binomial")
    assert analysis.fits[PLAIN].effect == pytest.approx(plain.effect, abs=1e-9)
    assert analysis.summary.startswith(
        "By the Bayesian shape average, the mean risk ratio is "
        f"{np.exp(analysis.headline.effect):.2f}"
    )
    analysis.save(tmp_path / "saved.json")
    loaded = hm.load(tmp_path / "saved.json")
    assert (loaded.headline.effect, loaded.p_values) == (
        analysis.headline.effect,
        analysis.p_values,
    )


def test_a_file_saved_before_there_was_a_headline_gets_one():
    loaded, fresh = (
        hm.load(HERE / "saved_version_1.json"),
        hm.analyse(hm.datasets.load("respiratory")),
    )
    assert (loaded.headline.effect, loaded.p_values) == (fresh.headline.effect, fresh.p_values)


@pytest.mark.parametrize("measure", ["RR", "OR"])
@pytest.mark.parametrize("seed", range(6))
def test_words_agree_with_numbers_and_swapping_the_arms_changes_no_test(seed, measure):
    studies = random_counts(seed)
    analysis = hm.analyse(studies, measure=measure, formula="x")
    mirror = hm.analyse(swapped(studies), measure=measure).p_values
    assert summary_checks.faults(analysis) == []
    # That test is about the control arm.
    del mirror["control_risk"]
    assert mirror == pytest.approx({name: analysis.p_values[name] for name in mirror}, abs=1e-6)


def test_noise_explains_nothing():
    studies = hm.read(HERE / "noise_covariate.csv")
    estimates = hm.mle.glmm(studies, kernel="normal", measure="OR").studies
    # rma(measure = "OR", mods = ~x, test = "adhoc") in metafor.
    p_value = hm.analyse(estimates, formula="x").p_values["formula"]
    assert p_value == pytest.approx(0.38213, abs=1e-4)
    analysis = hm.analyse(studies, measure="OR", formula="x")
    assert "no clear evidence that the effect goes with x" in analysis.summary
    assert analysis.regression.coefficients.loc["x", "p_value"] > 0.05


def test_baselines_that_go_with_the_allocation_are_pointed_out():
    analysis = hm.analyse(hm.read(HERE / "simpson.csv"))
    assert abs(analysis.headline.effect) < 0.05
    assert "Random baselines and the conditional fit disagree" in repr(analysis)


def test_an_effect_that_goes_with_the_baseline_is_found_and_averaged_over():
    risk = np.tile([0.02, 0.3], 10)
    ratio = np.where(risk > 0.1, 0.5, 1.0)
    events = np.random.default_rng(1).binomial(1000, [risk * ratio, risk])
    analysis = hm.analyse(counts(events[0], [1000] * 20, events[1], [1000] * 20))
    assert analysis.p_values["baseline"] < 0.001
    assert analysis.p_values["control_risk"] < 0.001
    assert "lower in studies whose true control risk is higher" in analysis.summary
    assert "The effect by the control risk" in analysis.to_html()
    lower, upper = analysis.headline.confint().loc["effect", ["lower", "upper"]]
    assert lower < np.log(ratio).mean() < upper


def test_three_events_against_none_are_not_significant():
    analysis = hm.analyse(counts([3, 0], [20, 9], [0, 0], [20, 9]), measure="OR")
    table = analysis.table.query("effect == inf")
    # fisher.test in R, whose root is good to three digits.
    assert np.exp(table["effect_lower"].max()) == pytest.approx(0.4267, abs=1e-3)
    assert "commoner with treatment" not in analysis.summary and "0.43 or more" in analysis.summary


def test_estimates_get_cochran_s_q():
    studies = hm.datasets.load("hrt")
    p_values = hm.analyse(studies).p_values
    assert list(p_values) == ["heterogeneity", "small_studies"]
    assert p_values["heterogeneity"] == pytest.approx(hm.mle.inverse_variance(studies).q_p_value)


def test_the_test_of_heterogeneity_has_its_size_with_very_unequal_studies():
    data = prepare(hm.datasets.load("caesarean").subset(range(8)), "hypergeometric")
    variance, rng = np.geomspace(0.01, 4, 8), np.random.default_rng(1)
    p_values = [
        analytic_tests.heterogeneity_p_value(
            data, analytic_tests.Residuals(rng.normal(0, variance**0.5), variance, None)
        )
        for _ in range(4000)
    ]
    assert stats.binomtest(int(np.less(p_values, 0.05).sum()), 4000, 0.05).pvalue > 0.01


def test_a_score_of_minus_infinity_gets_no_stacking_weight():
    studies = counts([0, 0, 0, 6], [40] * 4, [9, 7, 8, 5], [40] * 4)
    table = hm.comparisons.compare(
        [
            hm.mle.npmle(studies, kernel="profile"),
            hm.models.shape_average(studies, kernel="profile"),
        ]
    )
    assert (table["elpd_loo"][0], table["stacking_weight"].tolist()) == (-np.inf, [0, 1])


@pytest.mark.parametrize("size", [1e4, 1e6, 1e8, 1e10])
@pytest.mark.parametrize("kernel", ["profile", "poisson"])
def test_no_support_point_is_listed_twice(kernel, size):
    studies = hm.Studies.from_person_time(
        [5, 0, 12, 3, 20, 2], [3.2, 1.1, 6.5, 4.4, 9.1, 5], [size] * 6, [size] * 6
    )
    for fit in (
        hm.mle.npmle(studies, kernel=kernel),
        hm.mle.mixture(studies, kernel=kernel, components=4),
    ):
        assert np.diff(fit.support["effect"]).min() > 0.01


@pytest.mark.parametrize("name", ["lidocaine", "cholesterol", "hrt"])
def test_a_replay_keeps_any_table_s_design_and_scores_against_each_truth(name):
    studies = hm.datasets.load(name).subset(range(6))
    design = hm.comparisons.load_design("replay")
    design |= {"conditions": [{"tau": 0.6, "shape": "groups"}], "models": [design["models"][2]]}
    result = simulate(design, studies=studies, replications=300, workers=1)
    condition = result.conditions.index[-1]
    rows = result.table[result.table["condition"] == condition]
    drawn = result.studies(condition, 0).to_frame()
    assert drawn.iloc[:, 2].equals(studies.to_frame().iloc[:, 2])
    assert rows["true_effect"].std() == pytest.approx(0.7, rel=0.12)
    assert (rows["true_prediction"] - rows["true_effect"]).abs().round(6).isin([0.3, 1.2]).all()
    covered = rows["true_effect"].between(rows["effect_lower"], rows["effect_upper"]).mean()
    assert result.summary()["coverage"].iloc[-1] == covered and 0.5 < covered < 0.97
    assert 0.5 < result.summary("prediction")["coverage"].iloc[-1] <= 1


def test_a_prior_from_evidence_reaches_the_headline_and_its_saved_form(tmp_path):
    studies = hm.datasets.load("lidocaine")
    kind = "all-cause mortality/pharmacological vs placebo"
    analysis = hm.analyse(studies, measure="OR", tau_prior=kind)
    # Turner's log τ² is Normal(-3.95, 1.34) there.
    assert analysis.headline.priors["tau"].parameters == {"mu": -1.975, "sigma": 0.67}
    assert "Turner et al. (2015)" in " ".join(analysis.notes)
    analysis.save(tmp_path / "saved.json")
    assert hm.load(tmp_path / "saved.json").headline.tau2 == analysis.headline.tau2
    with pytest.raises(hm.InputError, match="log odds or risk ratios"):
        hm.analyse(hm.datasets.load("sids"), tau_prior="any")
