"""The report's account of its methods, which names only what the analysis did, and the works that
it cites.
"""

from collections.abc import Sequence

from hetmix._text.numbers import percent
from hetmix._text.words import counted, listing
from hetmix.analysis.findings import Findings
from hetmix.core.kernels import kernel_for
from hetmix.models.averaging import baseline_link
from hetmix.studies.kinds import COUNTED, ONE_ARM, TWO_ARMS

REFERENCES = {
    "Bedrick et al. 1996": (
        "Bedrick EJ, Christensen R, Johnson W (1996). A new perspective on priors for generalized "
        "linear models. Journal of the American Statistical Association 91, 1450–1460."
    ),
    "Böhning 2005": (
        "Böhning D (2005). Meta-analysis: a unifying meta-likelihood approach framing unobserved "
        "heterogeneity, study covariates, publication bias, and study quality. Methods of "
        "Information in Medicine 44."
    ),
    "Böhning et al. 2021": (
        "Böhning D, Martin S, Sangnawakij P, Jansen K, Böhning W, Holling H (2021). "
        "Nonparametric estimation of effect heterogeneity in rare events meta-analysis: "
        "bivariate, discrete mixture model. Lobachevskii Journal of Mathematics."
    ),
    "DerSimonian & Laird 1986": (
        "DerSimonian R, Laird N (1986). Meta-analysis in clinical trials. Controlled Clinical "
        "Trials 7, 177–188."
    ),
    "Holling et al. 2022": (
        "Holling H, Jansen K, Böhning W, Böhning D, Martin S, Sangnawakij P (2022). Estimation "
        "of effect heterogeneity in rare events meta-analysis. Psychometrika. "
        "doi:10.1007/s11336-021-09835-5."
    ),
    "Jackson et al. 2018": (
        "Jackson D, Law M, Stijnen T, Viechtbauer W, White IR (2018). A comparison of seven "
        "random-effects models for meta-analyses that estimate the summary odds ratio. "
        "Statistics in Medicine 37, 1059–1085."
    ),
    "King 1987": (
        "King ML (1987). Towards a theory of point optimal testing. Econometric Reviews 6, 169–218."
    ),
    "Knapp & Hartung 2003": (
        "Knapp G, Hartung J (2003). Improved tests for a random effects meta-regression with a "
        "single covariate. Statistics in Medicine 22, 2693–2710."
    ),
    "Kuhnert & Böhning 2007": (
        "Kuhnert R, Böhning D (2007). A comparison of three different models for estimating "
        "relative risk in meta-analysis of clinical trials under unobserved heterogeneity. "
        "Statistics in Medicine."
    ),
    "Laird 1978": (
        "Laird N (1978). Nonparametric maximum likelihood estimation of a mixing distribution. "
        "Journal of the American Statistical Association 73, 805–811."
    ),
    "Lindsay 1983": (
        "Lindsay BG (1983). The geometry of mixture likelihoods: a general theory. Annals of "
        "Statistics 11, 86–94."
    ),
    "Mantel & Haenszel 1959": (
        "Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from "
        "retrospective studies of disease. Journal of the National Cancer Institute 22, 719–748."
    ),
    "Miettinen & Nurminen 1985": (
        "Miettinen O, Nurminen M (1985). Comparative analysis of two rates. Statistics in "
        "Medicine 4, 213–226."
    ),
    "Stanley & Doucouliagos 2014": (
        "Stanley TD, Doucouliagos H (2014). Meta-regression approximations to reduce publication "
        "selection bias. Research Synthesis Methods 5, 60–78."
    ),
    "Turner et al. 2015": (
        "Turner RM, Jackson D, Wei Y, Thompson SG, Higgins JPT (2015). Predictive distributions "
        "for between-study heterogeneity and simple methods for their application in Bayesian "
        "meta-analysis. Statistics in Medicine 34, 984–998."
    ),
    "van Houwelingen et al. 2002": (
        "van Houwelingen HC, Arends LR, Stijnen T (2002). Advanced methods in meta-analysis: "
        "multivariate approach and meta-regression. Statistics in Medicine 21, 589–624."
    ),
    "Vehtari et al. 2017": (
        "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model evaluation using "
        "leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413–1432."
    ),
    "Vevea & Hedges 1995": (
        "Vevea JL, Hedges LV (1995). A general linear model for estimating effect size in the "
        "presence of publication bias. Psychometrika 60, 419–435."
    ),
}


KNAPP_HARTUNG = (
    "an F test in a REML regression with one τ², with the scale held at 1 or more (Knapp & Hartung "
    "2003)"
)


def methods(findings: Findings) -> tuple[list[str], list[str]]:
    """The paragraphs, and the references that they cite."""
    return _cited(
        [*_likelihood(findings), *_headline(findings), *_absolute(findings)],
        [*_models(findings), *_classical(findings)],
        _small_studies(findings),
        [*_subgroups(findings), *_covariates(findings), *_bayesian(findings)],
        _software(findings),
    )


