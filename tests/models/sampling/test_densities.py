"""The PyMC models, the compiled likelihoods and the `mle` kernels describe the same densities."""

import numpy as np
import pytest
from models.scipy_priors import as_scipy
from scipy import stats
from scipy.special import logsumexp

import hetmix as hm
from hetmix.core.kernels import KERNELS, log_density
from hetmix.core.model_data import prepare
from hetmix.models import Prior
from hetmix.models.sampling.densities import log_posterior_of
from hetmix.models.sampling.normal_effects import sampled_glmm
from hetmix.models.sampling.point_masses import sampled_mixture
from hetmix.models.sampling.transforms import from_sampler, to_sampler

pytestmark = pytest.mark.pymc

# Zero cells, a double-zero study, an arm of nothing but events, and a large study.
STUDIES = hm.Studies.from_counts(
    [0, 0, 3, 12, 1, 140],
    [20, 45, 30, 12, 200, 3000],
    [0, 4, 0, 7, 2, 190],
    [22, 40, 31, 14, 180, 3100],
    labels=["a", "b", "a", "c", "d", "e"],
    covariates={"dose": [1.0, 4.0, 2.0, 8.0, 3.0, 5.0], "blind": [0, 1, 1, 0, 1, 0]},
)


def glmm(
    kernel,
    studies=STUDIES,
    *,
    baseline="random",
    effect="varying",
    coding="treatment",
    df=None,
    formula=None,
):
    return sampled_glmm(prepare(studies, kernel, None, formula), baseline, effect, coding, df, None)


def mixture(kernel, effect="varying", slopes="common", formula=None):
    return sampled_mixture(prepare(STUDIES, kernel, None, formula), 3, effect, slopes, None)


def densities(problem, theta):
    return problem.log_densities(np.array([theta], float), problem.ordered.arrays)[0][
        problem.ordered.places
    ]


def evaluate(model, outputs, point):
    """Interpreted, which for one point is far quicker than compiling."""
    import pytensor

    with pytensor.config.change_flags(cxx=""):
        return pytensor.function(
            model.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore"
        )(**point)


def random_point(model, rng):
    sizes = {
        variable: [len(model.coords[dim]) for dim in dims]
        for variable, dims in model.named_vars_to_dims.items()
    }
    point = {
        value.name: rng.normal(0, 0.7, sizes.get(rv.name, []))
        for rv, value in model.rvs_to_values.items()
    }
    point = {value.name: point[value.name] for value in model.value_vars}
    return {name: values[:-1] if "simplex" in name else values for name, values in point.items()}


@pytest.mark.parametrize("kernel", KERNELS)
def test_plain_glmm_has_the_kernels_density(kernel):
    model, data = (
        hm.models.build_glmm(STUDIES, kernel=kernel, formula="dose"),
        prepare(STUDIES, kernel),
    )
    point = random_point(model, np.random.default_rng(1))
    dose = data.studies.covariates["dose"].to_numpy()
    effect = point["effect_at_means"] + point["slopes_per_sd"] * (dose - dose.mean()) / dose.std()
    effect = effect + np.exp(point["tau_log__"]) * point["effect_z"]
    control = point.get("study_baseline", np.zeros(len(dose)))
    expected = log_density(data.kernel, data.terms, control[:, None], (control + effect)[:, None])[
        :, 0
    ]
    assert sum(evaluate(model, model.logp(model.observed_RVs, sum=False), point)) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_plain_and_compiled_mixtures_have_the_kernels_density(kernel):
    options = {"formula": "dose + blind", "slopes": "varying"}
    model, problem = (
        hm.models.build_mixture(STUDIES, kernel=kernel, components=3, **options),
        mixture(kernel, **options),
    )
    point, data = random_point(model, np.random.default_rng(2)), problem.ordered.data
    others = model.replace_rvs_by_values(
        [model[name] for name in ("weight", "tau2", "coefficients")]
    )
    plain, weight, tau2, coefficients = evaluate(
        model, [*model.logp(model.observed_RVs, sum=False), *others], point
    )
    x, control = data.design.matrix[:, 1:], point.get("component_baseline", np.zeros(3))
    effects = (
        point["component_effect_at_means"] + (x - x.mean(0)) / x.std(0) @ point["slopes_per_sd"].T
    )
    expected = logsumexp(
        log_density(data.kernel, data.terms, control, control + effects), b=weight, axis=1
    )
    theta = np.r_[
        0, 5 * weight, point["component_effect_at_means"], control, point["slopes_per_sd"].ravel()
    ]
    assert plain == pytest.approx(expected, abs=1e-8)
    assert densities(problem, theta) == pytest.approx(expected, abs=1e-8)
    spread = ((effects - (effects @ weight)[:, None]) ** 2 @ weight).mean()
    assert [tau2, problem.summaries(theta)["tau2"]] == pytest.approx([spread, spread])
    assert data.design.matrix @ coefficients == pytest.approx(effects @ weight)
    assert problem.coefficients(theta) == pytest.approx(coefficients)


