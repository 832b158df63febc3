"""A flag that holds for one block of code."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Switch:
    """This flag is true inside `with switch():`, in that thread alone."""

    def __init__(self) -> None:
        self._on = ContextVar("switch", default=False)

    def __bool__(self) -> bool:
        return self._on.get()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        # A token would not do: a generator may be closed in another context than it began in.
        before = self._on.get()
        self._on.set(True)
        try:
            yield
        finally:
            self._on.set(before)
