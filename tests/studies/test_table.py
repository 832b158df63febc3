"""The table of studies and its checks."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hetmix as hm

GOOD = {
    "events_treat": [1, 2],
    "n_treat": [10, 20],
    "events_control": [3, 4],
    "n_control": [30, 40],
}


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("events_treat", -1, "negative"),
        ("events_control", 2.5, "whole number"),
        ("n_treat", None, "missing"),
        ("n_control", np.nan, "missing"),
        ("n_control", pd.NA, "missing"),
        ("n_control", np.inf, "not finite"),
        ("events_treat", "many", "not a number"),
        ("events_treat", 21, "exceed"),
    ],
)
def test_a_bad_count_names_its_row_and_column(column, value, fault):
    with pytest.raises(hm.InputError, match=rf"Row 2 \(B\), column '{column}'.*{fault}"):
        hm.Studies.from_counts(**{**GOOD, column: [GOOD[column][0], value]}, labels=["A", "B"])


def test_empty_and_ragged_tables_are_refused():
    with pytest.raises(hm.InputError, match="empty"):
        hm.Studies.from_counts([], [], [], [])
    with pytest.raises(hm.InputError, match="n_treat has 1"):
        hm.Studies.from_counts(**{**GOOD, "n_treat": [10]})
    with pytest.raises(hm.InputError, match="dose has 3"):
        hm.Studies.from_counts(**GOOD, covariates={"dose": [1, 2, 3]})


def test_a_variance_must_be_positive_and_events_need_time():
    with pytest.raises(hm.InputError, match="Row 2, column 'variance'"):
        hm.Studies.from_effects([0.1, 0.2], [0.3, 0])
    with pytest.raises(hm.InputError, match="Row 1, column 'events_treat'"):
        hm.Studies.from_person_time([1], [0], [1], [2.5])


def test_a_study_with_an_empty_arm_is_left_out_with_a_note():
    studies = hm.Studies.from_counts([1, 0], [9, 0], [2, 3], [9, 9], ["A", "B"], {"dose": [5, 6]})
    assert studies.labels == ("A",)
    assert studies.covariates["dose"].tolist() == [5]
    assert "row 2 (B)" in studies.notes[0]


def test_the_frame_rebuilds_the_table():
    studies = hm.Studies.from_counts(**GOOD, labels=["Same", "Same"])
    assert studies.to_frame().to_dict("list") == {"labels": ["Same", "Same"], **GOOD}
    assert hm.Studies.from_counts(**studies.to_frame()).to_frame().equals(studies.to_frame())
    assert pickle.loads(pickle.dumps(studies)).to_frame().equals(studies.to_frame())


def test_the_table_cannot_be_changed_from_outside():
    events = np.array([1.0, 2.0])
    studies = hm.Studies.from_counts(**{**GOOD, "events_treat": events})
    events[0] = 9
    assert studies.events_treat[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        studies.events_treat[0] = 9


def test_labels_stay_text_in_a_notebook():
    assert "<script>" not in hm.Studies.from_counts(**GOOD, labels=["<script>", "B"])._repr_html_()


def test_the_data_sets_load_with_their_sources():
    sizes = {name: hm.datasets.load(name).k for name in hm.datasets.names()}
    assert len(sizes) == 11
    assert (sizes["bibliotherapy"], sizes["caesarean"], sizes["hrt"]) == (8, 61, 36)
    assert "Yuan et al. (2018)" in hm.datasets.source("bibliotherapy")


def test_the_magnesium_trials_have_the_published_totals():
    """colSums(metadat::dat.egger2001[4:7]) in R."""
    counts = hm.datasets.load("magnesium").to_frame().filter(regex="treat|control")
    assert counts.sum().tolist() == [2353, 31301, 2343, 31306]
