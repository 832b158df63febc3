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

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import helper, inlined, vector_step, vectorised
from hetmix.core.kernels.base import Term
from hetmix.core.quadrature.modes import Mode, Predictor, normal_mode

LOCAL_EFFECT, LOCAL_BASELINE, LOCAL_SIGMA, LOCAL_V, LOCAL_U = range(5)
LOCALS = 5
# The row of `sums` below the Hessian.
GRADIENT = LOCALS
# The rows of `drift`: how fast each variable and predictor drifts with each local parameter.
Z1, Z2, CONTROL_DRIFT, TREAT_DRIFT = range(4)
DRIFT_ROWS = 4

Rates = tuple[float, float, float, float, float]


class HessianSums(NamedTuple):
    sums: Floats  # (LOCALS + 1, LOCALS)
    drift: Floats  # (DRIFT_ROWS, LOCALS)
    share: float


@inlined
def predictors(local: Floats, share: float) -> tuple[Predictor, Predictor]:
    """Return the control and the treated predictor at these local parameters."""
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
    """Return the derivatives of the control and the treated predictor in (m, a, σ, v, u)."""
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


@vector_step
def _plus(first: Rates, factor: float, second: Rates | Floats) -> Rates:
    return (
        first[0] + factor * second[0],
        first[1] + factor * second[1],
        first[2] + factor * second[2],
        first[3] + factor * second[3],
        first[4] + factor * second[4],
    )


@vectorised
def add_node(
    hessian: HessianSums, weight: float, control: Term, treat: Term, z1: float, z2: float
) -> None:
    """Add one node to the gradient and to the lower triangle of the Hessian."""
    sums, drift, share = hessian
    of_control, of_treat = rates(z1, z2, share)
    of_control = _plus(of_control, 1.0, drift[CONTROL_DRIFT])
    of_treat = _plus(of_treat, 1.0, drift[TREAT_DRIFT])
    score = _plus(_plus((0.0, 0.0, 0.0, 0.0, 0.0), -z1, drift[Z1]), -z2, drift[Z2])
    score = _plus(_plus(score, control.score, of_control), treat.score, of_treat)
    for j in range(LOCALS):
        sums[GRADIENT, j] += weight * score[j]
        by_control = control.curvature * of_control[j]
        by_treat = treat.curvature * of_treat[j]
        for n in range(j + 1):
            curvature = by_control * of_control[n] + by_treat * of_treat[n]
            sums[j, n] += weight * (curvature + score[j] * score[n])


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
