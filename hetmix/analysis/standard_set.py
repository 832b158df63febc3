"""The models that `analyse` fits, and the part that each plays in its summary."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

from hetmix import mle, models
from hetmix._runtime.progress import Progress, hushed
from hetmix._runtime.threads import meanwhile
from hetmix._text.errors import InputError
from hetmix.analysis.paths import path_sizes
from hetmix.analysis.settings import Settings
from hetmix.analysis.small_studies import MOST_ADJUSTED, is_asked
from hetmix.core.fit import Fit
from hetmix.core.formulas import complete_cases
from hetmix.core.kernels import default_kernels, kernel_for
from hetmix.core.model_data import prepare
from hetmix.core.separation import separation_notes
from hetmix.core.term_limits import ANALYSIS_NPMLE_TERMS, ANALYSIS_TERMS
from hetmix.mle.mixtures.fitting import fit_from, solver_for
from hetmix.mle.mixtures.result import MixtureFit, fitted_of
from hetmix.mle.mixtures.solver import Solver
from hetmix.mle.mixtures.unrestricted import MAX_SUPPORT
from hetmix.models.averaging.shape_average import headline, with_formula, without_link
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS
from hetmix.studies.table import Studies, with_notes


@dataclass
class StandardSet:
    """The fits by name. `roles` and `stabilised` are those of the findings."""

    studies: Studies
    kernel: str  # the main one, which models all the data
    conditional: str  # the one whose only latent value is the effect
    fits: dict[str, Fit] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    stabilised: dict[str, str] = field(default_factory=dict)
    separation: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @property
    def conditional_kernels(self) -> list[str]:
        """These are the main kernel's counterpart without baselines, and the conditional one."""
        own = kernel_for(self.kernel, self.studies.kind).conditional or self.kernel
        return list(dict.fromkeys((own, self.conditional)))

    @property
    def headline(self) -> models.ShapeAverageFit:
        return cast(models.ShapeAverageFit, self.fits[self.roles["headline"]])

    @property
    def regression(self) -> models.ShapeAverageFit | None:
        fit = self.fits.get(self.roles.get("shape_regression", ""))
        return cast(models.ShapeAverageFit | None, fit)

    @property
    def bias_adjusted(self) -> models.BiasAverageFit | None:
        fit = self.fits.get(self.roles.get("bias_adjusted", ""))
        return cast(models.BiasAverageFit | None, fit)

    def add(self, fit: Fit, role: str | None = None) -> None:
        self.fits.setdefault(fit.name, fit)
        if role:
            self.roles[role] = fit.name

    def attempt(self, what: str, make: Callable[[], Fit], role: str | None = None) -> None:
        if fit := self.made(what, make):
            self.add(fit, role)

    def made(self, what: str, make: Callable[[], Fit]) -> Fit | None:
        """Make the fit, or note among the failures why these data do not allow it."""
        try:
            return make()
        except InputError as error:
            self.failures.append(f"{what} could not be fitted. {error}")
        return None


def _empty_set(studies: Studies, settings: Settings) -> StandardSet:
    kernel, conditional = default_kernels(studies.kind, settings.measure)
    # Every model sees the same studies, or the criteria would favour those that have fewer to
    # explain.
    studies, left_out = complete_cases(studies, settings.formula)
    result = StandardSet(with_notes(studies, *left_out), kernel, conditional)
    if settings.formula is not None:
        # A faulty formula is the user's to mend, not a model to skip.
        data = prepare(studies, conditional, settings.measure, settings.formula)
        ANALYSIS_TERMS.check(data.design)
        result.separation = separation_notes(data.kernel, data.terms, data.studies, data.design)
    return result


def fit_standard_set(
    studies: Studies, settings: Settings, on_bayesian: Callable[[Fit], object] = id
) -> StandardSet:
    """`on_bayesian` is given each Bayesian fit as soon as it is there."""
    with Progress(None) as progress:
        result = fit_by_likelihood(studies, settings, progress)
        progress.begin("Summing the headline")
        with hushed():
            averages = dict(_shape_averages(result, settings))
            for fit in averages.values():
                on_bayesian(fit)
        if settings.bayes:
            progress.begin("Sampling the Bayesian models")
            _bayesian(result, settings, on_bayesian)
        for role, fit in averages.items():
            result.add(fit, role)
        progress.begin("Allowing for small studies")
        with hushed():
            if adjusted := fit_bias_adjusted(result.studies, settings):
                result.add(adjusted, "bias_adjusted")
    return result


