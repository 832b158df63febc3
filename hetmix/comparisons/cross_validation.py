"""How well a fit predicts a study that it has not seen, for likelihood and Bayesian fits alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import Progress, watched
from hetmix._text.display import Printable
from hetmix._text.errors import InputError
from hetmix._text.numbers import number
from hetmix._text.words import counted, listing
from hetmix.core.fit import Fit, log_predictive, refit_to
from hetmix.mle.mixtures.families import Refitter
from hetmix.mle.mixtures.result import MixtureFit
from hetmix.models.averaging.shape_average import ShapeAverageFit, leave_one_out
from hetmix.models.drawn_fit import DrawnFit, held_out, pointwise_log_likelihood
from hetmix.models.versions import mean_ess, smoothed_weights

MOST_PARETO_K = 0.7
# Above this variance of a study's log-likelihood, WAIC is unreliable (Vehtari, Gelman & Gabry
# 2017).
MOST_VARIANCE = 0.4
FIXED_BASELINES = (
    "A new study's baseline comes from the vague prior, so this score compares only with fits "
    "that share it."
)

_scores: WeakKeyDictionary[Fit, dict[bool, "PredictiveScore"]] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PredictiveScore(Printable):
    """The expected log predictive density of new studies. Larger is better, within a basis.

    Attributes:
        name: The fit's name.
        elpd: The sum of `pointwise`.
        se: Its standard error, from the spread between studies.
        pointwise: Each study's score, in the order of the fit's studies.
        pareto_k: For PSIS, each study's diagnostic before any refit; 0 for a study without
            information. Else None.
        refitted: The positions of the studies whose score comes from a fit without them.
        method: "exact", "PSIS" or "WAIC".
        notes: Anything that the reader must know.
    """

    name: str
    elpd: float
    se: float
    pointwise: Floats
    pareto_k: Floats | None
    refitted: tuple[int, ...]
    method: str
    notes: tuple[str, ...]

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        kind = "WAIC" if self.method == "WAIC" else f"Leave-one-study-out score ({self.method})"
        line = f"elpd {number(self.elpd)}, SE {number(self.se)}"
        if self.pareto_k is not None:
            line += f", largest Pareto k {self.pareto_k.max():.2f}"
        return f"{kind} of {self.name}", [line], self.notes


@watched("Scoring")
def loo(fit: Fit, *, refit: bool = True) -> PredictiveScore:
    """Score each study by its marginal log-density under the model fitted to the others.

    A likelihood fit is refitted once per study. A Bayesian fit uses Pareto-smoothed importance
    sampling (Vehtari, Gelman & Gabry 2017), and is sampled again without each study whose Pareto k
    is above 0.7, unless `refit` is false. The result is kept with the fit, so asking again is free.

    Args:
        fit: Any fit that gives a new study a density. `shape_average` is scored exactly.
        refit: For a sampled fit, whether to sample again where importance sampling is unreliable.

    Returns:
        The score `elpd`, its `se`, and each study's part in `pointwise`.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.models.shape_average(hm.datasets.load("lidocaine"), kernel="log_binomial")
        >>> hm.comparisons.loo(fit).method
        'exact'
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, not {type(fit).__name__}; make one with hetmix.mle or hetmix.models."
        )
    if fit.k < 2:
        raise InputError("Leaving one study out needs at least two studies.")
    known = _scores.setdefault(fit, {})
    refit = bool(refit) or not isinstance(fit, DrawnFit)
    if refit not in known:
        known[refit] = _by_smoothing(fit, refit) if isinstance(fit, DrawnFit) else _exactly(fit)
    return known[refit]


