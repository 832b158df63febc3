"""The manual's examples print what it shows, its terms are spelled out, and nothing is missing."""

import re
import runpy
from pathlib import Path

import pytest
import typer

import hetmix as hm
from hetmix.cli import app

ROOT = Path(__file__).parents[1]
run_blocks = runpy.run_path(str(ROOT / "docs/examples.py"))["run"]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


MANUAL = sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))
PAGES = [
    pytest.param(
        page,
        marks=[pytest.mark.pymc] if re.search(r"hm\.models\.|bayes=True", "".join(blocks)) else [],
    )
    for page in ["README.md", *MANUAL]
    if (blocks := examples(page))
]


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, example_setting):
    """After a change of the output, `python docs/examples.py PAGE` brings the page up to date."""
    ran = []
    for block, printed in run_blocks(text(page)):
        assert block["output"] in (None, printed)
        if block["language"] == "python":
            ran.append(block["code"])
    assert ran == examples(page)


def prose(page):
    """The page's text without code, outputs and the targets of links."""
    not_prose = r"^```.*?^```|(?<=\n\n)(?: {4}[^\n]*\n)+|`[^`\n]*`|\]\([^)]*\)|^:::[^\n]*"
    return re.sub(not_prose, "", text(page), flags=re.DOTALL | re.MULTILINE)


def test_the_tutorial_quotes_only_numbers_that_it_shows():
    page, number = "docs/tutorial.md", r"\d+\.\d+|\d\d+"
    shown = " ".join(re.findall(r"^```text\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE))
    quoted = re.findall(number, re.sub(r"et al\. \d{4}", "", prose(page)))
    assert set(quoted) - set(re.findall(number, shown)) == set()


IN_FULL = {
    "AIC": "Akaike('s)? information criterion",
    "BIC": "Bayesian information criterion",
    "CI": "(confidence|credible) interval",
    "DL": "DerSimonian( and| &)? Laird",
    "EM": "expectation maximisation",
    "ESS": "effective sample size",
    "GLMM": "generalised linear mixed model",
    "LOO": "leave one (study )?out",
    "MCMC": "Markov chain Monte Carlo",
    "MCSE": "Monte Carlo standard error",
    "MD": "mean difference",
    "ML": "maximum likelihood",
    "NPMLE": "nonparametric maximum likelihood estimat",
    "NUTS": "No U Turn sampler",
    "OR": "odds ratio",
    "PEESE": "precision effect estimate with standard error",
    "PET": "precision effect test",
    "PM": "Paule( and| &)? Mandel",
    "PSIS": "Pareto smoothed importance sampling",
    "RD": "risk difference",
    "REML": "restricted maximum likelihood",
    "RMSE": "root mean squared? error",
    "ROM": "ratio of means",
    "RR": "(risk|rate) ratio",
    "SD": "standard deviation",
    "SE": "standard error",
    "SIR": "standardised incidence ratio",
    "SMD": "standardised mean difference",
    "WAIC": "widely applicable information criterion",
}


@pytest.mark.parametrize("page", MANUAL)
def test_an_abbreviation_is_spelled_out_where_a_page_first_uses_it(page):
    """The full words must stand in that paragraph or row of a table, or above it."""
    passages = [re.sub(r"[\s-]+", " ", each) for each in re.split(r"\n\n|\n(?=\|)", prose(page))]
    unexplained = {}
    for short, words in IN_FULL.items():
        for passage in passages:
            if re.search(words, passage, re.IGNORECASE):
                break
            if re.search(rf"\b{short}s?\b", passage):
                unexplained[short] = passage
                break
    assert unexplained == {}


def test_the_glossary_has_every_abbreviation():
    used = " ".join(prose(page) for page in MANUAL)
    glossary = prose("docs/glossary.md")
    patterns = {short: rf"\b{short}s?\b" for short in IN_FULL}
    assert [
        short
        for short, pattern in patterns.items()
        if re.search(pattern, used) and not re.search(pattern, glossary)
    ] == []


def test_the_readme_links_to_files_that_exist():
    """mkdocs checks the manual's own links, but never sees the README."""
    links = re.findall(r"\]\(([^):#]+)[)#]", text("README.md"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_readme_shows_real_output():
    shown = re.search(r"^```text\n(.*?)^```", text("README.md"), re.DOTALL | re.MULTILINE)[1]
    printed = repr(hm.analyse(hm.datasets.load("caesarean"))).splitlines()
    assert [
        line for line in shown.splitlines() if line.strip() != "…" and line not in printed
    ] == []


@pytest.mark.parametrize(
    "module", [hm, hm.datasets, hm.mle, hm.models, hm.comparisons, hm.reporting.plots]
)
def test_every_public_name_is_in_the_reference(module):
    public = [name for name in module.__all__ if callable(getattr(module, name))]
    prefix = module.__name__.replace(".studies", "")
    assert [name for name in public if f"::: {prefix}.{name}\n" not in text("docs/api.md")] == []


@pytest.mark.parametrize(
    ("command", "page"), [("analyse", "docs/command.md"), ("simulate", "docs/simulation.md")]
)
def test_every_option_is_in_the_manual(command, page):
    options = [
        parameter.opts[0] for parameter in typer.main.get_command(app).commands[command].params
    ]
    assert [
        option for option in options if option.startswith("--") and option not in text(page)
    ] == []
