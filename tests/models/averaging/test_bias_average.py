"""The bias average, one account at a time against dense sums and PyMC, and its symmetries."""

import pickle

import numpy as np
import pytest
from sample_data import DEGENERATE, random_counts, swapped
from scipy import special, stats

import hetmix as hm
from hetmix.models import Prior, bias_average
from hetmix.models.averaging.significance import boundary

ERRORS = np.array([0.09, 0.12, 0.15, 0.18, 0.2, 0.25, 0.25, 0.3, 0.33, 0.35, 0.35, 0.4])
ESTIMATES = np.array([0.05, 0.27, -0.08, 0.39, 0.43, 0.52, 0.45, 0.64, 0.2, 0.75, 0.9, 0.84])
SELECTED = hm.Studies.from_effects(ESTIMATES, ERRORS**2, measure="MD")
PRIORS = {"effect": Prior("Normal", sigma=0.5), "tau": Prior("HalfNormal", sigma=0.3)}
# The sign that is favoured, the critical z and the prior weight of each kind of selection.
KINDS = [(sign, z, share / 2) for sign in (1, -1) for z, share in ((1.96, 2 / 3), (1.645, 1 / 3))]
MEANS, TAUS = np.linspace(-2.6, 1.6, 351), (np.arange(27) + 0.5) * 0.05


def summary(fit):
    return [fit.effect, *fit.confint().loc["effect", ["lower", "upper"]]]


def quantiles(masses):
    return np.interp([0.5, 0.025, 0.975], (masses.cumsum() - masses / 2) / masses.sum(), MEANS)


def with_priors(likelihood):
    """From a likelihood by mean and τ to the joint density by mean."""
    return stats.norm.pdf(MEANS, 0, 0.5) * (likelihood @ stats.halfnorm.pdf(TAUS, 0, 0.3))