def review_methods(reports: Sequence[Findings]) -> tuple[list[str], list[str]]:
    """The same for many analyses, whose priors differ with their measure and risk."""
    topics = (
        lambda findings: _headline(
            findings, "weakly informative priors, which the saved analyses state"
        ),
        lambda findings: [*_classical(findings), *_absolute(findings)],
        lambda findings: _small_studies(findings, with_priors=False),
        lambda findings: [*_subgroups(findings), *_covariates(findings), *_bayesian(findings)],
        _software,
    )
    return _cited(
        *(
            list(dict.fromkeys(said for findings in reports for said in topic(findings)))
            for topic in topics
        )
    )


def _cited(*parts: list[str]) -> tuple[list[str], list[str]]:
    paragraphs = [" ".join(sentences) for sentences in parts if sentences]
    text = " ".join(paragraphs)
    return paragraphs, [
        work for name, work in REFERENCES.items() if f"({name}" in text or f"; {name}" in text
    ]


def _absolute(findings: Findings) -> list[str]:
    if findings.absolute is None:
        return []
    source = (
        "an assumed control risk"
        if findings.absolute.given
        else "the risk of all control arms together"
    )
    return [f"Absolute effects apply the mean effect and its limits to {source}, taken as known."]


def _small_studies(findings: Findings, *, with_priors: bool = True) -> list[str]:
    found = findings.small_studies
    if found is None:
        return []
    size = "its standard error"
    if findings.kind != "effects":
        size = "the standard error that its size implies"
    said = [
        f"Small-study effects were tested by regressing each study's effect on {size}, with "
        f"{KNAPP_HARTUNG}."
    ]
    if found.accounts:
        priors = ", under the priors {effect} for the mean and {tau} for τ".format(**found.priors)
        said.append(
            "To adjust for them we averaged, with equal prior weights, over models without bias, "
            "with selection on p-values (Vevea & Hedges 1995), and with a slope on that standard "
            f"error or its square (Stanley & Doucouliagos 2014){priors if with_priors else ''}."
        )
    return said


def _subgroups(findings: Findings) -> list[str]:
    found = findings.subgroups
    if found is None:
        return []
    model = "The main model was fitted again in each subgroup, under the same priors."
    if found.shared:
        model = (
            "The subgroups' means came from one shape average, in which they share τ and the "
            "shape, and each has the prior of the mean."
        )
    test = _f_test(findings, found.shared)
    return [f"{model} Differences between subgroups were tested by {test}."]


def _f_test(findings: Findings, by_likelihood_ratio: bool) -> str:
    """An analysis that was saved before the shape average took a formula had other tests."""
    if findings.kind in COUNTED and by_likelihood_ratio:
        return (
            "the likelihood ratio of models with normal random effects and one τ², referred to an "
            "F distribution"
        )
    if findings.kind in ONE_ARM:
        return "an F test in the model with normal random effects and one τ²"
    return KNAPP_HARTUNG


def _likelihood(findings: Findings) -> list[str]:
    scale = ""
    if findings.measure:
        link = "" if findings.scale.linear else f"{findings.scale.link} "
        hedges = " (Hedges' g)" if findings.measure == "SMD" else ""
        scale = f", with the {link}{findings.measure_words}{hedges} as the effect"
    said = [f"We analysed {counted(findings.k)}{scale}."]
    main, conditional = (
        kernel_for(str(model.specification.kernel), findings.kind)
        if (model := findings.role(role))
        else None
        for role in ("normal", "conditional_normal")
    )
    if main and findings.kind in ONE_ARM:
        said.append(
            f"Each study's events were modelled as {main.description}, with no continuity "
            "correction and with any studies without events kept in."
        )
    elif main and not main.paired:
        said.append(f"Each estimate was taken to be {main.description}.")
    elif main and conditional:
        said.append(
            f"Each arm's events were modelled as {main.description}, with no continuity correction "
            "and with any studies without events kept in. For the conditional fits we removed the "
            f"baselines {conditional.description}."
        )
    return said


def _headline(findings: Findings, priors: str | None = None) -> list[str]:
    if findings.headline is None:
        return []
    if findings.settings.prior:
        priors = "hetmix's joint prior, which was learnt from Cochrane reviews"
    elif priors is None:
        priors = "the priors {effect} for the mean and {tau} for τ".format(
            **findings.headline.priors
        )
    linked = [
        "It also averages over a link between a study's effect and its pooled risk, with a prior "
        f"probability of {baseline_link.PRIOR_WEIGHT}. Whether the effect goes with the true "
        "control risk was tested in a bivariate model (van Houwelingen et al. 2002)."
    ]
    test = "a point-optimal score test (King 1987)" if findings.kind in COUNTED else "Cochran's Q"
    return [
        "The main result is Bayesian: the posterior of the mean effect and τ, averaged over "
        f"{len(findings.headline.shapes)} shapes of the effects' distribution and summed by "
        f"quadrature, under {priors}. We give posterior medians, an equal-tailed "
        f"{percent(findings.level)} interval for the mean, and the shortest one for τ.",
        *(linked if findings.models[findings.headline.name].specification.baseline else []),
        *(
            ["The prior for τ came from Cochrane meta-analyses of this kind (Turner et al. 2015)."]
            if findings.settings.tau_prior
            else []
        ),
        f"Heterogeneity was tested by {test}.",
    ]


