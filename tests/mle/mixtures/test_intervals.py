"""A mixture's intervals, against closed forms and a general optimiser."""

import brute_force
import numpy as np
import pytest
from sample_data import DEGENERATE, counts, random_counts, swapped
from scipy import optimize, stats
from scipy.special import expit, logsumexp

import hetmix as hm
from hetmix.mle import mixture, npmle

DROP = stats.chi2.ppf(0.95, 1) / 2


def limits(table, row):
    return table.loc[row, ["lower", "upper"]].to_numpy(float)


def test_one_normal_component_gives_the_textbook_interval():
    hrt = hm.datasets.load("hrt")
    weight = 1 / hrt.variance
    expected = stats.norm.interval(
        0.9, np.average(hrt.estimate, weights=weight), weight.sum() ** -0.5
    )
    table = mixture(hrt, kernel="normal", components=1).confint(0.9)
    np.testing.assert_allclose(limits(table, "effect"), expected, atol=1e-5)
    assert limits(table, "tau2").tolist() == [0, 0]


def two_points(name, value, free):
    """A weight and two effects for which the named quantity has this value."""
    weight, centre = expit(free[0]), free[1]
    if name == "effect":
        return weight, value + centre * np.array([weight - 1, weight])
    if name == "tau2":
        return weight, centre + np.sqrt(value / weight / (1 - weight)) * np.array(
            [weight - 1, weight]
        )
    return (value, free) if name == "weight[0]" else (weight, np.array([value, centre]))


@pytest.mark.parametrize("name", ["effect", "tau2", "weight[0]", "effect[0]"])
def test_profile_limits_lie_where_the_likelihood_has_fallen_enough(name):
    studies = hm.datasets.load("respiratory")
    fit = mixture(studies, kernel="profile", components=2)

    def loss(free, value):
        weight, effects = two_points(name, value, free)
        return -logsumexp(
            np.log([weight, 1 - weight]) + brute_force.effect_density("profile", studies, effects),
            axis=1,
        ).sum()

    starts = {
        "effect": [(w, 1) for w in (-2, 0, 2)],
        "tau2": [(w, -0.9) for w in (-2, 0, 2)],
        "weight[0]": [(-1.5, -0.6)],
    }
    for value in limits(fit.confint(method="profile"), name):
        best = min(
            optimize.minimize(loss, start, args=(value,)).fun
            for start in starts.get(name, [(0, -0.6)])
        )
        assert fit.loglik + best == pytest.approx(DROP, abs=2e-3)


def test_a_one_sided_limit_has_its_closed_form():
    # With no treated event in equal arms, the profile likelihood is (1 + θ) to the power of minus
    # 13 control events.
    table = mixture(DEGENERATE["none treated"], kernel="profile", components=1).confint()
    np.testing.assert_allclose(
        limits(table, "effect"), [-np.inf, np.log(np.expm1(DROP / 13))], atol=1e-3
    )


