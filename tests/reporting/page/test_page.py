"""The HTML report: its content for every kind of analysis, and how a browser lays it out."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest

import hetmix as hm
from hetmix.analysis.result import findings_of
from hetmix.reporting.page.methods import methods

counts = hm.Studies.from_counts
LABELS = ["$a_b$ <b>bold</b>", "</svg><script>x</script>", "研究 & Иванов", "W" * 150]
CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
in_browser = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.attributes, self.texts = source, [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]


def page_of(analysis):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return Page(analysis.to_html())


@pytest.fixture(scope="module")
def analysis():
    covariates = {"<i>place</i>": ["<u>a</u>", None, "b", "b"]}
    return hm.analyse(
        counts([0, 0, 9, 4], [20, 30, 50, 60], [0, 7, 6, 9], [20, 30, 50, 60], LABELS, covariates)
    )


@pytest.fixture(scope="module")
def page(analysis):
    return page_of(analysis)


def test_the_sections_come_in_order_with_their_content(analysis, page):
    sections = re.findall(r'<section id="(\w+)"', page.source)
    assert sections == ["conclusions", "figures", "comparison", "cautions", "data", "methods"]
    assert all(
        sentence in page.texts for sentence in (*findings_of(analysis).summary, *analysis.notes)
    )
    assert page.tags.count("svg") == 7 and "Not drawn" not in page.source
    assert f"hetmix {hm.__version__}" in page.source and "Annals of Statistics" in page.source
    assert "Vehtari" not in page.source


def test_labels_stay_text_in_tables_and_figures(page):
    assert not {"script", "i", "u"} & set(page.tags)
    assert [page.texts.count(label) for label in LABELS[:3]] == [2, 2, 2]


def test_nothing_refers_outside_the_page(page):
    ids = page.values("id")
    targets = page.values("href", "xlink:href", "src") + re.findall(r"url\((.*?)\)", page.source)
    assert len(ids) == len(set(ids))
    assert targets and all(target[0] == "#" and target[1:] in ids for target in targets)
    assert "://" not in page.source and "@import" not in page.source


def test_a_loaded_analysis_gives_the_same_page_whatever_the_user_s_style(analysis, page, tmp_path):
    analysis.save(tmp_path / "saved.json")
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "black"}):
        assert hm.load(tmp_path / "saved.json").to_html() == page.source
        assert matplotlib.rcParams["font.size"] == 30


def test_a_notebook_shows_the_summary_without_refitting(analysis, tmp_path):
    analysis.save(tmp_path / "saved.json")
    loaded = hm.load(tmp_path / "saved.json")
    summary = Page(loaded._repr_html_())
    assert all(sentence in summary.texts for sentence in findings_of(analysis).summary)
    assert "Mantel-Haenszel" in summary.texts and "fits" not in vars(loaded)


@pytest.mark.parametrize(
    ("studies", "options", "figures", "phrase"),
    [
        (counts([3], [40], [6], [40]), {}, 1, "1 study, risk ratio"),
        (counts([0, 0], [9, 20], [0, 0], [9, 30]), {}, 2, "No study has an event"),
        (counts([0, 0], [9, 20], [2, 5], [9, 30]), {"measure": "OR"}, 2, "logit link"),
        (counts([9, 20], [9, 20], [9, 30], [9, 30]), {"measure": "OR"}, 2, "only events"),
        (
            hm.Studies.from_effects([1200, 3400, -500], [1e5, 2e5, 4e5]),
            {},
            6,
            "True effect of a study",
        ),
        (
            hm.Studies.from_person_time([2, 90], [1e-3, 1e9], [5, 70], [2e-3, 1e9]),
            {},
            6,
            "Rate ratio",
        ),
        (hm.datasets.load("hrt"), {"formula": "case_control"}, 7, "With no residual heterogeneity"),
    ],
    ids=[
        "one study",
        "no events",
        "an empty arm",
        "all events",
        "unknown scale",
        "person-time",
        "formula",
    ],
)
def test_every_kind_of_analysis_has_a_page(studies, options, figures, phrase):
    result = page_of(hm.analyse(studies, **options))
    assert result.tags.count("svg") == figures and "Not drawn" not in result.source
    assert phrase in result.source and not re.search(r"\b(nan|None)\b", " ".join(result.texts))


def test_a_bayesian_analysis_adds_its_scores_and_methods(analysis, tmp_path):
    record = json.loads(analysis.to_json())
    record["settings"] |= {"bayes": True, "seed": 7}
    blank = dict.fromkeys(("elpd_se", "pareto_k", "elpd_waic", "stacking_weight"))
    for model, score in zip(
        [each for each in record["models"] if each["basis"] == "counts"],
        (-np.inf, -12.34),
        strict=False,
    ):
        model |= blank | {"elpd_loo": score}
    (tmp_path / "saved.json").write_text(json.dumps(record), "utf-8")
    loaded = hm.load(tmp_path / "saved.json")
    summary = loaded._repr_html_()
    assert "<td>-∞</td>" in summary and "<b>-12.3</b>" in summary
    paragraphs, references = methods(findings_of(loaded))
    assert "with seed 7" in paragraphs[2] and references[-1].startswith("Vehtari")


def test_a_thousand_studies_make_a_page_of_modest_size():
    rng = np.random.default_rng(1)
    result = page_of(
        hm.analyse(hm.Studies.from_effects(rng.normal(0, 1, 1000), rng.uniform(0.5, 1, 1000)))
    )
    assert "1,000 studies, by estimate" in result.texts and len(result.source) < 1_000_000


def test_the_command_writes_the_page_without_pyplot(tmp_path):
    (tmp_path / "one.csv").write_text(
        "events_treat,n_treat,events_control,n_control\n3,40,6,40\n", "utf-8"
    )
    code = (
        "import atexit, sys; from hetmix.cli import main;"
        "atexit.register(lambda: print('matplotlib.pyplot' in sys.modules)); main()"
    )
    command = [sys.executable, "-c", code, "analyse", "one.csv", "--html", "report.html"]
    assert (
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout.split()[-1]
        == b"False"
    )
    assert (tmp_path / "report.html").read_text("utf-8").startswith("<!DOCTYPE html>")


def browse(source, folder, *flags):
    (folder / "page.html").write_text(source, "utf-8")
    quiet = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    quiet += ["--disable-background-networking", "--disable-component-update"]
    quiet += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, "--headless", *quiet, f"--user-data-dir={folder / 'profile'}", *flags]
    done = subprocess.run(
        [*command, (folder / "page.html").as_uri()], capture_output=True, check=True, timeout=120
    )
    return done.stdout.decode()


@in_browser
def test_the_page_fits_a_phone_and_a_desktop_and_fetches_nothing(page, tmp_path):
    # Frames give exact widths, which a headless window does not.
    frames = "".join(
        f'<iframe width="{width}" srcdoc="{html.escape(page.source)}"></iframe>'
        for width in (320, 1200)
    )
    script = """onload = () => { document.body.textContent = JSON.stringify(
        Array.from(frames, frame => {
        const root = frame.document.documentElement, figures = [...root.querySelectorAll("svg")];
        root.querySelector("details").open = true;
        return {overflow: root.scrollWidth - root.clientWidth,
                fetched: frame.performance.getEntriesByType("resource").length,
                drawn: figures.filter(svg => svg.getBoundingClientRect().height > 80).length};
        })); }"""
    dom = browse(
        f'<meta charset="utf-8"><script>{script}</script><body>{frames}', tmp_path, "--dump-dom"
    )
    assert (
        json.loads(re.search(r"<body>(.*)</body>", dom)[1])
        == [{"overflow": 0, "fetched": 0, "drawn": 7}] * 2
    )


@in_browser
def test_the_page_prints(page, tmp_path):
    browse(page.source, tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "page.pdf").read_bytes())) <= 10
