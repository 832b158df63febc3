"""The joint prior that was learnt from Cochrane reviews."""

import numpy as np
import pytest
from sample_data import random_counts, swapped
from scipy import stats

import hetmix as hm
from hetmix.models import Prior, shape_average
from hetmix.models.averaging.shape_family import SHAPES
from hetmix.models.priors.learnt import MEASURES, learnt_rows


@pytest.mark.parametrize("measure", MEASURES)
def test_it_equals_a_dense_sum_over_the_table(measure):
    estimate, variance = np.array([0.5, 0.1, 0.9, 0.35]), np.array([0.05, 0.03, 0.2, 0.08])
    studies = hm.Studies.from_effects(estimate, variance, measure=measure)
    fit = shape_average(studies, kernel="normal", prior="cochrane")
    means, taus = np.linspace(-3, 3, 1201), (np.arange(300) + 0.5) / 60
    masses = np.zeros((300, 1201))
    for row in learnt_rows(measure):
        shape = SHAPES[row.shape]
        sds = np.sqrt(variance[:, None, None] + np.outer(taus, shape.sds) ** 2)
        each = (
            stats.norm.pdf(estimate[:, None, None, None], means[:, None], sds[:, :, None])
            @ shape.weights
        )
        prior = np.outer(
            stats.halfnorm.pdf(taus, 0, row.tau_scale), stats.norm.pdf(means, 0, row.effect_sd)
        )
        masses += row.weight * prior * each.prod(axis=0)
    by_mean, by_tau = masses.sum(axis=0) / masses.sum(), masses.sum(axis=1) / masses.sum()
    expected = np.interp([0.5, 0.025, 0.975], by_mean.cumsum() - by_mean / 2, means)
    assert [fit.effect, *fit.confint().iloc[0, :2]] == pytest.approx(expected, abs=0.002)
    assert fit.tau2**0.5 == pytest.approx(
        np.interp(0.5, by_tau.cumsum(), taus + taus[0]), abs=0.003
    )
    assert fit.shapes["prior"].sum() == pytest.approx(1, abs=0.001)


def test_it_favours_neither_arm():
    fit, mirror = (
        hm.analyse(each, prior="cochrane").headline
        for each in (random_counts(1), swapped(random_counts(1)))
    )
    assert fit.effect == pytest.approx(-mirror.effect, abs=1e-4)


def test_an_analysis_says_what_it_assumes_and_saves_the_choice(tmp_path):
    studies = hm.datasets.load("smoking")
    analysis = hm.analyse(studies, measure="OR", prior="cochrane", by="patch", formula="patch")
    assert "under the Cochrane prior" in analysis.summary
    assert any("pulls the effect towards none" in note for note in analysis.notes)
    assert "learnt from Cochrane reviews" in analysis.to_html()
    analysis.save(tmp_path / "saved.json")
    loaded = hm.load(tmp_path / "saved.json")
    assert loaded.settings["prior"] == "cochrane"
    assert loaded.headline.effect == analysis.headline.effect


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: hm.analyse(s, prior="vague"), "cochrane"),
        (lambda s: hm.analyse(s, prior="cochrane", tau_prior="any"), "either"),
        (lambda s: hm.analyse(hm.datasets.load("sids"), prior="cochrane"), "odds ratios"),
        (
            lambda s: shape_average(
                s, kernel="profile", prior="cochrane", priors={"tau": Prior("HalfNormal", sigma=1)}
            ),
            "either",
        ),
        (
            lambda s: hm.models.prior_sensitivity(
                shape_average(s, kernel="profile", prior="cochrane")
            ),
            "no separate prior",
        ),
    ],
)
def test_what_it_cannot_serve_is_refused(call, words):
    with pytest.raises(hm.InputError, match=words):
        call(hm.datasets.load("lidocaine"))