def test_the_plain_profile_of_an_npmle_is_unbounded_and_the_envelope_is_not():
    fit = npmle(hm.datasets.load("respiratory"), kernel="profile")
    assert limits(fit.confint(method="profile"), "effect").tolist() == [-np.inf, np.inf]
    assert np.isfinite(fit.confint().loc[["effect", "tau2", "prediction"], ["lower", "upper"]]).all(
        axis=None
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_envelope_nests_mirrors_and_holds_the_estimate(seed):
    studies = random_counts(seed)
    fit, mirror = (
        mixture(each, kernel="binomial", components=2, penalty=1)
        for each in (studies, swapped(studies))
    )
    wide, narrow = fit.confint(), fit.confint(0.8)
    for name in ("effect", "tau2"):
        (a, d), (b, c) = limits(wide, name), limits(narrow, name)
        assert a <= b <= getattr(fit, name) <= c < d
    np.testing.assert_allclose(
        -limits(mirror.confint(), "effect")[::-1], limits(wide, "effect"), atol=0.02
    )
    assert np.ptp(limits(wide, "prediction")) > np.ptp(limits(wide, "effect"))


def test_the_envelope_covers_where_two_components_are_too_few():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        baseline = rng.normal(-2.5, 0.7, 10)
        events = rng.binomial(500, expit([baseline + rng.normal(0.5, 0.6, 10), baseline]))
        fit = mixture(
            counts(events[0], [500] * 10, events[1], [500] * 10), kernel="binomial", components=2
        )
        found = fit._intervals(0.95)
        covered.append(
            [
                found[name][0] <= truth <= found[name][1]
                for name, truth in (("effect", 0.5), ("tau2", 0.36))
            ]
        )
    assert (np.sum(covered, axis=0) >= stats.binom.ppf(0.005, 40, 0.95)).all()


def test_the_bootstrap_of_a_mean_has_its_standard_error():
    estimate = np.random.default_rng(1).normal(size=200)
    fit = mixture(hm.Studies.from_effects(estimate, np.ones(200)), kernel="normal", components=1)
    table = fit.confint(method="bootstrap", replications=999)
    np.testing.assert_allclose(
        limits(table, "effect"),
        stats.norm.interval(0.95, estimate.mean(), stats.sem(estimate)),
        atol=0.02,
    )


def test_the_bootstrap_is_seeded_and_ignores_row_order():
    studies = random_counts(3)
    fits = [
        mixture(each, kernel="poisson", components=2, formula="x")
        for each in (studies, studies.subset(np.arange(studies.k)[::-1]))
    ]
    first, second = (fit.confint(method="bootstrap", replications=19, seed=4) for fit in fits)
    np.testing.assert_allclose(first[["lower", "upper"]], second[["lower", "upper"]], atol=1e-6)
    assert first.index.tolist() == fits[0].confint().index.tolist()
    assert not first.equals(fits[0].confint(method="bootstrap", replications=19, seed=5))


def test_data_without_information_set_no_limit():
    fit = npmle(DEGENERATE["no events"], kernel="binomial")
    assert fit.confint().loc[["effect", "tau2"], "upper"].tolist() == [np.inf, np.inf]
    with pytest.raises(hm.InputError, match="same answer"):
        fit.confint(method="bootstrap")


@pytest.mark.parametrize("kernel", ["poisson", "binomial"])
def test_a_one_sided_common_effect_is_bounded_alike_from_either_side(kernel):
    studies = counts([0, 0, 0, 0], [20, 30, 50, 200], [9, 14, 20, 2], [20, 30, 50, 200])
    low, high = (
        mixture(each, kernel=kernel, components=2, effect="common")
        for each in (studies, swapped(studies))
    )

    def loss(free, effect):
        weights = -np.logaddexp(0, [-free[0], free[0]])
        return -logsumexp(
            weights + brute_force.density(kernel, studies, free[1:], free[1:] + effect), axis=1
        ).sum()

    lower, upper = limits(low.confint(), "effect")
    assert lower == -np.inf
    assert low.loglik + optimize.minimize(loss, [1, -1, -4], args=(upper,)).fun == pytest.approx(
        DROP, abs=2e-3
    )
    np.testing.assert_allclose(limits(high.confint(), "effect"), [-upper, np.inf], atol=2e-3)


@pytest.mark.parametrize(
    ("kernel", "table"),
    [
        ("poisson", ([3, 0, 0], [23, 24, 21], [0, 0, 0], [17, 16, 8])),
        ("binomial", ([13, 27], [13, 27], [19, 27], [27, 27])),
        ("binomial", ([16, 2, 25], [20, 18, 25], [13, 22, 13], [13, 22, 13])),
        ("binomial", ([228, 9], [228, 9], [33, 207], [34, 215])),
    ],
)
def test_an_infinite_common_effect_mirrors_with_components_at_the_edge(kernel, table):
    studies = counts(*table)
    fit, mirror = (
        mixture(each, kernel=kernel, components=2, effect="common")
        for each in (studies, swapped(studies))
    )
    assert abs(fit.effect) == np.inf
    assert mirror.effect == -fit.effect
    np.testing.assert_allclose(
        -limits(mirror.confint(), "effect")[::-1], limits(fit.confint(), "effect"), atol=2e-3
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("mean", "sd"), [(1e8, 1.0), (1e14, 1.0), (1.0, 1e-14), (1e14, 1e-14)])
@pytest.mark.parametrize("components", [1, 2])
def test_a_drop_below_the_rounding_of_the_log_likelihood_still_gives_limits(mean, sd, components):
    sizes, sds = [40] * 4, [sd] * 4
    means = mean * np.array([0.5, 1.1, 2.0, 3.2])
    studies = hm.Studies.from_means(means, sds, sizes, [0.0] * 4, sds, sizes)
    fit = hm.mle.mixture(studies, kernel="normal", components=components)
    lower, upper, _ = fit.confint(method="profile").loc["effect"]
    assert lower <= fit.effect <= upper
    assert lower < upper or not fit.converged
