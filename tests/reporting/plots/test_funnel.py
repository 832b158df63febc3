"""The funnel plot's centre, contours and filled studies."""

import numpy as np
import pytest
from figure_checks import marks, words
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy import stats

import hetmix as hm

MAGNESIUM = hm.datasets.load("magnesium")
COMMON = hm.mle.inverse_variance(MAGNESIUM, measure="RR", method="common")


def funnel(subject, **options):
    return hm.reporting.plots.funnel(subject, ax=Figure().subplots(), **options)


def tip(ax):
    (sides,) = (line for line in ax.lines if line.get_linestyle() == "--")
    return np.log(sides.get_xdata()[1])


def zones(ax):
    return [each.get_paths()[0] for each in ax.collections if isinstance(each, PolyCollection)]


def test_the_funnel_centres_on_what_it_is_given():
    fit, analysis = hm.mle.inverse_variance(MAGNESIUM, measure="RR"), hm.analyse(MAGNESIUM)
    found = [tip(funnel(subject)) for subject in (MAGNESIUM, fit, [fit], analysis)]
    assert found == pytest.approx([COMMON.effect, fit.effect, fit.effect, analysis.headline.effect])


def test_a_regression_is_centred_among_its_studies():
    fit = hm.mle.inverse_variance(MAGNESIUM, measure="RR", formula="year")
    assert tip(funnel(fit)) == pytest.approx(fit.predict()["estimate"].mean())


def test_a_fit_of_another_measure_gives_way_to_the_common_effect():
    ax = funnel(hm.mle.peto(MAGNESIUM), measure="RR")
    assert tip(ax) == pytest.approx(COMMON.effect) and "has no finite mean" in words(ax)


@pytest.mark.parametrize("mean", [0.0, 1.5])
def test_a_zone_holds_the_studies_whose_p_value_is_above_its_level(mean):
    rng = np.random.default_rng(1)
    se = rng.uniform(0.1, 1, 200)
    y = rng.normal(mean, se)
    ax = funnel(hm.Studies.from_effects(y, se**2))
    for zone, level in zip(zones(ax), (0.01, 0.05, 0.1), strict=True):
        inside = zone.contains_points(np.column_stack([y, se]))
        assert (inside == (2 * stats.norm.sf(np.abs(y) / se) > level)).all()


def test_contours_need_a_null_and_can_be_left_out():
    assert not zones(funnel(MAGNESIUM, contours=False))
    assert not zones(funnel(hm.Studies.from_proportions([3, 20, 40], [30, 50, 70])))


def test_trim_and_fill_shows_its_filled_studies():
    fit = hm.mle.trim_and_fill(MAGNESIUM, measure="OR")
    ax = funnel(fit)
    expected = np.column_stack([np.exp(fit.filled["estimate"]), np.sqrt(fit.filled["variance"])])
    assert marks(ax, "D") == pytest.approx(expected)
    assert len(marks(ax, "o")) == 16 and "7 studies filled in" in words(ax)
