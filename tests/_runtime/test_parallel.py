import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from importlib import import_module
from multiprocessing import current_process
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from hetmix import InputError
from hetmix._runtime import progress as _progress
from hetmix._runtime.parallel import name_replications, process, replicate, run_tasks, running
from hetmix._runtime.parallel.tasks import Stopped, step


def test_each_replication_has_its_own_stream():
    expected = [
        np.random.default_rng(child).random() for child in np.random.SeedSequence(7).spawn(250)
    ]
    assert replicate(lambda rng: rng.random(), 250, seed=7, workers=1) == expected
    assert replicate(lambda rng: rng.random(), 30, seed=7, workers=1) == expected[:30]


def test_short_jobs_and_nested_jobs_stay_in_this_process():
    assert set(replicate(lambda rng: os.getpid(), 200, seed=0)) == {os.getpid()}
    nested = run_tasks(
        lambda _: replicate(lambda rng: os.getpid(), 3, seed=0, workers=2), [0], workers=1
    )
    assert list(nested) == [(0, [os.getpid()] * 3)]


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(running, "WORTH_PROCESSES_SECONDS", 0.0)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)


def test_a_long_job_moves_to_processes_and_carries_closures(eager):
    offset = 10
    results = list(run_tasks(lambda n: (time.sleep(0.11), n + offset, os.getpid())[1:], range(7)))
    assert sorted((index, value) for index, (value, _) in results) == [
        (n, n + 10) for n in range(7)
    ]
    assert results[0][1][1] == os.getpid() != results[-1][1][1]


def test_work_that_cannot_travel_is_finished_here_unless_workers_were_asked_for(eager):
    lock = threading.Lock()

    def locked(n):
        with lock:
            time.sleep(0.11)
        return n

    assert list(run_tasks(locked, range(6))) == [(n, n) for n in range(6)]
    with pytest.raises(InputError, match="workers=1"):
        run_tasks(locked, range(6), workers=2)


def test_an_error_in_a_worker_reaches_the_caller_without_waiting_for_the_rest():
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda n: time.sleep(3600 * n / n), range(4), workers=2))


UNGUARDED = """
import os, time
from hetmix._runtime.parallel import run_tasks
os.write(1, b"started\\n")
list(run_tasks(lambda _: (os.write(1, b"working\\n"), time.sleep(600)), range(4), workers=2))
"""


def test_a_script_needs_no_main_guard_and_a_kill_leaves_no_orphans(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE
    ) as script:
        try:
            lines = [script.stdout.readline() for _ in range(3)]
            children = psutil.Process(script.pid).children(recursive=True)
        finally:
            script.kill()
        assert lines == [b"started\n", b"working\n", b"working\n"]
        assert len(children) >= 2
        # Every descendant holds this pipe, so it ends only when the last of them has gone.
        assert script.communicate(timeout=60)[0] == b""


@pytest.fixture
def light_workers(monkeypatch):
    """These skip the package's own imports, which take most of the time that a start takes."""
    bare = "import sys, importlib.util as u\n"
    bare += "sys.modules['hetmix'] = u.module_from_spec(u.find_spec('hetmix'))"
    monkeypatch.setattr(process, "START", bare + process.START)


def test_importing_and_compiling_do_not_count_against_the_limit(
    tmp_path, monkeypatch, light_workers
):
    for number in range(3):
        (tmp_path / f"slow_{number}.py").write_text("import time; time.sleep(0.4)")
    monkeypatch.syspath_prepend(tmp_path)

    def slow_to_load(_):
        from numba.core.compiler_lock import global_compiler_lock

        for number in range(3):
            import_module(f"slow_{number}")
        with global_compiler_lock:
            time.sleep(1.2)
        return "loaded"

    results = run_tasks(lambda n: step(n, partial(slow_to_load, n)), [0], time_limit=1)
    assert list(results) == [(0, "loaded")]


