"""Wald intervals and tests, from estimates and their covariance. With `df` they use Student's t."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hetmix._runtime.arrays import Floats


def critical_value(level: float, df: float | None = None) -> float:
    """Return the normal or t quantile for a two-sided interval at this level."""
    tail = (1 - level) / 2
    return -float(special.ndtri(tail) if df is None else special.stdtrit(df, tail))


def wald_limits(estimate: Any, se: Any, level: float, df: float | None = None) -> tuple[Any, Any]:
    """Return estimate ∓ critical value × SE. An infinite standard error gives the whole line."""
    reach = critical_value(level, df) * se
    centre = np.where(np.isinf(se), 0.0, estimate)[()]
    return centre - reach, centre + reach


def wald_p_value(estimate: Any, se: Any, df: float | None = None) -> Any:
    """Return the two-sided p-value of Wald's test against 0, for numbers or arrays."""
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where((estimate == 0) | np.isinf(se), 0.0, np.abs(np.divide(estimate, se)))
    return 2 * (special.ndtr(-size) if df is None else special.stdtr(df, -size))


def coefficient_table(
    terms: Sequence[str], estimate: Floats, covariance: Floats, df: float | None = None
) -> pd.DataFrame:
    """Tabulate each term's `estimate`, `se` and two-sided `p_value`."""
    se = np.sqrt(np.diag(covariance))
    columns = {"estimate": estimate, "se": se, "p_value": wald_p_value(estimate, se, df)}
    return pd.DataFrame(columns, index=pd.Index(terms, name="term"))


def prediction_table(
    matrix: Floats, estimate: Floats, covariance: Floats, level: float, df: float | None = None
) -> pd.DataFrame:
    """Tabulate the fitted mean at each row of the design matrix, with its SE and Wald limits."""
    # A term that is 0 in a row adds nothing there, even if its coefficient or variance is not
    # finite.
    used = matrix != 0
    with np.errstate(invalid="ignore"):
        mean = np.where(used, matrix * estimate, 0.0).sum(axis=1)
        parts = matrix[:, :, None] * covariance * matrix[:, None, :]
        variance = np.where(used[:, :, None] & used[:, None, :], parts, 0.0).sum(axis=(1, 2))
    unbounded = (used & np.isinf(np.diag(covariance))).any(axis=1)
    se = np.where(unbounded, np.inf, np.sqrt(np.maximum(variance, 0.0)))
    lower, upper = wald_limits(mean, se, level, df)
    return pd.DataFrame({"estimate": mean, "se": se, "lower": lower, "upper": upper})
