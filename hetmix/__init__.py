"""Meta-analysis of event counts without assuming that effects are normal."""

from hetmix._runtime.command import prepare_process as _prepare_process

_prepare_process()

from hetmix import comparisons, mle, models, reporting
from hetmix._text.errors import InputError
from hetmix._version import __version__
from hetmix.analysis import Analysis, analyse, load
from hetmix.studies import Studies, datasets, list_analyses, read, read_all

analyze = analyse

__all__ = [
    "Analysis",
    "InputError",
    "Studies",
    "__version__",
    "analyse",
    "analyze",
    "comparisons",
    "datasets",
    "list_analyses",
    "load",
    "mle",
    "models",
    "read",
    "read_all",
    "reporting",
]
