"""Columns get their roles from the parts of their names, or the reader stops."""

import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies.reading.reading_support import (
    BODY,
    CLEAN,
    COUNTS,
    LABELS,
    counts,
    notes,
    read,
    refusal,
    with_non_events,
)

import hetmix as hm
from hetmix.studies.reading import headers

SIZES = """
ai,n1i,ci,n2i | event.e,n.e,event.c,n.c | dead1,tot1,dead0,tot0 | dead1,tot1,dead2,tot2 | r1,n1,r2,n2 | x1,n1,x0,n0
Ee,Ne,Ec,Nc | et,nt,ec,nc | rt,nt,rc,nc | xt,nt,xc,nc | xTi,nTi,xCi,nCi | x1i,n1i,x2i,n2i | te,tn,ce,cn | ei,ni,ec,nc
d1,n1,d0,n0 | y1,n1,y0,n0 | e1,n1,e2,n2 | a,n1,c,n2 | Events 1,Total 1,Events 2,Total 2 | r[1],n[1],r[2],n[2]
events_drug,n_drug,events_placebo,n_placebo | Intervention events,Intervention N,Control events,Control N
trt_deaths,trt_total,ctrl_deaths,ctrl_total | d_treat,N_treat,d_ctrl,N_ctrl | tdeath,ttotal,cdeath,ctotal
Experimental cases,Experimental N,Control cases,Control N | deaths1,pop1,deaths0,pop0 | cases1,tot1,cases0,tot0
aspirin_deaths,aspirin_n,placebo_deaths,placebo_n | x.nrt,n.nrt,x.ctrl,n.ctrl | nevent_t,ntotal_t,nevent_c,ntotal_c
hcq_arm_event,hcq_arm_total,control_arm_event,control_arm_total
eventsTreatment,sizeTreatment,eventsControl,sizeControl
No. of events (treatment),No. of patients (treatment),No. of events (control),No. of patients (control)
total_events_treat,total_treat,total_events_control,total_control | n_events_exp,n_exp,n_events_ctl,n_ctl
exposed_cases,exposed_total,unexposed_cases,unexposed_total | cases_exposed,n_exposed,cases_nonexposed,n_nonexposed
group1_events,group1_n,group2_events,group2_n | events.arm1,n.arm1,events.arm2,n.arm2 | ev.trt,n.trt,ev.ctrl,n.ctrl
Treatment responders,Treatment sample size,Usual care responders,Usual care sample size | tevent,tn,cevent,cn
failures_t,n_t,failures_c,n_c | Treated n,Treated total,Control n,Control total
#events T,#patients T,#events C,#patients C
events_treatment,n_treatment,events_no_treatment,n_no_treatment
Ereignisse Verum,Gesamt Verum,Ereignisse Kontrolle,Gesamt Kontrolle
30-day deaths (active),Number randomised (active),30-day deaths (sham),Number randomised (sham)
Deaths treated,At risk treated,Deaths control,At risk control | no_events_t,no_total_t,no_events_c,no_total_c
"""
NON_EVENTS = """
ai,bi,ci,di | a,b,c,d | tpos,tneg,cpos,cneg | tdeath,tnodeath,cdeath,cnodeath | e_treat,f_treat,e_ctrl,f_ctrl
events_treat,nonevents_treat,events_control,nonevents_control | dead1,alive1,dead0,alive0 | d1,h1,d0,h0
Treatment events,Treatment non-events,Control events,Control non-events | cases1,noncases1,cases2,noncases2
trt_success,trt_failure,ctl_success,ctl_failure | t_yes,t_no,c_yes,c_no | event_t,no_event_t,event_c,no_event_c
Treated with event,Treated without event,Control with event,Control without event | s1,f1,s2,f2
died_trt,survived_trt,died_con,survived_con | responders_drug,nonresponders_drug,responders_pbo,nonresponders_pbo
events1,event-free 1,events2,event-free 2 | Events treated,No events treated,Events control,No events control
stroke_t,no_stroke_t,stroke_c,no_stroke_c | exposed_cases,exposed_controls,unexposed_cases,unexposed_controls
rash_yes_t,rash_no_t,rash_yes_c,rash_no_c
n_with_t,n_without_t,n_with_c,n_without_c | events_t,n_free_t,events_c,n_free_c | n_yes1,n_no1,n_yes0,n_no0
patients_yes_t,patients_no_t,patients_yes_c,patients_no_c
"""
TIMES = """
x1i,t1i,x2i,t2i | event.e,time.e,event.c,time.c | cases1,py1,cases0,py0 | d1,pyears1,d0,pyears0
Treatment events,Treatment person-years,Control events,Control person-years | e_t,pt_t,e_c,pt_c
deaths_trt,total_patient_years_trt,deaths_ctl,total_patient_years_ctl
"""
UNCLEAR = """
e1,t1,e2,t2 | w,x,y,z | events,total,events,total | aspirin_events,aspirin_n,heparin_events,heparin_n
eventsA,nA,eventsB,nB | events_t,n_male_t,events_c,n_male_c | age_t,n_t,age_c,n_c | mean_t,n_t,mean_c,n_c
events_t,other_t,events_c,other_c | no_events_t,n_t,no_events_c,n_c | deaths_t,failures_t,deaths_c,failures_c
events_pct_t,n_t,events_pct_c,n_c | events_t,n_t,events_all,n_all | events_t,n_t,events_c,nonsense_c
event_rate1,n1,event_rate2,n2 | events_t,years_t,events_c,years_c | events_t,no_rash_t,events_c,no_rash_c
events_t,n_lost_t,events_c,n_lost_c | events_t,women_t,events_c,women_c | events_t,x_t,events_c,x_c
e1i,nei,e2i,nci | Surgery events,Surgery N,Drug therapy events,Drug therapy N
e1,ne1,e2,ne2 | ne_t,n_t,ne_c,n_c | deaths_t,no_t,deaths_c,no_c | events_t,n_no_t,events_c,n_no_c
"""


