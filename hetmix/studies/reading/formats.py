"""From a source to its grids or its review.

The format is told by the content, never by the file's ending.
"""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from hetmix._runtime.shared_state import muted_warnings
from hetmix._text.errors import InputError
from hetmix.studies.reading import limits, r_files, workbooks
from hetmix.studies.reading.delimited import read_text
from hetmix.studies.reading.grid import Grid, from_frame
from hetmix.studies.reading.options import Options, quoted

Content = Grid | bytes
"""A table, or the bytes of an XML document."""

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNREAD = {
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}
_TABLE_ENDINGS = (
    *(".csv", ".tsv", ".xlsx", ".xls", ".ods", ".dta", ".sav", ".zsav"),
    *(".rds", ".rda", ".rdata", ".parquet", ".rm5", ".zip"),
)
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_OPEN_SHEET = b"application/vnd.oasis.opendocument.spreadsheet"


def contents(source: Any, options: Options) -> list[Content]:
    """Every table or document that the source holds."""
    if isinstance(source, pd.DataFrame):
        return [from_frame(source)]
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    data = _read_path(source) if isinstance(source, str | os.PathLike) else _read_stream(source)
    if isinstance(data, str):
        return _Unpacker("utf-8", options.sheet).contents(data.encode("utf-8", "replace"))
    return _Unpacker(options.encoding, options.sheet).contents(data)


def _read_path(source: str | os.PathLike[str]) -> bytes | str:
    try:
        path = Path(source).expanduser()
        limits.check_file(path.stat().st_size)
        with path.open("rb") as stream:
            return _read_stream(stream)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        name = " ".join(os.fspath(source).split())[-300:]
        raise InputError(
            f"Cannot read '{name}': {reason}; give the path of a file on this computer."
        ) from None


def _read_stream(stream: Any) -> bytes | str:
    if not hasattr(stream, "read"):
        raise InputError(
            f"Cannot read a {type(stream).__name__}; give a path, an open file or a DataFrame."
        )
    pieces = []
    size = 0
    try:
        while piece := stream.read(1 << 20):
            pieces.append(piece)
            limits.check_file(size := size + len(piece))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the open file ({error}); give its path, or open it in mode 'rb'."
        ) from None
    return pieces[0][:0].join(pieces) if pieces else b""


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Turn a library's many failures on a damaged file into one error, and mute its warnings."""
    try:
        with muted_warnings():
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    # A panic in a library written in Rust is no Exception.
    except BaseException as error:
        reason = quoted(str(error) or type(error).__name__)
        raise InputError(
            f"The file is damaged, or is {what} that cannot be read ({reason}); save it again."
        ) from error


class _Unpacker:
    """Opens nested archives, and holds all of them together to the limit on unpacked size."""

    def __init__(self, encoding: str | None, sheet: str | None) -> None:
        self.encoding = encoding
        self.sheet = sheet
        self.unpacked = 0

    def contents(self, data: bytes, name: str = "", depth: int = 0) -> list[Content]:
        if depth > limits.ARCHIVE_DEPTH:
            raise InputError(
                f"Archives are nested beyond the limit of {limits.ARCHIVE_DEPTH}; unpack the file "
                "first."
            )
        for magic, what in _UNREAD.items():
            if data.startswith(magic):
                raise InputError(
                    f"The file is {what}, which hetmix does not read; save the table as CSV or "
                    "xlsx."
                )
        for magic, opener in _COMPRESSED.items():
            if data.startswith(magic):
                with _reading("a compressed file"), opener(io.BytesIO(data)) as stream:
                    return self.contents(self._unpack(stream), name, depth + 1)
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._archive(data, depth)
        if data.startswith(b"PAR1"):
            return [from_frame(_parquet(data), name)]
        if data.startswith(b"<stata_dta>") or (
            data[:1] in b"qrs" and data[1:3] in (b"\x01\x01", b"\x02\x01")
        ):
            return [_stata(data, name)]
        if data.startswith(_OLD_OFFICE):
            with _reading("an old Office file"):
                return list(workbooks.other_sheets(data))
        if data.startswith((b"$FL2", b"$FL3")):
            return [_spss(data, name)]
        if data.startswith((*r_files.WORKSPACE, *r_files.SINGLE)):
            with _reading("an R file"):
                return list(r_files.r_tables(data, name, self.sheet))
        start = data[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        if start.startswith((b"<?xml", b"<COCHRANE", b"<!DOCTYPE", b"<html")):
            return [data]
        return [read_text(data, self.encoding, name)]

    def _unpack(self, stream: Any) -> bytes:
        pieces = []
        while piece := stream.read(1 << 20):
            self.unpacked += len(piece)
            limits.check_unpacked(self.unpacked)
            pieces.append(piece)
        return b"".join(pieces)

    def _archive(self, data: bytes, depth: int) -> list[Content]:
        with _reading("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if len(members) > limits.ARCHIVE_MEMBERS:
                raise InputError(
                    f"The archive has more than the limit of {limits.ARCHIVE_MEMBERS:,} files; "
                    "unpack it."
                )
            size = sum(member.file_size for member in members)
            limits.check_unpacked(self.unpacked + size)
            if "xl/workbook.xml" in archive.namelist():
                self.unpacked += size
                with _reading("a workbook"):
                    return list(workbooks.xlsx_sheets(data, archive))
            if "mimetype" in archive.namelist() and archive.read("mimetype").startswith(
                _OPEN_SHEET
            ):
                self.unpacked += size
                with _reading("a workbook"):
                    return list(workbooks.other_sheets(data))
            found: list[Content] = []
            for path in _tables_among(archive.namelist()):
                with archive.open(path) as stream:
                    found += self.contents(self._unpack(stream), path, depth + 1)
        if not found and depth == 0:
            raise InputError(
                "The archive holds no table or review that hetmix reads; save the table as CSV "
                "or xlsx."
            )
        return found


def _tables_among(paths: list[str]) -> list[str]:
    """Of a RevMan Web package, only the data rows and the settings matter."""
    paths = [path for path in paths if not PurePosixPath(path).name.startswith((".", "~$"))]
    if any(path.lower().endswith("data-rows.csv") for path in paths):
        return [path for path in paths if path.lower().endswith(("data-rows.csv", "settings.csv"))]
    packages = [path for path in paths if path.lower().endswith(("-data.zip", "datapackage.zip"))]
    return packages or [path for path in paths if path.lower().endswith(_TABLE_ENDINGS)]


def _stata(data: bytes, name: str) -> Grid:
    with _reading("a Stata file"), pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        return replace(from_frame(reader.read(), name), captions=reader.variable_labels())


def _spss(data: bytes, name: str) -> Grid:
    """Labelled codes give way to their labels, where such a file keeps the names of arms."""
    import pyreadstat

    with _reading("an SPSS file"):
        _, about = pyreadstat.read_sav(io.BytesIO(data), metadataonly=True)
        limits.check_shape(about.number_rows or 0, about.number_columns or 1)
        rows = limits.ROWS + limits.HEADER_ROWS + 1
        frame, _ = pyreadstat.read_sav(io.BytesIO(data), apply_value_formats=True, row_limit=rows)
    return replace(from_frame(frame, name), captions=about.column_names_to_labels)


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    with _reading("a Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns)
        limits.check_unpacked(
            sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        )
        return file.read(use_threads=False).to_pandas(use_threads=False)
