import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from figure_checks import marks, words
from scipy import stats
from summary_checks import faults
from typer.testing import CliRunner

import hetmix as hm
from hetmix.cli.entry import app
from hetmix.reporting import plots

SIDS = hm.datasets.load("sids")
EVENTS = [3, 0, 12, 7, 30, 9, 2, 15, 6]
SIZES = [50, 31, 96, 120, 110, 64, 70, 88, 140]
COVARIATES = {"site": list("aaaabbbbb"), "dose": [1, 2, 3, 4, 5, 1, 2, 3, 4]}
MEANS = ([5, 4, 6, 3], [2, 2, 3, 2], [40, 90, 25, 60], [7, 6, 6, 7], [2, 3, 3, 2], [40, 88, 30, 55])
TABLES = {
    "proportion": hm.Studies.from_proportions(EVENTS, SIZES, covariates=COVARIATES),
    "rate": hm.Studies.from_rates(EVENTS, np.multiply(SIZES, 1e4), covariates=COVARIATES),
    "SIR": hm.Studies.from_rates(EVENTS, np.divide(SIZES, 9), None, COVARIATES, expected=True),
    **{name: hm.Studies.from_means(*MEANS, measure=name) for name in ("MD", "SMD", "ROM")},
}


@pytest.mark.parametrize("measure", TABLES)
def test_an_analysis_is_shown_saved_and_drawn(measure, tmp_path):
    studies = TABLES[measure]
    options = {} if studies.kind == "means" else {"by": "site", "formula": "dose"}
    analysis = hm.analyse(studies, **options)
    assert analysis.measure == measure and faults(analysis) == []
    if studies.kind != "means":
        assert "treat" not in analysis.to_text(full=True) and analysis.absolute is None
    analysis.save(tmp_path / "saved.json")
    assert hm.load(tmp_path / "saved.json").to_text(full=True) == analysis.to_text(full=True)
    for ending in ("csv", "xlsx", "md"):
        hm.reporting.export(studies, tmp_path / f"studies.{ending}")
        again = hm.read(tmp_path / f"studies.{ending}")
        assert again.measure == measure
        pd.testing.assert_frame_equal(again.to_frame(), studies.to_frame())
    if measure in ("proportion", "SMD"):
        assert analysis.to_html().count("<svg") >= 6


def test_a_forest_plot_of_proportions_shows_proportions_and_no_null():
    ax = plots.forest(hm.analyse(TABLES["proportion"]))
    drawn = np.sort(marks(ax, "s")[:, 0])
    assert drawn == pytest.approx(np.sort([0.5 / 32, *np.delete(np.divide(EVENTS, SIZES), 1)]))
    assert "84/769" in words(ax) and "Favours" not in words(ax) and "z =" not in words(ax)
    plt.close(ax.figure)


@pytest.mark.parametrize("measure", ["proportion", "rate"])
def test_the_other_figures_and_tests_take_one_arm(measure):
    studies = TABLES[measure]
    kernel = "binomial" if measure == "proportion" else "poisson"
    fit = hm.mle.mixture(studies, kernel=kernel, components=2)
    axes = [plots.likelihoods(studies), plots.influence(fit), plots.cumulative(fit)]
    assert all(measure in ax.get_xlabel().lower() for ax in axes)
    assert measure in words(plots.membership(fit))
    plt.close("all")
    test = hm.comparisons.heterogeneity_test(studies, kernel=kernel, replications=39, workers=1)
    assert test.p_value == 1 / 40


def test_without_events_the_exact_limit_is_clopper_and_pearson_s():
    analysis = hm.analyse(hm.Studies.from_proportions([0, 0, 0], [20, 50, 30]))
    exact = stats.binomtest(0, 100).proportion_ci().high
    assert f"exact interval of a common proportion is up to {exact:.3}" in analysis.summary
    assert math.isnan(analysis.p_values["heterogeneity"])


def test_size_is_no_covariate_of_sparse_areas():
    """Corrected estimates fall with the expected count, and two stages would call that real."""
    rng = np.random.default_rng(5)
    expected = rng.lognormal(-0.5, 1, 300)
    covariates = {"size": np.log(expected)}
    areas = hm.Studies.from_rates(rng.poisson(expected), expected, covariates=covariates)
    assert hm.mle.inverse_variance(areas, formula="size").omnibus.p_value < 1e-6
    assert hm.analyse(areas, formula="size").p_values["formula"] > 0.05