def each(text):
    return [header.strip() for line in text.strip().splitlines() for header in line.split("|")]


def respelled(header):
    return [
        header,
        header.upper(),
        header.lower(),
        header.replace("_", " "),
        header.replace("_", "."),
    ]


@pytest.mark.parametrize("header", each(SIZES))
def test_events_and_sizes(header):
    for spelling in respelled(header):
        studies = read(f"study,{spelling}\n{BODY}")
        assert (studies.kind, counts(studies), list(studies.labels)) == ("counts", COUNTS, LABELS)
    backwards = pd.read_csv(io.StringIO(f"study,{header}\n{BODY}")).iloc[:, ::-1]
    assert counts(hm.read(backwards)) == COUNTS


@pytest.mark.parametrize("header", each(NON_EVENTS))
def test_non_events_are_not_taken_for_totals(header):
    for spelling in respelled(header):
        assert counts(read(with_non_events(spelling))) == COUNTS


@pytest.mark.parametrize("header", each(TIMES))
def test_person_time(header):
    studies = read(f"study,{header}\n{BODY}")
    assert (studies.kind, counts(studies)) == ("person_time", COUNTS)


@pytest.mark.parametrize("header", each(UNCLEAR))
def test_unclear_names_stop_and_name_an_option(header):
    assert "(--" in refusal(f"study,{header}\n{BODY}")


def test_small_n_beside_capital_n_counts_events():
    assert counts(read(f"study,n_treat,N_treat,n_control,N_control\n{BODY}")) == COUNTS


def test_a_share_in_brackets_is_dropped_where_the_header_announces_it():
    text = (
        "study,Treated events n (%),Treated total,Control events n (%),Control total\nA,3 "
        "(20.0),15,5 (31),16\n"
    )
    assert counts(read(text)) == [COUNTS[0]]


def test_the_note_gives_each_role():
    studies = read(f"trial,r1,n1,r2,n2\n{BODY}")
    assert studies.notes == (
        "Read 'trial' as labels, 'r1' as events_treat, 'n1' as n_treat, 'r2' as events_control "
        "and 'n2' as n_control.",
        *studies.cautions,
    )
    assert len(read(CLEAN).notes) == 1


def test_events_non_events_and_totals_must_add_up():
    text = "study,ai,bi,n1i,ci,di,n2i\nA,3,12,15,5,11,16\nB,1,9,10,2,9,12\n"
    assert "Row 2 (B), column 'n2i'" in refusal(text)
    assert counts(read(text, columns={"nonevents_control": ""})) == [[3, 15, 5, 16], [1, 10, 2, 12]]


def test_means_are_not_events_and_an_overall_size_is_not_an_arms():
    assert "(--" in refusal("study,y1,sd1,n1,y2,sd2,n2\nA,3,1,15,5,1,16\n")
    assert counts(read("study,ni,ai,n1i,ci,n2i\nA,31,3,15,5,16\n")) == [COUNTS[0]]


def test_two_outcomes_need_a_choice():
    text = "study,deaths_t,stroke_t,n_t,deaths_c,stroke_c,n_c\nA,1,2,10,3,4,11\n"
    assert "--column events_treat=deaths_t" in refusal(text)
    chosen = read(text, columns={"events_treat": "stroke_t", "events_control": "Stroke C"})
    assert counts(chosen) == [[2, 10, 4, 11]]
    assert list(chosen.covariates) == ["deaths_t", "deaths_c"]


def test_naming_the_events_of_arm_2_as_treated_takes_its_size_along():
    studies = read(
        f"study,x1,n1,x2,n2\n{BODY}", columns={"events_treat": "x2", "events_control": "x1"}
    )
    assert counts(studies)[0] == [5, 16, 3, 15]


