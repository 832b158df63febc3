"""Trials so large that nearly each is a point of the NPMLE."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, gammaln, logsumexp

import hetmix as hm
from hetmix.analysis.paths import LONGEST, SHORTEST
from hetmix.core.kernels import KERNELS, TREAT, term_table
from hetmix.mle.mixtures import unrestricted
from hetmix.mle.mixtures.families import Member, family_fits
from hetmix.mle.mixtures.limits import outermost
from hetmix.mle.mixtures.matrices import BANDED
from hetmix.mle.mixtures.quantities import MEAN, UNCONSTRAINED
from hetmix.mle.mixtures.result import fitted_of


def trials(baseline, effect, seed=0, size=50_000):
    sizes = np.full(len(baseline), size)
    events = np.random.default_rng(seed).binomial(sizes, expit([baseline + effect, baseline]))
    return hm.Studies.from_counts(events[0], sizes, events[1], sizes)


RNG = np.random.default_rng(3)
SCATTERED = trials(RNG.normal(-1.1, 0.3, 50), RNG.normal(-0.2, 0.2, 50))
# Eleven classes, which only a path beyond the shortest can find.
CLASSES = np.arange(44) % 11
CLUSTERED = trials(-2 + 0.15 * CLASSES + RNG.normal(0, 0.008, 44), 0.1 * (CLASSES % 3))


@pytest.mark.parametrize("studies", [SCATTERED, CLUSTERED])
def test_no_mixture_that_is_left_out_would_have_been_chosen(studies):
    analysis = hm.analyse(studies, measure="OR")
    table = analysis.table.query("basis == 'counts'")
    members = [Member(size) for size in range(1, LONGEST + 1)]
    whole = family_fits(studies, members, kernel="binomial")
    for criterion in ("aic", "bic"):
        assert table[criterion].min() <= min(getattr(fit, criterion) for fit in whole) + 1e-6
    sizes = table.loc[table["name"].str.startswith("Mixture"), "components"]
    assert sizes.max() == SHORTEST if studies is SCATTERED else sizes.max() >= 11


def test_past_the_limit_the_other_mixtures_stay_and_the_gap_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(unrestricted, "MAX_SUPPORT", 10)
    covariates = {"dose": np.arange(50.0)}
    studies = hm.Studies.from_counts(**SCATTERED.to_frame().iloc[:, -4:], covariates=covariates)
    analysis = hm.analyse(studies, measure="OR", formula="dose")
    table = analysis.table.set_index("name")
    assert not table.index.str.startswith("NPMLE").any()
    assert np.isfinite(table.loc["Mixture, binomial, S = 1", "effect_lower"])
    several = table.loc["Mixture, binomial, S = 8, varying effect"]
    assert np.isfinite(several["aic"]) and np.isnan(several["effect_lower"])
    assert any("rest on the NPMLE" in note for note in several["notes"])
    assert any("no evidence for normal effects" in note for note in analysis.notes)
    assert "The shape cannot be judged" in analysis.summary
    assert analysis.by_study()["class"].max() > 1
    assert "no evidence for normal effects" in analysis.to_html()
    analysis.save(tmp_path / "saved.json")
    assert hm.load(tmp_path / "saved.json").to_text(full=True) == analysis.to_text(full=True)
    assert json.loads(analysis.to_json())["preferred"]["aic"].startswith("GLMM")
    with pytest.raises(hm.InputError, match="limit"):
        hm.mle.npmle(studies, kernel="binomial")


def test_the_limits_of_hundreds_of_points_are_those_of_their_empirical_likelihood():
    """Estimates without error make the profile of the mean Owen's (1988) empirical likelihood."""
    effects = np.random.default_rng(8).permutation(np.linspace(0, 1, BANDED // 2 + 10) ** 1.2)
    fit = hm.mle.npmle(
        hm.Studies.from_effects(effects, np.full(len(effects), 1e-10)), kernel="normal"
    )
    assert fit.components == len(effects) and fit.converged
    fitted = fitted_of(fit)
    problem, top = fitted.solver.problem, fitted.maximum
    goal = UNCONSTRAINED._replace(kind=MEAN, vector=np.array([0.0, 0.0, 1.0]))
    for side in (-1, 1):
        limit = outermost(problem, goal, top, [], top.value - 2, side, 0.05).at
        apart = effects - limit
        slope = brentq(lambda t, apart=apart: (apart / (1 + t * apart)).sum(), -1, 1)
        assert np.log1p(slope * apart).sum() == pytest.approx(2, abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_hypergeometric_series_against_the_whole_sum(seed):
    """From just past the variance at which the series takes over, in lopsided tables too."""
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.permutation([960, 15_000, 40_000, 200_000]) if seed else [3700] * 4
    kernel = KERNELS["hypergeometric"]
    terms = kernel.terms(hm.Studies.from_counts([a], [a + b], [c], [c + d]))
    etas = terms.centre[0, TREAT] + np.array([-0.1, -0.01, 0.0, 0.03, 0.1])
    found = term_table(kernel.code, terms.rows, TREAT, etas[None])[:, 0]
    steps = np.arange(-min(a, d), min(b, c) + 1)
    weights = -sum(gammaln(cell + 1) for cell in (a + steps, b - steps, c - steps, d + steps))
    for eta, (value, score, curvature) in zip(etas, found.T, strict=True):
        log_masses = weights - weights.max() + steps * eta
        log_masses -= logsumexp(log_masses)
        mean = np.exp(log_masses) @ steps
        assert value == pytest.approx(log_masses[steps == 0][0], abs=2e-8)
        assert score == pytest.approx(-mean, abs=1e-6)
        assert -curvature == pytest.approx(np.exp(log_masses) @ (steps - mean) ** 2, rel=1e-6)
