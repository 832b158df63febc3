"""The decorators for compiled loops."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted, typeof_impl

from hetmix._runtime.arrays import Index
from hetmix._runtime.code_cache import cache_root
from hetmix._runtime.interrupts import interruptible, raise_if_interrupted
from hetmix._runtime.numba_overrides import check_signals, options_for
from hetmix._runtime.progress import Progress
from hetmix._runtime.shared_state import overridden

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILES = not numba.config.DISABLE_JIT
# Loops heed Ctrl-C after about this much work. That needs the interpreter's lock, which another
# thread may hold.
TERMS_BETWEEN_CHECKS = 100_000
INTEGRALS_BETWEEN_CHECKS = 256

# An option that is not stated would be taken from whichever caller came first.
_OPTIONS = {"error_model": "numpy", "fastmath": False, "forceinline": False}
_REGROUPING = {"reassoc", "contract"}
_stamps: dict[str, str] = {}


def compiled(function: Function) -> Function:
    """Compile on first call, and cache. Division by zero gives inf or NaN, as in numpy."""
    return _entry(function, counts_references=True)


def in_place(function: Function) -> Function:
    """Do as `compiled` does, for a function that neither makes an array nor returns one."""
    return _entry(function, counts_references=False)


def helper(function: Function) -> Function:
    """Compile for compiled callers alone. It may neither make an array nor return one.

    Without an entry from Python and without reference counts, it compiles sooner, and a call costs
    less. Called from Python, it is interpreted.
    """
    return cast(Function, Helper(function))


def inlined(function: Function) -> Function:
    """Make a `helper` that becomes part of the loops that call it."""
    return cast(Function, Helper(function, forceinline=True))


def vectorised(function: Function) -> Function:
    """Make a `helper` whose loops use vector instructions. For that its sums may be regrouped."""
    return cast(Function, Helper(function, "vector", fastmath=_REGROUPING))


def vector_step(function: Function) -> Function:
    """Make an `inlined` step of a `vectorised` loop, whose sums may be regrouped too."""
    return cast(Function, Helper(function, forceinline=True, fastmath=_REGROUPING))


class Helper:
    """This is machine code to compiled callers, and the plain function to Python."""

    def __init__(self, function: Callable[..., Any], role: str = "helper", **options: Any) -> None:
        update_wrapper(self, function)
        _stamp(function.__globals__)
        self.py_func = function
        options = _OPTIONS | options | options_for(role, counts_references=False)
        self.dispatcher = numba.njit(**options)(function)

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


@typeof_impl.register(Helper)
def _type_of_helper(value: Helper, context: Any) -> Any:
    return typeof_impl(value.dispatcher, context)


def _entry(function: Function, *, counts_references: bool) -> Function:
    root = cache_root()
    stamp = _stamp(function.__globals__)
    options = _OPTIONS | options_for("entry", counts_references=counts_references)
    # numba takes a function's cache folder from this setting alone, and only as it decorates.
    with overridden("numba", vars(numba.config), {"CACHE_DIR": str(root / stamp)} if root else {}):
        loop = numba.njit(cache=root is not None, nogil=True, **options)(function)
    if is_jitted(loop):
        loop.compile = partial(_load_or_compile, loop, loop.compile)
    return cast(Function, loop)


def _load_or_compile(loop: Any, usual: Callable[[Any], Any], signature: Any) -> Any:
    """Get a loop's machine code. A cache that cannot be read or written only costs time."""
    with interruptible(), Progress(None, "" if is_cached(loop) else "Compiling"):
        try:
            return usual(signature)
        except Exception:
            # A damaged file can raise any error. One in the loop itself is raised again below.
            raise_if_interrupted()
            for path in _cache_files(loop):
                with suppress(OSError):
                    path.unlink()
        with suppress(OSError):
            usual(signature)
        # numba keeps code that it could not write, and now returns it.
        return usual(signature)


def _cache_files(loop: Any) -> list[Path]:
    folder = loop.stats.cache_path
    return list(Path(folder).glob(f"*.{loop.py_func.__name__}-*.nb[ci]")) if folder else []


def is_cached(loop: Any) -> bool:
    """Tell whether a call of this `compiled` loop would probably need no compiler."""
    return not is_jitted(loop) or bool(loop.signatures or _cache_files(loop))


def unchecked(loop: Function, *arguments: Any) -> Function:
    """Give the loop for arguments of exactly these types and layouts, which no call checks."""
    if not is_jitted(loop):
        return loop
    return cast(Function, cast(Any, loop).compile(tuple(map(numba.typeof, arguments))))


def _stamp(namespace: dict[str, Any]) -> str:
    """Name a module's cache folder after its source, and that of the compiled code that it imports.

    numba itself notices an edit only in the file that defines a function.
    """
    name = namespace["__name__"]
    if name not in _stamps:
        homes = {
            value.__name__ if isinstance(value, ModuleType) else value.__module__
            for value in namespace.values()
            if isinstance(value, ModuleType | Helper) or is_jitted(value)
        }
        helpers = "".join(_stamps.get(home, "") for home in sorted(homes))
        _stamps[name] = hashlib.sha256(
            Path(namespace["__file__"]).read_bytes() + helpers.encode()
        ).hexdigest()[:16]
    return _stamps[name]


@helper
def heed_interrupt_at(step: Index, period: int) -> None:
    """Let Ctrl-C into a compiled loop, at the last step of each period."""
    if COMPILES and (step + 1) % period == 0:
        check_signals()  # type: ignore[call-arg]
