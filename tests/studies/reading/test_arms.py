"""Names in the file say which arm is treated, or else there is a caution or a question."""

import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies.reading.reading_support import (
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

FORWARD = "{study},{a},{n},{c},{m}"
SWAPPED = [[c, m, a, n] for a, n, c, m in USUAL]
PLAIN = [
    ("Drug plus standard care", "Standard care"),
    ("Intensive glucose control", "Routine care"),
    ("No-touch", "Conventional"),
    ("Steroid", "No steroid"),
    ("Mask", "No treatment"),
    ("Supportive therapy", "No treatment"),
    ("Treated", "Not treated"),
    ("Acupuncture", "Sham acupuncture"),
    ("Vitamin C", "Placebo"),
    ("Weight loss", "Treatment as usual"),
    ("PCI", "Waiting list control"),
    ("Clopidogrel + aspirin", "Placebo + aspirin"),
]
UNCLEAR = [
    ("Tight control", "Diet"),
    ("No-touch", "Open"),
    ("Rate control", "Rhythm control"),
    ("Standard care plus drug", "Heparin"),
    ("Vitamin C", "Zinc"),
]


def layouts(treated, control):
    """The trials with the control first: side by side, in two header rows, and a row an arm."""
    backward = "{study},{c},{m},{a},{n}"
    return [
        table(f"Study,{control} events,{control} total,{treated} events,{treated} total", backward),
        table(f"Study,{control},,{treated},\n,Deaths,N,Deaths,N", backward),
        table(
            "Study,Arm,Events,N",
            f"{{study}},{control},{{c}},{{m}}",
            f"{{study}},{treated},{{a}},{{n}}",
        ),
    ]


@pytest.mark.parametrize("arms", PLAIN)
def test_a_whole_name_marks_the_control(arms):
    for text in layouts(*arms):
        assert counts(read(text)) == USUAL


@pytest.mark.parametrize("arms", UNCLEAR)
def test_a_word_within_a_name_does_not(arms):
    for text in layouts(*arms):
        assert "--control" in refusal(text)
        studies = read(text, control=arms[1])
        assert (counts(studies), studies.arm_names, studies.cautions) == (USUAL, arms, ())


@pytest.mark.parametrize(
    "header", ["r1,n1,r2,n2", "x1,n1,x0,n0", "ai,n1i,ci,n2i", "Events,Total,Events,Total"]
)
def test_a_convention_is_a_caution_that_swapping_answers(header):
    text = table(f"study,{header}", FORWARD)
    assert counts(read(text)) == USUAL and "--swap-arms" in cautions(read(text))
    swapped = read(text, swap_arms=True)
    assert (counts(swapped), swapped.cautions) == (SWAPPED, ()) and "swapped" in notes(swapped)


def test_named_arms_need_no_caution():
    assert (
        read(table("study,events_treat,n_treat,events_control,n_control", FORWARD)).cautions == ()
    )
    assert read(table("study,r1,n1,r2,n2", FORWARD), control="2").cautions == ()


def test_swapping_reaches_names_covariates_estimates_and_every_analysis():
    text = table("study,arm,age,events,n", "{study},Drug,60,{a},{n}", "{study},Placebo,70,{c},{m}")
    studies = hm.read_all(io.StringIO(text), swap_arms=True)["1"]
    assert (counts(studies), studies.arm_names) == (SWAPPED, ("Placebo", "Drug"))
    assert studies.covariates["age_treat"].tolist() == [70] * 4
    assert read("study,yi,vi\nA,-0.5,0.1\n", swap_arms=True).estimate.tolist() == [0.5]
    assert "True or False" in refusal(text, swap_arms="no")


NAMED = [
    "study,treat1,event1,n1,treat2,event2,n2",
    "study,T.1,R.1,N.1,T.2,R.2,N.2",
    "study,trtA,eventsA,nA,trtB,eventsB,nB",
    "study,regimen_1,ai,n1i,regimen_2,ci,n2i",
    "study,first,r1,n1,second,r2,n2",
    "Study,Treatment,Events,Total,Treatment,Events,Total",
]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(NAMED),
    st.sampled_from(PLAIN[:3]),
    st.lists(st.booleans(), min_size=4, max_size=4),
)
def test_each_row_is_turned_by_its_names(header, arms, turned):
    rows = []
    for (study, (a, n, c, m)), turn in zip(TRIALS.items(), turned, strict=True):
        sides = [f"{arms[0]},{a},{n}", f"{arms[1]},{c},{m}"]
        rows.append(",".join([study, *(reversed(sides) if turn else sides)]))
    text = "\n".join([header, *rows])
    for studies in (read(text), hm.read(pd.read_csv(io.StringIO(text)))):
        assert (counts(studies), studies.arm_names, studies.cautions) == (USUAL, arms, ())


