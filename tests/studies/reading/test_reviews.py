"""RevMan's formats, on a small invented review."""

import io
import math
import zipfile

import pytest
from studies.reading.reading_support import cautions, counts, notes, read, refusal

from hetmix.studies import list_analyses, read_all
from hetmix.studies.overview import reviews_measure

DEATH = [[3, 15, 5, 16], [1, 20, 2, 12], [4, 18, 6, 19]]


def dich(study, a, n, c, m):
    return f'<DICH_DATA STUDY_ID="STD-{study}" EVENTS_1="{a}" TOTAL_1="{n}" EVENTS_2="{c}" TOTAL_2="{m}"/>'


XML = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<COCHRANE_REVIEW><STUDY ID="STD-a" NAME="Ahn" YEAR="2001"/><STUDY ID="STD-b" NAME="Béla" YEAR="2004"/>
<ANALYSES_AND_DATA><COMPARISON NO="1"><NAME>Drug against placebo</NAME>
<DICH_OUTCOME NO="1" SWAP_EVENTS="NO" TOTALS="SUB" EVENTS_1="8"><NAME>Death</NAME>
<DICH_SUBGROUP NO="1"><NAME>Adults</NAME>{dich("a", *DEATH[0])}{dich("b", *DEATH[1])}</DICH_SUBGROUP>
<DICH_SUBGROUP NO="2"><NAME>Children</NAME>{dich("a", *DEATH[2])}</DICH_SUBGROUP></DICH_OUTCOME>
<DICH_OUTCOME NO="2" SWAP_EVENTS="YES"><NAME>Cure</NAME>{dich("a", *DEATH[0])}</DICH_OUTCOME>
<CONT_OUTCOME NO="3"><NAME>Pain</NAME><CONT_DATA STUDY_ID="STD-a" TOTAL_1="15" TOTAL_2="16"
MEAN_1="4" SD_1="1.5" MEAN_2="5" SD_2="1.2"/></CONT_OUTCOME>
<IV_OUTCOME NO="4"><NAME>Falls</NAME><EFFECT_MEASURE>Rate Ratio</EFFECT_MEASURE>
<IV_DATA STUDY_ID="STD-a" ESTIMATE="0.693147" EFFECT_SIZE="2.0" SE="0.5"/></IV_OUTCOME>
</COMPARISON></ANALYSES_AND_DATA></COCHRANE_REVIEW>""".encode("latin-1")

FIVE = """Comparison Number,Outcome Number,Subgroup Number,Name,Data Type,Effect Measure,Swap event and non-event,\
Events 1,Mean 1,SD 1,Total 1,Events 2,Mean 2,SD 2,Total 2,Effect Estimate,SE,Year of study
1,0,0,Drug against placebo,,,,,,,,,,,,,,
1,1,0,Death,DIC,RR,No,8,,,53,13,,,47,0.6,,
1,1,1,Adults,DIC,RR,No,4,,,35,7,,,28,0.5,,
1,1,1,Ahn,,,,3,0,0,15,5,0,0,16,0.64,0.6,2001
1,1,1,Béla,,,,1,0,0,20,2,0,0,12,0.3,1.2,2004
1,1,2,Children,DIC,RR,No,4,,,18,6,,,19,0.7,,
1,1,2,Ahn,,,,4,0,0,18,6,0,0,19,0.703704,0.6,2001
1,2,0,Cure,DIC,RR,Yes,3,,,15,5,,,16,1.163636,,
1,2,0,Ahn,,,,3,0,0,15,5,0,0,16,1.163636,0.2,2001
1,3,0,Pain,CON,MD,,0,,,15,0,,,16,-1,,
1,3,0,Ahn,,,,0,4,1.5,15,0,5,1.2,16,-1,0.5,2001
1,4,0,Falls,IV,Rate Ratio,,0,,,0,0,,,0,2,,
1,4,0,Ahn,,,,0,0,0,0,0,0,0,0,2,0.5,2001
"""
ROWS = """\ufeffAnalysis group,Analysis number,Analysis name,Subgroup,Applicability,Study,Study year,GIV Mean,GIV SE,\
Experimental mean,Experimental SD,Experimental cases,Experimental N,Control mean,Control SD,Control cases,Control N,Mean
1,1,Death,Adults,SUBGROUP_AND_OVERALL,Ahn,2001,0,0,0,0,3,15,0,0,5,16,0.64
1,1,Death,Adults,SUBGROUP_AND_OVERALL,Béla,2004,0,0,0,0,1,20,0,0,2,12,0.3
1,1,Death,Children,SUBGROUP_AND_OVERALL,Ahn,2001,0,0,0,0,4,18,0,0,6,19,0.703704
1,2,Cure,,SUBGROUP_AND_OVERALL,Ahn,2001,0,0,0,0,3,15,0,0,5,16,1.163636
1,3,Pain,,SUBGROUP_AND_OVERALL,Ahn,2001,0,0,4,1.5,0,15,5,1.2,0,16,-1
1,4,Falls,,SUBGROUP_AND_OVERALL,Ahn,2001,0.693147,0.5,0,0,0,0,0,0,0,0,2
"""
SETTINGS = """Analysis group,Analysis number,Analysis name,Data type,Effect measure,Swap event and non-event,\
Experimental cases,Experimental N,Control cases,Control N
1,1,Death,Dichotomous,Risk Ratio,false,8,53,13,47
1,2,Cure,Dichotomous,Risk Ratio,true,3,15,5,16
1,3,Pain,Continuous,Mean Difference,false,,15,,16
1,4,Falls,Contrast level,Rate Ratio,false,,,,
"""


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def without(text, *positions):
    rows = (line.split(",") for line in text.splitlines())
    return "\n".join(
        ",".join(cell for at, cell in enumerate(row) if at not in positions) for row in rows
    )


PACKAGE = zipped(
    {
        "x-analysis-data/x-data-rows.csv": without(ROWS, 17),
        "x-analysis-data/x-overall-estimates-and-settings.csv": SETTINGS,
        "x-study-data/x-study-information.csv": "Study,Year\nAhn,2001\n",
    }
)
REVIEWS = {
    "xml": XML,
    "xml saved as utf-16": XML.decode("latin-1").encode("utf-16"),
    "csv": FIVE.encode(),
    "csv without settings": without(FIVE, 4, 6).encode("cp1252"),
    "csv with semicolons": FIVE.replace(",", ";").replace(".", ",").encode(),
    "data rows": ROWS.encode(),
    "zip": PACKAGE,
    "zip in a zip": zipped({"x-files/x-data.zip": PACKAGE, "x-files/figure.png": b"\x89PNG"}),
}
each_format = pytest.mark.parametrize("review", REVIEWS.values(), ids=REVIEWS)


@each_format
def test_several_binary_analyses_are_listed(review):
    message = refusal(review)
    assert "1.1 ('Death') and 1.2 ('Cure')" in message and "--analysis" in message
    assert list_analyses(io.BytesIO(review))["data"].tolist() == [
        "counts",
        "counts",
        "continuous",
        "estimates",
    ]


@each_format
def test_subgroups_are_kept_and_a_repeated_study_is_named(review):
    studies = read(review, analysis="1.1")
    assert (counts(studies), studies.labels) == (DEATH, ("Ahn", "Béla", "Ahn"))
    assert studies.covariates.to_dict("list") == {
        "subgroup": ["Adults", "Adults", "Children"],
        "year": [2001, 2004, 2001],
    }
    assert "'Ahn' appears in more than one subgroup" in notes(studies)
    assert counts(read(review, analysis="death", subgroup="Children")) == DEATH[2:]


@each_format
def test_every_analysis(review):
    everything = read_all(io.BytesIO(review))
    assert everything.titles == {"1.1": "Death", "1.2": "Cure", "1.3": "Pain", "1.4": "Falls"}
    assert counts(everything["1.2"]) == [[12, 15, 11, 16]] and "swap" in notes(everything["1.2"])
    assert everything["1.3"].to_frame().iloc[0].tolist()[1:7] == [4, 1.5, 15, 5, 1.2, 16]
    assert (everything["1.4"].estimate[0], everything["1.4"].variance[0]) == pytest.approx(
        (math.log(2), 0.25)
    )


def test_the_only_binary_analysis_is_taken():
    studies = read("\n".join(line for line in FIVE.splitlines() if not line.startswith("1,2,")))
    assert counts(studies) == DEATH and "only analysis of counts" in notes(studies)


def test_rows_meant_only_for_subgroups_are_not_added_to_the_overall_row():
    rows = ROWS.replace("SUBGROUP_AND_OVERALL,Ahn", "SUBGROUP_ONLY,Ahn")
    rows += "1,1,Death,,OVERALL_ONLY,Ahn,2001,0,0,0,0,7,33,0,0,11,35,0.674931\n"
    studies = read(rows, analysis="1.1")
    assert counts(studies) == [DEATH[1], [7, 33, 11, 35]] and "only within a subgroup" in notes(
        studies
    )
    assert counts(read(rows, analysis="1.1", subgroup="Adults")) == DEATH[:2]


def test_a_fault_names_its_analysis_and_line():
    message = refusal(FIVE.replace("Béla,,,,1,", "Béla,,,,21,"), analysis="1.1")
    assert message.startswith("Analysis 1.1: Row 2 (Béla, line 6), column 'Events 1'")


def test_pooled_results_are_not_studies():
    assert "pooled results" in refusal(SETTINGS)
    assert "export it again" in refusal(without(FIVE, 0))


def test_entities_are_not_expanded():
    assert "entities" in refusal(
        b'<?xml version="1.0"?><!DOCTYPE r [<!ENTITY a "x">]><COCHRANE_REVIEW>&a;</COCHRANE_REVIEW>'
    )
    assert "well-formed" in refusal(XML[:300])


def with_outcome(outcome):
    return f'<?xml version="1.0"?><COCHRANE_REVIEW><COMPARISON NO="1">{outcome}</COMPARISON></COCHRANE_REVIEW>'


def binary(settings="", inner=""):
    return with_outcome(
        "<DICH_OUTCOME "
        f"{settings}>{inner}{dich('a', *DEATH[0])}{dich('b', 0, 9, 0, 9)}</DICH_OUTCOME>"
    )


@pytest.mark.parametrize(
    ("settings", "named", "fitted"),
    [
        ('EFFECT_MEASURE="RR"', "RR", "RR"),
        ('EFFECT_MEASURE="OR" METHOD="MH"', "OR", "OR"),
        ('EFFECT_MEASURE="PETO_OR"', "Peto OR", "OR"),
        ('EFFECT_MEASURE="RD"', "RD", None),
        ("", None, None),
    ],
)
def test_the_reviews_measure(settings, named, fitted):
    studies = read(binary(settings), measure="review")
    assert (studies.review_measure, reviews_measure(studies), studies.k) == (named, fitted, 2)
    assert ("does not say which measure" in cautions(studies)) == (named is None)


@each_format
def test_title_and_measure_come_from_every_format(review):
    studies = read(review, analysis="1.1")
    assert studies.title == "Death"
    assert studies.review_measure == (None if b"COCHRANE" in review.replace(b"\0", b"") else "RR")


def test_what_the_authors_did_not_pool():
    assert read(binary('TOTALS="YES"')).cautions == ()
    assert "did not pool" in cautions(read(binary('TOTALS="NO"')))
    assert "only within them" in cautions(read(XML, analysis="1.1"))
    assert read(XML, analysis="1.1", subgroup="Adults").cautions == ()
    settings = SETTINGS.replace("Analysis name", "Analysis name,Overall estimates").replace(
        "Death", "Death,false"
    )
    package = zipped(
        {"x-data-rows.csv": ROWS, "x-settings.csv": "\n".join(settings.splitlines()[:2])}
    )
    assert "did not pool" in cautions(read(package, analysis="1.1"))


def test_a_review_that_puts_the_control_first():
    text = binary(inner="<GROUP_LABEL_1>Placebo</GROUP_LABEL_1><GROUP_LABEL_2>Drug</GROUP_LABEL_2>")
    assert "--swap-arms" in cautions(read(text))
    studies = read(text, swap_arms=True)
    assert (counts(studies)[0], studies.arm_names, studies.cautions) == (
        [5, 16, 3, 15],
        ("Drug", "Placebo"),
        (),
    )


def test_observed_minus_expected():
    rows = '<IPD_DATA STUDY_ID="a" O_E="-3" VAR="12" EVENTS_1="0" TOTAL_1="9"/><IPD_DATA STUDY_ID="b" O_E="0" VAR="0"/>'
    text = with_outcome(
        f"<IPD_OUTCOME><EFFECT_MEASURE>Hazard Ratio</EFFECT_MEASURE>{rows}</IPD_OUTCOME>"
    )
    studies = read(text)
    assert (studies.estimate.tolist(), studies.variance.tolist()) == ([-0.25], [1 / 12])
    assert studies.review_measure == "HR" and "not estimable: b" in notes(studies)
    assert "hazard ratio" in refusal(text, measure="OR")
    assert read(text.replace("Hazard", "Peto Odds")).measure == "OR"


def test_petos_own_o_minus_e_leaves_the_counts_in_use():
    header = (
        "Analysis group,Analysis number,Study,Experimental cases,Experimental N,Control "
        "cases,Control N,O-E,Variance"
    )
    assert counts(read(f"{header}\n1,1,Ahn,3,15,5,16,-0.870968,1.531738\n")) == DEATH[:1]
    assert "column 'O-E'" in refusal(f"{header}\n1,1,Ahn,3,15,5,16,(4.1),12\n")


@pytest.mark.parametrize("title", ["Death & stroke", "Age < 65", "A&nbsp;B"])
def test_slips_in_the_xml_are_read_as_typed(title):
    studies = read(binary(inner=f"<NAME>{title}</NAME>") + "\n\x00")
    assert studies.title == title and "not well-formed" in notes(studies)


def test_mending_expands_no_entity():
    text = binary(inner="<NAME>&a; & b</NAME>").replace("?>", '?><!DOCTYPE r [<!ENTITY a "é">]>')
    assert "entities" in refusal(text.encode("latin-1"))
