"""Tests of structure, by parametric bootstrap of the likelihood ratio.

Each null model lies on the boundary of its alternative, where the statistic has no χ² distribution.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hetmix import mle
from hetmix._runtime.arrays import Floats
from hetmix._runtime.parallel import check_execution, replicate, resolve_seed
from hetmix._runtime.progress import watched
from hetmix._text.display import Printable
from hetmix._text.errors import InputError, check_whole
from hetmix._text.numbers import number
from hetmix._text.words import counted
from hetmix.core.fit import Fit, refit_to, simulate_from
from hetmix.core.kernels import kernel_for
from hetmix.studies.table import Studies, fingerprint

# Statistics closer than this differ only by where the searches stopped, and are a tie.
TIE = 1e-4
MOST_REPLICATIONS = 10_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BootstrapTest(Printable):
    """The result of a test of structure.

    Attributes:
        null: The simpler fit, from which the data were drawn.
        alternative: The fit that it was tested against.
        statistic: Twice the alternative's gain in log-likelihood.
        p_value: (1 + draws at least as large) / (1 + draws). Ties and failed draws count as at
            least as large.
        draws: The statistic in each replication; NaN where a refit failed or did not converge.
        seed: The seed, which repeats the test.
        notes: Anything that the reader must know.
    """

    null: Fit
    alternative: Fit
    statistic: float
    p_value: float
    draws: Floats
    seed: int
    notes: tuple[str, ...]

    @property
    def replications(self) -> int:
        """The number of data sets drawn."""
        return len(self.draws)

    @property
    def failed(self) -> int:
        """The number of replications without a statistic."""
        return int(np.isnan(self.draws).sum())

    @property
    def p_value_mcse(self) -> float:
        """The Monte Carlo standard error of the p-value."""
        return math.sqrt(self.p_value * (1 - self.p_value) / self.replications)

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        lines: list[str | pd.DataFrame] = [
            f"Null: {self.null.name}, log-likelihood {self.null.loglik:.4f}",
            f"Alternative: {self.alternative.name}, log-likelihood {self.alternative.loglik:.4f}",
            f"statistic {number(self.statistic)}, p {self.p_value:.3g} (Monte Carlo error "
            f"{self.p_value_mcse:.2g}) from "
            f"{counted(self.replications, 'replication', 'replications')} with seed {self.seed}",
        ]
        return f"Bootstrap likelihood-ratio test: {counted(self.null.k)}", lines, self.notes


@watched("Testing")
def bootstrap_test(
    null_fit: Fit,
    alternative_fit: Fit,
    *,
    replications: int = 999,
    seed: int | None = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> BootstrapTest:
    """Test one fit against another, by drawing data from the first and refitting both.

    Args:
        null_fit: A mixture, NPMLE or GLMM.
        alternative_fit: A richer fit of the same kernel to the same studies. It need not contain
            the null model.
        replications: The number of data sets to draw. The smallest possible p-value is 1 /
            (replications + 1).
        seed: None draws a fresh one, which the result records.
        workers: The number of processes; 1 means this one. By default a long run uses every core.
        client: A Dask client, or the address of a scheduler, to run on a cluster.
        progress: Whether to show a bar. By default one appears in a terminal or notebook.

    Returns:
        A `BootstrapTest`, with the `statistic`, its `p_value`, and the `null` and `alternative`
        fits.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("caesarean")
        >>> common = hm.mle.glmm(studies, kernel="profile", effect="common")
        >>> varying = hm.mle.glmm(studies, kernel="profile")
        >>> test = hm.comparisons.bootstrap_test(common, varying, replications=39)
        >>> round(test.statistic, 2), test.p_value < 0.1
        (6.38, True)

    References:
        McLachlan (1987).
    """
    check_execution(workers, client, progress)
    check_whole("replications", replications, 1, MOST_REPLICATIONS)
    _check_comparable(null_fit, alternative_fit)
    seed = resolve_seed(seed)
    statistic = _statistic(null_fit, alternative_fit)
    null = _in_fixed_order(null_fit)
    outcomes = replicate(
        partial(_draw, null, alternative_fit),
        replications,
        seed=seed,
        workers=workers,
        client=client,
        progress=progress,
        description="Bootstrap test",
    )
    draws = np.array([value for value, _ in outcomes])
    draws.flags.writeable = False
    p_value = (1 + int((~(draws < statistic - TIE)).sum())) / (1 + replications)
    notes = _notes(null_fit, alternative_fit, statistic, p_value, [fault for _, fault in outcomes])
    return BootstrapTest(
        null=null_fit,
        alternative=alternative_fit,
        statistic=statistic,
        p_value=p_value,
        draws=draws,
        seed=seed,
        notes=tuple(notes),
    )


@watched("Testing")
def components_test(
    studies: Studies,
    *,
    kernel: str,
    components: int,
    effect: str = "varying",
    measure: str | None = None,
    replications: int = 999,
    seed: int | None = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> BootstrapTest:
    """Test whether a mixture has enough components, against the mixture with one more.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        components: The number of components under the null hypothesis.
        effect: "varying", or "common" for components that differ only in their baseline.
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM". The
            other kernels imply their measure.
        replications: The number of data sets to draw. The smallest possible p-value is 1 /
            (replications + 1).
        seed: None draws a fresh one, which the result records.
        workers: The number of processes; 1 means this one. By default a long run uses every core.
        client: A Dask client, or the address of a scheduler, to run on a cluster.
        progress: Whether to show a bar. By default one appears in a terminal or notebook.

    Returns:
        A `BootstrapTest`, with the `statistic`, its `p_value`, and the `null` and `alternative`
        fits.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("cholesterol")
        >>> test = hm.comparisons.components_test(
        ...     studies, kernel="profile", components=1, replications=39
        ... )
        >>> round(test.statistic, 2), test.p_value < 0.1
        (21.23, True)

    References:
        McLachlan (1987).
    """
    size = check_whole("components", components, 1)
    fit = partial(mle.mixture, studies, kernel=kernel, effect=effect, measure=measure)
    test = partial(bootstrap_test, workers=workers, client=client, progress=progress)
    null = fit(components=size)
    alternative = fit(components=size + 1)
    return test(null, alternative, replications=replications, seed=seed)


@watched("Testing")
def heterogeneity_test(
    studies: Studies,
    *,
    kernel: str,
    components: int | None = None,
    measure: str | None = None,
    replications: int = 999,
    seed: int | None = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> BootstrapTest:
    """Test whether the effect varies between studies, without assuming how.

    A mixture with a common effect is tested against one with a varying effect. With the poisson and
    binomial kernels the baseline varies under both hypotheses. With the others, the null model is a
    single point.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        components: The number of components of the mixture, at least 2. By default it is the NPMLE.
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM". The
            other kernels imply their measure.
        replications: The number of data sets to draw. The smallest possible p-value is 1 /
            (replications + 1).
        seed: None draws a fresh one, which the result records.
        workers: The number of processes; 1 means this one. By default a long run uses every core.
        client: A Dask client, or the address of a scheduler, to run on a cluster.
        progress: Whether to show a bar. By default one appears in a terminal or notebook.

    Returns:
        A `BootstrapTest`, with the `statistic`, its `p_value`, and the `null` and `alternative`
        fits.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("cholesterol")
        >>> test = hm.comparisons.heterogeneity_test(studies, kernel="profile", replications=39)
        >>> round(test.statistic, 2), test.p_value < 0.1
        (25.05, True)

    References:
        McLachlan (1987); Holling et al. (2022) for the two models.
    """
    alternative = _mixture_or_npmle(studies, components, kernel=kernel, measure=measure)
    if kernel_for(kernel, studies.kind).paired:
        null = _mixture_or_npmle(
            studies, components, kernel=kernel, measure=measure, effect="common"
        )
    else:
        null = mle.mixture(studies, kernel=kernel, components=1, measure=measure)
    test = partial(bootstrap_test, workers=workers, client=client, progress=progress)
    return test(null, alternative, replications=replications, seed=seed)


@watched("Testing")
def normality_test(
    studies: Studies,
    *,
    kernel: str,
    components: int | None = None,
    measure: str | None = None,
    replications: int = 999,
    seed: int | None = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> BootstrapTest:
    """Test whether the random effects are normal: the GLMM against a mixture.

    With the poisson and binomial kernels the null model has normal baselines too, independent of
    the effects, and the test reacts to a departure in either. With rare events it has little power.

    Args:
        studies: The studies, from `hetmix.read` or `hetmix.datasets.load`.
        kernel: The density of one study. "poisson" (RR) and "binomial" (OR) model each baseline.
            "profile" (RR of rare events), "log_binomial" (RR of common events) and "hypergeometric"
            (OR) remove it. "normal" takes estimates with known variances.
        components: The number of components of the mixture, at least 2. By default it is the NPMLE.
        measure: "RR" or "OR", for the normal kernel on counts; on means, "MD", "SMD" or "ROM". The
            other kernels imply their measure.
        replications: The number of data sets to draw. The smallest possible p-value is 1 /
            (replications + 1).
        seed: None draws a fresh one, which the result records.
        workers: The number of processes; 1 means this one. By default a long run uses every core.
        client: A Dask client, or the address of a scheduler, to run on a cluster.
        progress: Whether to show a bar. By default one appears in a terminal or notebook.

    Returns:
        A `BootstrapTest`, with the `statistic`, its `p_value`, and the `null` and `alternative`
        fits.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("betablocker")
        >>> test = hm.comparisons.normality_test(studies, kernel="profile", replications=39)
        >>> round(test.statistic, 2), test.p_value > 0.1
        (0.65, True)

    References:
        McLachlan (1987) for the bootstrap.
    """
    alternative = _mixture_or_npmle(studies, components, kernel=kernel, measure=measure)
    null = mle.glmm(studies, kernel=kernel, measure=measure)
    test = partial(bootstrap_test, workers=workers, client=client, progress=progress)
    result = test(null, alternative, replications=replications, seed=seed)
    if not kernel_for(kernel, studies.kind).paired:
        return result
    note = (
        "This kernel tests the baselines and the effects together. To test the effects alone, "
        f"use the {kernel_for(kernel, studies.kind).conditional} kernel."
    )
    return replace(result, notes=(*result.notes, note))


def _mixture_or_npmle(studies: Studies, components: int | None, **options: Any) -> Fit:
    if components is None:
        return mle.npmle(studies, **options)
    return mle.mixture(studies, components=check_whole("components", components, 2), **options)


def _check_comparable(null: Fit, alternative: Fit) -> None:
    for fit in (null, alternative):
        if not isinstance(fit, Fit):
            raise InputError(
                f"Expected a fit, not {type(fit).__name__}; make one with hetmix.mle.mixture or "
                "glmm."
            )
        if not math.isfinite(fit.loglik):
            raise InputError(
                f"'{fit.name}' has no maximised likelihood to test; use a mixture, an NPMLE or a "
                "GLMM."
            )
    if (null.kernel, null.basis) != (alternative.kernel, alternative.basis):
        raise InputError(
            f"The likelihoods of '{null.name}' and '{alternative.name}' do not compare; "
            "fit both with one kernel, and treat their baselines alike."
        )
    if fingerprint(null.studies) != fingerprint(alternative.studies):
        raise InputError("The two fits rest on different studies; fit both to the same ones.")


def _in_fixed_order(fit: Fit) -> Fit:
    """Refit to the studies in a canonical order, since random numbers go to them row by row."""
    table = fit.studies.to_frame().drop(columns="labels")
    if fit.formula is None:
        table = table.drop(columns=fit.studies.covariates.columns)
    order = np.argsort(pd.util.hash_pandas_object(table, index=False).to_numpy(), kind="stable")
    return refit_to(fit, fit.studies.subset(order))


def _statistic(null: Fit, alternative: Fit) -> float:
    statistic = 2 * (alternative.loglik - null.loglik)
    return 0.0 if abs(statistic) < TIE else statistic


def _draw(null: Fit, alternative: Fit, rng: np.random.Generator) -> tuple[float, str]:
    """Return one replication's likelihood-ratio statistic, or NaN and the reason."""
    studies = simulate_from(null, rng)
    try:
        fits = refit_to(null, studies), refit_to(alternative, studies)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return math.nan, str(error)
    for fit in fits:
        if not fit.converged or not math.isfinite(fit.loglik):
            return math.nan, f"'{fit.name}' did not converge."
    return _statistic(*fits), ""


def _notes(
    null: Fit, alternative: Fit, statistic: float, p_value: float, faults: list[str]
) -> Iterable[str]:
    for fit in (null, alternative):
        if not fit.converged:
            yield (
                f"'{fit.name}' did not converge on the real data, so neither statistic nor "
                "p-value is to be trusted."
            )
    if statistic == 0:
        yield (
            "The alternative fits no better than the null model. That is no proof of the null "
            "model."
        )
    elif statistic < 0:
        yield (
            "The alternative fits worse than the null model, so it does not contain it. The "
            "p-value says how often it does at least this well when the null model is true. "
            "Check that the simpler fit comes first."
        )
    if failures := [fault for fault in faults if fault]:
        yield (
            f"Refitting failed in {len(failures):,} of {len(faults):,} replications. They count "
            "as at least as extreme as the data; if none were, p would be "
            f"{p_value - len(failures) / (len(faults) + 1):.3g}. The first: {failures[0]}"
        )
    if round(p_value * (len(faults) + 1)) == 1:
        yield (
            "No draw reached the statistic, so this is the smallest p-value that so many "
            "replications can give."
        )