def fit_by_likelihood(studies: Studies, settings: Settings, progress: Progress) -> StandardSet:
    result = _empty_set(studies, settings)
    with hushed():
        _classical(result, settings.measure)
        progress.begin("Fitting the GLMMs")
        _normal_effects(result, settings.measure)
        progress.begin("Fitting the mixtures")
        _mixtures(result, settings.measure)
        if settings.formula is not None:
            progress.begin("Fitting the formula")
            _regressions(result, settings.measure, settings.formula)
    return result


def fit_headline(studies: Studies, settings: Settings) -> models.ShapeAverageFit:
    return headline(studies, settings.measure, priors=settings.priors, prior=settings.prior)


def _shape_averages(result: StandardSet, settings: Settings) -> Iterator[tuple[str, Fit]]:
    """Give the headline, the same without a link to the baseline, and that with the formula."""
    leading = fit_headline(result.studies, settings)
    if leading.specification.baseline:
        yield "shape_average", without_link(leading)
    yield "headline", leading
    if settings.formula is not None:
        regression = partial(with_formula, leading, result.studies, settings.formula)
        if fit := result.made("The shape average with the formula", regression):
            yield "shape_regression", fit


def fit_bias_adjusted(studies: Studies, settings: Settings) -> models.BiasAverageFit | None:
    if not is_asked(studies) or studies.k > MOST_ADJUSTED:
        return None
    return models.bias_average(studies, settings.measure, priors=settings.priors)


def _classical(result: StandardSet, measure: str | None) -> None:
    studies = result.studies
    if studies.kind in TWO_ARMS and measure:
        result.attempt(
            "Mantel-Haenszel", partial(mle.mantel_haenszel, studies, measure=measure), "pooled"
        )
    if measure == "OR" and studies.kind == "counts":
        result.attempt("Peto's estimator", partial(mle.peto, studies))
    for method, role in (("common", None), ("DL", "two_stage"), ("REML", "reml")):
        fit = partial(mle.inverse_variance, studies, measure=measure, method=method)
        result.attempt("The inverse-variance models", fit, role)


def _normal_effects(result: StandardSet, measure: str | None) -> None:
    def add(role: str | None, **options: Any) -> None:
        result.attempt(
            "A GLMM", partial(mle.glmm, result.studies, measure=measure, **options), role
        )

    if result.kernel != result.conditional:
        for baseline in ("random", "fixed"):
            main = baseline == "random"
            add(None, kernel=result.kernel, baseline=baseline, effect="common")
            add("normal" if main else None, kernel=result.kernel, baseline=baseline)
            add(
                "centred" if main else None,
                kernel=result.kernel,
                baseline=baseline,
                coding="centred",
            )
    for kernel in result.conditional_kernels:
        add("conditional_normal" if kernel == result.conditional else None, kernel=kernel)
    if result.kernel == result.conditional:
        result.roles["normal"] = result.roles["conditional_normal"]
    if result.studies.kind in ONE_ARM:
        conjugate = mle.gamma_poisson if result.studies.kind == "rates" else mle.beta_binomial
        result.add(conjugate(result.studies), "conjugate")


def _mixtures(result: StandardSet, measure: str | None) -> None:
    for kernel in dict.fromkeys((result.kernel, *result.conditional_kernels)):
        solver = solver_for(result.studies, kernel, measure=measure)
        paired = solver.model.data.kernel.paired
        if paired:
            _add_path(result, solver.relative(effect="common", penalty=None))
        npmle = _add_path(result, solver)
        if not paired:
            conditional = kernel == result.conditional
            result.add(fit_from(solver, 1), "conditional_homogeneous" if conditional else None)
        if npmle:
            _name_roles(result, kernel, npmle)


