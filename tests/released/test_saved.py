"""What was saved with 50b1474 opens whole."""

import json
import shutil
import tomllib

import numpy as np
import pytest
from released import saved, surface

import hetmix as hm
from hetmix.comparisons.simulation import identity

SEEN = json.loads((saved.FOLDER / "seen.json").read_text("utf-8"))


@pytest.mark.parametrize("name", SEEN)
def test_an_analysis_shows_what_it_showed_and_is_saved_again_as_it_was(name):
    path = saved.FOLDER / f"{name}.json"
    loaded = hm.load(path)
    assert saved.seen(loaded) == SEEN[name]
    assert json.loads(loaded.to_json()) == json.loads(path.read_text("utf-8"))
    assert loaded.to_text(full=True).startswith(f"Summary: {loaded.studies.k} studies")


def test_each_analysis_of_a_review_opens():
    path = saved.FOLDER / "all.json"
    for entry in json.loads(path.read_text("utf-8"))["analyses"]:
        again = json.loads(hm.load(path, analysis=entry.pop("analysis")).to_json())
        del entry["title"]
        assert again == entry


def test_a_checkpoint_resumes_with_its_estimators(tmp_path):
    folder = shutil.copytree(saved.FOLDER / "checkpoint", tmp_path / "copy")
    (folder / "chunk-3-3-6.npz").unlink()
    result = hm.comparisons.simulate(
        saved.DESIGN, estimators=saved.ESTIMATORS, checkpoint=folder, workers=1
    )
    with np.load(folder / "chunk-0-0-3.npz") as first:
        np.testing.assert_array_equal(result.table["effect"][:9], first["effect"])
    assert len(result.table) == 4 * 6 * 3


def test_a_checkpoint_knows_every_public_function_as_it_did():
    """An estimator may hold any of them, and a move to another module must not make it new."""
    released = json.loads((saved.FOLDER / "functions.json").read_text("utf-8"))
    now = surface.functions()
    assert {name: identity._plain(now[name]) for name in released} == released


def test_a_design_draws_the_same_studies():
    """Otherwise a resumed run would mix two streams. Mantel-Haenszel's estimate stands for them."""
    design = tomllib.loads(saved.DESIGN.read_text("utf-8")) | {"models": []}
    pooled = {"pooled": saved.ESTIMATORS["pooled"]}
    table = hm.comparisons.simulate(design, estimators=pooled, workers=1).table
    released = []
    for path in sorted((saved.FOLDER / "checkpoint").glob("chunk-*.npz")):
        with np.load(path) as chunk:
            released += chunk["effect"][2::3].tolist()
    np.testing.assert_allclose(table["effect"], released, rtol=1e-12)
