"""A folder of finished chunks, from which a killed run resumes. Nothing in it is a pickle."""

import io
import json
import math
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hetmix._runtime.files import DRAFT_NAME, replace_atomically
from hetmix._text.errors import InputError
from hetmix._text.words import counted
from hetmix._version import __version__
from hetmix.comparisons.simulation.chunks import Chunk, Columns
from hetmix.comparisons.simulation.design import Design
from hetmix.comparisons.simulation.identity import describe, first_difference
from hetmix.comparisons.simulation.locking import locked
from hetmix.comparisons.simulation.records import STOPPED_AT

FORMAT_VERSION = 1
MANIFEST = "checkpoint.json"
CHUNK_NAME = re.compile(r"chunk-(\d+)-(\d+)-(\d+)\.npz")


@dataclass
class Checkpoint:
    folder: Path
    locked: bool
    finished: dict[Chunk, Columns] = field(default_factory=dict)
    # Chunks with a fit that was stopped, and that this run might finish.
    to_retry: list[Chunk] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def writable(self) -> bool:
        return os.access(self.folder, os.W_OK)

    def expect_more(self) -> None:
        """Refuse a read-only folder before any work is done for it."""
        if not self.writable:
            raise InputError(
                f"The checkpoint '{self.folder}' is unfinished and cannot be written to; make it "
                "writable, or resume from a copy."
            )
        if not self.locked:
            self.notes.append(
                "The checkpoint's folder could not be locked, so a second run in it would not be "
                "refused, and would repeat the work."
            )

    def save(self, chunk: Chunk, columns: Columns) -> None:
        path = self.folder / f"chunk-{chunk.condition}-{chunk.start}-{chunk.stop}.npz"
        _write(path, _as_archive(columns))


@contextmanager
def open_checkpoint(place: str | os.PathLike[str], design: Design) -> Iterator[Checkpoint]:
    """Start a folder for this design, or read back what an earlier run of the same design finished.

    No other run can open it meanwhile.
    """
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"checkpoint={place!r} must be the path of a folder.")
    folder = Path(place).expanduser()
    # This refuses someone else's folder before a lock file is put into it.
    _names_in(folder)
    with locked(folder) as held:
        checkpoint = Checkpoint(folder, held)
        names = _names_in(folder)
        if MANIFEST in names:
            _check_manifest(checkpoint, design)
        else:
            _write_manifest(folder, design)
        _read_chunks(checkpoint, names, design)
        yield checkpoint


def _names_in(folder: Path) -> list[str]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = sorted(path.name for path in folder.iterdir())
    except OSError as error:
        raise InputError(
            f"Cannot use '{folder}' as a checkpoint ({error.strerror}); name a folder."
        ) from None
    if MANIFEST not in names and any(not name.startswith(".") for name in names):
        raise InputError(
            f"'{folder}' holds files but no {MANIFEST}; name a new or empty folder for the "
            "checkpoint."
        )
    return names


def _write_manifest(folder: Path, design: Design) -> None:
    manifest = {
        "format_version": FORMAT_VERSION,
        "hetmix_version": __version__,
        "design": describe(design),
    }
    _write(folder / MANIFEST, json.dumps(manifest, indent=1).encode())


def _check_manifest(checkpoint: Checkpoint, design: Design) -> None:
    path = checkpoint.folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        version = manifest["format_version"]
        saved, writer = (
            (manifest["design"], manifest["hetmix_version"])
            if version == FORMAT_VERSION
            else (None, None)
        )
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"'{path}' is damaged or is not a hetmix checkpoint; name another folder."
        ) from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"'{path}' has format_version {version!r} and this hetmix reads {FORMAT_VERSION}; "
            "upgrade it."
        )
    if (where := first_difference(saved, describe(design))) is not None:
        raise InputError(
            f"The checkpoint '{checkpoint.folder}' belongs to another design (it differs in "
            f"{where or 'everything'}); undo the change, or name a new folder."
        )
    if writer != __version__:
        checkpoint.notes.append(
            f"The checkpoint was begun by hetmix {writer}, whose fits may differ from these."
        )


def _read_chunks(checkpoint: Checkpoint, names: list[str], design: Design) -> None:
    damaged = 0
    for name in names:
        path = checkpoint.folder / name
        if DRAFT_NAME.fullmatch(name):
            # Without the lock, it may be another run's write in progress.
            if checkpoint.locked:
                _discard(path)
        elif match := CHUNK_NAME.fullmatch(name):
            chunk = Chunk(*map(int, match.groups()))
            columns = _read_arrays(path)
            if columns is not None and _is_whole(chunk, columns, design):
                checkpoint.finished[chunk] = columns
                if _deserves_retry(columns, design) and checkpoint.writable:
                    checkpoint.to_retry.append(chunk)
            else:
                damaged += 1
                _discard(path)
    if damaged:
        checkpoint.notes.append(
            f"Ran {counted(damaged, 'damaged chunk', 'damaged chunks')} of the checkpoint again."
        )


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _deserves_retry(columns: Columns, design: Design) -> bool:
    limit = design.time_limit or math.inf
    return STOPPED_AT in columns and bool((columns[STOPPED_AT] < limit).any())


def _is_whole(chunk: Chunk, columns: Columns, design: Design) -> bool:
    if (
        chunk.condition >= len(design.conditions)
        or not chunk.start < chunk.stop <= design.replications
    ):
        return False
    expected = np.arange(chunk.start, chunk.stop).repeat(
        len(design.models_for(design.conditions[chunk.condition]))
    )
    same_length = all(values.shape == expected.shape for values in columns.values())
    return same_length and np.array_equal(columns.get("replication", ()), expected)


def _read_arrays(path: Path) -> Columns | None:
    try:
        with zipfile.ZipFile(path) as archive:
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(name), allow_pickle=False
                )
                for name in archive.namelist()
            }
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError):
        return None
    except OSError as error:
        raise InputError(
            f"Cannot read '{path}' ({error.strerror}); make it readable, or remove it."
        ) from None


def _as_archive(columns: Columns) -> bytes:
    file = io.BytesIO()
    # np.savez takes the names as keywords, so an estimator's column called "file" would break it.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)
    return file.getvalue()


def _write(path: Path, content: bytes) -> None:
    try:
        replace_atomically(path, content)
    except OSError as error:
        raise InputError(
            f"Cannot write '{path}' ({error.strerror}); put that right and run again to resume."
        ) from None
