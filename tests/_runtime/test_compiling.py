"""The decorators give the same code by either compiler, and hot loops get vector instructions."""

import math
import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from hetmix._runtime import compiling, numba_overrides
from hetmix._runtime.compiling import helper, in_place, inlined, unchecked, vectorised


@pytest.fixture(params=["known", "unknown"])
def norm(request, monkeypatch):
    """A new entry with a helper of each kind, as a known or an unknown release compiles it."""
    known = [numba.version_info.short] if request.param == "known" else []
    if known and known[0] not in numba_overrides.KNOWN_RELEASES:
        pytest.skip("This release of numba gets its own compiler.")
    monkeypatch.setattr(numba_overrides, "KNOWN_RELEASES", known)
    monkeypatch.setattr(compiling, "cache_root", lambda: None)

    @inlined
    def square(value):
        return value * value

    @vectorised
    def squares(values):
        total = 0.0
        for i in range(len(values)):
            total += square(values[i])
        return total

    @helper
    def root(values):
        if len(values) == 0:
            raise ValueError("There are no values.")
        return math.sqrt(squares(values))

    return in_place(lambda values: root(values))


def test_values_and_errors_pass_through_the_helpers(norm):
    values = np.random.default_rng(0).normal(size=1001)
    assert norm(values) == pytest.approx(math.hypot(*values), rel=1e-13)
    with pytest.raises(ValueError, match="no values"):
        norm(values[:0])


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="Other vector widths.")
def test_a_vectorised_loop_stays_so_inside_a_small_caller(norm):
    norm(np.ones(3))
    assert re.search(r"fadd [a-z ]*<\d+ x double>", norm.inspect_llvm(norm.signatures[0]))


def test_a_fault_in_a_loop_is_raised(norm):
    with pytest.raises(numba.TypingError):
        norm(3.0)


def test_an_unchecked_loop_is_the_same_loop(norm):
    assert unchecked(norm, np.ones(1))(np.array([5.0, 12.0])) == 13
    assert unchecked(math.hypot, 1.0, 1.0) is math.hypot


# This needs one small loop.
SMALL_JOB = """
import numpy as np
import hetmix as hm
from hetmix.core.kernels import log_density
from hetmix.core.model_data import prepare
data = prepare(hm.Studies.from_counts([3], [10], [1], [10]), "profile")
print(log_density(data.kernel, data.terms, 0.0, np.zeros(1)).item())
"""
# Poisson(4 | 4) times Binomial(3 | 4, 1/2).
EXPECTED = math.log(math.exp(-4) * 4**4 / 24 * 4 / 16)


def small_job(cache, before=""):
    done = subprocess.run(
        [sys.executable, "-c", before + SMALL_JOB],
        env={**os.environ, "NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return float(done.stdout)


def test_stock_numba_takes_over_when_a_private_name_is_gone(tmp_path):
    removal = "import numba.core.codegen; del numba.core.codegen.JITCodeLibrary"
    assert small_job(tmp_path, removal) == pytest.approx(EXPECTED)


def test_each_override_gives_way_by_itself(monkeypatch):
    monkeypatch.setattr(compiling, "cache_root", lambda: None)
    monkeypatch.setattr(numba_overrides, "FOR_OPTIONS", "numba.core.gone:Options")
    monkeypatch.setattr(numba_overrides, "FOR_SIGNALS", ["numba.core.callconv:CPUCallConv.gone"])
    check_signals = numba_overrides.check_signals

    @in_place
    def doubled(value):
        check_signals()
        return 2 * value

    assert doubled(21) == 42
    assert "_nrt" not in doubled.targetoptions
    assert "PyErr_CheckSignals" not in doubled.inspect_llvm(doubled.signatures[0])


def test_a_damaged_cache_is_compiled_again(tmp_path):
    small_job(tmp_path)
    for ending, kept in ((".nbc", 0.5), (".nbi", 0.0)):
        (path,) = tmp_path.rglob(f"*{ending}")
        size = path.stat().st_size
        os.truncate(path, int(kept * size))
        assert small_job(tmp_path) == pytest.approx(EXPECTED)
        assert path.stat().st_size > 0.9 * size
