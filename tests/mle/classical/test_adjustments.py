"""Trim-and-fill and PET-PEESE agree with R, and all three adjustments behave as fits should."""

import numpy as np
import pytest

import hetmix as hm
from hetmix.core.fit import refit_to
from hetmix.mle import pet_peese, selection_model, trim_and_fill

load = hm.datasets.load
MAGNESIUM = load("magnesium")
each_method = pytest.mark.parametrize("method", [selection_model, trim_and_fill, pet_peese])


@pytest.mark.parametrize(
    ("name", "method", "estimator", "side", "expected"),
    [
        # trimfill(rma(yi, vi, method = method), estimator = estimator) on the log odds ratios, in
        # metafor 3.8-1. Expected are k0, se.k0, beta, se and tau2.
        ("magnesium", "REML", "L0", "right", [7, 2.445218, -0.3915334, 0.2153883, 0.4829054]),
        ("magnesium", "common", "R0", "right", [12, 5.09902, 0.04237624, 0.03017659, 0]),
        ("smoking", "DL", "L0", "left", [15, 5.036648, 0.4550368, 0.06329189, 0.112717]),
        ("smoking", "DL", "Q0", "left", [18, 7.176656, 0.4340436, 0.06301759, 0.1174]),
        ("respiratory", "PM", "R0", "right", [11, 4.898979, -0.7149906, 0.2551725, 1.611546]),
        ("caesarean", "ML", "L0", "right", [13, 5.103786, -0.7579334, 0.124282, 0.2629551]),
        ("hrt", "DL", "L0", "right", [1, 3.734801, 0.05956516, 0.05308531, 0.06092485]),
    ],
)
def test_trim_and_fill_is_that_of_metafor(name, method, estimator, side, expected):
    fit = trim_and_fill(load(name), measure="OR", method=method, estimator=estimator)
    assert [fit.missing, fit.missing_se, fit.effect, fit.se, fit.tau2] == pytest.approx(expected)
    assert fit.side == side and fit.converged


def test_the_filled_studies_are_those_of_metafor():
    """trimfill(rma(yi, vi, method = "DL"))$yi[-(1:16)]"""
    fit = trim_and_fill(MAGNESIUM, measure="OR", method="DL")
    expected = [0.5529672, 0.6396043, 0.6421983, 0.932053, 1.399424, 1.569539, 1.768784]
    assert fit.filled["estimate"].tolist() == pytest.approx(expected)
    assert (fit.k, fit.filled.index[-1]) == (16, "Shechter 1989")


def test_with_nothing_missing_the_fit_is_the_plain_one():
    fit = trim_and_fill(MAGNESIUM, measure="OR", side="left")
    assert fit.filled.empty and fit.missing == 0
    assert fit.confint().equals(hm.mle.inverse_variance(MAGNESIUM, measure="OR").confint())


def test_a_count_that_never_settles_is_reported():
    studies = hm.Studies.from_effects(
        [0.3, -0.5, -0.2, -0.3, 0.1, 2.6, -0.2, -0.3], [1, 0.1, 0.1, 0.1, 0.01, 1, 0.1, 0.1]
    )
    fit = trim_and_fill(studies, method="DL", side="left")
    assert not fit.converged and "does not settle" in " ".join(fit.notes)


def test_q0_without_a_value_names_another_estimator():
    studies = hm.Studies.from_effects([0, 1, 2, 3, 4], [0.001, 1, 1, 1, 1])
    with pytest.raises(hm.InputError, match="estimator='L0'"):
        trim_and_fill(studies, method="common", estimator="Q0")


@pytest.mark.parametrize(
    ("name", "chosen", "pet", "peese"),
    [
        # summary(lm(yi ~ sqrt(vi), weights = 1 / vi)) and the same with yi ~ vi, on the log odds
        # ratios. Each list has the estimate, SE and p-value of the intercept, then of the slope.
        (
            "magnesium",
            "PET",
            [0.09961714, 0.03373962, 0.01049328, -1.599085, 0.2764373, 4.728664e-05],
            [0.03364199, 0.04207364, 0.4373011, -1.267909, 0.3787871, 0.004789744],
        ),
        (
            "caesarean",
            "PEESE",
            [-0.5631263, 0.2288297, 0.0168567, -0.52917, 0.2873951, 0.07069889],
            [-0.7870194, 0.1420352, 7.676939e-07, -0.2413471, 0.1541383, 0.1228398],
        ),
        (
            "smoking",
            "PEESE",
            [0.1994651, 0.1136238, 0.08454887, 1.119277, 0.3308675, 0.001302448],
            [0.3975722, 0.06643377, 1.525017e-07, 1.272832, 0.3865546, 0.001707353],
        ),
    ],
)
def test_pet_peese_is_that_of_lm(name, chosen, pet, peese):
    fit = pet_peese(load(name), measure="OR")
    assert fit.regressions.to_numpy() == pytest.approx(np.array([pet, peese]))
    assert fit.chosen == chosen
    assert [fit.effect, fit.se, fit.p_value] == fit.regressions.loc[chosen].tolist()[:3]
    assert "depends on the estimate itself" in fit.notes[-1]


