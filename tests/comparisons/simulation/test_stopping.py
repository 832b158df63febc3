"""Fits that overrun or crash, clusters that vanish, and Ctrl-C."""

import logging
import math
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from logging.handlers import BufferingHandler

import pandas as pd
import psutil
import pytest

from hetmix import InputError
from hetmix._runtime.parallel import cluster, pool, run_tasks
from hetmix.comparisons.simulation import runner, simulate

DESIGN = {
    "replications": 4,
    "data": {"k": 3, "outcome": "normal", "variance": 0.1, "effect": 0.2},
}
# Far more than the trivial fits here take, even on a loaded machine.
LIMIT = 1

assert_same = partial(pd.testing.assert_frame_equal, check_exact=True)


def estimators(trouble, switch):
    """While the file exists, the first of them meets the trouble in replication 1."""
    first = {"first": lambda studies: studies.estimate[0]}
    unlucky = simulate(DESIGN, estimators=first, workers=1).table["effect"][1]

    def troubled(studies):
        if studies.estimate[0] == unlucky and switch.exists():
            trouble()
        return studies.estimate.mean()

    return {"troubled": troubled, **first}


@pytest.fixture
def switch(tmp_path):
    (tmp_path / "switch").touch()
    return tmp_path / "switch"


def assert_one_failure(result, plain, words):
    assert result.table["failed"].tolist() == [False, False, True, *[False] * 5]
    assert words in result.table["error"][2]
    assert result.summary()["failed"].tolist() == [1, 0]
    assert_same(result.table.drop(index=2), plain.drop(index=2))


def test_a_fit_stuck_in_compiled_code_fails_alone_and_a_longer_limit_tries_again(tmp_path, switch):
    # This loop is in C, and holds the GIL.
    own = estimators(lambda: sum(range(10**15)), switch)
    run = partial(simulate, DESIGN, estimators=own, workers=1, chunk_size=4)
    result = run(time_limit=LIMIT, checkpoint=tmp_path / "saved")
    switch.unlink()
    plain = run().table
    assert_one_failure(result, plain, "time limit of 1 s")
    assert any("passed the time limit" in note for note in result.notes)
    assert_same(run(time_limit=LIMIT, checkpoint=tmp_path / "saved").table, result.table)
    assert_same(run(time_limit=60, checkpoint=tmp_path / "saved").table, plain)


def test_a_limit_that_is_not_reached_changes_nothing():
    models = [{"fit": "mixture", "kernel": "normal", "components": [1, 2]}]
    run = partial(simulate, DESIGN | {"models": models}, workers=1)
    assert_same(run(time_limit=600).table, run().table)


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "1", True])
def test_a_senseless_limit_is_refused(limit):
    with pytest.raises(InputError, match="time_limit"):
        simulate("holling-1", time_limit=limit)


def test_a_fit_that_kills_every_worker_fails_alone_and_is_tried_again_safely(
    tmp_path, switch, monkeypatch
):
    monkeypatch.setattr(pool, "ATTEMPTS", 1)
    run = partial(simulate, DESIGN, estimators=estimators(partial(os._exit, 9), switch))
    result = run(workers=2, chunk_size=2, checkpoint=tmp_path / "saved")
    switch.unlink()
    plain = run(workers=1).table
    assert_one_failure(result, plain, "killed its process (exit code 9)")
    assert any("replication 1 of '1'" in note for note in result.notes)

    def here_if_asked_to_set_apart(*given, time_limit, **options):
        assert time_limit == math.inf
        return run_tasks(*given, **options)

    monkeypatch.setattr(runner, "run_tasks", here_if_asked_to_set_apart)
    assert_same(run(workers=1, checkpoint=tmp_path / "saved").table, plain)


@pytest.fixture
def local():
    """A scheduler on loopback, without workers."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as started:
        yield started


def once_it_waits_for_a_worker(monkeypatch, act):
    has_timed_out = cluster._Wait.has_timed_out

    def acting(wait):
        if wait._subject == "a Dask worker":
            act()
        return has_timed_out(wait)

    monkeypatch.setattr(cluster._Wait, "has_timed_out", acting)


def test_on_dask_a_late_worker_is_awaited_and_survives_a_stuck_fit(
    local, switch, monkeypatch, capsys
):
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0.0)
    once_it_waits_for_a_worker(monkeypatch, lambda: local.scale(1))
    run = partial(simulate, DESIGN, estimators=estimators(lambda: sum(range(10**15)), switch))
    result = run(client=local.scheduler_address, time_limit=LIMIT)
    assert "Waiting up to 60 s for a Dask worker." in capsys.readouterr().err
    switch.unlink()
    assert_one_failure(result, run(workers=1).table, "time limit")


def test_a_cluster_without_workers_ends_in_one_line_on_how_to_resume(local, tmp_path):
    import dask

    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "300ms"}),
        pytest.raises(InputError, match=r"^[^\n]*no worker for 0.3 s.*resume.*saved'.$"),
    ):
        simulate(
            DESIGN,
            estimators={"one": lambda _: 1},
            client=local.scheduler_address,
            checkpoint=tmp_path / "saved",
        )


def test_a_killed_scheduler_ends_in_one_line_without_dasks_tracebacks(monkeypatch):
    pytest.importorskip("distributed")
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--no-dashboard"]
    command += ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    logged = BufferingHandler(1000)
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [logged])
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            address = next(line for line in scheduler.stderr if "Scheduler at:" in line).split()[-1]
            once_it_waits_for_a_worker(monkeypatch, scheduler.kill)
            with pytest.raises(InputError, match=r"scheduler has stopped.*with a checkpoint"):
                simulate(DESIGN, estimators={"one": lambda _: 1}, client=address)
        finally:
            scheduler.kill()
    assert not [record for record in logged.buffer if record.exc_info]


def test_a_silent_scheduler_is_given_up_and_the_work_withdrawn(local, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(cluster, "GRACE_SECONDS", 0.3)
    thawed = threading.Event()
    with Client(local, set_as_default=False) as client:
        monkeypatch.setattr(client, "nthreads", thawed.wait)
        with pytest.raises(InputError, match="has not answered"):
            list(run_tasks(abs, [1], client=client))
        thawed.set()
        deadline = time.monotonic() + 60
        while local.scheduler.tasks:
            assert time.monotonic() < deadline
            time.sleep(0.02)


LONG = """
replications = 1_000_000
data = {k = 3, outcome = "normal", variance = 0.1, effect = 0.2}
models = [{fit = "inverse_variance", method = "DL"}]
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be aimed at one process group.")
def test_ctrl_c_ends_the_command_and_its_workers_with_one_line(tmp_path):
    (tmp_path / "long.toml").write_text(LONG)
    command = [sys.executable, "-m", "hetmix", "simulate", "long.toml", "--checkpoint", "saved"]
    # A shell starts background jobs with Ctrl-C ignored, which the command would inherit.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = psutil.Popen(
        [*command, "--workers", "2"], cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True
    )
    signal.signal(signal.SIGINT, usual)
    try:
        while not list(tmp_path.glob("saved/chunk-*")):
            assert run.poll() is None
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGINT)
        # The workers hold this pipe too.
        said = run.communicate(timeout=120)[1].decode()
    finally:
        if run.poll() is None:
            run.kill()
    assert run.returncode == 130
    assert [line for line in said.splitlines() if not line.startswith("First run")] == [
        "Interrupted. Finished work is kept; to resume, run again with the checkpoint 'saved'."
    ]
    assert not list(tmp_path.glob("saved/*.partial"))
