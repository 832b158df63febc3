"""Notes on where the priors, and not the data, make a Bayesian answer."""

from collections.abc import Mapping

from hetmix._text.words import counted
from hetmix.core.model_data import ModelData
from hetmix.models.priors.densities import density_of
from hetmix.models.priors.prior import Prior

FEW_STUDIES = 5


def information_notes(data: ModelData, *, varies: bool) -> list[str]:
    edges = data.edges
    informative = int(edges.informative.sum())
    if not informative:
        return [
            "No study has both outcomes, so the counts say next to nothing: the effect is the "
            "prior's."
        ]
    notes = []
    if edges.falls.all() or edges.rises.all():
        notes.append(
            "Every study has an arm with only one outcome, so only the prior limits the effect's "
            "size."
        )
    if informative < FEW_STUDIES and varies:
        notes.append(
            f"With {counted(informative, 'informative study', 'informative studies')}, τ² and the "
            "prediction interval depend heavily on the prior; see hetmix.models.prior_sensitivity."
        )
    return notes


def in_conflict(prior: Prior, median: float) -> bool:
    return not 0.005 < density_of(prior).cdf(median) < 0.995


def conflict_notes(priors: Mapping[str, Prior], medians: Mapping[str, float]) -> list[str]:
    """Posteriors that lie far out in their prior's tail."""
    return [
        f"The data pull '{name}' to {median:.3g}, far into the tail of its prior {priors[name]}, "
        "which holds it back; try a wider prior."
        for name, median in medians.items()
        if in_conflict(priors[name], median)
    ]
