"""A user's PyMC model as a function of its draws and of each study's own noise."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from hetmix._runtime.arrays import Floats
from hetmix._runtime.shared_state import muted_warnings
from hetmix._runtime.threads import pieces
from hetmix.models.versions import interpreted, observed_of

# So many draws are evaluated at once, divided by the number of studies.
CELLS = 10_000
UNEVALUATED = "hetmix cannot evaluate the density of this model's outcomes"
STANDARDISED = (pm.Normal, pm.StudentT, pm.MvNormal)

Values = Mapping[str, Floats]


class NoDensity(Exception):
    """This says why a new study's density cannot be had from the model."""


class Column(NamedTuple):
    """One observed number for each study."""

    op: Any  # of its distribution
    parameters: list[Any]  # those of that distribution, for this column; empty if it is a joint one
    observed: np.ndarray


@dataclass(frozen=True, eq=False)
class ModelGraph:
    model: pm.Model
    k: int
    shapes: Mapping[str, tuple[int, ...]]  # of the free and the observed variables

    def axis(self, variable: Any) -> int | None:
        """Find a variable's axis of studies: the one so named, or else a first of length k."""
        dims = tuple(self.model.named_vars_to_dims.get(variable.name, ()))
        if "study" in dims:
            return dims.index("study")
        return 0 if not dims and self.shapes.get(variable.name, ())[:1] == (self.k,) else None

    @property
    def latent(self) -> list[Any]:
        return [each for each in self.model.free_RVs if self.axis(each) is not None]

    @property
    def shared(self) -> list[Any]:
        return [each for each in self.model.free_RVs if self.axis(each) is None]

    @property
    def outcomes(self) -> list[Any]:
        return [each for each in self.model.observed_RVs if self.axis(each) is not None]

    def by_study(self, variable: Any, tensor: Any) -> Any:
        """Reshape a tensor that has the variable's axes to a matrix with a row for each study."""
        return pt.moveaxis(tensor, self.axis(variable), 0).reshape((self.k, -1))

    def columns(self) -> list[Column]:
        columns = []
        for variable in self.outcomes:
            node = variable.owner
            observed = observed_of(self.model, variable)
            parameters = list(node.op.dist_params(node))
            if observed.ndim == 1:
                columns.append(Column(node.op, parameters, observed))
                continue
            tables = []
            if isinstance(node.op, pm.Binomial | pm.Poisson | pm.Normal):
                blank = np.zeros(observed.shape)
                tables = [self.by_study(variable, each + blank) for each in parameters]
            matrix = np.moveaxis(observed, self.axis(variable) or 0, 0).reshape(self.k, -1)
            for n, values in enumerate(matrix.T):
                columns.append(Column(node.op, [table[:, n] for table in tables], values))
        return columns

    def log_density(self) -> Any:
        """Build the log-density of each study's outcomes, given its latent values."""
        total = pt.zeros(self.k)
        for variable in self.outcomes:
            with _evaluating():
                logp = pm.logp(variable, observed_of(self.model, variable), warn_rvs=False)
            total += self.by_study(variable, logp).sum(axis=1)
        return total

    def dependents(self) -> list[str]:
        """Name the parts of the model, besides the outcomes, that depend on latent values."""
        latent = set(self.latent)
        others = [each for each in self.model.observed_RVs if self.axis(each) is None]
        return [
            part.name
            for part in (*self.model.potentials, *self.shared, *others)
            if latent.intersection(ancestors([part]))
        ]

    def function(self, outputs: list[Any], *, noise: bool) -> Callable[[Values], list[Floats]]:
        """Compile the outputs as a function of the free variables, with the draws on axis 0.

        With `noise`, the values given for a latent variable are its standardised departures.
        """
        inputs = {}
        batched: dict[Any, Any] = {}
        for variable in self.model.free_RVs:
            shape = None, *self.shapes[variable.name]
            given = inputs[variable.name] = pt.tensor(shape=shape, dtype=variable.dtype)
            if noise and self.axis(variable) is not None:
                batched[variable] = _from_standardised(variable, given, batched)
            else:
                batched[variable] = given
        with _evaluating() as mode:
            results = vectorize_graph(outputs, batched)
            if any(map(_is_random, ancestors(results))):
                # A mixture's density asks its components for their shape, which needs no draw.
                mode = mode.clone(optimizer="fast_run").excluding("fusion", "inplace", "BlasOpt")
            compiled = pytensor.function(
                list(inputs.values()), results, mode=mode, on_unused_input="ignore"
            )

        if any(map(_is_random, ancestors(compiled.maker.fgraph.outputs))):
            raise NoDensity(UNEVALUATED)

        def evaluate(values: Values) -> list[Floats]:
            count = len(next(iter(values.values())))
            parts = []
            with _evaluating():
                for part in pieces(count, CELLS // self.k):
                    found = compiled(*(values[name][part] for name in inputs))
                    parts.append(_with_draws(found, outputs, part.stop - part.start))
            return [np.concatenate(each) for each in zip(*parts, strict=True)]

        return evaluate


def degrees_of_freedom(variable: Any) -> Any:
    """Return the degrees of freedom of a Student-t variable, or None for any other."""
    node = variable.owner
    return node.op.dist_params(node)[0] if isinstance(node.op, pm.StudentT) else None


def _from_standardised(variable: Any, noise: Any, batched: dict[Any, Any]) -> Any:
    node = variable.owner
    if not isinstance(node.op, STANDARDISED):
        raise NoDensity(
            f"{variable.name!r} is neither normal nor Student-t, so hetmix cannot integrate it out"
        )
    *_, location, scale = node.op.dist_params(node)
    one = pt.tensor(shape=noise.type.shape[1:], dtype=noise.dtype)
    if isinstance(node.op, pm.MvNormal):
        value = location + (pt.linalg.cholesky(scale) * one[..., None, :]).sum(axis=-1)
    else:
        value = location + scale * one
    with _evaluating():
        return vectorize_graph(value, batched | {one: noise})


@contextmanager
def _evaluating() -> Iterator[Any]:
    """Give a mode for evaluating a user's graph, and turn any failure into `NoDensity`."""
    try:
        with interpreted() as mode, np.errstate(all="ignore"), muted_warnings():
            yield mode
    except (ValueError, TypeError, IndexError, AssertionError, NotImplementedError) as error:
        raise NoDensity(UNEVALUATED) from error


def _is_random(variable: Any) -> bool:
    return variable.owner is not None and hasattr(variable.owner.op, "dist_params")


def _with_draws(found: Iterable[Any], outputs: list[Any], count: int) -> list[Floats]:
    """Add the axis of draws to any output that does not depend on them."""
    return [
        np.broadcast_to(values, (count, *np.shape(values)[np.ndim(values) - output.ndim :]))
        for values, output in zip(found, outputs, strict=True)
    ]
