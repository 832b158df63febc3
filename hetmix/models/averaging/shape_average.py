"""A fit between normal random effects and the NPMLE: the posterior over mean, τ and shape."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError, check_choice
from hetmix._text.numbers import figure
from hetmix._text.words import listing
from hetmix.core.exact_limit import exact_limits, reaching
from hetmix.core.fit import Interval
from hetmix.core.groups import MOST_GROUPS
from hetmix.core.kernels import KERNELS, default_kernels
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.specification import specify
from hetmix.core.study_size import typical_sd
from hetmix.core.two_stage import resolve_measure
from hetmix.models.averaging import each_study
from hetmix.models.averaging.baseline_link import PooledRisk
from hetmix.models.averaging.convolution import convolutions_of, log_likelihoods
from hetmix.models.averaging.lattice_posterior import LatticePosterior
from hetmix.models.averaging.likelihood import Likelihood
from hetmix.models.averaging.posterior import Posterior
from hetmix.models.averaging.shape_family import PRIOR_WEIGHTS
from hetmix.models.averaging.shape_model import ShapeModel
from hetmix.models.averaging.shape_priors import (
    OF_RATIOS,
    Component,
    default_priors,
    learnt_components,
)
from hetmix.models.averaging.summed_fit import SummedFit, check_weights
from hetmix.models.priors.learnt import ASSUMPTION, check_learnt, learnt_rows
from hetmix.models.priors.prior import Prior, check_priors
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.measures import has_unit
from hetmix.studies.table import Studies


@dataclass(frozen=True)
class Options:
    """What the user chose, and what a refit could not learn again from bare estimates."""

    priors: Mapping[str, Prior]
    shapes: Mapping[str, float]
    learnt: bool
    correlated: bool
    within_sd: float | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShapeAverageFit(SummedFit):
    """The result of `shape_average`. `effect` and `tau2` are posterior medians.

    `confint` has the rows `effect`, `tau2`, `prediction`, `tau` and a formula's further terms. The
    interval for τ, whose square is that for τ², is the shortest one, so that it can reach 0; the
    others are equal-tailed. With a formula, `effect` is the intercept; `predict` gives the rest.
    """

    _model: ShapeModel
    _options: Options

    @property
    def shapes(self) -> pd.DataFrame:
        """Each shape's `prior` and `posterior` weight."""
        rows: dict[str, Floats] = {}
        for (name, prior), weight in zip(
            self._model.alternatives, self._posterior.weights, strict=True
        ):
            rows[name] = rows.get(name, 0.0) + np.array([prior, weight])
        index = pd.Index(list(rows), name="shape")
        return pd.DataFrame(np.array(list(rows.values())), index, ["prior", "posterior"])

    def _credible_intervals(self, level: float) -> Mapping[str, Interval]:
        """One arm without events only cuts off a tail of the prior, and too much of that."""
        intervals = dict(super()._credible_intervals(level))
        plain = self.studies.kind in ONE_ARM and self.formula is None
        if plain and (exact := exact_limits(self.studies, self.measure, level)):
            for name in ("effect", "prediction"):
                if (limits := reaching(*intervals[name][:2], exact)) != intervals[name][:2]:
                    intervals[name] = Interval(*limits, "widened to the exact limit")
        return intervals

    def _refit(self, studies: Studies) -> "ShapeAverageFit":
        data = prepare(studies, self._data.kernel.name, self.measure, self.formula)
        return _fit(data, self._options)

    def _with_priors(self, **priors: Prior) -> "ShapeAverageFit":
        return _fit(self._data, replace(self._options, priors={**self.priors, **priors}))

    @property
    def _tau_unit(self) -> float:
        return _default_tau_scale(self._data, self._options) / OF_RATIOS[1]

    def _log_predictive(self, studies: Studies) -> Floats:
        terms, design = self._data.for_new(studies)
        new = convolutions_of(self._data.kernel, terms, self._model.covariates(studies, design))
        values = log_likelihoods(new, self._posterior.smoothed)
        return logsumexp(values + self._posterior.log_masses, axis=1) + terms.constant

    def _simulate(self, rng: np.random.Generator) -> Studies:
        """All the studies share one point of the posterior."""
        point = rng.choice(len(self._posterior.masses), p=self._posterior.masses)
        weights, means, sds, slopes = (each[:, point] for each in self._posterior.smoothed)
        chosen = rng.choice(len(weights), self.k, p=weights)
        covariates = self._model.covariates(self.studies, self._data.design.matrix)
        effects = rng.normal(means[chosen] + covariates @ slopes, sds[chosen])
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
    formula: str | None = None,
    baseline: str = "independent",
    prior: str | None = None,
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
        priors: Replacements for "effect" and "tau". For odds ratios the defaults are
            StudentT(5, 0, 1.5) and HalfNormal(0.8); the result's `priors` gives those that were
            used. With a formula, the first is the prior of the mean at each value of the terms.
        shapes: Prior weights by name, in any unit; a shape that is not named is left out. The
            names are those in the result's `shapes`. `{"normal": 1}` gives the Bayesian GLMM.
        formula: Covariates that act on the effect, with at most 50 terms.
        baseline: "correlated" also averages over a link between a study's effect and how common
            the event is in it, as `analyse` does. It needs two arms' counts, and no formula.
        prior: "cochrane" replaces `priors` and `shapes` by a joint prior that was learnt from
            Cochrane reviews, for "OR", "RR" and "SMD". It pulls effects towards none.

    Returns:
        A fit with `effect`, `tau2`, `confint()`, `coefficients`, `shapes`, `prob_new_negative` and
        `study_effects`.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.models.shape_average(hm.datasets.load("caesarean"), kernel="log_binomial")
        >>> round(fit.effect, 2), round(fit.prob_new_negative, 2)
        (-1.04, 0.97)

    References:
        Röver (2020) for normal effects by quadrature; Röver et al. (2021) for priors of τ;
        Bedrick, Christensen & Johnson (1996) for the prior of the coefficients.
    """
    data = prepare(studies, kernel, measure, formula)
    if data.kernel.paired:
        suitable = listing(repr(name) for name, each in KERNELS.items() if not each.paired)
        raise InputError(
            f"The {kernel} kernel has baselines, which this model does not average over; use one "
            f"of {suitable}."
        )
    if prior is not None:
        check_learnt(prior, data.measure)
        if priors or shapes is not None:
            raise InputError(
                "The Cochrane prior covers the mean, τ and the shapes together; leave out either "
                "prior, or priors and shapes."
            )
    check_choice("baseline", baseline, ("independent", "correlated"))
    if baseline == "correlated" and (data.studies.kind not in TWO_ARMS or formula is not None):
        raise InputError(
            "baseline='correlated' needs two arms' counts under a kernel for counts, and no "
            "formula; leave it out."
        )
    options = Options(
        check_priors(priors, ["effect", "tau"]),
        check_weights(shapes, PRIOR_WEIGHTS, "shape"),
        prior is not None,
        baseline == "correlated",
        typical_sd(studies, data.measure),
    )
    return _fit(data, options, studies)


def headline(
    studies: Studies,
    measure: str | None = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    prior: str | None = None,
) -> ShapeAverageFit:
    """Fit the model that `analyse` leads with."""
    measure = resolve_measure(studies, measure)
    return shape_average(
        studies,
        kernel=default_kernels(studies.kind, measure)[1],
        measure=measure,
        priors=priors,
        prior=prior,
        baseline="correlated" if studies.kind in TWO_ARMS else "independent",
    )


def leave_one_out(fit: ShapeAverageFit) -> tuple[Floats, bool]:
    """Give each study's log predictive density given the others, and whether every sum settled."""
    return each_study.leave_one_out(fit._posterior, fit._likelihood, fit._model.posterior)


