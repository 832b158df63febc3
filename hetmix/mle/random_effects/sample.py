"""The studies as the likelihood needs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix.core.kernels import CONTROL, TREAT, Kernel, Terms, information_of
from hetmix.core.separation import Edges, edges_of


@dataclass(frozen=True, eq=False)
class Sample:
    """The second axis of the arrays is [control, treated], as in `Terms`."""

    kernel: Kernel
    terms: Terms
    design: Floats  # (k, terms), scaled
    information: Floats  # (k, 2): minus the curvature of each term at its centre
    edges: Edges

    @property
    def k(self) -> int:
        return len(self.design)

    @cached_property
    def arrays(self) -> tuple[int, bool, bool, Floats, Floats, Floats]:
        kernel, terms = self.kernel, self.terms
        code, paired, quadratic = kernel.code, kernel.paired, kernel.quadratic
        return code, paired, quadratic, terms.rows, terms.centre, self.information

    def rough_effects(self) -> tuple[Floats, Floats]:
        """Return each study's own effect and its variance, good enough for starting values."""
        information = self.information[:, self.kernel.used_arms]
        variance = (1 / np.maximum(information, 1e-300)).sum(axis=1)
        effect = self.terms.centre[:, TREAT] - self.terms.centre[:, CONTROL]
        return effect, variance if self.kernel.quadratic else np.minimum(variance, 10.0)

    def take(self, index: np.ndarray) -> "Sample":
        terms, edges = self.terms.take(index), self.edges.take(index)
        return Sample(self.kernel, terms, self.design[index], self.information[index], edges)


def sample_of(kernel: Kernel, terms: Terms, design: Floats) -> Sample:
    return Sample(kernel, terms, design, information_of(kernel, terms), edges_of(kernel, terms))
