"""How far `analyse` follows the mixtures of 1, 2, … components."""

import math
from collections.abc import Iterable

from hetmix.core.fit import Fit
from hetmix.mle.mixtures.solver import Solver
from hetmix.mle.mixtures.unrestricted import rough_shortfall

# A path shows this many sizes, and up to LONGEST while a criterion could choose a further one.
SHORTEST = 8
LONGEST = 20
# A single climb is taken to fall at most this many times as far short of the NPMLE as the best fit
# of its size, and this much besides.
ROUGH_FACTOR = 3.0
ROUGH_MARGIN = 10.0


def path_sizes(solver: Solver, rivals: Iterable[Fit]) -> list[int | None]:
    """List the sizes to fit, with None for the NPMLE. The `rivals` share the mixtures' basis."""
    if not solver.has_npmle:
        return [size for size in range(1, SHORTEST + 1) if len(solver.maximum(size).theta) == size]
    scored = [
        (fit.loglik - solver.constant, fit.n_params)
        for fit in rivals
        if fit.n_params and math.isfinite(fit.loglik)
    ]
    prices = (1.0, math.log(solver.model.data.studies.k) / 2)  # of a parameter, by AIC and BIC
    count = solver.model.n_params
    shortfall = 0.0

    def worthwhile(size: int) -> bool:
        nonlocal shortfall
        if size <= SHORTEST or size > LONGEST:
            return size <= SHORTEST
        npmle = solver.maximum(None)
        if size == SHORTEST + 1 and len(npmle.theta) > LONGEST:
            rough = rough_shortfall(solver.problem, npmle, LONGEST)
            shortfall = max((rough - ROUGH_MARGIN) / ROUGH_FACTOR, 0.0)
        entrants = [*scored, (npmle.value, count(len(npmle.theta)))]
        entrants += [(solver.maximum(smaller).value, count(smaller)) for smaller in range(1, size)]
        return any(
            npmle.value - shortfall - price * count(size)
            > max(value - price * number for value, number in entrants)
            for price in prices
        )

    return solver.path(worthwhile)
