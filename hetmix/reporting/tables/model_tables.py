"""The tables of an analysis's models and data."""

import math
from typing import Any

import pandas as pd

from hetmix._text.numbers import fixed, percent, with_interval
from hetmix._text.words import counted, listing
from hetmix.analysis.findings import Findings, ModelResult
from hetmix.core.kernels import KERNELS, kernel_for
from hetmix.core.specification import name_parts
from hetmix.reporting.tables.cells import Row, Table
from hetmix.reporting.tables.effect_tables import absolute, accounts, coefficients, subgroups
from hetmix.studies.measures import fitted_words, scale_for
from hetmix.studies.table import Studies

# The models that one screen shows, in its order.
MAIN_ROLES = (
    "headline",
    "pooled",
    "reml",
    "conditional_normal",
    "conjugate",
    "conditional_npmle",
    "conditional_nonparametric",
    "centred",
    "nonparametric",
    "bayesian_nonparametric",
)
SCORE_DECIMALS = {"elpd_loo": 1, "elpd_se": 1, "pareto_k": 2, "elpd_waic": 1, "stacking_weight": 2}


def results(findings: Findings) -> list[Table]:
    """The comparison, and those of the other tables that this analysis has."""
    tables = (
        comparison(findings),
        absolute(findings),
        subgroups(findings),
        coefficients(findings),
        accounts(findings),
        scores(findings),
    )
    return [table for table in tables if table.groups]


def by_basis(findings: Findings) -> list[tuple[str, list[ModelResult]]]:
    """The models under the heading of their basis: two-arm models first, then fewer assumptions."""
    bases: dict[str, list[ModelResult]] = {}
    for model in findings.models.values():
        bases.setdefault(model.basis, []).append(model)

    def rank(models: list[ModelResult]) -> tuple[bool, ...]:
        kernel = KERNELS.get(models[0].specification.kernel or "")
        if kernel is None or models[0].basis == "none":
            return (True,)
        return (
            False,
            kernel.quadratic,
            not kernel.paired,
            models[0].specification.baseline == "fixed",
        )

    return [(_heading(models[0], findings), models) for models in sorted(bases.values(), key=rank)]


def _heading(model: ModelResult, findings: Findings) -> str:
    if model.basis == "none":
        return "Without a comparable likelihood"
    kernel = kernel_for(str(model.specification.kernel), findings.kind)
    words = kernel.heading
    if model.specification.baseline == "fixed":
        words = "Both arms' counts, one parameter for each baseline"
    facts = [] if kernel.quadratic else [f"{kernel.name} kernel"]
    if model.k != findings.k:
        facts.append(counted(model.k))
    return f"{words} ({', '.join(facts)})" if facts else words


def _row(model: ModelResult, cells: list[str], best: list[int]) -> Row:
    """Named without what its heading already says."""
    specification = model.specification
    parts = name_parts(specification)
    family = parts.pop("family")
    if specification.is_mixture and (specification.school == "likelihood" or "components" in parts):
        family += f" S={model.components}"
    implied = ["kernel", "components", *([] if specification.mixing == "shapes" else ["baseline"])]
    kept = [words for part, words in parts.items() if part not in implied]
    name = ", ".join([family, *kept]).replace(" effect", "")
    if specification.penalty:
        name = "stabilised"
    elif specification.formula:
        name += " +x"
    mark = "" if model.converged else " (!)"
    return Row(name + mark, cells, best, bool(specification.penalty), model.name + mark)


def estimates(model: ModelResult, measure: str | None) -> list[str]:
    """The effect as it is shown, and τ², each with its interval."""
    fixed_at_zero = model.tau2.upper == 0 and not model.tau2.value
    return [
        with_interval(*model.effect, scale=scale_for(measure)),
        "0" if fixed_at_zero else with_interval(*model.tau2),
    ]


