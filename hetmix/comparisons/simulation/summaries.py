"""Measures of performance, each with its Monte Carlo standard error."""

import math

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats

Z = 1.959963984540054


def performance(estimates: Floats, truth: float) -> dict[str, float]:
    """Compute the moments of the finite estimates, and a median that includes infinite ones."""
    defined = np.sort(estimates[~np.isnan(estimates)])
    finite = defined[np.isfinite(defined)]
    n = len(finite)
    mean = finite.mean() if n else math.nan
    sd, sd_error = (
        _root_of_mean((finite - mean) ** 2 * n / (n - 1)) if n > 1 else (math.nan, math.nan)
    )
    rmse, rmse_error = _root_of_mean((finite - truth) ** 2) if n else (math.nan, math.nan)
    return {
        "mean": mean,
        "bias": mean - truth,
        "bias_mcse": sd / math.sqrt(n) if n else math.nan,
        "median": _median(defined),
        "median_mcse": _median_error(defined),
        "sd": sd,
        "sd_mcse": sd_error,
        "rmse": rmse,
        "rmse_mcse": rmse_error,
    }


def _root_of_mean(squares: Floats) -> tuple[float, float]:
    """Return a root mean square and its delta-method error, which holds for heavy tails too."""
    root = math.sqrt(squares.mean())
    if len(squares) < 2:
        return root, math.nan
    return root, squares.std(ddof=1) / math.sqrt(len(squares)) / (2 * root) if root else 0.0


def _median(ordered: Floats) -> float:
    n = len(ordered)
    return (float(ordered[(n - 1) // 2]) + float(ordered[n // 2])) / 2 if n else math.nan


def _median_error(ordered: Floats) -> float:
    """Estimate the median's standard error from the order statistics of its 95% interval."""
    n = len(ordered)
    if n < 2:
        return math.nan
    low = max(round((n + 1) / 2 - Z * math.sqrt(n) / 2), 1)
    lower = float(ordered[low - 1])
    upper = float(ordered[n - low])
    # Neighbouring order statistics lie 1 / n apart in probability, and the median's SD there is 1 /
    # (2·√n).
    return 0.0 if lower == upper else (upper - lower) * math.sqrt(n) / (2 * (n + 1 - 2 * low))


def rate(hits: int, trials: int) -> tuple[float, float]:
    """Return a proportion and its binomial standard error."""
    if not trials:
        return math.nan, math.nan
    share = hits / trials
    return share, math.sqrt(share * (1 - share) / trials)


def coverage(
    lower: Floats, upper: Floats, truth: Floats | float, level: float = 0.95
) -> dict[str, float]:
    """Compute the coverage, median width and interval score (Gneiting & Raftery 2007)."""
    given = ~np.isnan(lower) & ~np.isnan(upper)
    truths = np.broadcast_to(truth, len(lower))[given]
    lower = lower[given]
    upper = upper[given]
    trials = 0 if np.isnan(truths).any() else len(lower)
    share, error = rate(int(((lower <= truths) & (truths <= upper)).sum()), trials)
    widths = np.subtract(upper, lower, out=np.zeros(len(lower)), where=upper != lower)
    missed = np.maximum(np.maximum(lower - truths, truths - upper), 0.0)
    return {
        "intervals": len(lower),
        "coverage": share,
        "coverage_mcse": error,
        "width": _median(np.sort(widths)),
        "interval_score": float((widths + 2 / (1 - level) * missed).mean()) if trials else math.nan,
    }


def summarise(rows: pd.DataFrame, parameter: str, truth: float, level: float) -> dict[str, float]:
    """Summarise one model's performance in one condition.

    Where the truth changes between replications, every measure is of the estimate less the truth.
    """
    # A new study's effect is predicted by the mean.
    estimates = rows["effect" if parameter not in rows else parameter].to_numpy()
    failed = rows["failed"].to_numpy()
    truths = rows[f"true_{parameter}"].to_numpy() if f"true_{parameter}" in rows else truth
    changing = math.isnan(truth) and not np.isnan(truths).any()
    with np.errstate(over="ignore", invalid="ignore"):
        measures = (
            performance(estimates - truths, 0.0) if changing else performance(estimates, truth)
        )
    summary = {
        "true": truth,
        "replications": len(rows),
        "failed": int(failed.sum()),
        "unconverged": int((~rows["converged"].to_numpy() & ~failed).sum()),
        "at_edge": int(rows["at_edge"].sum()),
        "not_finite": int((~np.isfinite(estimates) & ~failed).sum()),
        **measures,
    }
    limits = [f"{parameter}_lower", f"{parameter}_upper"]
    if set(limits) <= set(rows.columns):
        lower, upper = rows[limits].to_numpy().T
        summary |= coverage(lower, upper, truths, level)
    return summary


def choices(criteria: Floats) -> tuple[np.ndarray, int, int]:
    """Count each model's wins, the replications decided, and those that lack a criterion.

    `criteria` has a row for each replication and a column for each model.
    The first of any that tie wins.
    """
    present = ~np.isnan(criteria)
    decided = present.any(axis=1)
    values = np.where(present, criteria, np.inf)[decided]
    winners = (values <= values.min(axis=1, keepdims=True) + 1e-9).argmax(axis=1)
    return (
        np.bincount(winners, minlength=criteria.shape[1]),
        int(decided.sum()),
        int((~present.all(axis=1)).sum()),
    )
