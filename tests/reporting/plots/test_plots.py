"""What the figures draw, read back from their artists."""

import io
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from figure_checks import marks, words
from matplotlib.figure import Figure
from scipy import stats

import hetmix as hm
from hetmix.analysis.result import findings_of
from hetmix.core.shapes import StudentT
from hetmix.reporting import plots

load = hm.datasets.load
OF_AN_ANALYSIS = [name for name in plots.__all__ if name not in ("bubbles", "simulation")]
LABELS = ["$a_b$", "$\\frac{$", "<b>Иванов</b> _x"]


@pytest.fixture
def ax():
    return Figure(figsize=(7, 6), layout="constrained").subplots()


@pytest.fixture(scope="module")
def analysis():
    return hm.analyse(load("bibliotherapy"))


@pytest.fixture(scope="module")
def simulated():
    design = {
        "data": {"measure": "RR", "size": 80, "risk": 0.1, "ratio": 2},
        "grid": {"k": [4, 8]},
        "models": [
            {"fit": "mixture", "kernel": "profile", "components": [1, 2]},
            {"fit": "inverse_variance", "method": "DL", "intervals": True, "name": "$DL$"},
        ],
    }
    return hm.comparisons.simulate(design, replications=12, workers=1)


def longest_line(ax):
    return max(ax.lines, key=lambda line: len(line.get_xdata())).get_xydata().T


