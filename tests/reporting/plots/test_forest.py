"""The forest plot's columns, options and subgroups, read back from its artists."""

from dataclasses import replace

import numpy as np
import pytest
from figure_checks import marks, words
from matplotlib.figure import Figure

import hetmix as hm
from hetmix.reporting import plots

TRIALS = replace(
    hm.Studies.from_counts(
        [1, 30, 5],
        [50, 100, 100],
        [10, 20, 10],
        [50, 100, 100],
        ["C", "A", "B"],
        {"year": [2003, 2001, 2002], "dose": ["low", "high", "low"]},
    ),
    arm_names=("Drug", "Placebo"),
)
POOLED = hm.mle.mantel_haenszel(TRIALS, measure="RR")


def forest(subject, **options):
    return plots.forest(subject, ax=Figure().subplots(), **options)


def labels(ax):
    return "".join(text.get_text() for text in ax.texts if text.get_text() in TRIALS.labels)


def test_it_has_what_revman_s_has():
    text = words(forest(POOLED, columns=["year"]))
    # The weights are c·n₁/n: 5, 10 and 5.
    for part in (
        "Drug events/total",
        "36/250",
        "40/250",
        "25.0%",
        "50.0%",
        "0.90 (",
        "2003",
        "I² =",
        "z =",
        "Favours Drug if events are bad",
    ):
        assert part in text
    assert "if events" not in words(forest(POOLED, favours=("Placebo", "Drug")))


@pytest.mark.parametrize(
    ("sort", "order"),
    [(None, "CAB"), ("effect", "CBA"), ("weight", "ACB"), ("label", "ABC"), ("year", "ABC")],
)
def test_sorting_moves_labels_and_marks_together(sort, order):
    ax = forest(POOLED, sort=sort)
    assert labels(ax) == order
    ratios = [ratio for ratio, _ in sorted(marks(ax, "s"), key=lambda mark: mark[1])]
    assert ratios == pytest.approx([{"A": 1.5, "B": 0.5, "C": 0.1}[label] for label in order])


def test_limits_leave_arrows_at_the_edge():
    ax = forest(POOLED, limits=(0.3, 2))
    assert ax.get_xlim() == pytest.approx((0.3, 2))
    assert set(marks(ax, "<")[:, 1]) == {0, 2}
    assert marks(ax, ">") == pytest.approx(np.array([[2, 1]]))


def test_each_subgroup_has_a_diamond():
    ax = forest(POOLED, by="dose")
    assert labels(ax) == "CBA"
    assert [patch.get_xy()[1, 0] for patch in ax.patches] == pytest.approx([0.3, 1.5, 0.9])
    assert "Subgroup differences: χ²" in words(ax)


def test_three_studies_are_not_split_into_components_but_two_clear_groups_are():
    ax = forest(hm.analyse(TRIALS))
    assert "component" not in words(ax)
    assert "Prediction interval" in words(ax)
    groups = hm.Studies.from_effects(np.repeat([-1, 1], 8) + np.linspace(0, 0.05, 16), [0.01] * 16)
    assert words(forest(hm.analyse(groups))).count("component with") == 2


def test_a_difference_is_never_drawn_as_a_ratio():
    fit = hm.mle.inverse_variance(TRIALS, measure="RD")
    ax = forest(fit)
    assert (ax.get_xscale(), ax.get_xlabel()) == ("linear", "Risk difference")
    assert marks(ax, "s")[:, 0] == pytest.approx([-0.18, 0.1, -0.05])
    mixture = hm.mle.npmle(TRIALS, kernel="normal", measure="RD")
    for name in ("funnel", "distribution", "gradient", "influence", "cumulative"):
        assert getattr(plots, name)(mixture, ax=Figure().subplots()).get_xscale() == "linear"


def test_the_squares_have_the_fit_s_own_correction():
    studies = hm.Studies.from_counts([0, 2], [10, 10], [3, 4], [10, 10])
    ax = forest(hm.mle.inverse_variance(studies, measure="RR", correction=0.1))
    assert sorted(marks(ax, "s")[:, 0]) == pytest.approx([0.1 / 3.1, 0.5])


def test_an_interval_that_mixtures_share_is_drawn_once():
    fits = [
        hm.mle.mixture(hm.datasets.load("cholesterol"), kernel="profile", components=size)
        for size in (2, 3)
    ]
    ax = plots.heterogeneity(dict(zip("ab", fits, strict=True)), ax=Figure().subplots())
    assert len(marks(ax, "o")) == 1
    assert "b (and a)" in words(ax)


@pytest.mark.parametrize(
    "options",
    [
        {"sort": "size"},
        {"limits": (-1, 1)},
        {"limits": 3},
        {"favours": "Drug"},
        {"columns": ["age"]},
        {"by": "age"},
        {"level": 0},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(hm.InputError, match=next(iter(options))):
        forest(POOLED, **options)
