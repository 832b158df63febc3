"""Any PyMC distribution as a prior, which only the plain route can sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._text.errors import InputError
from hetmix.models.priors.prior import Prior, check_priors
from hetmix.models.versions import interpreted, load_pymc

STANDARD_DEVIATION = "a standard deviation, which is never negative", (-1e-9, -0.1, -1.0, -10.0)
# What a parameter is, and values that its prior must rule out.
IMPOSSIBLE = {
    "tau": STANDARD_DEVIATION,
    "baseline_sd": STANDARD_DEVIATION,
    "correlation": ("(ρ + 1) / 2, which lies between 0 and 1", (-1e-9, -0.5, 1 + 1e-9, 1.5)),
}


@dataclass(frozen=True, eq=False, repr=False)
class PymcPrior:
    distribution: Any  # from `pm.Something.dist(...)`

    def sized(self, size: tuple[int, ...]) -> Any:
        """Independent copies, which share nothing with the user's variable."""
        from pymc.distributions.shape_utils import change_dist_size

        return change_dist_size(self.distribution, size)

    def draws(self, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
        try:
            with interpreted() as mode:
                return load_pymc().draw(self.sized(size), random_seed=rng, mode=mode)
        except NotImplementedError:
            raise InputError(
                f"Nothing can be drawn from the prior {self}; give a proper one."
            ) from None

    def __repr__(self) -> str:
        node = self.distribution.owner
        with interpreted() as mode:
            values = [np.round(each.eval(mode=mode), 4) for each in node.op.dist_params(node)]
        return f"PyMC {node.op.name}({', '.join(map(str, values))})"


AnyPrior: TypeAlias = Prior | PymcPrior


def is_distribution(value: Any) -> bool:
    return hasattr(getattr(getattr(value, "owner", None), "op", None), "dist_params")


def check_any_priors(given: Any, used: list[str], components: int = 1) -> dict[str, AnyPrior]:
    """As `check_priors`, but a PyMC distribution may stand for a `Prior`."""
    foreign: dict[str, AnyPrior] = {}
    if isinstance(given, Mapping):
        for name, prior in given.items():
            if name in used and (isinstance(prior, PymcPrior) or is_distribution(prior)):
                foreign[name] = _checked(name, getattr(prior, "distribution", prior), components)
        given = {name: prior for name, prior in given.items() if name not in foreign}
    return {**check_priors(given, used), **foreign}


def _checked(name: str, distribution: Any, components: int) -> PymcPrior:
    pm = load_pymc()
    prior = PymcPrior(distribution)
    if distribution.name is not None:
        raise InputError(
            f"The prior for {name!r} is a variable of another model; make it with .dist(), as in "
            "pm.HalfNormal.dist(1)."
        )
    if not distribution.dtype.startswith("float"):
        raise InputError(f"The prior for {name!r} is discrete; give a continuous distribution.")
    with interpreted() as mode, np.errstate(all="ignore"):
        if name == "weights" and not _gives_shares(prior, components):
            raise InputError(
                f"The prior for 'weights' must give {components} shares of 1, as "
                f"pm.Dirichlet.dist([1] * {components}) does."
            )
        if name != "weights" and distribution.ndim:
            raise InputError(f"The prior for {name!r} must be for one number; leave out its shape.")
        meaning, outside = IMPOSSIBLE.get(name, ("", ()))
        for value in outside:
            if np.isfinite(pm.logp(distribution, value).eval(mode=mode).sum()):
                raise InputError(
                    f"{name!r} is {meaning}; choose a prior that keeps to that, or use "
                    "pm.Truncated.dist."
                )
    return prior


def _gives_shares(prior: PymcPrior, components: int) -> bool:
    shares = prior.draws((10,), np.random.default_rng(0))
    if shares.shape != (10, components):
        return False
    return bool((shares >= 0).all() and np.allclose(shares.sum(axis=-1), 1))
