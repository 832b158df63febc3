"""The four columns share an outcome, a study counts once, and nothing goes unannounced."""

import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies.reading.reading_support import (
    HEADER,
    TRIALS,
    USUAL,
    cautions,
    counts,
    notes,
    read,
    refusal,
    table,
)

import hetmix as hm

OTHER = [[a + 20, n, c + 1, m] for a, n, c, m in USUAL]
FORWARD = "{study},{a},{n},{c},{m}"


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.permutations(["death", "stroke", "infarction", "nausea", "relapse"]),
    st.sampled_from([("t", "c"), ("treat", "cont"), ("1", "2"), ("aspirin", "placebo")]),
    st.sampled_from(["{what}_{arm}", "{arm}.{what}", "{arm} {what}"]),
    st.permutations(range(6)),
)
def test_a_wide_table_of_outcomes_is_a_file_of_analyses(outcomes, arms, pattern, order):
    first, second = outcomes[:2]
    titles = [
        pattern.format(what=what, arm=arm) for arm in arms for what in (first, second, "total")
    ]
    cells = ["{a}", "{x}", "{n}", "{c}", "{y}", "{m}"]
    text = table(
        ",".join(["study", *(titles[at] for at in order)]),
        ",".join(["{study}", *(cells[at] for at in order)]),
    )
    assert "--analysis" in refusal(text)
    found = hm.read_all(io.StringIO(text))
    assert {name: counts(studies) for name, studies in found.items()} == {
        first: USUAL,
        second: OTHER,
    }
    assert found[first].title == first
    crossed = {"events_treat": titles[0], "events_control": titles[4]}
    assert "different outcomes" in refusal(text, columns=crossed)


@pytest.mark.parametrize(
    "header",
    [
        "study,death_events_t,death_n_t,death_events_c,death_n_c,rash_events_t,rash_n_t,rash_events_c,rash_n_c",
        "study,death.xt,death.nt,death.xc,death.nc,rash.xt,rash.nt,rash.xc,rash.nc",
        "Study,Death,,,,Rash,,,\n" + ",Drug events,Drug total,Control events,Control total" * 2,
        "Study,Death,,,,Rash,,,\n" + ",Aspirin,,Placebo," * 2 + "\n" + ",n,N" * 4,
    ],
)
def test_each_outcome_keeps_its_own_sizes(header):
    text = table(header, FORWARD + ",{x},200,{y},201")
    assert counts(read(text, analysis="death")) == USUAL
    assert counts(read(text, analysis="rash")) == [[x, 200, y, 201] for x, _, y, _ in OTHER]


def test_traits_and_counts_beside_plain_events_are_covariates():
    row = FORWARD + ",{x},{y}"
    assert counts(read(table("study,deaths_t,n_t,deaths_c,n_c,women_t,women_c", row))) == USUAL
    assert counts(read(table("study,events_t,n_t,events_c,n_c,asthma_t,asthma_c", row))) == USUAL


def test_the_only_events_of_two_arms_must_agree():
    assert "same outcome" in refusal(table("study,death_t,n_t,stroke_c,n_c", FORWARD))
    assert counts(read(table("study,dead_t,n_t,deaths_c,n_c", FORWARD))) == USUAL


@pytest.mark.parametrize("label", ["{study},{year}", ","], ids=["repeated", "written once"])
@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("Critère", "Décès", "Nausée"),
        ("Follow-up", 6, 12),
        ("Dose (mg)", 10, 20),
        ("Source", "ITT", "PP"),
        ("q", 1, 2),
    ],
)
def test_any_column_that_separates_a_studys_rows_needs_a_choice(title, first, second, label):
    rows = (
        f"{{study}},{{year}},{first},{{a}},{{n}},{{c}},{{m}},{{a}}a",
        f"{label},{second},{{x}},{{n}},{{y}},{{m}},{{x}}b",
    )
    text = table(f"Study,Year,{title},e_t,n_t,e_c,n_c,Remarks", *rows)
    assert f"--analysis {first}" in refusal(text)
    for source in (io.StringIO(text), pd.read_csv(io.StringIO(text))):
        studies = hm.read(source, analysis=second)
        assert (counts(studies), list(studies.labels)) == (OTHER, list(TRIALS))
        assert studies.covariates["Year"].tolist() == [2001, 2002, 2003, 2004]
    assert "more than one row" in cautions(read(text, columns={"analysis": ""}))


def test_rows_of_arms_with_labels_and_outcomes_written_once():
    rows = (
        "{study},Death,Drug,{a},{n}",
        ",,Placebo,{c},{m}",
        ",Rash,Drug,{x},{n}",
        ",,Placebo,{y},{m}",
    )
    text = table("Study,What,Arm,Events,N", *rows)
    assert "2 analyses" in refusal(text)
    assert counts(read(text, analysis="Rash")) == OTHER


