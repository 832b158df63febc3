"""A fit's draws serve PyMC, and PyMC's draws come back as a fit with the same score."""

import numpy as np
import pytest
from pytensor_settings import uncompiled
from scipy import stats
from scipy.special import expit, logsumexp

import hetmix as hm
from hetmix.comparisons import compare, loo
from hetmix.core.kernels import KERNELS
from hetmix.models.versions import groups_of, inference_data, interpreted, load_pymc

pytestmark = pytest.mark.pymc

# Zero cells, a double-zero study, an arm of nothing but events, and a large study.
STUDIES = hm.Studies.from_counts(
    [0, 0, 3, 12, 1, 140],
    [20, 45, 30, 12, 200, 3000],
    [0, 4, 0, 7, 2, 190],
    [22, 40, 31, 14, 180, 3100],
    labels=["a", "b", "a", "c", "d", "e"],
    covariates={"dose": [1.0, 4.0, 2.0, 8.0, 3.0, 5.0]},
)
TINY = {"draws": 10, "tune": 50, "chains": 1}
GIBBS = {"sampler": "gibbs"}
MODELS = [
    *(("glmm", {"kernel": kernel}) for kernel in KERNELS),
    ("glmm", {"kernel": "binomial", "baseline": "correlated", "coding": "centred", "df": 5}),
    ("glmm", {"kernel": "poisson", "baseline": "fixed", "formula": "dose"}),
    ("glmm", {"kernel": "binomial", "effect": "common"}),
    *(("mixture", {"kernel": kernel, "components": 2} | GIBBS) for kernel in KERNELS),
    ("mixture", {"kernel": "binomial", "components": 1}),
    ("mixture", {"kernel": "poisson", "components": 2, "effect": "common", "formula": "dose"}),
    ("mixture", {"kernel": "binomial", "components": 2, "formula": "dose", "slopes": "varying"}),
    ("nonparametric", {"kernel": "binomial", "max_components": 6, "formula": "dose"}),
]


@pytest.fixture
def pm():
    return load_pymc()


