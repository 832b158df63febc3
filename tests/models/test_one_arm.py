import numpy as np
import pytest

import hetmix as hm

pytestmark = pytest.mark.pymc
EVENTS = [3, 0, 12, 7, 30, 9, 2, 15, 6]
SIZES = np.array([50, 31, 96, 120, 110, 64, 70, 88, 140])
CASES = [
    (hm.Studies.from_proportions(EVENTS, SIZES), "binomial"),
    (hm.Studies.from_rates(EVENTS, 1e6 * SIZES), "poisson"),
]


@pytest.mark.parametrize(("studies", "kernel"), CASES)
def test_the_sampled_models_agree_with_the_sum(studies, kernel):
    fit = hm.models.glmm(studies, kernel=kernel, seed=1)
    exact = hm.models.shape_average(studies, kernel=kernel, priors=fit.priors, shapes={"normal": 1})
    assert fit.converged and fit.effect == pytest.approx(exact.effect, abs=0.04)
    assert fit.tau2 == pytest.approx(exact.tau2, rel=0.1)
    assert hm.models.predictive_check(fit, replicates=50).loc["events", "observed"] == 84
    lower, upper, _ = exact.confint().loc["effect"]
    mixture = hm.models.mixture(studies, kernel=kernel, components=2, seed=1)
    for other in (mixture, hm.models.nonparametric(studies, kernel=kernel, seed=1)):
        assert other.converged and lower < other.effect < upper
    back = hm.models.from_pymc(fit.model, fit.idata, studies)
    scores = hm.comparisons.compare([fit, back, exact])["elpd_loo"]
    assert back.measure == studies.measure and np.ptp(scores) < 0.5


def test_the_priors_for_means_follow_their_unit():
    columns = np.array([[5, 4, 6], [2, 2, 3], [40, 90, 25], [7, 6, 6], [2, 3, 3], [40, 88, 30]])
    scaled = columns * np.array([1e-3, 1e-3, 1, 1e-3, 1e-3, 1])[:, None]
    first, second = (
        hm.models.glmm(hm.Studies.from_means(*each), kernel="normal", seed=1)
        for each in (columns, scaled)
    )
    assert first.effect == pytest.approx(1e3 * second.effect, rel=0.05)
