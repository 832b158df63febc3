"""With `bayes=True`: sampling in this process, while another leaves each study out.

Threads would not do, as a sampler needs the interpreter's lock for every gradient.
"""

from hetmix._parallel.background import in_background
from hetmix._progress import Progress
from hetmix.analysis.standard_set import Settings, StandardSet, fit_by_likelihood, fit_standard_set
from hetmix.comparisons.cross_validation import PredictiveScore, keep_score, loo, refit_scores
from hetmix.comparisons.table import MOST_REFITS
from hetmix.core.compiling import with_room
from hetmix.models.drawn_fit import DrawnFit
from hetmix.studies.table import Studies

# With fewer studies, the refits are over before a process has started.
FEWEST = 15


def fit_and_score(studies: Studies, settings: Settings) -> StandardSet:
    """The standard set, with those of its scores that were worth a second process."""
    wanted = FEWEST <= studies.k <= MOST_REFITS
    with in_background(_likelihood_scores, (studies, settings), wanted=wanted) as result:
        fitted = with_room(lambda: fit_standard_set(studies, settings))
        for fit in fitted.fits.values():
            if wanted and isinstance(fit, DrawnFit):
                loo(fit)
        with Progress(None, "Leaving each study out"):
            scores = result() or {}
    for name in scores.keys() & fitted.fits.keys():
        keep_score(fitted.fits[name], scores[name])
    return fitted


def _likelihood_scores(task: tuple[Studies, Settings]) -> dict[str, PredictiveScore]:
    fits = fit_by_likelihood(*task, Progress(False)).fits.values()
    return {
        fit.name: score for fit, score in refit_scores(fit for fit in fits if fit.basis).items()
    }
