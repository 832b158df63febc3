"""The first analysis on a machine, which compiles its loops on two cores."""

from hetmix import mle, models
from hetmix._runtime.code_cache import cache_root
from hetmix._runtime.command import as_command
from hetmix._runtime.parallel.background import in_background
from hetmix._runtime.parallel.tasks import in_task
from hetmix._runtime.progress import Progress, is_watched, tell
from hetmix.mle.mixtures import preparing
from hetmix.studies.table import Studies

NOTICE = "First run: compiling, which takes some seconds. Later runs reuse the result."


def prepare_machine() -> None:
    """Compile the loops of the standard set, unless the cache has them."""
    if preparing.is_compiled():
        return
    # The command says so even where its standard error is no terminal.
    if (as_command and not in_task()) or is_watched():
        tell(NOTICE)
    # Machine code reaches this process through the cache alone.
    background = in_background(_compile_the_rest, wanted=cache_root() is not None)
    with Progress(None, "Compiling"), background as wait:
        preparing.compile_newton()
        preparing.compile_starts(backwards=True)
        wait()


def _compile_the_rest() -> None:
    preparing.compile_quantities()
    few = Studies.from_counts([1, 4, 9], [20, 20, 20], [5, 3, 2], [20, 20, 20])
    mle.glmm(few, kernel="profile")
    models.shape_average(few, kernel="profile", shapes={"normal": 1})
    preparing.compile_starts()
