"""Parallel tempering of the Gibbs sampler, which carries a chain between separate modes."""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.threads import pieces
from hetmix.models.sampling.summation import COMPONENTS
from hetmix.models.sampling.sweeps import GibbsModel, States, run_ladder

MOST_RUNGS = 32
# Rungs per unit of summed rejection rates. Two maximises the round trips (Syed et al. 2022).
RUNGS_PER_BARRIER = 2.0
# About so many densities are evaluated between two chances to stop.
CELLS = 1_000_000


class Ladder:
    """A tempered chain has a state at each power of the likelihood, from 1 to `lowest_power`."""

    def __init__(
        self,
        model: GibbsModel,
        start: Floats,
        concentration: float,
        lowest_power: float,
        rng: np.random.Generator,
    ) -> None:
        # Threads that share an array contend for its reference count.
        self._model = GibbsModel._make(array.copy() for array in model)
        self._concentration = concentration
        self._rng = rng
        rungs = min(2 + math.ceil(-1.5 * math.log(lowest_power)), MOST_RUNGS)
        self._powers = np.geomspace(1, lowest_power, rungs)
        classes = np.zeros((rungs, model.columns.shape[2]), np.int64)
        self._states = States(np.tile(start, (rungs, 1)), classes, np.arange(rungs))

    def tune(self, sweeps: int) -> None:
        """Warm up, spacing the rungs so that every gap rejects swaps equally often."""
        for share in (0.1, 0.2, 0.3):
            _, rejected = self._run(1, math.ceil(share * sweeps))
            self._respace(rejected)
        self._run(1, math.ceil(0.4 * sweeps))

    def draw(self, count: int, thin: int) -> Floats:
        return self._run(count, thin)[0]

    def _run(self, count: int, thin: int) -> tuple[Floats, Floats]:
        """Return `count` states, `thin` sweeps apart, and each gap's rate of rejected swaps."""
        record = np.empty((count, self._states.thetas.shape[1]))
        rejected = np.zeros(len(self._powers) - 1)
        cells = self._states.classes.size * int(self._model.layout[COMPONENTS])
        # An even number, since swaps alternate between even and odd gaps.
        most = 2 * max(CELLS // (2 * cells), 1)
        chain = self._states, self._model, self._powers, self._concentration
        for rows in pieces(count, most // thin):
            for part in pieces(thin, most):
                sweeps = part.stop - part.start
                rates = run_ladder(*chain, sweeps, record[rows], self._rng)
                rejected += sweeps * len(record[rows]) / (count * thin) * rates
        return record, rejected

    def _respace(self, rejected: Floats) -> None:
        barrier = np.concatenate([[0.0], np.cumsum(rejected + 1e-3)])
        rungs = min(1 + math.ceil(RUNGS_PER_BARRIER * barrier[-1]), MOST_RUNGS)
        marks = np.linspace(0, barrier[-1], rungs)
        thetas, classes, order = self._states
        nearest = order[np.rint(np.interp(marks, barrier, np.arange(len(barrier)))).astype(int)]
        self._powers = np.exp(np.interp(marks, barrier, np.log(self._powers)))
        self._states = States(thetas[nearest], classes[nearest], np.arange(rungs))