def test_a_dead_worker_is_replaced_and_the_results_are_the_same(tmp_path, light_workers):
    def draw(rng):
        value = rng.random()
        if value == expected[5] and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            psutil.Process().kill()
        return value

    expected = replicate(lambda rng: rng.random(), 20, seed=3, workers=1)
    assert replicate(draw, 20, seed=3, workers=2) == expected
    assert (tmp_path / "died").exists()


def test_a_task_that_always_kills_its_worker_is_named_once_the_rest_are_done(light_workers):
    results = run_tasks(
        lambda numbers: numbers[0] or os._exit(7),
        [range(n, n + 10) for n in (0, 10, 20, 30)],
        workers=2,
        name_of=name_replications,
    )
    done = {}
    with pytest.raises(InputError, match=r"exit code 7.* replications 0 to 9; .*fewer workers"):
        done.update(results)
    assert done == {1: 10, 2: 20, 3: 30}


def test_fatal_tasks_get_a_stand_in_or_end_a_hopeless_run_early(monkeypatch):
    tried = []

    def all_die(packed, tasks, start, workers):
        for index in range(len(tasks)):
            tried.append(index)
            yield index, Stopped("SIGSEGV")

    monkeypatch.setattr(running, "_in_processes", all_die)
    with pytest.raises(InputError, match=r"SIGSEGV.* replication 0, replication 1"):
        replicate(abs, 100, seed=0, workers=2)
    assert len(tried) == running.MOST_FATAL_TASKS
    assert dict(run_tasks(abs, [4, 5], workers=2, if_fatal=str)) == {0: "4", 1: "5"}


def test_a_daemon_may_start_workers_and_stays_a_daemon(monkeypatch, light_workers):
    monkeypatch.setattr(current_process(), "daemon", True)
    assert dict(run_tasks(abs, [-1, -2], workers=2)) == {0: 1, 1: 2}
    assert current_process().daemon


def test_workers_that_cannot_start_are_not_started_for_ever(monkeypatch):
    monkeypatch.setattr(process, "START", "import os; os._exit(3)")
    with pytest.raises(InputError, match=r"die as they start \(exit code 3\)"):
        list(run_tasks(abs, range(100), workers=2))


@pytest.mark.parametrize("disguise", [None, SystemError])
def test_ctrl_c_ends_a_task_that_swallows_it(disguise):
    def stubborn(_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if disguise:
                raise disguise from None

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(run_tasks(stubborn, range(3), workers=1))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)


def test_the_bar_appears_during_a_long_task(monkeypatch):
    appeared = threading.Event()
    monkeypatch.setattr(_progress, "PATIENCE", 0.0)
    monkeypatch.setattr(_progress, "_in_terminal", lambda: True)
    monkeypatch.setattr(_progress._Terminal, "show", lambda *_: appeared.set())
    assert list(run_tasks(appeared.wait, [60], workers=1)) == [(0, True)]


def test_the_bar_shows_on_request_and_only_on_stderr(capsys):
    list(run_tasks(abs, range(3), workers=1))
    assert capsys.readouterr() == ("", "")
    list(run_tasks(abs, range(3), workers=1, progress=True, description="[fitting]"))
    out, err = capsys.readouterr()
    assert out == ""
    assert all(word in err for word in ("[fitting]", "100%", "left"))


def test_in_a_notebook_the_bar_is_one_output_that_needs_no_widgets(monkeypatch):
    shown = []

    def show(output, **options):
        shown.append(output if options.get("raw") else output._repr_mimebundle_([], []))
        return SimpleNamespace(update=show)

    ipython = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel=None), display=SimpleNamespace(display=show)
    )
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(_progress, "PATIENCE", 0.0)
    list(run_tasks(time.sleep, [0.0, 0.8], workers=1))
    assert any("50%" in output["text/html"] for output in shown[:-1])
    assert shown[-1] == {"text/plain": ""}


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 1.5},
        {"client": 3},
        {"client": "x", "workers": 2},
        {"progress": "yes"},
        {"seed": -1},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        replicate(lambda rng: 0, 3, **{"seed": 0, **options})
