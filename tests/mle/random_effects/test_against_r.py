"""lme4, glmmTMB and metafor on the bundled data. tests/reference/glmm.R wrote the expectations."""

import json
from pathlib import Path

import pytest

from hetmix import datasets
from hetmix.mle import beta_binomial, glmm

CASES = json.loads((Path(__file__).parents[2] / "reference" / "glmm.json").read_text("utf-8"))[
    "cases"
]


def tolerance(case):
    # metafor fits its unconditional models by lme4 at the default tolerances, which give three
    # decimals.
    through_lme4 = case["peer"] == "metafor" and case["options"]["kernel"] == "binomial"
    return 1e-3 if through_lme4 else 1e-5


@pytest.mark.parametrize(
    "case", CASES, ids=lambda c: "-".join(map(str, [c["peer"], c["data"], *c["options"].values()]))
)
def test_agrees_with_r(case):
    studies, options = datasets.load(case["data"]), case["options"]
    beta = options["kernel"] == "beta"
    fit = (
        beta_binomial(studies, formula=options.get("formula")) if beta else glmm(studies, **options)
    )
    table = fit._wald_table()
    derived = {"estimate": table["estimate"].tolist(), "se": table["se"].tolist()}
    if "tau2_limits" in case["expected"]:
        derived["tau2_limits"] = fit.confint().loc["tau2", ["lower", "upper"]].tolist()
    assert fit.converged
    for name, expected in case["expected"].items():
        value = derived[name] if name in derived else getattr(fit, name)
        assert value == (
            None if expected is None else pytest.approx(expected, abs=tolerance(case))
        ), name
