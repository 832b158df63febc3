"""`hetmix read`, and the options for reading that it shares with `hetmix analyse`."""

import inspect
import json
import shlex
import sys
from pathlib import Path

import pytest
import typer
from studies.reading.reading_support import CASES
from studies.reading.test_reviews import DEATH, dich, with_outcome

import hetmix as hm
from hetmix import cli


@pytest.fixture
def run(monkeypatch, capsys):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["hetmix", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_it_shows_arms_rows_totals_and_roles(run):
    code, out, _ = run("read", CASES / "placebo_first.csv")
    rows = [line.split() for line in out.splitlines()]
    assert code == 0 and "Drug: 17/310 (5.5%), against Placebo: 40/310 (12.9%)." in out
    assert ["Alder", "3", "50", "9", "52"] in rows and ["Total", "17", "310", "40", "310"] in rows
    assert "Crude RR of the totals: 0.42" in out and "'R.2' as events_treat" in out
    assert (
        "Placebo: 40/310 (12.9%), against Drug"
        in run("read", CASES / "placebo_first.csv", "--swap-arms")[1]
    )


def test_it_shows_a_reviews_title_cautions_and_measure(run):
    out = run("read", CASES / "do_not_pool.rm5")[1]
    assert out.startswith("Death\n") and "Be careful\n- The review's authors did not pool" in out
    assert "--measure review" in " ".join(out.split())
    assert "Crude OR" in run("read", CASES / "do_not_pool.rm5", "--measure", "Review")[1]


@pytest.mark.parametrize("name", ["caesarean", "cholesterol", "hrt"])
def test_long_tables_of_each_kind_are_cut_short(run, name):
    code, out, _ = run("read", Path(hm.datasets.__file__).with_name("data") / f"{name}.csv")
    assert code == 0 and f"and {hm.datasets.load(name).k - 10} more" in out
    assert max(map(len, out.splitlines())) <= 100


def test_a_question_is_one_line_whose_hint_can_be_pasted(run):
    code, out, err = run("read", CASES / "two_outcomes.csv")
    assert (code, out, err.count("\n")) == (2, "", 1)
    option = err.partition("(")[2].partition(")")[0]
    assert run("read", CASES / "two_outcomes.csv", *shlex.split(option))[1].startswith("death\n")
    assert run("read", CASES / "two_outcomes.csv", "--all")[1].count("Crude RR") == 2


@pytest.mark.parametrize("command", ["read", "analyse"])
def test_every_keyword_of_read_is_an_option(command):
    options = {
        parameter.name for parameter in typer.main.get_command(cli.app).commands[command].params
    }
    assert set(inspect.signature(hm.read).parameters) - options == {"source", "columns"}
    assert "column" in options


def test_each_analysis_follows_its_own_measure(run, tmp_path):
    rows = "".join(dich(at, *row) for at, row in enumerate(DEATH))
    outcomes = (
        f'<DICH_OUTCOME EFFECT_MEASURE="{name}">{rows}</DICH_OUTCOME>'
        for name in ("OR", "RR", "RD")
    )
    (path := tmp_path / "review.rm5").write_text(with_outcome("".join(outcomes)), "utf-8")
    entries = json.loads(run("analyse", path, "--all", "--measure", "review", "--json")[1])[
        "analyses"
    ]
    assert [entry["measure"] for entry in entries] == ["OR", "RR", "RR"]
    record = json.loads(run("analyse", path, "--analysis", "1.1", "--swap-arms", "--json")[1])
    assert (record["measure"], record["data"]["columns"]["events_treat"]) == ("RR", [5, 2, 6])
