"""The first analysis on a machine: its first answer at once, and then compiling on two cores."""

import textwrap
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hetmix import mle, models
from hetmix._display import WIDTH
from hetmix._parallel.background import in_background
from hetmix._parallel.tasks import in_task
from hetmix._progress import Progress, is_watched, tell
from hetmix._spelling import spelled
from hetmix._startup import as_command
from hetmix.analysis.findings import Findings
from hetmix.analysis.first_answer import of_one_arm, of_the_effect
from hetmix.analysis.standard_set import Settings, fit_first_answer
from hetmix.analysis.summary import EFFECT
from hetmix.core.code_cache import cache_root
from hetmix.core.compiler_runs import MustCompile, with_room, without_compiling
from hetmix.core.compiling import interpreting
from hetmix.mle.mixtures.preparing import compile_climbing, compile_quantities, compile_starts
from hetmix.studies.table import Studies

# The interpreter takes about a second over so many studies.
MOST_INTERPRETED = 300
NOTICE = "First run: compiling, which takes some seconds. Later runs reuse the result."


def prepare_machine(question: tuple[Studies, Settings] | None = None) -> None:
    """Next to nothing, once the loops are compiled."""
    with suppress(MustCompile), without_compiling():
        compile_climbing()
        return
    # Machine code reaches this process through the cache alone.
    background = in_background(with_room, _compile_the_rest, wanted=cache_root() is not None)
    with Progress(None, "Compiling"), background as finished:
        # The command's stderr gets the first answer even if it is no terminal.
        if (as_command and not in_task()) or is_watched():
            tell(NOTICE)
            if question and (sentences := _first_answer(*question)):
                text = " ".join([f"Meanwhile, approximately: {EFFECT}", *sentences])
                tell(textwrap.fill(spelled(text), WIDTH, subsequent_indent="  "))
        with_room(compile_climbing)
        with_room(partial(compile_starts, backwards=True))
        finished()


def _first_answer(studies: Studies, settings: Settings) -> list[str]:
    if studies.k > MOST_INTERPRETED:
        return []
    # Python raises where machine code gives inf or NaN. The full answer follows in any case.
    with suppress(MustCompile, ArithmeticError, ValueError), without_compiling(), interpreting():
        findings = Findings(fit_first_answer(studies, settings), replace(settings, bayes=False))
        if findings.informative and findings.headline.converged:
            return (of_one_arm if findings.one_arm else of_the_effect)(findings)
    return []


def _compile_the_rest() -> None:
    compile_quantities()
    few = Studies.from_counts([1, 4, 9], [20, 20, 20], [5, 3, 2], [20, 20, 20])
    mle.glmm(few, kernel="profile")
    models.shape_average(few, kernel="profile", shapes={"normal": 1})
    compile_starts()
