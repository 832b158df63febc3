"""From studies and a model's arguments to the arrays that the model is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetmix._runtime.arrays import Floats, Ints
from hetmix._text.errors import InputError, check_choice
from hetmix._text.words import listing
from hetmix.core.formulas import Design, complete_cases, design_for
from hetmix.core.kernels import KERNELS, Kernel, Terms, kernel_for
from hetmix.core.scaling import scaling
from hetmix.core.separation import Edges, edges_of, separation, separation_notes
from hetmix.core.two_stage import USUAL, Correction, as_effects, resolve_measure
from hetmix.studies.kinds import KIND_WORDS
from hetmix.studies.table import Studies, require_studies


@dataclass(frozen=True, eq=False)
class ModelData:
    """Every model of a kernel starts from these arrays, whose rows are in the user's order."""

    studies: Studies  # those that the model uses; estimates, for the normal kernel
    kernel: Kernel
    measure: str | None
    terms: Terms
    design: Design
    notes: tuple[str, ...]
    left_out: tuple[str, ...]  # those of the notes that say which studies were left out

    def canonical_order(self) -> Ints:
        """Sort the studies by their values alone, so that no fit depends on the row order."""
        rows = self.terms.rows.reshape(self.studies.k, -1)
        keys = np.concatenate([self.design.matrix, rows, self.terms.centre[:, ::-1]], axis=1).T
        if self.kernel.quadratic:
            # Estimates seldom tie, and the other keys then need no sorting.
            order = np.lexsort(keys[-2:])
            if np.diff(keys[-2:, order]).any(axis=0).all():
                return order
        return np.lexsort(keys)

    @cached_property
    def in_order(self) -> tuple[Terms, Floats]:
        """The kernel's terms and the design matrix, in canonical order."""
        order = self.canonical_order()
        return self.terms.take(order), self.design.matrix[order]

    def scaling(self, *, uncorrelated: bool) -> Floats:
        """Return the matrix that standardises the design's terms, whatever the row order."""
        if len(self.design.terms) == 1:
            return np.ones((1, 1))
        return scaling(self.in_order[1], uncorrelated=uncorrelated)

    @cached_property
    def edges(self) -> Edges:
        return edges_of(self.kernel, self.terms)

    @cached_property
    def separated_terms(self) -> list[str]:
        """The terms whose coefficient can run to infinity with no study's likelihood falling."""
        return separation(self.kernel, self.terms, self.design)[0]

    def for_new(self, studies: Studies) -> tuple[Terms, Floats]:
        """Return the kernel's terms and the design matrix for new studies of the same kind."""
        if self.design.spec is None:
            return self.kernel.terms(studies), np.ones((studies.k, 1))
        return self.kernel.terms(studies), self.design.matrix_for(studies.covariates)


def prepare(
    studies: Studies,
    kernel: str,
    measure: str | None = None,
    formula: str | None = None,
    *,
    difference: bool = False,
    correction: Correction = USUAL,
) -> ModelData:
    """Check that the kernel suits the studies, and leave out, with a note, any it cannot use.

    `difference` says that the model assumes nothing about the scale, and so can take "RD".
    """
    require_studies(studies)
    check_choice("kernel", kernel, KERNELS)
    chosen = kernel_for(kernel, studies.kind)
    if studies.kind not in chosen.kinds:
        suitable = ", ".join(
            repr(name) for name in KERNELS if studies.kind in kernel_for(name, studies.kind).kinds
        )
        raise InputError(
            f"The {kernel} kernel does not suit {KIND_WORDS[studies.kind]}; choose from {suitable}."
        )
    if (
        chosen.measure
        and measure is not None
        and resolve_measure(studies, measure, difference=difference) != chosen.measure
    ):
        suitable = listing(
            name for name, other in KERNELS.items() if other.measure in (measure, None)
        )
        raise InputError(
            f"The {kernel} kernel estimates the {chosen.measure}; kernels for the {measure} are "
            f"{suitable}."
        )
    studies, left_out = complete_cases(studies, formula)
    notes = list(left_out)
    if chosen.measure is None:
        measure = resolve_measure(studies, measure, difference=difference)
    if chosen.quadratic:
        studies, corrections, not_estimable = as_effects(studies, measure, correction)
        notes += corrections + not_estimable
        left_out += not_estimable
    terms = chosen.terms(studies)
    design = design_for(studies, formula)
    notes += chosen.notes(studies) if chosen.notes else []
    notes += separation_notes(chosen, terms, studies, design)
    measure = chosen.measure or studies.measure
    return ModelData(studies, chosen, measure, terms, design, tuple(notes), tuple(left_out))
