"""The calls that fit mixtures."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any

import pandas as pd

from hetmix._runtime.progress import watched
from hetmix._text.errors import check_whole
from hetmix.core.model_data import prepare
from hetmix.core.specification import Specification, name_of, specify
from hetmix.core.term_limits import FIT_TERMS, NPMLE_TERMS, TermLimit
from hetmix.mle.mixtures.fitted import FittedMixture
from hetmix.mle.mixtures.notes import edge_notes, fragility_notes, model_notes
from hetmix.mle.mixtures.problem import MixtureModel
from hetmix.mle.mixtures.result import MixtureFit
from hetmix.mle.mixtures.solver import MAX_COMPONENTS, Solver
from hetmix.studies.table import Studies

PATH_FIGURES = ("loglik", "n_params", "aic", "bic", "effect", "tau2", "max_gradient")
PATH_COLUMNS = ("components", *PATH_FIGURES, "converged", "notes")


@watched("Fitting the mixture")
def mixture(
    studies: Studies,
    *,
    kernel: str,
    components: int,
    effect: str = "varying",
    formula: str | None = None,
    slopes: str = "common",
    level: str = "study",
    penalty: float | None = None,
    measure: str | None = None,
) -> MixtureFit:
    """Fit a mixture with a given number of components by maximum likelihood.

    The search uses many starts, but cannot prove that it has found the global maximum.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        components: The number of components, at most 50. If the data support fewer points, a note
            says so.
        effect: "varying" gives each component its own effect. "common" lets only the baselines
            differ.
        formula: Covariates that act on the effect, such as "dose + C(region)". τ² is then the
            residual variance.
        slopes: Whether the formula's slopes are "common" to all components or "varying".
        level: "study" keeps a study's arms in one component. "arm" does not, as in Böhning et al.
            (2021).
        penalty: The SD of a normal penalty on the components' effects about their average, which
            keeps τ² finite; 1 suits log ratios. None is maximum likelihood. The log-likelihood and
            criteria stay unpenalised.
        measure: "RR", "OR" or "RD", for the normal kernel on counts; on means, "MD", "SMD" or
            "ROM". The other kernels imply their measure.

    Returns:
        A `MixtureFit`. `effect` and `tau2` are the mean and variance of the components' effects,
        `support` lists the components, and `membership` assigns the studies to them.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("bibliotherapy")
        >>> fit = hm.mle.mixture(studies, kernel="poisson", components=2)
        >>> round(fit.loglik, 2), round(fit.effect, 3), round(fit.tau2, 3)
        (-37.25, 0.514, 0.016)
        >>> fit.support.round(2)
                   weight  effect  control  treat
        component
        0            0.62    0.41    -3.24  -2.83
        1            0.38    0.68    -2.01  -1.33

    References:
        Kuhnert & Böhning (2007); Böhning et al. (2021); Holling et al. (2022).
    """
    components = check_whole("components", components, 1, MAX_COMPONENTS)
    solver = solver_for(studies, kernel, effect, formula, slopes, level, penalty, measure)
    return fit_from(solver, components)


@watched("Fitting the NPMLE")
def npmle(
    studies: Studies,
    *,
    kernel: str,
    effect: str = "varying",
    formula: str | None = None,
    penalty: float | None = None,
    measure: str | None = None,
) -> MixtureFit:
    """Find the nonparametric maximum-likelihood estimate: the best of all mixing distributions.

    It is certified by `max_gradient` ≤ 1 + 1e-6. With a common effect or a formula it is
    semiparametric: those parameters are shared by all studies. With a penalty, components are added
    until the penalised likelihood levels off, and there is no certificate.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        effect: "varying" gives each component its own effect. "common" lets only the baselines
            differ.
        formula: Covariates that act on the effect, such as "dose + C(region)". τ² is then the
            residual variance.
        penalty: The SD of a normal penalty on the components' effects about their average, which
            keeps τ² finite; 1 suits log ratios. None is maximum likelihood. The log-likelihood and
            criteria stay unpenalised.
        measure: "RR", "OR" or "RD", for the normal kernel on counts; on means, "MD", "SMD" or
            "ROM". The other kernels imply their measure.

    Returns:
        A `MixtureFit` with as many components as the maximum has.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.npmle(hm.datasets.load("respiratory"), kernel="profile")
        >>> fit.support.round(3)
                   weight  effect
        component
        0           0.388  -1.481
        1           0.612  -0.575
        >>> round(fit.max_gradient, 4)
        1.0

    References:
        Laird (1978); Lindsay (1983); Böhning (2006); Kuhnert & Böhning (2007).
    """
    solver = solver_for(studies, kernel, effect, formula, penalty=penalty, measure=measure)
    return fit_from(solver, None)


@watched("Fitting the mixtures")
def mixture_path(
    studies: Studies,
    *,
    kernel: str,
    effect: str = "varying",
    formula: str | None = None,
    penalty: float | None = None,
    measure: str | None = None,
) -> pd.DataFrame:
    """Fit the mixtures with 1, 2, … components up to the NPMLE, in one search.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        effect: "varying" gives each component its own effect. "common" lets only the baselines
            differ.
        formula: Covariates that act on the effect, such as "dose + C(region)". τ² is then the
            residual variance.
        penalty: The SD of a normal penalty on the components' effects about their average, which
            keeps τ² finite; 1 suits log ratios. None is maximum likelihood. The log-likelihood and
            criteria stay unpenalised.
        measure: "RR", "OR" or "RD", for the normal kernel on counts; on means, "MD", "SMD" or
            "ROM". The other kernels imply their measure.

    Returns:
        One row per fit, with the columns `components`, `loglik`, `n_params`, `aic`, `bic`,
        `effect`, `tau2`, `max_gradient`, `converged` and `notes`.

    Examples:
        >>> import hetmix as hm
        >>> path = hm.mle.mixture_path(hm.datasets.load("cholesterol"), kernel="profile")
        >>> path[["components", "loglik", "bic", "tau2"]].round(3)
           components   loglik      bic   tau2
        0           1 -202.370  408.237  0.000
        1           2 -191.756  394.001  0.071
        2           3 -190.481  398.445  0.076
        3           4 -189.844  404.163  0.082

    References:
        Böhning (2006), Table 5.
    """
    fits = path_fits(
        studies, kernel=kernel, effect=effect, formula=formula, penalty=penalty, measure=measure
    )
    return pd.DataFrame({column: [getattr(fit, column) for fit in fits] for column in PATH_COLUMNS})


def path_fits(
    studies: Studies,
    *,
    kernel: str,
    effect: str = "varying",
    formula: str | None = None,
    penalty: float | None = None,
    measure: str | None = None,
) -> list[MixtureFit]:
    """Fit the mixtures from one component up to the NPMLE, in one search."""
    solver = solver_for(studies, kernel, effect, formula, penalty=penalty, measure=measure)
    return [fit_from(solver, size) for size in solver.path()]


def chosen_mixture(studies: Studies, criterion: str, **options: Any) -> MixtureFit:
    """Select the number of components by the least "aic" or "bic", and return that fit."""
    return min(path_fits(studies, **options), key=attrgetter(criterion))


def solver_for(
    studies: Studies,
    kernel: str,
    effect: str = "varying",
    formula: str | None = None,
    slopes: str = "common",
    level: str = "study",
    penalty: float | None = None,
    measure: str | None = None,
    npmle_limit: TermLimit = NPMLE_TERMS,
) -> Solver:
    data = prepare(studies, kernel, measure, formula, difference=True)
    FIT_TERMS.check(data.design)
    specification = specify(
        data.kernel,
        len(data.design.terms),
        school="likelihood",
        mixing="nonparametric",
        effect=effect,
        formula=formula,
        slopes=slopes,
        level=level,
        penalty=penalty,
    )
    return Solver(MixtureModel(data, specification, npmle_limit))


def fit_from(solver: Solver, components: int | None) -> MixtureFit:
    """Build the result for this many components, or with None for the NPMLE."""
    model = solver.model
    data = model.data
    specification, name, fitter = _identity(model.specification, components, data.measure)
    fitted = FittedMixture(solver, solver.maximum(components), components)
    unpenalised = solver.relative(penalty=None).maximum(components)
    found = len(fitted.maximum.theta)
    converged = fitted.maximum.converged and unpenalised.converged
    notes = [
        *data.notes,
        *model_notes(model, specification, found),
        *edge_notes(model, fitted.components),
        *fragility_notes(fitted),
    ]
    if not converged:
        notes.append(
            "The search did not converge, so this may not be the maximum; treat every number "
            "with caution."
        )
    return MixtureFit(
        name=name,
        specification=specification,
        studies=data.studies,
        _left_out=data.left_out,
        measure=data.measure,
        effect=fitted.components.mean,
        tau2=fitted.tau2,
        kernel=data.kernel.name,
        basis=data.kernel.basis,
        components=components or found,
        formula=data.design.formula,
        loglik=unpenalised.value + solver.constant,
        n_params=model.n_params(components or len(unpenalised.theta)),
        converged=converged,
        notes=tuple(notes),
        penalty=model.specification.penalty,
        _fitted=fitted,
        _fitter=fitter,
    )


@lru_cache(maxsize=256)
def _identity(
    model: Specification, components: int | None, measure: str | None
) -> tuple[Specification, str, Callable[[Studies], MixtureFit]]:
    """Return the specification of this size, its name, and the call that refits it."""
    names = ["kernel", "effect", "formula", "penalty"]
    if components is not None:
        model = replace(model, mixing="discrete", components=components)
        names += ["components", "slopes", "level"]
    options = {name: getattr(model, name) for name in names}
    fitter = partial(npmle if components is None else mixture, measure=measure, **options)
    return model, name_of(model), fitter