def test_two_active_treatments_in_either_order_need_a_control():
    text = f"{NAMED[0]}\nAlder,Aspirin,3,50,Heparin,9,52\n"
    assert "--swap-arms" in cautions(read(text))
    text += "Birch,Heparin,11,79,Aspirin,5,80\n"
    assert "either order" in refusal(text)
    assert counts(read(text, control="heparin")) == USUAL[:2]


def test_a_fault_in_a_turned_row_names_its_own_column():
    text = f"{NAMED[0]}\nAlder,Drug,3,50,Placebo,9,52\nBirch,Placebo,-1,79,Drug,5,80\n"
    assert refusal(text).startswith("Row 2 (Birch), column 'event1'")


def test_different_pairs_are_not_pooled_unasked():
    text = table(NAMED[0], "{study},A,{a},{n},Placebo,{c},{m}", "{study},Placebo,{c},{m},B,{x},{n}")
    assert "different pairs" in refusal(text)
    assert "--treated A" in refusal(text, control="Placebo")
    one = read(text, treated="A")
    assert counts(one) == USUAL and "4 rows of other treatments" in notes(one)
    assert "shared" in cautions(read(text, treated="A,B"))
    assert "No row compares" in refusal(text, treated="A", control="B")
    assert read(text, columns={"arm": "", "analysis": ""}).k == 8


def test_estimates_of_different_pairs_or_orders_need_a_choice():
    text = "study,TE,seTE,treat1,treat2\nA,-0.5,0.2,Drug,Placebo\nB,0.4,0.2,Placebo,Drug\n"
    assert "--control Placebo" in refusal(text)
    assert read(text, control="Placebo").estimate.tolist() == [-0.5, -0.4]
    assert "different pairs" in refusal(text + "C,0.1,0.2,Drug,Other\n")


def test_names_beside_a_header_that_gives_the_roles():
    header = "study,Intervention,Comparator,events_t,n_t,events_c,n_c"
    assert read(table(header, "{study},Drug,Placebo,{a},{n},{c},{m}")).arm_names == (
        "Drug",
        "Placebo",
    )
    assert "different pairs" in cautions(
        read(table(header, "{study},Drug {year},Placebo,{a},{n},{c},{m}"))
    )
    contrary = table(header, "{study},Placebo,Drug,{c},{m},{a},{n}")
    assert "--control Placebo" in refusal(contrary)
    assert counts(read(contrary, control="Placebo")) == USUAL


def test_names_above_numbered_columns_beat_the_numbers():
    assert (
        counts(read(table("Study,Placebo,,Drug,\n,r1,n1,r2,n2", "{study},{c},{m},{a},{n}")))
        == USUAL
    )


@pytest.mark.parametrize(
    "header",
    [
        "Essai,Nombre d'événements traitement,Nombre de patients traitement,Nombre d'événements "
        "témoin,Nombre de patients témoin",
        "Auteur,Décès groupe traité,Effectif groupe traité,Décès groupe contrôle,Effectif groupe "
        "contrôle",
        "Studio,Eventi trattamento,Totale trattamento,Eventi controllo,Totale controllo",
        "Studio,Decessi gruppo sperimentale,Pazienti gruppo sperimentale,Decessi gruppo di "
        "controllo,Pazienti gruppo di controllo",
        "Studie,Gebeurtenissen interventie,Totaal interventie,Gebeurtenissen controle,Totaal "
        "controle",
        "Onderzoek,Aantal overleden behandelgroep,Aantal patiënten behandelgroep,Aantal "
        "overleden controlegroep,Aantal patiënten controlegroep",
        "study,eventi,totale,eventc,totalc",
    ],
)
def test_headers_in_other_languages(header):
    studies = read(table(header, FORWARD))
    assert (counts(studies), list(studies.labels), studies.cautions) == (USUAL, list(TRIALS), ())
