"""Checkpoints, a real kill, local processes and a real Dask cluster all give the table of a plain
run.
"""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from hetmix import InputError
from hetmix._runtime.parallel import replicate
from hetmix.comparisons.simulation import runner, simulate
from hetmix.comparisons.simulation.locking import LOCK, locked

FIXTURE = Path(__file__).parent / "checkpoint-v1"
DESIGN = {
    "replications": 30,
    "seed": 3,
    "data": {
        "measure": "RR",
        "size": 12,
        "risk": 0.1,
        "effect": {"distribution": "normal", "mean": 0, "sd": 0.4},
    },
    "grid": {"k": [1, 6]},
    "models": [{"fit": "mantel_haenszel", "intervals": True}],
}

assert_same = partial(pd.testing.assert_frame_equal, check_exact=True)


@pytest.fixture(scope="module")
def plain():
    return simulate(DESIGN, workers=1).table


@pytest.fixture
def ran(monkeypatch):
    """The chunks that are computed in this process."""
    chunks, run_chunk = [], runner.run_chunk
    monkeypatch.setattr(
        runner,
        "run_chunk",
        lambda design, chunk: (chunks.append(chunk), run_chunk(design, chunk))[1],
    )
    return chunks


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_processes_give_the_same_table(plain):
    assert plain["failed"].any()
    assert_same(simulate(DESIGN, workers=2, chunk_size=7).table, plain)


STALLING = """
import json, sys, time
from hetmix.comparisons.simulation import runner
run_chunk = runner.run_chunk
runner.run_chunk = lambda design, chunk: (
    time.sleep(600 * (chunk.start >= 12)), run_chunk(design, chunk))[1]
runner.simulate(json.loads(sys.argv[1]), checkpoint=sys.argv[2], chunk_size=4, workers=1)
"""


def test_a_killed_run_resumes_with_nothing_lost_or_doubled(tmp_path, plain, ran):
    with subprocess.Popen([sys.executable, "-c", STALLING, json.dumps(DESIGN), tmp_path]) as victim:
        try:
            wait_for(lambda: len(list(tmp_path.glob("chunk-*"))) == 6 or victim.poll() is not None)
            writing = tmp_path / f".hetmix-{'0' * 32}.partial"
            writing.touch()
            with pytest.raises(InputError, match=r"Another run .* wait for it, stop it"):
                simulate(DESIGN, checkpoint=tmp_path, workers=1)
            assert writing.exists()
            assert victim.poll() is None
        finally:
            kill(victim)
    assert_same(simulate(DESIGN, checkpoint=tmp_path, chunk_size=11, workers=1).table, plain)
    assert sorted(ran) == [(0, 12, 23), (0, 23, 30), (1, 12, 23), (1, 23, 30)]
    assert not writing.exists()


def kill(started):
    """On Windows, the `python` of an environment is a launcher, and the run is its child."""
    family = psutil.Process(started.pid).children() if sys.platform == "win32" else []
    started.kill()
    started.wait()
    psutil.wait_procs(family, timeout=60)


