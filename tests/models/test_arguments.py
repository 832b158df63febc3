"""Bad arguments are refused before anything is compiled."""

import subprocess
import sys

import pytest

import hetmix as hm
from hetmix.models import Prior
from hetmix.models.pymc.export import distinct

STUDIES = hm.datasets.load("bibliotherapy")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"baseline": "free"}, "'correlated'"),
        ({"kernel": "profile", "baseline": "correlated"}, "no baseline"),
        ({"baseline": "correlated", "effect": "common"}, "effect='varying'"),
        ({"df": 2}, "above 2"),
        ({"draws": 0}, "draws=0"),
        ({"seed": -1}, "seed=-1"),
        ({"target_accept": 1.0}, "between 0 and 1"),
        ({"priors": {"spread": Prior("Normal", sigma=1)}}, "no prior 'spread'"),
        ({"priors": {"tau": 0.5}}, "must be a Prior"),
        ({"priors": {"tau": Prior("Normal", sigma=1)}}, "HalfNormal"),
        (
            {"baseline": "fixed", "priors": {"baseline": Prior("StudentT", nu=3, sigma=1)}},
            "Normal prior",
        ),
    ],
)
def test_glmm_refuses(options, words):
    with pytest.raises(hm.InputError, match=words):
        hm.models.glmm(STUDIES, **{"kernel": "binomial", **options})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"components": 0}, "whole number"),
        ({"slopes": "varying"}, "needs a formula"),
        ({"sampler": "hmc"}, "'gibbs'"),
    ],
)
def test_mixture_refuses(options, words):
    with pytest.raises(hm.InputError, match=words):
        hm.models.mixture(STUDIES, **{"kernel": "binomial", "components": 2, **options})


@pytest.mark.parametrize(
    ("family", "parameters", "words"),
    [
        ("Gauss", {"sigma": 1}, "'Normal'"),
        ("Normal", {"sd": 1}, "takes mu, sigma"),
        ("Normal", {"sigma": 0}, "above 0"),
        ("Normal", {"sigma": float("inf")}, "finite"),
        ("Uniform", {"lower": 2, "upper": 1}, "lower < upper"),
    ],
)
def test_prior_refuses(family, parameters, words):
    with pytest.raises(hm.InputError, match=words):
        Prior(family, **parameters)


@pytest.mark.parametrize("check", [hm.models.predictive_check, hm.models.prior_sensitivity])
def test_checks_need_a_bayesian_fit(check):
    with pytest.raises(hm.InputError, match="Bayesian fit"):
        check(hm.mle.mantel_haenszel(STUDIES, measure="RR"))


def test_repeated_labels_become_distinct_coordinates():
    assert distinct(["a", "a (2)", "a", "b", "a"]) == ["a", "a (2)", "a (3)", "b", "a (4)"]


def test_importing_loads_no_sampler():
    code = (
        "import sys, hetmix; hetmix.models.glmm; print({'pymc', 'arviz', 'nutpie', 'pytensor'} & "
        "set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code],
            capture_output=True,
            text=True,
            encoding="utf-8",
            check=True,
        ).stdout
        == "set()\n"
    )
