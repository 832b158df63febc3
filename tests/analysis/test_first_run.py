"""The answer that comes before any compiling, and the work that a second process takes over."""

import os
from contextlib import nullcontext

import numpy as np
import pytest

import hetmix as hm
from hetmix._parallel.background import in_background
from hetmix._startup import as_command
from hetmix.analysis import first_run, side_by_side
from hetmix.analysis.result import record_of
from hetmix.analysis.standard_set import Settings
from hetmix.analysis.summary import EFFECT
from hetmix.comparisons.cross_validation import loo
from hetmix.core.compiler_runs import MustCompile
from hetmix.core.fit import log_predictive, refit_to


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("caesarean", "RR"),
        ("lidocaine", "OR"),
        ("bibliotherapy", "RR"),
        ("hrt", None),
        ("sids", None),
    ],
)
def test_the_early_answer_is_the_final_one(name, measure):
    studies = hm.datasets.load(name)
    analysis = hm.analyse(studies, measure=measure)
    early = first_run._first_answer(studies, Settings(**analysis.settings))
    final = record_of(analysis)["answers"][EFFECT]
    # That model must be compiled.
    assert early == [sentence for sentence in final if "gamma-Poisson" not in sentence]


def test_it_goes_to_stderr_and_only_where_it_is_wanted(monkeypatch, capsys):
    calls = []

    def not_yet_compiled():
        calls.append(None)
        if len(calls) % 2:
            raise MustCompile

    monkeypatch.setattr(first_run, "compile_climbing", not_yet_compiled)
    monkeypatch.setattr(first_run, "cache_root", lambda: None)
    studies = hm.datasets.load("lidocaine")
    hm.analyse(studies)
    assert capsys.readouterr() == ("", "")
    with as_command():
        analysis = hm.analyse(studies)
    out, err = capsys.readouterr()
    assert out == ""
    assert record_of(analysis)["answers"][EFFECT][0] in " ".join(err.split())


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("setting", [nullcontext, as_command])
def test_a_task_in_the_background_gives_its_result_or_else_none(monkeypatch, setting):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    with setting():
        with in_background(lambda n: (n + 1, os.getpid()), 1) as result:
            value, process = result()
        assert value == 2 and process != os.getpid()
        with in_background(os._exit, 3) as result:
            assert result() is None
        with in_background(abs, -1, wanted=False) as result:
            assert result() is None


def test_shared_refits_score_each_fit_as_its_own_refits_do():
    studies = hm.datasets.load("bibliotherapy")
    settings = Settings("RR", None, True, 0)
    scores = side_by_side._in_the_other_process(studies, settings, False, True)
    fits = hm.analyse(studies).fits
    assert len(scores) > 10
    for name, score in scores.items():
        fit = fits[name]
        rows = np.arange(fit.k)
        alone = [
            log_predictive(
                refit_to(fit, fit.studies.subset(rows != row)), fit.studies.subset([row])
            )
            for row in rows
        ]
        np.testing.assert_allclose(score.pointwise, np.ravel(alone), atol=1e-6, err_msg=name)
        assert loo(fit).elpd == pytest.approx(score.elpd, abs=1e-6, nan_ok=True)
