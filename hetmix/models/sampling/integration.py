"""A GLMM's density of one study for the sampler, by the coarse setting of `core.quadrature`.

The two standard normal variables are rotated so that the control arm depends on the first alone,
which lets its term be computed once for each outer node. Student-t effects are normal effects with
a random scale, and the scale is summed over by the trapezoidal rule.

`theta` holds the fields of `Parameters` and then the slopes. `layout` is the kernel's code and
whether it is paired and quadratic. `settings` is the control arm's share of an effect's departure
from the mean, and the degrees of freedom or 0.
"""

import math
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import compiled, helper, inlined
from hetmix.core.kernels import CONTROL, TREAT, row_of
from hetmix.core.quadrature.integrals import Random, integrate
from hetmix.core.quadrature.modes import (
    Arm,
    Mode,
    Predictor,
    Study,
    at,
    find_mode,
    rough_mode,
    term_at,
)
from hetmix.core.quadrature.rules import COARSE
from hetmix.models.sampling.study_arrays import CENTRE, INFORMATION


class Parameters(NamedTuple):
    effect: float
    tau: float
    baseline: float
    baseline_sd: float
    correlation: float


FIRST_SLOPE = len(Parameters._fields)


class Rotation(NamedTuple):
    """Both predictors, and the angle that turns (z₁, z₂) back into each one's own noise."""

    control: Predictor
    treat: Predictor
    cos: float
    sin: float


@inlined
def study_of(layout: Ints, rows: Floats, i: int) -> Study:
    code = layout[0]
    paired = layout[1] != 0
    quadratic = layout[2] != 0
    control = Arm(row_of(rows, i, CONTROL), rows[i, CONTROL, CENTRE], rows[i, CONTROL, INFORMATION])
    treat = Arm(row_of(rows, i, TREAT), rows[i, TREAT, CENTRE], rows[i, TREAT, INFORMATION])
    return Study(code, paired, quadratic, control, treat)


@inlined
def parameters_of(theta: Floats, design: Floats, i: int) -> Parameters:
    """Unpack theta, with the mean effect taken at study i's covariates."""
    effect = theta[0]
    for j in range(design.shape[1]):
        effect += design[i, j] * theta[FIRST_SLOPE + j]
    return Parameters(effect, theta[1], theta[2], theta[3], theta[4])


@helper
def rotated(parameters: Parameters, share: float, scale: float) -> Rotation:
    effect, tau, baseline, sd, rho = parameters
    # The loadings on the baseline's own noise, and each arm's on the effect's.
    own = sd * math.sqrt(1 - rho * rho)
    control = scale * (sd * rho - share * tau)
    treat = scale * (sd * rho + (1 - share) * tau)
    length = math.sqrt(own * own + control * control)
    cos, sin = (own / length, control / length) if length > 0 else (1.0, 0.0)
    return Rotation(
        Predictor(baseline, length, 0.0),
        Predictor(baseline + effect, own * cos + treat * sin, treat * cos - own * sin),
        cos,
        sin,
    )


@inlined
def mode_of(study: Study, control: Predictor, treat: Predictor) -> Mode:
    z1, z2 = rough_mode(study, control, treat)
    return find_mode(study, control, treat, z1, z2, control.on_z1 != 0, COARSE.tolerance)


@helper
def scale_node(df: float, j: int) -> tuple[float, float]:
    """Return quadrature node j for the scale of unit-variance t effects, and its log weight."""
    if df == 0:
        return 1.0, 0.0
    shape = df / 2
    step = 0.95 / math.sqrt(shape + 0.5)
    x = math.log(1 + 5 / math.sqrt(shape) + 7 / shape) - j * step
    log_density = shape * (math.log(shape) + x - math.exp(x)) - math.lgamma(shape)
    return math.sqrt((df - 2) / df * math.exp(-x)), log_density + math.log(step)


