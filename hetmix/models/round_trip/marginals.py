"""Each study's density under a user's model, with its own latent values integrated out.

Where the predictors are linear in normal latent values, they are jointly normal, and the study's
integral is that of a GLMM with correlated baselines. The model is probed for the means and
loadings, and the GLMM's own quadrature does the rest. Nothing is taken on trust: at every draw,
the model's density must equal the kernel's at random latent values.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._text.words import listing
from hetmix.core.kernels import CONTROL, TREAT, log_density
from hetmix.models.round_trip.graphs import ModelGraph, NoDensity, Values, degrees_of_freedom
from hetmix.models.round_trip.recognition import Reading
from hetmix.models.sampling.integration import Parameters
from hetmix.models.sampling.normal_effects import layout_of, study_draws
from hetmix.models.sampling.study_arrays import as_arrays

# A step in the noise that keeps a risk from rounding to 1, even under a very vague prior.
DIFFERENCE_STEP = 1e-3
# Beyond this predictor, or below this log-density, the model's own arithmetic is too rough to
# check.
MOST_PREDICTOR = 15.0
LEAST_LOG_DENSITY = -500.0
NOT_LINEAR = (
    "the studies' outcomes are not those of a kernel whose predictors are linear in each study's "
    "own latent values, so hetmix cannot integrate those out"
)


class Marginal(NamedTuple):
    log_density: Floats  # by draw and study
    fixed_baselines: bool = False  # whether no draw moves the prior of the baselines
    df: float | None = None  # of Student-t effects; the median, if it is estimated


class Linear(NamedTuple):
    """The predictors by arm, draw and study; their loadings have the noises on a last axis."""

    mean: Floats
    loadings: Floats


def marginal(graph: ModelGraph, reading: Reading, draws: Values, rows: list[int]) -> Marginal:
    """Compute the marginal log-density of the studies in `rows`, or raise `NoDensity`."""
    if dependents := graph.dependents():
        raise NoDensity(
            f"the studies' latent values also enter {listing(map(repr, dependents))}, so they "
            "cannot be integrated out one study at a time"
        )
    density = graph.function([graph.log_density()], noise=False)
    _refuse_unmarked(graph, density, draws)
    if graph.latent:
        found = _integrated(graph, reading, draws, rows)
    else:
        found = Marginal((density(draws)[0] + reading.constant)[:, rows])
    if not np.isfinite(found.log_density).all():
        raise NoDensity("a study's density is 0 or undefined at some draws")
    return found


def _refuse_unmarked(
    graph: ModelGraph, density: Callable[[Values], list[Floats]], draws: Values
) -> None:
    """Refuse values that belong to single studies, though their dimensions do not say so."""
    owners = np.zeros(graph.k, bool)
    for variable in graph.shared:
        size = math.prod(graph.shapes[variable.name])
        probes = {name: np.repeat(values[:1], size + 1, axis=0) for name, values in draws.items()}
        every = draws[variable.name].reshape(-1, size)
        entries = np.arange(size)
        farthest = np.abs(every - every[0]).argmax(axis=0)
        moved = probes[variable.name].reshape(size + 1, size)
        moved[entries + 1, entries] = every[farthest, entries]
        try:
            (values,) = density(probes)
        except NoDensity:
            # Entries that cannot move alone, such as weights, are no study's own.
            continue
        touched = values[1:] != values[0]
        owners |= touched[touched.sum(axis=1) == 1].any(axis=0)
        if owners.sum() > 1:
            raise NoDensity(
                f"{variable.name!r} belongs to single studies, and lacks the dimension 'study' by "
                "which hetmix would integrate it out"
            )


def _integrated(graph: ModelGraph, reading: Reading, draws: Values, rows: list[int]) -> Marginal:
    data = reading.data
    predictors = reading.predictors
    if predictors is None:
        raise NoDensity(NOT_LINEAR)
    blank = np.zeros(graph.k)
    linear = _probed(graph, reading, [each + blank for each in predictors], draws)
    df, heavy = _tails(graph, draws)
    theta = _as_glmm(linear, heavy, df)
    arrays = as_arrays(data.kernel, data.terms, np.zeros((graph.k, 0)))
    layout = layout_of(data.kernel)
    rng = np.random.default_rng(0)
    values = np.empty((len(theta), len(rows)))
    for place, row in enumerate(rows):
        study = arrays.take(np.array([row]))
        for each in np.unique(df[:, row]):
            chosen = df[:, row] == each
            found = study_draws(theta[chosen, row], layout, np.array([0.0, each]), study, rng)
            values[chosen, place] = found.log_density[:, 0] + study.constant
    fixed = data.kernel.paired and np.ptp(linear.mean[CONTROL], axis=0).max() < 1e-9
    return Marginal(values, bool(fixed), float(np.median(df)) or None)


def _widths(graph: ModelGraph) -> list[int]:
    """Count each study's entries in each latent variable."""
    return [math.prod(graph.shapes[each.name]) // graph.k for each in graph.latent]


def _with_noise(graph: ModelGraph, draws: Values, noise: Floats) -> Values:
    """Replace the latent variables by standardised values, given by draw, study and entry."""
    values = dict(draws)
    parts = np.split(noise, np.cumsum(_widths(graph))[:-1], axis=-1)
    for variable, part in zip(graph.latent, parts, strict=True):
        axis = graph.axis(variable) or 0
        others = np.delete(graph.shapes[variable.name], axis)
        values[variable.name] = np.moveaxis(part.reshape(len(part), graph.k, *others), 1, axis + 1)
    return values


def _probed(graph: ModelGraph, reading: Reading, predictors: list, draws: Values) -> Linear:
    predictors_at = graph.function(predictors, noise=True)
    density_at = graph.function([graph.log_density()], noise=True)
    width = sum(_widths(graph))
    shape = len(next(iter(draws.values()))), graph.k, width

    def at(noise: Floats) -> Floats:
        return np.array(predictors_at(_with_noise(graph, draws, np.broadcast_to(noise, shape))))

    mean = at(np.zeros(width))
    with np.errstate(invalid="ignore"):
        moves = [at(DIFFERENCE_STEP * unit) - mean for unit in np.eye(width)]
        loadings = np.stack(moves, axis=-1) / DIFFERENCE_STEP
    if not np.isfinite(loadings).all():
        raise NoDensity(NOT_LINEAR)
    data = reading.data
    rng = np.random.default_rng(0)
    # Far into the tails of the noise; and again where the predictors move by a few units.
    spread = np.maximum(np.sqrt((loadings**2).sum(axis=(0, 3))), 1)[..., None]
    checked = np.zeros(shape[:2], bool)
    for scale in (3.0, 2 / spread):
        noise = scale * rng.standard_normal(shape)
        eta = mean + (loadings * noise).sum(axis=-1)
        expected = log_density(data.kernel, data.terms, eta[CONTROL].T, eta[TREAT].T).T
        moderate = (np.abs(eta).max(axis=0) < MOST_PREDICTOR) & (expected > LEAST_LOG_DENSITY)
        accurate = data.kernel.quadratic | moderate
        if not np.isclose(at(noise), eta, rtol=1e-5, atol=1e-4)[:, accurate].all():
            raise NoDensity(NOT_LINEAR)
        (found,) = density_at(_with_noise(graph, draws, noise))
        rounding = 1e-4 + 1e-13 * np.abs(data.terms.rows).max(axis=(1, 2))
        agree = np.isclose(found + reading.constant, expected, rtol=1e-5, atol=rounding)
        if not agree[accurate].all():
            raise NoDensity(NOT_LINEAR)
        checked |= accurate
    if not checked.any(axis=0).all():
        raise NoDensity("hetmix could not confirm the form of every study's density")
    return Linear(mean, loadings)


def _tails(graph: ModelGraph, draws: Values) -> tuple[Floats, np.ndarray]:
    """Return the t degrees of freedom by draw and study (0 if normal), and which value is t."""
    given = [degrees_of_freedom(each) for each in graph.latent]
    heavy = np.repeat([df is not None for df in given], _widths(graph))
    if not heavy.any():
        return np.zeros((len(next(iter(draws.values()))), graph.k)), heavy
    if heavy.sum() > 1:
        raise NoDensity("a study has more than one Student-t value, and hetmix integrates only one")
    (tensor,) = (df for df in given if df is not None)
    (df,) = graph.function([tensor.flatten() + np.zeros(graph.k)], noise=False)(draws)
    if df.min() <= 2:
        raise NoDensity("hetmix integrates Student-t values only above 2 degrees of freedom")
    return df, heavy


def _as_glmm(linear: Linear, heavy: np.ndarray, df: Floats) -> Floats:
    """Find the `Parameters`, by draw and study, under which a GLMM has these predictors."""
    loadings = linear.loadings.copy()
    if heavy.any():
        # A GLMM's t effects have unit variance.
        loadings[..., heavy] *= np.sqrt(df / (df - 2))[..., None]
    baseline = loadings[CONTROL]
    effect = loadings[TREAT] - baseline
    if heavy.any() and np.abs(effect[..., ~heavy]).max(initial=0) > 1e-6:
        raise NoDensity(
            "the effects have both a normal and a Student-t part, which hetmix cannot integrate "
            "out together"
        )
    sd = np.linalg.norm(baseline, axis=-1)
    tau = np.linalg.norm(effect, axis=-1)
    if heavy.any():
        # The t value is the effect's own noise, even where it moves the baseline alone.
        shared = baseline[..., heavy][..., 0] * np.where(effect[..., heavy][..., 0] < 0, -1, 1)
    else:
        shared = (baseline * effect).sum(axis=-1) / np.maximum(tau, 1e-300)
    mean = linear.mean
    parameters = Parameters(
        effect=mean[TREAT] - mean[CONTROL],
        tau=tau,
        baseline=mean[CONTROL],
        baseline_sd=sd,
        correlation=np.clip(shared / np.maximum(sd, 1e-300), -1 + 1e-12, 1 - 1e-12),
    )
    return np.stack(parameters, axis=-1)
