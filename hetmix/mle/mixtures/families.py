"""Several mixtures of the same studies, which share their searches."""

from typing import Any, NamedTuple

from hetmix.mle.mixtures.fitting import fit_from, solver_for
from hetmix.mle.mixtures.result import MixtureFit
from hetmix.mle.mixtures.solver import Solver
from hetmix.studies.table import Studies


class Member(NamedTuple):
    """This names one of several mixtures that share their studies and kernel."""

    components: int
    effect: str = "varying"
    penalty: float | None = None


def family_fits(
    studies: Studies, members: list[Member], *, kernel: str, measure: str | None = None
) -> list[MixtureFit]:
    """Fit these mixtures, with one search for all those that differ only in size."""
    first = solver_for(studies, kernel, members[0].effect, measure=measure)
    solvers = [
        first.relative(effect=effect, penalty=None if effect == "common" else penalty)
        for _, effect, penalty in members
    ]
    # A larger fit can improve a smaller one, so all are found before any is reported.
    for solver, member in zip(solvers, members, strict=True):
        solver.maximum(member.components)
    return [
        fit_from(solver, each.components) for solver, each in zip(solvers, members, strict=True)
    ]


class Refitter:
    """This refits mixtures to one table, with one search for all the sizes of a model.

    Asked in order of size, it gives what each fit would give alone.
    """

    def __init__(self, studies: Studies) -> None:
        self._studies = studies
        self._solvers: dict[tuple[Any, ...], Solver] = {}

    def __call__(self, fit: MixtureFit) -> MixtureFit:
        model = fit.specification
        key = model.kernel, model.formula, model.slopes, model.level, fit.measure
        if key not in self._solvers:
            options = model.effect, model.formula, model.slopes, model.level, model.penalty
            self._solvers[key] = solver_for(self._studies, str(model.kernel), *options, fit.measure)
        solver = self._solvers[key].relative(effect=model.effect, penalty=model.penalty)
        return fit_from(solver, model.components)
