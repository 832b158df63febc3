"""Every name of nutpie that the fast route uses and its manual does not promise.

Each is looked up only when it is needed. One that has gone, or takes other arguments, raises
`MissingHook`, and the plain route samples the model instead.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats


class MissingHook(Exception):
    """This names what the installed version of nutpie lacks."""


@contextmanager
def _needing(name: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, TypeError, KeyError) as error:
        raise MissingHook(name) from error


def start_chain(
    density: Callable[[Floats], tuple[float, Floats]],
    record: Callable[[Floats], dict[str, Floats]],
    first_point: Callable[[int], Floats],
    size: int,
    **settings: Any,
) -> Any:
    """Start one NUTS chain in the background. `record` must name each draw "point"."""
    with _needing("nutpie's from_pyfunc"):
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        model = from_pyfunc(
            size,
            lambda: density,
            lambda *_: record,
            [np.dtype("float64")],
            [(size,)],
            ["point"],
            make_initial_point_fn=first_point,
        )
        return nutpie.sample(
            model,
            chains=1,
            cores=1,
            progress_bar=False,
            blocking=False,
            return_raw_trace=True,
            **settings,
        )


def last_draws(trace: Any, stats: list[str], count: int) -> dict[str, np.ndarray]:
    """Return a finished chain's "point" and these statistics, each of shape (count, size)."""
    import pyarrow

    def column(table: Any, name: str) -> np.ndarray:
        cells = pyarrow.array(table.column(name))[-count:]
        values = cells.flatten() if hasattr(cells, "flatten") else cells
        return values.to_numpy(zero_copy_only=False).reshape(count, -1)

    with _needing("nutpie's get_arrow_trace"):
        (points,), (others,) = trace.get_arrow_trace()
        return {"point": column(points, "point")} | {name: column(others, name) for name in stats}