@pytest.mark.parametrize("title", ["Outcome", "What"])
@pytest.mark.parametrize("spelling", ["DEATH", "Death.", "Ｄｅａｔｈ"])
def test_a_slip_in_spelling_or_a_row_of_units_makes_no_analysis(title, spelling):
    rows = "{study},Death,{a},{n},{c},{m}", "{study},Rash,{x},{n},{y},{m}"
    text = table(f"Study,{title},e_t,n_t,e_c,n_c\n,,people,people,people,people", *rows).replace(
        "Death", spelling, 1
    )
    found = hm.read_all(io.StringIO(text))
    assert {name: counts(studies) for name, studies in found.items()} == {
        "Death": USUAL,
        "Rash": OTHER,
    }


def test_only_an_outcome_with_repeats_is_parted_further():
    rows = [
        f"{{study}},{what},{{a}},{{n}},{{c}},{{m}}" for what in ("Death,12", "Rash,6", "Rash,12")
    ]
    found = hm.read_all(io.StringIO(table("Study,Outcome,Months,e_t,n_t,e_c,n_c", *rows)))
    assert list(found) == ["Death", "Rash / 6", "Rash / 12"]
    assert found["Rash / 6"].title == "Rash, Months 6"


def test_outcomes_under_headings_need_a_choice():
    text = table(f"{HEADER}\nDeath", FORWARD) + table("Rash", "{study},{x},{n},{y},{m}")
    assert "--subgroup Death" in refusal(text)
    assert counts(read(text, subgroup="Rash")) == OTHER


def test_namesakes_of_different_years_are_different_studies():
    studies = read(table(f"{HEADER},year,dose", "Li,{a},{n},{c},{m},{year},{x}"))
    assert counts(studies) == USUAL and len(studies.notes) == 1


def test_repeats_that_nothing_separates_get_a_note():
    studies = hm.datasets.load("caesarean")
    assert studies.k == 61 and "'Rothbard et al., 1975' stand in more than one row" in notes(
        studies
    )


@pytest.mark.parametrize(
    "labels", [("Ahn", "Ahn"), ("Ahn 2001a", "Ahn 2001b"), ("Ahn (low)", "Ahn (high)")]
)
def test_a_shared_control_arm_is_named(labels):
    assert "control arm" in cautions(
        read(f"{HEADER}\n{labels[0]},3,50,9,52\n{labels[1]},4,48,9,52\n")
    )


def test_like_control_arms_of_different_studies_are_not():
    assert read(f"{HEADER}\nStudy A,3,50,0,20\nStudy B,4,48,0,20\nAhn 1,1,9,0,20\n").cautions == ()


@pytest.mark.parametrize("above", ["", "My trials", "0,1,2,3,4"])
def test_a_first_row_of_data_is_never_a_header(above):
    columns = {"events_treat": "#2", "n_treat": "#3", "events_control": "#4", "n_control": "#5"}
    text = table(above, FORWARD)
    for source in (
        io.StringIO(text),
        pd.DataFrame([[study, *row] for study, row in TRIALS.items()]),
    ):
        studies = hm.read(source, columns=columns)
        assert (counts(studies), list(studies.labels)) == (USUAL, list(TRIALS))
    assert "missing" in refusal("Alder,NR,NR,NR,52\nBirch,5,80,11,79\n", columns=columns)


@pytest.mark.parametrize(
    "header",
    [
        f"{HEADER}\n,%,n,%,n",
        f"{HEADER}\nunits,percent,people,percent,people",
        f"{HEADER}\n,(per 100),,(per 100),",
        "Study,Treatment,,Control,\n,Deaths,Total,Deaths,Total\n,(%),(n),(%),(n)",
        "Study,Mortality (%),,,\n,Treatment deaths,Treatment N,Control deaths,Control N",
        "Study,Deaths treated (%),N treated,Deaths control (%),N control",
        "study,tote_prozent_t,n_t,tote_prozent_c,n_c",
    ],
)
def test_percentages_are_not_counts(header):
    assert "percentages" in refusal(table(header, FORWARD))


def test_naming_a_column_of_percentages_does_not_make_it_counts():
    columns = {"events_treat": "t %", "events_control": "c %"}
    assert "percentages" in refusal(table("study,t %,n_t,c %,n_c", FORWARD), columns=columns)
    assert counts(read(table(f"{HEADER}\n,n (%),n,n (%),n", FORWARD))) == USUAL


@pytest.mark.parametrize("study", TRIALS)
def test_a_trial_called_total_is_kept_wherever_it_stands(study):
    wide = table(HEADER, FORWARD) + "Total,17,310,40,310\n"
    long = table("study,arm,events,n", "{study},Drug,{a},{n}", "{study},Placebo,{c},{m}")
    for text in (wide, long + "Total,Drug,17,310\nTotal,Placebo,40,310\n"):
        studies = read(text.replace(study, "TOTAL"))
        assert counts(studies) == USUAL and "(TOTAL)" in cautions(studies)


def test_a_total_in_capitals_is_still_a_total():
    assert counts(read(table(HEADER, FORWARD) + "TOTAL,17,310,40,310\n")) == USUAL
