"""The plain route agrees with the fast one, takes over when it must, and both can be stopped."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from pytensor_settings import uncompiled
from scipy import stats

import hetmix as hm
from hetmix._runtime.progress import Progress
from hetmix._runtime.threads import in_threads, meanwhile, pieces
from hetmix.comparisons import compare, loo
from hetmix.models.drawn_fit import held_out
from hetmix.models.versions import bulk_ess, load_pymc

pytestmark = pytest.mark.pymc

LIDOCAINE = hm.datasets.load("lidocaine")
TINY = {"draws": 10, "tune": 20, "chains": 1}


def assert_same_mean(first, second):
    """Within four Monte Carlo standard errors."""
    first, second = (np.asarray(draws, float) for draws in (first, second))
    error = np.sqrt(sum(draws.var() / bulk_ess(draws) for draws in (first, second)))
    assert first.mean() == pytest.approx(second.mean(), abs=4 * error)


def test_one_glmm_has_one_posterior_and_one_score_by_every_route():
    pm = load_pymc()
    options = {"kernel": "log_binomial", "target_accept": 0.95}
    fast = hm.models.glmm(LIDOCAINE, **options)
    # The default prior, written as PyMC would.
    priors = {"tau": pm.Truncated.dist(pm.Normal.dist(0, 0.5), lower=0)}
    plain = hm.models.glmm(LIDOCAINE, **options, priors=priors, sampler="pymc", chains=2, draws=700)
    own = hm.models.from_pymc(plain.model.copy(), plain.idata, LIDOCAINE)
    assert (fast.sampler, plain.sampler) == ("nuts", "pymc")
    for name in ("effect", "tau2"):
        assert_same_mean(fast.idata.posterior[name], plain.idata.posterior[name])
    table = compare([fast, plain, own])
    assert table["basis"].nunique() == 1
    assert table["elpd_loo"].to_numpy() == pytest.approx(table["elpd_loo"][0], abs=0.2)
    assert len(hm.models.predictive_check(plain, source="prior", replicates=20)) == 7
    for figure in ("distribution", "forest", "heterogeneity"):
        assert getattr(hm.reporting.plots, figure)([own, fast]).has_data()


def test_one_mixture_has_one_posterior_by_both_routes():
    options = {"kernel": "normal", "components": 2}
    fast = hm.models.mixture(LIDOCAINE, **options, sampler="gibbs")
    priors = {"spread": load_pymc().Normal.dist(0, 1)}
    plain = hm.models.mixture(
        LIDOCAINE,
        **options,
        priors=priors,
        sampler="pymc",
        chains=1,
        draws=600,
        tune=300,
        target_accept=0.9,
    )
    assert {each.name for each in plain.model.free_RVs} <= set(plain.idata.posterior.data_vars)
    for name in ("effect", "tau2", "occupied"):
        assert_same_mean(fast.idata.posterior[name], plain.idata.posterior[name])


def test_the_nonparametric_model_has_a_plain_route():
    pm = load_pymc()
    priors = {"weights": pm.Dirichlet.dist(np.full(3, 0.5))}
    with uncompiled():
        fit = hm.models.nonparametric(
            LIDOCAINE, kernel="normal", max_components=3, priors=priors, sampler="pymc", **TINY
        )
    assert (fit.sampler, fit.converged, fit.membership.shape) == ("pymc", False, (6, 3))
    assert fit.idata.posterior["weight"].sum("component").to_numpy() == pytest.approx(1)
    with uncompiled():
        assert -3 < held_out(fit, 2).log_density < 0


def test_a_users_model_is_sampled_again_without_a_dominant_study():
    pm = load_pymc()
    y = np.array([0.2, 0.5, 0.1, 0.4])
    v = np.array([0.2, 0.3, 0.0002, 0.25])
    studies = hm.Studies.from_effects(y, v)
    fast = hm.models.glmm(studies, kernel="normal", effect="common", chains=2)
    with fast.model as model:
        # It changes nothing, but hetmix cannot know that.
        pm.Potential("extra", 0 * model["effect"])
    score = loo(hm.models.from_pymc(model, fast.idata, studies))
    precision = 1 / 2.5**2 + (1 / v).sum() - 1 / v
    expected = stats.norm.logpdf(y, ((y / v).sum() - y / v) / precision, np.sqrt(v + 1 / precision))
    assert score.refitted == (2,)
    assert score.pointwise == pytest.approx(expected, abs=0.4)
    assert score.pointwise[[0, 1, 3]] == pytest.approx(expected[[0, 1, 3]], abs=0.01)


def test_priors_that_cannot_serve_are_refused():
    pm = load_pymc()
    for priors, sampler, words in [
        ({"tau": pm.Weibull.dist(1, 1)}, "auto", "sampler='pymc'"),
        ({"tau": pm.Normal.dist()}, "pymc", "never negative"),
        ({"effect": pm.Poisson.dist(1)}, "pymc", "discrete"),
        ({"effect": pm.Normal.dist(shape=2)}, "pymc", "one number"),
    ]:
        with pytest.raises(hm.InputError, match=words):
            hm.models.glmm(LIDOCAINE, kernel="profile", priors=priors, sampler=sampler)


def test_improper_priors_are_built_with_their_transforms():
    pm = load_pymc()
    priors = {"effect": pm.Flat.dist(), "tau": pm.HalfFlat.dist()}
    model = hm.models.build_glmm(LIDOCAINE, kernel="profile", priors=priors)
    assert [each.name for each in model.value_vars] == ["effect", "tau_log__", "effect_z"]


def test_the_plain_route_takes_over_from_a_missing_hook(monkeypatch):
    load_pymc()
    monkeypatch.delattr("nutpie.compiled_pyfunc.from_pyfunc")
    with uncompiled():
        fit = hm.models.glmm(LIDOCAINE, kernel="normal", effect="common", **TINY)
    assert fit.sampler == "pymc"
    assert any("from_pyfunc" in note and "pm.sample" in note for note in fit.notes)


@pytest.mark.parametrize("sampler", ["nuts", "gibbs", "pymc"])
def test_ctrl_c_stops_a_sampler_and_returns_nothing(monkeypatch, sampler):
    steps = []

    def advance(self, count=1):
        steps.append(count)
        if len(steps) == 2:
            signal.raise_signal(signal.SIGINT)

    options = {"kernel": "normal", "components": 1, "sampler": sampler, "chains": 2}
    monkeypatch.setattr(Progress, "advance", advance)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            hm.models.mixture(LIDOCAINE, **options, draws=1_000_000)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sum(steps) < 500_000


def test_workers_stop_when_their_caller_does():
    begun = threading.Event()
    finished = []

    def work(number):
        if number == 0:
            begun.wait(1)
            raise KeyboardInterrupt
        for _ in pieces(10**8, 1):
            begun.set()
        finished.append(number)

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, 2)
    assert finished == []


def test_work_in_another_thread_stops_with_its_own_workers():
    begun = threading.Event()
    finished = []

    def work(number):
        for _ in pieces(10**8, 1):
            begun.set()
        finished.append(number)

    with pytest.raises(KeyboardInterrupt), meanwhile(lambda: in_threads(work, 2)):
        begun.wait(5)
        raise KeyboardInterrupt
    assert begun.is_set() and finished == []
    with meanwhile(lambda: in_threads(abs, 3)) as result:
        assert result() == [0, 1, 2]


def test_an_unwritable_home_gets_another_cache(tmp_path):
    home = tmp_path / "home"
    # Not even the superuser can make a folder inside a file.
    home.touch()
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTENSOR", "XDG_", "NUMBA_CACHE"))
    }
    code = (
        "from hetmix.models.versions import load_pymc; load_pymc(); "
        "import nutpie, pytensor; print(pytensor.config.compiledir)"
    )
    settings = kept | {"HOME": str(home), "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, text=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path.resolve() / "hetmix-"))
