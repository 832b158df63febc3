"""Each study's estimate and its variance, from the means of two arms."""

import numpy as np
from scipy.special import betaln

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.studies.table import Studies


def estimates_of_means(studies: Studies, measure: str | None) -> tuple[Floats, Floats]:
    """Compute the mean difference, Hedges' (1981) g, or the log ratio (Hedges et al. 1999)."""
    of_treat = studies.sd_treat**2 / studies.n_treat
    of_control = studies.sd_control**2 / studies.n_control
    if measure == "ROM":
        variance = of_treat / studies.mean_treat**2 + of_control / studies.mean_control**2
        return np.log(studies.mean_treat / studies.mean_control), variance
    difference = studies.mean_treat - studies.mean_control
    if measure == "MD":
        return difference, of_treat + of_control
    total = studies.n_treat + studies.n_control
    df = total - 2
    squares = (studies.n_treat - 1) * studies.sd_treat**2
    squares += (studies.n_control - 1) * studies.sd_control**2
    # Γ(df / 2) / (√(df / 2) · Γ((df - 1) / 2)), which removes the bias of a small sample.
    correction = np.sqrt(2 * np.pi / df) * np.exp(-betaln((df - 1) / 2, 0.5))
    g = correction * difference / np.sqrt(squares / df)
    return g, 1 / studies.n_treat + 1 / studies.n_control + g**2 / (2 * total)


def check_means(studies: Studies, measure: str) -> None:
    """Refuse the first study that has no such estimate."""

    def refuse(bad: np.ndarray, column: str, fault: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise InputError(
                f"Row {row + 1} ({studies.labels[row]}), column '{column}': "
                f"{getattr(studies, column)[row]:.15g} {fault}."
            )

    if measure == "ROM":
        for column in ("mean_treat", "mean_control"):
            fault = "is not positive, so the means have no ratio; use measure 'MD' or 'SMD'"
            refuse(getattr(studies, column) <= 0, column, fault)
    if measure == "SMD":
        fault = "leaves too few people for a pooled SD; remove the row, or use measure 'MD'"
        spread = (studies.n_treat - 1) * studies.sd_treat
        spread += (studies.n_control - 1) * studies.sd_control
        refuse((studies.n_treat + studies.n_control < 4) | (spread == 0), "n_treat", fault)
