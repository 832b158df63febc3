"""A call leaves the process as it found it, whatever other threads do."""

import io
import logging
import pickle
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import matplotlib
import numpy as np
import pytest

import hetmix as hm
from hetmix._runtime.shared_state import muted_logs, muted_warnings, overridden
from hetmix.models.versions import bulk_ess, load_pymc
from hetmix.reporting.page import figure_plan
from hetmix.studies.reading import workbooks

PATIENCE = 60


@contextmanager
def held_open(context):
    """Keep another thread inside this context."""
    entered, done = threading.Event(), threading.Event()

    def stay():
        with context:
            entered.set()
            done.wait(PATIENCE)

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(stay)
        try:
            assert entered.wait(PATIENCE)
            yield
        finally:
            done.set()
        future.result()


@contextmanager
def paused_at(monkeypatch, owner, name, call):
    """Make the call in another thread, which waits at `owner.name` until this block ends."""
    usual = getattr(owner, name)
    reached, go_on = threading.Event(), threading.Event()

    def pausing(*arguments, **options):
        reached.set()
        go_on.wait(PATIENCE)
        return usual(*arguments, **options)

    monkeypatch.setattr(owner, name, pausing)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(call)
        try:
            assert reached.wait(PATIENCE)
            yield future
        finally:
            go_on.set()


def in_two_threads(call):
    with ThreadPoolExecutor(2) as pool:
        return [future.result() for future in [pool.submit(call), pool.submit(call)]]


def test_warnings_are_muted_in_one_thread_and_by_category_and_text():
    with warnings.catch_warnings(record=True, action="always") as seen:
        before = list(warnings.filters)
        with held_open(muted_warnings()), muted_warnings(UserWarning, "Glyph"):
            warnings.warn("Glyph 1", stacklevel=1)
            warnings.warn("Glyph 2", FutureWarning, stacklevel=1)
            warnings.warn("Other", stacklevel=1)
        assert warnings.filters == before
    assert [str(each.message) for each in seen] == ["Glyph 2", "Other"]


def test_a_copy_of_the_filters_mutes_nothing_later_and_can_be_pickled():
    with warnings.catch_warnings(action="error"):
        with muted_warnings():
            copy = list(warnings.filters)
        assert not pickle.loads(pickle.dumps(copy[0]))[1].match("text")
        warnings.filters[:] = copy
        with pytest.raises(UserWarning):
            warnings.warn("text", stacklevel=1)


def test_logs_are_muted_in_one_thread(caplog):
    logger = logging.getLogger("library")
    with held_open(muted_logs("library")):
        logger.warning("heard")
        with muted_logs("library"):
            logger.warning("muted")
    assert (caplog.messages, logger.filters) == (["heard"], [])


def test_settings_are_restored_unless_another_thread_changed_them():
    settings = {"ours": 0, "both": 0, "theirs": 0}
    with held_open(overridden("library", settings, {"ours": 1, "both": 1, "new": 1})):
        settings.update(both=2, theirs=2)
        assert settings == {"ours": 1, "both": 2, "theirs": 2, "new": 1}
    assert settings == {"ours": 0, "both": 2, "theirs": 2}


def test_reading_a_workbook_leaves_other_threads_their_warnings(monkeypatch):
    file = io.BytesIO()
    hm.datasets.load("lidocaine").to_frame().to_excel(file, index=False)
    file.seek(0)
    with warnings.catch_warnings(record=True, action="always") as seen:
        with paused_at(monkeypatch, workbooks, "xlsx_sheets", lambda: hm.read(file)) as reading:
            warnings.warn("heard", stacklevel=1)
            warnings.filterwarnings("ignore", "muted")
        warnings.warn("muted", stacklevel=1)
    assert reading.result().k == 6
    assert [str(each.message) for each in seen if each.filename == __file__] == ["heard"]


def test_an_unseen_level_is_refused_whatever_other_threads_do_to_the_filters(monkeypatch):
    from formulaic import ModelSpec

    studies = hm.Studies.from_effects(
        [0.1, 0.5, 0.2, 0.9], [0.1] * 4, covariates={"dose": [1, 2, 1, 2]}
    )
    fit = hm.mle.inverse_variance(studies, formula="C(dose)")
    with (
        warnings.catch_warnings(),
        paused_at(
            monkeypatch, ModelSpec, "get_model_matrix", lambda: fit.predict({"dose": 7})
        ) as predicting,
    ):
        warnings.simplefilter("ignore")
    with pytest.raises(hm.InputError, match=r"unseen level \(7"):
        predicting.result()
    with pytest.raises(hm.InputError, match=r"unseen level \(2\)"):
        hm.mle.inverse_variance(studies, formula="C(dose, levels=[1, 3])")


@pytest.fixture(scope="module")
def analysis():
    return hm.analyse(hm.Studies.from_effects([0.1], [0.2]))


def test_two_reports_equal_a_serial_one_and_leave_the_users_style(analysis):
    serial = analysis.to_html()
    with matplotlib.rc_context({"font.size": 30}):
        before = matplotlib.rcParams.copy()
        for _ in range(3):
            assert in_two_threads(analysis.to_html) == [serial, serial]
        assert dict.__eq__(before, matplotlib.rcParams)


def test_a_style_that_is_set_during_a_report_is_kept(analysis, monkeypatch):
    with matplotlib.rc_context():
        with paused_at(monkeypatch, figure_plan, "Sheet", analysis.to_html) as drawing:
            matplotlib.rcParams["lines.linewidth"] = 7
        assert drawing.result()
        assert matplotlib.rcParams["lines.linewidth"] == 7


def slowed(monkeypatch, owner, name):
    """Make a function give way to other threads, so that their calls overlap."""
    usual = getattr(owner, name)

    def slow(*arguments, **options):
        time.sleep(0.01)
        return usual(*arguments, **options)

    monkeypatch.setattr(owner, name, slow)


@pytest.mark.pymc
def test_effective_sample_sizes_in_two_threads_leave_the_filters(monkeypatch):
    draws = np.random.default_rng(0).normal(size=(2, 100))
    serial = bulk_ess(draws)
    slowed(monkeypatch, np.fft, "rfft")
    with warnings.catch_warnings():
        before = list(warnings.filters)
        assert in_two_threads(lambda: bulk_ess(draws)) == [serial, serial]
        assert warnings.filters == before


@pytest.mark.pymc
def test_from_pymc_leaves_pytensor_its_compiler(monkeypatch):
    load_pymc()
    import pytensor

    studies = hm.datasets.load("lidocaine")
    first = hm.models.glmm(studies, kernel="normal", draws=10, tune=50, chains=1)
    model = first.model.copy()
    before = pytensor.config.cxx, pytensor.config.mode

    def score():
        return hm.models.from_pymc(model, first.idata, studies).idata.log_likelihood["studies"]

    serial = score()
    assert all(serial.equals(each) for each in in_two_threads(score))
    assert (pytensor.config.cxx, pytensor.config.mode) == before
    with paused_at(monkeypatch, pytensor, "function", score):
        assert (pytensor.config.cxx, pytensor.config.mode) == before
