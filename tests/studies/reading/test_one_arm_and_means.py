import io

import numpy as np
import pandas as pd
import pytest

import hetmix as hm

PAIRS = ("3,50", "7,61", "0,44", "12,90")
BOTH = ("3,50,5,48", "7,61,9,60", "0,44,2,40", "12,90,20,95")
MEANS = ("5,4.7,13,6.5,3.8,14", "-4.9,1.71,30,6.1,2.3,50")


def read(header, rows, **options):
    lines = [f"study,{header}", *(f"Ahn {2000 + n},{row}" for n, row in enumerate(rows))]
    return hm.read(io.StringIO("\n".join(lines)), **options)


@pytest.mark.parametrize(
    ("header", "measure"),
    [
        *((header, "proportion") for header in ("xi,ni", "event,n", "Cases,Total", "r,N")),
        *((header, "rate") for header in ("xi,ti", "event,time", "deaths,person-years")),
        *((header, "SIR") for header in ("observed,expected", "obs,exp", "O,E", "cases,expected")),
    ],
)
def test_one_arm_is_recognised(header, measure):
    studies = read(header, PAIRS)
    assert studies.measure == measure
    assert studies.to_frame().iloc[1].tolist() == ["Ahn 2001", 7, 61]


@pytest.mark.parametrize(
    "header",
    [
        "events,n,foo,bar",
        "foo,bar,xi,ni",
        "events,n,events_c,zz",
        "events_t,n_t,foo,bar",
        "deaths,total,x2,m2",
        "event,time,aa,bb",
        "O,E,V,w",
    ],
)
def test_half_of_a_two_arm_table_is_never_one_arm(header):
    with pytest.raises(hm.InputError):
        read(header, BOTH)


def test_the_hint_settles_a_doubt():
    with pytest.raises(hm.InputError, match="role arm an empty name"):
        read("events,n,foo,bar", BOTH)
    assert list(read("events,n,foo,bar", BOTH, columns={"arm": ""}).covariates) == ["foo", "bar"]
    assert read("events,n,dose,age", BOTH).kind == "proportions"
    assert read("foo,bar", PAIRS, columns={"events": "foo", "expected": "bar"}).measure == "SIR"


@pytest.mark.parametrize(
    "text",
    [
        "study,events,n\nAhn,3,50\nAhn,4,50\nBell,2,40\nBell,9,41",
        "study,kind,events,n\nA1,drug,3,50\nB1,drug,4,50\nA2,placebo,2,40\nB2,placebo,9,41",
        "z,events,n\n1,3,50\n2,4,50\n1,2,40\n2,9,41",
    ],
)
def test_rows_that_may_be_arms_are_not_studies(text):
    with pytest.raises(hm.InputError, match="arm"):
        hm.read(io.StringIO(text))


def test_a_total_of_one_arm_is_left_out():
    for label in ("Total", ""):
        text = f"study,xi,ni\nAhn,3,50\nBell,7,61\nCho,2,44\n{label},12,155"
        assert hm.read(io.StringIO(text)).events.tolist() == [3, 7, 2]


@pytest.mark.parametrize(
    "header",
    [
        "m1i,sd1i,n1i,m2i,sd2i,n2i",
        "mean.e,sd.e,n.e,mean.c,sd.c,n.c",
        "meanT,sdT,nT,meanC,sdC,nC",
        "Drug mean,Drug SD,Drug n,Placebo mean,Placebo SD,Placebo n",
    ],
)
def test_means_are_recognised_in_any_order(header):
    order = np.random.default_rng(1).permutation(6)
    header, *rows = (",".join(np.array(line.split(","))[order]) for line in (header, *MEANS))
    assert read(header, rows).to_frame().iloc[0].tolist()[1:] == [5, 4.7, 13, 6.5, 3.8, 14]
    swapped = read(header, rows, swap_arms=True)
    assert swapped.to_frame().iloc[0].tolist()[1:] == [6.5, 3.8, 14, 5, 4.7, 13]


def test_a_standard_error_is_no_sd():
    with pytest.raises(hm.InputError):
        read("mean.e,se.e,n.e,mean.c,se.c,n.c", MEANS)


def test_two_treated_arms_merge_as_their_people_would():
    people = {"low": [1.0, 2, 6], "high": [4.0, 9, 5, 8], "placebo": [3.0, 5]}
    rows = [("Ahn", arm, np.mean(x), np.std(x, ddof=1), len(x)) for arm, x in people.items()]
    studies = hm.read(
        pd.DataFrame(rows, columns=["study", "arm", "mean", "sd", "n"]), treated="low,high"
    )
    treated = people["low"] + people["high"]
    found = [studies.mean_treat[0], studies.sd_treat[0], studies.n_treat[0]]
    assert found == pytest.approx([np.mean(treated), np.std(treated, ddof=1), 7])


def test_what_was_read_as_estimates_or_two_arms_still_is(tmp_path):
    assert read("xi,ni,yi,vi", BOTH).kind == "effects"
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        read("xi,ni", PAIRS).to_frame().to_excel(book, sheet_name="cohorts", index=False)
        read("ai,n1i,ci,n2i", BOTH).to_frame().to_excel(book, sheet_name="trials", index=False)
    assert [each.kind for each in hm.read_all(tmp_path / "book.xlsx").values()] == ["counts"]
    assert hm.read(tmp_path / "book.xlsx", sheet="cohorts").kind == "proportions"


def test_a_review_s_continuous_outcome_keeps_its_measure():
    row = """<CONT_DATA STUDY_ID="STD-{}" MEAN_1="5" SD_1="{}" TOTAL_1="13"
    MEAN_2="6.5" SD_2="3.8" TOTAL_2="14"/>"""
    review = f"""<COCHRANE_REVIEW><COMPARISON NO="1">
    <DICH_OUTCOME NO="1"><DICH_DATA STUDY_ID="STD-Ahn" EVENTS_1="1" TOTAL_1="9" EVENTS_2="2"
    TOTAL_2="9"/></DICH_OUTCOME><CONT_OUTCOME NO="2" EFFECT_MEASURE="SMD">
    {row.format("Ahn", 4.7)}{row.format("Bell", 0)}</CONT_OUTCOME></COMPARISON></COCHRANE_REVIEW>"""
    assert hm.read(io.StringIO(review)).kind == "counts"
    studies = hm.read(io.StringIO(review), analysis="1.2")
    assert studies.to_frame().to_numpy().tolist() == [["Ahn", 5, 4.7, 13, 6.5, 3.8, 14]]
    assert hm.analyse(studies).measure == "SMD" and "Bell" in " ".join(studies.notes)
