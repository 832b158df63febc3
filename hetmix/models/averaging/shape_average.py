"""A fit between normal random effects and the NPMLE: the posterior over mean, τ and shape."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix._text.numbers import figure
from hetmix._text.words import listing
from hetmix.core.kernels import KERNELS
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.two_stage import effect_unit, pooled_level
from hetmix.mle.mixtures.scale import scale_of
from hetmix.models.averaging import each_study
from hetmix.models.averaging.axes import MeanAxis, TauAxis
from hetmix.models.averaging.convolution import Effects, convolutions_of, log_likelihoods
from hetmix.models.averaging.lattice import Points
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.averaging.posterior import Posterior
from hetmix.models.averaging.shape_family import PRIOR_WEIGHTS, SHAPES
from hetmix.models.averaging.summed_fit import SummedFit, check_weights
from hetmix.models.priors.densities import density_of
from hetmix.models.priors.prior import Prior, check_priors
from hetmix.studies.measures import has_unit, is_one_arm
from hetmix.studies.table import Studies

EFFECT_SCALE = 1.5
TAU_SCALE = 0.8
ONE_ARM_EFFECT_SCALE = 2.5
ONE_ARM_TAU_SCALE = 2.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShapeAverageFit(SummedFit):
    """The result of `shape_average`. `effect` and `tau2` are posterior medians.

    `confint` has the rows `effect`, `tau2`, `prediction` and `tau`. The interval for τ, whose
    square is that for τ², is the shortest one, so that it can reach 0; the others are equal-tailed.
    """

    _shapes: Mapping[str, float]  # their prior weights

    @property
    def shapes(self) -> pd.DataFrame:
        """Each shape's `prior` and `posterior` weight."""
        columns = {"prior": list(self._shapes.values()), "posterior": self._posterior.weights}
        return pd.DataFrame(columns, index=pd.Index(list(self._shapes), name="shape"))

    def _refit(self, studies: Studies) -> "ShapeAverageFit":
        data = prepare(studies, self._data.kernel.name, self.measure)
        return _fit(data, self._given, self._shapes)

    def _with_priors(self, **priors: Prior) -> "ShapeAverageFit":
        return _fit(self._data, {**self.priors, **priors}, self._shapes)

    @property
    def _tau_unit(self) -> float:
        return default_priors(self._data, self.studies)["tau"].parameters["sigma"] / TAU_SCALE

    def _log_predictive(self, studies: Studies) -> Floats:
        terms, _ = self._data.for_new(studies)
        values = log_likelihoods(
            convolutions_of(self._data.kernel, terms), self._posterior.smoothed
        )
        return logsumexp(values + self._posterior.log_masses, axis=1) + terms.constant

    def _simulate(self, rng: np.random.Generator) -> Studies:
        """All the studies share one node of the posterior."""
        node = rng.choice(len(self._posterior.masses), p=self._posterior.masses)
        weights, means, sds = (each[:, node] for each in self._posterior.smoothed[:3])
        chosen = rng.choice(len(weights), self.k, p=weights)
        effects = rng.normal(means[chosen], sds[chosen])
        return self._data.kernel.draw(self.studies, np.zeros(self.k), effects, rng)

    def _details(self) -> list[str | pd.DataFrame]:
        return [*super()._details(), self.shapes.round(3)]


@watched("Summing the posterior")
def shape_average(
    studies: Studies,
    *,
    kernel: str,
    measure: str | None = None,
    priors: Mapping[str, Prior] | None = None,
    shapes: Mapping[str, float] | None = None,
) -> ShapeAverageFit:
    """The posterior of the mean effect and τ, averaged over eight shapes of the effects.

    It is summed by quadrature, so it needs no sampler and no seed, and takes a fraction of a
    second. Neither the order of the studies nor which arm is called treated changes it.

    Args:
        studies: The studies. Those without events stay in, and no count is corrected.
        kernel: One whose only latent value is the effect: "log_binomial" for risk ratios,
            "hypergeometric" for odds ratios, "profile" for rate ratios, "normal", or for one arm
            "binomial" or "poisson".
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM".
        priors: Replacements for "effect", by default StudentT(5, 0, 1.5), and "tau", by default
            HalfNormal(0.8). For risk ratios the second scale is multiplied by one less the mean
            risk, and the first by the root of that. For estimates on an unknown scale, both follow
            the size of the estimates. For one arm they are StudentT(5, the pooled value, 2.5) and
            HalfStudentT(4, 2).
        shapes: Prior weights by name, in any unit; a shape that is not named is left out. The
            names are those in the result's `shapes`. `{"normal": 1}` gives the Bayesian GLMM.

    Returns:
        A fit with `effect`, `tau2`, `confint()`, `shapes`, `prob_new_negative` and `study_effects`.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.models.shape_average(hm.datasets.load("caesarean"), kernel="log_binomial")
        >>> round(fit.effect, 2), round(fit.prob_new_negative, 2)
        (-1.04, 0.97)

    References:
        Röver (2020) for normal effects by quadrature; Röver et al. (2021) for priors of τ.
    """
    data = prepare(studies, kernel, measure)
    if data.kernel.paired:
        suitable = listing(repr(name) for name, each in KERNELS.items() if not each.paired)
        raise InputError(
            f"The {kernel} kernel has baselines, which this model does not average over; use one "
            f"of {suitable}."
        )
    weights = check_weights(shapes, PRIOR_WEIGHTS, "shape")
    return _fit(data, check_priors(priors, ["effect", "tau"]), weights, studies)


