"""The command's standard output and error, which may lack a sign, fill up or be closed."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from hetmix._text.spelling import spelled


class OutputError(Exception):
    """Standard output cannot be written. Code on the way might handle an OSError."""


class Stream(io.TextIOBase):
    """This spells what a stream cannot encode, and ignores failures unless it is `essential`.

    It has no `buffer`, through which typer would write UTF-8 to an ASCII stream.
    """

    def __init__(self, stream: TextIO, *, essential: bool) -> None:
        self._stream = stream
        self._essential = essential
        self._failure: str | None = None

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self._stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        with self._watching():
            self._stream.write(spelled(text, self.encoding))
        return len(text)

    def flush(self) -> None:
        with self._watching():
            self._stream.flush()

    def close(self) -> None:
        """Leave the stream open, since it is only borrowed."""

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = _described(error)
            self._discard()
        # It is raised again, since typer probes a stream with writes whose errors it drops.
        if self._failure and self._essential:
            raise OutputError(self._failure)

    def _discard(self) -> None:
        """Send what is still buffered to the null device, lest it fail again when Python exits."""
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())


def _described(error: OSError) -> str:
    # Windows reports a closed pipe as an invalid argument.
    if error.errno in (errno.EPIPE, errno.EINVAL):
        return "The output is incomplete, since the program that was reading it closed the pipe."
    return (
        f"Cannot write to standard output ({error.strerror}), so it is incomplete; make room, or "
        "redirect it elsewhere."
    )
