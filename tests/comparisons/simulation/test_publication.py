"""Selection redraws a share of the studies until they are significant."""

import numpy as np
import pytest
from scipy import stats

import hetmix as hm
from hetmix.comparisons import simulate
from hetmix.core.two_stage import log_ratios

NOTHING = {"nothing": lambda studies: 0.0}
SIZES = {"distribution": "discrete", "values": [100, 400]}
NORMAL = {"k": 30, "outcome": "normal", "variance": 0.04, "effect": 0.0}
KINDS = [
    NORMAL,
    {"k": 30, "measure": "OR", "size": SIZES, "risk": 0.3, "effect": 0.0},
    {"k": 30, "outcome": "poisson", "size": SIZES, "risk": 0.3, "effect": 0.0},
    {"k": 30, "outcome": "rate", "size": SIZES, "effect": 0.0},
    {"k": 30, "outcome": "proportion", "size": SIZES, "effect": 0.0},
    {"like": "magnesium", "measure": "RR", "baseline": -1, "effect": 0.0},
    {"replay": "hrt", "tau": 0.2, "mean_sd": 0},
    {"replay": "respiratory", "measure": "OR", "tau": 0.5, "mean_sd": 0},
]


def drawn(**data):
    return simulate({"data": data}, replications=1, estimators=NOTHING).studies("1", 0)


def z_of(studies, measure=None, null=0.0):
    estimate, variance, *_ = log_ratios(studies, measure)
    return (estimate - null) / np.sqrt(variance)


@pytest.mark.parametrize("data", KINDS)
@pytest.mark.parametrize(("direction", "sign"), [("positive", 1), ("negative", -1)])
def test_selected_studies_are_significant_and_keep_their_sizes(data, direction, sign):
    plain, selected = drawn(**data), drawn(**data, selected=1, direction=direction)
    assert (sign * z_of(selected, data.get("measure")) > 1.959).all()
    sizes = [each.to_frame().filter(regex="^(n|time|variance)") for each in (plain, selected)]
    assert sizes[0].equals(sizes[1])


@pytest.mark.parametrize("data", KINDS)
def test_a_share_of_0_changes_no_draw(data):
    assert drawn(**data, selected=0).to_frame().equals(drawn(**data).to_frame())


def test_the_published_estimates_are_a_mixture_of_a_whole_and_a_truncated_normal():
    effect = {"distribution": "normal", "mean": 0.1, "sd": 0.3}
    studies = drawn(**NORMAL | {"k": 4000, "effect": effect, "selected": 0.4})
    law, cut = stats.norm(0.1, np.sqrt(0.09 + 0.04)), 1.96 * 0.2

    def cdf(y):
        return 0.6 * law.cdf(y) + 0.4 * np.maximum(1 - law.sf(y) / law.sf(cut), 0)

    assert stats.kstest(studies.estimate, cdf).pvalue > 0.01


def test_both_directions_and_another_null():
    z = z_of(drawn(**NORMAL | {"effect": 3, "null": 3, "selected": 1, "direction": "both"}), null=3)
    assert np.abs(z).min() > 1.959 and z.min() < 0 < z.max()


def test_a_study_that_cannot_be_significant_keeps_its_first_result(tmp_path):
    data = {"k": 4, "measure": "RR", "size": 10, "risk": 0.001, "effect": 0.0}
    design = {"data": data | {"selected": 1}, "replications": 2}
    for _ in range(2):
        result = simulate(design, estimators=NOTHING, checkpoint=tmp_path / "saved", workers=1)
        assert "8 selected studies did not become significant" in " ".join(result.notes)
    assert result.studies("1", 0).to_frame().equals(drawn(**data).to_frame())
    assert "out-of-reach" not in result.table


def test_the_adjustments_are_models_and_remove_some_of_the_bias():
    variance = {"distribution": "uniform", "lower": 0.005, "upper": 0.12}
    fits = ("inverse_variance", "selection_model", "trim_and_fill", "pet_peese")
    design = {
        "data": NORMAL | {"variance": variance, "selected": 0.5},
        "models": [{"fit": fit} for fit in fits],
    }
    summary = simulate(design, replications=15, workers=1).summary()
    plain, *adjusted = summary["bias"].abs()
    assert max(adjusted) < plain and not summary["failed"].any()


@pytest.mark.parametrize(
    ("data", "fix"),
    [
        (NORMAL | {"selected": 50}, "from 0 to 1"),
        (NORMAL | {"selected": 0.5, "direction": "up"}, "'positive'"),
        (NORMAL | {"direction": "negative"}, "also give the share"),
        ({"generate": print, "true_effect": 0, "selected": 0.5}, "within your function"),
    ],
)
def test_a_bad_setting_names_the_fix(data, fix):
    with pytest.raises(hm.InputError, match=fix):
        drawn(**data)
