"""The mean effect, averaged over accounts of why small studies may tell another story."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetmix._runtime.arrays import Floats
from hetmix._runtime.progress import watched
from hetmix._text.errors import InputError
from hetmix._text.numbers import figure
from hetmix.core.kernels import default_kernels
from hetmix.core.model_data import ModelData, prepare
from hetmix.core.specification import specify
from hetmix.core.study_size import error_of_one, smallness, typical_sd
from hetmix.core.two_stage import resolve_measure
from hetmix.mle.mixtures.scale import scale_of
from hetmix.models.averaging.accounts import PRIOR_WEIGHTS, Accounts
from hetmix.models.averaging.lattice_posterior import LatticePosterior
from hetmix.models.averaging.shape_priors import room
from hetmix.models.averaging.summed_fit import SummedFit, check_weights
from hetmix.models.priors.densities import density_of
from hetmix.models.priors.prior import Prior, check_priors
from hetmix.studies.measures import OF_EVENTS, is_one_arm
from hetmix.studies.table import Studies, require_studies

# The scales of the priors, for standardised differences.
EFFECT_SCALE, TAU_SCALE = 0.5, 0.25
# A standardised difference of 1 is about this log odds ratio (Hasselblad & Hedges 1995).
LOGISTIC_SD = math.pi / math.sqrt(3)
PRIORS_OF_BIAS = {
    "slope": Prior("StudentT", nu=3, sigma=1.5),
    "not_significant": Prior("Beta", alpha=1, beta=1),
    "other_sign": Prior("Beta", alpha=1, beta=1),
}
FEW_STUDIES = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BiasAverageFit(SummedFit):
    """The result of `bias_average`. `effect` and `tau2` are posterior medians.

    They describe the studies that would be seen without selection, at a size so large that no slope
    acts on them. So do `distribution` and the prediction interval. `study_effects` are those of the
    studies as they were done, and so include any slope. `confint` is as for `shape_average`.
    """

    _parts: Mapping[str, LatticePosterior]  # by account
    _weights: Mapping[str, float]  # their prior weights
    _given: Mapping[str, Prior]  # those of the priors that are no defaults
    _unit: float

    @property
    def accounts(self) -> pd.DataFrame:
        """Each account's `prior` and `posterior` weight, and its `effect` with 95% limits."""
        rows = {name: self._account(name, 0.95) for name in self._parts}
        columns = ["prior", "posterior", "effect", "lower", "upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("account")

    def _account(self, name: str, level: float) -> list[float]:
        part = self._parts[name]
        weight = math.exp(part.log_evidence - self._posterior.log_evidence)
        shares = 0.5, (1 - level) / 2, (1 + level) / 2
        return [self._weights[name], min(weight, 1.0), *map(part.mean_at().quantile, shares)]

    def _refit(self, studies: Studies) -> "BiasAverageFit":
        return _fit(studies, self.measure, self._given, self._weights)

    def _with_priors(self, **priors: Prior) -> "BiasAverageFit":
        return _fit(self.studies, self.measure, {**self._given, **priors}, self._weights)

    @property
    def _tau_unit(self) -> float:
        return self._unit / LOGISTIC_SD

    def _log_predictive(self, studies: Studies) -> Floats:
        raise InputError(
            f"'{self.name}' is not scored by prediction; its `accounts` give the evidence for each "
            "account."
        )

    def _details(self) -> list[str | pd.DataFrame]:
        return [*super()._details(), self.accounts.round(3)]


@watched("Summing the posterior")
def bias_average(
    studies: Studies,
    measure: str | None = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    accounts: Mapping[str, float] | None = None,
) -> BiasAverageFit:
    """The posterior of the mean effect, averaged over three accounts of small-study effects.

    Under "no bias" the studies are a fair sample. Under "selection", results that are not
    significant in the favoured direction are published less often. Under "slope", a study's effect
    is linear in the standard error that its size implies, or in the square of that. Effects are
    normal. The posterior is summed by quadrature, so it needs no sampler and no seed.

    Args:
        studies: Counts or person-time of two arms, means, or estimates. Counts keep their exact
            likelihood under every account.
        measure: "RR" or "OR" for counts; "MD", "SMD" or "ROM" for means. For bare estimates it says
            what they are, which gives the priors their unit.
        priors: Replacements for "effect", by default StudentT(4, 0, 0.5) for an SMD; "tau", by
            default HalfStudentT(4, 0.25) for an SMD; "slope", the bias of a typical study in its
            standard errors, by default StudentT(3, 0, 1.5); "not_significant", the chance that
            such a result is published relative to a significant one; and "other_sign", the chance
            for a result of the other sign relative to that. The last two are Beta(1, 1).
        accounts: Prior weights of "no bias", "selection" and "slope", in any unit. By default they
            are equal. An account that is not named is left out.

    Returns:
        A fit with `effect`, `tau2`, `confint()` and `accounts`.

    Examples:
        >>> import hetmix as hm
        >>> fit = hm.models.bias_average(hm.datasets.load("magnesium"), "OR")
        >>> fit.accounts["posterior"].idxmax()
        'slope'
        >>> fit.accounts.loc[["no bias", "selection"], "effect"].round(1).tolist()
        [-0.8, -0.6]

    References:
        Vevea & Hedges (1995) for selection; Stanley & Doucouliagos (2014) for the slope; Bartoš et
        al. (2023) for averaging over such models.
    """
    require_studies(studies)
    if is_one_arm(studies.measure):
        raise InputError(
            "The bias average needs a comparison of two arms, whose results can be significant; "
            "for one arm, see hetmix.reporting.plots.funnel and hetmix.mle.trim_and_fill."
        )
    given = check_priors(priors, ["effect", "tau", *PRIORS_OF_BIAS])
    weights = check_weights(accounts, PRIOR_WEIGHTS, "account")
    return _fit(studies, resolve_measure(studies, measure), given, weights)


def account_rows(fit: BiasAverageFit, level: float) -> dict[str, list[float]]:
    """Give the rows of `accounts`, with limits at any level."""
    return {name: fit._account(name, level) for name in fit._parts}


def _units(studies: Studies, data: ModelData) -> tuple[float, float, bool]:
    """Give the units of the mean effect and of τ, and whether they were guessed from the results.

    A unit is what a standardised difference of 1 amounts to on the studies' scale.
    """
    if data.measure in OF_EVENTS:
        of_mean, of_tau = room(studies, data.measure)
        return LOGISTIC_SD * of_mean, LOGISTIC_SD * of_tau, False
    if within_sd := typical_sd(studies, data.measure):
        return within_sd, within_sd, False
    unit = 2 * math.hypot(scale_of(data).unit, float(np.median(np.abs(studies.estimate))))
    return unit, unit, True


def _fit(
    studies: Studies, measure: str | None, given: Mapping[str, Prior], weights: Mapping[str, float]
) -> BiasAverageFit:
    data = prepare(studies, default_kernels(studies.kind, measure)[1], measure)
    of_mean, of_tau, guessed = _units(studies, data)
    priors = {
        "effect": Prior("StudentT", nu=4, sigma=EFFECT_SCALE * of_mean),
        "tau": Prior("HalfStudentT", nu=4, sigma=TAU_SCALE * of_tau),
        **PRIORS_OF_BIAS,
        **given,
    }
    densities = {name: density_of(prior) for name, prior in priors.items()}
    model = Accounts(data, error_of_one(studies, measure) * smallness(studies, measure), densities)
    parts = {name: model.posterior(name, weight) for name, weight in weights.items()}
    notes = []
    if guessed and not {"effect", "tau"} <= given.keys():
        notes.append(
            "These estimates have no usual size, so the default priors follow their size; that of "
            f"τ has the scale {figure(TAU_SCALE * of_tau)}. For standardised differences, give "
            "measure 'SMD'."
        )
    if data.edges.informative.sum() < FEW_STUDIES and len(weights) > 1:
        notes.append(
            f"Fewer than {FEW_STUDIES} informative studies can hardly tell the accounts apart, so "
            "the adjustment owes much to the priors."
        )
    return BiasAverageFit._of(
        specify(data.kernel, school="bayesian", mixing="biases"),
        data,
        LatticePosterior.joined(list(parts.values())),
        priors,
        notes,
        # Means are kept as they were given, since a refit needs their sizes.
        studies=studies if studies.kind == "means" else data.studies,
        _likelihood=model.likelihood,
        _given=dict(given),
        _parts=parts,
        _weights=weights,
        _unit=of_tau,
    )
