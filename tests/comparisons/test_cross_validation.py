import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

import hetmix as hm
from hetmix.comparisons.cross_validation import loo, waic
from hetmix.comparisons.stacking import stacking_weights
from hetmix.models.versions import arviz

BIBLIOTHERAPY = hm.datasets.load("bibliotherapy")


def test_exact_score_of_a_common_effect_has_a_closed_form():
    y, v = np.array([0.3, -0.2, 0.5, 0.1]), np.array([0.1, 0.2, 0.05, 0.3])
    fit = hm.mle.glmm(hm.Studies.from_effects(y, v), kernel="normal", effect="common")
    expected = stats.norm.logpdf(y, ((y / v).sum() - y / v) / ((1 / v).sum() - 1 / v), np.sqrt(v))
    score = loo(fit)
    assert score.pointwise == pytest.approx(expected, abs=1e-6)
    assert [score.elpd, score.se] == pytest.approx(
        [expected.sum(), 2 * expected.std(ddof=1)], abs=1e-5
    )
    assert (score.method, score.pareto_k, score.notes) == ("exact", None, ())
    assert loo(fit) is score and "elpd" in repr(score)


def test_a_study_that_the_others_rule_out_scores_minus_infinity():
    studies = hm.Studies.from_counts(
        [0, 0, 3], [50] * 3, [4, 2, 3], [50] * 3, labels=["a", "b", "c"]
    )
    score = loo(hm.mle.mixture(studies, kernel="poisson", components=1))
    assert score.elpd == score.pointwise[2] == -np.inf
    assert "rules out 1 study (c)" in score.notes[0]


def test_a_fold_that_cannot_be_fitted_is_reported():
    studies = hm.Studies.from_effects(
        [0.3, -0.2, 0.5, 0.1], [0.1] * 4, covariates={"rare": [0, 0, 1, 0]}
    )
    score = loo(hm.mle.glmm(studies, kernel="normal", effect="common", formula="rare"))
    assert np.isnan(score.pointwise).tolist() == [False, False, True, False]
    assert np.isnan(score.elpd) and "no score for 1 study (3)" in score.notes[0]


def test_refusals():
    pooled = hm.mle.mantel_haenszel(BIBLIOTHERAPY, measure="RR")
    for call, words in [
        (lambda: loo(pooled), "no density"),
        (lambda: waic(pooled), "posterior draws"),
        (lambda: loo(BIBLIOTHERAPY), "Expected a fit"),
        (
            lambda: loo(hm.mle.mixture(BIBLIOTHERAPY.subset([0]), kernel="profile", components=1)),
            "two studies",
        ),
    ]:
        with pytest.raises(hm.InputError, match=words):
            call()


@pytest.mark.parametrize("seed", range(5))
def test_stacking_is_no_worse_than_a_general_optimiser(seed):
    scores = np.random.default_rng(seed).normal(-5, 1.5, (6, 20))
    weights = stacking_weights(scores)

    def loss(weights):
        return -logsumexp(scores, b=weights[:, None], axis=0).sum()

    assert weights.sum() == pytest.approx(1) and weights.min() >= 0
    assert loss(weights) <= optimize.minimize(lambda x: loss(softmax(x)), np.zeros(6)).fun + 1e-6


def test_stacking_copes_with_impossible_missing_and_equal_scores():
    inf, nan = np.inf, np.nan
    assert stacking_weights(
        [[0, 0, 0, -inf, -inf], [-inf, -inf, -inf, -900, -inf]]
    ) == pytest.approx([0.75, 0.25])
    assert stacking_weights([[-1, -2], [-1, -2], [-3, -4]]) == pytest.approx(
        [0.5, 0.5, 0], abs=1e-6
    )
    assert stacking_weights([[nan, 0], [-1, -2], [-inf, -inf]]) == pytest.approx(
        [nan, 1, 0], nan_ok=True
    )
    assert stacking_weights([[-inf], [-inf]]).tolist() == [0.5, 0.5]


@pytest.mark.pymc
@pytest.mark.parametrize(
    ("model", "options"), [("glmm", {}), ("mixture", {"components": 2, "sampler": "gibbs"})]
)
def test_psis_matches_exact_refits_on_bibliotherapy(model, options):
    fit = getattr(hm.models, model)(BIBLIOTHERAPY, kernel="binomial", seed=1, **options)
    score, rows = loo(fit), np.arange(fit.k)
    # The default prior of the baselines is centred on the data, so the refits are given the full
    # fit's.
    options = {**options, "kernel": "binomial", "priors": fit.priors, "seed": 2}
    for row in rows:
        other = getattr(hm.models, model)(BIBLIOTHERAPY.subset(rows != row), **options)
        left_out = other._sampled.ordered.for_new(BIBLIOTHERAPY.subset([row]))
        samples = (
            np.exp(other._sampled.log_densities(other._draws.flat, left_out)),
            np.exp(-fit._latent.log_likelihood[:, row]),
        )
        # Both estimates are logarithms of means of 4,000 draws, of which at least half count.
        variances = [values.var() / values.mean() ** 2 / 2000 for values in samples]
        error = np.sqrt(variances[0] + variances[0 if row in score.refitted else 1])
        exact = other._log_predictive(BIBLIOTHERAPY.subset([row]))[0]
        assert score.pointwise[row] == pytest.approx(exact, abs=4 * error)


@pytest.mark.pymc
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_studies_without_information_are_exact_and_arviz_agrees():
    fit = hm.models.glmm(BIBLIOTHERAPY, kernel="hypergeometric", seed=1)
    score, empty = (
        loo(fit, refit=False),
        BIBLIOTHERAPY.events_treat + BIBLIOTHERAPY.events_control == 0,
    )
    assert score.pointwise[empty].tolist() == score.pareto_k[empty].tolist() == [0, 0]
    theirs = arviz().loo(fit.idata, pointwise=True)
    assert score.elpd == pytest.approx(
        theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo, abs=0.03
    )
    assert np.isfinite(theirs.pareto_k).all()
    values = fit.idata.log_likelihood["studies"].to_numpy().reshape(-1, fit.k)
    assert waic(fit).pointwise == pytest.approx(
        np.log(np.exp(values).mean(axis=0)) - values.var(axis=0, ddof=1), abs=1e-8
    )


@pytest.mark.pymc
def test_a_dominant_study_is_refitted_to_its_exact_score():
    y, v = np.array([0.2, 0.5, 0.1, 0.4]), np.array([0.2, 0.3, 0.002, 0.25])
    fit = hm.models.glmm(hm.Studies.from_effects(y, v), kernel="normal", effect="common", seed=1)
    precision = 1 / 2.5**2 + (1 / v).sum() - 1 / v
    expected = stats.norm.logpdf(y, ((y / v).sum() - y / v) / precision, np.sqrt(v + 1 / precision))
    score = loo(fit)
    assert score.refitted == (2,) and score.pareto_k[2] > 0.7
    assert score.pointwise == pytest.approx(expected, abs=0.1)
    assert "unreliable" in loo(fit, refit=False).notes[0] and "unreliable" in waic(fit).notes[0]
