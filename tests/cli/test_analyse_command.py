"""`hetmix analyse`, as a user runs it."""

import json
import os
import re
import subprocess
import sys

import docx
import numpy as np
import pandas as pd
import pytest

import hetmix as hm
from hetmix import cli

TRIALS = (
    "trial,deaths_drug,n_drug,deaths_placebo,n_placebo\n"
    "A,3,40,7,41\nB,0,25,2,24\nC,12,200,19,198\nD,5,80,4,83\n"
)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trials.csv").write_text(TRIALS, "utf-8")

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["hetmix", "analyse", *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return command


def python(code, *arguments, **options):
    return subprocess.run(
        [sys.executable, *code, *arguments],
        capture_output=True,
        text=True,
        encoding="utf-8",
        **options,
    )


@pytest.mark.parametrize("name", hm.datasets.names())
def test_every_example_as_json(run, name):
    code, out, _ = run("--example", name, "--json")
    record = json.loads(out)
    assert (code, record["format_version"], record["k"]) == (0, 1, hm.datasets.load(name).k)
    assert all(
        {"name", "effect", "tau2", "loglik", "aic", "bic"} <= set(model)
        for model in record["models"]
    )


def test_a_file_its_table_and_its_saved_form(run, tmp_path):
    code, out, _ = run("trials.csv", "--measure", "or", "--table", "table.csv")
    assert (code, out.splitlines()[0]) == (0, "Summary: 4 studies, odds ratio")
    assert "deaths_drug" in out
    assert "Mantel-Haenszel" in pd.read_csv("table.csv")["name"].tolist()
    (tmp_path / "saved.json").write_text(run("trials.csv", "--measure", "OR", "--json")[1], "utf-8")
    assert run("saved.json")[1] == out


def test_columns_can_be_named(run, tmp_path):
    (tmp_path / "odd.csv").write_text("trial,p,q,r,s\n" + TRIALS.split("\n", 1)[1], "utf-8")
    roles = ("events_treat=p", "n_treat=q", "events_control=r", "n_control=s")
    named = run("odd.csv", *(word for role in roles for word in ("--column", role)))[1]
    plain = run("trials.csv")[1].replace("drug:", "Treated:").replace("placebo:", "control:")
    assert named.split("\nData\n")[0] == plain.split("\nData\n")[0]


def test_all_analyses_get_a_row_each(run, tmp_path):
    table = pd.read_csv("trials.csv")
    parts = [
        table.assign(analysis="1.1"),
        table[:3].assign(analysis="1.2"),
        table.assign(analysis="1.3", n_drug=1),
    ]
    pd.concat(parts).to_csv("review.csv", index=False)
    assert run("review.csv")[0] == 2
    assert "1.2" in run("review.csv", "--list")[1]
    code, out, _ = run("review.csv", "--all", "--table", "all.csv")
    assert (code, [line.split()[:2] for line in out.splitlines()[1:3]]) == (
        0,
        [["1.1", "4"], ["1.2", "3"]],
    )
    assert "Not analysed: 1.3" in out
    assert len(pd.read_csv("all.csv")) == 3
    entries = json.loads(run("review.csv", "--all", "--json")[1])["analyses"]
    assert [entry.get("k") for entry in entries] == [4, 3, None]
    (tmp_path / "all.json").write_text(
        json.dumps({"format_version": 1, "analyses": entries}), "utf-8"
    )
    assert hm.load("all.json", analysis="1.2").studies.k == 3
    saved, fresh = (
        run(name, "--analysis", "1.2")[1].split("\nData\n")[0]
        for name in ("all.json", "review.csv")
    )
    assert saved == fresh
    assert "--analysis" in run("all.json")[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bad.csv"], "column 'deaths_drug'"),
        (["absent.csv"], "absent.csv"),
        ([], "--example"),
        (["--example", "aspirin"], "bibliotherapy"),
        (["trials.csv", "--measure", "RD"], "'RR', 'OR'"),
        (["trials.csv", "--column", "deaths"], "ROLE=NAME"),
        (["trials.csv", "--html", "nowhere/report.html"], "Cannot write"),
        (["trials.csv", "--table", "trials.csv"], "overwrite"),
        (["--example", "smoking", "--formula", "open('made', 'w')"], "not allowed"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(run, tmp_path, arguments, message):
    (tmp_path / "bad.csv").write_text(TRIALS.replace("B,0", "B,-1"), "utf-8")
    code, out, err = run(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "made").exists()


def test_standard_input_on_a_console_without_greek():
    done = python(
        ["-m", "hetmix", "analyse", "-"],
        input=TRIALS,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    assert done.stdout.isascii()
    assert "tau^2 (95% CI)" in done.stdout
    assert (done.returncode, done.stdout[:18]) == (0, "Summary: 4 studies")


def test_importing_loads_nothing_heavy():
    done = python(
        [
            "-c",
            "import sys, hetmix; print(*{'pymc', 'matplotlib', 'arviz', 'scipy.stats'} & "
            "set(sys.modules))",
        ]
    )
    assert (done.returncode, done.stdout.strip()) == (0, "")


KERNEL_CALL = """
from hetmix._runtime.compiling import is_cached
from hetmix.mle.mixtures.axes import _sweep, sweep
import numpy
if not is_cached(_sweep):
    print("compiling")
print(sweep(numpy.full(1, 2.0), numpy.full(1, 3.0), numpy.ones(1))[0])
"""


def test_compiling_is_announced_once_and_cached_outside_the_package(tmp_path):
    runs = [
        python(
            ["-c", KERNEL_CALL], env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        ).stdout.split()
        for _ in range(2)
    ]
    assert runs == [["compiling", "2.0"], ["2.0"]]
    assert list(tmp_path.rglob("*.nbi"))


def test_it_runs_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    blocked = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(tmp_path / "file"))
    code = f"import tempfile; tempfile.tempdir = {str(tmp_path / 'file')!r}\n{KERNEL_CALL}"
    assert python(["-c", code], env={**os.environ, **blocked}).stdout.split() == [
        "compiling",
        "2.0",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--table", "link.csv"], "overwrite the input"),
        (["--html", "other.csv"], "end the name in .html"),
        (["--html", "report.pdf"], "end the name in .html"),
        (["--table", "table.pdf"], ".docx"),
        (["--html", "out", "--figures", "out"], "another output"),
        (["--figures", "other.csv"], "is a file"),
        (["--figures", "forest.png"], "names a folder"),
        (["--figures", "out", "--figure-format", "gif"], "pdf, svg or png"),
    ],
)
def test_outputs_are_checked_before_fitting(run, tmp_path, monkeypatch, arguments, message):
    if "link.csv" in arguments:
        try:
            os.link("trials.csv", "link.csv")
        except OSError:
            pytest.skip("This file system has no hard links.")
    (tmp_path / "other.csv").write_text("kept", "utf-8")
    monkeypatch.setattr(hm, "analyse", None)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, _, err = run("trials.csv", *arguments)
    assert (code, message in err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_redirected_standard_input_is_not_overwritten(run, monkeypatch):
    with open("trials.csv", encoding="utf-8") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert "overwrite the input" in run("-", "--table", "trials.csv")[2]


def test_a_failed_write_leaves_the_old_file_and_no_other(run, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "table.md").write_text("kept", "utf-8")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space" in run("trials.csv", "--table", "table.md")[2]
    assert (tmp_path / "table.md").read_text("utf-8") == "kept"
    assert sorted(os.listdir()) == ["table.md", "trials.csv"]


def test_tables_for_a_manuscript_read_as_printed(run, tmp_path):
    printed = re.search(r"Mantel-Haenszel +(\S+ \(\S+, \S+\))", run("trials.csv")[1])[1]
    for ending in ("md", "tex", "docx", "csv"):
        run("trials.csv", "--table", f"table.{ending}")
    for name in ("table.md", "table.tex"):
        assert printed in (tmp_path / name).read_text("utf-8")
    assert "τ" not in (tmp_path / "table.tex").read_text("utf-8")  # it would stop pdfLaTeX
    rows = docx.Document("table.docx").tables[0].rows
    assert printed in [cell.text for row in rows for cell in row.cells]
    table = pd.read_csv("table.csv")
    assert table["ratio_upper"].tolist() == pytest.approx(np.exp(table["effect_upper"]).tolist())


def test_figures_go_into_a_new_folder(run, tmp_path):
    assert run("trials.csv", "--figures", "out", "--figure-format", "svg")[0] == 0
    assert "Favours drug" in (tmp_path / "out" / "forest.svg").read_text("utf-8")
    assert len(os.listdir("out")) == 7


def test_a_review_gets_one_report_that_opens_with_its_findings(run, tmp_path):
    table = pd.read_csv("trials.csv")
    parts = [table.assign(analysis="../<b>1"), table[:3].assign(analysis="2")]
    pd.concat(parts).to_csv("review.csv", index=False)
    assert run("review.csv", "--all", "--html", "all.html", "--figures", "out")[0] == 0
    page = (tmp_path / "all.html").read_text("utf-8")
    assert page.index("Summary of findings") < page.index("4 <br>(691)") < page.index("<svg")
    assert (page.count("<svg"), "<b>1" in page) == (2, False)
    assert sorted(os.listdir("out")) == ["forest-..-b-1.pdf", "forest-2.pdf"]
