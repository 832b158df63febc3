"""The shape average with a formula, against closed forms and dense sums."""

import brute_force
import numpy as np
import pytest
from sample_data import BCG, random_counts, swapped
from scipy import stats

import hetmix as hm
from hetmix.models import Prior, shape_average
from hetmix.models.averaging.shape_family import PRIOR_WEIGHTS, SHAPES

SHARES = np.array([0.5, 0.025, 0.975])


def mixture_quantiles(masses, means, sds, grid):
    return np.interp(SHARES, stats.norm.cdf(grid[:, None], means, sds) @ masses, grid)


@pytest.mark.parametrize("terms", [2, 6])
def test_normal_effects_and_a_normal_prior_have_their_closed_form(terms):
    rng, k = np.random.default_rng(terms), 25
    design = np.column_stack([np.ones(k), rng.exponential(size=(k, terms - 1))])
    variance = rng.uniform(0.01, 0.2, k)
    estimate = rng.normal(design @ rng.normal(0, 0.2, terms), np.sqrt(variance + 0.09))
    names = [f"x{n}" for n in range(1, terms)]
    covariates = dict(zip(names, design.T[1:], strict=True))
    fit = shape_average(
        hm.Studies.from_effects(estimate, variance, covariates=covariates),
        kernel="normal",
        formula=" + ".join(names),
        priors={"effect": Prior("Normal", sigma=1), "tau": Prior("HalfNormal", sigma=0.5)},
        shapes={"normal": 1},
    )
    of_prior = np.linalg.inv(design.T @ design * terms / k)
    taus = (np.arange(400) + 0.5) / 250
    masses, slopes, owns = [], [], []
    for tau in taus:
        of_effects = design @ of_prior @ design.T + tau**2 * np.eye(k)
        total = of_effects + np.diag(variance)
        masses.append(
            stats.multivariate_normal.pdf(estimate, cov=total) * stats.norm.pdf(tau, 0, 0.5)
        )
        for found, own, with_data in (
            (slopes, of_prior[1, 1], design @ of_prior[1]),
            (owns, of_effects[0, 0], of_effects[0]),
        ):
            solved = np.linalg.solve(total, with_data)
            found.append([solved @ estimate, np.sqrt(own - solved @ with_data)])
    masses, grid = np.array(masses) / sum(masses), np.linspace(-4, 4, 4001)
    slope = fit.coefficients.loc["x1"]
    expected = mixture_quantiles(masses, *np.transpose(slopes), grid)
    assert slope[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        expected, abs=0.05 * slope["se"]
    )
    first = fit.study_effects.iloc[0]
    expected = mixture_quantiles(masses, *np.transpose(owns), grid)[1:]
    assert first[["lower", "upper"]].tolist() == pytest.approx(expected, abs=0.05 * first["sd"])
    assert fit.tau2**0.5 == pytest.approx(np.interp(0.5, masses.cumsum(), taus + taus[0]), rel=0.01)


def test_subgroups_of_rare_events_equal_a_dense_sum():
    """The first subgroup has no treated event, so its posterior is far from normal."""
    group = np.array(list("aaabbbb"))
    studies = hm.Studies.from_counts(
        [0, 0, 0, 7, 30, 6, 2],
        [200] * 7,
        [7, 3, 8, 6, 12, 9, 8],
        [200] * 7,
        covariates={"g": group},
    )
    fit = shape_average(studies, kernel="hypergeometric", formula="g")
    grid, step = np.linspace(-30, 10, 801, retstep=True)
    likelihood = np.exp(brute_force.effect_density("hypergeometric", studies, grid))
    offsets = np.subtract.outer(np.arange(801), np.arange(801)) + 800
    edges = (np.arange(-800, 802) - 0.5) * step
    by_mean, by_shape = np.zeros((2, 801)), []
    for name, shape in SHAPES.items():
        by_shape.append(0.0)
        for tau in (np.arange(40) + 0.5) * 0.08:
            cells = np.diff(
                stats.norm.cdf(edges[:, None], tau * shape.means, tau * shape.sds) @ shape.weights
            )
            each = likelihood @ cells[offsets]
            parts = np.array([each[group == g].prod(axis=0) for g in "ab"]) * stats.t.pdf(
                grid, 5, 0, 1.5
            )
            weight = PRIOR_WEIGHTS[name] * stats.norm.pdf(tau, 0, 0.8)
            by_mean += weight * parts * parts.sum(axis=1)[::-1, None]
            by_shape[-1] += weight * parts.sum(axis=1).prod()
    predicted = fit.predict({"g": ["a", "b"]})
    for masses, (_, row) in zip(by_mean, predicted.iterrows(), strict=True):
        expected = np.interp(SHARES, (masses.cumsum() - masses / 2) / masses.sum(), grid)
        assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(
            expected, abs=0.08 * row["se"]
        )
    assert fit.shapes["posterior"].tolist() == pytest.approx(
        np.divide(by_shape, sum(by_shape)), abs=0.005
    )


def test_the_coding_of_the_terms_changes_no_prediction():
    fits = [
        shape_average(BCG, kernel="log_binomial", formula=formula)
        for formula in ("latitude", "I(2000 - 100 * latitude)")
    ]
    first, second = (fit.predict({"latitude": [15, 50]}).to_numpy() for fit in fits)
    assert first == pytest.approx(second, abs=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_neither_row_order_nor_the_arms_order_matters(seed):
    studies = random_counts(seed)
    turned = studies.subset(np.arange(studies.k)[::-1])
    mirrored = hm.Studies.from_counts(
        *brute_force.counts(swapped(turned)), covariates=turned.covariates
    )
    fit, mirror = (
        shape_average(each, kernel="hypergeometric", formula="x") for each in (studies, mirrored)
    )
    assert fit.coefficients["estimate"].tolist() == pytest.approx(
        -mirror.coefficients["estimate"], abs=1e-4
    )


def test_leaving_one_out_agrees_with_refits():
    group = {"g": list("aaaabbbb")}
    studies = hm.Studies.from_effects(
        [0.1, 0.3, -0.2, 1.5, 0.9, 0.7, 1.1, 0.8], [0.02] * 8, covariates=group, measure="OR"
    )
    fit = shape_average(studies, kernel="normal", formula="g")
    rows = np.arange(8)
    refitted = [
        fit._refit(studies.subset(rows != row))._log_predictive(studies.subset([row]))[0]
        for row in (0, 3)
    ]
    assert hm.comparisons.loo(fit).pointwise[[0, 3]] == pytest.approx(refitted, abs=0.05)


def test_fifty_subgroups_settle_and_more_are_refused():
    rng = np.random.default_rng(0)
    events = rng.binomial(80, 0.05, (2, 102))
    levels = {"g": np.arange(102) % 50, "h": np.arange(102) % 51}
    studies = hm.Studies.from_counts(
        events[0], [80] * 102, events[1], [80] * 102, covariates=levels
    )
    assert shape_average(studies, kernel="hypergeometric", formula="C(g)").converged
    with pytest.raises(hm.InputError, match="51 terms"):
        shape_average(studies, kernel="hypergeometric", formula="C(h)")
