"""Rows that are not studies, rows that are arms, and tables of several analyses."""

import io

import pytest
from studies.reading.reading_support import (
    BODY,
    CLEAN,
    COUNTS,
    HEADER,
    LABELS,
    counts,
    notes,
    read,
    refusal,
)

import hetmix as hm
from hetmix.studies import list_analyses, read_all


@pytest.mark.parametrize("mark", ["", "NR", "NA", "*", "-", "n/a", "."])
def test_a_missing_count_stops_unless_such_rows_are_to_be_dropped(mark):
    text = f"{CLEAN}Diaz,4,{mark},1,9\n"
    message = refusal(text)
    assert "Row 4 (Diaz), column 'n_treat'" in message and "--missing drop" in message
    dropped = read(text, missing="drop")
    assert counts(dropped) == COUNTS and "row 4 (Diaz)" in notes(dropped)


@pytest.mark.parametrize("row", ["Diaz,NR,NR,NR,NR", "Diaz 2011,,,,", "4,,,,"])
def test_a_study_without_any_count_is_not_a_heading(row):
    assert "missing" in refusal(f"{CLEAN}{row}\n")


def test_errors_name_the_row_the_line_and_the_users_column():
    message = refusal("My trials\n\ntrial,dead1,tot1,dead0,tot0\nA,1,9,1,9\n\nB,12,10,1,9\n")
    assert message.startswith("Row 2 (B, line 6), column 'dead1'") and "'tot1'" in message


@pytest.mark.parametrize(
    "foot",
    [
        "Total,15,1235,37,1208",
        "TOTAL:,15,1235,37,1208",
        "Total (95% CI),,1235,,1208\nTotal events,15,,37,\nHeterogeneity: I² = 0%,,,,",
        ",15,1235,37,1208",
        "Yhteensä,15,1235,37,1208",
        "Overall,16,1240,37,1208",
        "* Deaths at 30 days, as reported, by arm",
        HEADER,
    ],
)
def test_totals_and_footnotes_are_left_out_with_a_note(foot):
    studies = read(f"{CLEAN}{foot}\n")
    assert counts(studies) == COUNTS and "Left out" in notes(studies) and "row 4" in notes(studies)


@pytest.mark.parametrize("label", ["TOTAL", "TOTAL 2015", "Summers", "All 1999", "Totaro"])
def test_a_study_with_a_name_like_a_total_is_kept(label):
    assert read(f"{CLEAN}{label},1,10,2,10\n").labels[-1] == label


def test_a_row_that_sums_others_without_saying_so():
    first = read(f"{HEADER}\nMortality,15,1235,37,1208\n{BODY}")
    assert counts(first) == COUNTS and "1 row of totals: row 1 (Mortality)" in notes(first)
    for text in (
        f"{CLEAN}Diaz 2011,15,1235,37,1208\n",
        f"{CLEAN}Adults,15,1235,37,1208\nE,1,9,1,9\n",
    ):
        assert read(text).k > 3 and "are the sums of neighbouring rows" in notes(read(text))


def test_headings_become_the_subgroup():
    text = f"{HEADER}\nAdults,,,,\nA,1,10,2,10\nB,2,10,3,10\nSubtotal,3,20,5,20\nChildren\nC,1,8,0,9\nTotal,4,28,5,29\n"
    assert read(text).covariates["subgroup"].tolist() == ["Adults", "Adults", "Children"]
    assert read(text, subgroup="children").labels == ("C",)


def test_a_row_of_the_wrong_length_is_never_shifted_in_silence():
    assert "6 cells" in refusal(f"{CLEAN}Diaz,1,1,200,3,400\n")
    assert "6 cells" in refusal(f"{HEADER}\nSmith, 2001,3,15,5,16\nJones, 2002,3,15,5,16\n")
    assert "Fewer cells" in notes(read(f"{HEADER},year\nA,3,15,5,16\n"))
    assert "Line 2 opens a quotation" in refusal(f'{HEADER}\n"{BODY}')


def test_a_second_table_with_another_header_is_not_read_under_the_first():
    assert "header" in refusal(
        f"{CLEAN}\nstudy,events_control,n_control,events_treat,n_treat\nD,1,10,2,12\n"
    )
    assert "header" in refusal(f"{CLEAN}\nstudy,a,b,c,d\nD,1,10,2,12\n")


def test_a_study_under_two_subgroups_is_not_counted_twice_in_silence():
    text = f"{HEADER},subgroup\nA,1,10,2,10,early\nB,2,10,3,10,early\nA,1,10,2,10,late\nB,4,10,5,10,late\n"
    studies = read(text)
    assert studies.labels == ("A", "B", "B")
    assert "Left out row 3 (A)" in notes(
        studies
    ) and "'B' appears in more than one subgroup" in notes(studies)
    assert counts(read(text, subgroup="late")) == [[1, 10, 2, 10], [4, 10, 5, 10]]
    assert read(text, columns={"subgroup": ""}).k == 4


