"""The built-in models of a design, and the shipped designs."""

import inspect
import math

import numpy as np
import pytest

from hetmix import InputError, Studies, datasets, mle
from hetmix.comparisons.simulation import design_names, load_design, simulate
from hetmix.comparisons.simulation.models import FITS


def cut_down(name):
    design = load_design(name)
    design["grid"] = {
        key: levels if key == "measure" else levels[-1:]
        for key, levels in design.get("grid", {}).items()
    }
    return design


@pytest.mark.parametrize("name", design_names())
def test_every_shipped_design_runs_without_a_failure(name):
    result = simulate(cut_down(name), replications=1, workers=1)
    assert not result.table["failed"].any()
    assert result.summary()["replications"].eq(1).all()


def test_rows_are_those_of_fitting_each_model_alone():
    models = {
        "poisson S=2": (mle.mixture, {"components": 2}),
        "poisson S=3": (mle.mixture, {"components": 3}),
        "poisson S=2 penalty=1": (mle.mixture, {"components": 2, "penalty": 1}),
        "poisson S=3 penalty=1": (mle.mixture, {"components": 3, "penalty": 1}),
        "poisson npmle": (mle.npmle, {}),
        "poisson glmm": (mle.glmm, {}),
    }
    entries = [
        {"fit": fit.__name__, "kernel": "poisson", **options} for fit, options in models.values()
    ]
    entries[-1]["intervals"] = True
    design = load_design("holling-1")
    result = simulate(
        design | {"conditions": design["conditions"][:1], "models": entries},
        replications=6,
        workers=1,
    )
    for row in result.table.itertuples():
        fitter, options = models[row.model]
        fit = fitter(result.studies(row.condition, row.replication), kernel="poisson", **options)
        expected = (fit.effect, fit.tau2, -2 * fit.loglik + math.log(16) * fit.n_params)
        np.testing.assert_allclose((row.effect, row.tau2, row.bic), expected, atol=1e-5)
    assert (row.tau2_lower, row.tau2_upper) == tuple(fit.confint().loc["tau2", ["lower", "upper"]])


def test_holling_first_condition_selects_as_in_table_8():
    design = load_design("holling-1")
    design |= {"conditions": design["conditions"][:1], "models": design["models"][:2]}
    rates = simulate(design, replications=300, workers=1).selection("BIC")["rate"]
    # The Monte Carlo error of the largest rate is 0.02.
    assert rates.tolist() == pytest.approx([0.03, 0.82, 0.01, 0.14, 0.00], abs=0.06)


def test_the_crude_ratio_is_confounded_as_arithmetic_says():
    design = load_design("holling-confounding")
    summary = (
        simulate(design | {"models": design["models"][:2]}, replications=200, workers=1)
        .summary()
        .loc["1"]
    )
    assert math.exp(summary.loc["crude", "median"]) == pytest.approx((5 + 10) / (50 + 1), abs=0.01)
    assert summary.loc["crude", "coverage"] == 0
    assert summary.loc["mantel_haenszel", "bias"] == pytest.approx(0, abs=0.03)


def test_the_support_is_recorded_in_rising_order():
    summary = simulate("kuhnert-1", replications=5, workers=1).summary
    for column, ratio in (("effect_1", 0.5), ("effect_2", 1.5)):
        assert summary(column).loc[("varying baseline", "profile"), "mean"] == pytest.approx(
            math.log(ratio), abs=0.07
        )


def test_the_profile_variance_in_balanced_centres_is_that_of_two_poisson_totals():
    result = simulate(cut_down("boehning-variances"), replications=1)
    studies, row = result.studies(result.conditions.index[0], 0), result.table.iloc[0]
    treat, control = studies.events_treat.sum(), studies.events_control.sum()
    assert (row["effect"], row["se"] ** 2) == pytest.approx(
        (math.log(treat / control), 1 / treat + 1 / control)
    )


ESTIMATORS = [name for name in mle.__all__ if inspect.isfunction(getattr(mle, name))]
NEEDED = {"kernel": "binomial", "components": 2, "formula": "dose"}


def with_dose(rng):
    dose = np.linspace(0, 1, 12)
    sizes = np.arange(40, 160, 10)
    treat, control = rng.binomial(sizes, [0.1 + 0.5 * dose, np.full(12, 0.2)])
    return Studies.from_counts(treat, sizes, control, sizes, covariates={"dose": dose})


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_of_mle_can_be_named_with_all_its_options(name):
    function = getattr(mle, name)
    _, *accepted = inspect.signature(function).parameters
    required, optional = FITS[name]
    assert set(accepted) <= {*required, *optional}

    options = {key: NEEDED[key] for key in required}
    data = {"generate": with_dose, "true_effect": 0, "measure": "OR"}
    if name == "gamma_poisson":
        data = {"outcome": "rate", "k": 12, "size": 30, "effect": -1}
    result = simulate({"data": data, "models": [{"fit": name, **options}]}, replications=1)
    measure = {"measure": "OR"} if "measure" in accepted else {}
    direct = function(result.studies("1", 0), **options, **measure)
    row = result.table.iloc[0]
    if name == "mixture_path":
        direct = direct.loc[direct["bic"].idxmin()]
        assert row["components"] == direct["components"] > 1
    if name == "publication_bias":
        assert (row["slope"], row["p_value"]) == (direct.slope, direct.p_value)
        assert row["rejected"] == (direct.p_value < 0.05)
    else:
        assert row["effect"] == direct.effect


def test_a_replay_leaves_out_the_models_that_do_not_suit_the_studies():
    models = [{"fit": fit} for fit in ("beta_binomial", "gamma_poisson", "inverse_variance")]
    design = {"data": {"replay": "lidocaine", "tau": 0.2}, "models": models}
    result = simulate(design, studies=datasets.load("hrt"), replications=1)
    assert result.table["model"].tolist() == ["inverse_variance"]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"fit": "gamma_poisson"}, "gamma-Poisson model needs"),
        ({"fit": "meta_regression", "formula": "dose"}, "needs covariates"),
        ({"fit": "mixture_path", "kernel": "poisson", "criterion": "DIC"}, "'AIC', 'BIC'"),
        ({"fit": "publication_bias", "intervals": True}, "no intervals"),
    ],
)
def test_a_model_that_cannot_run_is_refused_before_the_run(model, words):
    data = {"k": 5, "measure": "RR", "size": 50, "risk": 0.1, "effect": 0}
    with pytest.raises(InputError, match=words):
        simulate({"data": data, "models": [model]})
