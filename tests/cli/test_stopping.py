"""A full disk, a closed pipe and Ctrl-C end the command in one line."""

import errno
import io
import os
import subprocess
import sys

import pytest

import hetmix as hm
from hetmix import cli

# Python runs this at its start. It presses Ctrl-C once hetmix begins to load numpy.
CTRL_C = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(
    lambda event, details: event == "import" and details[0] == "numpy"
    and signal.raise_signal(signal.SIGINT)
)
"""


class FullDisk(io.RawIOBase):
    full = True

    def writable(self):
        return True

    def write(self, content):
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        return len(content)


def status(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["hetmix", *arguments])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    return stop.value.code


@pytest.mark.parametrize(
    "arguments", ["--version", "--help", "analyse --list", "simulate --list", "read -"]
)
def test_a_full_disk(capsys, monkeypatch, arguments):
    disk = FullDisk()
    monkeypatch.setattr(sys, "stdin", io.StringIO("study,xi,ni\nA,3,40\nB,4,50\n"))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BufferedWriter(disk), "utf-8"))
    code = status(monkeypatch, *arguments.split())
    disk.full = False
    (line,) = capsys.readouterr().err.splitlines()
    assert (code, "standard output (No space left" in line) == (1, True)


def test_a_closed_pipe_leaves_nothing_for_the_final_flush():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        done = subprocess.run(
            [sys.executable, "-m", "hetmix", "--version"], stdout=pipe, stderr=subprocess.PIPE
        )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, b"closed the pipe" in line) == (1, True)


@pytest.mark.parametrize(
    ("program", "code", "last"),
    [
        (["-m", "hetmix", "--version"], 130, b"Interrupted."),
        ([os.path.join("bin", "hetmix"), "--version"], 130, b"Interrupted."),
        (["mine.py", "hetmix"], 0, b"caught"),
    ],
)
def test_ctrl_c_during_the_import(tmp_path, program, code, last):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "sitecustomize.py").write_text(CTRL_C, "utf-8")
    (tmp_path / "bin" / "hetmix").write_text("from hetmix.cli import main\nmain()", "utf-8")
    mine = "try:\n    import hetmix\nexcept KeyboardInterrupt:\n    print('caught')"
    (tmp_path / "mine.py").write_text(mine, "utf-8")
    path = os.pathsep.join([str(tmp_path / "bin"), os.path.dirname(hm.__path__[0])])
    done = subprocess.run(
        [sys.executable, *program],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
    )
    assert (done.returncode, (done.stdout + done.stderr).splitlines()) == (code, [last])


@pytest.mark.parametrize("disguised", [False, True])
def test_ctrl_c_later_even_if_a_library_makes_it_an_import_error(capsys, monkeypatch, disguised):
    def interrupted(*_, **__):
        try:
            raise KeyboardInterrupt
        except KeyboardInterrupt as error:
            if disguised:
                raise ImportError("initialization failed") from error
            raise

    monkeypatch.setattr(hm, "analyse", interrupted)
    assert status(monkeypatch, "analyse", "--example", "lidocaine") == 130
    assert capsys.readouterr().err == "Interrupted.\n"