def test_matplotlib_is_loaded_on_first_use_and_new_figures_come_from_pyplot():
    code = (
        "import sys, hetmix as hm; assert not {'matplotlib', 'jinja2'} & set(sys.modules);"
        "assert 'plots' in dir(hm.reporting); import matplotlib; matplotlib.use('agg');"
        "ax = hm.reporting.plots.labbe(hm.datasets.load('lidocaine'));"
        "from matplotlib import pyplot; assert pyplot.gca() is ax"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", OF_AN_ANALYSIS)
def test_each_plot_returns_its_axes_fits_its_figure_and_leaves_the_settings(name, analysis, ax):
    before = matplotlib.rcParams.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert getattr(plots, name)(analysis, ax=ax) is ax
        ax.figure.savefig(io.BytesIO(), format="pdf")
    assert dict.__eq__(before, matplotlib.rcParams)
    assert tuple(ax.figure.get_size_inches()) == (7, 6)
    box = ax.figure.get_tightbbox()
    assert box.x0 > -0.1 and box.y0 > -0.1 and box.x1 < 7.1 and box.y1 < 6.1


@pytest.mark.parametrize("name", plots.__all__)
def test_a_wrong_subject_is_refused(name, ax):
    for subject in ("trials.csv", None, pd.DataFrame({"x": [1]})):
        with pytest.raises(hm.InputError):
            getattr(plots, name)(subject, ax=ax)


def test_forest_shows_ratios_on_a_log_axis_and_keeps_studies_without_events(analysis, ax):
    plots.forest(analysis, ax=ax)
    assert ax.get_xscale() == "log"
    assert {"0.5", "1", "2"} <= {label.get_text() for label in ax.get_xticklabels()}
    own = marks(ax, "s")
    assert own[:, 1].tolist() == [0, 3, 4, 5, 6, 7]
    assert own[:2, 0] == pytest.approx([3 / 5, (9 / 78) / (1 / 22)])
    assert words(ax).count("no events") == 2
    # Holling et al. (2022), Table 2.
    assert "1.86 (1.26, 2.74)" in words(ax) and "1.66 (0.93, 2.95)" in words(ax)
    assert (len(marks(ax, "o")), len(marks(ax, "D"))) == (8, 0)


def test_forest_lines_up_a_fit_that_left_studies_out(ax):
    studies = load("bibliotherapy")
    fit = hm.mle.glmm(studies, kernel="normal")
    plots.forest(fit, studies=studies, ax=ax)
    estimate, variance = fit.studies.estimate, fit.studies.variance
    shrunken = fit.effect + fit.tau2 / (fit.tau2 + variance) * (estimate - fit.effect)
    assert marks(ax, "o") == pytest.approx(
        np.column_stack([np.exp(shrunken), [0, 3, 4, 5, 6, 7]]), rel=1e-4
    )
    with pytest.raises(hm.InputError, match="other studies"):
        plots.forest(fit, studies=load("lidocaine"), ax=ax)


def test_ratios_of_two_kinds_do_not_share_an_axis(ax):
    fits = [hm.mle.mantel_haenszel(load("lidocaine"), measure=measure) for measure in ("RR", "OR")]
    with pytest.raises(hm.InputError, match="different measures"):
        plots.forest(fits, ax=ax)


@pytest.mark.parametrize("name", ["forest", "membership", "influence"])
def test_labels_stay_text(name, ax):
    studies = hm.Studies.from_counts([1, 2, 9], [20] * 3, [4, 7, 6], [20] * 3, labels=LABELS)
    getattr(plots, name)(hm.mle.npmle(studies, kernel="profile"), ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png")  # the second label is a faulty formula
    shown = [text for text in ax.texts if text.get_text() in LABELS]
    assert len(shown) == 3 and not any(text.get_parse_math() for text in shown)


def test_a_letter_outside_the_main_font_finds_another_and_a_long_label_keeps_its_year(ax):
    labels = ["ℊ trial", "A collaborative group with a very long name indeed, second report 2019"]
    plots.forest(hm.mle.inverse_variance(hm.Studies.from_effects([0, 1], [1, 1], labels)), ax=ax)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax.figure.savefig(io.BytesIO(), format="png")
    assert any("…" in text.get_text() and text.get_text().endswith("2019") for text in ax.texts)
    assert ax.get_xscale() == "linear"


def test_an_edge_component_is_an_arrow_at_the_margin(ax):
    plots.distribution(hm.mle.npmle(load("caesarean"), kernel="poisson"), ax=ax)
    ((x, weight),) = marks(ax, "<")
    assert x == pytest.approx(ax.get_xlim()[0]) and weight == pytest.approx(0.086, abs=1e-3)
    assert marks(ax, "o")[:, 1].sum() + weight == pytest.approx(1)


def test_an_undefined_component_is_stated(analysis, ax):
    assert "weight 0.13 has an undefined effect" in words(
        plots.distribution(analysis.fits["NPMLE, poisson, varying effect"], ax=ax)
    )


@pytest.mark.parametrize("cumulative", [False, True])
def test_the_normal_curve_is_the_fitted_one(cumulative, ax):
    fit = hm.mle.glmm(load("respiratory"), kernel="profile")
    x, y = longest_line(plots.distribution(fit, cumulative=cumulative, ax=ax))
    normal = stats.norm(fit.effect, np.sqrt(fit.tau2))
    assert y == pytest.approx((normal.cdf if cumulative else normal.pdf)(np.log(x)))


def test_the_density_axis_undoes_the_curve_s_scaling(analysis, ax):
    names = "NPMLE, poisson, varying effect", "GLMM, poisson, random baseline, varying effect"
    plots.distribution(
        [analysis.fits[name] for name in names], ax=ax
    ).figure.draw_without_rendering()
    peak = longest_line(ax)[1].max() * ax.child_axes[0].get_ylim()[1] / ax.get_ylim()[1]
    assert peak == pytest.approx(1 / np.sqrt(2 * np.pi * 0.0658), rel=5e-3)


def test_t_curves():
    z = np.linspace(-4, 4, 9)
    shape = StudentT(4)
    assert shape.density(z * shape.scale) * shape.scale / 0.5 == pytest.approx(
        stats.t.pdf(z * 0.5, 4, scale=0.5)
    )
    assert shape.cdf(z * shape.scale) == pytest.approx(stats.t.cdf(z, 4))


def test_heterogeneity_shows_each_varying_model_and_an_arrow_for_no_limit(ax):
    studies = load("caesarean")
    fits = [hm.mle.glmm(studies, kernel="profile"), hm.mle.npmle(studies, kernel="poisson")]
    plots.heterogeneity([*fits, hm.mle.mantel_haenszel(studies, measure="RR")], ax=ax)
    assert marks(ax, "o")[0] == pytest.approx([0.2288, 0], abs=1e-4)
    assert set(marks(ax, ">")[:, 1]) == {1} and "Mantel" not in words(ax)


def test_criteria_draws_the_path_and_refuses_mixed_bases(ax):
    studies = load("cholesterol")
    plots.criteria(hm.mle.mixture_path(studies, kernel="profile"), ax=ax)
    loglik = np.array([-202.3702, -191.7558, -190.4810, -189.8439])
    assert ax.lines[0].get_ydata() == pytest.approx(
        -2 * loglik + 2 * np.array([1, 3, 5, 7]), abs=1e-3
    )
    assert marks(ax, "o")[:, 0].tolist() == [2, 2]
    with pytest.raises(hm.InputError, match="across bases"):
        plots.criteria(
            [hm.mle.mixture(studies, kernel=name, components=1) for name in ("profile", "poisson")],
            ax=ax,
        )


def test_criteria_has_one_point_for_each_size_despite_stabilised_twins(analysis, ax):
    assert findings_of(analysis).stabilised
    assert plots.criteria(analysis, ax=ax).lines[0].get_xdata().tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_the_gradient_curve_reaches_its_supremum(ax):
    plots.gradient(hm.mle.mixture(load("cholesterol"), kernel="profile", components=2), ax=ax)
    assert longest_line(ax)[1].max() == pytest.approx(1.800, abs=2e-3)
    assert marks(ax, "o") == pytest.approx(np.array([[0.4382, 1], [1.0055, 1]]), abs=1e-3)
    assert "no mixing distribution" not in words(ax)


def test_gradient_contours_mark_the_support_and_its_edge(ax):
    plots.gradient(hm.mle.npmle(load("caesarean"), kernel="poisson"), ax=ax)
    assert len(marks(ax, "o")) == 7 and marks(ax, "v")[0, 1] == pytest.approx(ax.get_ylim()[0])
    assert "no mixing distribution fits better" in words(ax)


def test_labbe_has_a_line_for_each_component(ax):
    plots.labbe(hm.mle.npmle(load("respiratory"), kernel="profile"), ax=ax)
    slopes = [line.get_ydata()[-1] / line.get_xdata()[-1] for line in ax.lines]
    assert slopes == pytest.approx([1, 0.2275, 0.5625], abs=1e-4)
    assert marks(ax, "o")[0] == pytest.approx([25 / 54, 7 / 47])


def test_labbe_bends_an_odds_ratio(ax):
    fit = hm.mle.mantel_haenszel(load("respiratory"), measure="OR")
    x, y = longest_line(plots.labbe(fit, ax=ax))[:, 1:-1]
    assert y / (1 - y) / (x / (1 - x)) == pytest.approx(np.exp(fit.effect))


def test_membership_sorts_the_studies(ax):
    plots.membership(hm.mle.mixture(load("cholesterol"), kernel="profile", components=2), ax=ax)
    # Böhning (2006), Table 6.
    assert {text.get_text() for text in ax.texts[:2]} == {"1", "7"}


def test_funnel_counts_the_studies_that_it_cannot_place(analysis, ax):
    plots.funnel(analysis, ax=ax)
    assert marks(ax, "o")[0] == pytest.approx([0.6, np.sqrt(1 / 3 + 1 / 5 - 2 / 15)])
    assert "Not shown: 2 studies" in words(ax) and ax.yaxis_inverted()


def test_the_profile_likelihood_is_the_conditional_binomial_one(ax):
    studies = load("lidocaine")
    x, y = longest_line(plots.likelihoods(studies, ax=ax))
    share = x[:, None] * studies.n_treat / (x[:, None] * studies.n_treat + studies.n_control)
    exact = stats.binom.logpmf(
        studies.events_treat, studies.events_treat + studies.events_control, share
    ).sum(axis=1)
    assert y == pytest.approx(exact - exact.max(), abs=1e-3)


def test_bubbles_draw_the_weighted_regression_line(ax):
    fit = hm.mle.meta_regression(load("hrt"), formula="year")
    x, y = longest_line(plots.bubbles(fit, ax=ax))
    used = fit.studies
    line = np.polyfit(
        used.covariates["year"].to_numpy(float), used.estimate, 1, w=used.variance**-0.5
    )
    assert np.log(y) == pytest.approx(np.polyval(line, x))
    with pytest.raises(hm.InputError, match="covariate='dose'"):
        plots.bubbles(fit, "dose", ax=ax)


@pytest.mark.parametrize(("formula", "levels"), [("C(n_adjusted) + year", 3), ("case_control", 2)])
def test_bubbles_take_categories_as_such(formula, levels, ax):
    plots.bubbles(hm.mle.inverse_variance(load("hrt"), formula=formula), ax=ax)
    assert len(ax.get_xticks()) == levels


def test_influence_from_a_table(ax):
    studies = hm.Studies.from_effects([0.0, 1.0, 5.0], [1, 1, 1])
    plots.influence(
        hm.comparisons.influence(hm.mle.inverse_variance(studies, method="common")), ax=ax
    )
    assert marks(ax, "o")[:, 0] == pytest.approx([3, 2.5, 0.5]) and "All studies: 2.00" in words(ax)


def test_simulation_draws_each_model_in_each_condition(simulated, ax):
    plots.simulation(simulated, ax=ax)
    rows = simulated.table[simulated.table["model"] == "profile S=1"]
    assert marks(ax, "o")[:, 0] == pytest.approx(
        rows.groupby("condition")["effect"].mean().to_numpy() - np.log(2)
    )
    assert not any(text.get_parse_math() for text in ax.get_legend().get_texts())


def test_simulation_shows_coverage_and_selection_of_the_models_that_have_them(simulated, ax):
    assert [
        text.get_text()
        for text in plots.simulation(simulated, "coverage", ax=ax).get_legend().get_texts()
    ] == ["$DL$"]
    ax.clear()
    plots.simulation(simulated, "BIC", conditions=["k=8"], ax=ax)
    assert marks(ax, "o")[:, 0] + marks(ax, "D")[:, 0] == pytest.approx([1])
    with pytest.raises(hm.InputError, match="is not known"):
        plots.simulation(simulated, conditions=["k=9"], ax=ax)


@pytest.mark.pymc
@pytest.mark.parametrize("model", ["glmm", "nonparametric"])
def test_a_bayesian_fit_is_a_band_whose_mean_is_the_predictive_distribution(model, ax):
    options = {"kernel": "profile", "formula": "patch", "draws": 200, "tune": 200, "chains": 2}
    fit = getattr(hm.models, model)(load("smoking").subset(np.arange(0, 59, 4)), **options)
    limits = fit.confint().loc["prediction", ["lower", "upper"]].to_numpy(float)
    assert fit._distribution_draws().curves(limits, True, 0.1).mean(axis=0) == pytest.approx(
        [0.025, 0.975], abs=0.003
    )
    grid = np.linspace(-30, 30, 3001)
    assert np.median(
        np.trapezoid(fit._distribution_draws().curves(grid, False, 0.1), grid)
    ) == pytest.approx(1, abs=0.01)
    assert ("smoothed" in words(plots.distribution(fit, ax=ax))) == (model == "nonparametric")
    assert "Shrunken" in words(plots.forest(fit, ax=Figure().subplots()))
    gum = plots.bubbles(fit, ax=Figure().subplots()).lines[1]
    assert np.log(gum.get_ydata()[0]) == pytest.approx(fit.effect)
