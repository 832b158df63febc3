"""The first run's notice, and the work that a second process takes over."""

import os
from functools import partial

import numpy as np
import pytest

import hetmix as hm
from hetmix._runtime.command import as_command
from hetmix._runtime.parallel.background import in_background
from hetmix.analysis import first_run, side_by_side
from hetmix.analysis.settings import Settings
from hetmix.comparisons.cross_validation import loo
from hetmix.core.fit import log_predictive, refit_to


def test_the_notice_goes_to_stderr_and_only_where_it_is_wanted(monkeypatch, capsys):
    monkeypatch.setattr(first_run.preparing, "is_compiled", lambda: False)
    monkeypatch.setattr(first_run, "cache_root", lambda: None)
    studies = hm.datasets.load("lidocaine")
    hm.analyse(studies)
    assert capsys.readouterr() == ("", "")
    with as_command():
        hm.analyse(studies)
    assert capsys.readouterr() == ("", f"{first_run.NOTICE}\n")


def test_a_task_in_the_background_gives_its_result_or_else_none(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    with in_background(lambda: (2, os.getpid())) as result:
        value, process = result()
    assert value == 2 and process != os.getpid()
    with in_background(partial(os._exit, 3)) as result:
        assert result() is None
    with in_background(os.getpid, wanted=False) as result:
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