def by_grid(problem, theta):
    """The integral over the baseline and the effect, as a fine sum."""
    effect, tau, baseline, sd, rho = theta
    data, df = problem.ordered.data, problem.df
    two = data.kernel.arms == 2
    z = np.sinh(np.linspace(-6, 6, 901))
    mass = (
        stats.t.pdf(z, df, scale=np.sqrt(1 - 2 / df)) if df else stats.norm.pdf(z)
    ) * np.gradient(z)
    own = np.linspace(-7, 7, int(250 * sd) + 101) if two else np.zeros(1)
    own_mass = stats.norm.pdf(own) / stats.norm.pdf(own).sum()
    control = (
        baseline + sd * (rho * z + np.sqrt(1 - rho**2) * own[:, None]) - problem.share * tau * z
    ) * two
    values = log_density(
        data.kernel, data.terms, control.ravel(), (control + effect + tau * z).ravel()
    )
    return np.log(np.exp(values) @ np.outer(own_mass, mass / mass.sum()).ravel())


CASES = [
    ("binomial", {}, [-0.4, 0.5, -2.5, 1.2, 0]),
    ("binomial", {"baseline": "correlated", "coding": "centred"}, [0.3, 1.5, -3, 2, -0.7]),
    ("binomial", {"df": 4}, [-0.4, 0.3, -2.5, 1, 0]),
    ("poisson", {"baseline": "fixed", "coding": "centred"}, [-0.4, 0.3, -3, 5, 0]),
    ("poisson", {"baseline": "correlated", "df": 7}, [0.2, 0.4, -2.5, 0.5, 0.5]),
    ("poisson", {"effect": "common"}, [-0.4, 0, -2.5, 0.3, 0]),
    ("profile", {}, [-0.4, 2.5, 0, 0, 0]),
    ("hypergeometric", {}, [0.5, 0.3, 0, 0, 0]),
    ("hypergeometric", {"df": 2.5}, [0.5, 0.3, 0, 0, 0]),
    ("normal", {"df": 100}, [-0.4, 0.7, 0, 0, 0]),
]


@pytest.mark.parametrize(("kernel", "options", "theta"), CASES)
def test_integrated_density_equals_a_fine_sum(kernel, options, theta):
    problem = glmm(kernel, **options)
    assert densities(problem, theta) == pytest.approx(by_grid(problem, theta), abs=1e-3)


@pytest.mark.parametrize(
    ("kernel", "loglik", "effect", "tau2"),
    [("profile", -200.8455, -1.0431, 0.2288), ("hypergeometric", -92.1968, -1.1309, 0.2704)],
)
def test_integrated_likelihood_equals_the_reference_maximum(kernel, loglik, effect, tau2):
    problem = glmm(kernel, hm.datasets.load("caesarean"))
    assert densities(problem, [effect, tau2**0.5, 0, 0, 0]).sum() == pytest.approx(loglik, abs=2e-3)


