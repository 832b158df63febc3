"""One run at a time in a checkpoint's folder.

The operating system holds the lock, so it ends with its process, and workers do not inherit it.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hetmix._text.errors import InputError

LOCK = ".hetmix.lock"


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Give True with the lock held, or False if the folder is read-only or cannot be locked."""
    from filelock import FileLock, Timeout

    # A lock that consists of a file's existence would outlive a killed run.
    lock = FileLock(folder / LOCK, timeout=0, fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except Timeout:
            raise InputError(
                f"Another run is using the checkpoint '{folder}'; wait for it, stop it, or name "
                "another folder."
            ) from None
        except (OSError, NotImplementedError):
            held = False
        else:
            held = True
        yield held
