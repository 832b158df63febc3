"""Where machine code is kept: outside the package, so that a read-only install caches too."""

import getpass
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path


@cache
def cache_root() -> Path | None:
    """Find the first cache folder that can be written. With none, every process compiles anew."""
    places: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "hetmix",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hetmix",
        lambda: Path(tempfile.gettempdir()) / f"hetmix-{getpass.getuser()}",
    ]
    for place in places:
        try:
            folder = place()
            if not can_write(folder):
                continue
            # Cached code is executed, so a folder that someone else planted must not be used.
            if not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid():
                return folder
        except (KeyError, OSError, RuntimeError):
            continue
    return None


def can_write(folder: Path) -> bool:
    """Tell whether files can be made in this folder, which is created if need be."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
