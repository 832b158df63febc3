"""Writing a result to a file that the user named, without ever losing what was there."""

import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from hetmix._text.errors import InputError

FilePath = str | os.PathLike[str]

HTML = (".html", ".htm")
JSON = (".json", ".txt")
# A process that is killed as it writes leaves a file of this name behind.
DRAFT_NAME = re.compile(r"\.hetmix-[0-9a-f]{32}\.partial")
# Endings that promise some format. Any other says nothing, and suits every output.
_FORMATS = (
    "csv tsv tab txt dat xls xlsx xlsm xlsb ods dta sav sas7bdat rds rda rdata parquet feather "
    "rm5 xml zip gz json toml html htm md markdown tex doc docx odt rtf pptx pdf eps svg png jpg "
    "jpeg tif tiff py r ipynb"
)


def check_ending(path: FilePath, endings: Sequence[str]) -> None:
    """Refuse a name that promises another format than the one that would be written."""
    ending = Path(path).suffix.lower()
    if ending not in endings and ending[1:] in _FORMATS.split():
        raise InputError(f"'{path}' would not hold a {ending} file; end the name in {endings[0]}.")


def check_writable(path: FilePath) -> None:
    """Refuse a path before the work starts, so that the work does not end in an error."""
    if not _can_write(Path(os.path.expanduser(path))):
        raise InputError(
            f"Cannot write '{path}'; name a file in a folder that exists and can be written to."
        )


def _can_write(target: Path) -> bool:
    try:
        if target.is_dir() or (target.exists() and not os.access(target, os.W_OK)):
            return False
        folder = target.resolve().parent
        return _is_device(target) or (folder.is_dir() and os.access(folder, os.W_OK))
    except (OSError, RuntimeError, ValueError):
        return False


def _is_device(target: Path) -> bool:
    """Tell a terminal or a pipe from a file. It has no content to lose, and is not replaced."""
    return target.exists() and not target.is_file()


def check_outputs(outputs: Iterable[FilePath], source: FilePath | None = None) -> None:
    """Refuse outputs that cannot be written, or that are the input or each other by any name.

    The `source` "-" is standard input.
    """
    taken = {_stream_identity(sys.stdout): "what is printed, which is redirected there"}
    if source is not None:
        taken[_stream_identity(sys.stdin) if source == "-" else _identity(source)] = "the input"
    for path in outputs:
        check_writable(path)
        identity = _identity(path)
        if identity in taken:
            raise InputError(
                f"Writing '{path}' would overwrite {taken[identity]}; name another file."
            )
        taken[identity] = f"another output, '{path}'"


def _identity(path: FilePath) -> object:
    """Return a key that is equal for all names of one file, hard links included."""
    try:
        status = os.stat(os.path.expanduser(path))
    except OSError:
        return os.path.normcase(os.path.realpath(os.path.expanduser(path)))
    return status.st_dev, status.st_ino


def _stream_identity(stream: IO[Any]) -> object:
    try:
        status = os.fstat(stream.fileno())
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def write_text(path: FilePath, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "replace"))


def write_bytes(path: FilePath, content: bytes) -> None:
    """Write a file so that, whatever goes wrong, it holds all of the old or the new content."""
    check_writable(path)
    target = Path(os.path.expanduser(path))
    try:
        if _is_device(target):
            target.write_bytes(content)
        else:
            replace_atomically(target.resolve(), content)
    except OSError as error:
        raise InputError(f"Cannot write '{path}' ({error.strerror}); name another file.") from None


def replace_atomically(target: Path, content: bytes) -> None:
    """Write a draft beside the target, and rename it once all of it is on the disk."""
    draft = target.with_name(f".hetmix-{secrets.token_hex(16)}.partial")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        # There may be no old file, or a file system without permissions.
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
