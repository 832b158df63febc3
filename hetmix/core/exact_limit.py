"""The exact conditional limit of a common effect, where one arm never has an event.

A profile-likelihood limit is too short there: it calls 3 events against 0 significant.
"""

import math

import numpy as np

from hetmix.core.kernels import TREAT, default_kernels, term_table
from hetmix.core.model_data import prepare
from hetmix.core.roots import falling_root
from hetmix.studies.kinds import COUNTED, ONE_ARM
from hetmix.studies.table import Studies


def exact_limits(studies: Studies, measure: str | None, level: float) -> tuple[float, float] | None:
    """Give the interval, which is open on one side, or None unless the data are that one-sided.

    No other tables with the same margins are as extreme, so the limit is where their conditional
    probability is (1 - level) / 2. For a risk ratio that is the Poisson one, which errs wide.
    """
    if studies.kind not in COUNTED:
        return None
    kernel = "hypergeometric" if measure == "OR" else "profile"
    data = prepare(
        studies, default_kernels(studies.kind, measure)[0] if studies.kind in ONE_ARM else kernel
    )
    falls, rises = data.edges.falls.all(), data.edges.rises.all()
    if falls == rises:
        return None
    side = 1.0 if falls else -1.0
    log_tail = math.log((1 - level) / 2)

    def excess(distance: float) -> float:
        eta = np.full((studies.k, 1), side * distance)
        values, _, _ = term_table(data.kernel.code, data.terms.rows, TREAT, eta)
        return math.log(-log_tail) - math.log(max(-math.fsum(values[:, 0].tolist()), 1e-300))

    limit = side * falling_root(excess, -80.0, 80.0, excess(-80.0), excess(80.0))
    return (-math.inf, limit) if falls else (limit, math.inf)


def reaching(lower: float, upper: float, exact: tuple[float, float]) -> tuple[float, float]:
    """Widen an interval, where need be, as far as the finite one of the exact limits."""
    if math.isfinite(exact[0]):
        return min(lower, exact[0]), upper
    return lower, max(upper, exact[1])
