"""A saved analysis opens whole."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hetmix as hm

VERSION_1 = Path(__file__).with_name("saved_version_1.json")


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def test_everything_comes_back(tmp_path):
    covariates = {
        "dose": [1.5, np.nan, np.inf, 2.0, 1.0],
        "year": pd.array([1990, None, 2001, 2004, 2010], dtype="Int64"),
        "region": pd.Categorical(["b", "a", None, "b", "a"], ["b", "a", "c"], ordered=True),
        "blind": [True, False, True, True, False],
        "site": ["Ōita", None, "=1+1", "x", "x"],
        "date": pd.to_datetime(["2001-02-03", None, "2004-01-01", "2005-01-01", "2006-01-01"]),
    }
    studies = hm.Studies.from_counts(
        [0, 0, 9, 12, 7], [90] * 5, [8, 9, 9, 10, 8], [90] * 5, list("AABCÖ"), covariates
    )
    analysis = hm.analyse(studies, measure="OR", formula="blind")
    analysis.save(tmp_path / "saved.json")
    loaded = hm.load(tmp_path / "saved.json")
    assert json.loads(analysis.to_json(), parse_constant=refuse)["format_version"] == 1
    assert np.isinf(loaded.table["tau2"]).any()
    pd.testing.assert_frame_equal(loaded.table, analysis.table)
    pd.testing.assert_frame_equal(loaded.studies.to_frame(), studies.to_frame())
    assert (loaded.to_json(), repr(loaded), loaded.explained) == (
        analysis.to_json(),
        repr(analysis),
        analysis.explained,
    )
    assert loaded.settings == {"measure": "OR", "formula": "blind", "bayes": False, "seed": 0}
    np.testing.assert_equal(
        [fit.effect for fit in loaded.fits.values()], [fit.effect for fit in analysis.fits.values()]
    )


def test_a_file_of_format_version_1_opens():
    loaded = hm.load(VERSION_1)
    table = loaded.table.set_index("name")
    assert (loaded.studies.k, loaded.measure, loaded.versions["hetmix"]) == (22, "RR", "0.1.0")
    # Kuhnert & Böhning (2007), recomputed.
    assert table.loc[
        "NPMLE, poisson, varying effect", ["loglik", "tau2"]
    ].tolist() == pytest.approx([-138.8327, np.inf], abs=1e-4)
    assert json.loads(loaded.to_json()) == json.loads(VERSION_1.read_text("utf-8"))
    assert repr(loaded).startswith("Summary: 22 studies")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 2}', "later hetmix"),
        ('{"format_version": 1, "infinities": []}', "not a saved analysis"),
        ("[1, 2]", "not a saved analysis"),
        ("study,events", "not a saved analysis"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "other.json").write_text(text, "utf-8")
    with pytest.raises(hm.InputError, match=message):
        hm.load(tmp_path / "other.json")
