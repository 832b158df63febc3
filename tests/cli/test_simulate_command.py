import tomllib

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from hetmix import InputError
from hetmix.cli.simulate import simulate
from hetmix.comparisons import simulation

DESIGN = """
replications = 20
[data]
k = 3
measure = "RR"
size = 15
risk = 0.05
effect = 0.3
[[models]]
name = "Mantel-Haenszel with a name that is far too long to stand beside five columns of figures"
fit = "mantel_haenszel"
intervals = true
[[models]]
fit = "inverse_variance"
method = "DL"
intervals = true
"""


def run(*arguments):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_the_command_prints_within_100_columns_and_writes_what_python_returns(tmp_path):
    design = tmp_path / "tiny.toml"
    design.write_text(DESIGN)
    files = ["--out", tmp_path / "fits.parquet", "--summary", tmp_path / "summary.csv"]
    output = run(
        design, "--replications", 40, "--seed", 5, "--checkpoint", tmp_path / "saved", *files
    )
    expected = simulation.simulate(design, replications=40, seed=5)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "fits.parquet"), expected.table)
    summary = pd.read_csv(tmp_path / "summary.csv").query("parameter == 'effect'")
    assert summary["rmse"].tolist() == pytest.approx(expected.summary()["rmse"].tolist())
    assert max(map(len, output.splitlines())) <= 100
    assert all(
        words in output
        for words in ("tiny: 1 condition, 40 replications", "coverage", "not finite")
    )
    assert f"{expected.summary()['bias'].iloc[1]:.3f}" in output


def test_a_name_like_a_formula_stays_text(tmp_path):
    design = tmp_path / "tiny.toml"
    design.write_text(DESIGN + 'name = "=1+1"\n[[conditions]]\nname = "@τ"', encoding="utf-8")
    for ending, read, guard in (("csv", pd.read_csv, "'"), ("parquet", pd.read_parquet, "")):
        files = [tmp_path / f"{name}.{ending}" for name in ("fits", "summary")]
        run(design, "--out", files[0], "--summary", files[1])
        for table in map(read, files):
            assert table.loc[1, ["condition", "model"]].tolist() == [f"{guard}@τ", f"{guard}=1+1"]
            assert table.select_dtypes("number").min().min() < 0


def test_shipped_designs_are_listed_and_shown():
    assert all(name in run("--list") for name in simulation.design_names())
    assert tomllib.loads(run("--example", "holling-1", "--show"))["replications"] == 5500


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "either"),
        (["a.toml", "--example", "holling-1"], "either"),
        (["--example", "holling-1", "--time-limit", "0"], "above 0"),
        (["--example", "holling"], "holling-1"),
        (["--example", "holling-1", "--out", "fits.xls"], ".csv or .parquet"),
        (["--example", "holling-1", "--out", "no/such/folder/fits.csv"], "folder that exists"),
        (
            ["--example", "holling-1", "--scheduler", "tcp://127.0.0.1:1", "--workers", "2"],
            "not both",
        ),
    ],
)
def test_bad_arguments_are_refused_before_the_run(arguments, words):
    with pytest.raises(InputError, match=words):
        run(*arguments)


def test_a_model_without_a_tau2_is_not_counted_as_not_finite(tmp_path):
    design = tmp_path / "no-tau2.toml"
    data = '[data]\nk = 10\nmeasure = "OR"\nsize = 200\nrisk = 0.2\neffect = 0.3\n'
    design.write_text(f'replications = 4\n{data}[[models]]\nfit = "beta_binomial"\n')
    output = run(design)
    assert "beta_binomial" in output and "not finite" not in output