def flat(idata, name, group="posterior"):
    values = getattr(idata, group)[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


@pytest.mark.parametrize(("function", "options"), MODELS, ids=str)
def test_the_draws_are_those_of_the_plain_model(pm, function, options):
    fit = getattr(hm.models, function)(STUDIES, **options, **TINY)
    model = fit.model
    assert {each.name for each in model.free_RVs} <= set(fit.idata.posterior.data_vars)
    derived = [each.name for each in model.deterministics]
    settings = {"model": model, "progressbar": False}
    with uncompiled():
        drawn = pm.sample_posterior_predictive(fit.idata, random_seed=1, **settings)
        again = pm.compute_deterministics(groups_of(fit.idata)["posterior"], **settings)
        theirs = pm.compute_log_likelihood(fit.idata, extend_inferencedata=False, **settings)
    assert set(drawn.posterior_predictive.data_vars) == {each.name for each in model.observed_RVs}
    for name in derived:
        assert again[name].to_numpy() == pytest.approx(fit.idata.posterior[name].to_numpy())
    conditional = sum(theirs[name].to_numpy()[0] for name in theirs.data_vars)
    ours = flat(fit.idata, "studies", "log_likelihood")
    assert np.isfinite(conditional).all()
    if function != "glmm":
        assert conditional == pytest.approx(ours, abs=1e-7)
    # A copy is not known to be hetmix's own, so its density has to be worked out from its graph.
    for each in (model, fit.model.copy()):
        back = hm.models.from_pymc(each, fit.idata, STUDIES)
        assert isinstance(back, hm.models.BayesianFit) == (each is model)
        assert (back.basis, back.kernel, back.measure) == (fit.basis, fit.kernel, fit.measure)
        assert [back.effect, back.tau2] == pytest.approx([fit.effect, fit.tau2])
        assert flat(back.idata, "studies", "log_likelihood") == pytest.approx(ours, abs=2e-3)


def test_pymcs_predictive_agrees_with_ours(pm):
    studies = hm.datasets.load("bibliotherapy")
    fit = hm.models.mixture(studies, kernel="binomial", components=2, draws=250, **GIBBS)
    with uncompiled():
        drawn = pm.sample_posterior_predictive(
            fit.idata, fit.model, random_seed=1, progressbar=False
        )
    totals = flat(drawn, "studies", "posterior_predictive")[..., 0].sum(axis=1)
    ours = hm.models.predictive_check(fit).loc["events, treated", ["lower", "median", "upper"]]
    assert np.quantile(totals, [0.025, 0.5, 0.975]) == pytest.approx(ours.to_numpy(), rel=0.2)


def invented(model, **values):
    """Draws of no posterior, which serve as well as any to test a density."""
    import xarray

    rng = np.random.default_rng(0)
    variables = {}
    for variable in model.free_RVs:
        with interpreted() as mode:
            shape = tuple(variable.shape.eval(mode=mode))
        dims = model.named_vars_to_dims.get(variable.name) or [
            f"{variable.name}_{n}" for n in range(len(shape))
        ]
        draws = values.get(variable.name, 0) + rng.uniform(0.1, 0.9, (1, 10, *shape))
        variables[variable.name] = ("chain", "draw", *dims), draws
    variables.setdefault("tau2", (("chain", "draw"), variables["tau"][1] ** 2))
    return inference_data({"posterior": xarray.Dataset(variables)})


def own_model(pm, effects):
    with pm.Model(coords={"study": range(STUDIES.k), "arm": ["treat", "control"]}) as model:
        effect = pm.Normal("effect")
        tau = pm.HalfNormal("tau")
        slope = pm.Normal("slope")
        mean = pm.Normal("mean")
        control = pm.Normal("control", mean, 1.5, dims="study")
        own = effects(effect, tau, slope, control - mean)
        pm.Binomial(
            "events",
            n=np.column_stack([STUDIES.n_treat, STUDIES.n_control]).astype(int),
            logit_p=pm.math.stack([control + own, control], axis=1),
            observed=np.column_stack([STUDIES.events_treat, STUDIES.events_control]).astype(int),
            dims=("study", "arm"),
        )
    return model


@pytest.mark.parametrize(("slope", "marked"), [(-1.5, {"dims": "study"}), (1.0, {"shape": 6})])
def test_an_effect_that_depends_on_the_baseline_equals_a_fine_sum(pm, slope, marked):
    model = own_model(pm, lambda effect, tau, b, x: pm.Normal("own", effect + b * x, tau, **marked))
    idata = invented(model, mean=-3, slope=slope)
    fit = hm.models.from_pymc(model, idata, STUDIES)
    assert (fit.basis, fit.kernel, fit.measure) == ("counts", "binomial", "OR")
    x = np.linspace(-10, 10, 1001)[:, None, None]
    z = np.linspace(-7, 7, 201)[:, None]
    mass = stats.norm.pdf(x, 0, 1.5) * stats.norm.pdf(z)
    for draw in (0, 1):
        effect, tau, b, mean = (
            flat(idata, name)[draw] for name in ("effect", "tau", "slope", "mean")
        )
        treat = expit(mean + x + effect + b * x + tau * z)
        values = stats.binom.logpmf(STUDIES.events_treat, STUDIES.n_treat, treat)
        values += stats.binom.logpmf(STUDIES.events_control, STUDIES.n_control, expit(mean + x))
        expected = logsumexp(values, b=mass / mass.sum(), axis=(0, 1))
        assert flat(fit.idata, "studies", "log_likelihood")[draw] == pytest.approx(
            expected, abs=2e-3
        )


def test_a_joint_normal_has_its_closed_form(pm):
    y = np.array([0.3, -0.2, 0.5, 0.1])
    v = np.array([0.1, 0.2, 0.05, 0.3])
    with pm.Model(coords={"study": range(4), "part": range(2)}) as model:
        effect = pm.Normal("effect")
        tau = pm.HalfNormal("tau")
        cov = tau**2 * np.array([[1, 0.4], [0.4, 2]])
        parts = pm.MvNormal("parts", np.zeros(2), cov, dims=("study", "part"))
        pm.Normal("y", effect + parts.sum(axis=1), np.sqrt(v), observed=y, dims="study")
    idata = invented(model)
    fit = hm.models.from_pymc(model, idata, hm.Studies.from_effects(y, v))
    sd = np.sqrt(v + 3.8 * flat(idata, "tau2")[:, None])
    expected = stats.norm.logpdf(y, flat(idata, "effect")[:, None], sd)
    assert flat(fit.idata, "studies", "log_likelihood") == pytest.approx(expected, abs=1e-6)


def test_a_model_without_latent_values_keeps_its_own_density(pm):
    y = np.array([0.3, -0.2, 0.5, 0.1])
    with pm.Model(coords={"study": range(4)}) as model:
        effect = pm.Normal("effect")
        tau = pm.HalfNormal("tau")
        points = pm.math.stack([effect - tau, effect + tau])
        pm.NormalMixture("y", [0.5, 0.5], mu=points, sigma=0.5, observed=y, dims="study")
    idata = invented(model)
    fit = hm.models.from_pymc(model, idata, hm.Studies.from_effects(y, [0.25] * 4))
    effect, tau = (flat(idata, name)[:, None] for name in ("effect", "tau"))
    expected = sum(stats.norm.pdf(y, effect + sign * tau, 0.5) for sign in (-1, 1)) / 2
    assert flat(fit.idata, "studies", "log_likelihood") == pytest.approx(np.log(expected))


def test_vague_baselines_are_ranked_apart(pm):
    with pm.Model(coords={"study": range(STUDIES.k)}) as model:
        effect = pm.Normal("effect") + pm.HalfNormal("tau") * pm.Normal("z", dims="study")
        control = pm.Normal("control", 0, 100, dims="study")
        for arm, predictor in (("treat", control + effect), ("control", control)):
            size, events = (getattr(STUDIES, f"{name}_{arm}") for name in ("n", "events"))
            pm.Binomial(f"events_{arm}", size.astype(int), logit_p=predictor, observed=events)
    assert hm.models.from_pymc(model, invented(model), STUDIES).basis == "fixed baselines"


def with_potential(pm, effect, tau, slope, x):
    pm.Potential("penalty", -(x.sum() ** 2))
    return effect


BEYOND = {
    "not those of a kernel": lambda pm, effect, tau, b, x: effect + b * pm.math.invlogit(x),
    "linear in each study's own": lambda pm, effect, tau, b, x: effect + b * (x - x.mean()),
    "neither normal": lambda pm, effect, tau, b, x: pm.Laplace("own", effect, tau, dims="study"),
    "lacks the dimension": lambda pm, effect, tau, b, x: pm.Normal("own", effect, tau, shape=9)[:6],
    "also enter 'penalty'": with_potential,
    "both a normal and a Student-t": lambda pm, effect, tau, b, x: pm.StudentT(
        "own", nu=4, mu=effect + b * x, sigma=tau, dims="study"
    ),
}


@pytest.mark.parametrize("reason", BEYOND)
def test_a_score_that_cannot_be_had_is_missing_with_the_reason(pm, reason):
    model = own_model(pm, lambda *parts: BEYOND[reason](pm, *parts))
    fit = hm.models.from_pymc(model, invented(model, mean=-3), STUDIES)
    row = compare([fit]).iloc[0]
    assert np.isnan(row["elpd_loo"])
    assert sum(reason in note for note in row["notes"]) == 1
    assert "log_likelihood" not in groups_of(fit.idata)
    with pytest.raises(hm.InputError, match=reason):
        loo(fit)


def test_refusals(pm):
    model = own_model(pm, lambda effect, *_: effect)
    idata = invented(model)
    posterior = groups_of(idata)["posterior"]
    other = hm.Studies.from_counts([1] * 6, [9] * 6, [2] * 6, [9] * 6)
    built = hm.models.glmm(STUDIES, kernel="profile", **TINY)
    for arguments, words in [
        ((idata, model, STUDIES), "model first"),
        ((model, None, STUDIES), "no posterior"),
        ((pm.Model(), idata, STUDIES), "no dimension 'study'"),
        ((model, inference_data({"posterior": posterior.drop_vars("slope")}), STUDIES), "'slope'"),
        ((model, inference_data({"posterior": posterior.drop_vars("tau2")}), STUDIES), "'tau2'"),
        ((model, idata, STUDIES.subset([0, 1])), "length 6"),
        ((model, idata, other), "other numbers"),
        ((built.model, built.idata, other), "other studies"),
    ]:
        with pytest.raises(hm.InputError, match=words):
            hm.models.from_pymc(*arguments)
