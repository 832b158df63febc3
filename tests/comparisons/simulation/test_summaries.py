"""Summaries against closed forms, and the counting of fits that go wrong."""

import math

import numpy as np
import pandas as pd
import pytest

from hetmix import InputError, Studies
from hetmix.comparisons.simulation import simulate
from hetmix.core.fit import Fit

NORMAL = {"data": {"k": 4, "outcome": "normal", "variance": 1, "effect": 0.5}}


def shifted_mean(studies):
    """Normal with bias 0.1 and SD 0.5."""
    estimate = studies.estimate.mean() + 0.1
    return {"effect": estimate, "effect_lower": estimate - 1.1, "effect_upper": estimate + 0.9}


def scripted(*outcomes):
    remaining = iter(outcomes)

    def estimator(studies):
        outcome = next(remaining)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome(studies) if callable(outcome) else outcome

    return estimator


def test_measures_and_their_errors_match_normal_theory():
    n = 10_000
    row = (
        simulate(NORMAL, replications=n, estimators={"mean": shifted_mean}, workers=1)
        .summary()
        .iloc[0]
    )
    expected = {
        "bias": (0.1, 0.5 / math.sqrt(n)),
        "median": (0.6, 0.5 * math.sqrt(math.pi / 2 / n)),
        "sd": (0.5, 0.5 / math.sqrt(2 * n)),
        "rmse": (math.sqrt(0.26), math.sqrt((2 * 0.5**4 + 4 * 0.01 * 0.25) / n / (4 * 0.26))),
        "coverage": (0.9545, math.sqrt(0.9545 * 0.0455 / n)),
    }
    for name, (value, error) in expected.items():
        assert row[name] == pytest.approx(value, abs=3.5 * error), name
        # The median's error comes from some 200 order statistics, so it is itself uncertain by 7%.
        assert row[f"{name}_mcse"] == pytest.approx(
            error, rel=0.25 if name == "median" else 0.08
        ), name
    assert row["width"] == pytest.approx(2)


def test_failed_infinite_and_unconverged_fits_are_counted():
    estimator = scripted(
        1, ValueError("no\nluck"), math.inf, {"effect": 3, "converged": False}, math.inf, math.nan
    )
    result = simulate(NORMAL, replications=6, estimators={"odd": estimator}, workers=1)
    counts = ["replications", "failed", "unconverged", "at_edge", "not_finite", "mean", "median"]
    assert result.summary().iloc[0][counts].tolist() == [6, 1, 1, 2, 3, 2, math.inf]
    assert result.table["error"].tolist() == ["", "ValueError: no luck", "", "", "", ""]
    assert all(
        words in " ".join(result.notes) for words in ("no luck", "did not converge", "infinite")
    )
    assert max(map(len, repr(result).splitlines())) <= 100


def test_a_model_that_always_fails_still_has_a_summary():
    result = simulate(NORMAL, replications=3, estimators={"broken": lambda studies: 1 / 0})
    assert result.summary("tau2").iloc[0]["failed"] == 3
    assert "ZeroDivisionError" in repr(result)


def fit_with(loglik, n_params, basis="normal"):
    numbers = {"effect": 0.0, "tau2": 0.0, "loglik": loglik, "n_params": n_params}
    return lambda studies: Fit(name="", studies=studies, measure=None, basis=basis, **numbers)


def test_selection_is_within_a_basis_and_counts_gaps():
    def run(**design):
        # Two more parameters cost 2 in log-likelihood under AIC, log 4 under BIC, and log 8 if it
        # counts arms.
        large = scripted(
            fit_with(-9, 3), fit_with(-8.3, 3), fit_with(-7.95, 3), fit_with(-5, 3), ValueError()
        )
        estimators = {"small": fit_with(-10, 1), "large": large, "apart": fit_with(0, 1, "counts")}
        return simulate(NORMAL | design, replications=5, estimators=estimators, workers=1)

    result = run()
    assert result.selection("AIC").loc["1", "rate"].to_dict() == {"small": 0.6, "large": 0.4}
    assert result.selection("BIC").loc["1", "rate"].to_dict() == {"small": 0.4, "large": 0.6}
    assert run(bic_n="arms").selection("BIC").loc["1", "rate"].to_dict() == {
        "small": 0.8,
        "large": 0.2,
    }
    assert result.selection()["incomplete"].tolist() == [1, 1]
    assert result.selection()["rate_mcse"].iloc[0] == pytest.approx(math.sqrt(0.24 / 5))
    with pytest.raises(InputError, match="same basis"):
        result.selection(models=["small", "apart"])


def test_a_failed_interval_leaves_the_estimate():
    design = NORMAL | {"models": [{"fit": fit_with(0, 1), "intervals": True}]}
    result = simulate(design, replications=2)
    assert result.summary().iloc[0][["failed", "mean", "intervals"]].tolist() == [0, 0, 0]
    assert "gave no interval" in result.notes[0]


@pytest.mark.parametrize(
    "value", ["1", None, (0, 1), {"tau2": 1}, {"effect": (0, 1)}, {"effect": 0, "model": 1}]
)
def test_an_estimator_that_returns_the_wrong_shape_stops_the_run(value):
    with pytest.raises(InputError, match="The estimator 'mine'"):
        simulate(NORMAL, replications=2, estimators={"mine": lambda studies: value})


def test_data_do_not_depend_on_other_conditions_models_or_the_chunk_size():
    def noisy(studies, rng):
        return {"effect": studies.estimate[0], "noise": rng.random()}

    wide = NORMAL | {"grid": {"k": [2, 3]}}
    both = simulate(
        wide, replications=9, chunk_size=4, estimators={"other": noisy, "noisy": noisy}
    ).table
    alone = simulate(
        NORMAL | {"grid": {"k": [3]}}, replications=9, chunk_size=9, estimators={"noisy": noisy}
    )
    columns = ["replication", "effect", "noise"]
    part = both.query("condition == 'k=3' and model == 'noisy'")[columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(part, alone.table[columns], check_exact=True)
    assert both["noise"].is_unique
    assert alone.studies("k=3", 7).estimate[0] == alone.table["effect"][7]
    assert not np.isin(
        simulate(wide, replications=9, seed=1, estimators={"noisy": noisy}).table["effect"],
        both["effect"],
    ).any()


def test_a_generator_of_ones_own_can_bring_covariates():
    def generate(rng):
        dose = rng.normal(size=10)
        return Studies.from_effects(
            rng.normal(0.2 + dose, 0.3), np.full(10, 0.09), covariates={"dose": dose}
        )

    model = {"fit": "inverse_variance", "method": "common", "formula": "dose", "intervals": True}
    result = simulate(
        {"data": {"generate": generate, "true_effect": 0.2}, "models": [model]},
        replications=100,
        workers=1,
    )
    row = result.summary().iloc[0]
    assert abs(row["bias"]) < 3.5 * row["bias_mcse"]
    assert row["sd"] < 0.13
    assert row["coverage"] > 0.87