def test_plain_glmm_options_give_the_predictors_that_are_integrated():
    model = hm.models.build_glmm(
        STUDIES, kernel="poisson", baseline="correlated", coding="centred", df=5
    )
    point, data = random_point(model, np.random.default_rng(3)), prepare(STUDIES, "poisson")
    tau, sd, rho = (
        np.exp(point["tau_log__"]),
        np.exp(point["baseline_sd_log__"]),
        np.tanh(point["correlation_unit_logodds__"] / 2),
    )
    z, baseline = point["effect_z"], point["study_baseline"]
    control = (baseline - tau * z / 2)[:, None]
    expected = log_density(
        data.kernel, data.terms, control, control + (point["effect"] + tau * z)[:, None]
    )[:, 0]
    expected += stats.t.logpdf(z, 5, scale=np.sqrt(3 / 5))
    expected += stats.norm.logpdf(
        baseline, point["baseline"] + sd * rho * z, sd * np.sqrt(1 - rho**2)
    )
    by_study = model.logp(
        [*model.observed_RVs, model["effect_z"], model["study_baseline"]], sum=False
    )
    assert sum(evaluate(model, by_study, point)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("make", "tolerance"),
    [
        (
            lambda: glmm("binomial", baseline="correlated", coding="centred", df=5, formula="dose"),
            0.02,
        ),
        (lambda: glmm("poisson", baseline="fixed"), 0.02),
        (lambda: glmm("hypergeometric", effect="common", formula="dose + blind"), 1e-5),
        (lambda: mixture("binomial", slopes="varying", formula="dose + blind"), 1e-5),
        (lambda: mixture("poisson", effect="common", formula="dose"), 1e-5),
        (lambda: mixture("profile"), 1e-5),
    ],
)
def test_compiled_posterior_is_prior_times_likelihood_with_its_gradient(make, tolerance):
    """The looser tolerance is for quadrature, whose gradient is that of the integral and not of the
    rule.
    """
    problem = make()
    target = problem.target()
    point = np.random.default_rng(4).normal(0, 0.5, target.matrix.shape[1])
    density, values, steps = (
        log_posterior_of(target),
        from_sampler(target, point),
        1e-6 * np.eye(len(point)),
    )
    assert to_sampler(target, values) == pytest.approx(point)
    expected = np.linalg.slogdet(
        (from_sampler(target, point + steps) - from_sampler(target, point - steps)) / 2e-6
    )[1]
    parts = np.split(values, np.cumsum([block.size for block in target.blocks])[:-1])
    for block, part in zip(target.blocks, parts, strict=True):
        expected += as_scipy(block.prior).logpdf(part - block.around * values[0]).sum()
    expected += (
        densities(problem, target.matrix @ values + target.shift).sum()
        - target.arrays.constant.sum()
    )
    assert density(point)[0] == pytest.approx(expected, abs=1e-6)
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in steps]
    assert density(point)[1] == pytest.approx(differences, abs=tolerance, rel=1e-5)


@pytest.mark.parametrize(
    "prior",
    [
        Prior("HalfStudentT", nu=3, sigma=0.4),
        Prior("HalfCauchy", beta=0.4),
        Prior("Exponential", lam=3),
        Prior("LogNormal", mu=-1, sigma=0.7),
        Prior("Gamma", alpha=2, beta=5),
        Prior("Uniform", lower=0.1, upper=2),
    ],
)
def test_each_family_means_the_same_to_the_fast_route_as_to_pymc_and_scipy(prior):
    import pymc as pm

    tau = 0.3
    usual = glmm("normal").with_prior("tau", Prior("HalfNormal", sigma=1))
    of_pymc = evaluate(
        pm.Model(), pm.logp(getattr(pm, prior.family).dist(**prior.parameters), tau), {}
    )
    by_scipy = (as_scipy(prior).cdf(tau + 1e-6) - as_scipy(prior).cdf(tau - 1e-6)) / 2e-6
    assert np.exp(of_pymc) == pytest.approx(by_scipy)

    def at_tau(problem):
        """The log-posterior in the parameters themselves, and its gradient against differences."""
        target = problem.target()
        density = log_posterior_of(target)
        point, steps = to_sampler(target, np.array([-0.2, tau])), 1e-6 * np.eye(2)
        differences = [(density(point + h)[0] - density(point - h)[0]) / 2e-6 for h in steps]
        assert density(point)[1] == pytest.approx(differences, abs=1e-5)
        jacobian = from_sampler(target, point + steps) - from_sampler(target, point - steps)
        return density(point)[0] - np.linalg.slogdet(jacobian / 2e-6)[1]

    change = at_tau(usual.with_prior("tau", prior)) - at_tau(usual)
    assert change == pytest.approx(of_pymc - as_scipy(usual.priors["tau"]).logpdf(tau), abs=1e-6)


@pytest.mark.parametrize("kernel", ["binomial", "hypergeometric", "normal"])
def test_plain_models_have_named_dimensions_and_can_be_drawn_from(kernel):
    import pymc as pm
    import pytensor

    for model in (
        hm.models.build_glmm(STUDIES, kernel=kernel),
        hm.models.build_nonparametric(STUDIES, kernel=kernel, max_components=4),
    ):
        assert type(model) is pm.Model
        k, observed = len(set(model.coords["study"])), model.observed_RVs[0]
        assert k == prepare(STUDIES, kernel).studies.k
        assert model.named_vars_to_dims[observed.name][0] == "study"
        with pytensor.config.change_flags(cxx=""):
            drawn = pm.draw(observed, draws=3, random_seed=1, mode="FAST_COMPILE")
        assert drawn.shape[:2] == (3, k)
        assert np.ptp(drawn, axis=0).any()
