"""What the reader of a mixture must be told."""

import math

import numpy as np

from hetmix._text.words import counted, listing
from hetmix.core.specification import Specification, specification_notes
from hetmix.mle.mixtures.components import Components
from hetmix.mle.mixtures.fitted import FittedMixture
from hetmix.mle.mixtures.problem import MixtureModel
from hetmix.studies.measures import is_one_arm


def model_notes(model: MixtureModel, specification: Specification, found: int) -> list[str]:
    """Write the notes that follow from the model's specification and size."""
    components = specification.components
    notes = specification_notes(specification, model.data.kernel)
    has_slopes = len(model.data.design.terms) > 1
    if model.can_vary and components is not None and found < components:
        notes.append(
            f"The data support only {counted(found, 'distinct point', 'distinct points')}, fewer "
            f"than the {components} asked for: further components add nothing. The criteria still "
            f"count {components} components."
        )
    if specification.level == "arm":
        notes.append(
            "At arm level the two arms of a study can fall into different components. That "
            "breaks the pairing of arms, and so the randomisation; use it only to reproduce "
            "Böhning et al. (2021)."
        )
    if specification.penalty is not None:
        notes.append(
            "Stabilised: the components' effects carry a normal penalty with SD "
            f"{specification.penalty:g} about their centre. The log-likelihood and criteria "
            "are those of the unpenalised maximum, and max_gradient certifies nothing."
        )
    elif components is None and model.can_vary and (has_slopes or specification.effect == "common"):
        parts = {"common effect": specification.effect == "common", "slopes": has_slopes}
        shared = listing(part for part, present in parts.items() if present)
        notes.append(f"The gradient function certifies the mixing distribution given the {shared}.")
    if specification.slopes == "varying" and has_slopes:
        notes.append(
            "With slopes that vary by component the gradient function is not searched: "
            "max_gradient is NaN."
        )
    if model.data.studies.k < 3 and components != 1:
        notes.append(
            f"With {counted(model.data.studies.k)} the data say next to nothing about "
            "heterogeneity."
        )
    return notes


def edge_notes(model: MixtureModel, points: Components) -> list[str]:
    if not points.at_edge:
        return []
    effect = points.effect
    weight = points.weight
    infinite = np.isinf(effect)
    undefined = np.isnan(effect)
    if undefined.all():
        return [
            "The data say nothing about the effect, since no study's arms can be told apart: it "
            "is undefined (NaN)."
        ]
    if is_one_arm(model.data.measure):
        return [_one_arm_at_edge(points)]
    notes = []
    if infinite.any() and (effect[~undefined] == points.mean).all():
        direction = "-inf (a ratio of 0)" if points.mean < 0 else "+inf"
        notes.append(
            f"The effect is {direction}: the maximum is at the edge, because in every study one "
            "arm has no events, or nothing but events. The data bound the effect on one side "
            "only, and say nothing about τ²."
        )
    elif infinite.any():
        mean = "undefined (NaN)" if math.isnan(points.mean) else "infinite"
        notes.append(
            f"τ² is infinite and the mean effect is {mean}: the maximum puts weight "
            f"{weight[infinite].sum():.3f} on an infinite effect, with one arm's risk at the "
            "edge. For a finite estimate, refit with penalty=1."
        )
    if undefined.any():
        notes.append(
            f"Weight {weight[undefined].sum():.3f} has both arms' risks at the same edge. Its "
            "effect is undefined (NaN), so the mean effect and τ² are taken over the other "
            "components."
        )
    if np.isinf(points.control).any():
        weight_there = weight[np.isinf(points.control)].sum()
        notes.append(
            f"Weight {weight_there:.3f} has a baseline risk at the edge, so the baseline variance "
            "is not finite."
        )
    return notes


def _one_arm_at_edge(points: Components) -> str:
    if (points.effect == points.mean).all():
        reason = "no study has an event" if points.mean < 0 else "everybody had the event"
        return (
            f"The effect is {points.mean:+}, because {reason}. The data bound it on one side only, "
            "and say nothing about τ²."
        )
    edges = [
        f"weight {points.weight[points.effect == edge].sum():.3f} on studies in which {who}"
        for edge, who in ((-math.inf, "the event cannot occur"), (math.inf, "it is certain"))
        if (points.effect == edge).any()
    ]
    return (
        f"τ² and the mean effect are not finite: the maximum puts {listing(edges)}. For a finite "
        "estimate, refit with penalty=2."
    )


def fragility_notes(fitted: FittedMixture) -> list[str]:
    notes = []
    data = fitted.model.data
    slopes = fitted.components.slopes
    can_diverge = slopes.size and any(data.kernel.edges)
    if can_diverge and (np.abs(slopes) * data.design.matrix[:, 1:].std(axis=0) > 8).any():
        notes.append(
            "A slope has run off toward infinity; its value and the intercept's are where the "
            "search stopped."
        )
    if fitted.lone_study:
        label, others = fitted.lone_study
        notes.append(
            f"τ² rests on one study ({label}), which has a component almost to itself. "
            f"Over the other components τ² is {others:.3g}."
        )
    if fitted.implausible and math.isfinite(fitted.tau2):
        remedy = "" if fitted.model.specification.penalty else "; try penalty=1"
        notes.append(
            f"τ² is above {fitted.most_plausible:.3g}, so typical studies would differ more than "
            f"tenfold. With sparse data that mostly means a component near the edge{remedy}."
        )
    return notes