def waic(fit: Fit) -> PredictiveScore:
    """Compute a Bayesian fit's widely applicable information criterion, on the scale of `loo`.

    On the scale of AIC it is -2·elpd.

    Args:
        fit: A sampled Bayesian fit.

    Returns:
        The score `elpd`, its `se`, and each study's part in `pointwise`.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.models.glmm(hm.datasets.load("lidocaine"), kernel="profile")
        >>> hm.comparisons.waic(fit).method
        'WAIC'

    References:
        Watanabe (2010); Vehtari, Gelman & Gabry (2017).
    """
    if not isinstance(fit, DrawnFit):
        raise InputError(
            "WAIC needs posterior draws; use a fit from hetmix.models, or loo for a likelihood fit."
        )
    values = pointwise_log_likelihood(fit).reshape(-1, fit.k)
    variance = values.var(axis=0, ddof=1)
    notes = _cautions(fit)
    if (wide := variance > MOST_VARIANCE).any():
        notes.append(
            f"WAIC is unreliable for {_named(fit, np.flatnonzero(wide))}, whose log-likelihood "
            "varies much; use loo."
        )
    return _score(fit, logsumexp(values, axis=0) - math.log(len(values)) - variance, "WAIC", notes)


def _exactly(fit: Fit) -> PredictiveScore:
    if not isinstance(fit, ShapeAverageFit):
        return _by_refitting([fit])[0]
    pointwise, settled = leave_one_out(fit)
    doubt = "A sum over the posterior did not settle, so this score is in doubt."
    return _score(fit, pointwise, "exact", [] if settled and fit.converged else [doubt])


def refit_scores(fits: Iterable[Fit]) -> dict[Fit, PredictiveScore]:
    """Compute `loo` for the fits that need refitting. Fits to the same studies share the work."""
    scored = [fit for fit in fits if fit.k > 1 and _needs_refits(fit)]
    tables: dict[int, list[Fit]] = {}
    for fit in scored:
        if True not in _scores.get(fit, {}):
            tables.setdefault(id(fit.studies), []).append(fit)
    for group in tables.values():
        group.sort(key=lambda fit: fit.specification.components or math.inf)
        for fit, score in zip(group, _by_refitting(group), strict=True):
            keep_score(fit, score)
    return {fit: loo(fit) for fit in scored}


def keep_score(fit: Fit, score: PredictiveScore) -> None:
    """Store a score, so that `loo` returns it for this fit."""
    score.pointwise.flags.writeable = False
    _scores.setdefault(fit, {})[True] = score


def _needs_refits(fit: Fit) -> bool:
    if isinstance(fit, DrawnFit | ShapeAverageFit):
        return False
    try:
        log_predictive(fit, fit.studies.subset([0]))
    except InputError:
        return False
    return True


@dataclass
class _LeftOut:
    """This collects the leave-one-out refits of one fit."""

    pointwise: Floats
    doubtful: list[int] = field(default_factory=list)
    failures: dict[str, list[int]] = field(default_factory=dict)


def _by_refitting(fits: list[Fit]) -> list[PredictiveScore]:
    """Score fits to the same studies by exact leave-one-out cross-validation."""
    studies = fits[0].studies
    # A model without a predictive density says so here, before any refit.
    log_predictive(fits[0], studies.subset([0]))
    tallies = [_LeftOut(np.full(studies.k, np.nan)) for _ in fits]
    with Progress(None) as progress:
        progress.begin("Leaving each study out", studies.k)
        for row in range(studies.k):
            others = studies.subset(np.arange(studies.k) != row)
            left_out = studies.subset([row])
            mixture_of = Refitter(others)
            for fit, tally in zip(fits, tallies, strict=True):
                try:
                    other = (
                        mixture_of(fit) if isinstance(fit, MixtureFit) else refit_to(fit, others)
                    )
                    tally.pointwise[row] = log_predictive(other, left_out)[0]
                    tally.doubtful += [] if other.converged else [row]
                    if math.isnan(tally.pointwise[row]):
                        raise InputError("The other studies leave its density undefined.")
                except InputError as error:
                    tally.failures.setdefault(str(error), []).append(row)
            progress.advance(1)
    return [_of_refits(fit, tally) for fit, tally in zip(fits, tallies, strict=True)]


