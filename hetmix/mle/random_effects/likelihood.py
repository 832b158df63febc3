"""The log-likelihood of all studies, with its gradient and Hessian.

The parameters θ are the coefficients of the standardised design, then the baselines' mean and
standard deviation σ, the effects' standard deviation τ, and an angle whose sine is their
correlation. A model leaves those that it lacks at 0. The likelihood is even in σ and τ, so a
variance of 0 is an ordinary stationary point.

Fixed baselines stand apart from θ. Each touches one study only, so it is eliminated from the Newton
equations study by study, and the cost stays linear in k.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import in_place, vectorised
from hetmix.core.kernels import FAR, TREAT, term_table
from hetmix.core.quadrature.hessian import (
    GRADIENT,
    LOCAL_BASELINE,
    LOCAL_EFFECT,
    LOCAL_SIGMA,
    LOCAL_U,
    LOCAL_V,
    LOCALS,
)
from hetmix.core.quadrature.integrals import Random
from hetmix.core.quadrature.rules import accurate_rules, fixed_rules
from hetmix.mle.random_effects.differences import RELATIVE_STEP, differentiate, stencil_for
from hetmix.mle.random_effects.sample import Sample
from hetmix.mle.random_effects.study_likelihoods import integrate_studies, room_for

MEAN, SIGMA, TAU, ANGLE = range(-4, 0)
# A standard deviation of log ratios that reaches this size is taken to be infinite.
LARGEST_SD = 100.0

# The columns of `Point.follow`.
OWN_STEP, WITH_EFFECT, WITH_TAU = range(3)

_CENTRE_ONLY = np.zeros((1, LOCALS))


@dataclass(frozen=True, eq=False)
class Point:
    """This is the likelihood at one θ, with derivatives in which fixed baselines follow θ."""

    theta: Floats
    baselines: Floats  # (k,): each study's offset from the mean; 0 unless baselines are fixed
    value: float
    gradient: Floats
    hessian: Floats
    # (k, 3): each fixed baseline's own Newton step, and its change with the effect and with τ.
    follow: Floats
    own_rise: float  # twice the gain that those own steps promise


@dataclass(frozen=True, eq=False)
class Likelihood:
    sample: Sample
    # "fixed", "random", "correlated", "shared" (one for all), or None for a one-arm kernel.
    baseline: str | None
    varying: bool = False
    share: float = 0.0  # the control arm's share of the effect's deviation
    nodes: int | None = None  # None lets each integral have what it needs
    refinement: int = 0

    @property
    def random_baseline(self) -> bool:
        return self.baseline in ("random", "correlated")

    @cached_property
    def unit(self) -> float:
        """The size of an ordinary change in a parameter: 1, except for the normal kernel."""
        if not self.sample.kernel.quadratic:
            return 1.0
        effect, variance = self.sample.rough_effects()
        return float(np.ptp(effect) + np.sqrt(np.median(variance)))

    @property
    def largest_sd(self) -> float:
        return math.inf if self.sample.kernel.quadratic else LARGEST_SD

    def free(self, *, tau: bool = True, angle: bool = True) -> Floats:
        """Return the directions in which θ may move, as columns."""
        flags = [
            self.baseline not in (None, "fixed"),
            self.random_baseline,
            self.varying and tau,
            self.varying and angle and self.baseline == "correlated",
        ]
        size = self.sample.design.shape[1]
        return np.eye(size + 4)[:, [True] * size + flags]

    def local(self, theta: Floats, baselines: Floats) -> Floats:
        """Return each study's local parameters, as `core.quadrature.hessian` defines them."""
        local = np.empty((self.sample.k, LOCALS))
        local[:, LOCAL_EFFECT] = self.sample.design @ theta[:MEAN]
        local[:, LOCAL_BASELINE] = theta[MEAN] + baselines
        local[:, LOCAL_SIGMA] = theta[SIGMA]
        local[:, LOCAL_V] = theta[TAU] * math.cos(theta[ANGLE])
        local[:, LOCAL_U] = theta[TAU] * math.sin(theta[ANGLE])
        return local

    def by_study(self, theta: Floats, baselines: Floats) -> tuple[Floats, Floats]:
        """Return each study's log-likelihood less its constant, and its local derivatives."""
        kernel = self.sample.kernel
        local = self.local(theta, baselines)
        random = Random(z1=self.random_baseline, z2=bool(theta[TAU] != 0))
        integrate = partial(integrate_studies, self.sample.arrays, local, self.share, random)
        if self.nodes is None or kernel.quadratic or not any(random):
            # Three nodes are exact for a quadratic kernel, up to the second derivatives.
            rules = fixed_rules(3) if kernel.quadratic else accurate_rules(self.refinement)
            values, derivatives, _, _ = room = room_for(self.sample.k, 1)
            integrate(rules, _CENTRE_ONLY, local, False, room)
            return values[:, 0], derivatives
        # A rule with few nodes is a likelihood of its own, whose derivatives are not moments.
        correlated = random.z2 and self.baseline == "correlated"
        stencil, weights = stencil_for((True, kernel.paired, random.z1, random.z2, correlated))
        steps = self.steps(theta)
        values, _, _, _ = room = room_for(self.sample.k, len(stencil))
        integrate(fixed_rules(self.nodes), stencil, steps, self.nodes == 1, room)
        return values[:, 0], differentiate(values, weights, steps)

    def steps(self, theta: Floats) -> Floats:
        """Choose finite-difference steps, in proportion to each study's own standard errors."""
        finest_variance, relative_step = self._resolution
        variances = theta[[TAU, SIGMA, SIGMA, TAU, TAU]] ** 2 + finest_variance
        return relative_step * np.sqrt(np.minimum(variances, 1.0))

    @cached_property
    def _resolution(self) -> tuple[Floats, Floats]:
        """Each study's least variance and relative step, which grows with its rounding error."""
        information = self.sample.information.sum(axis=1, keepdims=True) + 1
        return 1 / information, RELATIVE_STEP * np.clip(np.cbrt(information / 1e4), 1, 30)

    @cached_property
    def curvature_bound(self) -> Floats | None:
        """Böhning and Lindsay's upper bound on the information, for sums of Bernoulli trials."""
        sample = self.sample
        if sample.kernel.paired or self.varying or not sample.kernel.bernoulli_sum:
            return None
        ends = np.tile([-FAR, FAR], (sample.k, 1))
        _, score, _ = term_table(sample.kernel.code, sample.terms.rows, TREAT, ends)
        trials = score[:, 0] - score[:, 1]
        return np.pad((sample.design.T * trials / 4) @ sample.design, (0, 4))

    def at(self, theta: Floats, baselines: Floats) -> Point:
        values, derivatives = self.by_study(theta, baselines)
        gradient, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        follow = np.zeros((self.sample.k, 3))
        fixed = self.baseline == "fixed"
        own_rise = _add_up(self.sample.design, derivatives, fixed, gradient, hessian, follow)
        with np.errstate(invalid="ignore", over="ignore"):
            value = float(values.sum())
        if not (math.isfinite(value + own_rise) and np.isfinite(hessian).all()):
            # A step so wild that the arithmetic overflows is simply a bad step.
            gradient[:] = hessian[:] = follow[:] = 0.0
            return Point(theta, baselines, -math.inf, gradient, hessian, follow, 0.0)
        if self.baseline == "correlated":
            _to_polar(gradient, hessian, theta[TAU], theta[ANGLE])
        return Point(theta, baselines, value, gradient, hessian, follow, own_rise)


