"""The summary's fifth question, and what it changes in the first answer."""

import json
import re
from functools import cache

import numpy as np
import pytest
from sample_data import swapped
from scipy import stats

import hetmix as hm
from hetmix.analysis import standard_set

QUESTION = "Do small studies tell another story?"
SIZES = [40, 60, 100, 50, 130, 80, 150, 30, 200, 1100, 29_000]
MEGA_TRIAL = hm.Studies.from_counts(
    [1, 2, 3, 1, 4, 2, 5, 1, 6, 90, 2200],
    SIZES,
    [4, 8, 10, 7, 12, 7, 14, 3, 15, 110, 2120],
    SIZES,
    labels=[*"ABCDEFGHIJ", "Mega"],
)


@cache
def magnesium():
    return hm.analyse(hm.datasets.load("magnesium"))


def answers(analysis):
    saved = json.loads(analysis.to_json())["answers"]
    return {question: " ".join(said) for question, said in saved.items()}


def test_the_magnesium_trials_are_not_said_to_halve_deaths():
    analysis = magnesium()
    first, fifth = (answers(analysis)[each] for each in ("What is the effect?", QUESTION))
    lower, upper = analysis.bias_adjusted.confint().loc["effect", ["lower", "upper"]]
    assert analysis.p_values["small_studies"] < 0.01 and lower < np.log(1.05) < upper
    assert (
        "0.48 (95% credible interval 0.29 to 0.71) in the published" in first
        and "small studies tell another story" in first
    )
    assert f"it is {np.exp(analysis.bias_adjusted.effect):.2f}" in first
    assert "ISIS-4" in fifth and "only one cause" in fifth
    assert analysis.to_text().count("\n") < 40


def test_no_display_gives_a_number_needed_to_treat():
    analysis = magnesium()
    page = analysis.to_html()
    for shown in (analysis.to_text(), analysis.to_text(full=True), page):
        assert not re.search(r"needed\s+to\s+treat\s+is\s+\d", shown)
    section = page[page.index(f">{QUESTION}</h2>") : page.index('id="comparison"')]
    assert "Accounts of the small studies" in section and "funnel" in section
    assert "Vevea JL" in page


def test_it_is_saved_and_loaded_whole(tmp_path):
    magnesium().save(tmp_path / "saved.json")
    loaded = hm.load(tmp_path / "saved.json")
    assert loaded.to_text(full=True) == magnesium().to_text(full=True)
    assert loaded.bias_adjusted.effect == magnesium().bias_adjusted.effect


def test_swapping_the_arms_turns_the_story_round():
    analysis, mirror = hm.analyse(MEGA_TRIAL), hm.analyse(swapped(MEGA_TRIAL))
    assert "lower RRs" in analysis.summary and "higher RRs" in mirror.summary
    assert mirror.p_values["small_studies"] == pytest.approx(analysis.p_values["small_studies"])


def test_with_few_studies_a_contradiction_is_a_caution():
    analysis = hm.analyse(MEGA_TRIAL.subset([0, 1, 2, 3, 4, 5, 10]))
    assert analysis.bias_adjusted is None and "small_studies" not in analysis.p_values
    assert analysis.notes[0].startswith("The largest study (Mega) contradicts the 6 others: 1.04")
    assert "needed to treat" not in analysis.summary and QUESTION not in answers(analysis)


def test_without_evidence_the_first_answer_stands():
    analysis = hm.analyse(hm.datasets.load("caesarean"))
    assert answers(analysis)[QUESTION].startswith("There is no clear evidence")
    assert "published" not in analysis.summary and "needed to treat is 17" in analysis.summary


def test_selection_among_studies_of_one_size_is_still_noticed():
    z = np.array([2.0, 2.05, 2.1, 2.2, 1.99, 2.4, 2.15, 2.3, 2.02, 2.6, 2.08, 2.25] * 2)
    analysis = hm.analyse(hm.Studies.from_effects(0.25 * z, np.full(24, 0.0625), measure="OR"))
    assert np.isnan(analysis.p_values["small_studies"])
    assert "suggests bias" in analysis.summary and "probability of some bias" in analysis.summary


def test_the_test_of_estimates_is_a_regression_on_the_standard_error():
    """The scatter is too small for any τ², so the regression is weighted least squares."""
    error = np.linspace(0.1, 0.5, 12)
    estimate = 0.9 * error + 0.3 * error * (-1) ** np.arange(12)
    matrix = np.column_stack([1 / error, np.ones(12)])
    slope = np.linalg.lstsq(matrix, estimate / error, rcond=None)[0][1]
    expected = 2 * stats.t.sf(slope / np.sqrt(np.linalg.inv(matrix.T @ matrix)[1, 1]), 10)
    analysis = hm.analyse(hm.Studies.from_effects(estimate, error**2))
    assert analysis.p_values["small_studies"] == pytest.approx(expected)


def test_one_arm_is_not_asked():
    analysis = hm.analyse(hm.Studies.from_proportions(np.arange(12), np.arange(20, 260, 20)))
    assert analysis.bias_adjusted is None and QUESTION not in answers(analysis)


def test_too_many_studies_to_adjust_are_still_tested(monkeypatch):
    monkeypatch.setattr(standard_set, "MOST_ADJUSTED", 10)
    analysis = hm.analyse(MEGA_TRIAL)
    assert analysis.bias_adjusted is None and "hetmix.models.bias_average" in analysis.summary
    assert "needed to treat" not in analysis.summary
