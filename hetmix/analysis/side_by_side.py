"""With `bayes=True`: sampling in this process, while another leaves each study out.

Threads would not do, as a sampler needs the interpreter's lock for every gradient.
"""

from contextlib import suppress
from functools import partial

from hetmix._runtime.parallel.background import in_background
from hetmix._runtime.progress import Progress
from hetmix._text.errors import InputError
from hetmix.analysis.settings import Settings
from hetmix.analysis.standard_set import StandardSet, fit_by_likelihood, fit_standard_set
from hetmix.comparisons.cross_validation import PredictiveScore, keep_score, loo, refit_scores
from hetmix.comparisons.table import MOST_REFITS
from hetmix.core.fit import Fit
from hetmix.models.sampling.densities import glmm_sampler_is_compiled
from hetmix.models.sampling.glmm_sampling import compile_glmm_sampler
from hetmix.studies.table import Studies

# With fewer studies, the refits are over before a process has started.
FEWEST = 15


def fit_and_score(studies: Studies, settings: Settings) -> StandardSet:
    """Fit the standard set, with those of its scores that were worth a second process."""
    refits = FEWEST <= studies.k <= MOST_REFITS
    compiles = not glmm_sampler_is_compiled()
    work = partial(_in_the_other_process, studies, settings, compiles, refits)
    with in_background(work, wanted=refits or compiles) as result:
        fitted = fit_standard_set(studies, settings, _score)
        with Progress(None, "Leaving each study out"):
            scores = (result() if refits else None) or {}
    for name in scores.keys() & fitted.fits.keys():
        keep_score(fitted.fits[name], scores[name])
    return fitted


def _score(fit: Fit) -> None:
    # The comparison meets the error again, and reports it.
    with suppress(InputError):
        loo(fit)


def _in_the_other_process(
    studies: Studies, settings: Settings, compiles: bool, refits: bool
) -> dict[str, PredictiveScore]:
    if compiles:
        # The first process begins with the mixtures.
        compile_glmm_sampler()
    fits = fit_by_likelihood(studies, settings, Progress(False)).fits.values() if refits else ()
    scores = refit_scores(fit for fit in fits if fit.basis)
    return {fit.name: score for fit, score in scores.items()}
