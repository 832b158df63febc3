"""Sampling a mixture: by NUTS, and by tempered Gibbs where its modes lie apart."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import Progress
from hetmix._runtime.threads import in_threads
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.models.sampling import nuts
from hetmix.models.sampling.diagnostics import LEAST_ESS
from hetmix.models.sampling.point_masses import SampledMixture
from hetmix.models.sampling.runs import Draws, Run
from hetmix.models.sampling.study_arrays import CENTRE, INFORMATION
from hetmix.models.sampling.sweeps import GibbsModel
from hetmix.models.sampling.tempering import Ladder

# The Gibbs sampler keeps every THIN-th sweep, and doubles that until it converges or has done so
# DOUBLINGS times.
THIN = 2
DOUBLINGS = 5
# The first and shortest run must also give the effect and τ² an ESS of this share of the draws.
NEARLY_INDEPENDENT = 0.5
BATCH = 100


def sample_mixture(
    sampled: SampledMixture, run: Run, by_nuts: Callable[[Run], Draws], progress: Progress
) -> Draws:
    """Sample by the chosen sampler, or by NUTS and then, if that fails its checks, by Gibbs."""
    if run.sampler == "gibbs":
        return by_gibbs(sampled, run, progress)
    draws = by_nuts(run)
    if run.sampler != "auto" or not (faults := sampled.diagnose(draws).faults):
        return draws
    note = (
        f"Under NUTS {'; '.join(faults)}. These draws are from the tempered Gibbs sampler, "
        "which can cross between separate modes."
    )
    return replace(by_gibbs(sampled, run, progress), notes=(*draws.notes, note))


def new_ladder(sampled: SampledMixture, rng: np.random.Generator) -> Ladder:
    """Start a tempered chain with every study in one component."""
    arrays = sampled.ordered.arrays
    count = sampled.components
    priors = [
        sampled.priors[name].parameters for name in ("effect", "spread", "baseline", "slopes")
    ]
    table = np.array([[prior["mu"], prior["sigma"], prior.get("nu", math.inf)] for prior in priors])
    control = arrays.pooled(CONTROL)
    treat = arrays.pooled(TREAT)
    start = np.repeat([treat - control, control, 0.0], [1 + 2 * count, count, sampled.slope_count])
    departure = arrays.rows[:, :, CENTRE] - [control, treat]
    cochran_q = (arrays.rows[:, :, INFORMATION] * departure**2).sum()
    # On the hottest rung one point fits the average study, so that studies change class freely.
    # With spare components they can do so at a higher power of the likelihood.
    lowest_power = 0.4 if sampled.sparse else min(0.3, len(arrays.rows) / max(cochran_q, 1.0))
    model = GibbsModel(sampled.layout, *arrays.by_study_last, table)
    return Ladder(model, start, sampled.priors["weights"].parameters["a"], lowest_power, rng)


def by_gibbs(sampled: SampledMixture, run: Run, progress: Progress) -> Draws:
    ladders = [new_ladder(sampled, run.rng(3, chain)) for chain in range(run.chains)]
    in_threads(lambda chain: ladders[chain].tune(2 * run.tune), run.chains)
    stats = {"diverging": np.zeros((run.chains, run.draws), bool)}

    def batch(count: int, thin: int) -> Floats:
        theta = np.array(in_threads(lambda chain: ladders[chain].draw(count, thin), run.chains))
        progress.advance(count)
        return theta

    def advance(thin: int) -> Floats:
        progress.begin("Sampling with tempered Gibbs", run.draws)
        return np.hstack(
            [batch(min(BATCH, run.draws - done), thin) for done in range(0, run.draws, BATCH)]
        )

    draws = Draws(advance(THIN), "gibbs", stats)
    count = run.chains * run.draws
    # With too few draws to pass the checks, longer runs would not help.
    for doubling in range(DOUBLINGS if count >= 2 * LEAST_ESS else 1):
        diagnosis = sampled.diagnose(draws)
        ess = diagnosis.table["ess_bulk"].filter(["effect", "tau2"]).min()
        if not diagnosis.faults and (doubling or ess >= NEARLY_INDEPENDENT * count):
            break
        longer = np.hstack([draws.theta, advance(THIN << doubling)])
        draws = Draws(np.ascontiguousarray(longer[:, 1::2]), "gibbs", stats)
    return draws


def scattered_starts(sampled: SampledMixture, run: Run) -> Floats:
    """Pick starting points from a short tempered run that fit the studies most differently.

    If several modes hold real mass, chains then start in different ones, and R-hat shows that they
    stay apart.
    """
    ladder = new_ladder(sampled, run.rng(0))
    ladder.tune(1000)
    pilot = ladder.draw(200, 10)
    fits = sampled.log_densities(pilot, sampled.ordered.arrays)
    chosen = [int(fits.sum(axis=1).argmax())]
    distance = np.full(len(pilot), np.inf)
    while len(chosen) < run.chains:
        distance = np.minimum(distance, ((fits - fits[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return pilot[chosen]


def mixture_by_nuts(sampled: SampledMixture, run: Run, progress: Progress) -> Draws:
    target = sampled.target()
    starts = scattered_starts(sampled, run)
    # The Gibbs sampler's masses are on the scale of the classes' sizes, and NUTS's on that of their
    # prior.
    mass = starts[:, 1 : 1 + sampled.components]
    prior_total = sampled.components * sampled.priors["weights"].parameters["a"]
    mass *= prior_total / mass.sum(axis=1, keepdims=True)
    # Where trajectories must be long, the Gibbs sampler is the quicker way.
    depth = 10 if run.sampler == "nuts" else 7
    cost = 0.07 * len(target.arrays.rows) * sampled.components
    return nuts.sample(
        target, starts @ target.matrix, run, progress, microseconds=cost, depth=depth
    )
