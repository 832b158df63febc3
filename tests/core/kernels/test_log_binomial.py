"""The risk-ratio kernel for common events, against R, score intervals and dense sums."""

import brute_force
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

import hetmix as hm
from hetmix.core.kernels import KERNELS, term_table

counts = hm.Studies.from_counts
KERNEL = KERNELS["log_binomial"]
# Arms with nothing but events put corners in the likelihood.
CORNERS = counts([30, 12, 9, 40, 3], [30, 12, 20, 41, 50], [30, 9, 15, 38, 0], [30, 14, 15, 40, 48])


def test_a_common_effect_is_the_log_binomial_glm_with_a_baseline_for_each_study():
    """glm(cbind(y, n - y) ~ factor(study) + treated, binomial(link = "log")) in R."""
    fit = hm.mle.glmm(hm.datasets.load("smoking"), kernel="log_binomial", effect="common")
    assert [fit.effect, fit.loglik] == pytest.approx([0.444108, -301.608821], abs=1e-5)


def test_the_score_gives_the_interval_of_koopman():
    """His example: 36/40 against 16/80, with limits 2.94 and 7.15."""
    study = counts([36], [40], [16], [80])

    def excess(ratio):
        effect = np.log([ratio])
        score = term_table(KERNEL.code, KERNEL.terms(study).rows, 1, effect[None])[1, 0, 0]
        return score**2 / KERNEL.score_variance(study, effect)[0] * 120 / 119 - stats.chi2.ppf(
            0.95, 1
        )

    limits = [optimize.brentq(excess, *bracket) for bracket in ((1, 4.5), (4.5, 20))]
    assert limits == pytest.approx([2.94, 7.15], abs=0.005)


def test_rare_events_give_the_poisson_profile():
    studies = counts([3, 0, 9], [1e6, 2e6, 1e6], [7, 4, 2], [1e6, 1e6, 3e6])
    ours, poisson = (hm.mle.glmm(studies, kernel=name) for name in ("log_binomial", "profile"))
    assert [ours.effect, ours.tau2, ours.loglik] == pytest.approx(
        [poisson.effect, poisson.tau2, poisson.loglik], abs=1e-4
    )


def test_normal_effects_over_corners_equal_a_dense_sum():
    fit = hm.mle.glmm(CORNERS, kernel="log_binomial")
    z = np.linspace(-8, 8, 20_001)

    def loglik(effect, tau):
        values = brute_force.effect_density("log_binomial", CORNERS, effect + tau * z)
        return logsumexp(values + stats.norm.logpdf(z), b=z[1] - z[0], axis=1).sum()

    tau = fit.tau2**0.5
    assert fit.converged and fit.loglik == pytest.approx(loglik(fit.effect, tau), abs=1e-4)
    assert (
        max(
            loglik(fit.effect + a, tau + b)
            for a, b in ((0.02, 0), (-0.02, 0), (0, 0.02), (0, -0.02))
        )
        < fit.loglik
    )


def test_the_npmle_over_corners_is_certified():
    fit = hm.mle.npmle(CORNERS, kernel="log_binomial")
    assert fit.converged and brute_force.max_gradient(fit) <= 1 + 1e-6


def test_a_maximum_on_a_corner_does_not_claim_certainty():
    studies = counts([50, 20], [50, 40], [50, 21], [50, 40])
    for fit in (
        hm.mle.glmm(studies, kernel="log_binomial", effect="common"),
        hm.mle.mixture(studies, kernel="log_binomial", components=1),
    ):
        assert fit.converged and abs(fit.effect) < 1e-6 and "corner" in " ".join(fit.notes)
        # The likelihood falls by 1.92 at about 1.92 / 50 on either side.
        assert fit.predict()["upper"][0] == pytest.approx(1.92 / 50, rel=0.1)
