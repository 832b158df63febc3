"""Designs are read as documented, and the data have the distribution that the design states."""

import math

import numpy as np
import pytest
from scipy import special, stats

from hetmix import InputError, Studies
from hetmix.comparisons.simulation import design_names, load_design, simulate
from hetmix.comparisons.simulation.design import as_design

NOTHING = {"nothing": lambda studies: 0.0}
DATA = {"k": 5, "measure": "RR", "size": 50, "risk": 0.1, "effect": 0.0}


def drawn(**data):
    result = simulate({"data": data}, replications=1, estimators=NOTHING)
    return result.studies("1", 0), result


def conditions(design):
    return {each.name: each for each in as_design(design, None, None, NOTHING).conditions}


@pytest.mark.parametrize(
    ("effect", "law"),
    [
        ({"distribution": "normal", "mean": 0.3, "sd": 0.6}, stats.norm(0.3, 0.6)),
        ({"distribution": "uniform", "lower": -1, "upper": 2}, stats.uniform(-1, 3)),
        ({"distribution": "t", "mean": 1, "sd": 2, "df": 8}, stats.t(8, 1, math.sqrt(3))),
        ({"distribution": "gamma", "mean": 0, "sd": 0.5, "skewness": 2}, stats.expon(-0.5, 0.5)),
        ({"distribution": "lognormal", "median": 2, "sd_log": 0.4}, stats.lognorm(0.4, scale=2)),
        (stats.laplace(0.2, 0.3), stats.laplace(0.2, 0.3)),
    ],
)
def test_effects_follow_their_distribution(effect, law):
    studies, result = drawn(k=5000, outcome="normal", variance=1e-20, effect=effect)
    assert stats.kstest(studies.estimate, law.cdf).pvalue > 0.001
    assert result.conditions.iloc[0][["true_effect", "true_tau2"]].tolist() == pytest.approx(
        [law.mean(), law.var()]
    )


def test_a_function_has_its_moments_estimated_with_a_note():
    _, result = drawn(
        k=3, outcome="normal", variance=1, effect=lambda rng, n: rng.exponential(0.5, n)
    )
    assert result.conditions.iloc[0][["true_effect", "true_tau2"]].tolist() == pytest.approx(
        [0.5, 0.25], abs=0.003
    )
    assert "estimated" in result.notes[0]


@pytest.mark.parametrize(("measure", "inverse"), [("RR", np.exp), ("OR", special.expit)])
def test_both_arms_share_a_class(measure, inverse):
    studies, result = drawn(
        k=4000, measure=measure, size=1e10, weights=[3, 1], baseline=[-3, -1], effect=[-0.4, 0.8]
    )
    second = studies.events_control / 1e10 > inverse(-2)
    assert stats.binomtest(int(second.sum()), 4000, 0.25).pvalue > 0.001
    np.testing.assert_allclose(
        studies.events_control / 1e10, inverse(np.where(second, -1, -3)), rtol=1e-3
    )
    np.testing.assert_allclose(
        studies.events_treat / 1e10, inverse(np.where(second, -0.2, -3.4)), rtol=1e-3
    )
    assert result.conditions.iloc[0][["true_effect", "true_tau2"]].tolist() == pytest.approx(
        [-0.1, 0.27]
    )


@pytest.mark.parametrize(("outcome", "variance"), [("binomial", 10), ("poisson", 20)])
def test_counts_have_the_variance_of_their_outcome(outcome, variance):
    studies, _ = drawn(**DATA | {"k": 20_000, "outcome": outcome, "size": 40, "risk": 0.5})
    assert studies.events_treat.var() == pytest.approx(variance, rel=0.04)


def test_sizes_are_never_zero_and_can_be_balanced_or_swapped():
    studies, _ = drawn(
        **DATA | {"k": 9000, "size": {"distribution": "poisson", "mean": 1}, "balanced": True}
    )
    assert (studies.n_treat == studies.n_control).all()
    assert studies.n_treat.min() == 1
    assert studies.n_treat.mean() == pytest.approx(1 / (1 - math.exp(-1)), abs=0.03)
    studies, _ = drawn(
        k=2000, measure="RR", risk=0.1, ratio=1, size_treat=3, size_control=6, swap_sizes=True
    )
    assert (studies.n_treat + studies.n_control == 9).all()
    assert (studies.n_treat == 3).mean() == pytest.approx(0.5, abs=0.04)


def test_like_takes_sizes_and_risks_from_real_studies():
    real = Studies.from_counts([1, 1], [1e9, 2e9], [0, 1e9], [3e9, 4e9])
    studies, _ = drawn(like=real, measure="RR", ratio=2)
    assert studies.n_control.tolist() == [3e9, 4e9]
    assert studies.events_treat.tolist() == pytest.approx([0, 1e9], rel=1e-3)


