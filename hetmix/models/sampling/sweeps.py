"""The steps of a Gibbs sampler for mixtures, at a ladder of temperatures.

A state is `theta`, laid out as in `summation`, with each study's class. The weights are integrated
out, and drawn only for the record. At the power β, each study's density in its class is raised to
β.

`priors` has a row (location, scale, degrees of freedom) for the centre of the effects, their spread
about it, the baselines and the slopes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._runtime.compiling import compiled, inlined, vectorised
from hetmix.core.exponential import vector_exp
from hetmix.core.kernels import CONTROL, TREAT
from hetmix.core.mixture_likelihood import LARGEST, PLANES, SPARE, VALUE
from hetmix.models.priors.densities import student_kernel
from hetmix.models.sampling.study_arrays import INFORMATION
from hetmix.models.sampling.summation import (
    COMPONENTS,
    PAIRED,
    VARYING_EFFECT,
    VARYING_SLOPES,
    component_terms,
    places,
    total,
)

CENTRE_PRIOR, SPREAD_PRIOR, BASELINE_PRIOR, SLOPE_PRIOR = range(4)
LOCATION, SCALE, DF = range(3)
# The best random-walk step in one dimension, in SDs.
OPTIMAL_STEP = 2.4

# numba compiles a function anew for each literal that it is called with; this makes them all one
# type.
any_int: Callable[[int], Any] = np.int64


class GibbsModel(NamedTuple):
    layout: Ints
    columns: Floats
    covariates: Floats
    priors: Floats


class Work(NamedTuple):
    sizes: Ints  # of each class
    starts: Ints  # of each class among the studies below, which stand in order of class
    columns: Floats
    covariates: Floats
    logliks: Floats  # of each class
    scratch: Floats  # a number for each class
    cells: Floats


class Move(NamedTuple):
    place: int
    against: int  # a place that moves the other way, or -1
    first: int  # the range of classes that it touches
    last: int


class States(NamedTuple):
    thetas: Floats
    classes: Ints
    rungs: Ints  # which state is on each rung


@inlined
def log_prior(priors: Floats, kind: int, value: float) -> float:
    z = (value - priors[kind, LOCATION]) / priors[kind, SCALE]
    return student_kernel(priors[kind, DF], z)[0]


@inlined
def prior_draw(priors: Floats, kind: int, rng: np.random.Generator) -> float:
    z = rng.standard_normal()
    df = priors[kind, DF]
    return priors[kind, LOCATION] + priors[kind, SCALE] * (
        z if math.isinf(df) else z * math.sqrt(df / 2 / rng.standard_gamma(df / 2))
    )


@inlined
def prior_at(theta: Floats, priors: Floats, count: int, place: int) -> float:
    """Return the log prior density of one parameter."""
    if place == 0:
        return log_prior(priors, CENTRE_PRIOR, theta[0])
    if place <= 2 * count:
        return log_prior(priors, SPREAD_PRIOR, theta[place] - theta[0])
    return log_prior(priors, BASELINE_PRIOR if place <= 3 * count else SLOPE_PRIOR, theta[place])


@vectorised
def random_walk(
    theta: Floats,
    model: GibbsModel,
    work: Work,
    power: float,
    move: Move,
    precision: float,
    rng: np.random.Generator,
) -> None:
    """Take one random-walk Metropolis step."""
    layout, _, _, priors = model
    sizes, starts, columns, covariates, logliks, scratch, cells = work
    place, against, first, last = move
    count = layout[COMPONENTS]
    step = OPTIMAL_STEP * rng.standard_normal() / math.sqrt(precision)
    current = theta[place]
    current_against = theta[against]
    log_ratio = -prior_at(theta, priors, count, place)
    theta[place] += step
    log_ratio += prior_at(theta, priors, count, place)
    if against >= 0:
        log_ratio -= prior_at(theta, priors, count, against)
        theta[against] -= step
        log_ratio += prior_at(theta, priors, count, against)
    for s in range(first, last):
        component_terms(theta, layout, columns, covariates, s, (starts[s], sizes[s]), cells)
        scratch[s] = total(cells[VALUE, s, : sizes[s]])
        log_ratio += power * (scratch[s] - logliks[s])
    if log_ratio > -rng.standard_exponential():
        for s in range(first, last):
            logliks[s] = scratch[s]
    else:
        theta[place] = current
        theta[against] = current_against


@inlined
def information(work: Work, first: int, last: int, arm: int, term: int) -> float:
    """Sum these classes' information on one arm's predictor, or on a term's slope if not -1."""
    found = 0.0
    for i in range(work.starts[first], work.starts[last - 1] + work.sizes[last - 1]):
        found += work.columns[arm, INFORMATION, i] * (
            work.covariates[term, i] ** 2 if term >= 0 else 1.0
        )
    return found