def _add_path(result: StandardSet, solver: Solver) -> MixtureFit | None:
    """Add the mixtures of rising size, and return the NPMLE if there is one."""
    basis = solver.model.data.kernel.basis
    rivals = [fit for fit in result.fits.values() if fit.basis == basis]
    for size in path_sizes(solver, rivals):
        fit = fit_from(solver, size)
        _add_and_stabilise(result, fit)
    return fit if _has_npmle(result, solver) else None


def _has_npmle(result: StandardSet, solver: Solver) -> bool:
    if solver.too_many_terms:
        missing = f"The {solver.model.data.kernel.name} NPMLE with the formula is left out."
        result.failures.append(f"{missing} {solver.too_many_terms}")
    elif not solver.has_npmle:
        result.failures.append(
            f"The {solver.model.data.kernel.name} NPMLE is missing from the comparison: these "
            f"studies are so precise and so far apart that it needs over {MAX_SUPPORT} points. "
            "A win of the GLMMs over the smaller mixtures is no evidence for normal effects."
        )
    return solver.has_npmle


def _name_roles(result: StandardSet, kernel: str, npmle: MixtureFit) -> None:
    roles = {"npmle": npmle.name, "nonparametric": result.stabilised.get(npmle.name, npmle.name)}
    if kernel == result.kernel:
        result.roles |= roles
    if kernel == result.conditional:
        result.roles |= {f"conditional_{role}": name for role, name in roles.items()}


def _add_and_stabilise(result: StandardSet, fit: MixtureFit) -> None:
    result.add(fit)
    fitted = fitted_of(fit)
    if fitted.fragile:
        penalised = fit_from(fitted.solver.relative(penalty=fitted.solver.scale.unit), fitted.size)
        result.add(penalised)
        result.stabilised[fit.name] = penalised.name


def _regressions(result: StandardSet, measure: str | None, formula: str) -> None:
    """Böhning's (2005) workflow sets these against the homogeneous fit and the mixtures."""
    glmm = partial(mle.glmm, result.studies, measure=measure, formula=formula)
    for kernel in dict.fromkeys((*result.conditional_kernels, result.kernel)):
        for effect, role in (("common", "regression"), ("varying", "residual")):
            fit = partial(glmm, kernel=kernel, effect=effect)
            result.attempt(
                "A GLMM with the formula", fit, role if kernel == result.conditional else None
            )
    for kernel in result.conditional_kernels:
        options: dict[str, Any] = {"formula": formula, "measure": measure}
        solver = solver_for(result.studies, kernel, npmle_limit=ANALYSIS_NPMLE_TERMS, **options)
        for size in (2, None) if _has_npmle(result, solver) else (2,):
            _add_and_stabilise(result, fit_from(solver, size))


def _bayesian(
    result: StandardSet, settings: Settings, on_bayesian: Callable[[Fit], object]
) -> None:
    options: dict[str, Any] = {
        "kernel": result.kernel,
        "measure": settings.measure,
        "seed": settings.seed,
    }
    glmm, mixture, nonparametric = (
        partial(model, result.studies, **options)
        for model in (models.glmm, models.mixture, models.nonparametric)
    )

    def sampled(make: Callable[..., Fit], **arguments: Any) -> Fit | None:
        if fit := result.made("A Bayesian model", partial(make, **arguments)):
            on_bayesian(fit)
        return fit

    # The mixtures need one core, and so come while the other leaves studies out. They also load all
    # that the Gibbs sampler needs, which then fills the gaps in the GLMMs' use of both.
    two = sampled(mixture, components=2)
    three = sampled(mixture, components=3)
    with meanwhile(nonparametric) as by_gibbs:
        common = sampled(glmm, effect="common")
        normal = sampled(glmm, priors=settings.priors)
        fits = [(common, None), (normal, "bayesian_normal"), (two, None), (three, None)]
        fits.append((sampled(by_gibbs), "bayesian_nonparametric"))
    if settings.formula is not None:
        fits.append((sampled(glmm, formula=settings.formula, priors=settings.priors), None))
    for fit, role in fits:
        if fit:
            result.add(fit, role)