def averaged_selection(own, kinds, groups):
    """`kinds` has the chances of the three kinds of result, by study, mean and τ."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    total = 0.0
    for root, first in zip((nodes + 1) / 2, weights / 2, strict=True):
        for rho, second in zip((nodes + 1) / 2, weights / 2, strict=True):
            w = np.array([1, root**2, root**2 * rho])
            total += (
                2 * root * first * second * w[groups].prod() / np.tensordot(w, kinds, 1).prod(0)
            )
    return own * total


def test_the_accounts_of_estimates_equal_dense_sums():
    y, error = ESTIMATES[:, None, None], ERRORS[:, None, None]
    mean, spread = MEANS[:, None], np.hypot(error, TAUS)
    own = stats.norm.pdf(y, mean, spread).prod(axis=0)
    selection = 0.0
    for sign, z, share in KINDS:
        passes = stats.norm.sf(np.array([z * error, 0 * error]), sign * mean, spread)
        kinds = np.array([passes[0], passes[1] - passes[0], 1 - passes[1]])
        groups = np.digitize(-sign * ESTIMATES / ERRORS, [-z, 0])
        selection += share * averaged_selection(own, kinds, groups)
    slope = sum(
        stats.t.pdf(beta, 3, 0, 1.5)
        * 0.2
        / 2
        * stats.norm.pdf(y, mean + beta * size, spread).prod(axis=0)
        for size in (error, error**2 / np.median(ERRORS))
        for beta in np.arange(-9, 9, 0.2)
    )
    dense = np.array([with_priors(each) for each in (own, selection, slope)])
    fit = bias_average(SELECTED, priors=PRIORS)
    table = fit.accounts
    assert table["posterior"].tolist() == pytest.approx(dense.sum(axis=1) / dense.sum(), abs=0.003)
    assert table[["effect", "lower", "upper"]].to_numpy() == pytest.approx(
        np.array([quantiles(each) for each in dense]), abs=0.004
    )
    assert summary(fit) == pytest.approx(quantiles(dense.sum(axis=0)), abs=0.003)


def test_selection_among_rare_events_equals_a_sum_over_all_tables():
    treat, control = [0, 1, 0, 2, 1, 0, 3, 0, 1, 2], [5, 7, 1, 3, 8, 4, 2, 0, 6, 11]
    n_treat, n_control = (
        [40, 90, 30, 60, 50, 25, 80, 20, 120, 30],
        [40, 80, 15, 60, 50, 25, 90, 20, 60, 30],
    )
    z, weights = np.polynomial.hermite_e.hermegauss(31)
    effects = MEANS[:, None, None] + TAUS[:, None] * z
    own, by_kind, groups = 1.0, [[] for _ in KINDS], [[] for _ in KINDS]
    for a, c, n1, n2 in zip(treat, control, n_treat, n_control, strict=True):
        m, n = a + c, n1 + n2
        tables = np.arange(m + 1)
        logs = stats.hypergeom.logpmf(tables, n, m, n1) + effects[..., None] * tables
        chances = np.einsum("mtzy,z->ymt", special.softmax(logs, axis=-1), weights / weights.sum())
        own = own * chances[a]
        statistic = (tables - m * n1 / n) / max(np.sqrt(m * (n - m) * n1 * n2 / n**3), 1e-9)
        for number, (sign, critical, _) in enumerate(KINDS):
            group = np.digitize(-sign * statistic, [-critical, 1e-9])
            by_kind[number].append([chances[group == each].sum(axis=0) for each in range(3)])
            groups[number].append(group[a])
    selection = sum(
        share * averaged_selection(own, np.swapaxes(kinds, 0, 1), np.array(group))
        for (*_, share), kinds, group in zip(KINDS, by_kind, groups, strict=True)
    )
    dense = np.array([with_priors(own), with_priors(selection)])
    studies = hm.Studies.from_counts(treat, n_treat, control, n_control)
    fit = bias_average(studies, "OR", priors=PRIORS, accounts={"no bias": 1, "selection": 1})
    assert fit.accounts["posterior"].tolist() == pytest.approx(
        dense.sum(axis=1) / dense.sum(), abs=0.01
    )
    assert summary(fit) == pytest.approx(quantiles(dense.sum(axis=0)), abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("z", [0.0, 1.96])
def test_the_chance_of_significance_is_the_exact_tail(sign, z):
    effects = np.linspace(-2, 2, 17)
    events, n1, n2 = np.array(
        [[1, 4, 10, 10, 36, 900], [100, 100, 50, 10, 20, 5000], [100, 90, 150, 10, 20, 4000]]
    )
    share = n1 / (n1 + n2)
    treat = np.round(events * share)
    of_people = hm.Studies.from_counts(treat, n1, events - treat, n2)
    of_time = hm.Studies.from_person_time(treat, n1, events - treat, n2)
    for studies, measure, room in ((of_people, "OR", 1 - events / (n1 + n2)), (of_time, "RR", 1)):
        found = boundary(studies, measure, sign, z).chances(
            slice(None), sign * effects, 0 * effects
        )
        error = np.sqrt(events * share * (1 - share) * room)
        for i, m in enumerate(events):
            tables = np.arange(m + 1)[:, None]
            null = stats.binom.logpmf(tables, m, share[i])
            if measure == "OR":
                null = stats.hypergeom.logpmf(tables, n1[i] + n2[i], m, n1[i])
            passes = sign * (tables[:, 0] - m * share[i]) >= z * error[i] - 1e-9
            exact = special.softmax(null + tables * effects, axis=0)[passes].sum(axis=0)
            assert found[i] == pytest.approx(exact, abs=0.012)


@pytest.mark.pymc
@pytest.mark.parametrize("account", ["no bias", "selection", "slope"])
def test_each_account_is_the_posterior_that_pymc_samples(account):
    import pymc as pm

    with pm.Model():
        mean, tau = pm.Normal("mean", 0, 0.5), pm.HalfNormal("tau", 0.3)
        spread = pm.math.sqrt(ERRORS**2 + tau**2)

        def published(centre):
            return pm.logp(pm.Normal.dist(centre, spread), ESTIMATES).sum()

        alternatives = [published(mean)]
        if account == "slope":
            slope = pm.StudentT("slope", nu=3, sigma=1.5)
            sizes = ERRORS, ERRORS**2 / np.median(ERRORS)
            alternatives = [published(mean + slope * size) for size in sizes]
        if account == "selection":
            omega, rho = pm.Uniform("omega"), pm.Uniform("rho")
            w = pm.math.stack([1.0, omega, omega * rho])
            sign, z, share = np.array(KINDS).T[..., None]
            first, second = (pm.math.invprobit((sign * mean - c * ERRORS) / spread) for c in (z, 0))
            chance = first + w[1] * (second - first) + w[2] * (1 - second)
            groups = (sign * ESTIMATES < z * ERRORS).astype(int) + (sign * ESTIMATES < 0)
            factors = pm.math.log(w[groups] / chance).sum(axis=1)
            alternatives = [published(mean) + pm.math.logsumexp(np.log(share[:, 0]) + factors)]
        pm.Potential("studies", pm.math.logsumexp(pm.math.stack(alternatives)))
        draws = pm.sample(
            3000, chains=2, cores=1, random_seed=1, progressbar=False, target_accept=0.9
        ).posterior
    fit = bias_average(SELECTED, priors=PRIORS, accounts={account: 1})
    shares = [float((draws["mean"] < value).mean()) for value in summary(fit)]
    assert [shares[0], float((draws["tau"] ** 2 < fit.tau2).mean())] == pytest.approx(
        [0.5, 0.5], abs=0.035
    )
    assert shares[1:] == pytest.approx([0.025, 0.975], abs=0.012)


@pytest.mark.parametrize("measure", ["OR", "RR"])
@pytest.mark.parametrize("seed", range(3))
def test_neither_row_order_nor_the_arms_order_matters(measure, seed):
    studies = random_counts(seed)
    fit, reverse, mirror = (
        bias_average(each, measure)
        for each in (studies, studies.subset(np.arange(studies.k)[::-1]), swapped(studies))
    )
    assert fit.confint().equals(reverse.confint())
    assert -np.array(summary(mirror))[[0, 2, 1]] == pytest.approx(summary(fit), abs=1e-4)
    assert mirror.accounts["posterior"].tolist() == pytest.approx(
        fit.accounts["posterior"].tolist(), abs=1e-4
    )


@pytest.mark.parametrize("factor", [1e-6, 1e5])
def test_rescaling_estimates_or_means_rescales_the_answer(factor):
    def both(c):
        n = np.round(2 / ERRORS**2)
        means = hm.Studies.from_means(c * ESTIMATES, c + 0 * n, n, 0 * n, c + 0 * n, n)
        bare = hm.Studies.from_effects(c * ESTIMATES, (c * ERRORS) ** 2)
        return np.array([summary(bias_average(each)) for each in (means, bare)]) / c

    assert both(factor) == pytest.approx(both(1), abs=1e-5)


def test_a_measure_gives_bare_estimates_their_unit():
    bare = hm.Studies.from_effects(ESTIMATES, ERRORS**2)
    fit = bias_average(bare, measure="SMD")
    assert fit.measure == "SMD" and fit.priors["effect"] == Prior("StudentT", nu=4, sigma=0.5)
    assert not fit.notes and "no usual size" in bias_average(bare).notes[0]


def test_many_studies_recover_the_mean_from_before_selection():
    rng = np.random.default_rng(3)
    error = rng.uniform(0.1, 0.35, 3000)
    estimate = rng.normal(0.1, np.hypot(0.15, error))
    chance = np.array([0.1, 0.3, 1.0])[np.digitize(estimate / error, [0, 1.96])]
    kept = rng.random(3000) < chance
    fit = bias_average(hm.Studies.from_effects(estimate[kept], error[kept] ** 2, measure="MD"))
    _, lower, upper = summary(fit)
    assert estimate[kept].mean() > 0.25 and 0.03 < lower < 0.1 < upper < 0.17
    assert fit.accounts.loc["selection", "posterior"] > 0.99


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_tables_get_a_finite_answer(name):
    fit = bias_average(DEGENERATE[name], "OR" if DEGENERATE[name].kind == "counts" else None)
    assert fit.converged and np.isfinite(fit.confint()[["lower", "upper"]]).all(axis=None)
    assert fit.accounts["posterior"].sum() == pytest.approx(1)


def test_a_cauchy_slope_that_the_data_leave_open_is_summed_too():
    priors = {"slope": Prior("StudentT", nu=1, sigma=1)}
    fit = bias_average(DEGENERATE["none treated"], "OR", priors=priors, accounts={"slope": 1})
    assert fit.converged and summary(fit)[1] < 0 < summary(fit)[2]


def test_without_bias_it_is_the_normal_shape_study_by_study():
    studies = hm.datasets.load("bibliotherapy")
    fit = bias_average(studies, "OR", priors=PRIORS, accounts={"no bias": 1})
    normal = hm.models.shape_average(
        studies, kernel="hypergeometric", priors=PRIORS, shapes={"normal": 1}
    )
    assert fit.study_effects.to_numpy() == pytest.approx(normal.study_effects.to_numpy(), abs=2e-3)


def test_it_is_a_fit_like_the_others():
    fit = bias_average(hm.datasets.load("magnesium"))
    own = fit.study_effects["effect"]
    assert own.iloc[-1] == pytest.approx(np.log(1.05), abs=0.02) and own.median() < fit.effect - 0.3
    assert hm.comparisons.compare([fit])["effect"].tolist() == [fit.effect]
    assert hm.models.prior_sensitivity(fit)["tau2"].iloc[1:].is_monotonic_increasing
    assert summary(pickle.loads(pickle.dumps(fit))) == summary(fit)
    assert "selection" in repr(fit)


@pytest.mark.parametrize(
    ("studies", "options", "words"),
    [
        (SELECTED, {"accounts": {"fraud": 1}}, "'selection'"),
        (SELECTED, {"priors": {"other_sign": Prior("Normal", sigma=1)}}, "choose from Beta"),
        (SELECTED, {"measure": "OR"}, "use measure 'MD'"),
        (hm.Studies.from_proportions([1, 2], [9, 9]), {}, "two arms"),
    ],
)
def test_bad_options_are_refused(studies, options, words):
    with pytest.raises(hm.InputError, match=words):
        bias_average(studies, **options)
