"""A formula with very many terms is fitted in good time, or refused with the fix named."""

import numpy as np
import pytest
from scipy.special import chdtrc

import hetmix as hm
from hetmix.core.groups import groups_of


def levelled(k, levels):
    rng = np.random.default_rng(0)
    level = np.arange(k) % levels
    variance = rng.uniform(0.02, 0.1, k)
    estimate = rng.normal(rng.normal(0, 0.3, levels)[level], np.sqrt(variance + 0.1))
    covariates = {"g": [f"l{each:04}" for each in level], "number": level}
    return hm.Studies.from_effects(estimate, variance, covariates=covariates)


def test_an_analysis_of_100_levels_leaves_out_only_the_npmle_and_says_so():
    analysis = hm.analyse(levelled(300, 100), formula="~ g")
    assert analysis.p_values["formula"] < 0.01
    assert any("NPMLE with the formula is left out" in note for note in analysis.notes)
    assert analysis.table.query("n_params > 100")["components"].max() == 2


def test_the_ratio_test_of_one_term_among_many_equals_that_of_a_refit():
    studies = levelled(300, 50)
    full = hm.mle.glmm(studies, kernel="normal", formula="g")
    merged = {"g": studies.covariates["g"].replace("l0007", "l0000")}
    fewer = hm.Studies.from_effects(studies.estimate, studies.variance, covariates=merged)
    deviance = 2 * (full.loglik - hm.mle.glmm(fewer, kernel="normal", formula="g").loglik)
    assert full.coefficients.loc["g[T.l0007]", "lr_p_value"] == pytest.approx(chdtrc(1, deviance))


def test_too_many_ratio_tests_are_nan_with_a_note():
    fit = hm.mle.glmm(levelled(400, 150), kernel="normal", formula="g")
    assert fit.coefficients["lr_p_value"].isna().all()
    assert fit.coefficients["p_value"].notna().all()
    assert any(note.startswith("lr_p_value is NaN") for note in fit.notes)


@pytest.mark.parametrize(
    ("call", "options", "k", "levels"),
    [
        (hm.analyse, {}, 400, 150),
        (hm.mle.npmle, {"kernel": "normal"}, 300, 100),
        (hm.mle.npmle, {"kernel": "normal", "penalty": 1}, 300, 100),
        (hm.mle.mixture_path, {"kernel": "normal"}, 300, 100),
        (hm.mle.mixture, {"kernel": "normal", "components": 2}, 600, 300),
    ],
)
def test_a_refusal_names_the_fix(call, options, k, levels):
    with pytest.raises(hm.InputError, match=f"has {levels} terms.*; merge levels, drop terms"):
        call(levelled(k, levels), formula="g", **options)


def test_one_component_takes_more_terms_than_two():
    assert hm.mle.mixture(levelled(600, 300), kernel="normal", components=1, formula="g").converged


def test_only_numbers_are_sent_from_subgroups_to_a_formula():
    studies = levelled(300, 100)
    with pytest.raises(hm.InputError, match=r"group them into at most 50\.$"):
        groups_of(studies, "g")
    with pytest.raises(hm.InputError, match="or use the column in a formula"):
        groups_of(studies, "number")