def test_a_risk_above_one_is_held_there_and_reported():
    studies, result = drawn(**DATA | {"risk": 0.8, "effect": 1})
    assert (studies.events_treat == 50).all()
    assert "above 1" in result.notes[0]


def test_conditions_override_the_data_and_are_crossed_with_the_grid():
    grid = {"k": [3, 4], "arms": [{"name": "even"}, {"name": "odd", "size_treat": 7}]}
    cells = conditions(
        {"data": DATA, "conditions": [{"name": "a"}, {"name": "b", "ratio": 2}], "grid": grid}
    )
    assert len(cells) == 8
    cell = cells["b, k=4, arms=odd"]
    studies = cell.draw(0, 0).studies
    assert (studies.n_treat.tolist(), studies.n_control.tolist()) == ([7] * 4, [50] * 4)
    assert cell.true_effect == pytest.approx(math.log(2))


def test_the_shipped_designs_have_the_papers_truths():
    first = conditions("holling-1")
    truths = {
        name: (round(each.true_effect, 2), round(each.true_tau2, 2)) for name, each in first.items()
    }
    # Holling et al., Tables 10 to 12.
    assert [truths[name] for name in ("1 RR", "4 OR", "5 RR", "8 OR")] == [
        (0.51, 0.02),
        (0.59, 0.04),
        (0.61, 0),
        (0.72, 0),
    ]
    assert [first[f"{number} RR"].k for number in range(1, 9)] == [8, 50] * 4
    assert first["5 RR"].true_tau2 == 0
    second = conditions("holling-2")
    assert len(second) == 2 * 3 * 2 * 2 * (3 * 4 + 6)
    assert {round(each.true_tau2, 5) for each in second.values()} == {0, 0.36}
    studies = conditions("holling-confounding")["1"].draw(0, 0).studies
    assert studies.n_treat.tolist() == [10] * 20 + [100] * 20
    assert all(load_design(name)["name"] == name for name in design_names())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"efect": 1}, "did you mean 'effect'"),
        ({"k": 0}, "k=0"),
        ({"k": True}, "k=True"),
        ({"measure": "HR"}, "measure='HR'"),
        ({"ratio": 2}, "exactly one of 'effect' and 'ratio'"),
        ({"effect": [0, 1]}, "one entry per class"),
        ({"effect": math.nan}, "finite"),
        ({"effect": "__import__('os').getpid()"}, "cannot be used"),
        ({"effect": {"distribution": "normal", "mean": 0}}, "'sd' is missing"),
        ({"effect": {"distribution": "normal", "mean": 0, "sd": -1}}, "at least 0"),
        ({"effect": lambda rng, n: 1.0}, "finite numbers"),
        ({"weights": [1, -1]}, "above 0"),
        ({"risk": -2}, "'baseline'"),
        ({"size": 0}, "size of 0"),
        ({"outcome": "poisson", "measure": "OR"}, "no odds ratio"),
        ({"variance": 1}, "not known here"),
    ],
)
def test_bad_data_settings_name_the_condition_and_the_fault(change, words):
    with pytest.raises(InputError, match=f"^Condition '1': .*{words}"):
        drawn(**DATA | change)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "format_version 2"),
        ({"k": 3}, "under .data."),
        ({"level": 95}, "level=95"),
        ({"replications": 10**9}, "limit"),
        ({"grid": {"k": 3}}, "must be a list"),
        ({"grid": {"kk": [3]}}, "did you mean 'k'"),
        ({"grid": {"k": [3, 3]}}, "Two conditions"),
        ({"grid": {"k": range(1, 1000), "size": range(1, 1000)}}, "thin out"),
        ({"data": {"generate": "os.getpid", "true_effect": 0}}, "cannot hold one"),
        ({"models": []}, "nothing to fit"),
        ({"models": [{"fit": "os.getpid"}]}, "choose from"),
        ({"models": [{"fit": "mixture", "kernel": "poisson"}]}, "'components' is missing"),
        ({"models": [{"fit": "crude"}, {"fit": "crude"}]}, "Two models"),
        ({"models": [{"fit": "crude"}, {"fit": "peto"}]}, "no condition has that measure"),
        ({"models": [{"fit": "inverse_variance", "method": "RELM"}]}, "method='RELM'"),
        ({"models": [{"fit": "inverse_variance", "formula": "dose"}]}, "needs covariates"),
    ],
)
def test_bad_designs_are_refused_before_the_run(change, words):
    with pytest.raises(InputError, match=words):
        simulate({"data": DATA, "models": [{"fit": "crude"}]} | change)


def test_unreadable_files_are_refused(tmp_path):
    (tmp_path / "broken.toml").write_text("k = = 3")
    (tmp_path / "binary.toml").write_bytes(b"\xff\xfe\x00")
    for path in (
        tmp_path / "broken.toml",
        tmp_path / "binary.toml",
        tmp_path / "absent.toml",
        tmp_path,
    ):
        with pytest.raises(InputError, match="TOML"):
            simulate(path)