OUTLIVING = """
import json, os, sys, time
from hetmix._runtime.parallel import process
from hetmix.comparisons import simulate
deaf = "import hetmix._runtime.parallel.worker as w; w._exit_with_parent = id"
process.START = deaf + process.START
def stall(studies):
    print(os.getpid(), flush=True)
    time.sleep(600)
simulate(json.loads(sys.argv[1]), checkpoint=sys.argv[2], estimators={"stall": stall},
         workers=1, time_limit=600)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="The launcher takes the workers with it.")
def test_a_worker_that_outlives_a_killed_run_does_not_hold_the_lock(tmp_path):
    command = [sys.executable, "-c", OUTLIVING, json.dumps(DESIGN), tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as victim:
        try:
            worker = psutil.Process(int(victim.stdout.readline()))
        finally:
            kill(victim)
    try:
        with locked(tmp_path) as held:
            assert held
        assert worker.status() != psutil.STATUS_ZOMBIE
    finally:
        worker.kill()


def test_a_read_only_folder_loads_if_it_is_finished(tmp_path, plain, ran, monkeypatch):
    """Permissions are simulated, as they do not bind an administrator."""
    simulate(DESIGN, checkpoint=tmp_path, chunk_size=30, workers=1)
    ran.clear()

    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    assert_same(simulate(DESIGN, checkpoint=tmp_path).table, plain)
    (tmp_path / "chunk-0-0-30.npz").unlink()
    with pytest.raises(InputError, match="unfinished and cannot be written to"):
        simulate(DESIGN, checkpoint=tmp_path)
    assert not ran


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_a_run_goes_ahead_and_harms_no_other(tmp_path, plain, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    fcntl = pytest.importorskip("fcntl", reason="Only POSIX has file systems without flock.")
    monkeypatch.setattr(fcntl, "flock", refuse)
    writing = tmp_path / f".hetmix-{'0' * 32}.partial"
    writing.touch()
    result = simulate(DESIGN, checkpoint=tmp_path, chunk_size=30, workers=1)
    assert_same(result.table, plain)
    assert "could not be locked" in result.notes[-1]
    assert writing.exists()


def test_a_write_that_is_cut_short_leaves_no_chunk(tmp_path, plain, monkeypatch):
    def interrupted(file, *_, **__):
        file.write(b"half")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="to resume, run"):
        patch.setattr(np.lib.format, "write_array", interrupted)
        simulate(DESIGN, checkpoint=tmp_path, chunk_size=30, workers=1)
    assert not list(tmp_path.glob("chunk-*"))
    assert_same(simulate(DESIGN, checkpoint=tmp_path, chunk_size=30, workers=1).table, plain)
    assert sorted({path.name for path in tmp_path.iterdir()} - {LOCK}) == [
        "checkpoint.json",
        "chunk-0-0-30.npz",
        "chunk-1-0-30.npz",
    ]


def test_damaged_pickled_and_overlapping_chunks_do_no_harm(tmp_path, plain):
    simulate(DESIGN, checkpoint=tmp_path / "a", chunk_size=10, workers=1)
    simulate(DESIGN, checkpoint=tmp_path / "b", chunk_size=17, workers=1)
    shutil.copy(tmp_path / "b" / "chunk-0-0-17.npz", tmp_path / "a")
    torn = tmp_path / "a" / "chunk-1-10-20.npz"
    torn.write_bytes(torn.read_bytes()[:300])
    np.savez(tmp_path / "a" / "chunk-1-0-10.npz", replication=np.arange(10).astype(object))
    result = simulate(DESIGN, checkpoint=tmp_path / "a", workers=1)
    assert_same(result.table, plain)
    assert "2 damaged chunks" in result.notes[-1]


@pytest.mark.parametrize(
    ("change", "where"),
    [
        ({"seed": 4}, "seed"),
        ({"replications": 31}, "replications"),
        ({"data": DESIGN["data"] | {"risk": 0.2}}, "conditions / k=1 / risk"),
        ({"grid": {"k": [6, 1]}}, "conditions"),
        ({"models": [{"fit": "mantel_haenszel"}]}, "models / mantel_haenszel / intervals"),
    ],
)
def test_a_changed_design_is_refused(tmp_path, change, where):
    folder = shutil.copytree(FIXTURE, tmp_path / "copy")
    with pytest.raises(InputError, match=f"differs in {where}"):
        simulate(DESIGN | change, checkpoint=folder)


def test_a_changed_estimator_is_refused_but_one_written_out_again_is_not(tmp_path):
    def run(source):
        namespace = {"np": np}
        exec(source, namespace)
        return simulate(
            DESIGN, replications=1, checkpoint=tmp_path, estimators={"mine": namespace["mine"]}
        )

    source = (
        "shift = 0.5\ndef helper(x): return np.log(x + shift)\ndef mine(s): return "
        "helper(s.events_treat.sum())"
    )
    assert_same(run(source).table, run("\n# moved down\n" + source).table)
    for old, new in (("0.5", "0.25"), ("x + shift", "x * shift"), ("sum", "max")):
        with pytest.raises(InputError, match="models / mine / fit"):
            run(source.replace(old, new))


def test_other_folders_and_later_formats_are_refused(tmp_path):
    (tmp_path / "thesis.txt").write_text("precious")
    for place in (tmp_path, tmp_path / "thesis.txt"):
        with pytest.raises(InputError, match="folder"):
            simulate(DESIGN, checkpoint=place)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]
    for text, words in (('{"format_version": 2}', "format_version 2"), ("[", "damaged")):
        (tmp_path / "checkpoint.json").write_text(text)
        with pytest.raises(InputError, match=words):
            simulate(DESIGN, checkpoint=tmp_path)


def test_a_version_1_checkpoint_opens(tmp_path, ran):
    """The fixture was written once and is never made again."""
    table = simulate(
        DESIGN, checkpoint=shutil.copytree(FIXTURE, tmp_path / "copy"), chunk_size=30, workers=1
    ).table
    assert ran == [(1, 20, 30)]
    assert table["replication"].tolist() == [*range(30)] * 2
    with np.load(FIXTURE / "chunk-1-0-20.npz") as saved:
        np.testing.assert_array_equal(table["effect_upper"][30:50], saved["effect_upper"])


@pytest.fixture
def cluster():
    """A scheduler on loopback, and two workers in processes of their own that nothing restarts."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard": False}, **options
    ) as local:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            local.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with distributed.Client(local, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
                yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_survives_the_loss_of_a_worker(cluster, tmp_path):
    client, workers = cluster
    victim, calls = workers[0].pid, tmp_path / "calls"

    def mortal(studies):
        if victim in (os.getpid(), os.getppid()):
            with calls.open("a") as file:
                file.write(".")
            if calls.stat().st_size == 8:
                psutil.Process().kill()
        time.sleep(0.005)
        return studies.events_treat.sum()

    run = partial(simulate, DESIGN, estimators={"mortal": mortal})
    # Otherwise the worker that imports sooner could take all the chunks.
    client.run(lambda: __import__("hetmix.comparisons.simulation").__name__)
    table = run(client=client.scheduler.address, chunk_size=3).table
    assert workers[0].wait(timeout=60) != 0
    assert_same(table, run(workers=1).table)
    draw = partial(replicate, lambda rng: rng.random(), 20, seed=1)
    assert draw(client=client) == draw(workers=1)
    with pytest.raises(ZeroDivisionError):
        replicate(lambda rng: 1 / 0, 5, seed=1, client=client)
