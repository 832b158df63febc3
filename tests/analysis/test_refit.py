"""A saved analysis whose refit differs from its table, or cannot be made."""

import json
import sys

import pytest

import hetmix as hm
from hetmix import cli

pytestmark = pytest.mark.filterwarnings("error::hetmix.analysis.refit.RefitWarning")


@pytest.fixture(scope="module")
def saved():
    studies = hm.Studies.from_rates([2, 30, 9, 14, 5], [100] * 5, covariates={"x": [1, 2, 4, 3, 5]})
    return hm.analyse(studies, formula="x").to_json()


@pytest.fixture
def record(saved):
    return json.loads(saved)


@pytest.fixture
def load(record, tmp_path):
    def opened():
        (tmp_path / "saved.json").write_text(json.dumps(record), "utf-8")
        return hm.load(tmp_path / "saved.json")

    return opened


def model(record, role):
    return next(row for row in record["models"] if row["name"] == record["roles"][role])


def test_a_difference_too_small_to_see_is_ignored(record, load):
    for row in record["models"]:
        row["effect"] += 1e-5
        row["tau2"] += 1e-9
    assert list(load().fits) == [row["name"] for row in record["models"]]


@pytest.mark.parametrize(
    ("role", "key", "words"),
    [
        ("normal", "effect", "the rate is"),
        ("normal", "tau2", "² is"),
        ("npmle", "loglik", "the log-likelihood is"),
        ("npmle", "components", "the number of components is"),
        ("headline", "effect_upper", "the upper limit is"),
    ],
)
def test_what_differs_is_named_once_at_the_users_line(record, load, role, key, words):
    model(record, role)[key] += 1
    with pytest.warns(UserWarning, match=words) as caught:
        load().by_study()
    (warning,) = caught
    assert record["roles"][role] in str(warning.message)
    assert warning.filename == __file__


def test_a_slope_and_the_headline_alone(record, load):
    model(record, "residual")["coefficients"][1]["estimate"] += 1
    model(record, "headline")["effect"] += 1
    loaded = load()
    with pytest.warns(UserWarning, match="shape average"):
        assert loaded.headline.k == 5
    with pytest.warns(UserWarning, match="coefficient of x"):
        assert loaded.fits


def test_models_on_one_side_only_are_named_and_stop_no_figure(
    record, load, tmp_path, monkeypatch, capsys
):
    name = record["roles"]["npmle"]
    record |= json.loads(json.dumps(record).replace(f'"{name}"', '"Mixture of 59"'))
    load()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["hetmix", "analyse", "saved.json", "--html", "page.html"])
    with pytest.raises(SystemExit, match=r"^0$"):
        cli.main()
    page = (tmp_path / "page.html").read_text("utf-8")
    said = f"It lacks “Mixture of 59”. It adds “{name}”."
    assert (capsys.readouterr().err.count(said), page.count(said)) == (1, 1)
    assert "Not drawn" not in page


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("colour", "red"),
        ("seed", "one"),
        ("bayes", "no"),
        ("formula", 3),
        ("level", "high"),
        ("level", 95),
        ("baseline_risk", [0.1]),
        ("tau_prior", {}),
        ("measure", "OR"),
    ],
)
def test_a_faulty_setting_leaves_the_table_and_stops_the_refit(record, load, key, value):
    table = load().table
    record["settings"][key] = value
    loaded = load()
    assert loaded.table.equals(table)
    assert key in loaded.notes[0]
    assert "In the saved settings" in repr(loaded)
    assert json.loads(loaded.to_json()) == record
    for member in ("fits", "headline"):
        with pytest.raises(hm.InputError, match=key):
            getattr(loaded, member)


def test_the_report_keeps_the_figures_that_need_no_refit(record, load):
    del record["settings"]["seed"]
    page = load().to_html()
    assert (page.count("<svg"), page.count("Not drawn. In the saved settings")) == (4, 3)
