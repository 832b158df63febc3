"""The decorators for compiled loops.

numba notices an edit only in the file that defines a function, not in the helpers that it calls.
Each module's cache folder is therefore named after its own source and that of every compiled helper
it imports.
"""

import hashlib
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from hetmix._switch import Switch
from hetmix.core.code_cache import cache_root
from hetmix.core.pipelines import EntryCompiler, HelperCompiler, VectorCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# An option that is not stated would be taken from whichever caller came first.
_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": False,
    "forceinline": False,
}
_REGROUPING = {"reassoc", "contract"}
_stamps: dict[str, str] = {}
# Under this switch the headline compiles nothing, and is good to about four digits.
interpreting = Switch()


def compiled(function: Function) -> Function:
    """Compile on first call, and cache. Division by zero gives inf or NaN, as in numpy."""
    return _cached(function, counts_references=True)


def in_place(function: Function) -> Function:
    """As `compiled`, for a function that neither makes an array nor returns one."""
    return _cached(function, counts_references=False)


def _cached(function: Function, *, counts_references: bool) -> Function:
    root = cache_root()
    usual = numba.config.CACHE_DIR
    stamp = _stamp(function.__globals__)
    # numba reads this setting once, as it decorates.
    numba.config.CACHE_DIR = str(root / stamp) if root else usual
    try:
        options = {"_nrt": counts_references, **_OPTIONS}
        jit = numba.njit(
            cache=root is not None, nogil=True, pipeline_class=EntryCompiler, **options
        )
        return cast(Function, jit(function))
    finally:
        numba.config.CACHE_DIR = usual


def helper(function: Function) -> Function:
    """Compile for compiled callers alone. It may neither make an array nor return one.

    Without an entry from Python and without reference counts, it compiles sooner, and a call costs
    less. Called from Python, it is interpreted.
    """
    return cast(Function, Helper(function))


def inlined(function: Function) -> Function:
    """A `helper` that becomes part of the loops that call it."""
    return cast(Function, Helper(function, forceinline=True))


def vectorised(function: Function) -> Function:
    """A `helper` whose loops use vector instructions. For that its sums may be regrouped."""
    return cast(Function, Helper(function, pipeline_class=VectorCompiler, fastmath=_REGROUPING))


def vector_step(function: Function) -> Function:
    """An `inlined` step of a `vectorised` loop, whose sums may be regrouped too."""
    return cast(Function, Helper(function, forceinline=True, fastmath=_REGROUPING))


class Helper:
    """Machine code to compiled callers, and the plain function to Python."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        _stamp(function.__globals__)
        self.py_func = function
        options = {"pipeline_class": HelperCompiler, **_OPTIONS, **options}
        self.dispatcher = numba.njit(_nrt=False, no_cpython_wrapper=True, **options)(function)

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


@typeof_impl.register(Helper)
def _type_of_helper(value: Helper, context: Any) -> Any:
    return typeof_impl(value.dispatcher, context)


def as_it_runs(loop: Function) -> Function:
    """A compiled loop, or while `interpreting` its source."""
    return getattr(loop, "py_func", loop) if interpreting else loop


def unchecked(loop: Function, *arguments: Any) -> Function:
    """A compiled loop for arguments of exactly these types and layouts. No call looks at them."""
    if not isinstance(loop, numba.core.dispatcher.Dispatcher):
        return loop
    return cast(Function, loop.compile(tuple(map(numba.typeof, arguments))))


def _stamp(namespace: dict[str, Any]) -> str:
    name = namespace["__name__"]
    if name not in _stamps:
        homes = {
            value.__name__ if isinstance(value, ModuleType) else value.__module__
            for value in namespace.values()
            if isinstance(value, ModuleType | Helper | numba.core.dispatcher.Dispatcher)
        }
        helpers = "".join(_stamps.get(home, "") for home in sorted(homes))
        _stamps[name] = hashlib.sha256(
            Path(namespace["__file__"]).read_bytes() + helpers.encode()
        ).hexdigest()[:16]
    return _stamps[name]
