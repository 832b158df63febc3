"""Warnings, logs and libraries' settings, which all threads of a process share.

`warnings.catch_warnings` and its kind save the whole state and put it back. Two threads that do so
at once make each other's changes permanent. The contexts here undo only what they did themselves.
"""

import logging
import os
import re
import threading
import warnings
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, cast

_locks: dict[str, AbstractContextManager[Any]] = {}
if hasattr(os, "register_at_fork"):
    # The threads that hold them do not live on in a child.
    os.register_at_fork(after_in_child=_locks.clear)


def lock_for(library: str) -> AbstractContextManager[Any]:
    """Give the re-entrant lock by which hetmix's threads take turns at a library."""
    return _locks.setdefault(library, threading.RLock())


@contextmanager
def overridden(
    library: str, settings: MutableMapping[Any, Any], values: Mapping[str, Any]
) -> Iterator[None]:
    """Hold the library's lock, and change those of its settings that differ from these values.

    Each is restored afterwards, unless another thread has given it a new value meanwhile.
    """
    with lock_for(library):
        before = {name: settings[name] for name in values if name in settings}
        changed = {}
        try:
            for name, value in values.items():
                if name not in before or before[name] != value:
                    settings[name] = value
                    changed[name] = settings[name]
            yield
        finally:
            for name in [name for name, ours in changed.items() if settings.get(name) == ours]:
                if name in before:
                    settings[name] = before[name]
                else:
                    del settings[name]


class _ThreadPattern(threading.local):
    """A warning filter's pattern, which matches nothing until a thread sets its own `match`."""

    # No Python code runs in a match, so no thread can edit the filters while one goes through them.
    pattern = "(?!)"
    match: Any = re.compile(pattern).match

    def __reduce__(self) -> tuple[Any, ...]:
        """Some libraries copy the filters to their worker processes."""
        return re.compile, (self.pattern,)


@contextmanager
def muted_warnings(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore this thread's warnings of a category, if their text begins with this pattern."""
    pattern = _ThreadPattern()
    pattern.match = re.compile(message).match
    entry = "ignore", pattern, category, None, 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match
        # Another thread's `catch_warnings` may have put a copy in place of the list.
        for each in (filters, cast(Any, warnings.filters)):
            with suppress(ValueError):
                each.remove(entry)


@contextmanager
def muted_logs(*names: str) -> Iterator[None]:
    """Drop what this thread writes to these loggers. Their children must be named too."""
    thread = threading.get_ident()

    def from_another_thread(_: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    for name in names:
        logging.getLogger(name).addFilter(from_another_thread)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(from_another_thread)