def test_the_direction_decides_pets_test():
    assert pet_peese(load("smoking"), measure="OR", direction="both").chosen == "PET"
    assert pet_peese(MAGNESIUM, measure="OR", direction="positive").chosen == "PEESE"


@each_method
@pytest.mark.parametrize("seed", range(3))
def test_sign_order_and_unit_change_nothing_else(method, seed):
    rng = np.random.default_rng(seed)
    v = rng.uniform(0.01, 0.3, 20).round(2)
    y = rng.normal(0.1 + np.sqrt(v), np.sqrt(v + 0.05)).round(1)

    def numbers(factor, rows):
        fit = method(hm.Studies.from_effects(factor * y[rows], factor**2 * v[rows]))
        limits = sorted(fit.confint().loc["effect"][:2] / factor)
        return [fit.effect / factor, fit.se / abs(factor), fit.tau2 / factor**2, *limits]

    expected = numbers(1, np.arange(20))
    assert numbers(1, rng.permutation(20)) == expected
    for factor in (-1, 1e-6, 3e5):
        assert numbers(factor, np.arange(20)) == pytest.approx(expected)


@each_method
def test_swapping_the_arms_changes_only_the_sign(method):
    s = MAGNESIUM
    swapped = hm.Studies.from_counts(s.events_control, s.n_control, s.events_treat, s.n_treat)
    assert method(swapped, measure="RR").effect == pytest.approx(-method(s, measure="RR").effect)


@each_method
def test_means_are_taken_as_their_estimates(method):
    n = np.arange(10, 130, 10)
    means = hm.Studies.from_means(0.3 + np.sin(n) / 3, 0 * n + 1, n, 0 * n, 0 * n + 1, n)
    estimates = hm.mle.inverse_variance(means, measure="SMD").studies
    fit = method(means, measure="SMD")
    assert (fit.measure, fit.effect) == ("SMD", method(estimates).effect)


@each_method
def test_an_adjusted_fit_works_wherever_a_fit_does(method, tmp_path):
    fit = method(MAGNESIUM, measure="OR")
    plain = hm.mle.inverse_variance(MAGNESIUM, measure="OR", method="ML")
    table = hm.comparisons.compare([fit, plain])
    hm.reporting.export(table, tmp_path / "table.csv")
    assert table["delta_aic"].notna().tolist() == [method is selection_model, True]
    assert fit.name in repr(fit) and fit.name in fit._repr_html_()
    assert fit.predict()["estimate"].iloc[0] == fit.effect and len(fit.study_effects) == 16
    assert refit_to(fit, fit.studies).effect == fit.effect
    with pytest.raises(AttributeError):
        fit.effect = 0


@each_method
def test_unsuitable_studies_name_the_fix(method):
    with pytest.raises(hm.InputError, match="pass measure='RR'"):
        method(MAGNESIUM)
    with pytest.raises(hm.InputError, match="needs at least"):
        method(MAGNESIUM.subset([0, 1]), measure="OR")


@pytest.mark.parametrize("method", [selection_model, pet_peese])
def test_proportions_have_no_effect_to_test_against(method):
    with pytest.raises(hm.InputError, match="use trim_and_fill"):
        method(hm.Studies.from_proportions([3, 9, 4, 20, 7], [30, 50, 45, 90, 80]))


@pytest.mark.parametrize(("method", "fix"), [(trim_and_fill, "side="), (pet_peese, "selection_")])
def test_equal_standard_errors_name_the_fix(method, fix):
    with pytest.raises(hm.InputError, match=fix):
        method(hm.Studies.from_effects([0.1, 0.4, 0.2, 0.9], [0.1] * 4))