def main_models(findings: Findings, most: int = len(MAIN_ROLES)) -> Table:
    """The few models that the summary rests on, each under its whole name."""
    names = dict.fromkeys(findings.roles[role] for role in MAIN_ROLES if role in findings.roles)
    models = [findings.models[name] for name in names][:most]
    rows = [
        Row(
            model.name if model.converged else f"{model.name} (!)",
            estimates(model, findings.measure),
        )
        for model in models
    ]
    title = f"{len(rows)} of {len(findings.models)} models (--full gives all)"
    return Table(title, ["Model", *_estimate_headers(findings)], [("", rows)])


def _estimate_headers(findings: Findings) -> list[str]:
    return [
        f"{name} ({percent(findings.level)} CI)" for name in (findings.measure or "effect", "τ²")
    ]


def comparison(findings: Findings) -> Table:
    header = ["Model", "par", "loglik", "AIC", "BIC", *_estimate_headers(findings)]
    groups = [
        (heading, [_comparison_row(model, findings.measure, len(models) > 1) for model in models])
        for heading, models in by_basis(findings)
    ]
    models = findings.models.values()
    legend = {
        "Criteria do not compare across headings. S counts components. Mixtures with a varying "
        "effect share an interval that does not trust S.": True,
        "A stabilised fit is the one above it with a weak penalty.": any(
            model.specification.penalty for model in models
        ),
        "+x has the formula's terms.": bool(findings.settings.formula),
        "Its effect is the mean at their average.": "shape_regression" in findings.roles,
        "Bayesian rows give posterior medians and credible intervals.": any(
            model.specification.school == "bayesian" for model in models
        ),
        "(!) did not converge.": not all(model.converged for model in models),
    }
    return Table(
        "Comparison",
        header,
        groups,
        " ".join(words for words, applies in legend.items() if applies),
    )


def _comparison_row(model: ModelResult, measure: str | None, has_rivals: bool) -> Row:
    if math.isnan(model.aic) or model.specification.penalty:
        return _row(model, ["", "", "", "", *estimates(model, measure)], [])
    cells = [str(model.n_params), fixed(model.loglik, 2), fixed(model.aic, 1), fixed(model.bic, 1)]
    differences = enumerate((model.delta_aic, model.delta_bic), start=2)
    best = [column for column, difference in differences if has_rivals and difference < 1e-6]
    return _row(model, [*cells, *estimates(model, measure)], best)


def scores(findings: Findings) -> Table:
    groups = []
    for heading, models in by_basis(findings):
        scored = [model for model in models if not math.isnan(model.elpd_loo)]
        if len(scored) > 1:
            best = max(model.elpd_loo for model in scored)
            groups.append((heading, [_score_row(model, best) for model in scored]))
    header = ["Model", "elpd_loo", "SE", "Pareto k", "elpd_waic", "stacking"]
    legend = "Larger is better. An infinite score means that the others' fit rules one study out."
    return Table("Predicting a left-out study", header, groups, legend)


def _score_row(model: ModelResult, best: float) -> Row:
    cells = [fixed(model.scores[key], decimals) for key, decimals in SCORE_DECIMALS.items()]
    return _row(model, cells, [0] if model.elpd_loo == best else [])


def model_notes(findings: Findings) -> list[tuple[str, str]]:
    """Each note once, with the models that carry it."""
    carriers: dict[str, list[str]] = {}
    for model in findings.models.values():
        for note in model.notes:
            carriers.setdefault(note, []).append(f"“{model.name}”")
    return [(note, listing(names, most=4)) for note, names in carriers.items()]


def data(studies: Studies) -> Table:
    frame = studies.to_frame()
    rows = [
        Row(label, list(map(_cell, cells)))
        for label, *cells in frame.itertuples(index=False, name=None)
    ]
    legend = ""
    if studies.kind == "effects" and studies.measure:
        legend = f"The estimates are {fitted_words(studies.measure)}s."
    elif studies.measure == "SIR":
        frame.columns = ["labels", "observed", "expected", *frame.columns[3:]]
    return Table("", ["Study", *map(str, frame.columns[1:])], [("", rows)], legend, numeric=False)


def _cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    return (
        f"{value:.{12 if abs(value) >= 1000 else 6}g}" if isinstance(value, float) else str(value)
    )
