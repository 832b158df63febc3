"""Long work shows itself, and Ctrl-C reaches into its compiled loops."""

import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hetmix as hm
from hetmix._runtime import progress as _progress
from hetmix._runtime.progress import Progress, hushed, watched
from hetmix.mle.mixtures.fitting import solver_for
from hetmix.mle.mixtures.newton import HEAVY_DAMPING, maximise_all
from hetmix.mle.mixtures.quantities import UNCONSTRAINED


@pytest.fixture
def screen(monkeypatch):
    """The words of each drawing in a terminal, and an event that a drawing sets."""
    drawn = []
    appeared = threading.Event()

    def table(shown):
        drawn.append([each.words for each in shown])
        appeared.set()
        return ""

    monkeypatch.setattr(_progress, "_in_terminal", lambda: True)
    monkeypatch.setattr(_progress, "_table", table)
    monkeypatch.setattr(_progress, "PATIENCE", 0.0)
    monkeypatch.setattr(_progress, "REDRAW_SECONDS", 0.005)
    return drawn, appeared


def test_work_that_reports_nothing_is_shown_under_the_work_around_it(screen):
    drawn, appeared = screen

    @watched("Inner")
    def inner():
        appeared.clear()
        return appeared.wait(60)

    with Progress(None, "Outer"):
        assert inner()
    assert ["Outer", "Inner"] in drawn


def test_quick_work_and_silenced_work_show_nothing(screen, monkeypatch):
    drawn, appeared = screen
    wait = watched("Inner")(lambda progress=None: appeared.wait(0.3))
    assert not wait(progress=False)
    with Progress(False):
        assert not wait()
    with hushed():
        assert not wait()
    monkeypatch.setattr(_progress, "PATIENCE", 600.0)
    assert not wait()
    assert not drawn


def test_silence_in_one_thread_does_not_reach_another(screen):
    _, appeared = screen
    with Progress(False), ThreadPoolExecutor(1) as thread:
        assert thread.submit(watched("Other")(appeared.wait), 60).result()


def test_an_analysis_names_its_stage(screen, monkeypatch):
    drawn, appeared = screen

    def slowly(*_):
        appeared.clear()
        appeared.wait(60)

    monkeypatch.setattr("hetmix.analysis.standard_set._regressions", slowly)
    hm.analyse(hm.datasets.load("hrt"), formula="case_control")
    assert ["Analysing", "Fitting the formula"] in drawn


def test_ctrl_c_ends_a_compiled_climb_before_its_last_start():
    rng = np.random.default_rng(0)
    studies = hm.Studies.from_effects(rng.normal(size=20_000), np.full(20_000, 0.3))
    problem = solver_for(studies, "normal").problem
    starts = np.zeros((20_000, 6, 3))
    starts[:, :, 2] = rng.normal(size=(20_000, 6))

    def once_it_has_begun():
        while not starts[0, 0, 0]:
            threading.Event().wait(0.001)
        _thread.interrupt_main()

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=once_it_has_begun, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            maximise_all(problem, UNCONSTRAINED, starts, 1e-9, 100, HEAVY_DAMPING)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not starts[-1, :, 0].any()


def test_ctrl_c_inside_a_call_back_from_llvm_is_raised_after_it():
    names = {"__name__": "llvmlite.binding.executionengine", "signal": signal}
    exec("def hook(): signal.raise_signal(signal.SIGINT); return 'whole'", names)
    ended = []

    @watched("Loading")
    def load():
        ended.append(names["hook"]())
        for _ in range(6000):
            threading.Event().wait(0.01)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            load()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert ended == ["whole"]