@vectorised
def update_parameters(
    theta: Floats, model: GibbsModel, work: Work, power: float, rng: np.random.Generator
) -> None:
    """Take a Metropolis step in each occupied class's parameters, then in the shared ones."""
    layout, _, covariates, priors = model
    count = layout[COMPONENTS]
    terms = len(covariates)
    none = any_int(-1)
    for s in range(count + 1):
        shared = s == count
        if not shared and work.sizes[s] == 0:
            continue
        first, last = (0, count) if shared else (s, s + 1)
        effect, baseline, slopes = places(layout, terms, first)
        treat = power * information(work, first, last, any_int(TREAT), none)
        by_effect = 1 / priors[CENTRE_PRIOR if shared else SPREAD_PRIOR, SCALE] ** 2
        if shared != layout[VARYING_EFFECT]:
            move = Move(effect, none, first, last)
            random_walk(theta, model, work, power, move, treat + by_effect, rng)
        if layout[PAIRED] and not shared:
            control = power * information(work, first, last, any_int(CONTROL), none)
            control += 1 / priors[BASELINE_PRIOR, SCALE] ** 2
            move = Move(baseline, none, first, last)
            random_walk(theta, model, work, power, move, control + treat, rng)
            if layout[VARYING_EFFECT]:
                move = Move(baseline, effect, first, last)
                random_walk(theta, model, work, power, move, control + by_effect, rng)
        for j in range(terms if shared != layout[VARYING_SLOPES] else 0):
            precision = power * information(work, first, last, any_int(TREAT), j)
            precision += 1 / priors[SLOPE_PRIOR, SCALE] ** 2
            move = Move(slopes + j, none, first, last)
            random_walk(theta, model, work, power, move, precision, rng)


@vectorised
def update_unoccupied(
    theta: Floats, model: GibbsModel, sizes: Ints, rng: np.random.Generator
) -> None:
    """Move the centre with the empty classes integrated out, then draw those from the prior."""
    layout, _, covariates, priors = model
    count = layout[COMPONENTS]
    terms = len(covariates)
    if layout[VARYING_EFFECT]:
        precision = 1 / priors[CENTRE_PRIOR, SCALE] ** 2
        for s in range(count):
            precision += (sizes[s] > 0) / priors[SPREAD_PRIOR, SCALE] ** 2
        centre = theta[0] + OPTIMAL_STEP * rng.standard_normal() / math.sqrt(precision)
        log_ratio = log_prior(priors, any_int(CENTRE_PRIOR), centre)
        log_ratio -= prior_at(theta, priors, count, any_int(0))
        for s in range(count):
            if sizes[s]:
                log_ratio += log_prior(priors, any_int(SPREAD_PRIOR), theta[1 + count + s] - centre)
                log_ratio -= prior_at(theta, priors, count, 1 + count + s)
        if log_ratio > -rng.standard_exponential():
            theta[0] = centre
    for s in range(count):
        if sizes[s] == 0:
            _, baseline, slopes = places(layout, terms, s)
            theta[1 + count + s] = theta[0] + prior_draw(priors, any_int(SPREAD_PRIOR), rng)
            theta[baseline] = prior_draw(priors, any_int(BASELINE_PRIOR), rng)
            for j in range(terms * layout[VARYING_SLOPES]):
                theta[slopes + j] = prior_draw(priors, any_int(SLOPE_PRIOR), rng)


@vectorised
def tempered_shares(cells: Floats, power: float) -> None:
    """Put each density to this power, relative to its study's largest, in the SPARE plane."""
    _, count, k = cells.shape
    largest = cells[LARGEST, 0]
    for i in range(k):
        largest[i] = -math.inf
    for s in range(count):
        for i in range(k):
            largest[i] = max(largest[i], cells[VALUE, s, i])
    for s in range(count):
        for i in range(k):
            cells[SPARE, s, i] = vector_exp(power * (cells[VALUE, s, i] - largest[i]))


