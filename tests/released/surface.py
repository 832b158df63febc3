"""What a program can see of hetmix: names, arguments, columns, model names, JSON keys and flags.

Each `surface_*.json` is what these functions gave for one release. None is ever regenerated.
"""

import inspect
import json
from dataclasses import fields as fields_of
from dataclasses import is_dataclass
from importlib import import_module

import typer

import hetmix as hm
from hetmix.cli import app

MODULES = (
    "hetmix",
    "hetmix.analysis",
    "hetmix.comparisons",
    "hetmix.comparisons.simulation",
    "hetmix.mle",
    "hetmix.models",
    "hetmix.reporting",
    "hetmix.reporting.export",
    "hetmix.reporting.plots",
    "hetmix.studies",
    "hetmix.studies.datasets",
)
# The reference names these two classes by their own modules.
OF_THE_CORE = {
    "hetmix.core.specification": ["Specification"],
    "hetmix.core.distributions": ["MixingDistribution"],
}
KERNELS = ("poisson", "binomial", "profile", "hypergeometric", "normal")
TABLES = ("support", "study_effects", "coefficients", "diagnostics")


def arguments(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def names():
    """Each public name, with a function's arguments or a class's members."""
    found = {}
    for module in map(import_module, (*MODULES, *OF_THE_CORE)):
        for name in OF_THE_CORE.get(module.__name__) or module.__all__:
            value = getattr(module, name)
            path = f"{module.__name__}:{name}"
            found[path] = arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value) and not issubclass(value, Exception):
                found |= members(path, value)
    return found


def functions():
    """Each public function, by its public name."""
    return {
        f"{module.__name__}:{name}": getattr(module, name)
        for module in map(import_module, MODULES)
        for name in module.__all__
        if inspect.isfunction(getattr(module, name))
    }


def members(path, kind):
    fields = [field.name for field in fields_of(kind)] if is_dataclass(kind) else []
    found = {}
    for name in sorted({*dir(kind), *fields}):
        if not name.startswith("_"):
            value = getattr(kind, name, None)
            found[f"{path}.{name}"] = arguments(value) if callable(value) else None
    return found