def without_link(fit: ShapeAverageFit) -> ShapeAverageFit:
    """Give the fit with an independent baseline, whose sums are a part of this one's."""
    model = replace(fit._model, pooled_risk=None)
    posterior = cast(LatticePosterior, fit._posterior).first(len(model.alternatives))
    options = replace(fit._options, correlated=False)
    return _result(model, options, fit.priors, fit._likelihood, posterior)


def with_formula(fit: ShapeAverageFit, studies: Studies, formula: str) -> ShapeAverageFit:
    """Fit a formula to these studies, under this fit's priors."""
    data = prepare(studies, fit._data.kernel.name, fit.measure, formula)
    return _fit(data, replace(fit._options, priors=fit.priors, correlated=False), fit.studies)


def on_subset(fit: ShapeAverageFit, studies: Studies) -> ShapeAverageFit:
    """Fit the same model to some of the studies, under the priors that all of them gave."""
    data = prepare(studies, fit._data.kernel.name, fit.measure)
    return _fit(data, replace(fit._options, priors=fit.priors), fit.studies)


def _fit(data: ModelData, options: Options, given: Studies | None = None) -> ShapeAverageFit:
    """`given` are the studies that set the priors' scales, before any became estimates."""
    if (terms := len(data.design.terms)) > MOST_GROUPS:
        raise InputError(
            f"The formula has {terms} terms, and more than {MOST_GROUPS} are too many for the "
            "shape average; merge levels, drop terms, or use hetmix.mle.glmm."
        )
    priors: dict[str, Prior] = {}
    if options.learnt:
        components = learnt_components(
            given or data.studies, data.measure, learnt_rows(data.measure)
        )
    else:
        priors = default_priors(data, given or data.studies, options.within_sd) | {**options.priors}
        components = [Component(priors["effect"], priors["tau"], options.shapes)]
    model = ShapeModel(
        data, components, PooledRisk.of(data.studies) if options.correlated else None
    )
    likelihood = model.likelihood()
    return _result(model, options, priors, likelihood, model.posterior(likelihood))


def _default_tau_scale(data: ModelData, options: Options) -> float:
    return default_priors(data, data.studies, options.within_sd)["tau"].parameters["sigma"]


def _result(
    model: ShapeModel,
    options: Options,
    priors: Mapping[str, Prior],
    likelihood: Likelihood,
    posterior: Posterior,
) -> ShapeAverageFit:
    data = model.data
    notes = [ASSUMPTION] if options.learnt else []
    if not (has_unit(data.measure) or options.within_sd) and len(options.priors) < len(priors):
        notes.append(
            "These estimates have no usual size, so the default priors follow their size; "
            f"that of τ has the scale {figure(_default_tau_scale(data, options))}."
        )
    specification = specify(
        data.kernel,
        school="bayesian",
        mixing="shapes",
        baseline="correlated" if options.correlated else None,
        formula=data.design.formula,
    )
    return ShapeAverageFit._of(
        specification,
        data,
        posterior,
        priors,
        notes,
        studies=data.studies,
        basis=data.kernel.basis,
        _likelihood=likelihood,
        _model=model,
        _options=options,
    )
