"""Formulas as a user meets them: through a fit, its notes, its errors and `predict`."""

import numpy as np
import pandas as pd
import pytest

import hetmix as hm
from hetmix.core.model_data import prepare
from hetmix.mle import meta_regression

X = np.arange(1.0, 13)
Y = np.array([0.3, -0.1, 0.8, 0.5, 0.2, 1.1, 0.4, 0.9, 1.6, 0.7, 1.0, 2.0])
GROUP = np.array(list("abc") * 4)


def fitted(formula, **covariates):
    studies = hm.Studies.from_effects(Y, np.ones(12), covariates={"x": X, "g": GROUP} | covariates)
    return meta_regression(studies, formula=formula)


def refused(formula, words, **covariates):
    with pytest.raises(hm.InputError, match=words) as caught:
        fitted(formula, **covariates)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("x", [X]),
        ("~ x", [X]),
        ("1", []),
        ("g", [GROUP == "b", GROUP == "c"]),
        ("C(g, contr.treatment('b'))", [GROUP == "a", GROUP == "c"]),
        ("x * I(g == 'a')", [X, GROUP == "a", X * (GROUP == "a")]),
        ("log(x) + np.sqrt(x)", [np.log(X), np.sqrt(X)]),
        ("center(x)", [X - 6.5]),
        ("I((x > 3) & (x < 7))", [(X > 3) & (X < 7)]),
        ("I(1 * (x > 3) + (x > 7))", [np.digitize(X, [4, 8])]),
        ("`dose (mg)` + log(`dose (mg)`)", [X + 1, np.log(X + 1)]),
        ("I(`study type` == 'a')", [GROUP == "a"]),
        ("I(small * 2)", [2 * (X + 100)]),
        ("I(blinded + concealed)", [np.digitize(X, [4, 8])]),
    ],
)
def test_terms_are_the_columns_that_they_name(formula, columns):
    extra = {"dose (mg)": X + 1, "study type": GROUP, "small": (X + 100).astype(np.int8)}
    fit = fitted(formula, blinded=X > 3, concealed=X > 7, **extra)
    matrix = np.column_stack([np.ones(12), *columns])
    expected = np.linalg.lstsq(matrix, Y)[0]
    assert fit.coefficients["estimate"].to_numpy() == pytest.approx(expected)
    assert fit.predict(fit.studies.covariates.iloc[4:6])["estimate"].to_numpy() == pytest.approx(
        matrix[4:6] @ expected
    )


@pytest.mark.parametrize(
    "formula", ["poly(x, 2)", "bs(x, df=4)", "cr(x, df=3, constraints='center')", "scale(x)"]
)
def test_predict_reuses_the_fit_s_centres_and_knots(formula):
    fit = fitted(formula)
    assert fit.predict({"x": 3}).iloc[0].tolist() == pytest.approx(fit.predict().iloc[2].tolist())


@pytest.mark.parametrize(
    ("values", "term"),
    [
        ([0, 1, np.nan] * 4, "z"),
        ([False, True, None] * 4, "z"),
        (pd.array([False, True, None] * 4, dtype="boolean"), "z"),
        (pd.array([0, 1, None] * 4, dtype="Int64"), "z"),
        (["u", "v", None] * 4, "z[T.v]"),
        (["u", "v", " "] * 4, "z[T.v]"),
        (pd.array(["u", "v", None] * 4, dtype="string"), "z[T.v]"),
        (pd.Categorical(["v", "u", None] * 4, categories=["unused", "v", "u"]), "z[T.u]"),
    ],
)
def test_every_kind_of_column_with_missing_values(values, term):
    fit = fitted("z", z=values)
    means = [Y[0::3].mean(), Y[1::3].mean()]
    assert fit.notes == ("Left out 4 studies with a missing value in 'z': 3, 6, 9 and 12.",)
    assert fit.coefficients["estimate"].to_dict() == pytest.approx(
        {"Intercept": means[0], term: means[1] - means[0]}
    )
    assert fit.predict(fit.studies.covariates[:2])["estimate"].tolist() == pytest.approx(means)
    assert fit.predict({"z": values[1]})["estimate"].tolist() == pytest.approx(means[1:])


def test_a_missing_value_matters_only_in_the_formula_s_columns():
    assert fitted("x", z=[np.nan] * 12).k == 12
    assert fitted("I(z > 1)", z=[np.nan, *X[:-1]]).k == 11


def test_one_formula_serves_columns_of_different_types():
    assert list(fitted("z", z=GROUP).coefficients.index) == ["Intercept", "z[T.b]", "z[T.c]"]
    assert list(fitted("z", z=X).coefficients.index) == ["Intercept", "z"]


def test_a_stray_word_among_numbers_does_not_make_them_categories():
    years = ["1990", "1991", "n/a"] * 4
    refused("year", r"Study '3', column 'year': 'n/a' is not a number.*C\(year\)", year=years)
    assert len(fitted("C(year)", year=years).coefficients) == 3


