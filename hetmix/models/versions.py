"""Loading PyMC and ArviZ, and all that differs between PyMC 5 (ArviZ 0.23) and 6 (ArviZ 1)."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.code_cache import cache_root, can_write
from hetmix._runtime.command import as_command
from hetmix._runtime.shared_state import lock_for, muted_warnings, overridden


@cache
def arviz() -> Any:
    # ArviZ 0.23 announces its successor on import.
    with muted_warnings(FutureWarning), _writable_caches():
        import arviz

    if as_command and hasattr(arviz, "Numba"):
        # ArviZ 0.23 would compile a variance in every run, which takes longer than all its sums.
        arviz.Numba.disable_numba()
    return arviz


@cache
def load_pymc() -> Any:
    """Import PyMC. Call this before importing any module that imports PyMC or PyTensor."""
    arviz()
    with _writable_caches():
        import pymc

    return pymc


@contextmanager
def _writable_caches() -> Iterator[None]:
    """Redirect the caches that ArviZ 0.23 and PyTensor make on import, if home is read-only."""
    home = Path(os.path.expanduser("~"))
    moved = {}
    with lock_for("environment"):
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        if os.name == "posix":
            if not can_write(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
                moved["XDG_CACHE_HOME"] = str(_spare_folder())
            settled = "pytensor" in sys.modules or "base_compiledir" in flags
            if not settled and not can_write(home / ".pytensor"):
                folder = _spare_folder() / "pytensor"
                moved["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
        with overridden("environment", os.environ, moved):
            yield


@cache
def _spare_folder() -> Path:
    return cache_root() or Path(tempfile.mkdtemp(prefix="hetmix-"))


@contextmanager
def using_pymc() -> Iterator[Any]:
    """Give PyMC to one thread at a time. All work on PyTensor's graphs belongs in this context.

    As it builds a graph, PyTensor switches its compiler off for the whole process and then restores
    the setting. Two threads that did so at once would leave it off.
    """
    pm = load_pymc()
    with lock_for("pytensor"):
        yield pm


@contextmanager
def interpreted() -> Iterator[Any]:
    """Give a PyTensor mode that runs on numpy, for graphs that are called too seldom to compile."""
    with using_pymc():
        from pytensor.compile import Mode

        yield Mode(linker="py", optimizer=None)


def observed_of(model: Any, variable: Any) -> np.ndarray:
    with interpreted() as mode:
        return np.asarray(model.rvs_to_values[variable].eval(mode=mode))


def _modern() -> bool:
    return not arviz().__version__.startswith("0.")


def _statistics() -> Any:
    if not _modern():
        return arviz()
    from arviz_stats.base import array_stats

    return array_stats


def r_hat(values: Floats) -> float:
    """Compute the rank-normalised split R-hat of draws with shape (chains, draws).

    One chain is compared in halves.
    """
    if len(values) == 1:
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half)
    with np.errstate(all="ignore"):
        return float(_statistics().rhat(values))


def bulk_ess(values: Floats) -> float:
    return _effective_sample_size(values, "bulk")


def mean_ess(values: Floats) -> float:
    return _effective_sample_size(values, "mean")


def _effective_sample_size(values: Floats, method: str) -> float:
    # ArviZ 0.23 saves and restores the warning filters around each autocovariance.
    with lock_for("arviz"), np.errstate(all="ignore"):
        return float(_statistics().ess(values, method=method))


def smoothed_weights(log_likelihood: Floats, efficiency: float) -> tuple[Floats, float]:
    """Return the Pareto-smoothed log weights that leave one study out, and their Pareto k."""
    with np.errstate(all="ignore"), muted_warnings():
        if _modern():
            weights, shape = _statistics().psislw(log_likelihood, r_eff=efficiency)
        else:
            weights, shape = arviz().psislw(-log_likelihood, reff=efficiency)
    return np.asarray(weights), float(shape)


def inference_data(groups: Mapping[str, Any]) -> Any:
    """Put xarray Datasets into the container that the installed ArviZ uses."""
    if not _modern():
        return arviz().InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(dict(groups))


def groups_of(idata: Any) -> dict[str, Any]:
    """Take the xarray Datasets out of ArviZ's container."""
    if hasattr(idata, "children"):
        return {name: group.to_dataset() for name, group in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


@using_pymc()
def deduplicated(model: Any) -> Any:
    """Drop the repeated outcomes that PyMC 5's `sample_posterior_predictive` adds to a model."""
    outcomes = model.observed_RVs
    for place in reversed(range(len(outcomes))):
        if outcomes[place] in outcomes[:place]:
            del outcomes[place]
    return model
