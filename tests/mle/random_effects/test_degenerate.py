"""Data that leave little to estimate get an answer with a note."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

from hetmix import Studies
from hetmix.mle import beta_binomial, glmm

counts = Studies.from_counts
NO_TREATED_EVENT = counts([0, 0, 0, 0], [10, 20, 30, 40], [1, 3, 0, 5], [12, 20, 33, 40])
NO_CONTROL_EVENT = counts([1, 3, 0, 5], [12, 20, 33, 40], [0, 0, 0, 0], [10, 20, 30, 40])
NO_EVENT = counts([0, 0, 0], [10, 20, 30], [0, 0, 0], [12, 20, 33])
DATA = {
    "one study": counts([3], [20], [6], [21]),
    "two studies": counts([3, 9], [20, 30], [6, 2], [21, 31]),
    "no event": NO_EVENT,
    "no treated event": NO_TREATED_EVENT,
    "no control event": NO_CONTROL_EVENT,
    "only events": counts([10, 20, 30], [10, 20, 30], [12, 20, 9], [12, 20, 9]),
    "identical": counts([3] * 5, [20] * 5, [6] * 5, [20] * 5),
    "one huge study": counts([3, 5, 1, 4e6], [20, 30, 25, 3e7], [6, 2, 7, 5e6], [21, 31, 25, 3e7]),
    "opposite zeros": counts([5, 0, 4, 0, 3], [20] * 5, [0, 6, 0, 4, 0], [20] * 5),
    "single events": counts([1, 0, 1, 0, 0], [20] * 5, [0, 1, 0, 1, 1], [20] * 5),
}
MODELS = {
    "poisson": lambda s: glmm(s, kernel="poisson"),
    "binomial common": lambda s: glmm(s, kernel="binomial", effect="common"),
    "binomial Laplace": lambda s: glmm(s, kernel="binomial", quadrature=1),
    "poisson fixed": lambda s: glmm(s, kernel="poisson", baseline="fixed"),
    "binomial fixed centred": lambda s: glmm(
        s, kernel="binomial", baseline="fixed", coding="centred"
    ),
    "profile": lambda s: glmm(s, kernel="profile"),
    "hypergeometric": lambda s: glmm(s, kernel="hypergeometric"),
    "beta-binomial": beta_binomial,
}
# The notes that explain each interval without a finite limit.
WHY_UNBOUNDED = {
    "effect": [
        "the effect is -inf",
        "the effect is +inf",
        "the effect is undefined",
        "keeps rising",
    ],
    "tau2": ["τ² cannot be estimated", "no upper limit to τ²", "τ² is undefined"],
    "prediction": ["τ² cannot be estimated", "too few informative studies", "keeps rising"],
}


def said(fit, words):
    return any(words in note for note in fit.notes)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("data", DATA)
def test_every_model_answers(data, model):
    fit = MODELS[model](DATA[data])
    lower, upper, _ = fit.confint().loc["effect"]
    assert fit.converged
    assert -math.inf < fit.loglik <= 1e-9
    assert lower < upper
    assert lower <= fit.effect <= upper or math.isnan(fit.effect)
    assert abs(fit.effect) < 3 or not math.isfinite(fit.effect)
    for row in fit.confint().query("not -inf < lower <= upper < inf").index:
        assert any(said(fit, words) for words in WHY_UNBOUNDED[row]), (row, fit.notes)
    assert 0 <= fit.coefficients.loc["Intercept", "lr_p_value"] <= 1
    assert len(fit.study_effects) == fit._simulate(np.random.default_rng(1)).k == DATA[data].k


@pytest.mark.parametrize("model", MODELS)
def test_an_arm_without_events_gives_an_infinite_effect(model):
    for studies, effect in ((NO_TREATED_EVENT, -math.inf), (NO_CONTROL_EVENT, math.inf)):
        fit = MODELS[model](studies)
        assert (fit.effect, fit.se) == (effect, math.inf)
        assert said(fit, f"the effect is {effect:+}")
        assert fit.confint().loc["effect", "method"] == "profile"


@pytest.mark.parametrize("model", MODELS)
def test_no_event_leaves_the_effect_undefined(model):
    fit = MODELS[model](NO_EVENT)
    assert math.isnan(fit.effect)
    assert fit.loglik == pytest.approx(0, abs=1e-9)
    assert said(fit, "undefined (NaN)")


@pytest.mark.parametrize(("kernel", "baseline"), [("profile", "random"), ("poisson", "fixed")])
def test_an_infinite_effect_has_the_limit_as_its_likelihood_and_one_finite_bound(kernel, baseline):
    studies = NO_TREATED_EVENT
    fit = glmm(studies, kernel=kernel, baseline=baseline, effect="common")
    events, ratio = studies.events_control, studies.n_treat / studies.n_control
    bound = optimize.brentq(
        lambda x: 2 * events @ np.log1p(ratio * np.exp(x)) - stats.chi2.ppf(0.95, 1), -9, 9
    )
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(events, events).sum(), abs=1e-9)
    assert fit.confint().loc["effect"].iloc[:2].tolist() == [
        -math.inf,
        pytest.approx(bound, abs=1e-4),
    ]


def test_a_fit_at_the_edge_rules_out_events_there():
    density = glmm(NO_TREATED_EVENT, kernel="poisson")._log_predictive(
        counts([0, 1], [9, 9], [1, 1], [9, 9])
    )
    assert np.isfinite(density[0])
    assert density[1] == -math.inf


def test_zeros_in_opposite_arms_can_make_tau2_infinite():
    fit = glmm(DATA["opposite zeros"], kernel="hypergeometric")
    limit = 3 * math.log(0.6) + 2 * math.log(0.4)
    assert (fit.effect, fit.tau2) == (math.inf, math.inf)
    assert limit - 0.1 < fit.loglik < limit
    assert 0 < fit.confint().loc["tau2", "lower"] < fit.confint().loc["tau2", "upper"] == math.inf
    assert said(fit, "keeps rising as τ² grows")


def test_a_likelihood_that_is_level_in_tau_gives_0():
    """With one event per study and equal arms, only the share of treated events is identified."""
    fit = glmm(DATA["single events"], kernel="profile")
    assert (fit.effect, fit.tau2) == (pytest.approx(math.log(2 / 3)), 0)
    assert fit.confint().loc["tau2", "upper"] == math.inf
    assert said(fit, "no upper limit")


def test_all_or_nothing_studies_make_the_baseline_variance_infinite():
    fit = glmm(
        counts([0, 5, 0, 6], [5, 5, 6, 6], [0, 5, 0, 6], [5, 5, 6, 6]),
        kernel="binomial",
        effect="common",
    )
    assert fit.baseline_variance == math.inf
    assert said(fit, "keeps rising as the baselines' variance grows")


@pytest.mark.parametrize("model", ["poisson", "poisson fixed", "binomial Laplace", "profile"])
@pytest.mark.parametrize("data", ["identical", "one huge study"])
def test_no_heterogeneity_is_exactly_0(data, model):
    fit = MODELS[model](DATA[data])
    assert fit.tau2 == 0
    assert said(fit, "τ² is estimated as 0")


@pytest.mark.parametrize("scale", [1, 30])
def test_huge_studies_behave_as_normal_estimates(scale):
    studies = counts(
        *scale * np.array([[3e6, 5e6, 1e6], [2e7, 3e7, 2e7], [6e6, 2e6, 7e6], [2e7, 3e7, 3e7]])
    )
    a, c = studies.events_treat, studies.events_control
    log_odds_ratios = np.log(a / (studies.n_treat - a) / c * (studies.n_control - c))
    for options in (
        {"kernel": "binomial"},
        {"kernel": "binomial", "baseline": "fixed"},
        {"kernel": "hypergeometric"},
    ):
        fit = glmm(studies, **options)
        expected = log_odds_ratios.mean(), log_odds_ratios.var(), log_odds_ratios.std() / 3**0.5
        assert (fit.effect, fit.tau2, fit.se) == pytest.approx(expected, abs=1e-5)
    laplace = glmm(studies, kernel="binomial", quadrature=1)
    assert (laplace.effect, laplace.tau2, laplace.se) == pytest.approx(expected, rel=2e-3)


def test_double_zero_studies_change_nothing_with_fixed_baselines():
    full = counts([3, 0, 9, 1], [20, 50, 30, 25], [6, 0, 2, 7], [21, 50, 31, 25])
    fit, without = (
        glmm(s, kernel="binomial", baseline="fixed", coding="centred")
        for s in (full, full.subset([0, 2, 3]))
    )
    assert (fit.loglik, fit.effect, fit.tau2) == pytest.approx(
        (without.loglik, without.effect, without.tau2)
    )
    assert (fit.k, fit.n_params) == (4, 6)
    assert fit.study_effects["effect"].iloc[1] == fit.effect


SEPARATED = counts(
    [3, 5, 2, 0, 0, 4, 1],
    [30] * 7,
    [6, 4, 7, 3, 1, 0, 0],
    [30] * 7,
    covariates={"g": list("aaabbcc")},
)


@pytest.mark.parametrize("effect", ["common", "varying"])
def test_separated_levels_are_infinite_and_leave_the_rest_alone(effect):
    fit = glmm(SEPARATED, kernel="profile", effect=effect, formula="g")
    rest = glmm(SEPARATED.subset([0, 1, 2]), kernel="profile", effect=effect)
    assert fit.coefficients["estimate"].tolist() == [
        pytest.approx(rest.effect),
        -math.inf,
        math.inf,
    ]
    assert fit.se == pytest.approx(rest.se)
    assert said(fit, "'g[T.b]' (-inf) and 'g[T.c]' (inf)")


def test_a_separated_reference_level_keeps_finite_predictions_for_the_others():
    studies = counts([0, 0, 3, 5], [30] * 4, [3, 1, 6, 4], [30] * 4, covariates={"g": list("aabb")})
    fit = glmm(studies, kernel="profile", effect="common", formula="g")
    assert fit.coefficients["estimate"].tolist() == [-math.inf, math.inf]
    estimate, se = fit.predict({"g": ["b"]}).iloc[0, :2]
    assert (expit(estimate), se) == pytest.approx((8 / 18, math.sqrt(1 / 8 + 1 / 10)))


def test_random_baselines_can_hold_a_separated_level():
    fit = glmm(SEPARATED, kernel="binomial", formula="g")
    assert np.isfinite(fit.coefficients["estimate"]).tolist() == [True, False, True]
    assert said(fit, "keeps 'g[T.c]' finite")