@vectorised
def sort_by_class(classes: Ints, model: GibbsModel, work: Work) -> None:
    """Fill in `work` from its sizes and from the densities in its cells."""
    sizes, starts, columns, covariates, logliks, _, cells = work
    end = 0
    for s in range(len(sizes)):
        end = end + sizes[s]
        starts[s] = end
        logliks[s] = 0.0
    for i in range(len(classes)):
        s = classes[i]
        starts[s] -= 1
        place = np.uint64(starts[s])
        logliks[s] += cells[VALUE, s, i]
        for arm in range(2):
            for entry in range(INFORMATION + 1):
                columns[arm, entry, place] = model.columns[arm, entry, i]
        for j in range(len(covariates)):
            covariates[j, place] = model.covariates[j, i]


@vectorised
def update_occupied(
    theta: Floats,
    classes: Ints,
    model: GibbsModel,
    work: Work,
    power: float,
    concentration: float,
    rng: np.random.Generator,
) -> float:
    """Draw each study's class given the others, then the parameters.

    Return the log-likelihood given the classes.
    """
    layout, columns, covariates, _ = model
    sizes, _, _, _, logliks, scratch, cells = work
    count = layout[COMPONENTS]
    everyone = any_int(0), len(classes)
    for s in range(count):
        component_terms(theta, layout, columns, covariates, s, everyone, cells)
    tempered_shares(cells, power)
    for i in range(len(classes)):
        sizes[classes[i]] -= 1
        cumulative = 0.0
        for s in range(count):
            cumulative += (sizes[s] + concentration) * cells[SPARE, s, i]
            scratch[s] = cumulative
        mark = cumulative * rng.random()
        chosen = 0
        for s in range(count - 1):
            chosen = chosen + (scratch[s] <= mark)
        classes[i] = chosen
        sizes[chosen] += 1
    sort_by_class(classes, model, work)
    update_parameters(theta, model, work, power, rng)
    return total(logliks)


@inlined
def swap_log_ratio(powers: Floats, logliks: Floats, rungs: Ints, gap: int) -> float:
    """Return the log acceptance ratio for swapping the states of two neighbouring rungs."""
    return (powers[gap] - powers[gap + 1]) * (logliks[rungs[gap + 1]] - logliks[rungs[gap]])


@compiled
def run_ladder(
    states: States,
    model: GibbsModel,
    powers: Floats,
    concentration: float,
    thin: int,
    record: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Fill `record` with every `thin`-th state at the power 1.

    Return how often each gap rejected a swap. Swaps alternate between even and odd gaps, which
    carries states along the ladder faster than random choice (Syed et al. 2022).
    """
    thetas, classes, rungs = states
    count = model.layout[COMPONENTS]
    k = classes.shape[1]
    sizes = np.zeros(count, np.int64)
    values = np.zeros(len(powers))
    rejected = np.zeros(len(powers) - 1)
    by_class = (
        np.zeros(count, np.int64),
        np.zeros(model.columns.shape),
        np.zeros(model.covariates.shape),
    )
    work = Work(sizes, *by_class, np.zeros(count), np.zeros(count), np.zeros((PLANES, count, k)))
    for sweep in range(len(record) * thin):
        for rung in range(len(powers)):
            state = rungs[rung]
            for s in range(count):
                sizes[s] = 0
            for i in range(k):
                sizes[classes[state, i]] += 1
            update_unoccupied(thetas[state], model, sizes, rng)
            values[state] = update_occupied(
                thetas[state], classes[state], model, work, powers[rung], concentration, rng
            )
            if rung == 0 and (sweep + 1) % thin == 0:
                for s in range(count):
                    thetas[state, 1 + s] = rng.standard_gamma(sizes[s] + concentration)
                for n in range(thetas.shape[1]):
                    record[sweep // thin, n] = thetas[state, n]
        for gap in range(len(powers) - 1):
            log_ratio = swap_log_ratio(powers, values, rungs, gap)
            rejected[gap] += (1 - math.exp(min(log_ratio, 0.0))) / (len(record) * thin)
        for gap in range(sweep % 2, len(powers) - 1, 2):
            if swap_log_ratio(powers, values, rungs, gap) > -rng.standard_exponential():
                rungs[gap], rungs[gap + 1] = rungs[gap + 1], rungs[gap]
    return rejected
