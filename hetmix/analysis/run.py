"""`analyse`: from studies and options to an analysis."""

from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError, check_level, check_whole
from hetmix.analysis.absolute import check_baseline_risk
from hetmix.analysis.examination import examine
from hetmix.analysis.first_run import prepare_machine
from hetmix.analysis.refit import Fits
from hetmix.analysis.result import Analysis
from hetmix.analysis.settings import Settings
from hetmix.analysis.side_by_side import fit_and_score
from hetmix.analysis.standard_set import fit_standard_set
from hetmix.core.groups import groups_of
from hetmix.core.two_stage import resolve_measure
from hetmix.models.priors.evidence import parse_turner_prior
from hetmix.models.priors.learnt import check_learnt
from hetmix.studies.measures import OF_EVENTS
from hetmix.studies.overview import reviews_measure
from hetmix.studies.table import Studies, require_studies


@watched("Analysing")
def analyse(
    studies: Studies,
    *,
    measure: str | None = None,
    bayes: bool = False,
    formula: str | None = None,
    by: str | None = None,
    level: float = 0.95,
    baseline_risk: float | None = None,
    tau_prior: str | None = None,
    prior: str | None = None,
    seed: int = 0,
) -> Analysis:
    """Say what the effect is, how it varies, and whether covariates or study size bear on it.

    The headline is `models.shape_average`, for two arms' counts with `baseline="correlated"`.
    Beside it stand the classical estimators, the GLMMs and the mixtures up to the NPMLE. From ten
    studies on, `models.bias_average` adjusts it.

    Args:
        studies: The data, from `hetmix.read` or a constructor of `Studies`.
        measure: "RR", "OR", or "review" for the one that a review's file names. Counts and
            person-time default to "RR"; estimates and one arm keep their own. Means take "MD",
            "SMD" or "ROM".
        bayes: Whether to add the sampled Bayesian models, and leave-one-study-out scores.
        formula: Covariates that may explain the heterogeneity. Studies that lack one are left out
            of every model.
        by: A covariate whose values are subgroups. Studies that lack it count in the overall result
            alone. A review's own subgroups need no `by`.
        level: The level of every interval. Tests are judged at 5% whatever it is.
        baseline_risk: The risk without treatment at which to give absolute effects; for
            person-time, a rate. By default it is that of all the control arms together.
        tau_prior: One of `models.turner_prior`'s, for the Bayesian averages and the GLMM: "any", or
            an outcome and a comparison such as "all-cause mortality/pharmacological vs placebo".
        prior: "cochrane" gives the headline a joint prior of the mean, τ and shape that was learnt
            from Cochrane reviews, for "OR", "RR" and "SMD". It pulls effects towards none.
        seed: For the sampled models.

    Returns:
        An `Analysis`, which prints as a report and has `headline`, `p_values`, `table` and `fits`.

    Examples:
        >>> import hetmix as hm
        >>> analysis = hm.analyse(hm.datasets.load("respiratory"), measure="OR")
        >>> analysis.headline.name
        'Bayesian shape average, hypergeometric, correlated baseline'
        >>> analysis.p_values["heterogeneity"] < 0.001
        True

    References:
        Holling et al. (2022) for the mixtures; Böhning (2005) for the covariates.
    """
    require_studies(studies)
    measure = resolve_measure(studies, reviews_measure(studies) if measure == "review" else measure)
    check_level(level)
    if by is not None:
        groups_of(studies, by)
    if prior is not None:
        check_learnt(prior, measure)
        if tau_prior is not None:
            raise InputError("The Cochrane prior covers τ too; give either prior or tau_prior.")
    settings = Settings(
        measure,
        formula,
        bool(bayes),
        check_whole("seed", seed, 0),
        by,
        float(level),
        check_baseline_risk(baseline_risk, studies, measure),
        _checked_prior(tau_prior, measure),
        prior,
    )
    prepare_machine()
    fitted = fit_and_score(studies, settings) if bayes else fit_standard_set(studies, settings)
    findings = examine(fitted, settings)
    return Analysis(fitted.studies, findings, Fits(findings, fitted))


def _checked_prior(text: object, measure: str | None) -> str | None:
    if text is None:
        return None
    if not isinstance(text, str):
        raise InputError(
            "tau_prior names a prior of Turner et al., such as 'any'; for a Prior of your own, use "
            "hetmix.models.shape_average."
        )
    if measure not in OF_EVENTS:
        raise InputError(
            "Turner's priors are for log odds or risk ratios; leave out tau_prior or, if these are "
            "such, give measure 'OR' or 'RR'."
        )
    parse_turner_prior(text, measure)
    return text