def flags():
    return {
        f"{name} {flag}": repr(parameter.default)
        for name, command in typer.main.get_command(app).commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def tables_of(fit):
    found = {
        "name": [fit.name],
        "basis": [str(fit.basis)],
        "confint rows": list(fit.confint().index),
    }
    found["confint"] = list(fit.confint())
    for name in TABLES:
        if getattr(fit, name, None) is not None:
            found[name] = list(getattr(fit, name))
    if fit.formula and hasattr(fit, "predict"):
        found["predict"] = list(fit.predict(fit.studies.covariates))
    return found


def studies():
    smoking = hm.datasets.load("smoking")
    return smoking.subset(range(0, smoking.k, 5))


def columns(calls):
    data = studies()
    return {
        f"{function.__name__} {options}: {table}": values
        for function, options in calls
        for table, values in tables_of(function(data, **options)).items()
    }


def likelihood_columns():
    mle = hm.mle
    binomial = {"kernel": "binomial"}
    calls = [(mle.glmm, {"kernel": kernel}) for kernel in KERNELS]
    calls += [(mle.npmle, {"kernel": kernel}) for kernel in KERNELS]
    calls += [
        (mle.glmm, binomial | options)
        for options in (
            {"baseline": "fixed", "coding": "centred"},
            {"baseline": "correlated"},
            {"effect": "common", "formula": "patch"},
            {"quadrature": 1},
            {"quadrature": 7},
            {"quadrature": 7, "effect": "common", "baseline": "fixed", "coding": "centred"},
            {"kernel": "normal", "quadrature": 1},
            {"kernel": "profile", "baseline": "fixed", "coding": "centred"},
        )
    ]
    calls += [
        (mle.mixture, binomial | {"components": 2} | options)
        for options in (
            {},
            {"components": 1},
            {"components": 1, "penalty": 1},
            {"effect": "common", "penalty": 1},
            {"level": "arm"},
            {"penalty": 1},
            {"formula": "patch", "slopes": "varying"},
            {"kernel": "profile", "effect": "common"},
        )
    ]
    calls += [
        (mle.inverse_variance, {"measure": "OR", "method": method})
        for method in ("common", "DL", "PM", "ML", "REML")
    ]
    calls += [
        (mle.inverse_variance, {"measure": "RR", "hartung_knapp": True, "formula": "patch"}),
        (mle.meta_regression, {"measure": "RR", "formula": "patch"}),
        (mle.meta_regression, {"measure": "RR", "formula": "patch", "scale": "estimated"}),
        (mle.beta_binomial, {}),
        (mle.beta_binomial, {"formula": "patch"}),
        (mle.crude, {"measure": "RR"}),
        (mle.mantel_haenszel, {"measure": "OR"}),
        (mle.peto, {}),
    ]
    fit = mle.glmm(studies(), kernel="profile")
    return columns(calls) | {
        "compare": list(hm.comparisons.compare([fit])),
        "influence": list(hm.comparisons.influence(fit, workers=1)),
        "mixture_path": list(mle.mixture_path(studies(), kernel="profile")),
        "to_frame": list(studies().to_frame()),
    }


def bayesian_columns():
    short = {"kernel": "binomial", "draws": 20, "tune": 20, "chains": 1}
    gibbs = short | {"sampler": "gibbs"}
    return columns(
        [
            (hm.models.glmm, short),
            (hm.models.glmm, short | {"kernel": "profile", "effect": "common", "formula": "patch"}),
            (hm.models.glmm, short | {"baseline": "fixed", "coding": "centred", "df": 4}),
            (hm.models.mixture, gibbs | {"components": 1}),
            (hm.models.mixture, gibbs | {"components": 2, "formula": "patch", "slopes": "varying"}),
            (hm.models.nonparametric, gibbs),
        ]
    )


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if not isinstance(value, dict):
        return set()
    below = {key for name, item in value.items() for key in keys(item, f"{path}/{name}")}
    return below | {f"{path}/{name}" for name in value}


def analyses():
    found = {}
    for name, options in (
        ("caesarean", {}),
        ("bibliotherapy", {"measure": "OR"}),
        ("cholesterol", {}),
        ("hrt", {"formula": "case_control"}),
        ("smoking", {"formula": "patch"}),
    ):
        analysis = hm.analyse(hm.datasets.load(name), **options)
        record = json.loads(analysis.to_json())
        found[f"{name}: models"] = list(analysis.fits)
        found[f"{name}: columns"] = list(analysis.table)
        found[f"{name}: keys"] = sorted(keys(record))
    return found


def other_kinds():
    """Small tables of proportions, rates and means."""
    sids = hm.datasets.load("sids")
    return {
        "proportions": hm.Studies.from_proportions([0, 3, 9, 14, 2], [20, 41, 52, 60, 33]),
        "rates": sids.subset(range(0, sids.k, 8)),
        "means": hm.Studies.from_means(
            [5.1, 6.0, 4.2, 7.3], [2, 2.2, 1.9, 3], [20, 35, 18, 60],
            [4.0, 5.8, 4.4, 5.1], [2.1, 2, 2, 2.7], [21, 30, 18, 64],
        ),
    }  # fmt: skip


def shape_average_columns():
    kinds = other_kinds()
    calls = [
        (hm.models.shape_average, studies(), {"kernel": kernel})
        for kernel in ("log_binomial", "hypergeometric", "profile", "normal")
    ]
    calls += [
        (hm.mle.glmm, studies(), {"kernel": "log_binomial"}),
        (hm.mle.npmle, studies(), {"kernel": "log_binomial"}),
        (hm.mle.beta_binomial, kinds["proportions"], {}),
        (hm.mle.gamma_poisson, kinds["rates"], {}),
    ]
    for kind, kernel in (("proportions", "binomial"), ("rates", "poisson"), ("means", "normal")):
        models = hm.models.shape_average, hm.mle.glmm, hm.mle.npmle
        calls += [(model, kinds[kind], {"kernel": kernel}) for model in models]
    found = {
        f"{function.__name__} {data.kind} {options}: {table}": values
        for function, data, options in calls
        for table, values in tables_of(function(data, **options)).items()
    }
    fit = hm.models.shape_average(studies(), kernel="profile")
    classical = hm.mle.inverse_variance(studies(), measure="RR")
    return found | {
        "shapes": [*fit.shapes, *fit.shapes.index],
        "priors": list(fit.priors),
        "prior_sensitivity": list(hm.models.prior_sensitivity(fit)),
        "cumulative": list(hm.comparisons.cumulative(classical)),
        "subgroups": list(classical.subgroups("patch").table),
        **{f"to_frame {kind}": list(data.to_frame()) for kind, data in kinds.items()},
    }


def reviews():
    """The arguments of analyses that use every option but `bayes`, on every kind of studies."""
    kinds = other_kinds()
    options = {"by": "patch", "formula": "patch", "level": 0.9, "baseline_risk": 0.05}
    return {
        "options": (studies(), options | {"measure": "OR", "tau_prior": "any"}),
        "no-events": (hm.Studies.from_counts([0, 0], [9, 9], [0, 0], [9, 9]), {}),
        "one-sided": (hm.Studies.from_counts([0, 0, 0], [40] * 3, [2, 1, 4], [40] * 3), {}),
        "proportions": (kinds["proportions"], {}),
        "rates": (kinds["rates"], {}),
        "means": (kinds["means"], {"measure": "SMD"}),
    }


def review_analyses():
    found = {}
    for name, (data, options) in reviews().items():
        analysis = hm.analyse(data, **options)
        found[f"{name}: models"] = list(analysis.fits)
        found[f"{name}: columns"] = list(analysis.table)
        found[f"{name}: keys"] = sorted(keys(json.loads(analysis.to_json())))
        found[f"{name}: p_values"] = list(analysis.p_values)
        found[f"{name}: settings"] = list(analysis.settings)
        found[f"{name}: by_study"] = list(analysis.by_study())
        for table in ("subgroups", "absolute"):
            if (frame := getattr(analysis, table)) is not None:
                found[f"{name}: {table}"] = [*frame, *map(str, frame.index)]
    return found