@pytest.mark.parametrize(
    ("formula", "covariates", "words"),
    [
        ("dose", {}, "'dose', which is not a covariate.*x and g"),
        ("log(dose)", {}, "'dose', which is not a covariate"),
        ("x + z", {"z": 2 * X + 1}, "'z' is collinear"),
        ("g + z", {"z": GROUP == "a"}, "'z' is collinear"),
        ("z", {"z": np.ones(12)}, "'z' is the same in every study"),
        ("z", {"z": [np.nan] * 12}, "No study has all of 'z'"),
        ("z", {"z": pd.date_range("2020", periods=12)}, "plain numbers"),
        ("log(z)", {"z": [np.nan, 0, *X[2:]]}, "Study '2', term 'log.z.'.*not finite"),
        ("log(g)", {}, "column 'g': 'a' is not a number"),
        ("Intercept", {"Intercept": X}, "rename"),
        ("poly(x, 20)", {}, "21 terms for 12 studies"),
        ("poly(x, 100000000)", {}, "up to 30"),
        ("(x + g) ** 50", {}, "too many interactions"),
        ("I(x * 9 ** 9 ** 9)", {}, "plain number"),
        ("I((x > 3) + (x > 7))", {}, "count conditions"),
        ("I(3 < x < 7)", {}, "join comparisons"),
        ("log(x, 2)", {}, "one argument"),
        ("0 + x", {}, "no intercept"),
        ("y ~ x", {}, "right-hand side"),
        ("x +", {}, "cannot be read"),
        (["x"], {}, "must be text"),
    ],
)
def test_faults_are_named(formula, covariates, words):
    refused(formula, words, **covariates)


@pytest.mark.parametrize(
    "formula",
    [
        "open('made', 'w')",
        "I(x + open('made', 'w'))",
        "C(g, levels=open('made', 'w'))",
        "{x.to_csv('made')}",
        "np.save('made', x)",
        "np.ma.log(x)",
        "I(x.values)",
        "I(x[0])",
        "I([value for value in x])",
        "I((lambda: x)())",
        "I(f'{x}')",
        "I(x + 'a' * 3)",
        "eval('x')",
        "__import__('math')",
        "lag(x)",
        "I('`' + x + '`')",
    ],
)
def test_only_the_listed_functions_run(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused(formula, "not allowed|cannot be read")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "new", "words"),
    [
        (
            "g",
            {"g": ["a", "z"]},
            "Row 2, column 'g': no study has the level 'z'; choose from a, b and c",
        ),
        ("C(dose)", {"dose": 7}, "unseen level"),
        ("x + g", {"x": 1}, "needs column 'g'"),
        ("x", {"x": [1, None]}, "Row 2, column 'x': the value is missing"),
        ("x", {"x": "high"}, "'high' is not a number"),
        ("log(x)", {"x": -1}, "not finite"),
        ("x + g", {"x": [1, 2], "g": ["a"]}, "one length"),
    ],
)
def test_predict_refuses_what_the_fit_cannot_know(formula, new, words):
    fit = fitted(formula, dose=[1, 2, 3] * 4)
    with pytest.raises(hm.InputError, match=words):
        fit.predict(new)


def test_predict_keeps_a_frame_s_index_and_spreads_single_values():
    fit = fitted("x + g")
    frame = pd.DataFrame({"x": [1, 2], "g": "b"}, index=["low", "high"])
    assert list(fit.predict(frame).index) == ["low", "high"]
    assert fit.predict({"x": [1, 2], "g": "b"}).to_numpy() == pytest.approx(
        fit.predict(frame).to_numpy()
    )


def separation(kernel, treat, control, formula="g"):
    covariates = {"g": list("aabbcc"), "year": [1990, 1991, 1992, 1993, 1994, 1995]}
    studies = hm.Studies.from_counts(treat, [20] * 6, control, [20] * 6, covariates=covariates)
    return " ".join(prepare(studies, kernel, formula=formula).notes)


@pytest.mark.parametrize("kernel", ["poisson", "binomial", "profile", "hypergeometric"])
def test_a_separated_level_is_named(kernel):
    assert "on 'g[T.c]': the studies there (5 and 6; g = c)" in separation(
        kernel, [3, 1, 2, 4, 0, 0], [2] * 6
    )
    assert "(1 and 2; g = a)" in separation(kernel, [2] * 6, [0, 0, 2, 4, 1, 1])
    assert "g = b" in separation(kernel, [3, 1, 0, 0, 2, 2], [3, 1, 0, 0, 2, 2])
    assert "'year'" in separation(kernel, [0, 0, 0, 1, 2, 3], [1, 2, 3, 0, 0, 0], "year")
    assert "separated" in separation(kernel, [0] * 6, [0] * 6)


def test_zeros_on_both_sides_are_no_separation():
    assert separation("profile", [3, 1, 2, 4, 0, 2], [2, 2, 2, 2, 2, 0]) == ""
    assert separation("profile", [0, 1, 0, 1, 0, 1], [1, 0, 1, 0, 1, 0], "year") == ""


def test_an_arm_of_nothing_but_events_separates_only_odds():
    assert "g = c" in separation("binomial", [3, 1, 2, 4, 20, 20], [2] * 6)
    assert separation("poisson", [3, 1, 2, 4, 20, 20], [2] * 6) == ""