def test_covariates_get_fitting_types():
    text = (
        f"{HEADER},year,dose,blind,place\nA,1,9,1,9,2001,2.5,TRUE,Oslo\nB,1,9,1,9,2002,NR,FALSE,\n"
    )
    covariates = read(text).covariates
    assert [dtype.kind for dtype in covariates.dtypes] == ["i", "f", "b", "O"]
    assert covariates.isna().sum().tolist() == [0, 1, 0, 1]


def by_arm(treated, control, header="study,arm,events,n"):
    rows = [
        f"{s},{control},{c},{m}\n{s},{treated},{a},{n}\n"
        for s, (a, n, c, m) in zip(LABELS, COUNTS, strict=True)
    ]
    return f"{header}\n{''.join(rows)}"


@pytest.mark.parametrize(
    "arms",
    [
        "treatment control",
        "Aspirin Placebo",
        "1 0",
        "T C",
        "TRUE FALSE",
        "exposed unexposed",
        "Drug Usual-care",
    ],
)
@pytest.mark.parametrize(
    "header",
    ["study,arm,events,n", "trial,trt,xi,ni", "author,treatment,r,N", "id,group,deaths,total"],
)
def test_a_row_for_each_arm(arms, header):
    studies = read(by_arm(*arms.split(), header))
    assert (counts(studies), list(studies.labels)) == (COUNTS, LABELS)


@pytest.mark.parametrize(
    "arms", ["A B", "1 2", "aspirin heparin", "B C", "standard placebo", "DrugA DrugB"]
)
def test_an_unclear_control_needs_a_choice(arms):
    treated, control = arms.split()
    assert "--control" in refusal(by_arm(treated, control))
    assert counts(read(by_arm(treated, control), control=control)) == COUNTS


def test_more_than_two_arms_need_a_choice():
    text = by_arm("low", "placebo") + "Ahn 2001,high,1,14\n"
    assert "more than two" in refusal(text)
    assert "--treated" in refusal(text, control="placebo")
    assert counts(read(text, treated="low")) == COUNTS
    assert counts(read(text, treated="low,high", control="placebo"))[0] == [4, 29, 5, 16]
    high = read(text, treated="high", control="placebo")
    assert counts(high) == [[1, 14, 5, 16]] and "2 studies without both arms" in notes(high)


def test_faults_in_rows_of_arms_name_their_own_row():
    assert "Row 7 (Diaz)" in refusal(by_arm("drug", "control") + "Diaz,drug,1,10\n")
    assert "Row 8 (Diaz), column 'events'" in refusal(
        by_arm("drug", "control") + "Diaz,drug,1,9\nDiaz,control,11,9\n"
    )
    assert "more than once" in refusal(by_arm("drug", "control") + "Ahn 2001,drug,1,10\n")


def test_rows_of_arms_keep_covariates_and_tell_namesakes_apart():
    text = "study,year,arm,age,events,n\nLi,2001,drug,60,1,10\nLi,2005,drug,50,3,12\n"
    text += "Li,2001,control,61,2,11\n,2005,control,50,4,13\n"
    studies = read(text)
    assert counts(studies) == [[1, 10, 2, 11], [3, 12, 4, 13]]
    assert studies.covariates.to_dict("list") == {
        "year": [2001, 2005],
        "age_treat": [60, 50],
        "age_control": [61, 50],
    }


LONG = f"analysis,{HEADER}\n1.1,A,1,10,2,10\n1.10,A,3,10,4,10\n1.1,B,0,9,1,9\n2.1,A,11,10,1,10\n"


def test_analyses_of_a_long_table_are_never_pooled_in_silence():
    assert "3 analyses" in refusal(LONG) and "--analysis" in refusal(LONG)
    assert counts(read(LONG, analysis="1.1")) == [[1, 10, 2, 10], [0, 9, 1, 9]]
    assert "no analysis '9'" in refusal(LONG, analysis="9")
    assert "not parted" in refusal(CLEAN, analysis="1.1")
    everything = read_all(io.StringIO(LONG))
    assert list(everything) == list(everything.titles) == ["1.1", "1.10", "2.1"]
    assert isinstance(everything["2.1"], hm.InputError) and "Row 4 (A)" in str(everything["2.1"])
    assert list_analyses(io.StringIO(LONG))["rows"].tolist() == [2, 1, 1]
    assert counts(read_all(io.StringIO(CLEAN))["1"]) == COUNTS


def test_an_outcome_parts_the_table_only_if_it_parts_a_study():
    text = f"{HEADER},outcome\nA,1,10,2,10,death\nB,3,10,4,10,stroke\n"
    assert read(text).covariates["outcome"].tolist() == ["death", "stroke"]
    text += "A,0,10,1,10,stroke\n"
    assert "2 analyses" in refusal(text)
    assert read(text, analysis="stroke").labels == ("B", "A")
    assert read(text, columns={"analysis": ""}).k == 3


def test_a_continuous_outcome_is_not_read_as_double_zeros():
    assert "continuous" in refusal("study,event.e,n.e,sd.e,event.c,n.c,sd.c\nA,0,10,1.5,0,10,1.2\n")
    assert read(f"{HEADER}\nA,0,10,0,10\n").k == 1