def _to_polar(gradient: Floats, hessian: Floats, tau: float, angle: float) -> None:
    """Turn derivatives in the loadings (v, u) into derivatives in τ and the angle, in place."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    jacobian = np.array([[cos, -tau * sin], [sin, tau * cos]])
    along = gradient[TAU:] @ [cos, sin]
    across = gradient[TAU:] @ [-sin, cos]
    gradient[TAU:] = along, tau * across
    hessian[:, TAU:] = hessian[:, TAU:] @ jacobian
    hessian[TAU:] = jacobian.T @ hessian[TAU:]
    hessian[TAU:, TAU:] += np.array([[0, across], [across, -tau * along]])


@in_place
def _add_up(
    design: Floats,
    derivatives: Floats,
    fixed: bool,
    gradient: Floats,
    hessian: Floats,
    follow: Floats,
) -> float:
    """Apply the chain rule from local parameters to θ. Fixed baselines leave Schur complements."""
    k, terms = design.shape
    own_rise = 0.0
    for i in range(k):
        local = derivatives[i]
        with_baseline = local[:, LOCAL_BASELINE]
        variance = 1 / max(-with_baseline[LOCAL_BASELINE], 1e-11) if fixed else 0.0
        own = with_baseline[GRADIENT] * variance
        follow[i, OWN_STEP] = own
        follow[i, WITH_EFFECT] = with_baseline[LOCAL_EFFECT] * variance
        follow[i, WITH_TAU] = with_baseline[LOCAL_V] * variance
        own_rise += own * with_baseline[GRADIENT]
        for p in range(len(gradient)):
            j, x = (0, design[i, p]) if p < terms else (p - terms + 1, 1.0)
            gradient[p] += x * (local[GRADIENT, j] + with_baseline[j] * own)
            for n in range(LOCALS):
                second = local[j, n] + with_baseline[j] * with_baseline[n] * variance
                if n == LOCAL_EFFECT:
                    _add_multiple(hessian[p], x * second, design[i])
                else:
                    hessian[p, terms + n - 1] += x * second
    return own_rise


@vectorised
def _add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for j in range(len(values)):
        total[j] += factor * values[j]
