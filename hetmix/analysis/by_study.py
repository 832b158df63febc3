"""Each study or area by itself: its class, its shrunken estimate, and its chance of being high."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hetmix._text.errors import InputError
from hetmix.core.fit import Fit
from hetmix.core.two_stage import pooled_level
from hetmix.mle import MixtureFit
from hetmix.models.averaging.shape_average import ShapeAverageFit
from hetmix.models.averaging.summed_fit import fitted_means, study_posteriors
from hetmix.studies.measures import scale_for


def check_threshold(threshold: Any, measure: str | None) -> None:
    least, most = scale_for(measure).ends
    if threshold is not None and (
        isinstance(threshold, bool)
        or not isinstance(threshold, Real)
        or not least < float(threshold) < most
    ):
        limits = "a finite number" if math.isinf(least) else "above 0"
        raise InputError(
            f"threshold={threshold!r} must be {'between 0 and 1' if most == 1 else limits}; give "
            f"it as the {measure or 'effect'} is shown, and not as a logarithm."
        )


def study_table(
    headline: ShapeAverageFit, fits: Iterable[Fit], level: float, threshold: float | None
) -> pd.DataFrame:
    """A mixture takes its points as known, which would make limits and chances too sure.

    So it gives the classes alone, and the headline gives the rest.
    """
    check_threshold(threshold, headline.measure)
    scale = scale_for(headline.measure)
    if threshold is not None:
        cut = float(scale.fitted(threshold))
    else:
        cut = 0.0 if scale.has_null else pooled_level(headline.studies)
    found = study_posteriors(headline, level, cut)
    columns = {
        **_classes(headline, fits),
        "estimate": scale.shown(found["effect"]),
        "lower": scale.shown(found["lower"]),
        "upper": scale.shown(found["upper"]),
        "threshold": float(scale.shown(cut)) if threshold is None else float(threshold),
        "prob_above": found["above"],
    }
    if headline.formula is not None:
        expected = fitted_means(headline)
        departure = found["effect"] - expected
        columns["expected"] = scale.shown(expected)
        columns["adjusted"] = departure if scale.linear else np.exp(departure)
    return pd.DataFrame(columns, index=pd.Index(headline.studies.labels, name="label"))


def _classes(headline: ShapeAverageFit, fits: Iterable[Fit]) -> dict[str, Any]:
    """Classify by the mixture with the best BIC, numbering the classes by rising effect."""
    mixtures = [
        fit
        for fit in fits
        if isinstance(fit, MixtureFit) and fit.kernel == headline.kernel
        if fit.formula is None and fit.penalty is None
    ]
    best = min(mixtures, key=lambda fit: (round(fit.bic, 6), len(fit.support)))
    effects = best.support["effect"].to_numpy()
    order = np.argsort(effects)
    shares = best.membership.to_numpy()[:, order]
    chosen = shares.argmax(axis=1)
    return {
        "class": chosen + 1,
        "class_estimate": scale_for(best.measure).shown(effects[order][chosen]),
        "class_prob": shares.max(axis=1),
    }