def _models(findings: Findings) -> list[str]:
    counts = findings.kind in TWO_ARMS
    roles = findings.roles
    said = []
    if "normal" in roles:
        how = (
            ", with normal baselines independent of the effects, by adaptive quadrature (Jackson "
            "et al. 2018)"
        )
        said.append(
            f"We fitted normal random effects by maximum likelihood{how if counts else ''}. Their "
            "interval is Wald's for a finite mean effect, and otherwise and for τ² that of the "
            "profile likelihood."
        )
    if conjugate := findings.role("conjugate"):
        family = conjugate.specification.mixing
        said.append(f"We did the same with a {family} distribution of the true values.")
    if "npmle" in roles:
        arms = (
            ", with both arms of a study in one component (Böhning et al. 2021; Holling et al. "
            "2022)"
        )
        said.append(
            "To avoid assuming a shape for the effects, we fitted discrete mixtures of growing "
            f"size{arms if counts else ''}, up to the nonparametric maximum-likelihood estimate "
            "(NPMLE; Laird 1978), which we checked with the gradient function (Lindsay 1983). "
            "Where their effect varies, the mixtures' intervals come from a weakly penalised "
            "profile likelihood that does not fix the number of components."
        )
    penalties = sorted(
        {sd for model in findings.models.values() if (sd := model.specification.penalty)}
    )
    if penalties:
        said.append(
            "A mixture whose τ² was unbounded, implausibly large or due to one study was also "
            f"fitted with a normal penalty of SD {listing(f'{sd:.3g}' for sd in penalties)} on "
            "the components' effects (“stabilised”)."
        )
    return [
        *said,
        "Models for the same data were compared by AIC, and by BIC with the number of studies as "
        "sample size.",
    ]


def _classical(findings: Findings) -> list[str]:
    names = (
        ["the Mantel-Haenszel estimate (Mantel & Haenszel 1959)"]
        if "pooled" in findings.roles
        else []
    )
    names += (
        ["Peto's odds ratio"]
        if any(model.specification.estimator == "peto" for model in findings.models.values())
        else []
    )
    if "two_stage" not in findings.roles:
        return [f"For comparison we give {listing(names)}."] if names else []
    names.append(
        "inverse-variance estimates with τ² fixed at 0, by REML and by moments (DerSimonian & "
        "Laird 1986)"
    )
    corrected = (
        "These last add 0.5 to the cells of a study with a zero cell, and leave out studies "
        "without events."
    )
    if findings.kind == "rates":
        corrected = "These add 0.5 to the events of a study that has none."
    elif findings.kind in ONE_ARM:
        corrected = "These add 0.5 to the cells of a study with a zero cell."
    return [
        f"For comparison we give {listing(names)}.",
        *([corrected] if findings.kind in COUNTED else []),
    ]


def _covariates(findings: Findings) -> list[str]:
    formula = findings.settings.formula
    if not formula:
        return []
    said = [
        f"Covariates acted on the effect through the formula {formula}. Any study that lacked one "
        "was left out of every model."
    ]
    summed = "shape_regression" in findings.roles
    if summed:
        said.append(
            "The coefficients are the shape average's, with the prior of the mean at each value of "
            "the terms (Bedrick et al. 1996)."
        )
    if findings.headline:
        current = summed or findings.terms is None
        said.append(f"The terms were tested together by {_f_test(findings, current)}.")
    return said


def _bayesian(findings: Findings) -> list[str]:
    return (
        [
            "Bayesian counterparts of the normal model and the mixtures, and a sparse mixture "
            "that stands for the NPMLE, were sampled by Markov chain Monte Carlo under hetmix's "
            f"default priors{' but for that of τ' if findings.settings.tau_prior else ''}, "
            f"with seed {findings.settings.seed}. They are summarised by posterior medians and "
            "equal-tailed intervals. Both kinds of model were scored by how well they predict a "
            "left-out study: likelihood fits by refitting, and Bayesian ones by Pareto-smoothed "
            "importance sampling (Vehtari et al. 2017)."
        ]
        if findings.settings.bayes
        else []
    )


def _software(findings: Findings) -> list[str]:
    names = {
        "python": "Python",
        "numpy": "NumPy",
        "scipy": "SciPy",
        "numba": "Numba",
        "pymc": "PyMC",
        "arviz": "ArviZ",
    }
    versions = [f"{names.get(name, name)} {version}" for name, version in findings.versions.items()]
    return [f"The computations used {listing(versions, most=20)}."]
