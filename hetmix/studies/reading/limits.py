"""Limits on what is read.

They lie far above any real meta-analysis, and are checked before the work is done.
"""

from hetmix._text.errors import InputError
from hetmix.studies.checks import MAX_STUDIES

FILE_BYTES = 100_000_000
UNPACKED_BYTES = 250_000_000
ROWS = MAX_STUDIES
COLUMNS = 16_384
CELLS = 20_000_000
XML_TAGS = 3_000_000
ARCHIVE_DEPTH = 3
ARCHIVE_MEMBERS = 10_000
HEADER_ROWS = 100


def check_file(size: int) -> None:
    if size > FILE_BYTES:
        raise InputError(
            f"The file is larger than the limit of {FILE_BYTES / 1e6:g} MB; save the table alone."
        )


def check_unpacked(size: int) -> None:
    if size > UNPACKED_BYTES:
        raise InputError(
            f"The file unpacks to more than the limit of {UNPACKED_BYTES / 1e6:g} MB; save the "
            "table alone."
        )


def check_shape(rows: int, columns: int = 1) -> None:
    if rows > ROWS + HEADER_ROWS:
        raise InputError(
            f"The table has more than the limit of {ROWS:,} rows; analyse it in parts."
        )
    if columns > COLUMNS:
        raise InputError(
            f"The table has more than the limit of {COLUMNS:,} columns; remove those that are not "
            "needed."
        )
    check_cells(rows * columns)


def check_cells(cells: int) -> None:
    if cells > CELLS:
        raise InputError(
            f"The table has more than the limit of {CELLS:,} cells; remove the columns that are "
            "not needed."
        )
