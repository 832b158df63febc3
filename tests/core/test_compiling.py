"""The decorators give the same code by either compiler, and hot loops get vector instructions."""

import math
import platform
import re

import numba
import numpy as np
import pytest

from hetmix.core import compiling, pipelines
from hetmix.core.compiling import helper, in_place, inlined, unchecked, vectorised


@pytest.fixture(params=["known", "unknown"])
def norm(request, monkeypatch):
    """A new entry with a helper of each kind, as a known or an unknown release compiles it."""
    known = [numba.version_info.short] if request.param == "known" else []
    if known and known[0] not in pipelines.KNOWN_RELEASES:
        pytest.skip("This release of numba gets its own compiler.")
    monkeypatch.setattr(pipelines, "KNOWN_RELEASES", known)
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


def test_numba_is_left_as_it_was_after_a_failure_too(norm):
    usual = numba.core.types.BaseFunction.get_call_type
    norm(np.ones(3))
    with pytest.raises(numba.TypingError):
        norm(3.0)
    assert numba.core.types.BaseFunction.get_call_type is usual


def test_remembered_operations_keep_their_own_types(norm):
    """The same operators, on types whose arithmetic differs."""
    both = in_place(lambda a, b: (a * b + a, a // b, a / b))
    for a, b in [(7, 2), (7.5, 2), (2**40 + 1, 2**20 + 1), (np.float32(0.5), np.float32(3))]:
        assert both(a, b) == (a * b + a, a // b, a / b)
    assert norm(np.array([3, 4])) == norm(np.array([3.0, 4.0])) == 5


def test_an_unchecked_loop_is_the_same_loop(norm):
    assert unchecked(norm, np.ones(1))(np.array([5.0, 12.0])) == 13
    assert unchecked(math.hypot, 1.0, 1.0) is math.hypot
