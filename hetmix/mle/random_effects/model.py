"""Normal random effects under any kernel."""

from functools import partial
from typing import Any

from hetmix._runtime.progress import watched
from hetmix.core.model_data import prepare
from hetmix.core.specification import control_share, specify
from hetmix.mle.random_effects.fitted import lay_out, solve
from hetmix.mle.random_effects.likelihood import SIGMA, TAU, Likelihood
from hetmix.mle.random_effects.notes import estimate_notes, trustworthy, variance_notes
from hetmix.mle.random_effects.result import GlmmFit, shared_fields
from hetmix.studies.table import Studies


@watched("Fitting the GLMM")
def glmm(
    studies: Studies,
    *,
    kernel: str,
    baseline: str = "random",
    effect: str = "varying",
    formula: str | None = None,
    quadrature: int | None = None,
    coding: str = "treatment",
    measure: str | None = None,
) -> GlmmFit:
    """Fit a model with normal random effects by maximum likelihood.

    Args:
        studies: The studies. Those without events stay in, and no count is corrected, except by the
            normal kernel.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances. For one arm, "binomial"
            takes proportions and "poisson" rates.
        baseline: "random" for normal baselines that are independent of the effects, "correlated"
            for bivariate normal ones, or "fixed" for one parameter per study. Only the poisson and
            binomial kernels have baselines.
        effect: "varying" for normal effects, or "common" for τ² = 0. The profile kernel with a
            common effect and a formula is the profile-likelihood regression of Böhning (2006).
        formula: Covariates that act on the effect, such as "patch * high_support".
        quadrature: The number of adaptive Gauss-Hermite nodes per random effect; 1 is the Laplace
            approximation. By default each study gets as many as it needs, and the result is checked
            against a finer rule.
        coding: "treatment" puts a study's departure from the mean effect in the treated arm (0/1
            coding). "centred" puts half in each arm (±½ coding), which Jackson et al. (2018) advise
            for fixed baselines.
        measure: "RR" or "OR". Only the normal kernel, given counts, leaves a choice; its default is
            "RR". Means take "MD", "SMD" or "ROM".

    Returns:
        A `GlmmFit`, with the mean `effect`, its `se` and `tau2`, and the `coefficients` of a
        formula.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.mle.glmm(hm.datasets.load("caesarean"), kernel="binomial")
        >>> round(fit.effect, 3), round(fit.tau2, 3)
        (-1.193, 0.287)
        >>> fit.confint().round(2)
                    lower  upper   method
        effect      -1.47  -0.91     Wald
        tau2         0.06   0.74  profile
        prediction  -2.30  -0.08        t

    References:
        Holling et al. (2022); Stijnen, Hamza & Özdemir (2010); Jackson et al. (2018); Böhning
        (2006), section 7.
    """
    data = prepare(studies, kernel, measure, formula)
    options: dict[str, Any] = {
        "baseline": baseline,
        "effect": effect,
        "formula": formula,
        "coding": coding,
        "quadrature": quadrature,
    }
    model = specify(data.kernel, school="likelihood", mixing="normal", **options)
    layout = lay_out(data, shared_baselines=model.baseline in ("random", "correlated"))
    likelihood = Likelihood(
        layout.sample, model.baseline, model.varies, control_share(model), model.quadrature
    )
    fitted = solve(layout, likelihood)
    return GlmmFit(
        **shared_fields(fitted, model),
        tau2=fitted.variance(TAU),
        baseline_variance=fitted.variance(SIGMA) if likelihood.random_baseline else None,
        correlation=fitted.correlation if model.baseline == "correlated" else None,
        converged=trustworthy(fitted),
        notes=(*data.notes, *estimate_notes(fitted), *variance_notes(fitted)),
        _fitter=partial(glmm, kernel=kernel, measure=data.measure, **options),
    )
