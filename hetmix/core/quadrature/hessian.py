"""Second derivatives of a log-integral, as posterior moments (Louis 1982).

They are taken in a study's five *local* parameters (m, a, σ, v, u):

    baseline = a + σ·z₁            deviation of the effect = u·z₁ + v·z₂
    control  = baseline - share·deviation
    treated  = baseline + m + (1 - share)·deviation

Taken plainly, the Hessian is the small difference of two moments as large as the counts, and a
large study loses every digit of it. So the variables of integration *drift* with the parameters as
the mode does. The integral is the same for any drift, but the predictors now hardly move, and
nothing large is left to cancel.
"""

from typing import NamedTuple

from hetmix._arrays import Floats
from hetmix.core.compiling import helper, inlined
from hetmix.core.kernels.base import Term
from hetmix.core.quadrature.modes import Mode, Predictor, normal_mode

LOCAL_EFFECT, LOCAL_BASELINE, LOCAL_SIGMA, LOCAL_V, LOCAL_U = range(5)
LOCALS = 5
# The row of `sums` below the Hessian.
GRADIENT = LOCALS
# The rows of `drift`: how fast each variable drifts with each local parameter, and then, at the
# current node, the derivatives of both predictors and of the log-integrand.
Z1, Z2, CONTROL_DRIFT, TREAT_DRIFT, CONTROL_RATE, TREAT_RATE, SCORE = range(7)
DRIFT_ROWS = 7

Rates = tuple[float, float, float, float, float]


class HessianSums(NamedTuple):
    sums: Floats  # (LOCALS + 1, LOCALS)
    drift: Floats  # (DRIFT_ROWS, LOCALS)
    share: float


@inlined
def predictors(local: Floats, share: float) -> tuple[Predictor, Predictor]:
    """The control and the treated predictor at these local parameters."""
    baseline = local[LOCAL_BASELINE]
    sigma = local[LOCAL_SIGMA]
    v = local[LOCAL_V]
    u = local[LOCAL_U]
    return (
        Predictor(baseline, sigma - share * u, -share * v),
        Predictor(baseline + local[LOCAL_EFFECT], sigma + (1 - share) * u, (1 - share) * v),
    )


@inlined
def rates(z1: float, z2: float, share: float) -> tuple[Rates, Rates]:
    """The derivatives of the control and the treated predictor in (m, a, σ, v, u)."""
    return (
        (0.0, 1.0, z1, -share * z2, -share * z1),
        (1.0, 1.0, z1, (1 - share) * z2, (1 - share) * z1),
    )


@helper
def start_sums(hessian: HessianSums, control: Predictor, treat: Predictor, mode: Mode) -> None:
    sums, drift, share = hessian
    control_rates, treat_rates = rates(mode.z1, mode.z2, share)
    information = mode.control_information, mode.treat_information
    for j in range(LOCALS):
        z1, z2 = normal_mode(control, treat, information, (-control_rates[j], -treat_rates[j]))
        drift[Z1, j] = z1
        drift[Z2, j] = z2
        drift[CONTROL_DRIFT, j] = control.on_z1 * z1 + control.on_z2 * z2
        drift[TREAT_DRIFT, j] = treat.on_z1 * z1 + treat.on_z2 * z2
        for n in range(LOCALS + 1):
            sums[n, j] = 0.0


@inlined
def add_node(
    hessian: HessianSums, weight: float, control: Term, treat: Term, z1: float, z2: float
) -> None:
    """Add one node to the gradient and to the lower triangle of the Hessian."""
    sums, drift, share = hessian
    control_rates, treat_rates = rates(z1, z2, share)
    for j in range(LOCALS):
        control_rate = control_rates[j] + drift[CONTROL_DRIFT, j]
        treat_rate = treat_rates[j] + drift[TREAT_DRIFT, j]
        score = control.score * control_rate + treat.score * treat_rate
        score -= z1 * drift[Z1, j] + z2 * drift[Z2, j]
        drift[CONTROL_RATE, j] = control_rate
        drift[TREAT_RATE, j] = treat_rate
        drift[SCORE, j] = score
        sums[GRADIENT, j] += weight * score
        by_control = weight * control.curvature * control_rate
        by_treat = weight * treat.curvature * treat_rate
        for n in range(j + 1):
            curvature = by_control * drift[CONTROL_RATE, n] + by_treat * drift[TREAT_RATE, n]
            sums[j, n] += curvature + weight * score * drift[SCORE, n]


@helper
def finish_sums(hessian: HessianSums, total: float) -> None:
    """Turn the sums into the gradient and the whole Hessian."""
    sums, drift, share = hessian
    for j in range(LOCALS):
        sums[GRADIENT, j] /= total
    # A loading times a drifting z has a second derivative, which its predictor's score multiplies.
    by_baseline = sums[GRADIENT, LOCAL_BASELINE]
    by_deviation = sums[GRADIENT, LOCAL_EFFECT] - share * by_baseline
    on_z1 = (0.0, 0.0, by_baseline, 0.0, by_deviation)
    on_z2 = (0.0, 0.0, 0.0, by_deviation, 0.0)
    for j in range(LOCALS):
        for n in range(j + 1):
            by_drift = (on_z1[j] - drift[Z1, j]) * drift[Z1, n] + on_z1[n] * drift[Z1, j]
            by_drift += (on_z2[j] - drift[Z2, j]) * drift[Z2, n] + on_z2[n] * drift[Z2, j]
            centred = sums[j, n] / total - sums[GRADIENT, j] * sums[GRADIENT, n]
            sums[j, n] = sums[n, j] = centred + by_drift
