"""Evidence on arms and repeats that stands in unusual places, and layouts of R's data sets."""

import io

import pandas as pd
import pyreadstat
import pytest
from studies.reading.reading_support import (
    CASES,
    TRIALS,
    USUAL,
    cautions,
    counts,
    read,
    refusal,
    table,
)

import hetmix as hm
from hetmix.studies.saved import studies_from, studies_record

COUNTS = "events_t,n_t,events_c,n_c"
FORWARD = "{study},{a},{n},{c},{m}"


def by_arm(treated, control, title="arm"):
    return table(
        f"study,{title},events,n",
        f"{{study}},{control},{{c}},{{m}}",
        f"{{study}},{treated},{{a}},{{n}}",
    )


@pytest.mark.parametrize("name", ["Control-IQ", "Control IQ", "Standard-bearer"])
def test_a_compound_that_begins_like_a_control_is_none(name):
    assert "--control" in refusal(by_arm(name, "Pump"))
    assert counts(read(by_arm(name, "Usual care"))) == USUAL


@pytest.mark.parametrize(
    "arms",
    [
        ("High-dose", "Standard-dose"),
        ("Invasive", "Non-invasive"),
        ("CBT", "no_contact"),
        ("Saline", "No irrigation"),
    ],
)
def test_a_control_by_habit_has_a_caution(arms):
    rows = (f"{{study}},{arms[0]},{{a}},{{n}}", f"{{study}},{arms[1]},{{c}},{{m}}")
    studies = read(table("study,arm,events,n", *rows))
    assert counts(studies) == USUAL and "--swap-arms" in cautions(studies)


@pytest.mark.parametrize(
    "flags", [("no", "yes", "placebo"), ("0", "1", "control"), ("TRUE", "FALSE", "treated")]
)
def test_a_flag_marks_the_arm_of_its_title(flags):
    studies = read(by_arm(*flags), columns={"arm": flags[2]})
    assert (counts(studies), studies.cautions) == (USUAL, ())


@pytest.mark.parametrize("titles", ["A,B", "drug_a,drug_b", "first,second"])
def test_lettered_names_beat_numbered_counts(titles):
    studies = read(table(f"study,{titles},r1,n1,r2,n2", "{study},Placebo,Drug,{c},{m},{a},{n}"))
    assert (counts(studies), studies.cautions) == (USUAL, ())


def test_names_that_change_places_need_no_known_title():
    text = "study,left,right,r1,n1,r2,n2\nA,Drug,Placebo,3,50,9,52\nB,Placebo,Drug,11,79,5,80\n"
    assert counts(read(text)) == USUAL[:2]


def test_variable_labels_beat_numbered_counts(tmp_path):
    frame = pd.read_csv(io.StringIO(table("study,r1,n1,r2,n2", "{study},{c},{m},{a},{n}")))
    labels = ["Trial", "Placebo deaths", "Placebo total", "Drug deaths", "Drug total"]
    captions = dict(zip(frame, labels, strict=True))
    frame.to_stata(tmp_path / "trials.dta", write_index=False, variable_labels=captions)
    pyreadstat.write_sav(frame, tmp_path / "trials.sav", column_labels=captions)
    for path in tmp_path.iterdir():
        studies = hm.read(path)
        assert (counts(studies), studies.cautions) == (USUAL, ())
        assert (studies.arm_names, studies.labels) == (("Drug", "Placebo"), tuple(TRIALS))


@pytest.mark.parametrize(
    "header",
    [
        "IG events,IG n,CG events,CG n",
        "casesEG,totalEG,casesCG,totalCG",
        "rI,nTotalI,rC,nTotalC",
        "dExposed,popExposed,dNonExposed,popNonExposed",
        "xActiveTreatment,nActiveTreatment,xStandardTreatment,nStandardTreatment",
    ],
)
def test_initials_and_words_run_together(header):
    studies = read(table(f"study,{header}", FORWARD))
    assert (counts(studies), studies.cautions) == (USUAL, ())


def test_pairs_with_neither_side_in_common_need_a_choice():
    text = (
        f"study,Intervention,Comparator,{COUNTS}\n"
        "A,Aspirin,Placebo,3,50,9,52\nB,Warfarin,Heparin,5,80,11,79\n"
    )
    assert "different pairs" in refusal(text)
    assert counts(read(text, treated="Warfarin", control="Heparin")) == USUAL[1:2]
    assert counts(read(text, columns={"arm": ""})) == USUAL[:2]


