"""A fit between normal random effects and the NPMLE: the posterior over mean, τ and shape."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix._text.numbers import figure
from hetmix._text.words import listing
from hetmix.core.distributions import DistributionDraws, MixingDistribution, quantile_near
from hetmix.core.fit import Fit, Interval
from hetmix.core.kernels import KERNELS
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.specification import name_of, specify
from hetmix.core.two_stage import effect_unit, pooled_level
from hetmix.mle.mixtures.scale import scale_of
from hetmix.models.averaging.convolution import at_curves, convolutions_of
from hetmix.models.averaging.posterior import Likelihood, Posterior
from hetmix.models.averaging.shape_family import check_shapes
from hetmix.models.averaging.summaries import Summaries
from hetmix.models.priors.notes import conflict_notes, information_notes
from hetmix.models.priors.prior import Prior, check_priors
from hetmix.studies.measures import has_unit, is_one_arm, scale_for
from hetmix.studies.table import Studies

EFFECT_SCALE = 1.5
TAU_SCALE = 0.8
ONE_ARM_EFFECT_SCALE = 2.5
ONE_ARM_TAU_SCALE = 2.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShapeAverageFit(Fit):
    """The result of `shape_average`. `effect` and `tau2` are posterior medians.

    `confint` has the rows `effect`, `tau2`, `prediction` and `tau`. The interval for τ, whose
    square is that for τ², is the shortest one, so that it can reach 0; the others are equal-tailed.
    """

    _data: ModelData
    _summaries: Summaries
    _given: Mapping[str, Prior]

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors of "effect" and "tau", defaults included."""
        return dict(self._summaries.posterior.priors)

    @property
    def shapes(self) -> pd.DataFrame:
        """Each shape's `prior` and `posterior` weight."""
        columns = {
            "prior": self._summaries.posterior.shapes,
            "posterior": self._summaries.shape_weights(),
        }
        return pd.DataFrame(columns).rename_axis("shape")

    @property
    def prob_negative(self) -> float:
        """The posterior probability that the mean effect is below 0."""
        return self._summaries.mean_cdf(0.0)

    @property
    def prob_new_negative(self) -> float:
        """The chance that treatment makes the event rarer in a new study.

        If the event is a harm, this is the chance that it helps, and 1 less it that it harms.
        """
        return min(float(self.distribution.cdf(0.0)), 1.0)

    @property
    def distribution(self) -> MixingDistribution:
        """The distribution of effects averaged over the posterior, which is a new study's."""
        return self._summaries.predictive

    @property
    def study_effects(self) -> pd.DataFrame:
        """Each study's own effect: posterior mean `effect`, `sd`, and 95% `lower` and `upper`."""
        return pd.DataFrame(self._study_columns, index=self._study_index, copy=True)

    @cached_property
    def _study_columns(self) -> dict[str, Floats]:
        found = self._summaries.study_effects()
        return {name: found[name] for name in ("effect", "sd", "lower", "upper")}

    def _intervals(self, level: float) -> Mapping[str, Interval]:
        tails = (1 - level) / 2, (1 + level) / 2
        new = self.distribution
        sd = math.sqrt(new.variance)
        lower, upper = map(self._summaries.mean_quantile, tails)
        lowest, highest = (quantile_near(new.cdf, tail, new.mean, sd) for tail in tails)
        least, most = self._summaries.shortest_tau_interval(level)
        return {
            "effect": Interval(lower, upper, "posterior quantiles"),
            "tau2": Interval(least**2, most**2, "shortest for tau"),
            "prediction": Interval(lowest, highest, "posterior predictive"),
            "tau": Interval(least, most, "shortest"),
        }

    def _predict(self, matrix: Floats, level: float) -> pd.DataFrame:
        limits = self._intervals(level)
        _, sd = self._summaries.mean_moments
        columns = {
            "estimate": self.effect,
            "se": sd,
            "lower": limits["effect"].lower,
            "upper": limits["effect"].upper,
            "prediction_lower": limits["prediction"].lower,
            "prediction_upper": limits["prediction"].upper,
        }
        return pd.DataFrame(columns, index=range(len(matrix)))

    def _distribution_draws(self) -> DistributionDraws:
        return self._summaries.distribution_draws()

    def _refit(self, studies: Studies) -> "ShapeAverageFit":
        data = prepare(studies, self._data.kernel.name, self.measure)
        return _fit(data, self._given, self._summaries.posterior.shapes)

    def _log_predictive(self, studies: Studies) -> Floats:
        terms, _ = self._data.for_new(studies)
        new = self._summaries.predictive
        values = at_curves(convolutions_of(self._data.kernel, terms), new.means, new.sds)
        return logsumexp(values, axis=1, b=new.weights) + terms.constant

    def _simulate(self, rng: np.random.Generator) -> Studies:
        """All the studies share one node of the posterior."""
        node = rng.choice(len(self._summaries.masses), p=self._summaries.masses)
        curves = self._summaries.curves
        own = np.flatnonzero(curves.node == node)
        chosen = rng.choice(own, self.k, p=curves.share[own])
        effects = rng.normal(curves.mean[chosen], curves.sd[chosen])
        return self._data.kernel.draw(self.studies, np.zeros(self.k), effects, rng)

    def _details(self) -> list[str | pd.DataFrame]:
        priors = listing(f"{name} ~ {prior}" for name, prior in self.priors.items())
        chances = (
            f"; P(effect < 0) = {self.prob_negative:.3f}, and in a new study "
            f"{self.prob_new_negative:.3f}"
        )
        return [
            f"95% credible intervals{chances if scale_for(self.measure).has_null else ''}",
            self.confint().drop(columns="method"),
            f"Priors: {priors}",
            self.shapes.round(3),
        ]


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
    return _fit(data, check_priors(priors, ["effect", "tau"]), check_shapes(shapes), studies)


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