def test_a_subgroup_without_events_is_still_tested():
    groups = {"site": list("aaaabbbb")}
    studies = hm.Studies.from_proportions([0, 0, 0, 0, 9, 12, 10, 8], [50] * 8, covariates=groups)
    assert hm.analyse(studies, by="site").p_values["subgroups"] < 0.001


def test_the_areas_are_calibrated_and_their_classes_right():
    rng = np.random.default_rng(2)
    expected = rng.lognormal(3, 0.7, 400)
    high = np.arange(400) % 5 == 0  # as in the shape "a small group above"
    ratios = np.exp(np.where(high, 0.9, 0.0) + rng.normal(0, 0.15, 400))
    labels = [f"{number:05}" for number in range(400)]
    areas = hm.Studies.from_rates(rng.poisson(expected * ratios), expected, labels, expected=True)
    table = hm.analyse(areas).by_study(threshold=1.5)
    assert table.index.tolist() == labels
    assert 0.92 < ((table["lower"] < ratios) & (ratios < table["upper"])).mean() < 0.99
    assert table["prob_above"].sum() == pytest.approx((ratios > 1.5).sum(), abs=6)
    assert ((table["class_estimate"] > 1.5) == high).mean() > 0.95
    assert ((table["lower"] > 1.5) == (table["prob_above"] > 0.975)).all()


def test_the_command_writes_a_table_that_joins_by_code(tmp_path):
    source = tmp_path / "areas.csv"
    rows = (
        f"0100{n},Area {n},{x},{size / 9}"
        for n, (x, size) in enumerate(zip(EVENTS, SIZES, strict=True))
    )
    source.write_text("\n".join(["fips,name,observed,expected", *rows]), "utf-8")
    out = tmp_path / "out.csv"
    arguments = ["analyse", str(source), "--by-study", str(out), "--threshold", "2"]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    table = pd.read_csv(out, dtype={"label": str})
    assert table.loc[table["prob_above"].idxmax(), "label"] == "01004"
    with pytest.raises(hm.InputError, match="between 0 and 1"):
        hm.analyse(TABLES["proportion"]).by_study(threshold=5)


def test_unlike_scales_get_a_caution():
    studies = hm.Studies.from_means([5, 50], [2, 20], [40, 90], [7, 60], [2, 30], [40, 88])
    assert "use the SMD" in " ".join(hm.analyse(studies).notes)
    assert "use the SMD" not in " ".join(hm.analyse(studies, measure="SMD").notes)


def test_the_report_of_rates_speaks_of_rates():
    studies = hm.Studies.from_rates(EVENTS, SIZES, covariates=COVARIATES)
    page = hm.analyse(studies, formula="dose").to_html()
    for said in (
        "The rate by dose",
        "variance of the true log rates",
        "0.5 added to the events",
        "Beta or gamma",
        "rate or ratio (95% CI)",
        "lopsided without any publication bias",
    ):
        assert said in page
    assert "each cell" not in page


@pytest.mark.parametrize(
    ("outcome", "kernel", "conjugate"),
    [("proportion", "binomial", "beta_binomial"), ("rate", "poisson", "gamma_poisson")],
)
def test_a_design_draws_one_arm(outcome, kernel, conjugate):
    effect = {"distribution": "normal", "mean": -2, "sd": 0.3}
    design = {
        "data": {"outcome": outcome, "k": 30, "size": 400, "effect": effect},
        "models": [{"fit": "glmm", "kernel": kernel}, {"fit": conjugate}],
    }
    summary = hm.comparisons.simulate(design, replications=30, workers=1).summary()
    assert summary["failed"].sum() == 0 and summary["bias"].abs().max() < 0.08


@pytest.mark.parametrize("measure", ["proportion", "SIR", "SMD"])
def test_the_replay_takes_any_table(measure):
    result = hm.comparisons.simulate("replay", studies=TABLES[measure], replications=2, workers=1)
    assert not result.table["failed"].any() and result.table["model"].nunique() >= 3
