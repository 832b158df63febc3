"""Subgroups, absolute effects and the level, from `analyse` to the printed page."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from summary_checks import faults

import hetmix as hm
from hetmix.reporting import plots

load = hm.datasets.load
REGIONS = ["north"] * 9 + ["south"] * 10 + ["east", None, " "]


@pytest.fixture(scope="module")
def studies():
    return hm.read(load("respiratory").to_frame().assign(region=REGIONS))


@pytest.fixture(scope="module")
def analysis(studies):
    return hm.analyse(studies, by="region", level=0.9, baseline_risk=0.1)


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_the_subgroups_come_from_one_model_with_the_whole_table_s_priors(studies, analysis):
    fit = hm.models.shape_average(
        studies, kernel="log_binomial", priors=analysis.headline.priors, formula="region"
    )
    south = fit.predict({"region": ["south"]}, level=0.9).loc[0, ["estimate", "lower", "upper"]]
    # The two differ in their quasi-random points.
    assert analysis.subgroups.loc["south"].tolist() == pytest.approx(
        [10, *south, fit.tau2], abs=0.01
    )
    assert analysis.subgroups["k"].to_dict() == {"north": 9, "south": 10, "east": 1}


def test_a_lone_study_and_studies_without_a_value_get_notes(analysis):
    assert analysis.studies.k == 22
    assert math.isnan(analysis.subgroups.loc["east", "tau2"])
    assert "subgroup 'east', the interval takes its τ from the other" in " ".join(analysis.notes)
    assert "2 studies (21 and 22)" in " ".join(analysis.notes)


def test_the_options_are_saved_and_repeat(analysis, tmp_path):
    analysis.save(tmp_path / "saved.json")
    loaded = hm.load(tmp_path / "saved.json")
    assert loaded.to_text(full=True) == analysis.to_text(full=True)
    assert loaded.subgroups.equals(analysis.subgroups)
    assert hm.analyze(loaded.studies, **loaded.settings).to_json() == analysis.to_json()


def test_the_level_reaches_every_number_and_word(analysis):
    pooled = analysis.fits["Mantel-Haenszel"]
    row = analysis.table.set_index("name").loc["Mantel-Haenszel"]
    assert row["effect_upper"] == pytest.approx(pooled.effect + 1.644854 * pooled.se)
    page = re.sub(r"<[^>]*>", " ", analysis.to_html())
    for text in (page, analysis.to_text(full=True)):
        assert "90% CI" in text
        assert not re.search(r"95% (CI|cred|interval|region)", text)


def test_only_a_review_s_own_subgroups_come_unasked():
    plain = hm.read(load("lidocaine").to_frame().assign(subgroup=list("aaabbb")))
    assert hm.analyse(plain).subgroups is None
    review = hm.analyse(replace(plain, from_review=True))
    assert review.subgroups.index.tolist() == ["a", "b"]
    assert "by" not in review.settings
    assert "review's subgroups" in review.summary


@pytest.mark.parametrize("seed", range(12))
def test_sparse_tables_with_odd_subgroups_stay_sound(seed, tmp_path):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(1, 9))
    groups = [[1.0, 2.0, None], ["a", "b", "c"], [True, False]][seed % 3]
    covariates = {"g": [groups[0], *(groups[rng.integers(len(groups))] for _ in range(k - 1))]}
    events = rng.poisson(rng.choice([0.2, 3]), (2, k))
    studies = hm.Studies.from_counts(events[0], [20] * k, events[1], [20] * k, None, covariates)
    analysis = hm.analyse(studies, by="g", measure=("RR", "OR")[seed % 2])
    assert faults(analysis) == []
    assert analysis.subgroups["k"].sum() == sum(value is not None for value in covariates["g"])
    analysis.save(tmp_path / "saved.json")
    drawn = texts(plots.forest(hm.load(tmp_path / "saved.json"), ax=Figure().subplots()))
    assert sum(text.startswith("Subtotal") for text in drawn) == len(analysis.subgroups)
    assert not re.search(r"\b(nan|None)\b", " ".join([*drawn, analysis.to_text(full=True)]))


def test_absolute_effects_of_a_risk_ratio(analysis):
    limits = analysis.headline.confint(0.9).loc["effect", ["lower", "upper"]]
    treated = 100 * np.exp([analysis.headline.effect, *limits])
    expected = [[100] * 3, treated, treated - 100, 1000 / (100 - treated)]
    assert analysis.absolute.to_numpy() == pytest.approx(np.array(expected))
    assert f"gives {100 - treated[0]:.0f} fewer" in analysis.summary


def test_absolute_effects_of_an_odds_ratio_that_may_be_1():
    analysis = hm.analyse(load("bibliotherapy"), measure="OR")
    odds = 33 / 395 * math.exp(analysis.headline.effect)
    assert analysis.absolute["estimate"].tolist()[:2] == pytest.approx(
        [33000 / 428, 1000 * odds / (1 + odds)]
    )
    assert "through no effect" in " ".join(analysis.to_text(full=True).split())
    assert "needed to treat" not in analysis.summary


def test_no_more_than_everybody_has_the_event_and_rates_have_no_nnt():
    high = hm.analyse(load("lidocaine"), baseline_risk=0.9)
    assert high.absolute.loc["treated", "upper"] == 1000
    assert "cut off" in high.summary
    assert "nnt" not in hm.analyse(load("cholesterol")).absolute.index


def test_coefficients_are_ratios_with_readable_labels(studies):
    text = hm.analyse(studies.subset(range(19)), formula="region").to_text()
    fit = hm.models.shape_average(
        studies.subset(range(19)), kernel="log_binomial", formula="region"
    )
    ratio = math.exp(fit.coefficients["estimate"].iloc[1])
    assert re.search(rf"region: south vs north +{ratio:.2f} \(", text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "place"}, "choose from region"),
        ({"by": ["region"]}, "choose from region"),
        ({"level": 95}, "use 0.95"),
        ({"baseline_risk": 5}, "between 0 and 1"),
        ({"baseline_risk": math.nan}, "between 0 and 1"),
    ],
)
def test_bad_options_name_the_fix(studies, options, message):
    with pytest.raises(hm.InputError, match=message):
        hm.analyse(studies, **options)
