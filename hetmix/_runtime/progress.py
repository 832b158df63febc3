"""Showing a person that work goes on, in a terminal or a notebook.

Each piece of work that may be long opens a `Progress`, and one thread draws the outermost and the
innermost of those that have been open for a while. Compiled loops release the interpreter's lock,
so it draws during them too.
"""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from contextvars import copy_context
from functools import wraps
from importlib import import_module
from typing import Any, Self, TypeVar, cast

from hetmix._runtime.command import BEGAN, as_command
from hetmix._runtime.interrupts import interruptible
from hetmix._runtime.switch import Switch

Function = TypeVar("Function", bound=Callable[..., Any])

# Work that ends sooner shows nothing, unless a bar was asked for.
PATIENCE = 1.0
COMMAND_PATIENCE = 1.7
REDRAW_SECONDS = 0.25


# Under this switch nothing is shown: the user asked for that, or the work is a part of other work.
hushed = Switch()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _in_terminal() -> bool:
    with suppress(AttributeError, ValueError):
        return bool(sys.stderr.isatty())
    return False


def is_watched() -> bool:
    """Tell whether a person would see what is shown, and has not asked for silence."""
    return not hushed and (_in_terminal() or _in_notebook())


class Progress:
    """One line on stderr or in a notebook's cell, which any thread may advance.

    `wanted` is True, or None to show it only where a person is watching. False also silences the
    work within it.
    """

    def __init__(self, wanted: bool | None, words: str = "", total: int | None = None) -> None:
        self.silences = wanted is False
        self.wanted = is_watched() if wanted is None else wanted and not hushed
        self.due = time.monotonic() + (0 if wanted else PATIENCE)
        self._lock = threading.Lock()
        self._exits = ExitStack()
        self.begin(words, total)

    def begin(self, words: str, total: int | None = None) -> None:
        """Start a stage of so many steps, if that is known."""
        self.words = words
        self.total = total
        self.done = 0
        self.began = time.monotonic()

    def advance(self, steps: int = 1) -> None:
        with self._lock:
            self.done += steps

    def __enter__(self) -> Self:
        if self.silences:
            self._exits.enter_context(hushed())
        elif self.wanted:
            _screen.add(self)
            self._exits.callback(_screen.remove, self)
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()


def waiting(progress: bool | None, words: str) -> Progress:
    """Give a line without a bar. It shows only if the work takes long, even if a bar is wanted."""
    return Progress(False if progress is False else None, words)


def watched(words: str) -> Callable[[Function], Function]:
    """Mark a call that can be long: show these words while it is, and let Ctrl-C stop it."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: Any, **options: Any) -> Any:
            with interruptible(), waiting(options.get("progress"), words):
                return function(*arguments, **options)

        return cast(Function, call)

    return decorate


def since_start(progress: bool | None, words: str) -> Progress:
    """Give the line of a command, whose user has already waited for the imports."""
    line = waiting(progress, words)
    line.due = BEGAN + COMMAND_PATIENCE
    return line


def tell(text: str) -> None:
    """Write lines that stay, above those of the work."""
    _screen.tell(text)


class _Screen:
    def __init__(self) -> None:
        self._open: list[Progress] = []
        self._lock = threading.RLock()
        self._thread: threading.Thread | None = None
        self._context = copy_context()
        self._output: _Cell | _Terminal | None = None

    def add(self, progress: Progress) -> None:
        with self._lock:
            if not self._open:
                # A notebook finds in the context which cell an output belongs to.
                self._context = copy_context()
            self._open.append(progress)
            if self._thread is None:
                # Beside busy work, the other thread would take a second to import these.
                for name in ("live", "progress_bar", "table"):
                    import_module(f"rich.{name}")
                self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
                self._thread.start()

    def remove(self, progress: Progress) -> None:
        with self._lock:
            if self._due() == [progress] and (self._output or not is_watched()):
                # Output that cannot be redrawn keeps this last state.
                self._draw()
            self._open.remove(progress)
            if not self._due():
                self._close()

    def tell(self, text: str) -> None:
        with self._lock:
            self._close()
            print(text, file=sys.stdout if _in_notebook() else sys.stderr, flush=True)

    def _due(self) -> list[Progress]:
        now = time.monotonic()
        return [each for each in self._open if each.words and each.due <= now]

    def _keep_drawing(self) -> None:
        while True:
            time.sleep(REDRAW_SECONDS)
            with self._lock:
                if not self._open:
                    self._thread = None
                    return
                self._context.run(self._draw)

    def _draw(self) -> None:
        if shown := self._due():
            self._output = self._output or (_Cell() if _in_notebook() else _Terminal())
            inner = [each for each in shown[1:] if each.words != shown[0].words]
            self._output.show(_table([shown[0], *inner[-1:]]))

    def _close(self) -> None:
        output, self._output = self._output, None
        if output:
            output.close()


class _Terminal:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._live = Live(
            console=Console(stderr=True, force_jupyter=False),
            auto_refresh=False,
            transient=_in_terminal(),
            redirect_stdout=False,
            # This replaces `sys.stderr`, which only the command may do.
            redirect_stderr=bool(as_command),
        )
        self._live.start()

    def show(self, table: Any) -> None:
        self._live.update(table, refresh=True)

    def close(self) -> None:
        self._live.stop()


class _Cell:
    """rich's own live display needs ipywidgets in a notebook; updating one output does not."""

    _handle: Any = None

    def show(self, table: Any) -> None:
        if self._handle is None:
            self._handle = sys.modules["IPython"].display.display(table, display_id=True)
        else:
            self._handle.update(table)

    def close(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)


def _table(shown: list[Progress]) -> Any:
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 1))
    for progress in shown:
        seconds = time.monotonic() - progress.began
        total, done = progress.total, progress.done
        state = _clock(seconds)
        if total and done:
            state = f"{done / total:.0%}, {_clock(seconds * max(total - done, 0) / done)} left"
        bar = ProgressBar(total, done, width=30, pulse=not total)
        table.add_row(Text(progress.words[:40]), bar, Text(state))
    return table


def _clock(seconds: float) -> str:
    minutes, whole = divmod(int(seconds), 60)
    return f"{minutes}:{whole:02}"


_screen = _Screen()
if hasattr(os, "register_at_fork"):
    # A child has neither the thread nor the work.
    os.register_at_fork(after_in_child=_screen.__init__)  # type: ignore[misc]
