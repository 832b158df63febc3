"""The joint prior of the mean effect, τ and shape that was learnt from Cochrane reviews.

It is a mixture. In each component the mean is normal about 0, τ is half-normal, and the effects
have one shape. `benchmarks/learn_prior.py` writes the table.
"""

import csv
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from hetmix._text.errors import InputError, check_choice

COCHRANE = "cochrane"
MEASURES = ("OR", "RR", "SMD")
ASSUMPTION = (
    "The Cochrane prior takes this question to be like those of Cochrane reviews, where most "
    "effects are small. It pulls the effect towards none, and understates a large one that few "
    "events or people support."
)


class Row(NamedTuple):
    weight: float
    effect_sd: float
    tau_scale: float
    shape: str


def check_learnt(prior: Any, measure: str | None) -> None:
    check_choice("prior", prior, [COCHRANE])
    if measure not in MEASURES:
        raise InputError(
            "The Cochrane prior is for odds ratios, risk ratios and standardised mean differences; "
            "leave out the prior or, if these are such, give measure 'OR', 'RR' or 'SMD'."
        )


@cache
def learnt_rows(measure: str | None) -> list[Row]:
    return rows_of(
        files("hetmix.models.priors").joinpath("cochrane.csv").read_text("utf-8"), measure
    )


def rows_of(table: str, measure: str | None) -> list[Row]:
    return [
        Row(float(row["weight"]), float(row["effect_sd"]), float(row["tau_scale"]), row["shape"])
        for row in csv.DictReader(table.splitlines())
        if row["measure"] == measure
    ]
