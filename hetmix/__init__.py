"""Meta-analysis of event counts without assuming that effects are normal."""

import gc as _gc

from hetmix import _startup

_startup.exit_on_interrupt()

# Importing makes many objects and no garbage; collecting meanwhile would add a fifth to the time.
_collecting = _gc.isenabled()
_gc.disable()
try:
    from hetmix import comparisons, mle, models, reporting
    from hetmix._errors import InputError
    from hetmix._version import __version__
    from hetmix.analysis import Analysis, analyse, load
    from hetmix.studies import Studies, datasets, list_analyses, read, read_all
finally:
    if _collecting:
        _gc.enable()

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
