"""The draws as ArviZ holds them."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._version import __version__
from hetmix.models.sampling.runs import Draws
from hetmix.models.sampling.sampled_model import Latent, SampledModel
from hetmix.models.versions import groups_of, inference_data
from hetmix.studies.kinds import COLUMNS

FORMAT_VERSION = 1
DITHER = 1e-10


def distinct(labels: Iterable[str]) -> list[str]:
    """Make labels unique, as a coordinate needs them, by numbering any repeat."""
    names: dict[str, None] = {}
    seen: Counter[str] = Counter()
    for label in labels:
        name = label
        while name in names:
            seen[label] += 1
            name = f"{label} ({seen[label] + 1})"
        names[name] = None
    return list(names)


def as_idata(sampled: SampledModel, draws: Draws, latent: Latent, name: str, seed: int) -> Any:
    import xarray

    data = sampled.ordered.data
    shape = draws.theta.shape[:2]
    coords = {
        "chain": np.arange(shape[0]),
        "draw": np.arange(shape[1]),
        "study": distinct(data.studies.labels),
        "term": list(data.design.terms),
        "slope": list(data.design.terms[1:]),
    }
    attrs = {
        "model": name,
        "sampler": draws.sampler,
        "seed": str(seed),
        "inference_library": "hetmix",
        "inference_library_version": __version__,
        "format_version": str(FORMAT_VERSION),
    }

    def dataset(variables: dict[str, tuple[tuple[str, ...], Any]]) -> Any:
        table = xarray.Dataset(variables, attrs=attrs)
        return table.assign_coords(
            {dim: coords.get(str(dim), np.arange(size)) for dim, size in table.sizes.items()}
        )

    def by_chain(variables: Any) -> Any:
        return dataset(
            {
                key: (("chain", "draw", *dims), np.array(values).reshape(*shape, *values.shape[1:]))
                for key, (values, dims) in variables.items()
            }
        )

    stats = {key: (values.ravel(), ()) for key, values in draws.stats.items()}
    observed: dict[str, Any] = {
        key: (("study",), np.array(getattr(data.studies, key)))
        for key in COLUMNS[data.studies.kind]
    }
    groups = {
        "posterior": by_chain(_posterior_variables(sampled, draws, latent)),
        "log_likelihood": by_chain({"studies": (_dithered(latent.log_likelihood), ("study",))}),
        "sample_stats": by_chain(stats),
        "observed_data": dataset(observed),
    }
    return inference_data(groups)


def with_log_likelihood(idata: Any, values: Floats | None) -> Any:
    """Copy a user's draws with these values, by draw and study, as their only log-likelihood.

    PyMC's own is conditional on each study's effect, and ArviZ would rank it with ours.
    """
    import xarray

    groups = groups_of(idata)
    groups.pop("log_likelihood", None)
    if values is not None:
        posterior = groups["posterior"]
        dims = "chain", "draw", "study"
        by_chain = _dithered(values).reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        coords = {dim: posterior[dim] for dim in dims if dim in posterior.coords}
        groups["log_likelihood"] = xarray.Dataset({"studies": (dims, by_chain)}, coords)
    return inference_data(groups)


def _posterior_variables(sampled: SampledModel, draws: Draws, latent: Latent) -> dict[str, Any]:
    """Collect each variable's draws, with the names of its further dimensions."""
    summaries = sampled.summaries(draws.flat)
    variables: dict[str, Any] = {
        key: (values, ()) for key, values in summaries.items() if "[" not in key
    }
    if sampled.terms:
        variables["coefficients"] = sampled.coefficients(draws.flat), ("term",)
    return {**variables, **latent.variables, "study_effect": (latent.study_effect, ("study",))}


def _dithered(log_likelihood: Floats) -> Floats:
    """Jitter the constant log-likelihood of an uninformative study, which ArviZ cannot smooth."""
    constant = np.ptp(log_likelihood, axis=0) < DITHER
    dither = DITHER * np.random.default_rng(0).uniform(-1, 1, (len(log_likelihood), 1))
    return log_likelihood + constant * dither
