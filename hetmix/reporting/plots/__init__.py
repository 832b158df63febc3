"""Figures.

Each draws on the axes `ax`, or on a new figure of a fitting size, and returns the axes.
"""

from hetmix.reporting.plots._bubbles import bubbles
from hetmix.reporting.plots._comparison import criteria, heterogeneity
from hetmix.reporting.plots._components import labbe, membership
from hetmix.reporting.plots._cumulative import cumulative
from hetmix.reporting.plots._diagnostics import influence, likelihoods
from hetmix.reporting.plots._distribution import distribution
from hetmix.reporting.plots._forest import forest
from hetmix.reporting.plots._funnel import funnel
from hetmix.reporting.plots._gradient import gradient
from hetmix.reporting.plots._simulation import simulation

__all__ = [
    "bubbles",
    "criteria",
    "cumulative",
    "distribution",
    "forest",
    "funnel",
    "gradient",
    "heterogeneity",
    "influence",
    "labbe",
    "likelihoods",
    "membership",
    "simulation",
]
