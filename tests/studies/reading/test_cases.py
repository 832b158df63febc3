"""One small file for each way in which a table can be misread."""

import pytest
from studies.reading.reading_support import CASES, USUAL, cautions, counts, notes

import hetmix as hm

POSITIONS = {"events_treat": "#2", "n_treat": "#3", "events_control": "#4", "n_control": "#5"}
STILLBIRTHS = {"events_treat": "stb.xti", "events_control": "stb.xci"}


@pytest.mark.parametrize(
    ("name", "options", "k"),
    [
        ("two_outcomes.csv", {"columns": {"events_treat": "death_t"}}, 4),
        ("two_outcomes.csv", {"analysis": "death"}, 4),
        ("placebo_first.csv", {}, 4),
        ("mixed_order.csv", {}, 4),
        ("control_in_name.csv", {}, 4),
        ("study_written_once.csv", {"analysis": "Death"}, 4),
        ("merged_study.xlsx", {"analysis": "Death"}, 3),
        ("outcomes_column.csv", {"analysis": "Death"}, 4),
        ("no_header.csv", {"columns": POSITIONS}, 4),
        ("trial_named_total.csv", {}, 4),
        ("do_not_pool.rm5", {}, 2),
        ("two_line_footnote.csv", {}, 2),
        ("latin1.rm5", {}, 2),
        ("ampersand.rm5", {}, 2),
        ("successes.csv", {}, 2),
        ("slash_label.csv", {}, 2),
        ("french.csv", {}, 2),
        ("own_arm_names.csv", {"control": "Medical therapy"}, 2),
        ("no_drug_arm.csv", {"control": "No steroid"}, 2),
        ("forest_header.csv", {}, 2),
        ("long_hint.csv", {"columns": {"events": "flare"}}, 2),
        ("hint_repeats.csv", {"columns": {"events_treat": "ep1t", "events_control": "ep1c"}}, 2),
    ],
)
def test_the_usual_trials_are_read(name, options, k):
    assert counts(hm.read(CASES / name, **options)) == USUAL[:k]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("two_outcomes.csv", {}, "'death' and 'stroke'.*--analysis death"),
        (
            "two_denominators.csv",
            {"columns": STILLBIRTHS},
            "'fup.nti' and 'pre.nti'.*--column n_treat=fup.nti",
        ),
        ("study_written_once.csv", {}, "--analysis Death"),
        ("merged_study.xlsx", {}, "--analysis Death"),
        ("outcomes_column.csv", {}, "--analysis Death"),
        ("no_header.csv", {}, "no header"),
        ("percent_units_row.csv", {}, r"units row \(line 2\).*'Treatment deaths'"),
        ("mean_difference.rm5", {"measure": "OR"}, "mean difference"),
        ("own_arm_names.csv", {}, "'PCI' and 'Medical therapy'.*--control"),
        ("long_hint.csv", {}, "--column events=flare"),
        (
            "hint_repeats.csv",
            {"columns": {"events_treat": "ep1t"}},
            "^(?!.*events_treat).*events_control=ep1c",
        ),
        ("half_added.csv", {}, "continuity correction.*not needed"),
    ],
)
def test_reading_stops_and_says_why(name, options, words):
    with pytest.raises(hm.InputError, match=words):
        hm.read(CASES / name, **options)


def test_one_size_brings_its_partner():
    studies = hm.read(CASES / "two_denominators.csv", columns={**STILLBIRTHS, "n_treat": "fup.nti"})
    assert counts(studies) == [[1, 60, 2, 90], [3, 150, 2, 110]]


def test_assumed_arms_are_a_caution():
    assert "--swap-arms" in cautions(hm.read(CASES / "forest_header.csv"))


def test_a_reviews_settings_are_kept():
    studies = hm.read(CASES / "do_not_pool.rm5")
    assert (studies.title, studies.arm_names, studies.review_measure) == (
        "Death",
        ("Drug", "Placebo"),
        "OR",
    )
    assert "did not pool" in cautions(studies)


def test_a_row_that_is_not_estimable_is_left_out():
    studies = hm.read(CASES / "not_estimable.csv")
    assert studies.labels == ("Alder", "Cedar", "Damson") and "not estimable: Birch" in notes(
        studies
    )


def test_observed_minus_expected_beats_leftover_counts():
    studies = hm.read(CASES / "o_minus_e.csv")
    assert studies.estimate.tolist() == pytest.approx([-4.1 / 12, -6 / 20, -1.5 / 8])
    assert studies.variance.tolist() == pytest.approx([1 / 12, 1 / 20, 1 / 8])


@pytest.mark.parametrize(
    ("name", "words"), [("latin1.rm5", "cp1252"), ("ampersand.rm5", "a bare &")]
)
def test_mended_xml_gets_a_note(name, words):
    studies = hm.read(CASES / name)
    assert studies.labels[0] == "Äldér 2001" and words in notes(studies)
