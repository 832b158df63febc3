"""How many terms a formula may have before a fit would take minutes.

With k studies and p terms, one Newton step costs k·p² operations. A task that refits the model once
for each term costs k·p³.
"""

from typing import NamedTuple

from hetmix._text.errors import InputError
from hetmix._text.words import counted
from hetmix.core.formulas import Design

# So many terms are allowed with any number of studies.
ALWAYS_ALLOWED = 20


class TermLimit(NamedTuple):
    """A task may go ahead while k·p to this `power` of p stays within the `budget`."""

    task: str
    power: int
    budget: float
    instead: str = "hetmix.mle.inverse_variance"

    def refusal(self, design: Design) -> str | None:
        """Say why the design has too many terms, and what to do; or return None if it has not."""
        k, terms = design.matrix.shape
        most = max(int((self.budget / k) ** (1 / self.power) + 1e-9), ALWAYS_ALLOWED)
        if terms <= most:
            return None
        return (
            f"The formula has {terms} terms, and with {counted(k)} more than {most} are too many "
            f"for {self.task}; merge levels, drop terms, or use {self.instead}."
        )

    def check(self, design: Design) -> None:
        if refusal := self.refusal(design):
            raise InputError(refusal)


FIT_TERMS = TermLimit("maximum likelihood", 2, 3e9)
MIXTURE_TERMS = TermLimit("several components", 2, 5e7, "a GLMM")
# The NPMLE restarts once for each term too, but its restarts take fewer steps as terms grow many.
NPMLE_TERMS = TermLimit("the NPMLE", 2, 1e6, "a GLMM")
ANALYSIS_NPMLE_TERMS = TermLimit("the NPMLE within an analysis", 2, 5e5, "a GLMM")
GLOBAL_REFIT_TERMS = TermLimit("a global search without each", 3, 3e7)
RATIO_TEST_TERMS = TermLimit("a likelihood-ratio test of each", 3, 1e9, "the Wald tests")
ANALYSIS_TERMS = TermLimit("a whole analysis", 3, 5e8)
