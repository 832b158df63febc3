"""The compiled objective's derivatives against finite differences, for every kernel, structure and
goal.
"""

import numpy as np
import pytest

import hetmix as hm
from hetmix.core.kernels import KERNELS
from hetmix.mle.mixtures import quantities
from hetmix.mle.mixtures.densities import classify
from hetmix.mle.mixtures.fitting import solver_for
from hetmix.mle.mixtures.matrices import BANDED
from hetmix.mle.mixtures.newton import derivatives
from hetmix.mle.mixtures.problem import EFFECT, FIXED, SHARED, WEIGHT
from hetmix.mle.mixtures.workspace import positions

RNG = np.random.default_rng(5)
# More studies than one block holds.
EVENTS = RNG.binomial(40, 0.15, (2, 300))
STUDIES = hm.Studies.from_counts(
    EVENTS[0], [40] * 300, EVENTS[1], [45] * 300, covariates={"x": RNG.normal(size=300)}
)


def check_derivatives(problem, goal, theta):
    index = positions(problem.role, len(theta))
    free = index.max() + 1

    def at(change):
        return derivatives(problem, goal, theta + np.append(change, 0.0)[index])

    sums, steps = at(np.zeros(free))[1], 1e-5 * np.eye(free)
    gradient = [(at(step)[0] - at(-step)[0]) / 2e-5 for step in steps]
    hessian = [(at(step)[1][free] - at(-step)[1][free]) / 2e-5 for step in steps]
    np.testing.assert_allclose(sums[free], gradient, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(np.tril(sums[:free]), np.tril(hessian), rtol=1e-5, atol=1e-5)


def random_theta(problem):
    theta = np.random.default_rng(1).normal(-1, 0.3, (3, len(problem.role)))
    theta[:, problem.role == SHARED] = theta[0, problem.role == SHARED]
    return theta


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effect": "common", "formula": "x"},
        {"formula": "x"},
        {"formula": "x", "slopes": "varying", "penalty": 0.7},
    ],
)
def test_log_likelihood(kernel, options):
    problem = solver_for(STUDIES, kernel, **options).problem
    check_derivatives(problem, quantities.UNCONSTRAINED, random_theta(problem))


@pytest.mark.parametrize("kind", ["MEAN", "SPREAD", "LOCATION", "LOG_ODDS"])
def test_the_penalty_on_a_quantity(kind):
    problem = solver_for(STUDIES, "binomial", formula="x", slopes="varying", penalty=1).problem
    goal = quantities.Goal(getattr(quantities, kind), np.array([0, 0, 1, 0.4]), 1, 0.8, 300.0)
    check_derivatives(problem, goal, random_theta(problem))


def test_many_slopes_do_not_make_the_penalty_a_band():
    """Standard errors come from this Hessian."""
    covariates = {f"x{j}": np.random.default_rng(j).normal(size=300) for j in range(10)}
    studies = hm.Studies.from_counts(
        EVENTS[0], [40] * 300, EVENTS[1], [45] * 300, covariates=covariates
    )
    options = {"formula": " + ".join(covariates), "slopes": "varying", "penalty": 0.5}
    problem = solver_for(studies, "binomial", **options).problem
    theta = np.random.default_rng(1).normal(-0.1, 0.3, (50, len(problem.role)))
    assert theta.size >= BANDED
    _, penalised = derivatives(problem, quantities.UNCONSTRAINED, theta)
    _, plain = derivatives(problem._replace(precision=0.0), quantities.UNCONSTRAINED, theta)
    effects = positions(problem.role, 50)[:, EFFECT]
    expected = np.tril(4 * (1 / 50 - np.eye(50)))
    np.testing.assert_allclose((penalised - plain)[np.ix_(effects, effects)], expected, atol=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
def test_log_gradient_function(kernel):
    problem = solver_for(STUDIES, kernel).problem
    theta = random_theta(problem)
    problem.role[WEIGHT] = FIXED
    goal = quantities.UNCONSTRAINED._replace(
        kind=quantities.GRADIENT, vector=classify(problem, theta).logliks
    )
    check_derivatives(problem, goal, theta[:1] + 0.2)


def test_a_study_that_stands_for_several_counts_as_often():
    problem = solver_for(STUDIES, "binomial", formula="x").problem
    copies = np.random.default_rng(2).integers(1, 5, problem.k)
    rows = np.arange(problem.k)
    theta = random_theta(problem)
    weighted = derivatives(
        problem.take(rows, copies.astype(float)), quantities.UNCONSTRAINED, theta
    )
    repeated = derivatives(problem.take(np.repeat(rows, copies)), quantities.UNCONSTRAINED, theta)
    assert weighted[0] == pytest.approx(repeated[0], rel=1e-12)
    np.testing.assert_allclose(weighted[1], repeated[1], rtol=1e-9, atol=1e-9)
