"""What the examples of the docstrings and the manual need. No wheel holds this file."""

import re

import matplotlib
import pytest
from hypothesis import settings

USES_PYMC = re.compile(r"hm\.models\.(?!Prior\b|\w+_average|prior_sensitivity)|bayes=True")

# The same examples in every run, so that a failure is never a matter of luck.
settings.register_profile("seeded", derandomize=True)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the examples that use PyMC, before `-m` selects by that mark."""
    for item in items:
        if isinstance(item, pytest.DoctestItem) and any(
            USES_PYMC.search(example.source) for example in item.dtest.examples
        ):
            item.add_marker(pytest.mark.pymc)


@pytest.fixture
def example_setting(tmp_path, monkeypatch):
    """An empty working folder, no windows, and no figures left open."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(autouse=True)
def _setting_for_doctests(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("example_setting")
