"""Printing where the output lacks τ and the like, as under Windows' code pages."""

import ast
import io
import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pandas as pd
import pytest

import hetmix as hm
from hetmix import cli
from hetmix._text.display import as_text
from hetmix._text.spelling import spelled

TAU2 = {"cp1252": "tau²", "cp437": "τ²", "cp850": "tau²", "ascii": "tau^2", "utf-8": "τ²"}


@pytest.fixture(scope="module")
def analysis():
    return hm.analyse(hm.datasets.load("lidocaine"))


def printed(encoding, action):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    with redirect_stdout(stream), redirect_stderr(stream):
        action()
    return stream.buffer.getvalue().decode(encoding)


def command(monkeypatch, encoding, *arguments):
    def run():
        with pytest.raises(SystemExit):
            cli.main()

    monkeypatch.setattr(sys, "argv", ["hetmix", *map(str, arguments)])
    return printed(encoding, run)


@pytest.mark.parametrize(("encoding", "tau2"), TAU2.items())
def test_results_print_with_their_tables_aligned(analysis, encoding, tau2):
    assert f"{tau2[0]}" in printed(encoding, lambda: print(analysis.summary))
    assert f", {tau2} " in printed(encoding, lambda: print(analysis, analysis.headline))
    text = printed(encoding, lambda: print(analysis.to_text(full=True)))
    lines = text.splitlines()
    header = next(line for line in lines if line.startswith("Comparison"))
    assert header.endswith(f"{tau2} (95% CI)")
    assert {len(line) for line in lines if line.startswith("  GLMM")} == {len(header)}
    assert max(map(len, lines)) <= 100
    assert "\\" not in text


def test_the_readmes_python_prints_under_windows_code_page():
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    (code,) = re.findall(r"^```python\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)
    text = printed("cp1252", lambda: exec(code, {}))
    assert "tau, the SD" in text and "prediction" in text


def test_every_table_of_intervals_is_plain_ascii(analysis):
    assert all(fit.confint().to_csv().isascii() for fit in analysis.fits.values())


def test_a_fits_table_is_spelled_before_it_is_padded():
    table = pd.DataFrame({"τ²": [1.5, 2.0], "how": ["χ²", "Wald"]}, index=["τ", "effect"])
    lines = printed("ascii", lambda: print(as_text("", [table], []))).splitlines()[1:]
    assert [line.split() for line in lines[:2]] == [["tau^2", "how"], ["tau", "1.5", "chi^2"]]
    assert len(set(map(len, lines))) == 1


def test_files_do_not_depend_on_the_console(analysis, tmp_path):
    def contents(encoding):
        found = []

        def write():
            hm.reporting.export(analysis, tmp_path / "table.md")
            found.extend([analysis.to_json(), analysis._repr_html_()])
            found.extend([analysis.headline._repr_html_(), (tmp_path / "table.md").read_bytes()])

        printed(encoding, write)
        return found

    assert contents("ascii") == contents("utf-8")


def test_help_errors_and_labels(monkeypatch, tmp_path):
    assert "prior for tau:" in command(monkeypatch, "cp1252", "analyse", "--help")
    assert "'tau^2.csv'" in command(monkeypatch, "ascii", "read", "τ².csv")
    (tmp_path / "areas.csv").write_text("study,xi,ni\nMüller,3,40\n東,4,50\n", "utf-8")
    table = command(monkeypatch, "ascii", "read", tmp_path / "areas.csv").split("\n\n")[1]
    assert [line.split()[0] for line in table.splitlines()[1:3]] == ["Muller", "\\u6771"]
    assert len(set(map(len, table.splitlines()))) == 1


def test_every_sign_in_our_own_text_has_a_spelling():
    root = Path(hm.__file__).parent
    signs = set()
    for path in root.rglob("*.py"):
        # These hold the signs of other people's files, and of figures.
        if {"reading", "plots", "markup.py"} & set(path.relative_to(root).parts):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                signs.update(re.findall(r"[^\x00-\x7f]", str(node.value)))
    assert "τ" in signs
    assert {sign for sign in signs if "\\" in spelled(sign, "ascii")} == set()