def test_a_mapping_settles_any_names():
    roles = {
        "label": "who",
        "events_treat": "w",
        "non-events_treat": "x",
        "events_control": "#4",
        "n_control": "z",
    }
    assert counts(read("who,w,x,y,z\nA,3,12,5,16\n", columns=roles)) == [COUNTS[0]]
    assert "no column 'v'" in refusal(CLEAN, columns={"n_treat": "v"})
    assert "not a role" in refusal(CLEAN, columns={"size": "n_treat"})
    assert "both" in refusal(CLEAN, columns={"events_treat": "n_treat", "n_treat": "n_treat"})


def test_arms_without_a_plain_control_need_a_choice():
    text = f"study,aspirin_events,aspirin_n,heparin_events,heparin_n\n{BODY}"
    assert counts(read(text, control="Heparin")) == COUNTS
    assert counts(read(text, treated="heparin"))[0] == [5, 16, 3, 15]
    three = "study,r1,n1,r2,n2,r3,n3\nA,1,10,2,20,3,30\n"
    assert "more than two" in refusal(three)
    assert "--treated" in refusal(three, control="1")
    assert counts(read(three, control="1", treated="3")) == [[3, 30, 1, 10]]


def test_sizes_and_person_time_need_a_choice():
    text = "study,x1i,n1i,t1i,x2i,n2i,t2i\nA,1,10,25.5,2,11,30\n"
    assert "--exposure" in refusal(text)
    assert counts(read(text, exposure="size")) == [[1, 10, 2, 11]]
    assert counts(read(text, exposure="time")) == [[1, 25.5, 2, 30]]
    assert counts(read(f"study,e1,t1,e2,t2\n{BODY}", exposure="size")) == COUNTS
    assert "no columns hold it" in refusal(CLEAN, exposure="time")


def test_other_columns_do_not_disturb():
    text = "id,author,year,event.e,n.e,event.c,n.c,TE,seTE,n_male_e,age_t,age_c,dose,sex,site,N,control,treatment,note\n1,Ahn,2001,3,15,5,16,-0.4,0.6,7,61,62,5,F,Oslo,31,placebo,aspirin,2\n"
    studies = read(text)
    assert (counts(studies), studies.labels, studies.covariates.shape[1]) == (
        [COUNTS[0]],
        ("Ahn",),
        14,
    )


def test_two_header_rows_and_fractions():
    assert (
        counts(read(f"Trials,,,,\nStudy,Treatment,,Control,\n,Events,Total,Events,Total\n{BODY}"))
        == COUNTS
    )
    assert counts(read(f",Aspirin,,Placebo,\nStudy,n,N,n,N\n{BODY}")) == COUNTS
    by_count = "Study,Deaths,,Patients,,Year\n,Treated,Control,Treated,Control,\nA,3,5,15,16,2001\n"
    assert (counts(read(by_count)), list(read(by_count).covariates)) == ([COUNTS[0]], ["Year"])
    rows = "A,3/15,5 / 16 (31%)\nB,0/20,2 of 12\nC,12/1 200,30/1180\n"
    for header in (
        "Treatment,Control",
        "Aspirin n/N,Placebo n/N",
        "Events/Total (exp),Events/Total (ctrl)",
    ):
        assert counts(read(f"study,{header}\n{rows}")) == COUNTS
    assert counts(read("study,Treated dead/alive,Control dead/alive\nA,3/12,5/11\n")) == [COUNTS[0]]
    assert (
        read(f"study,Treated events/person-years,Control events/person-years\n{rows}").kind
        == "person_time"
    )
    assert "made a date" in refusal(f"study,Treatment,Control\n{rows}D,15-Mar,1/10\n")
    assert "'Treatment' as events_treat/n_treat" in notes(read(f"study,Treatment,Control\n{rows}"))


ARMS = {
    "treat": ["treat", "trt", "exp", "intervention", "active"],
    "control": ["control", "ctrl", "placebo"],
}
WORDS = {
    "events": ["events", "deaths", "cases"],
    "n": ["total", "size", "patients"],
    "nonevents": ["nonevents"],
}


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.data(),
    st.sampled_from(["", "_", ".", " ", "-", ": "]),
    st.sampled_from([str.lower, str.upper, str.title]),
)
def test_parts_are_found_in_any_case_order_and_punctuation(data, joint, case):
    arm, count = data.draw(st.sampled_from(list(ARMS))), data.draw(st.sampled_from(list(WORDS)))
    words = [data.draw(st.sampled_from(ARMS[arm])), data.draw(st.sampled_from(WORDS[count]))]
    parts = headers.parse(joint.join(map(case, data.draw(st.permutations(words)))))
    assert (parts.count, parts.arm, parts.rest) == (count, arm, frozenset())


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=30))
def test_any_further_title_leaves_the_counts_alone_or_stops(title):
    frame = pd.read_csv(io.StringIO(CLEAN))
    frame.insert(1, title, [7, 8, 9], allow_duplicates=True)
    try:
        studies = hm.read(frame)
    except hm.InputError as error:
        assert "\n" not in str(error)
    else:
        assert counts(studies) == COUNTS
