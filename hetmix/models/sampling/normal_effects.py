"""The Bayesian GLMM: its parameters and priors, and how its draws are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.threads import in_threads, pieces
from hetmix._text.errors import InputError
from hetmix.core.distributions import DistributionDraws
from hetmix.core.kernels import CONTROL, TREAT, Kernel
from hetmix.core.model_data import ModelData
from hetmix.core.shapes import Normal, Shape, StudentT
from hetmix.core.specification import control_share, specify
from hetmix.models.priors.prior import Prior
from hetmix.models.priors.pymc_priors import check_any_priors
from hetmix.models.sampling.integration import FIRST_SLOPE, Parameters, StudyDraws, glmm_studies
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.sampled_model import Latent, SampledModel
from hetmix.models.sampling.study_arrays import CENTRE, INFORMATION, Arrays, OrderedStudies
from hetmix.models.sampling.targets import Block, Standardisation, Target

NAMES = Parameters._fields
PLACE = {name: place for place, name in enumerate(NAMES)}
FIXED_BASELINE_SD = 5.0
# So many studies are integrated between two chances to stop.
INTEGRALS = 4000


def layout_of(kernel: Kernel) -> Ints:
    return np.array([kernel.code, kernel.paired, kernel.quadratic], np.int64)


def study_draws(
    theta: Floats, layout: Ints, settings: Floats, arrays: Arrays, rng: np.random.Generator
) -> StudyDraws:
    """Call `glmm_studies` on a few draws at a time, so that Ctrl-C can stop it."""
    parts = [
        glmm_studies(theta[part], layout, settings, arrays.rows, arrays.design, rng)
        for part in pieces(len(theta), INTEGRALS // len(arrays.rows))
    ]
    return StudyDraws(*map(np.vstack, zip(*parts, strict=True)))


def sampled_glmm(
    data: ModelData, baseline: Any, effect: str, coding: str, df: Any, priors: Any
) -> "SampledGlmm":
    model = specify(
        data.kernel,
        school="bayesian",
        mixing="normal" if df is None else "t",
        baseline=baseline,
        effect=effect,
        coding=coding,
        df=df,
        formula=data.design.formula,
    )
    ordered = OrderedStudies.of(data)
    wanted = {
        "effect": True,
        "tau": model.varies,
        "baseline": model.baseline is not None,
        "baseline_sd": model.baseline in ("random", "correlated"),
        "correlation": model.baseline == "correlated",
        "slopes": len(data.design.terms) > 1,
    }
    used = [name for name, needed in wanted.items() if needed]
    given = check_any_priors(priors, used)
    defaults = ordered.default_priors()
    if model.baseline == "fixed":
        defaults["baseline"] = Prior("Normal", mu=ordered.mean_baseline, sigma=FIXED_BASELINE_SD)
        if "baseline" in given and getattr(given["baseline"], "family", None) != "Normal":
            raise InputError(
                "Fixed baselines need a Normal prior; give Prior('Normal', ...) for 'baseline'."
            )
    return SampledGlmm(
        specification=model,
        ordered=ordered,
        priors={**defaults, **given},
        used=tuple(used),
        given=dict(given),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledGlmm(SampledModel):
    """This is a GLMM with its data. Its parameter vector is laid out in `integration`."""

    @property
    def varying(self) -> bool:
        return self.specification.varies

    @property
    def fixed(self) -> bool:
        return self.specification.baseline == "fixed"

    def is_free(self, name: str) -> bool:
        """Tell whether a parameter is sampled. The prior of fixed baselines has no parameter."""
        return name in self.used and not (self.fixed and name == "baseline")

    @property
    def df(self) -> float | None:
        return self.specification.df

    @property
    def shape(self) -> Shape:
        return StudentT(self.df) if self.df else Normal()

    @property
    def share(self) -> float:
        return control_share(self.specification)

    @property
    def arguments(self) -> tuple[Ints, Floats]:
        """The `layout` and `settings` of `integration`."""
        return layout_of(self.kernel), np.array([self.share, self.df or 0.0])

    def on(self, data: ModelData) -> "SampledGlmm":
        model = self.specification
        baseline = model.baseline or "random"
        return sampled_glmm(data, baseline, model.effect, model.coding, model.df, self.given)

    def target(self) -> Target:
        """Lay out the parameters for NUTS. Absent ones are 0, or fixed baselines' prior values."""
        free = [self.is_free(name) for name in NAMES]
        sizes = dict(zip(NAMES, map(int, free), strict=True)) | {"slopes": self.terms}
        matrix = np.eye(FIRST_SLOPE + self.terms)
        shift = np.zeros(FIRST_SLOPE + self.terms)
        if free[PLACE["correlation"]]:
            matrix[PLACE["correlation"], PLACE["correlation"]] = 2.0
            shift[PLACE["correlation"]] = -1.0
        if self.fixed:
            prior = self.priors["baseline"].parameters
            shift[PLACE["baseline"]], shift[PLACE["baseline_sd"]] = prior.values()
        blocks = [Block(name, self.priors[name], size) for name, size in sizes.items()]
        matrix = matrix[:, free + [True] * self.terms]
        means = () if self.pymc_priors else self.standardisations()
        return Target(False, blocks, matrix, shift, *self.arguments, self.ordered.arrays, means)

    def from_variables(self, draws_of: Callable[[str], Floats]) -> Floats:
        effect = draws_of("effect_at_means" if self.terms else "effect")
        theta = np.tile(self.target().shift, (*effect.shape, 1))
        theta[..., PLACE["effect"]] = effect
        for name in ("tau", "baseline", "baseline_sd"):
            if self.is_free(name):
                theta[..., PLACE[name]] = draws_of(name)
        if self.is_free("correlation"):
            theta[..., PLACE["correlation"]] = 2 * draws_of("correlation_unit") - 1
        if self.terms:
            theta[..., FIRST_SLOPE:] = draws_of("slopes_per_sd")
        return theta

    def standardisations(self) -> tuple[Standardisation, Standardisation]:
        centre = self.ordered.arrays.rows[..., CENTRE].T
        information = self.ordered.arrays.rows[..., INFORMATION].T
        precision = 1 / (1 / information).sum(axis=0) if self.kernel.paired else information[TREAT]

        def of(mean: str, sd: str, estimates: Floats, precisions: Floats) -> Standardisation:
            prior = self.priors[mean].parameters
            rows = [
                [*estimates, prior["mu"]],
                [*precisions, prior["sigma"] ** -2],
                [*np.ones_like(estimates), 0],
            ]
            return Standardisation(PLACE[mean], PLACE[sd], np.array(rows))

        # With covariates no one study pins the intercept, so the estimates are given no weight.
        effect = of("effect", "tau", centre[TREAT] - centre[CONTROL], precision * (self.terms == 0))
        return effect, of("baseline", "baseline_sd", centre[CONTROL], information[CONTROL])

    def coefficients(self, theta: Floats) -> Floats:
        return self.ordered.coefficients(theta[..., PLACE["effect"]], theta[..., FIRST_SLOPE:])

    def summaries(self, theta: Floats) -> dict[str, Floats]:
        values = {"effect": self.coefficients(theta)[..., 0], "tau2": theta[..., PLACE["tau"]] ** 2}
        for place, name in enumerate(NAMES):
            if name != "effect" and self.is_free(name):
                values[name] = theta[..., place]
        return values | self.slope_summaries(theta)

    def log_densities(self, theta: Floats, arrays: Arrays) -> Floats:
        rng = np.random.default_rng(0)
        return study_draws(theta, *self.arguments, arrays, rng).log_density + arrays.constant

    def latent(self, draws: Draws, run: Run) -> Latent:
        arrays = self.ordered.arrays
        places = self.ordered.places

        def of_chain(chain: int) -> StudyDraws:
            return study_draws(draws.theta[chain], *self.arguments, arrays, run.rng(2, chain))

        by_chain = zip(*in_threads(of_chain, len(draws.theta)), strict=True)
        values, effects, baselines = (np.vstack(part)[:, places] for part in by_chain)
        variables = self.free_variables(draws.flat, effects, baselines)
        return Latent(values + arrays.constant[places], effects, variables)

    def free_variables(
        self, theta: Floats, effects: Floats, baselines: Floats
    ) -> dict[str, tuple[Floats, tuple[str, ...]]]:
        """Derive those free variables of the plain PyMC model that `summaries` lacks."""
        variables: dict[str, tuple[Floats, tuple[str, ...]]] = {}
        slopes = theta[:, FIRST_SLOPE:]
        if self.terms:
            variables["effect_at_means"] = theta[:, PLACE["effect"]], ()
            variables["slopes_per_sd"] = slopes, ("slope",)
        if self.varying:
            means = theta[:, [PLACE["effect"]]] + slopes @ self.ordered.design.T
            variables["effect_z"] = (effects - means) / theta[:, [PLACE["tau"]]], ("study",)
        if self.kernel.paired:
            variables["study_baseline"] = baselines, ("study",)
        if "correlation" in self.used:
            variables["correlation_unit"] = (theta[:, PLACE["correlation"]] + 1) / 2, ()
        return variables

    def effect_distribution(self, theta: Floats) -> DistributionDraws:
        means = self.coefficients(theta)[:, :1]
        return DistributionDraws(np.ones_like(means), means, theta[:, [PLACE["tau"]]], self.shape)

    def predictors(
        self, theta: Floats, rng: np.random.Generator, keep: bool = False
    ) -> tuple[Floats, Floats]:
        """Draw new linear predictors. With `keep`, each baseline comes from its own posterior."""
        arrays = self.ordered.arrays
        effect, tau, mean, sd, rho = Parameters(*theta[:FIRST_SLOPE])
        own = rng.standard_normal(len(arrays.rows))
        deviation = self.shape.draw(len(own), rng)
        baseline = mean + sd * (rho * deviation + math.sqrt(1 - rho**2) * own)
        if keep:
            baseline = glmm_studies(
                theta[None], *self.arguments, arrays.rows, arrays.design, rng
            ).baseline[0]
        control = baseline - self.share * tau * deviation
        return control, control + effect + arrays.design @ theta[FIRST_SLOPE:] + tau * deviation

    def replicate(self, theta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw a replicate's predictors. Fixed baselines stay with their own studies."""
        return self.predictors(theta, rng, keep=self.fixed)