def test_one_drug_against_several_comparators_in_two_outcomes():
    text = (
        "study,treatment,control,treat.total,treat.infarction,treat.death,"
        "cont.total,cont.infarction,cont.death\n"
        "A,Rosiglitazone,Placebo,50,3,1,52,9,0\n"
        "B,Rosiglitazone and metformin,Metformin,80,5,0,79,11,1\n"
    )
    assert "'infarction' and 'death'" in refusal(text)
    studies = read(text, analysis="infarction")
    assert counts(studies) == USUAL[:2] and "different pairs" in cautions(studies)


def many_trials(prefix):
    return "".join(f"Trial {at},{prefix},{at},{50 + at},{at + 3},{52 + at}\n" for at in range(12))


def test_even_one_separated_repeat_needs_a_choice():
    text = f"study,form,{COUNTS}\n{many_trials('gum')}Trial 3,patch,2,54,6,55\n"
    assert "--analysis gum" in refusal(text)
    pooled = read(text, columns={"analysis": ""})
    assert pooled.k == 13 and "shared" in cautions(pooled)


def test_a_second_separating_column_can_be_pooled_within_the_first():
    rows = many_trials("Death,low") + "Trial 3,Death,high,2,54,6,55\n" + many_trials("Rash,low")
    text = f"study,outcome,dose,{COUNTS}\n{rows}"
    assert "--column analysis=outcome" in refusal(text, analysis="Death")
    assert read(text, analysis="Death", columns={"analysis": "outcome"}).k == 13


def test_row_numbers_do_not_make_follow_ups_into_namesakes():
    rows = "1,A,6,3,50,9,52\n2,A,12,5,48,11,49\n3,B,6,2,99,6,98\n4,C,6,7,60,9,61\n5,D,6,1,30,2,31\n"
    assert "'months'" in refusal(f"id,study,months,{COUNTS}\n{rows}")


def test_a_year_of_follow_up_does_not_start_a_new_study():
    text = table(f"study,year,{COUNTS}", "{study},1,{a},{n},{c},{m}", ",5,{x},{n},{y},{m}")
    assert "2 analyses" in refusal(text)
    assert counts(read(text, analysis="1")) == USUAL


def test_studies_remember_that_they_are_a_reviews():
    studies = hm.read(CASES / "do_not_pool.rm5")
    record = studies_record(studies.subset([0, 1]))
    assert studies_from(record).from_review
    del record["from_review"]
    assert not studies_from(record).from_review
    assert not read(table(f"study,{COUNTS},subgroup", FORWARD + ",adults")).from_review


def test_a_name_and_an_order_that_disagree_need_a_choice():
    header = "Study,No scalpel events,No scalpel total,Incision events,Incision total"
    assert "--control" in refusal(table(header, FORWARD))


@pytest.mark.parametrize("header", ["dead_t,n_t,alive_c,n_c", "success_t,n_t,failure_c,n_c"])
def test_an_outcome_is_not_set_against_its_opposite(header):
    assert "same outcome" in refusal(table(f"study,{header}", FORWARD))


@pytest.mark.parametrize(
    ("title", "again"), [("site", "{study}"), ("age", "{study}"), ("what", '""""'), ("what", "-")]
)
def test_the_same_participants_again_need_a_choice(title, again):
    rows = ("{study},2,{a},{n},{c},{m}", again + ",5,{x},{n},{y},{m}")
    text = table(f"study,{title},{COUNTS}", *rows)
    assert "2 analyses" in refusal(text)
    assert counts(read(text, analysis="2")) == USUAL


def test_a_label_in_capitals_is_the_same_study():
    assert "2 analyses" in refusal(f"study,what,{COUNTS}\nAhn,pain,3,50,9,52\nAHN,rash,1,50,2,52\n")


def test_outcomes_in_a_column_of_subgroups_need_a_choice():
    rows = ("{study},Death,{a},{n},{c},{m}", "{study},Rash,{x},{n},{y},{m}")
    text = table(f"study,subgroup,{COUNTS}", *rows)
    assert "--subgroup Death" in refusal(text)
    assert counts(read(text, subgroup="Death")) == USUAL
    assert read(text, columns={"subgroup": ""}).k == 8


def test_outcomes_within_the_labels_have_a_caution():
    rows = ("{study} (death),{a},{n},{c},{m}", "{study} (rash),{x},{n},{y},{m}")
    assert "same participants" in cautions(read(table(f"study,{COUNTS}", *rows)))


def test_a_second_treated_arm_is_not_passed_over():
    text = table(f"study,{COUNTS},events_t2,n_t2", FORWARD + ",{x},{n}")
    assert "more than two" in refusal(text)
    assert counts(read(text, treated="treat")) == USUAL