def default_priors(data: ModelData, given: Studies) -> dict[str, Prior]:
    if is_one_arm(data.measure):
        # No value is neutral for one arm, and a rate's depends on the unit of time.
        return {
            "effect": Prior("StudentT", nu=5, mu=pooled_level(given), sigma=ONE_ARM_EFFECT_SCALE),
            "tau": Prior("HalfStudentT", nu=4, sigma=ONE_ARM_TAU_SCALE),
        }
    if has_unit(data.measure):
        unit = effect_unit(given, data.measure)
        # A common event leaves a risk little room to rise, but as much as ever to fall.
        return {
            "effect": Prior("StudentT", nu=5, sigma=EFFECT_SCALE * math.sqrt(unit)),
            "tau": Prior("HalfNormal", sigma=TAU_SCALE * unit),
        }
    # The scale is itself estimated, so the prior of τ gets a heavier tail.
    unit = scale_of(data).unit
    size = math.hypot(unit, float(np.median(np.abs(data.studies.estimate))))
    return {
        "effect": Prior("StudentT", nu=5, sigma=EFFECT_SCALE * size),
        "tau": Prior("HalfStudentT", nu=4, sigma=TAU_SCALE * unit),
    }


def leave_one_out(fit: ShapeAverageFit) -> tuple[Floats, bool]:
    """Give each study's log predictive density given the others, and whether every sum settled."""
    summed = partial(_summed, priors=fit.priors, shapes=fit._shapes)
    return each_study.leave_one_out(fit._posterior, fit._likelihood, summed)


def _summed(
    likelihood: Likelihood, priors: Mapping[str, Prior], shapes: Mapping[str, float]
) -> Posterior:
    mixtures = [SHAPES[name] for name in shapes]
    # A row for each curve, and a column for each shape. Curves that a shape lacks have no weight.
    size = max(len(each.sds) for each in mixtures), len(shapes)
    shares, offsets, sds = np.zeros(size), np.zeros(size), np.ones(size)
    for n, mixture in enumerate(mixtures):
        own = slice(len(mixture.sds)), n
        shares[own], offsets[own], sds[own] = mixture

    def effects(at: Points) -> Effects:
        shape: Ints = at["alternative"]
        tau = at["tau"]
        means = at["effect"] + tau * offsets.take(shape, axis=1)
        spreads = tau * sds.take(shape, axis=1)
        return Effects(shares.take(shape, axis=1), means, spreads, np.zeros((0, len(tau))))

    of_mean, of_tau = density_of(priors["effect"]), density_of(priors["tau"])
    return Posterior.summed(
        lambda at: likelihood.at(effects(at)),
        effects,
        list(shapes.values()),
        TauAxis(likelihood, of_tau, of_mean),
        MeanAxis(likelihood, of_mean, sds.min(axis=0), np.abs(offsets).max(axis=0)),
    )


def _fit(
    data: ModelData,
    given: Mapping[str, Prior],
    shapes: Mapping[str, float],
    counts: Studies | None = None,
) -> ShapeAverageFit:
    """`counts` are the studies as they were given, before the normal kernel made estimates."""
    defaults = default_priors(data, counts or data.studies)
    priors = {**defaults, **given}
    notes = []
    if not has_unit(data.measure) and len(given) < len(priors):
        notes.append(
            "These estimates have no usual size, so the default priors follow their size; "
            f"that of τ has the scale {figure(defaults['tau'].parameters['sigma'])}."
        )
    likelihood = Likelihood.of(data.kernel, data.terms)
    posterior = _summed(likelihood, priors, shapes)
    return ShapeAverageFit._of(
        "shapes",
        data,
        posterior,
        priors,
        notes,
        studies=data.studies,
        basis=data.kernel.basis,
        _likelihood=likelihood,
        _given=dict(given),
        _shapes=shapes,
    )
