"""Whether the chains can be trusted, judged on quantities that no relabelling changes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._text.words import counted
from hetmix.models.versions import bulk_ess, r_hat

MOST_R_HAT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True, eq=False)
class Diagnosis:
    table: pd.DataFrame  # a row per quantity: r_hat, ess_bulk
    divergences: int

    @property
    def faults(self) -> list[str]:
        """A clause for each check of convergence that failed."""
        rhat = self.table["r_hat"]
        ess = self.table["ess_bulk"]
        faults = []
        if rhat.max() > MOST_R_HAT:
            faults.append(
                f"R-hat is {rhat.max():.3f} for {rhat.idxmax()} (at most {MOST_R_HAT} is wanted)"
            )
        if ess.min() < LEAST_ESS:
            faults.append(
                f"the bulk ESS is {ess.min():.0f} for {ess.idxmin()} "
                f"(at least {LEAST_ESS} is wanted)"
            )
        if self.divergences:
            faults.append(f"{counted(self.divergences, 'draw', 'draws')} diverged")
        return faults


def diagnose(quantities: Mapping[str, Floats], diverging: np.ndarray) -> Diagnosis:
    """Compute R-hat and the bulk effective sample size of quantities of shape (chains, draws).

    One that never changes, like τ² under a common effect, is skipped.
    """
    moving = {
        name: values
        for name, values in quantities.items()
        if name == "effect" or np.ptp(values) > 0
    }
    rows = [(r_hat(values), bulk_ess(values)) for values in moving.values()]
    table = pd.DataFrame(rows, index=list(moving), columns=["r_hat", "ess_bulk"])
    # Chains that never moved have neither statistic.
    return Diagnosis(table.fillna({"r_hat": np.inf, "ess_bulk": 0.0}), int(diverging.sum()))


def advice(diagnosis: Diagnosis, count: int) -> str:
    """Say which checks failed and what to try, after `count` draws a chain."""
    remedies = [f"draws={max(4 * count, 1000)}"]
    if diagnosis.divergences:
        remedies.insert(0, "a target_accept nearer 1")
    return (
        f"The chains have not converged: {'; '.join(diagnosis.faults)}. Try {', '.join(remedies)}, "
        "tighter priors or a simpler model."
    )