def _of_refits(fit: Fit, tally: _LeftOut) -> PredictiveScore:
    notes = [
        f"There is no score for {_named(fit, rows)}, and so no total. {why}"
        for why, rows in tally.failures.items()
    ]
    if np.isneginf(tally.pointwise).any():
        impossible = _named(fit, np.flatnonzero(np.isneginf(tally.pointwise)))
        notes.append(
            "The score is -inf, with no SE: fitted to the others, the model rules out "
            f"{impossible}."
        )
    if tally.doubtful:
        notes.append(f"The fit did not converge without {_named(fit, tally.doubtful)}.")
    return _score(fit, tally.pointwise, "exact", notes, refitted=range(fit.k))


def _by_smoothing(fit: DrawnFit, refit: bool) -> PredictiveScore:
    by_chain = pointwise_log_likelihood(fit)
    values = by_chain.reshape(-1, fit.k)
    pointwise, pareto_k = np.array(
        [_smoothed(column, len(by_chain)) for column in values.T]
    ).T.copy()
    limit = min(MOST_PARETO_K, 1 - 1 / math.log10(len(values)))
    high = np.flatnonzero(pareto_k > limit).tolist()
    notes = _cautions(fit)
    if high and not refit:
        notes.append(
            f"Pareto k is above {limit:.2g} for {_named(fit, high)}, so the score is unreliable; "
            "use refit=True."
        )
    elif high:
        pointwise[high], converged = zip(*(held_out(fit, row) for row in high), strict=True)
        notes.append(
            f"Pareto k is above {limit:.2g} for {_named(fit, high)}; the model was sampled again "
            "without each."
        )
        if doubtful := [row for row, good in zip(high, converged, strict=True) if not good]:
            notes.append(f"The chains did not converge without {_named(fit, doubtful)}.")
    return _score(fit, pointwise, "PSIS", notes, pareto_k, high if refit else ())


def _smoothed(values: Floats, chains: int) -> tuple[float, float]:
    """Estimate one study's score and Pareto k from its log-likelihood at each draw."""
    if np.ptp(values) < 1e-9:
        return float(values.mean()), 0.0
    efficiency = mean_ess(np.exp(values - values.max()).reshape(chains, -1)) / len(values)
    try:
        weights, shape = smoothed_weights(values, min(efficiency, 1.0) if efficiency > 0 else 1.0)
    except ValueError:
        # Too few distinct values to fit a tail to.
        weights = -values
        shape = math.inf
    score = float(logsumexp(weights + values) - logsumexp(weights))
    return score, math.inf if math.isnan(shape) else shape


def _cautions(fit: DrawnFit) -> list[str]:
    doubt = "The fit's chains have not converged, so this score is in doubt too."
    notes = [] if fit.converged else [doubt]
    return notes + ([FIXED_BASELINES] if fit.specification.baseline == "fixed" else [])


def _named(fit: Fit, rows: Iterable[int]) -> str:
    labels = [fit.studies.labels[row] for row in rows]
    return f"{counted(len(labels))} ({listing(labels)})"


def _score(
    fit: Fit,
    pointwise: Floats,
    method: str,
    notes: list[str],
    pareto_k: Floats | None = None,
    refitted: Iterable[int] = (),
) -> PredictiveScore:
    for values in (pointwise, pareto_k):
        if values is not None:
            values.flags.writeable = False
    ordered = np.sort(pointwise)
    spread = fit.k > 1 and np.isfinite(ordered).all()
    if fit.k == 1:
        notes = [*notes, "One study gives no standard error."]
    return PredictiveScore(
        name=fit.name,
        elpd=float(ordered.sum()),
        se=math.sqrt(fit.k * ordered.var(ddof=1)) if spread else math.nan,
        pointwise=pointwise,
        pareto_k=pareto_k,
        refitted=tuple(refitted),
        method=method,
        notes=tuple(notes),
    )