def with_priors(fit: ShapeAverageFit, **priors: Prior) -> ShapeAverageFit:
    """The same model and studies, with some priors replaced."""
    return _fit(fit._data, {**fit.priors, **priors}, fit._summaries.posterior.shapes)


def study_posteriors(fit: ShapeAverageFit, level: float, threshold: float) -> dict[str, Floats]:
    """The columns of `study_effects` at any level, and `above`: the chance of a larger effect."""
    return fit._summaries.study_effects(level, threshold)


def tau_unit(fit: ShapeAverageFit) -> float:
    """1 for log odds ratios: what the default prior of τ is a multiple of."""
    return default_priors(fit._data, fit.studies)["tau"].parameters["sigma"] / TAU_SCALE


def leave_one_out(fit: ShapeAverageFit) -> tuple[Floats, bool]:
    """Each study's log predictive density given the others, and whether every sum settled."""
    return fit._summaries.leave_one_out()


def _fit(
    data: ModelData,
    given: Mapping[str, Prior],
    shapes: Mapping[str, float],
    counts: Studies | None = None,
) -> ShapeAverageFit:
    """`counts` are the studies as they were given, before the normal kernel made estimates."""
    priors = {**default_priors(data, counts or data.studies), **given}
    posterior = Posterior(Likelihood.of(data.kernel, data.terms), priors, shapes)
    summaries = Summaries(posterior)
    effect = summaries.mean_quantile(0.5)
    tau = float(summaries.tau_quantile(0.5))
    notes = [*data.notes, *information_notes(data, varies=True)]
    notes += conflict_notes(priors, {"effect": effect, "tau": tau})
    if not has_unit(data.measure) and len(given) < len(priors):
        notes.append(
            "These estimates have no usual size, so the default priors follow their size; "
            "that of τ has the scale "
            f"{figure(default_priors(data, data.studies)['tau'].parameters['sigma'])}."
        )
    if not posterior.settled:
        notes.insert(0, "The sum over the posterior did not settle; do not rely on these numbers.")
    model = specify(data.kernel, school="bayesian", mixing="shapes")
    return ShapeAverageFit(
        name=name_of(model),
        specification=model,
        studies=data.studies,
        measure=data.measure,
        effect=effect,
        tau2=tau**2,
        kernel=data.kernel.name,
        basis=data.kernel.basis,
        converged=posterior.settled,
        notes=tuple(notes),
        _left_out=data.left_out,
        _data=data,
        _summaries=summaries,
        _given=dict(given),
    )
