"""Titles that look like a control's, or like one outcome's, and are not."""

import pytest
from studies.reading.reading_support import USUAL, counts, read, refusal, table

ROW = "{study},{a},{n},{c},{m}"
MEANS = "{study},{a}.5,2.5,{n},{c}.5,3.5,{m}"


def both_layouts(first, second):
    yield table(f"study,{first} events,{first} total,{second} events,{second} total", ROW)
    yield table(
        "study,arm,events,n", f"{{study}},{first},{{a}},{{n}}", f"{{study}},{second},{{c}},{{m}}"
    )


@pytest.mark.parametrize(
    ("treated", "control"),
    [
        ("PLA stent", "Metal stent"),
        ("PCB stent", "Drug-eluting stent"),
        ("PBO nets", "Pyrethroid nets"),
        ("Plain balloon", "Cutting balloon"),
    ],
)
def test_an_abbreviation_before_a_noun_is_no_placebo(treated, control):
    for content in both_layouts(treated, control):
        assert "unclear which is the control" in refusal(content)
        assert counts(read(content, control=control)) == USUAL


@pytest.mark.parametrize("control", ["PLA", "PLA group", "PBO tablets"])
def test_the_abbreviation_is_otherwise_a_placebo(control):
    for content in both_layouts("Aspirin", control):
        assert counts(read(content)) == USUAL


@pytest.mark.parametrize(
    "header",
    [
        "events_6m_t,n_6m_t,events_12m_c,n_12m_c",
        "events_6m_t,n_t,events_6w_c,n_c",
        "deaths_30d_t,n_30d_t,deaths_1y_c,n_1y_c",
        "events_week6_t,n_week6_t,events_week12_c,n_week12_c",
        "events_1y,n_1y,events_2y,n_2y",
    ],
)
def test_events_at_different_times_are_read_only_if_both_are_named(header):
    content = table(f"study,{header}", ROW)
    assert "different times" in refusal(content)
    treat, _, control, _ = header.split(",")
    named = {"events_treat": treat, "events_control": control}
    assert counts(read(content, columns=named)) == USUAL


@pytest.mark.parametrize(
    "header",
    [
        "deaths_30d_t,n_30d_t,deaths_30d_c,n_30d_c",
        "mace_30d_t,n_t,mace_30d_c,n_c",
        "events_12m_t,n_12m_t,events_1y_c,n_1y_c",
        "d1,n1,d2,n2",
        "drug_mace_events,drug_mace_n,pla_mace_events,pla_mace_n",
    ],
)
def test_one_time_is_one_outcome(header):
    assert counts(read(table(f"study,{header}", ROW))) == USUAL


def test_arms_may_be_named_by_their_duration():
    header = "study,3 months events,3 months total,6 months events,6 months total"
    assert counts(read(table(header, ROW), control="6")) == USUAL


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("mean_6m_t,sd_6m_t,n_6m_t,mean_12m_c,sd_12m_c,n_12m_c", "different times"),
        ("mean_6m_t,sd_12m_t,n_t,mean_6m_c,sd_12m_c,n_c", "different times"),
        ("mean_change_t,sd_baseline_t,n_t,mean_change_c,sd_baseline_c,n_c", "different outcomes"),
        ("mean_t,se_t,n_t,mean_c,se_c,n_c", "square root of its size"),
    ],
)
def test_means_need_their_own_sds(header, words):
    assert words in refusal(table(f"study,{header}", MEANS))


def test_the_m_of_six_months_is_no_mean():
    studies = read(table("study,mean_6m_t,sd_6m_t,n_6m_t,mean_6m_c,sd_6m_c,n_6m_c", MEANS))
    assert studies.to_frame().iloc[0, 1:].tolist() == [3.5, 2.5, 50, 9.5, 3.5, 52]


@pytest.mark.parametrize("above", ["A note\n", "site,3,4\n"])
@pytest.mark.parametrize("header", ["study,xi,ni", "county,observed,expected"])
def test_a_header_below_the_limit_names_it(above, header):
    message = refusal(above * 120 + table(header, "{study},{a},{n}"))
    assert "first 100 rows" in message
    assert "delete the rows above it" in message
