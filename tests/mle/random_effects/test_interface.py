"""Arguments, invariances, and what a fit offers beyond its estimates."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hetmix import InputError, Studies, datasets
from hetmix.mle import beta_binomial, glmm

MODELS = [
    {"kernel": "poisson"},
    {"kernel": "binomial", "baseline": "fixed", "coding": "centred"},
    {"kernel": "binomial", "coding": "centred", "quadrature": 1},
    {"kernel": "poisson", "baseline": "correlated"},
    {"kernel": "poisson", "effect": "common"},
    {"kernel": "profile"},
    {"kernel": "hypergeometric"},
    {"kernel": "normal", "measure": "OR"},
]


def label(options):
    return "-".join(map(str, options.values()))


def random_counts(seed, k=10):
    rng = np.random.default_rng(seed)
    sizes, baseline = rng.integers(20, 200, (2, k)), rng.normal(-3, 0.7, k)
    risks = stats.logistic.cdf([baseline + rng.normal(-0.3, 0.8, k), baseline])
    events = rng.binomial(sizes, risks)
    return events[0], sizes[0], events[1], sizes[1]


@pytest.mark.parametrize("options", MODELS, ids=label)
def test_row_order_changes_nothing(options):
    studies = Studies.from_counts(*random_counts(1), covariates={"x": np.linspace(0, 1, 10) ** 2})
    order = np.random.default_rng(2).permutation(studies.k)
    fit, shuffled = (glmm(s, formula="x", **options) for s in (studies, studies.subset(order)))
    assert (fit.loglik, fit.effect, fit.tau2) == pytest.approx(
        (shuffled.loglik, shuffled.effect, shuffled.tau2), abs=1e-12
    )
    pd.testing.assert_frame_equal(
        fit.study_effects.loc[shuffled.study_effects.index], shuffled.study_effects
    )


@pytest.mark.parametrize("seed", [3, 4])
@pytest.mark.parametrize("options", MODELS[1:], ids=label)
def test_swapping_the_arms_negates_the_effect(options, seed):
    """The first model is left out: 0/1 coding gives the treated arm the larger
    variance, by design.
    """
    a, n1, c, n0 = random_counts(seed)
    fit, swapped = (
        glmm(Studies.from_counts(a, n1, c, n0), **options),
        glmm(Studies.from_counts(c, n0, a, n1), **options),
    )
    expected = -swapped.effect, swapped.se, swapped.tau2, swapped.loglik
    assert (fit.effect, fit.se, fit.tau2, fit.loglik) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("unit", [1e-5, 1e7])
@pytest.mark.parametrize(
    "options", [MODELS[0], {"kernel": "poisson", "baseline": "fixed"}, MODELS[5]], ids=label
)
def test_the_unit_of_time_changes_nothing(options, unit):
    a, t1, c, t0 = random_counts(5)
    fit, scaled = (
        glmm(Studies.from_person_time(a, t1 * u, c, t0 * u), **options) for u in (1, unit)
    )
    assert (fit.loglik, fit.effect, fit.tau2) == pytest.approx(
        (scaled.loglik, scaled.effect, scaled.tau2), abs=1e-6
    )


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_estimates_may_be_on_any_scale(unit):
    hrt = datasets.load("hrt")
    fit = glmm(hrt, kernel="normal")
    scaled = glmm(
        Studies.from_effects(hrt.estimate * unit, hrt.variance * unit**2), kernel="normal"
    )
    limits = scaled.confint(method="profile").iloc[:, :2].to_numpy() / [[unit], [unit**2], [unit]]
    assert limits == pytest.approx(fit.confint(method="profile").iloc[:, :2].to_numpy(), abs=1e-6)


def test_larger_models_never_fit_worse():
    for seed in range(6):
        studies = Studies.from_counts(*random_counts(seed, 5))
        nested = [{"effect": "common"}, {}, {"baseline": "correlated"}]
        assert (
            np.diff([glmm(studies, kernel="binomial", **options).loglik for options in nested])
            > -1e-5
        ).all()


def test_a_covariate_far_from_0_loses_no_precision():
    year = np.arange(10.0)
    near, far = (
        glmm(
            Studies.from_counts(*random_counts(6), covariates={"x": year + origin}),
            kernel="poisson",
            formula="x",
        )
        for origin in (0, 1e6)
    )
    assert far.coefficients.loc["x"].tolist() == pytest.approx(
        near.coefficients.loc["x"].tolist(), abs=1e-6
    )
    assert far.predict({"x": 1e6}).iloc[0, :2].tolist() == pytest.approx(
        [near.effect, near.se], abs=1e-6
    )


@pytest.mark.parametrize("options", MODELS, ids=label)
def test_the_likelihood_ratio_test_compares_nested_fits(options):
    studies = Studies.from_counts(*random_counts(7), covariates={"x": np.arange(10) % 3})
    full, reduced = glmm(studies, formula="x", **options), glmm(studies, **options)
    expected = stats.chi2.sf(2 * (full.loglik - reduced.loglik), 1)
    assert full.coefficients.loc["x", "lr_p_value"] == pytest.approx(expected, abs=1e-4)
    assert full.n_params == reduced.n_params + 1


def test_study_effects_of_the_normal_kernel_are_the_usual_shrunken_estimates():
    studies = Studies.from_effects([-1.0, 0.0, 1.0], [0.1, 0.1, 0.1], labels=list("abc"))
    fit = glmm(studies, kernel="normal")
    kept = 1 - 0.1 / (2 / 3)
    table = fit.study_effects
    assert table.index.tolist() == ["a", "b", "c"]
    assert table["effect"].tolist() == pytest.approx([-kept, 0, kept], abs=1e-7)
    assert table["se"].tolist() == pytest.approx(
        [np.sqrt(kept * 0.1 + (1 - kept) ** 2 * 2 / 9)] * 3
    )


def test_study_effects_allow_for_the_uncertainty_of_fixed_baselines():
    """With large counts they must match those of the conditional model, which has no baselines."""
    studies = Studies.from_counts(*(200 * np.array(random_counts(8)) + 200))
    fixed, conditional = (
        glmm(studies, kernel="binomial", baseline="fixed"),
        glmm(studies, kernel="hypergeometric"),
    )
    assert fixed.study_effects["se"].to_numpy() == pytest.approx(
        conditional.study_effects["se"].to_numpy(), rel=0.01
    )


def test_intervals_and_predictions():
    fit = glmm(datasets.load("smoking"), kernel="binomial", formula="patch")
    limits, predicted = (
        fit.confint(0.9),
        fit.predict(pd.DataFrame({"patch": [0, 1]}, index=["gum", "patch"]), level=0.9),
    )
    reach = stats.t.ppf(0.95, fit.k - 3) * np.sqrt(fit.tau2 + fit.se**2)
    assert limits.index.tolist() == ["effect", "tau2", "prediction", "patch"]
    assert limits.loc["prediction"].iloc[:2].tolist() == pytest.approx(
        [fit.effect - reach, fit.effect + reach]
    )
    assert predicted.loc["gum", ["lower", "upper"]].tolist() == pytest.approx(
        limits.loc["effect"].iloc[:2].tolist()
    )
    assert predicted.loc["patch", "estimate"] == pytest.approx(fit.coefficients["estimate"].sum())


@pytest.mark.parametrize(
    "options", [*MODELS, None], ids=lambda options: label(options or {"model": "beta"})
)
def test_refitting_simulated_studies_recovers_the_model(options):
    a, n1, c, n0 = random_counts(9, 300)
    studies = Studies.from_counts(10 * a + 1, 10 * n1, 10 * c + 1, 10 * n0)
    fit = glmm(studies, **options) if options else beta_binomial(studies)
    again = fit._refit(fit._simulate(np.random.default_rng(10)))
    assert again.name == fit.name
    assert again.effect == pytest.approx(fit.effect, abs=4 * fit.se)
    assert again.tau2 == pytest.approx(fit.tau2, rel=0.3, nan_ok=True)
    assert again.correlation == pytest.approx(fit.correlation, abs=0.2 if options else 0.01)


def test_a_fit_prints_and_pickles():
    fit = glmm(datasets.load("smoking"), kernel="binomial", formula="patch")
    assert repr(fit).startswith(
        "GLMM, binomial, random baseline, varying effect ~ patch: 59 studies"
    )
    assert "<table" in fit._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).confint(), fit.confint())


def test_studies_with_a_missing_covariate_are_left_out_with_a_note():
    fit = glmm(datasets.load("hrt"), kernel="normal", formula="case_control + I(n_adjusted > 0)")
    assert fit.k == 31
    assert "Left out 5 studies" in fit.notes[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kernel": "binomial"}, "does not suit"),
        ({"kernel": "poisson", "baseline": "free"}, "choose from"),
        ({"kernel": "poisson", "effect": "fixed"}, "choose from"),
        ({"kernel": "poisson", "coding": "centered"}, "'centred'"),
        ({"kernel": "poisson", "quadrature": 0}, "from 1 to 100"),
        (
            {"kernel": "poisson", "baseline": "correlated", "effect": "common"},
            "cannot be correlated",
        ),
        ({"kernel": "profile", "baseline": "correlated"}, "no baseline"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(InputError, match=words):
        glmm(datasets.load("cholesterol"), **options)


def test_what_a_model_cannot_do_is_refused():
    studies = datasets.load("cholesterol")
    fit = glmm(studies, kernel="poisson", baseline="fixed", effect="common")
    with pytest.raises(InputError, match="needs counts with sizes"):
        beta_binomial(studies)
    with pytest.raises(InputError, match="no density for a new study"):
        fit._log_predictive(studies)
    with pytest.raises(InputError, match="'wald', 'profile'"):
        fit.confint(method="bootstrap")


def test_the_main_path_loads_no_slow_module():
    code = (
        "import sys, hetmix as hm\nfor s in (hm.datasets.load('bibliotherapy'), "
        "hm.Studies.from_counts([0, 0], [9, 9], [1, 2], [9, 9])):\n    for b in ('fixed', "
        "'random'): hm.mle.glmm(s, kernel='binomial', baseline=b).confint()\nprint([m for m in "
        "('scipy.stats', 'scipy.optimize', 'formulaic') if m in sys.modules])"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code],
            capture_output=True,
            text=True,
            encoding="utf-8",
            check=True,
        ).stdout
        == "[]\n"
    )
