"""What was saved with 50b1474, and what a program saw on opening it. No file is ever made again."""

import math
from functools import partial
from pathlib import Path

import hetmix as hm

FOLDER = Path(__file__).with_name("saved_50b1474")
DESIGN = FOLDER / "design.toml"
# A checkpoint tells estimators apart by the functions and the priors that they hold.
ESTIMATORS = {
    "shapes": partial(
        hm.models.shape_average,
        kernel="profile",
        priors={"tau": hm.models.Prior("HalfNormal", sigma=0.5)},
    ),
    "pooled": partial(hm.mle.mantel_haenszel, measure="RR"),
}


def plain(value):
    """As JSON holds it, with NaN and the infinities as text."""
    if hasattr(value, "to_dict"):
        return plain(value.to_dict("split"))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def seen(analysis):
    """Everything that needs no refit."""
    members = "measure summary p_values subgroups absolute notes table preferred explained"
    found = {name: getattr(analysis, name) for name in (*members.split(), "settings", "versions")}
    return plain(found | {"studies": analysis.studies.to_frame()})
