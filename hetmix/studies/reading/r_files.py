"""The tables of R's .rds files and workspaces."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from hetmix._text.errors import InputError
from hetmix.studies.reading.grid import Grid, from_frame

WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
SINGLE = (b"X\n\0\0", b"A\n2\n", b"A\n3\n")

_ADVICE = "in R, save the table alone with saveRDS(as.data.frame(x), file)"


def r_tables(data: bytes, name: str, sheet: str | None) -> list[Grid]:
    """Data frames and matrices.

    Those within a model count only if there are no others, or `sheet` names one.
    """
    import rdata

    plain: list[Grid] = []
    in_models: list[Grid] = []
    for title, item in _objects(data, name):
        # Functions and the like cannot all be converted, and hold no table.
        value = None
        with suppress(Exception):
            value = rdata.conversion.convert(item, default_encoding="utf-8")
        is_model = isinstance(value, Mapping) and "class" in dict(_tagged(item.attributes))
        (in_models if is_model else plain).extend(_tables(value, title))
    grids = plain + [grid for grid in in_models if not plain or grid.name == sheet]
    if not grids:
        raise InputError(f"The R file holds no data frame that can be read; {_ADVICE}.")
    return grids


def _objects(data: bytes, name: str) -> list[tuple[str, Any]]:
    import rdata

    workspace = data.startswith(WORKSPACE)
    try:
        parsed = rdata.parser.parse_data(data, extension=".rda" if workspace else ".rds").object
    except Exception as error:
        raise InputError(
            "The R file holds an object that only R can open, such as a fitted model, or is cut "
            f"short; {_ADVICE}."
        ) from error
    if not workspace:
        return [(name, parsed)]
    return [(f"{name}${key}" if name else key, item) for key, item in _tagged(parsed)]


def _tagged(pairs: Any) -> Iterator[tuple[str, Any]]:
    """The names and unconverted values of one of R's linked lists."""
    import rdata

    while pairs is not None and pairs.info.type == rdata.parser.RObjectType.LIST:
        item, rest = pairs.value
        yield str(rdata.conversion.convert(pairs.tag, default_encoding="utf-8")), item
        pairs = rest


def _tables(value: Any, name: str) -> Iterator[Grid]:
    """Data frames and matrices with column names, alone or in named lists."""
    if hasattr(value, "to_pandas") and value.ndim == 2:
        value = value.to_pandas().rename_axis(index=None, columns=None)
    if isinstance(value, pd.DataFrame):
        yield from_frame(value, name)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _tables(item, f"{name}${key}" if name else str(key))
