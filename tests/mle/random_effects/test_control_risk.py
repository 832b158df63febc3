"""The regression on the control arm's true risk."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from sample_data import BCG
from scipy import stats

import hetmix as hm
from hetmix.mle import control_risk_regression


def test_the_bcg_trials_have_the_published_slope():
    """Van Houwelingen et al. (2002) give 0.730, from a normal approximation to each arm."""
    fit = control_risk_regression(BCG, "OR")
    assert fit.slope == pytest.approx(0.730, abs=0.01)
    assert fit.confint().loc["slope", "upper"] < 1 and fit.slope_p_value < 0.05


def test_huge_trials_give_the_regression_of_one_arm_s_log_odds_on_the_other_s():
    rng, n = np.random.default_rng(0), 1e6
    control = rng.normal(-2, 0.6, 12)
    treat = -1 + 0.8 * control + rng.normal(0, 0.25, 12)
    events = np.round(n / (1 + np.exp(-np.array([treat, control]))))
    fit = control_risk_regression(
        hm.Studies.from_counts(events[0], [n] * 12, events[1], [n] * 12), "OR"
    )
    line = stats.linregress(control, treat - control)
    reach = stats.t.ppf(0.975, 10) * line.stderr
    assert fit.slope_p_value == pytest.approx(line.pvalue, rel=0.01)
    assert fit.confint().loc["slope", ["lower", "upper"]].tolist() == pytest.approx(
        [1 + line.slope - reach, 1 + line.slope + reach], abs=0.002
    )


def test_equal_control_risks_seldom_give_a_slope():
    rng, n = np.random.default_rng(1), [1000] * 15
    p_values = [
        control_risk_regression(
            hm.Studies.from_counts(
                rng.binomial(n, 0.1 * np.exp(rng.normal(0, 0.3, 15))), n, rng.binomial(n, 0.1), n
            )
        ).slope_p_value
        for _ in range(60)
    ]
    assert np.mean(np.array(p_values) < 0.05) <= 0.1


def test_the_labbe_plot_draws_the_curve():
    fit = control_risk_regression(BCG, "OR")
    x, y = hm.reporting.plots.labbe(fit, ax=Figure().subplots()).lines[-1].get_data()
    assert np.polyfit(np.log(x / (1 - x)), np.log(y / (1 - y)), 1)[0] == pytest.approx(fit.slope)


def test_estimates_are_refused():
    with pytest.raises(hm.InputError, match="two arms"):
        control_risk_regression(hm.datasets.load("hrt"))