@helper
def study_density(
    study: Study, parameters: Parameters, share: float, df: float, gradient: Floats, uniform: float
) -> tuple[float, float]:
    """Return a study's marginal log-density, and a scale drawn from its conditional posterior.

    `gradient` receives the derivatives in the fields of `parameters`.
    """
    sd = parameters.baseline_sd
    rho = parameters.correlation
    own = math.sqrt(1 - rho * rho)
    total = -math.inf
    drawn = 1.0
    for n in range(FIRST_SLOPE):
        gradient[n] = 0.0
    for j in range(1 if df == 0 else 80):
        scale, log_weight = scale_node(df, j)
        control, treat, cos, sin = rotated(parameters, share, scale)
        random = Random(control.on_z1 != 0, treat.on_z2 != 0)
        mode = mode_of(study, control, treat)
        value, by_control, by_treat = integrate(study, control, treat, mode, random, COARSE, None)
        value += log_weight
        total = max(total, value) + math.log1p(math.exp(-abs(total - value))) if j else value
        part = math.exp(value - total)
        # One uniform value serves every node: it is stretched back to (0, 1) after each choice.
        if uniform < part:
            drawn = scale
            uniform /= part
        else:
            uniform = (uniform - part) / (1 - part)
        # The derivatives in the loadings as they were before the rotation.
        by_own = cos * (by_control.on_z1 + by_treat.on_z1)
        by_own -= sin * (by_control.on_z2 + by_treat.on_z2)
        in_control = scale * (sin * by_control.on_z1 + cos * by_control.on_z2)
        in_treat = scale * (sin * by_treat.on_z1 + cos * by_treat.on_z2)
        at_this_scale = Parameters(
            effect=by_treat.mean,
            tau=(1 - share) * in_treat - share * in_control,
            baseline=by_control.mean + by_treat.mean,
            baseline_sd=own * by_own + rho * (in_control + in_treat),
            correlation=sd * (in_control + in_treat - rho / own * by_own),
        )
        for n in range(FIRST_SLOPE):
            gradient[n] += part * (at_this_scale[n] - gradient[n])
        if not part > 2e-5:
            break
    # A study without information has one density everywhere, and gets it free of the rule's error.
    uninformative = study.control.information == 0 and study.treat.information == 0
    return (0.0 if uninformative else total), drawn


@inlined
def glmm_likelihood(
    theta: Floats,
    layout: Ints,
    settings: Floats,
    rows: Floats,
    design: Floats,
    gradient: Floats,
    result: Floats,
) -> float:
    """Add the gradient to `result`, and return the log-likelihood without its constants.

    `gradient` is room for one study's.
    """
    share, df = settings
    loglik = 0.0
    for i in range(len(rows)):
        parameters = parameters_of(theta, design, i)
        value, _ = study_density(study_of(layout, rows, i), parameters, share, df, gradient, 0.5)
        loglik += value
        for n in range(FIRST_SLOPE):
            result[n] += gradient[n]
        for j in range(design.shape[1]):
            result[FIRST_SLOPE + j] += gradient[0] * design[i, j]
    return loglik


@helper
def conditional_draw(
    study: Study, control: Predictor, treat: Predictor, rng: np.random.Generator
) -> tuple[float, float]:
    """Draw (z₁, z₂) given the study, by Metropolis steps whose proposal is a t₄ at the mode."""
    mode = mode_of(study, control, treat)
    z1 = mode.z1
    z2 = mode.z2
    held = -math.inf
    width = max(control.on_z1**2 / mode.outer_precision, treat.on_z2**2 / mode.inner_precision)
    # A step forgets its start four times in five where the target is nearly normal.
    for _ in range(5 if width < 0.3 else 15):
        stretch = math.sqrt(2 / (rng.standard_exponential() + rng.standard_exponential()))
        x1 = stretch * rng.standard_normal()
        x2 = stretch * rng.standard_normal()
        new1 = mode.z1 + x1 / math.sqrt(mode.outer_precision)
        new2 = mode.z2 + mode.regression * (new1 - mode.z1) + x2 / math.sqrt(mode.inner_precision)
        value = term_at(study.code, study.quadratic, study.treat.row, at(treat, new1, new2)).value
        if study.paired:
            eta = at(control, new1, new2)
            value += term_at(study.code, study.quadratic, study.control.row, eta).value
        log_proposal = -3 * math.log(1 + (x1 * x1 + x2 * x2) / 4)
        ratio = value - 0.5 * (new1 * new1 + new2 * new2) - log_proposal
        if ratio - held > -rng.standard_exponential():
            z1 = new1
            z2 = new2
            held = ratio
    return z1, z2


class StudyDraws(NamedTuple):
    """Each of these arrays has a row for each draw and a column for each study."""

    log_density: Floats  # without its constant
    effect: Floats
    baseline: Floats


@compiled
def glmm_studies(
    thetas: Floats,
    layout: Ints,
    settings: Floats,
    rows: Floats,
    design: Floats,
    rng: np.random.Generator,
) -> StudyDraws:
    """Compute each study's log-density at each draw, and draw its own effect and baseline."""
    share, df = settings
    shape = len(thetas), len(rows)
    result = StudyDraws(np.zeros(shape), np.zeros(shape), np.zeros(shape))
    gradient = np.zeros(FIRST_SLOPE)
    for d in range(len(thetas)):
        for i in range(len(rows)):
            study = study_of(layout, rows, i)
            parameters = parameters_of(thetas[d], design, i)
            value, scale = study_density(study, parameters, share, df, gradient, rng.random())
            control, treat, cos, sin = rotated(parameters, share, scale)
            z1, z2 = conditional_draw(study, control, treat, rng)
            deviation = parameters.tau * scale * (sin * z1 + cos * z2)
            result.log_density[d, i] = value
            result.effect[d, i] = parameters.effect + deviation
            result.baseline[d, i] = at(control, z1, z2) + share * deviation
    return result
