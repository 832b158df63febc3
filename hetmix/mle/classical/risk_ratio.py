"""The common risk ratio and its variances, as section 5.5 of Böhning (2006) compares them.

The functions take plain arrays whose last axis runs over the studies, so one call serves many
simulated data sets. A study with an empty arm adds nothing. Without events in an arm, the ratio is
0, infinite or NaN, and so is its variance.
"""

from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats

Arms = tuple[Floats, Floats, Floats, Floats]

BISECTIONS = 56


def mantel_haenszel_ratio(
    x_treat: Floats, n_treat: Floats, x_control: Floats, n_control: Floats
) -> Any:
    """Return the Mantel-Haenszel ratio Σ(x_T·n_C / n) / Σ(x_C·n_T / n) of equation 16."""
    numerator, denominator = _sums(*_paired(x_treat, n_treat, x_control, n_control))
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator


def greenland_robins_variance(
    x_treat: Floats,
    n_treat: Floats,
    x_control: Floats,
    n_control: Floats,
    *,
    person_time: bool = False,
) -> Any:
    """Return the variance of the log Mantel-Haenszel ratio (equation 20), also for person-time."""
    x_treat, n_treat, x_control, n_control = _paired(x_treat, n_treat, x_control, n_control)
    numerator, denominator = _sums(x_treat, n_treat, x_control, n_control)
    if person_time:
        spread = (x_treat + x_control) * n_treat * n_control
    else:
        # n_T·n_C·x - x_T·x_C·n, arranged so that nothing cancels when risks are near 1.
        from_treated = x_treat * n_treat * (n_control - x_control)
        from_controls = x_control * n_control * (n_treat - x_treat)
        spread = from_treated + from_controls
    with np.errstate(divide="ignore", invalid="ignore"):
        return (spread / (n_treat + n_control) ** 2).sum(axis=-1) / (numerator * denominator)


def profile_ratio(x_treat: Floats, n_treat: Floats, x_control: Floats, n_control: Floats) -> Any:
    """Solve equation 13 for the profile maximum-likelihood estimate of the risk ratio."""
    x_treat, n_treat, x_control, n_control = _paired(x_treat, n_treat, x_control, n_control)
    treated = x_treat.sum(axis=-1)
    controls = x_control.sum(axis=-1)
    balance = n_treat / n_control
    with np.errstate(divide="ignore", invalid="ignore"):
        # With one balance in all studies the root is (treated / controls) / balance, so the
        # extremes bracket it.
        low = treated / controls / balance.max(axis=-1)
        high = treated / controls / balance.min(axis=-1)
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            odds = middle[..., None] * balance
            rising = ((x_treat - x_control * odds) / (1 + odds)).sum(axis=-1) > 0
            low = np.where(rising, middle, low)
            high = np.where(rising, high, middle)
    return np.sqrt(low * high)


def profile_variance(
    x_treat: Floats, n_treat: Floats, x_control: Floats, n_control: Floats, ratio: Any
) -> Any:
    """Return the variance of the profile estimate of log θ at θ = `ratio` (equation 19).

    It is 1 / Σ x·α·(1 - α), with α = θ·n_T / (n_C + θ·n_T).
    """
    x_treat, n_treat, x_control, n_control = _paired(x_treat, n_treat, x_control, n_control)
    odds = np.asarray(ratio)[..., None] * n_treat / n_control
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 / ((x_treat + x_control) / (odds + 2 + 1 / odds)).sum(axis=-1)


def _sums(
    x_treat: Floats, n_treat: Floats, x_control: Floats, n_control: Floats
) -> tuple[Any, Any]:
    size = n_treat + n_control
    return (x_treat * n_control / size).sum(axis=-1), (x_control * n_treat / size).sum(axis=-1)


def _paired(x_treat: Floats, n_treat: Floats, x_control: Floats, n_control: Floats) -> Arms:
    """Convert the arms to floats, and treat a study with an empty arm as one without events."""
    both = (n_treat > 0) & (n_control > 0)
    return (
        np.where(both, x_treat, 0.0),
        np.where(both, n_treat, 1.0),
        np.where(both, x_control, 0.0),
        np.where(both, n_control, 1.0),
    )
